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

from jaxcap.network import Network, NetworkModel
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.direction import Direction, Model, find_direction, times
from jaxcap.sizing.linearise import NO_INDEX, Linearised, first_largest, linearise
from jaxcap.sizing.problem import (
    SIZES,
    VIOLATION_PRICE,
    Sites,
    feasibility_tolerance,
    project,
    respond,
    settings_of,
)
from jaxcap.sizing.result import Sizing, SizingStatus

MOST_ITERATIONS = 80
SHORTEST_STEP = 1e-5
SPARE_LIMITS = 4
"""Each slot can hold one limit binding; a level's model watches this many more."""
MOST_SETBACKS, NEGLIGIBLE = 3, 1e-4
"""Where the cost jumps, steps would creep up to the jump without end. A sizing stops at this many
refused steps, and counts as optimal if the last promised no more than this."""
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
    """At each level, the unwatched limit that the step would reach first, if any."""
    status: Array
    iterations: Array
    setbacks: Array


def phase_i_ii(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array
) -> Sizing:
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


def loss_hessian(problem: Network, sites: Sites) -> Array:
    """The network's curvature between the sites, at each level's price of loss."""
    shared = problem.curvature(sites.bus)[:, sites.bus]
    if sites.is_tap is not None:
        shared *= (1 - sites.is_tap) * (1 - sites.is_tap[:, None])
    hessian = problem.loss_price[:, None, None] * shared
    # Taps, sites with no resistance between them and levels with no hours have no curvature.
    floor = 1e-4 * (1 / len(hessian) + hessian.diagonal(axis1=1, axis2=2))
    return hessian + floor[..., None] * jnp.eye(len(shared))


def _start(problem: Network, sites: Sites) -> _State:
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
        blocker=jnp.full(levels, NO_INDEX, jnp.int32),
        status=jnp.int32(_RUNNING),
        iterations=jnp.int32(0),
        setbacks=jnp.int32(0),
    )


def _violation_price(direction: Direction) -> Array:
    """Just above the multipliers: enough to make the step downhill, without shortening it."""
    return jnp.clip(1.2 * direction.multipliers.sum(), 1e-2, VIOLATION_PRICE)


def _step(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array, now: _State
) -> _State:
    x = project(sites, now.variables + now.length * now.direction.step)
    settings = settings_of(x)
    multipliers = now.direction.multipliers
    bound = jnp.where(multipliers > 0, now.limits, NO_INDEX)
    wanted = jnp.concatenate([bound, now.blocker[:, None]], axis=1)
    here = linearise(partial(respond, problem, sites, network=network), settings, wanted)
    cost = here.loss_cost.sum() + jnp.sum(sites.price * x[SIZES])
    violation = jnp.maximum(here.excess.max(), 0)

    price = _violation_price(now.direction)
    noise = by_precision(1e-11, 1e-6) * (1 + price)
    # A blocked step is worth taking however short, since its blocker is watched from then on.
    noise += price * 2 * _leeway() * (now.blocker != NO_INDEX).any()
    accepted = cost + price * violation <= now.cost + price * now.violation + noise

    model = Model(here.gradient, _next_hessian(now, here, settings), here.watched, here.jacobian)
    direction = find_direction(model, sites, x, jnp.maximum(tolerance / 100, by_precision(0, 1e-7)))
    change = settings_of(direction.step)
    promise = _violation_price(direction) * (violation - direction.violation)
    promise -= jnp.sum(change * (model.gradient + times(model.hessian, change) / 2))
    promise -= jnp.sum(sites.price * direction.step[SIZES])
    length, blocker = _ratio_test(here.excess, here.rise(change), violation)

    taken = now._replace(variables=x, cost=cost, violation=violation, model=model, promise=promise)
    taken = taken._replace(limits=here.limits, direction=direction, length=length, blocker=blocker)
    new = jax.tree.map(partial(jnp.where, accepted), taken, now._replace(length=now.length / 3))
    new = new._replace(iterations=now.iterations + 1)
    if problem.jumps:
        new = new._replace(setbacks=now.setbacks + ~accepted)
    return new._replace(status=_status(new, accepted, tolerance))


def _status(now: _State, accepted: Array, tolerance: Array) -> Array:
    feasible = now.violation <= feasibility_tolerance()
    stuck = now.direction.violation > feasibility_tolerance() / 2
    # Violation is priced so high that its last digits are noise in the cost.
    done = now.promise <= jnp.where(stuck, VIOLATION_PRICE * feasibility_tolerance(), tolerance)
    done &= feasible | stuck
    gave_up = (~accepted & (now.length < SHORTEST_STEP)) | (now.iterations >= MOST_ITERATIONS)
    at_jump = feasible & (now.setbacks >= MOST_SETBACKS)
    gave_up, done = gave_up | at_jump, done | at_jump & (now.promise < NEGLIGIBLE)
    status = jnp.where(gave_up, int(SizingStatus.UNFINISHED), _RUNNING)
    status = jnp.where(done, int(SizingStatus.INFEASIBLE), status)
    status = jnp.where(done & feasible, int(SizingStatus.OPTIMAL), status)
    return jnp.where(jnp.isfinite(now.cost), status, int(SizingStatus.NO_FLOW)).astype(jnp.int32)


def _next_hessian(before: _State, here: Linearised, settings: Array) -> Array:
    """Learn from how the Lagrangian's gradient turned, at the multipliers of the last step."""
    # As 32-bit integers, two levels of six limits make LLVM abort on x86.
    now, then = here.limits.astype(settings.dtype), before.limits.astype(settings.dtype)
    still_watched = now[:, :, None] == then[:, None, :]
    multipliers = times(still_watched, before.direction.multipliers)
    remembered = before.direction.multipliers * still_watched.any(axis=1)
    turned = here.gradient + times(here.jacobian.mT, multipliers)
    turned -= before.model.gradient + times(before.model.jacobian.mT, remembered)
    moved = (settings - settings_of(before.variables)) * (before.iterations > 0)
    return jax.vmap(_bfgs)(before.model.hessian, moved, turned)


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


def _leeway() -> float:
    """How far a step may carry an unwatched limit past the worst one."""
    return feasibility_tolerance() / 10


def _ratio_test(excess: Array, rise: Array, violation: Array) -> tuple[Array, Array]:
    """How much of the step can be taken before some limit gets worse than the worst is now."""
    room = violation + _leeway() - excess
    share = jnp.where(rise > room, room / rise, 1)
    shortest = share.min(axis=1)
    blocker = jnp.where(shortest < 1, first_largest(-share), NO_INDEX)
    return shortest.min(), blocker.astype(jnp.int32)
