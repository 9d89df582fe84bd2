"""The cost and the nearest limits around a point, to first order.

With few slots, one tangent for each gives every derivative at once. With many it is far cheaper to
take one adjoint for the cost, and one for each of the few limits that are close.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.network.peaks import local_peaks
from jaxcap.network.protocol import NO_LIMIT
from jaxcap.sizing.direction import times

FEW_SLOTS = 4
CLOSE = 0.003
"""In pu. A limit with more slack than this is left to the ratio test, where rows are costly."""
TIED = 1e-6
"""In pu. Neighbouring limits this near each other can bind together."""
NO_INDEX = -1

Response = Callable[[Array], tuple[Array, Array]]
"""From settings to each level's cost of loss and its `excess`."""


class Linearised(NamedTuple):
    loss_cost: Array
    excess: Array
    gradient: Array
    """Of each level's cost by its settings, shape (levels, slots)."""
    limits: Array
    """Indices into `excess` of the limits watched, shape (levels, k)."""
    watched: Array
    """Their excess."""
    jacobian: Array
    """Their derivatives, shape (levels, k, slots)."""
    rise: Callable[[Array], Array]
    """From a change in the settings to that in every limit."""


def linearise(respond: Response, settings: Array, wanted: Array) -> Linearised:
    """`wanted` holds limits that must be watched, or `NO_INDEX`; its shape is (levels, k + 1)."""
    mode = _by_tangents if settings.shape[1] <= FEW_SLOTS else _by_adjoints
    return mode(respond, settings, wanted)


def _urgency(excess: Array, wanted: Array) -> tuple[Array, Array]:
    """How much each limit needs watching, and whether it is close.

    Buses along a lateral are neighbours in `excess`. Favouring its local peaks stops one lateral
    from taking every place.
    """
    is_peak = local_peaks(excess)
    index = jnp.arange(excess.shape[1], dtype=jnp.int32)
    is_wanted = (index == wanted[..., None]).any(axis=1)
    worst = excess.max(axis=1, keepdims=True)
    urgency = excess + 0.01 * is_peak + 1.0 * is_wanted + 2.0 * (excess == worst)
    is_tied = excess > jnp.maximum(worst, 0) - TIED
    return urgency, is_wanted | is_tied | (is_peak & (excess > -CLOSE))


def first_largest(values: Array) -> Array:
    """`argmax` along each row, as two plain reductions, which vectorise."""
    index = jnp.arange(values.shape[1], dtype=jnp.int32)
    return jnp.where(values >= values.max(axis=1, keepdims=True), index, index[-1]).min(axis=1)


def _take_most_urgent(urgency: Array) -> tuple[Array, Array]:
    """What is left, and the index taken at each level."""
    index = jnp.arange(urgency.shape[1], dtype=jnp.int32)
    taken = first_largest(urgency)
    return jnp.where(index == taken[:, None], -jnp.inf, urgency), taken


def _at(values: Array, limits: Array) -> Array:
    return jnp.take_along_axis(values, limits, axis=1, mode="promise_in_bounds")


def _by_tangents(respond: Response, settings: Array, wanted: Array) -> Linearised:
    # Levels are independent, so one tangent for each slot serves them all.
    nudged = jax.jacfwd(lambda nudge: (both := respond(settings + nudge), both), has_aux=True)
    (gradient, jacobian), (loss_cost, excess) = nudged(jnp.zeros_like(settings[0]))
    urgency, count = _urgency(excess, wanted)[0], wanted.shape[1] - 1
    limits = lax.scan(lambda left, _: _take_most_urgent(left), urgency, length=count)[1].T
    rows = _at(jacobian, limits[..., None])
    return Linearised(
        loss_cost, excess, gradient, limits, _at(excess, limits), rows, lambda d: times(jacobian, d)
    )


class _Adjoints(NamedTuple):
    """Column 0 is the cost's, and the others are limits'."""

    urgency: Array
    limits: Array
    rows: Array
    steps: Array


def _by_adjoints(respond: Response, settings: Array, wanted: Array) -> Linearised:
    (loss_cost, excess), push = jax.linearize(respond, settings)
    pull = jax.linear_transpose(push, settings)
    index = jnp.arange(excess.shape[1], dtype=jnp.int32)

    def one_more(now: _Adjoints) -> _Adjoints:
        is_cost = now.steps == 0
        left, taken = _take_most_urgent(now.urgency)
        taken = jnp.where(is_cost | (now.urgency.max(axis=1) == -jnp.inf), NO_INDEX, taken)
        seeds = jnp.full_like(loss_cost, is_cost), (index == taken[:, None]).astype(excess.dtype)
        return _Adjoints(
            urgency=jnp.where(is_cost, now.urgency, left),
            limits=now.limits.at[:, now.steps].set(taken),
            rows=now.rows.at[:, now.steps].set(pull(seeds)[0]),
            steps=now.steps + 1,
        )

    def any_left(now: _Adjoints) -> Array:
        return (now.steps == 0) | ((now.steps < wanted.shape[1]) & (now.urgency > -jnp.inf).any())

    urgency, is_close = _urgency(excess, wanted)
    first = _Adjoints(
        urgency=jnp.where(is_close, urgency, -jnp.inf),
        limits=jnp.full_like(wanted, NO_INDEX),
        rows=jnp.zeros((*wanted.shape, settings.shape[1]), settings.dtype),
        steps=jnp.int32(0),
    )
    last = lax.while_loop(any_left, one_more, first)
    # A place left over holds a limit that is far from binding.
    limits = jnp.maximum(last.limits[:, 1:], 0)
    watched = jnp.where(last.limits[:, 1:] == NO_INDEX, -NO_LIMIT, _at(excess, limits))
    gradient, rows = last.rows[:, 0], last.rows[:, 1:]
    return Linearised(loss_cost, excess, gradient, limits, watched, rows, lambda d: push(d)[1])
