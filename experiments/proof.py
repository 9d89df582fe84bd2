"""SCIP on the plain mixed-integer cone model, against the model that jaxcap tightens."""

import time
from typing import NamedTuple

import numpy as np

from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.model import ConeModel
from jaxcap.relaxations.conic.ranges import stated_ranges
from jaxcap.relaxations.conic.scip import Scip
from jaxcap.search.menu import Menu
from jaxcap.sizing.statement import state


class Attempt(NamedTuple):
    """Costs are yearly, and seconds cover building the model as well as solving it."""

    cost: float
    lower_bound: float
    closed: bool
    nodes: int
    seconds: float
    cpu_seconds: float


def plain_scip(feeder, study, *, seconds=200.0, gap=1e-6):
    """The textbook model on SCIP as it comes: one thread, no start, only the study's own bounds."""
    wall, cpu = time.monotonic(), time.process_time()
    statement = state(feeder, study)
    grid = Grid(Menu(statement))
    program = ConeModel(grid, stated_ranges(grid)).program
    outcome = Scip(program, wall + seconds).solve(gap)
    cost = min((program.cost @ x for x in outcome.points), default=np.inf)
    return Attempt(
        float(cost * statement.cost_unit),
        outcome.bound * statement.cost_unit,
        outcome.finished,
        outcome.nodes,
        time.monotonic() - wall,
        time.process_time() - cpu,
    )
