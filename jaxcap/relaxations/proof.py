"""A lower bound on the cost of every feasible plan, from the tightened cone model on SCIP."""

from typing import Any, NamedTuple

import numpy as np

from jaxcap.distflow.precision import by_precision
from jaxcap.relaxations.conic.cuts import tighten
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.model import ConeModel, Design
from jaxcap.relaxations.conic.ranges import implied_ranges, least_loss_cost
from jaxcap.relaxations.conic.scip import Scip
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import FIXED, Controls

GAP = 1e-6
"""Where SCIP stops: ten cents in 100,000."""
MARGIN = 1e-6
"""Taken off SCIP's bound, as a share, because its linear programs are solved to a tolerance."""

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
    model = ConeModel(grid, ranges)
    flows = None if incumbent is None else _exact_flows(grid, incumbent.design)
    counts = tighten(model, None if incumbent is None else model.point(incumbent.design, flows))
    try:
        scip = Scip(model.program, deadline, exact)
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


def _exact_flows(grid: Grid, design: Design) -> Any:
    by_place: Any = np.zeros((2, *grid.statement.problem.circuits.p.shape))
    kvar, boost = by_place
    kvar[:, grid.menu.candidates] = design.sizes[FIXED] + design.on
    boost[:, grid.tap_places] = design.boost
    controls = Controls(kvar, boost if grid.menu.has_taps else None)
    return Engine(grid.statement).survey(controls).solution
