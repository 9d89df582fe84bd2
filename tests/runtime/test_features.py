"""Each experimental feature of JAX is probed alone, and its absence costs only speed."""

import sys

import jax
import jax.numpy as jnp
import pytest

from jaxcap.runtime import kept, programs
from jaxcap.runtime.kernels import as_one_kernel


def test_an_option_that_xla_rejects_takes_no_other_with_it(monkeypatch):
    known = programs.compiler_options()
    monkeypatch.setattr(programs, "_CPU_OPTIONS", known | {"xla_no_such_option": 1})
    assert programs.compiler_options.__wrapped__() == known
    assert "xla_backend_optimization_level" in known


def test_a_loop_runs_without_the_hint_to_make_it_one_kernel(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    assert as_one_kernel(lambda x: jax.lax.fori_loop(0, 4, lambda i, x: x + i, x))(1) == 7


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv(kept.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(kept, "_name", lambda part: part.__name__)
    return tmp_path


def run_kept():
    def doubled(x):
        return 2 * x

    def jit_as(name):
        doubled.__name__ = name
        return jax.jit(doubled)

    return kept.kept(jit_as, doubled, ())(jnp.ones(2)).tolist()


def test_programs_run_where_jax_cannot_save_them(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    monkeypatch.setattr(kept, "_serializer", kept._serializer.__wrapped__)
    assert run_kept() == [2, 2]
    assert not list(folder.iterdir())


@pytest.mark.parametrize("library", kept.TRACED_LIBRARIES)
def test_a_new_version_of_a_traced_library_compiles_afresh(folder, monkeypatch, library):
    monkeypatch.setattr(kept, "_build", kept._build.__wrapped__)
    assert run_kept() == run_kept() == [2, 2]
    assert len(list(folder.iterdir())) == 1
    version = kept.metadata.version
    monkeypatch.setattr(kept.metadata, "version", lambda n: "99" if n == library else version(n))
    assert run_kept() == [2, 2]
    assert len(list(folder.iterdir())) == 2
