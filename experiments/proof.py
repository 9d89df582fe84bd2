"""SCIP on the plain mixed-integer cone model, against the model that jaxcap tightens.

    python -m experiments.proof [STUDY ...] [--seconds 200]

Times are CPU seconds. Those of `place(prove=)` cover its search too, once that is compiled.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np

import jaxcap
from jaxcap.network.build import state
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.model import ConeModel
from jaxcap.relaxations.conic.ranges import stated_ranges
from jaxcap.relaxations.conic.scip import Scip
from jaxcap.relaxations.proof import GAP
from jaxcap.search.menu import Menu
from tests.support.cases import matpower_feeder
from tests.support.references import PLACEMENTS, reference_study


class Attempt(NamedTuple):
    """Costs are yearly, and seconds cover building the model as well as solving it."""

    cost: float
    lower_bound: float
    closed: bool
    nodes: int
    seconds: float
    cpu_seconds: float


def plain_scip(feeder, study, *, seconds=200.0, gap=GAP):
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


def compare(name, seconds):
    """One row of the table."""
    feeder, study = matpower_feeder(PLACEMENTS[name].case), reference_study(name)
    plain = plain_scip(feeder, study, seconds=seconds)
    jaxcap.place(feeder, study)
    started = time.process_time()
    plan = jaxcap.place(feeder, study, prove=seconds)
    tightened = time.process_time() - started
    cells = [
        f"`{name}`",
        f"{plan.cost:,.2f}",
        f"{plain.lower_bound:,.2f}",
        f"{plain.cpu_seconds:.1f}" + ("" if plain.closed else " (stopped)"),
        f"{plan.lower_bound:,.2f}",
        f"{tightened:.1f}",
        f"{plain.cpu_seconds / tightened:.0f}×",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description="Time a proof against plain SCIP.")
    parser.add_argument("studies", nargs="*", default=["ts2-fixed", "ts2-switched"])
    parser.add_argument("--seconds", type=float, default=200.0, help="limit on each solve")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(PLACEMENTS):
        parser.error(f"no study {', '.join(sorted(unknown))}. Choose from {', '.join(PLACEMENTS)}.")
    print("| study | plan | plain bound | plain, s | `prove` bound | `prove`, s | sooner by |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in arguments.studies:
        print(compare(name, arguments.seconds), flush=True)


if __name__ == "__main__":
    main()
