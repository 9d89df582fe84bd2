import os
import sys
from pathlib import Path

import pytest

from jaxcap.cli import console
from jaxcap.runtime import cache

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture
def settings(monkeypatch, tmp_path):
    """What `configure` tells JAX."""
    told = {}
    monkeypatch.setattr(cache, "_set", told.__setitem__)
    monkeypatch.delenv("JAXCAP_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return told


@posix_only
def test_the_cache_is_private_and_under_the_users_cache_folder(settings, tmp_path):
    cache.configure(enabled=True, say=console.say)
    folder = Path(settings["jax_compilation_cache_dir"])
    assert folder.parent == tmp_path / "jaxcap"
    assert folder.stat().st_mode & 0o777 == 0o700


def test_each_type_of_cpu_has_its_own_folder(settings, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXCAP_CACHE_DIR", str(tmp_path / "mine"))
    here = cache.location()
    assert cache.location() == here
    monkeypatch.setattr(cache, "_cpu_type", lambda: "another")
    assert cache.location() != here
    assert cache.location().parent == here.parent == tmp_path / "mine"


def test_switched_off_it_touches_nothing(settings, tmp_path):
    cache.configure(enabled=False, say=console.say)
    assert settings == {"jax_enable_compilation_cache": False}
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_costs_only_a_note(settings, tmp_path, capsys):
    (tmp_path / "jaxcap").write_text("in the way")
    cache.configure(enabled=True, say=console.say)
    assert settings == {"jax_enable_compilation_cache": False}
    assert "JAXCAP_CACHE_DIR" in capsys.readouterr().err


@posix_only
@pytest.mark.parametrize("fault", ["mode", "owner"])
def test_a_folder_that_others_can_write_to_is_not_used(settings, monkeypatch, capsys, fault):
    cache.location().mkdir(0o700, parents=True)
    if fault == "mode":
        cache.location().chmod(0o777)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    cache.configure(enabled=True, say=console.say)
    assert settings == {"jax_enable_compilation_cache": False}
    assert "others can write" in capsys.readouterr().err


def test_a_damaged_entry_is_replaced_and_the_next_run_compiles_nothing(program, tmp_path):
    line = "flow baran-wu-9 --json"
    first = program(line)
    entries = sorted((tmp_path / "cache" / "jaxcap").glob("*/*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    mended = program(line)
    assert (mended.code, mended.out) == (0, first.out)
    assert "warning" not in mended.err.lower()
    again = program(line, "-X", "importtime", JAX_LOG_COMPILES="1")
    assert again.out == first.out
    assert again.err.count("cache hit") == again.err.count("Finished XLA compilation") > 0
    imported = {line.rpartition("|")[2].strip() for line in again.err.splitlines()}
    assert not imported & {"matplotlib", "jinja2", "openpyxl", "pandas", "optax", "jaxopt"}


def test_a_second_run_traces_nothing_and_a_lost_or_damaged_program_is_made_again(program, tmp_path):
    (tmp_path / "plan.json").write_text('{"banks": [{"bus": "6", "settings": [300, 300, 300]}]}')
    line = "evaluate baran-wu-9 --plan plan.json --v-min 0.8 --json"
    first = program(line)
    (entry,) = (tmp_path / "cache" / "jaxcap").glob("*/survey_one-*")
    for spoil in (entry.unlink, lambda: entry.write_bytes(entry.read_bytes()[:-9] + bytes(9))):
        spoil()
        assert program(line)[:2] == (0, first.out)
        again = program(line, JAX_LOG_COMPILES="1")
        assert again[:2] == (0, first.out)
        assert "survey_one" not in again.err


def test_a_full_cache_loses_what_has_gone_unused_longest(settings, monkeypatch):
    folder = cache.location()
    folder.mkdir(0o700, parents=True)
    for name, day in {"old-cache": 1, "new-cache": 3, "middle-cache": 2, "notes.txt": 0}.items():
        (folder / name).write_bytes(bytes(400))
        os.utime(folder / name, (86_400 * day, 86_400 * day))
    monkeypatch.setattr(cache, "MOST_BYTES", 1000)
    cache.configure(enabled=True, say=console.say)
    assert {path.name for path in folder.iterdir()} == {"new-cache", "middle-cache", "notes.txt"}
