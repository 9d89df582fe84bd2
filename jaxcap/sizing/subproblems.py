"""The paper's subproblems SW_i: one level's best settings, for sizes that are given.

Both decompositions rest on them. Once the sizes are given, no level depends on another.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcap.network import Network, NetworkModel
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.phases import phase_i_ii
from jaxcap.sizing.problem import FIXED, ON, SWITCHED, Sites


class Subproblems(NamedTuple):
    """Their solutions. The first axis of each array follows the levels that were asked for."""

    on: Array
    """How much of each switched part is on, shape (levels, slots)."""
    violation: Array
    status: Array
    limits: Array
    multipliers: Array


def near_bound() -> float:
    """In pu. An interior-point step ends this close to a bound that barely binds."""
    return by_precision(1e-4, 3e-3)


def subproblem_tolerance(tolerance: Array) -> Array:
    """Tighter than the whole problem's, so that what is left of its error is not taken for gain."""
    return jnp.maximum(tolerance / 100, by_precision(1e-12, 1e-5))


def most_on(sites: Sites, variables: Array) -> Array:
    """The top of each setting's range under these sizes, shape (levels, slots)."""
    top = jnp.minimum(sites.upper[ON], variables[SWITCHED])
    # A range this narrow has no interior for the solver to work in.
    return jnp.where(top - sites.lower[ON] > by_precision(1e-9, 1e-6), top, sites.lower[ON])


def solve_subproblems(
    problem: Network,
    sites: Sites,
    network: NetworkModel | None,
    tolerance: Array,
    variables: Array,
    levels: Array,
) -> Subproblems:
    """Solve these levels in one vmapped call, under the sizes and from the settings of `variables`.

    A level whose limits cannot be kept comes back `INFEASIBLE`, at its least violation.
    """
    fixed = variables[FIXED]
    nothing = jnp.zeros((3, len(fixed)), fixed.dtype)

    def solve(level: Array, lowest: Array, highest: Array, start: Array) -> Subproblems:
        # With one level, a setting is the same thing as a fixed bank that costs nothing.
        lower, upper, start = (nothing.at[FIXED].set(fixed + on) for on in (lowest, highest, start))
        alone = sites._replace(
            lower=lower, upper=upper, start=start, price=nothing[:2], largest=upper[FIXED]
        )
        best = phase_i_ii(problem.at_levels(level[None]), alone, network, tolerance)
        on = jnp.clip(best.variables[FIXED] - fixed, lowest, highest)
        return Subproblems(on, best.violation, best.status, best.limits[0], best.multipliers[0])

    ranges = jnp.asarray(sites.lower[ON]), most_on(sites, variables), variables[ON]
    return jax.vmap(solve)(levels, *(values[levels] for values in ranges))
