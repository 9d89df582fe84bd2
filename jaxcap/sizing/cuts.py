"""Benders cuts: what one solution of the subproblems says about other sizes, and the main
problem that they make.

Sizes are a flat vector here, the fixed parts and then the switched ones. Each level gives three
cuts, in this order:

- `COST`, the paper's equation a.5.i. Its slope is the multiplier of "setting ≤ size", which is the
  gradient of the subproblem's Lagrangian. A subproblem that is infeasible has no such cut.
- `LOSS`: the same level's cost is no less than its linearised loss at the best settings, with no
  regard to limits. This prices the sizes while a subproblem is infeasible.
- `VIOLATION`, the feasibility cut: how the least violation of an infeasible subproblem falls.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcap.network import Network, NetworkModel
from jaxcap.sizing.direction import Model, find_direction, times
from jaxcap.sizing.phases import loss_hessian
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
from jaxcap.sizing.result import SizingStatus
from jaxcap.sizing.subproblems import most_on, near_bound, solve_subproblems

COST, LOSS, VIOLATION = range(3)
FAR = 1e3
"""Beyond any size or any change in a level's cost, in the problem's units."""
HARD = 1e3
"""Every row of the main problem may pass by the violation. One scaled by this barely does."""


class Cuts(NamedTuple):
    """Each says that a level's cost, or its violation, is at least constant + slope · sizes."""

    exists: Array
    """Shape (levels, 3), as `constant`."""
    constant: Array
    slope: Array
    """Shape (levels, 3, 2 × slots)."""
    limits: Array
    """The subproblem's, shape (levels, k)."""
    multipliers: Array
    """What each cut weighs those limits by, shape (levels, 3, k)."""

    def at(self, sizes: Array) -> Array:
        return self.constant + times(self.slope, sizes)


class Trial(NamedTuple):
    """Some sizes, with their subproblems' solutions."""

    variables: Array
    cost: Array
    """Of loss, by level."""
    violation: Array
    """By level."""
    converged: Array
    """Whether every subproblem did."""
    cuts: Cuts


class Proposal(NamedTuple):
    """The main problem's solution."""

    sizes: Array
    """Shape (2, slots)."""
    promise: Array
    """The fall in cost and priced violation that the cuts predict."""
    violation: Array
    """What the cuts say that these sizes leave."""
    weights: Array
    """The multiplier of each cut."""
    budget_multiplier: Array


def try_sizes(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array, variables: Array
) -> Trial:
    """Solve every level's subproblem under the sizes in `variables`, and make its cuts."""
    levels = jnp.arange(len(problem.loss_price))
    solved = solve_subproblems(problem, sites, network, tolerance, variables, levels)
    variables = variables.at[ON].set(solved.on)
    on, settings = solved.on, settings_of(variables)

    def nudged(nudge: Array) -> tuple[tuple[Array, Array], Array]:
        loss_cost, excess = respond(problem, sites, settings + nudge, network)
        watched = jnp.take_along_axis(excess, solved.limits, axis=1)
        return (loss_cost, jnp.sum(solved.multipliers * watched, axis=1)), loss_cost

    # Levels are independent, so one tangent for each slot serves them all.
    (by_loss, by_limits), cost = jax.jacfwd(nudged, has_aux=True)(jnp.zeros_like(settings[0]))

    lowest, highest = sites.lower[ON], most_on(sites, variables)
    size_is_top = variables[SWITCHED] <= sites.upper[ON]
    lagrangian = by_loss + by_limits
    at_top, at_bottom = on >= highest - near_bound(), on <= lowest + near_bound()
    is_held, is_raised = at_top | at_bottom, at_top & (lagrangian < 0) & size_is_top

    def slope(gradient: Array, with_fixed: Array | bool, with_switched: Array) -> Array:
        return jnp.concatenate([gradient * with_fixed, gradient * with_switched], axis=1)

    weight = solved.multipliers.sum(axis=1, keepdims=True)
    per_violation = 1 / jnp.where(weight > 0, weight, 1)
    best_for_loss = jnp.where(by_loss < 0, highest, lowest)
    least_loss = cost + jnp.sum(by_loss * (best_for_loss - on), axis=1)
    values = jnp.stack([cost, least_loss, solved.violation], axis=1)
    slopes = jnp.stack(
        [
            slope(lagrangian, is_held, is_raised),
            slope(by_loss, True, (by_loss < 0) & size_is_top),
            slope(by_limits * per_violation, is_held, is_raised),
        ],
        axis=1,
    )

    flows = jnp.isfinite(slopes).all(axis=(1, 2)) & jnp.isfinite(values).all(axis=1)
    feasible = solved.violation <= feasibility_tolerance()
    # Multipliers add up to the price of violation once no setting can lower it any more.
    blocked = ~feasible | (weight[:, 0] > VIOLATION_PRICE / 2)
    exists = jnp.stack([feasible, flows, blocked], axis=1) & flows[:, None]
    constants = values - times(slopes, variables[SIZES].ravel())
    shares = jnp.stack([jnp.ones_like(weight), 0 * weight, per_violation], axis=1)
    cuts = Cuts(
        exists=exists,
        constant=jnp.where(exists, constants, 0),
        slope=jnp.where(exists[..., None], slopes, 0),
        limits=solved.limits,
        multipliers=jnp.where(exists[..., None], shares * solved.multipliers[:, None], 0),
    )
    # Sizes that only just keep a limit leave the solver no room to show that it has finished.
    pull = jnp.where(lagrangian < 0, ~at_top, ~at_bottom) * jnp.abs(lagrangian)
    is_stationary = feasible & (pull.max(axis=1) <= near_bound() * (1 + weight[:, 0]))
    converged = (is_stationary | (solved.status != SizingStatus.UNFINISHED)).all()
    # Projecting takes off whatever part of a size no level uses.
    return Trial(project(sites, variables), cost, solved.violation, converged, cuts)


