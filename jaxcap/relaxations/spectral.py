"""Minimising on a set by the spectral projected gradient (Birgin, Martínez and Raydan 2000).

A step costs one gradient and O(n) more. jaxopt has such solvers, but `place` must not need it, and
SciPy's would leave compiled code at every step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

MEMORY = 10
"""A step need only beat the worst of this many values: the long steps that help often go uphill."""
SHORTEST, LONGEST = 1e-8, 1e3
"""Bounds on the step for a unit of slope."""


class _State(NamedTuple):
    point: Array
    slope: Array
    aux: Any
    recent: Array
    step: Array
    tries: Array


def minimise(
    function: Callable[[Array], tuple[Array, Any]],
    start: Array,
    project: Callable[[Array], Array],
    tolerance: float,
    most_steps: int,
) -> tuple[Array, Any]:
    """The best point of a convex set, and `function`'s second result there. NaN is a bad step."""

    def projected(now: _State, step: Array | float) -> Array:
        return project(now.point - step * now.slope)

    def advance(now: _State) -> _State:
        trial = projected(now, now.step)
        (value, aux), slope = jax.value_and_grad(function, has_aux=True)(trial)
        moved = trial - now.point
        turned = (slope - now.slope) * (moved != 0)
        bend = jnp.sum(moved * turned)
        # Barzilai and Borwein's two lengths. The short one is safer where they disagree.
        long, short = jnp.sum(moved**2) / bend, bend / jnp.sum(turned**2)
        step = jnp.where(bend > 0, jnp.where(short < long / 2, short, long), 4 * now.step)
        is_first = now.tries == 0
        recent = jnp.where(is_first, value, jnp.append(now.recent[1:], value))
        step = jnp.clip(step, SHORTEST, LONGEST)
        taken = _State(trial, slope, aux, recent, step, now.tries)
        falls = value <= now.recent.max() + 1e-4 * jnp.sum(now.slope * moved)
        new = jax.tree.map(partial(jnp.where, falls), taken, now._replace(step=now.step / 4))
        return new._replace(tries=now.tries + 1)

    def goes_on(now: _State) -> Array:
        steep = jnp.abs(projected(now, 1.0) - now.point).max() > tolerance
        return (now.tries == 0) | (steep & (now.tries < most_steps))

    # With no slope the first step stays at the start, so `function` is compiled only once.
    aux = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, start)[1])
    recent, step = jnp.full(MEMORY, jnp.inf, start.dtype), jnp.full((), 1e-3, start.dtype)
    first = _State(start, jnp.zeros_like(start), aux, recent, step, jnp.int32(0))
    last = lax.while_loop(goes_on, advance, first)
    return last.point, last.aux
