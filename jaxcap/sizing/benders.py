"""Benders decomposition (the paper's appendix).

A main problem proposes sizes. The subproblems find each level's settings under them, and send back
cuts, which bound that level's cost from below (see `cuts`). Two things differ from the paper:

- The peak is a subproblem like any other, so no level is assumed to set the sizes.
- Cuts are straight and loss is curved, so cuts alone make the sizes swing for hundreds of rounds.
  The main problem therefore also pays for its distance from the best sizes so far, in the Newton
  metric. That makes it a quadratic programme, which `find_direction` solves.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.network import Network, NetworkModel
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.cuts import COST, Cuts, Proposal, Trial, propose, try_sizes
from jaxcap.sizing.phases import SPARE_LIMITS
from jaxcap.sizing.problem import (
    ON,
    SIZES,
    VIOLATION_PRICE,
    Sites,
    feasibility_tolerance,
    project,
)
from jaxcap.sizing.result import Sizing, SizingStatus
from jaxcap.sizing.subproblems import subproblem_tolerance

MOST_ROUNDS = 150
REMEMBERED_ROUNDS = 12
"""The main problem has the cuts of this many recent rounds, and those of the best one."""
PATIENCE = 4
"""Failed rounds in a row before steps are shortened, for where the problem is not convex."""
NEARBY = 1e-3
"""In pu. Over a step this short, a cut errs by less than the tolerance on limits."""
_RUNNING = -1


class _State(NamedTuple):
    best: Trial
    recent: Cuts
    """With one more axis in front, the newest round first."""
    proposal: Proposal
    reach: Array
    """The longest step that the main problem may take."""
    failures: Array
    """Rounds since the best sizes last changed."""
    checked: Array
    """The best score when old cuts were last thrown away."""
    status: Array
    rounds: Array


def benders(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array
) -> Sizing:
    """Size by cuts, until they promise less than `tolerance`. `iterations` counts the rounds."""
    sites = jax.tree.map(jnp.asarray, sites)
    # Any less is lost in the error of the power flow.
    tolerance = jnp.maximum(tolerance, by_precision(1e-10, 1e-5))
    step = partial(_round, problem, sites, network, tolerance)
    last = lax.while_loop(lambda now: now.status == _RUNNING, step, _start(sites))
    best, (limits, multipliers) = last.best, _shadow_prices(last)
    return Sizing(
        variables=best.variables,
        cost=_cost(sites, best),
        violation=best.violation.max(),
        status=last.status,
        iterations=last.rounds,
        limits=limits,
        multipliers=multipliers,
        budget_multiplier=last.proposal.budget_multiplier,
    )


def _start(sites: Sites) -> _State:
    x = project(sites, sites.start)
    levels, slots = x[ON].shape
    zeros, watched = partial(jnp.zeros, dtype=x.dtype), slots + SPARE_LIMITS
    none = Cuts(
        exists=jnp.zeros((levels, 3), bool),
        constant=zeros((levels, 3)),
        slope=zeros((levels, 3, 2 * slots)),
        limits=jnp.zeros((levels, watched), jnp.int32),
        multipliers=zeros((levels, 3, watched)),
    )
    zero, weights = zeros(()), zeros((1 + REMEMBERED_ROUNDS, levels, 3))
    return _State(
        best=Trial(x, zeros(levels) + jnp.inf, zeros(levels), jnp.bool_(False), none),
        recent=jax.tree.map(lambda a: jnp.repeat(a[None], REMEMBERED_ROUNDS, axis=0), none),
        proposal=Proposal(x[SIZES], zero, zero, weights, zero),
        reach=zero + jnp.inf,
        failures=jnp.int32(0),
        checked=zero + jnp.inf,
        status=jnp.int32(_RUNNING),
        rounds=jnp.int32(0),
    )


def _cost(sites: Sites, trial: Trial) -> Array:
    return trial.cost.sum() + jnp.sum(sites.price * trial.variables[SIZES])


def _score(sites: Sites, trial: Trial) -> Array:
    violation = trial.violation.max()
    return _cost(sites, trial) + VIOLATION_PRICE * violation * (violation > feasibility_tolerance())


def _length(proposal: Proposal, best: Trial) -> Array:
    return jnp.abs(proposal.sizes - best.variables[SIZES]).max()


def _in_front(cuts: Cuts, rounds: Cuts) -> Cuts:
    return jax.tree.map(lambda one, many: jnp.concatenate([one[None], many]), cuts, rounds)


def _round(
    problem: Network, sites: Sites, network: NetworkModel | None, tolerance: Array, now: _State
) -> _State:
    proposed = now.best.variables.at[SIZES].set(now.proposal.sizes)
    trial = try_sizes(problem, sites, network, subproblem_tolerance(tolerance / 100), proposed)
    score = _score(sites, trial)
    improved = score < _score(sites, now.best)
    best = jax.tree.map(partial(jnp.where, improved), trial, now.best)
    recent = jax.tree.map(lambda rounds: rounds[:-1], _in_front(trial.cuts, now.recent))

    length = _length(now.proposal, now.best)
    failures = jnp.where(improved, 0, now.failures + 1)
    # Sizes with no power flow give no cut, so only a shorter step keeps away from them.
    shorten = (failures > PATIENCE) | ~jnp.isfinite(score)
    went_far = improved & (length > now.reach / 2)
    reach = jnp.where(shorten, length / 2, now.reach * jnp.where(went_far, 4, 1))
    proposal = propose(problem, sites, best, _in_front(best.cuts, recent), reach, tolerance / 100)

    new = _State(best, recent, proposal, reach, failures, now.checked, now.status, now.rounds + 1)
    is_free = (reach >= NEARBY) | (_length(proposal, best) < 0.9 * reach)
    return _conclude(new, _score(sites, best), is_free, tolerance)


def _conclude(now: _State, score: Array, is_free: Array, tolerance: Array) -> _State:
    """Set the status. `is_free` is false if the step was held short."""
    best, proposal, violation = now.best, now.proposal, now.best.violation.max()
    feasible = violation <= feasibility_tolerance()
    stuck = ~feasible & (violation - proposal.violation < feasibility_tolerance() / 2)
    # Violation is priced so high that its last digits are noise in the cost.
    enough = jnp.where(stuck, VIOLATION_PRICE * feasibility_tolerance(), tolerance)
    done = (proposal.promise <= enough) & (feasible | stuck)
    # Two promises may never come true: that of an infeasible level's loose cut on cost, and what
    # a steep cut makes of a violation too small to count.
    blur = best.cuts.multipliers[:, COST].sum() * feasibility_tolerance()
    done |= (now.failures >= PATIENCE) & (stuck | (feasible & (proposal.promise <= blur)))

    # An upper voltage limit is not convex, so a cut from afar can bar the way to the optimum.
    # An answer stands only once it is reached again with cuts from nearby alone.
    doubted = done & (score < now.checked - enough)
    done &= ~doubted
    outcomes = {
        SizingStatus.NO_FLOW: ~jnp.isfinite(score),
        SizingStatus.OPTIMAL: done & is_free & best.converged & feasible,
        SizingStatus.INFEASIBLE: done & is_free & best.converged,
        SizingStatus.UNFINISHED: done | (now.rounds >= MOST_ROUNDS),
    }
    status = jnp.select(list(outcomes.values()), list(map(int, outcomes)), _RUNNING)
    return now._replace(
        recent=now.recent._replace(exists=now.recent.exists & ~doubted),
        reach=jnp.where(doubted, NEARBY, now.reach),
        failures=jnp.where(doubted, 0, now.failures),
        checked=jnp.where(doubted, score, now.checked),
        status=status.astype(jnp.int32),
    )


def _shadow_prices(last: _State) -> tuple[Array, Array]:
    """The limits nearest to binding at each level, and their multipliers in the joint problem.

    Each is the sum, over the cuts, of the cut's multiplier times the limit's in its subproblem.
    """
    cuts = _in_front(last.best.cuts, last.recent)
    shares = jnp.sum(last.proposal.weights[..., None] * cuts.multipliers, axis=2)

    def gather(limits: Array, shares: Array) -> tuple[Array, Array]:
        flat = limits.ravel()
        same = flat[:, None] == flat
        totals = jnp.sum(same * shares.ravel(), axis=1)
        is_first = jnp.argmax(same, axis=1) == jnp.arange(len(flat))
        largest, where = lax.top_k(jnp.where(is_first, totals, -1), limits.shape[1])
        # A place left over holds the root's lower limit, which never applies.
        return jnp.where(largest < 0, 0, flat[where]), jnp.maximum(largest, 0)

    return jax.vmap(gather, in_axes=1)(cuts.limits, shares)
