"""The paper's decomposition for switched capacitors (section 4.2).

Each round solves the off-peak subproblems under the present sizes, and then the main problem for
the sizes and the peak's settings. In the main problem no off-peak setting may pass its
subproblem's answer, and a smaller size takes it down with it (equation 18). Its level's loss
(equation 19) then pulls on a size only where the two are equal (equation 20).

The paper takes the peak's settings for the sizes, and conjectures that no limit binds off peak.
Neither is assumed here, so that the rounds end at the optimum of the joint problem:

- A size is a variable of its own, and a setting that has reached it may grow with it.
- A level whose limits bind or cannot be kept joins the peak in the main problem. So does one that
  converges slowly, as levels do when two sites are almost alike.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.network import Network, NetworkModel
from jaxcap.sizing.direction import times
from jaxcap.sizing.phases import SPARE_LIMITS, loss_hessian, phase_i_ii
from jaxcap.sizing.problem import FIXED, ON, SWITCHED, Sites, project
from jaxcap.sizing.result import Sizing, SizingStatus
from jaxcap.sizing.subproblems import (
    near_bound,
    solve_subproblems,
    subproblem_tolerance,
)

SLOW = 0.25
"""A level that gains more than this share of what it gained a round ago joins the main problem."""
MOST_ROUNDS = 40
"""Gains that fall by `SLOW` a round reach any tolerance in half as many."""


class Rounds(NamedTuple):
    """Where the decomposition stands."""

    main: Sizing
    """The main problem's last solution."""
    in_main: Array
    """By level: whether the main problem chooses its settings freely."""
    gain: Array
    """By level: what its subproblem last saved."""
    number: Array
    settled: Array


def decomposition(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array
) -> Sizing:
    """Size by rounds of subproblems and a main problem. `iterations` counts the rounds."""
    if len(problem.loss_price) == 1:
        return phase_i_ii(problem, sites, network, tolerance)._replace(iterations=jnp.int32(1))
    last = run_rounds(problem, sites, network, tolerance)
    status = jnp.where(last.settled, last.main.status, int(SizingStatus.UNFINISHED))
    return last.main._replace(status=status, iterations=last.number)


def run_rounds(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array
) -> Rounds:
    """Go on until a round changes neither the main problem's answer nor any subproblem's."""
    levels = len(problem.loss_price)
    peak = jnp.argmax(problem.reactive_demand)
    off_peak = (peak + jnp.arange(1, levels)) % levels
    first = Rounds(
        main=unsized(project(sites, sites.start)),
        in_main=jnp.arange(levels) == peak,
        gain=jnp.full(levels, jnp.inf),
        number=jnp.int32(0),
        settled=jnp.bool_(False),
    )
    step = partial(_round, problem, sites, network, tolerance, off_peak)
    return lax.while_loop(lambda now: ~now.settled & (now.number < MOST_ROUNDS), step, first)


def unsized(variables: Array) -> Sizing:
    """A sizing to start a loop from, which any other improves on."""
    levels, slots = variables[ON].shape
    zero = jnp.zeros((), variables.dtype)
    watched = jnp.zeros((levels, slots + SPARE_LIMITS), variables.dtype)
    return Sizing(
        variables=variables,
        cost=zero + jnp.inf,
        violation=zero,
        status=jnp.int32(SizingStatus.NO_FLOW),
        iterations=jnp.int32(0),
        limits=watched.astype(jnp.int32),
        multipliers=watched,
        budget_multiplier=zero,
    )


def _round(
    problem: Network,
    sites: Sites,
    network: NetworkModel | None,
    tolerance: Array,
    off_peak: Array,
    now: Rounds,
) -> Rounds:
    x, is_first = now.main.variables, now.number == 0
    # As in the paper, the first subproblems have the largest sizes to draw on.
    largest = jnp.minimum(sites.upper[SWITCHED], sites.largest - x[FIXED])
    size = jnp.where(is_first, largest, x[SWITCHED])
    within = subproblem_tolerance(tolerance)
    solved = solve_subproblems(problem, sites, network, within, x.at[SWITCHED].set(size), off_peak)

    on = x[ON].at[off_peak].set(solved.on)
    moved = on - x[ON]
    gain = jnp.sum(moved * times(loss_hessian(problem, sites), moved), axis=1) / 2
    gains = gain > within
    limited = (solved.status != SizingStatus.OPTIMAL) | (solved.multipliers > 0).any(axis=1)
    joins = jnp.zeros_like(gains).at[off_peak].set(limited) | (gains & (gain > SLOW * now.gain))
    in_main = now.in_main | joins

    may_grow = in_main[:, None] | (on >= size - near_bound())
    upper = jnp.asarray(sites.upper).at[ON].set(jnp.where(may_grow, sites.upper[ON], on))
    start = x.at[ON].set(jnp.where(is_first | now.in_main[:, None], x[ON], on))
    main = phase_i_ii(problem, sites._replace(upper=upper, start=start), network, tolerance)

    in_main |= (main.multipliers > 0).any(axis=1)
    unchanged = (jnp.abs(main.cost - now.main.cost) <= tolerance) & (in_main == now.in_main).all()
    settled = unchanged & ~(gains & ~in_main).any()
    return Rounds(
        main=jax.tree.map(lambda new, old: new.astype(old.dtype), main, now.main),
        in_main=in_main,
        # The first gain is from a start that may be anywhere, so it says nothing of the rate.
        gain=jnp.where(is_first, jnp.inf, gain),
        number=now.number + 1,
        settled=settled | (main.status == SizingStatus.NO_FLOW),
    )
