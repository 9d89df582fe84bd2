"""A lower bound on the cost of every feasible plan, from the tightened cone model on SCIP."""

import importlib.util
import time
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model import SolveError
from jaxcap.network import Controls
from jaxcap.network.survey import survey
from jaxcap.relaxations.conic.convex import bound_from, solve_convex
from jaxcap.relaxations.conic.cuts import tighten
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.model import ConeModel, Design
from jaxcap.relaxations.conic.ranges import implied_ranges, least_loss_cost
from jaxcap.relaxations.conic.scip import Scip
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.problem import FIXED

GAP = 1e-6
"""Where SCIP stops: ten cents in 100,000."""
MARGIN = 1e-6
"""Taken off SCIP's bound, as a share, because its linear programs are solved to a tolerance."""
MANY_FLOWS = 1000
"""Buses times levels. Past this, SCIP takes seconds over its first linear program."""
LEAST_COST = 1e-6
"""In the problem's units. Costs are not scaled up from less than this."""

_SETTINGS = {
    # These would substitute the counts away, or divide by an impedance of almost zero.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    # Each of these costs more than it saves once the model has its own ranges and cuts.
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "propagating/probing/maxprerounds": 0,
    "misc/usesymmetry": 0,
    "nlp/disable": True,
}


class Incumbent(NamedTuple):
    """A feasible plan. Costs here are in the problem's units."""

    cost: float
    design: Design


class Proof(NamedTuple):
    bound: float
    """Infinite if no plan is feasible."""
    finished: bool = False
    """Whether more time would change nothing."""
    designs: tuple[Design, ...] = ()
    """Cheaper than the incumbent in the model, the cheapest first. They may not be feasible."""


def prove(grid: Grid, incumbent: Incumbent | None, deadline: float, exact: bool = False) -> Proof:
    """Bound the cost until the gap closes, or until the `deadline` in `time.monotonic` seconds.

    Args:
        exact: Hold every cone to equality. It is far slower, but closes gaps that cones leave.

    Raises:
        SolveError: The study puts no bound on its loads, or SCIP failed.
    """
    # Plans that cost more than the incumbent cannot lower the bound, so the model leaves them out.
    ceiling = np.inf if incumbent is None else incumbent.cost * (1 + by_precision(1e-6, 1e-4))
    ranges = implied_ranges(grid, ceiling)
    if ranges.is_empty:
        return Proof(np.inf, finished=True)
    floor = least_loss_cost(grid, ranges)
    if grid.r.size > MANY_FLOWS and not exact:
        floor = max(floor, _convex_bound(ConeModel(grid, ranges), deadline))
    if time.monotonic() > deadline:
        return Proof(floor)
    model = ConeModel(grid, ranges)
    flows = None if incumbent is None else _exact_flows(grid, incumbent.design)
    counts = tighten(model, None if incumbent is None else model.point(incumbent.design, flows))
    typical_cost = 1.0 if incumbent is None else max(incumbent.cost, LEAST_COST)
    try:
        scip = Scip(model.program, deadline, exact, typical_cost)
    except TimeoutError:
        return Proof(floor)
    scip.branch_first_on(counts)
    scip.only_branch_and_bound()
    if incumbent is not None:
        scip.start_from(model.point(incumbent.design, flows))
    outcome = scip.solve(GAP, _SETTINGS)

    to_beat = np.inf if incumbent is None else incumbent.cost * (1 - GAP)
    designs = [model.design(x) for x in outcome.points if model.program.cost @ x < to_beat]
    return Proof(max(outcome.bound * (1 - MARGIN), floor), outcome.finished, tuple(designs))


def _convex_bound(model: ConeModel, deadline: float) -> float:
    """The cone relaxation's, if cvxpy is installed and solves it in time; else zero."""
    if time.monotonic() > deadline or importlib.util.find_spec("cvxpy") is None:
        return 0.0
    model.program.envelop()
    try:
        x = solve_convex(model.program, deadline)
    except SolveError:
        return 0.0
    return 0.0 if x is None else bound_from(model.program, x)


def _exact_flows(grid: Grid, design: Design) -> Any:
    by_place: Any = np.zeros((2, *grid.statement.network.circuits.p.shape))
    kvar, boost = by_place
    kvar[:, grid.menu.candidates] = design.sizes[FIXED] + design.on
    boost[:, grid.tap_places] = design.boost
    controls = Controls(kvar, boost if grid.menu.has_taps else None)
    return survey(grid.statement.network, controls).response.details
