"""The gap that jaxcap's own bound leaves, beside SCIP's in the same time.

    python -m experiments.proof [STUDY ...] [--seconds 10] [--no-scip]

It prints the table of docs/proofs.md. Run it on an idle machine. A study is a reference's name,
`1000-fixed`, or `FEEDER,STUDY`: two files. Both bounds start from the default search's plan, run
on one thread, and are measured against the cheapest plan that either knows.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxcap
from jaxcap.network.build import state
from jaxcap.planning.proof import Attempt as ProofAttempt
from jaxcap.planning.run import Run
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.model import ConeModel
from jaxcap.relaxations.conic.ranges import stated_ranges
from jaxcap.relaxations.conic.scip import Scip
from jaxcap.relaxations.proof import GAP
from jaxcap.search.menu import Menu
from tests.support.cases import matpower_feeder
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study

LARGE = "1000-fixed"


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


def case(name):
    if name in PLACEMENTS:
        return matpower_feeder(PLACEMENTS[name].case), reference_study(name)
    if name == LARGE:
        return random_feeder(1, 1000, load_kw=15000, branching=0.15), reference_study("33-fixed")
    feeder, study = name.split(",")
    return jaxcap.read_feeder(feeder), jaxcap.read_study(study)


def proven(run, plan, seconds, method):
    """The attempt, and how long it took."""
    started, attempt = time.monotonic(), ProofAttempt(run, plan, seconds)
    method(attempt)
    return attempt, time.monotonic() - started


def compare(name, seconds, with_scip):
    """One row of the table."""
    feeder, study = case(name)
    run = Run(state(feeder, study))
    plan = run.place()
    results = [proven(run, plan, seconds, lambda attempt: attempt.by_tree(with_scip=False))]
    if with_scip:
        results.append(proven(run, plan, seconds, lambda each: each.by_scip(each.deadline)))
    cost = min(attempt.best.cost for attempt, _ in results)
    cells = [
        f"`{Path(name).stem if ',' in name else name}`",
        f"{len(feeder.buses):,}",
        f"{cost:,.2f}",
    ]
    for attempt, taken in results:
        cells += [f"{1 - attempt.bound / cost:.4%}", f"{taken:.1f}"]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description="Compare the gaps of jaxcap's bound and SCIP's.")
    parser.add_argument("studies", nargs="*", default=[*PLACEMENTS, LARGE])
    parser.add_argument("--seconds", type=float, default=10.0, help="limit on each proof")
    parser.add_argument("--no-scip", action="store_true")
    arguments = parser.parse_args()
    if unknown := {name for name in arguments.studies if "," not in name} - {*PLACEMENTS, LARGE}:
        parser.error(f"no study {', '.join(sorted(unknown))}. Choose from {', '.join(PLACEMENTS)}.")
    columns = ["study", "buses", "plan", "gap", "s", *["SCIP's gap", "s"] * (not arguments.no_scip)]
    print(f"| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")
    for name in arguments.studies:
        print(compare(name, arguments.seconds, not arguments.no_scip), flush=True)


if __name__ == "__main__":
    main()
