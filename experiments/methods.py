"""Compare every registered method on all the balanced reference studies.

    python -m experiments.methods [--studies NAME ...] [--methods NAME ...] [--times]

Each method changes one of the three defaults. A cell is the cost in percent above the best known.
Searches and network models run `place`. Sizing solvers run `size` at the buses of the best known
plan, or of the default search's where the reference has none.

`--times` is for a quiet machine. It repeats each run, so that the second leaves out compilation.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

import jaxcap
from jaxcap import Plan
from jaxcap.planning.methods import METHODS
from tests.support.cases import matpower_feeder
from tests.support.references import PLACEMENTS, reference_study

NEEDS_MIXED = {"paper-mixed"}
"""Such a search gets the study with `type = "mixed"`. At one price for both types the best
switched plan is the best mixed one, so it is compared on the switched studies alone."""
NEEDS_FEW_CANDIDATES = {"depth-first", "breadth-first", "pruned-breadth-first"}
"""These start with a bank at every candidate, so they get a shortlist, as in the paper."""
SHORTLIST = 16


class Outcome(NamedTuple):
    cell: str
    seconds: float | None = None


@cache
def best_buses(name: str) -> tuple[str, ...]:
    if known := PLACEMENTS[name].buses:
        return known
    plan = jaxcap.place(matpower_feeder(PLACEMENTS[name].case), reference_study(name))
    return tuple(bank.bus for bank in plan.banks)


def shortlist(name: str) -> list[str]:
    """The best plan's buses, among others that are evenly spaced in the feeder's list."""
    best = best_buses(name)
    others = [bus for bus in matpower_feeder(PLACEMENTS[name].case).buses[1:] if bus not in best]
    count = min(max(SHORTLIST - len(best), 0), len(others))
    return [*best, *(others[k] for k in np.linspace(0, len(others) - 1, count).astype(int))]


def solve(role: str, method: str, name: str) -> Plan:
    feeder, study = matpower_feeder(PLACEMENTS[name].case), reference_study(name)
    if method in NEEDS_MIXED:
        study = study.replace(capacitors={"type": "mixed"})
    if method in NEEDS_FEW_CANDIDATES:
        study = study.replace(capacitors={"candidates": shortlist(name)})
    if role == "sizing":
        return jaxcap.size(feeder, study, best_buses(name), sizing=method)
    return jaxcap.place(feeder, study, **{role: method})


def measure(role: str, method: str, name: str, is_timed: bool) -> Outcome:
    if method in NEEDS_MIXED and reference_study(name).capacitors.type != "switched":
        return Outcome("–")
    try:
        plan = solve(role, method, name)
    except jaxcap.JaxcapError as error:
        print(f"{method} on {name}: {error}", file=sys.stderr)
        return Outcome("refused")
    # Rounded first, so that a cent below the reference does not print as -0.00.
    above = round(100 * (plan.cost / PLACEMENTS[name].cost - 1), 2) + 0.0
    stopped = any("stopped" in warning for warning in plan.warnings)
    cell = f"{above:.2f}" + "*" * stopped if plan.feasible else "✗"
    if not is_timed:
        return Outcome(cell)
    start = time.perf_counter()
    solve(role, method, name)
    return Outcome(cell, time.perf_counter() - start)


def show(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def table(methods: Sequence[tuple[str, str]], studies: Sequence[str], is_timed: bool) -> None:
    show(["study", *(f"`{method}`" for _, method in methods)])
    print("|---|" + "--:|" * len(methods))
    rows = []
    for name in studies:
        rows.append([measure(role, method, name, is_timed) for role, method in methods])
        show([name, *(outcome.cell for outcome in rows[-1])])
    if is_timed:
        times = [
            [each.seconds for each in column if each.seconds] for column in zip(*rows, strict=True)
        ]
        show(["median run, s", *(f"{np.median(each):.3f}" if each else "–" for each in times)])
    print()


def main() -> None:
    every = [method for known in METHODS.values() for method in known]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--studies", nargs="+", choices=PLACEMENTS, default=list(PLACEMENTS), metavar="NAME"
    )
    parser.add_argument("--methods", nargs="+", choices=every, default=every, metavar="NAME")
    parser.add_argument("--times", action="store_true", help="add a row of median run times")
    options = parser.parse_args()
    for roles in (["search"], ["sizing", "network"]):
        chosen = [(role, m) for role in roles for m in METHODS[role] if m in options.methods]
        if chosen:
            table(chosen, options.studies, options.times)


if __name__ == "__main__":
    main()
