"""The phase I–II sizing solver.

While a limit is broken, each step lowers the worst violation (phase I). Once none is, each step
lowers the cost along a direction that keeps the limits (phase II); what curvature then carries
past a limit, the next step takes back. Every iterate is projected on the bounds.

Neighbouring sites do almost the same thing, which makes gradient steps crawl. So directions are
taken in a Newton metric: the Hessian of the quadratic loss model, corrected by BFGS updates.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.distflow import subtree_sum
from jaxcap.distflow.precision import by_precision
from jaxcap.sizing.direction import Direction, Model, find_direction, times
from jaxcap.sizing.problem import (
    SIZES,
    VIOLATION_PRICE,
    NetworkModel,
    Problem,
    Sites,
    feasibility_tolerance,
    membership,
    project,
    respond,
    settings_of,
)
from jaxcap.sizing.result import Sizing, SizingStatus

MOST_ITERATIONS = 80
SHORTEST_STEP = 1e-5
SPARE_LIMITS = 4
"""Each slot can hold one limit binding; a level's model watches this many more."""
_RUNNING = -1


class _State(NamedTuple):
    """The last accepted point, and the step to try from it."""

    variables: Array
    cost: Array
    violation: Array
    model: Model
    limits: Array
    direction: Direction
    promise: Array
    """The fall in cost and priced violation that the model predicts for the whole step."""
    length: Array
    blocker: Array
    """At each level, the unwatched limit that the step would reach first, or -1."""
    status: Array
    iterations: Array


def phase_i_ii(problem: Problem, sites: Sites, network: NetworkModel, tolerance: Array) -> Sizing:
    """Size from `sites.start`, until a step promises less than `tolerance` in cost."""
    step = partial(_step, problem, sites, network, tolerance)
    last = lax.while_loop(lambda now: now.status == _RUNNING, step, _start(problem, sites))
    return Sizing(
        variables=last.variables,
        cost=last.cost,
        violation=last.violation,
        status=last.status,
        iterations=last.iterations,
        limits=last.limits,
        multipliers=last.direction.multipliers,
        budget_multiplier=last.direction.budget_multiplier,
    )


def loss_hessian(problem: Problem, sites: Sites) -> Array:
    """2 Σ r over the branches that two sites share, at each level's price of loss."""
    circuits = problem.circuits
    fed_by = subtree_sum(circuits.parent, membership(problem, sites).T)
    if sites.is_tap is not None:
        fed_by *= 1 - sites.is_tap
    shared = 2 * (fed_by.T * circuits.r[0]) @ fed_by
    hessian = problem.loss_price[:, None, None] * shared
    # Taps, sites with no resistance between them and levels with no hours have no curvature.
    floor = 1e-4 * (1 / len(hessian) + hessian.diagonal(axis1=1, axis2=2))
    return hessian + floor[..., None] * jnp.eye(len(shared))


def _start(problem: Problem, sites: Sites) -> _State:
    x = sites.start
    levels, slots = settings_of(x).shape
    watched = jnp.zeros((levels, slots + SPARE_LIMITS), x.dtype)
    zero = jnp.zeros((), x.dtype)
    jacobian = jnp.zeros((*watched.shape, slots), x.dtype)
    return _State(
        variables=x,
        cost=zero + jnp.inf,
        violation=zero,
        model=Model(
            jnp.zeros_like(settings_of(x)), loss_hessian(problem, sites), watched, jacobian
        ),
        limits=watched.astype(jnp.int32),
        direction=Direction(jnp.zeros_like(x), zero, watched, zero),
        promise=zero + jnp.inf,
        length=zero + 1,
        blocker=jnp.full(levels, -1, jnp.int32),
        status=jnp.int32(_RUNNING),
        iterations=jnp.int32(0),
    )


def _violation_price(direction: Direction) -> Array:
    """Just above the multipliers: enough to make the step downhill, without shortening it."""
    return jnp.clip(1.2 * direction.multipliers.sum(), 1e-2, VIOLATION_PRICE)