def _curvature(problem: Network, sites: Sites, variables: Array) -> Array:
    """Each level's Hessian by the sizes, in the quadratic loss model; shape (levels, 2s, 2s).

    A setting at an end of its range moves with the sizes. The others make up for it as they can.
    """
    hessian, on = loss_hessian(problem, sites), variables[ON]
    at_size = on >= variables[SWITCHED] - near_bound()
    free = ~at_size & (on > sites.lower[ON] + near_bound()) & (on < sites.upper[ON] - near_bound())
    identity = jnp.eye(on.shape[1], dtype=on.dtype)
    among_free = jnp.where(free[:, :, None] & free[:, None, :], hessian, identity)
    to_free = hessian * free[:, :, None]
    reduced = hessian - to_free.mT @ jnp.linalg.solve(among_free, to_free)
    moves = jnp.concatenate([identity * ~free[:, None], identity * at_size[:, None]], axis=2)
    return moves.mT @ reduced @ moves


def propose(
    problem: Network, sites: Sites, best: Trial, cuts: Cuts, reach: Array, tolerance: Array
) -> Proposal:
    """The main problem (a.5): the sizes within `reach` of the best that the cuts favour.

    `cuts` has an axis of rounds in front. To `find_direction`, each size is a fixed bank, the
    paper's y_i is the setting of one more bank at level i, and each cut is a limit.
    """
    levels, slots = best.variables[ON].shape
    here = best.variables[SIZES].ravel()
    is_cost = jnp.arange(3) != VIOLATION
    truth = jnp.where(is_cost, best.cost[:, None], best.violation[:, None])
    # A cut above what was found here shows that the problem is not convex, and is pushed below.
    height = jnp.where(is_cost, 0, truth) - jnp.abs(cuts.at(here) - truth)
    height = jnp.where(cuts.exists, height, -FAR)
    by_y = jnp.broadcast_to(-1.0 * is_cost, height.shape)[..., None]
    cut_rows = jnp.concatenate([cuts.slope, by_y], axis=-1)

    both_parts = jnp.pad(jnp.tile(jnp.eye(slots), 2), ((0, 0), (0, 1)))
    has_both = (sites.upper[SIZES] > sites.lower[SIZES]).all(axis=0)
    over_largest = jnp.where(has_both, best.variables[SIZES].sum(axis=0) - sites.largest, -1)

    def by_level(of_cuts: Array, of_largest: Array) -> Array:
        of_cuts = of_cuts.swapaxes(0, 1).reshape(levels, -1, *of_largest.shape[1:])
        of_largest = jnp.broadcast_to(HARD * of_largest, (levels, *of_largest.shape))
        return jnp.concatenate([of_cuts, of_largest], axis=1)

    hessian = _curvature(problem, sites, best.variables)
    model = Model(
        gradient=jnp.zeros((levels, 2 * slots + 1)).at[:, -1].set(1),
        hessian=jnp.pad(hessian, ((0, 0), (0, 1), (0, 1))),
        excess=by_level(height, over_largest),
        jacobian=by_level(cut_rows, both_parts * has_both[:, None]),
    )
    main = _as_fixed_banks(sites, here, reach)
    direction = find_direction(model, main, main.start, tolerance)
    sizes = (here + direction.step[FIXED, :-1]).reshape(2, slots)
    all_on = best.variables.at[SIZES].set(sizes).at[ON].set(sizes[SWITCHED])
    sizes = project(sites, all_on)[SIZES]

    def predict(step: Array) -> tuple[Array, Array]:
        heights = height + times(cuts.slope, step)
        violation = heights[..., VIOLATION].max(initial=0)
        score = heights[..., :VIOLATION].max(axis=(0, 2)).sum() + sites.price.ravel() @ step
        score += jnp.sum(step * times(hessian, step)) / 2
        counted = violation * (violation > feasibility_tolerance())
        return score + VIOLATION_PRICE * counted, violation

    score, violation = predict(sizes.ravel() - here)
    weights = direction.multipliers[:, :-slots].reshape(levels, -1, 3).swapaxes(0, 1)
    promise = predict(0 * here)[0] - score
    return Proposal(sizes, promise, violation, weights, direction.budget_multiplier)


def _as_fixed_banks(sites: Sites, here: Array, reach: Array) -> Sites:
    """A fixed bank for each size, and a last slot whose settings are free."""

    def variables(sizes: Array, y: float) -> Array:
        table = jnp.zeros((len(sites.lower), len(here) + 1), here.dtype)
        return table.at[FIXED, :-1].set(sizes).at[ON, -1].set(y)

    upper = jnp.minimum(sites.upper[SIZES], sites.largest - sites.lower[SIZES][::-1]).ravel()
    return Sites(
        bus=jnp.zeros(len(here) + 1, jnp.int32),
        lower=variables(jnp.maximum(sites.lower[SIZES].ravel(), here - reach), -FAR),
        upper=variables(jnp.minimum(upper, here + reach), FAR),
        start=variables(here, 0),
        price=variables(sites.price.ravel(), 0)[SIZES],
        largest=jnp.full(len(here) + 1, FAR),
        budget=sites.budget,
    )
