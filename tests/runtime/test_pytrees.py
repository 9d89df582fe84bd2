import functools
import math
import threading
import types
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcap.runtime.digests import digest
from jaxcap.runtime.pytrees import as_pytree, pin

TRACES = []
GAIN = 2.0
SETTINGS = types.ModuleType("a_researchers_settings")


@jax.jit
def compiled(function, x):
    TRACES.append(function)
    return function(x)


def run(function):
    """Its value at 3 in compiled code, and whether that had to be traced."""
    before = len(TRACES)
    return float(compiled(as_pytree(function, 3.0), 3.0)), len(TRACES) > before


class Plain:
    def __init__(self, gain):
        self.gain, self.calls, self.lock = gain, 0, threading.Lock()

    def __call__(self, x):
        self.calls += 1
        return jnp.sum(self.gain * x)


@dataclass
class Unregistered:
    gain: float

    def __post_init__(self):
        assert np.all(np.asarray(self.gain) > 0)

    def __call__(self, x):
        return jnp.sum(self.gain * x)


@dataclass(frozen=True, slots=True)
class Nested:
    inner: Unregistered
    times: int = 1
    name: str = "nested"

    def __call__(self, x):
        return sum(self.inner(x) for _ in range(self.times))


@jax.tree_util.register_dataclass
@dataclass
class Registered:
    gain: float

    def __call__(self, x):
        return self.gain * x


class Tupled(NamedTuple):
    gain: float
    apply: object = jnp.multiply

    def __call__(self, x):
        return self.apply(self.gain, x)


@pytest.mark.parametrize(
    "make",
    [
        Unregistered,
        Registered,
        Tupled,
        lambda gain: Unregistered(np.full(2, gain / 2)),
        lambda gain: Nested(Unregistered(gain)),
        lambda gain: jax.tree_util.Partial(jnp.multiply, gain),
    ],
)
def test_the_parameters_of_a_pytree_or_a_dataclass_are_data(make):
    assert run(make(2.0)) == (6, True)
    assert run(make(5.0)) == (15, False)


def test_a_whole_number_is_compiled_in():
    assert run(Nested(Unregistered(2.0), times=2)) == (12, True)
    assert run(Nested(Unregistered(2.0), times=3)) == (18, True)


def test_code_that_reads_its_parameters_in_python_still_runs():
    @dataclass
    class Branching:
        gain: float

        def __call__(self, x):
            return x * math.sqrt(self.gain) if self.gain > 0 else 0 * x

    assert [run(Branching(gain))[0] for gain in (4.0, 9.0, -1.0)] == [6, 9, 0]


def changing(monkeypatch):
    """Callables that multiply by 2, each with a change that makes it 5."""
    plain, bound, array, held = Plain(2.0), Plain(2.0), np.full(1, 2.0), {"gain": 2.0}
    inner = Plain(2.0)
    SETTINGS.gain = 2.0

    class Shared:
        gain = 2.0

        @property
        def factor(self):
            return self.gain

        def __call__(self, x):
            return self.factor * x

    yield plain, lambda: setattr(plain, "gain", 5.0)
    yield bound.__call__, lambda: setattr(bound, "gain", 5.0)
    yield Plain(array), lambda: array.fill(5.0)
    yield (lambda x: held["gain"] * x), lambda: held.update(gain=5.0)
    yield (lambda x: GAIN * x), lambda: monkeypatch.setitem(globals(), "GAIN", 5.0)
    yield (lambda x: SETTINGS.gain * x), lambda: setattr(SETTINGS, "gain", 5.0)
    yield functools.partial(Plain.__call__, inner), lambda: setattr(inner, "gain", 5.0)
    yield Shared(), lambda: setattr(Shared, "gain", 5.0)


def test_anything_else_is_traced_again_when_it_changes_and_only_then(monkeypatch):
    for function, change in changing(monkeypatch):
        assert run(function) == (6, True)
        assert run(function) == (6, False)
        change()
        assert run(function) == (15, True)


def test_a_change_between_pinning_and_tracing_spoils_no_later_run():
    plain = Plain(2.0)
    early = as_pytree(plain, 3.0)
    plain.gain = 5.0
    compiled(early, 3.0)
    plain.gain, plain.calls = 2.0, 0
    assert run(plain)[0] == 6


def test_an_equal_object_does_not_run_one_that_has_changed_since():
    first = Unregistered(2.0)
    pinned = pin(first)
    first.gain = 5.0
    assert pin(Unregistered(2.0)) is pinned and pinned(3.0) == 6


def test_a_digest_follows_code_and_contents_but_not_the_place_in_memory():
    def made(source):
        names = {"__name__": "__main__", "jax": jax}
        exec(f"def helper(x): return {source}\n@jax.jit\ndef f(x): return helper(x) + f(x)", names)
        return names["f"]

    assert digest(made("2 * x")) == digest(made("2 * x")) != digest(made("3 * x"))
    assert digest(Registered(jnp.ones(2))) == digest(Registered(jnp.ones(2)))
    assert digest(Registered(jnp.ones(2))) != digest(Registered(jnp.zeros(2)))
    assert digest(Registered(2.0)) != digest(Unregistered(2.0))
