"""Programs that compile ahead of their first call."""

import collections
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap.runtime import kept, programs
from tests.support.feeders import random_feeder


@pytest.fixture
def compiled(monkeypatch):
    """The threads in which each program was compiled, as on a machine with two cores."""
    monkeypatch.setattr(programs, "usable_cores", lambda: 2)
    threads = collections.defaultdict(list)

    def listen(event, seconds, fun_name="", **_):
        if "backend_compile" in event:
            threads[fun_name].append(threading.current_thread())

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield lambda name: [t for own, each in threads.items() if name in own for t in each]
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("is_kept", [False, True])
def test_an_expected_program_is_compiled_once_and_elsewhere(
    compiled, monkeypatch, tmp_path, is_kept
):
    if is_kept:
        monkeypatch.setenv(kept.FOLDER_VARIABLE, str(tmp_path))
        monkeypatch.setattr(kept, "_name", repr)

    def tripled(x):
        return 3 * x

    for _ in range(1 + is_kept):
        run = programs._program.__wrapped__(tripled, False)
        run.expect(np.zeros(2))
        assert run(np.array([1.0, 2.0])).tolist() == [3, 6]
    (thread,) = compiled("tripled")
    assert thread is not threading.current_thread()
    assert len(list(tmp_path.iterdir())) == is_kept


def test_a_compile_that_fails_ahead_is_left_to_the_call(compiled):
    def negated(x):
        return -x

    negated.lower = lambda _: SimpleNamespace(compile=lambda: 1 / 0)
    run = programs.Program(negated)
    run.expect(1)
    assert run(4) == -4


def test_a_search_calls_the_programs_that_it_expected(compiled):
    # No other test has so many levels, so nothing is compiled yet.
    levels = [{"scale": 1 - k / 20, "hours": 600} for k in range(13)]
    jaxcap.place(random_feeder(0, 9), jaxcap.Study(level=levels, capacitors={"step_kvar": 1500}))
    for name in ("survey_one", "slopes_at", "try_out"):
        (thread,) = compiled(name)
        assert thread is not threading.current_thread()