def _step(
    problem: Problem, sites: Sites, network: NetworkModel, tolerance: Array, now: _State
) -> _State:
    x = project(sites, now.variables + now.length * now.direction.step)
    settings = settings_of(x)
    # Levels are independent, so one tangent for each slot serves them all.
    nudged = jax.jacfwd(
        lambda nudge: (both := respond(problem, sites, settings + nudge, network), both),
        has_aux=True,
    )
    (gradient, jacobian), (loss_cost, excess) = nudged(jnp.zeros_like(settings[0]))
    cost = loss_cost.sum() + jnp.sum(sites.price * x[SIZES])
    violation = jnp.maximum(excess.max(), 0)

    price = _violation_price(now.direction)
    noise = by_precision(1e-11, 1e-6) * (1 + price)
    accepted = cost + price * violation <= now.cost + price * now.violation + noise

    def rows(limits: Array) -> Array:
        return jnp.take_along_axis(jacobian, limits[..., None], axis=1, mode="promise_in_bounds")

    moved = (settings - settings_of(now.variables)) * (now.iterations > 0)
    turned = gradient - now.model.gradient
    turned += times((rows(now.limits) - now.model.jacobian).mT, now.direction.multipliers)
    hessian = jax.vmap(_bfgs)(now.model.hessian, moved, turned)
    limits = jax.vmap(_watch)(excess, now.limits, now.direction.multipliers, now.blocker)
    watched = jnp.take_along_axis(excess, limits, axis=1, mode="promise_in_bounds")
    model = Model(gradient, hessian, watched, rows(limits))
    direction = find_direction(model, sites, x, jnp.maximum(tolerance / 100, by_precision(0, 1e-7)))

    change = settings_of(direction.step)
    promise = _violation_price(direction) * (violation - direction.violation)
    promise -= jnp.sum(change * (gradient + times(hessian, change) / 2))
    promise -= jnp.sum(sites.price * direction.step[SIZES])
    length, blocker = _ratio_test(excess, times(jacobian, change), violation)
    taken = _State(
        x,
        cost,
        violation,
        model,
        limits,
        direction,
        promise,
        length,
        blocker,
        now.status,
        now.iterations,
    )
    new = jax.tree.map(partial(jnp.where, accepted), taken, now._replace(length=now.length / 3))
    new = new._replace(iterations=now.iterations + 1)
    return new._replace(status=_status(new, accepted, tolerance))


def _status(now: _State, accepted: Array, tolerance: Array) -> Array:
    feasible = now.violation <= feasibility_tolerance()
    stuck = now.direction.violation > feasibility_tolerance() / 2
    # Violation is priced so high that its last digits are noise in the cost.
    done = now.promise <= jnp.where(stuck, VIOLATION_PRICE * feasibility_tolerance(), tolerance)
    done &= feasible | stuck
    gave_up = (~accepted & (now.length < SHORTEST_STEP)) | (now.iterations >= MOST_ITERATIONS)
    return jnp.select(
        [~jnp.isfinite(now.cost), done & feasible, done, gave_up],
        [
            int(s)
            for s in (
                SizingStatus.NO_FLOW,
                SizingStatus.OPTIMAL,
                SizingStatus.INFEASIBLE,
                SizingStatus.UNFINISHED,
            )
        ],
        _RUNNING,
    ).astype(jnp.int32)


def _bfgs(hessian: Array, moved: Array, turned: Array) -> Array:
    """Powell's damped update, which keeps the Hessian positive definite."""
    expected = times(hessian, moved)
    predicted, observed = jnp.sum(moved * expected), jnp.sum(moved * turned)
    # A step this short shows only the error of the power flow.
    informative = jnp.abs(moved).max() > by_precision(1e-6, 1e-2)
    weight = jnp.where(observed < 0.2 * predicted, 0.8 * predicted / (predicted - observed), 1)
    turned = weight * turned + (1 - weight) * expected
    update = turned[:, None] * turned / jnp.sum(moved * turned)
    update -= expected[:, None] * expected / predicted
    return jnp.where(informative, hessian + update, hessian)


def _watch(excess: Array, limits: Array, multipliers: Array, blocker: Array) -> Array:
    """The limits for one level's model: those that bound or blocked, and then the nearest.

    Buses along a lateral are neighbours in `excess`. Favouring its local peaks stops one lateral
    from taking every place.
    """
    index = jnp.arange(len(excess), dtype=jnp.int32)
    around = jnp.pad(excess, 1, constant_values=-jnp.inf)
    is_peak = (excess > around[:-2]) & (excess >= around[2:])
    kept = (index == jnp.where(multipliers > 0, limits, -1)[:, None]).any(axis=0)
    urgency = excess + 0.01 * is_peak + 1.0 * (kept | (index == blocker))
    urgency += 2.0 * (excess == excess.max())

    def take(left: Array, _: None) -> tuple[Array, Array]:
        best = jnp.argmax(left).astype(jnp.int32)
        return jnp.where(index == best, -jnp.inf, left), best

    return lax.scan(take, urgency, length=len(limits))[1]


def _ratio_test(excess: Array, rise: Array, violation: Array) -> tuple[Array, Array]:
    """How much of the step can be taken before some limit gets worse than the worst is now."""
    room = violation + feasibility_tolerance() / 10 - excess
    share = jnp.where(rise > room, room / rise, 1)
    shortest = share.min(axis=1)
    blocker = jnp.where(shortest < 1, jnp.argmin(share, axis=1), -1)
    return shortest.min(), blocker.astype(jnp.int32)
