"""A sizing solver on jaxopt: the method of multipliers around its BFGS.

Bounds are priced like the limits. jaxopt's L-BFGS-B could keep them itself, but with its short
memory it stalls short of the optimum once a limit binds.

This is the only module that imports jaxopt, and it is loaded only when asked for by name.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.network import Network, NetworkModel
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.phases import SPARE_LIMITS
from jaxcap.sizing.problem import (
    FIXED,
    ON,
    SIZES,
    SWITCHED,
    VIOLATION_PRICE,
    Sites,
    feasibility_tolerance,
    project,
    respond,
    settings_of,
)
from jaxcap.sizing.result import Sizing, SizingStatus

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
    import jaxopt

MOST_ROUNDS, STEPS_IN_A_ROUND = 30, 100
MOST_BACKTRACKS = 20
FIRST_STIFFNESS, LAST_STIFFNESS = 1e3, 1e9
STALLED_SLOPE = 1e-2
"""A round that ends on a steeper slope has stalled, and has not found the optimum."""
RULE_SCALE = 0.1
"""Gives the rules on sizes about the slope of a voltage limit, so that one stiffness suits both."""


class _Point(NamedTuple):
    """What the augmented Lagrangian finds out on the way to its value."""

    cost: Array
    excess: Array
    on_limits: Array
    """The multipliers that the point implies; `on_rules` likewise."""
    on_rules: Array


class _Round(NamedTuple):
    variables: Array
    point: _Point
    stiffness: Array
    residual: Array
    """How far the limits and rules are from being kept, or from binding where they are priced."""
    done: Array
    rounds: Array
    iterations: Array


def jaxopt_sizing(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array
) -> Sizing:
    """Size from `sites.start`. Where the limits cannot be kept, break the worst one least."""

    def measure(x: Array) -> tuple[Array, Array]:
        loss_cost, excess = respond(problem, sites, settings_of(x), network)
        return loss_cost.sum() + jnp.sum(sites.price * x[SIZES]), excess

    def lagrangian(x: Array, last: _Point, stiffness: Array) -> tuple[Array, _Point]:
        x = jnp.where(sites.upper > sites.lower, x, sites.lower)
        (cost, excess), rules = measure(x), _rules(sites, x)
        # The value is a maximum over the multipliers, so its slope is that with them held.
        on_limits = _capped(lax.stop_gradient(last.on_limits + stiffness * excess))
        on_rules = jnp.maximum(lax.stop_gradient(last.on_rules + stiffness * rules), 0)
        moved = jnp.sum((on_limits - last.on_limits) ** 2) + jnp.sum(
            (on_rules - last.on_rules) ** 2
        )
        value = cost + jnp.sum(on_limits * excess) + on_rules @ rules - moved / (2 * stiffness)
        return jnp.where(jnp.isnan(value), jnp.inf, value), _Point(
            cost, excess, on_limits, on_rules
        )

    def one_round(now: _Round) -> _Round:
        value = partial(lagrangian, last=now.point, stiffness=now.stiffness)
        x, state = _minimise(value, now.variables)
        point = state.aux
        residual = jnp.maximum(
            jnp.abs(point.on_limits - now.point.on_limits).max(),
            jnp.abs(point.on_rules - now.point.on_rules).max(),
        )
        residual /= now.stiffness
        kept = residual <= feasibility_tolerance() / 10
        gain = jnp.abs(point.cost - now.point.cost)
        level = state.error <= STALLED_SLOPE * (1 + point.on_limits.sum())
        done = kept & level & (gain <= jnp.maximum(tolerance, by_precision(1e-9, 1e-5)))
        stiffen = ~kept & (residual > now.residual / 4)
        stiffness = jnp.minimum(now.stiffness * jnp.where(stiffen, 10, 1), LAST_STIFFNESS)
        iterations = now.iterations + state.iter_num.astype(jnp.int32)
        return _Round(x, point, stiffness, residual, done, now.rounds + 1, iterations)

    def goes_on(now: _Round) -> Array:
        return ~now.done & (now.rounds < MOST_ROUNDS) & jnp.isfinite(now.point.cost)

    x = project(sites, sites.start)
    cost, excess = measure(x)
    point = _Point(cost, excess, jnp.zeros_like(excess), jnp.zeros_like(_rules(sites, x)))
    one, none = jnp.ones((), x.dtype), jnp.int32(0)
    first = _Round(x, point, FIRST_STIFFNESS * one, jnp.inf * one, jnp.bool_(False), none, none)
    last = lax.while_loop(goes_on, one_round, first)

    x = project(sites, last.variables)
    cost, excess = measure(x)
    violation = jnp.maximum(excess.max(), 0)
    on_limits = last.point.on_limits
    limits = lax.top_k(on_limits + excess, x.shape[1] + SPARE_LIMITS)[1]
    status = jnp.select(
        [~jnp.isfinite(cost), ~last.done, violation > feasibility_tolerance()],
        [int(SizingStatus.NO_FLOW), int(SizingStatus.UNFINISHED), int(SizingStatus.INFEASIBLE)],
        int(SizingStatus.OPTIMAL),
    )
    return Sizing(
        variables=x,
        cost=cost,
        violation=violation,
        status=status.astype(jnp.int32),
        iterations=last.iterations,
        limits=limits,
        multipliers=jnp.take_along_axis(on_limits, limits, axis=1),
        budget_multiplier=RULE_SCALE * last.point.on_rules[-1],
    )


def _minimise(function: Callable[[Array], tuple[Array, _Point]], start: Array) -> tuple[Array, Any]:
    """BFGS steps until the value stops falling. Its own `run` would go on after a failed step."""
    line_search = jaxopt.BacktrackingLineSearch(
        function, has_aux=True, condition="armijo", decrease_factor=0.3, maxiter=MOST_BACKTRACKS
    )
    bfgs = jaxopt.BFGS(function, has_aux=True, linesearch=line_search, linesearch_init="max")

    def descend(carry: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        x, state, _ = carry
        step = bfgs.update(x, state)
        falls = step.state.value < state.value
        x, state = jax.tree.map(partial(jnp.where, falls), tuple(step), (x, state))
        steep = state.error > by_precision(1e-6, 1e-3)
        return x, state, falls & steep & (state.iter_num < STEPS_IN_A_ROUND)

    state = bfgs.init_state(start)
    first = start, state._replace(error=jnp.linalg.norm(state.grad)), jnp.bool_(True)
    return lax.while_loop(lambda carry: carry[2], descend, first)[:2]


def _rules(sites: Sites, x: Array) -> Array:
    """Bounds, setting ≤ size, both sizes ≤ largest, and last the budget: ≤ 0 where kept."""
    within_size = x[ON] - x[SWITCHED]
    within_largest = x[FIXED] + x[SWITCHED] - sites.largest
    within_budget = jnp.sum(sites.price * x[SIZES]) - sites.budget
    by_slot = jnp.vstack([sites.lower - x, x - sites.upper, within_size, within_largest])
    return RULE_SCALE * jnp.append(by_slot, within_budget)


def _capped(multipliers: Array) -> Array:
    """The nearest multipliers that add up to at most `VIOLATION_PRICE`.

    That is the dual of paying this price for the worst violation, as the phase I–II solver does.
    """
    positive = jnp.maximum(multipliers, 0).ravel()
    nearest = jaxopt.projection.projection_l1_ball(positive, VIOLATION_PRICE)
    return nearest.reshape(multipliers.shape)
