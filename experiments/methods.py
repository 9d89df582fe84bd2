"""Compare every registered method, in cost and in time, on the reference studies.

    python -m experiments.methods [--all | --studies NAME ...] [--methods NAME ...]

Each method changes one of the three defaults. Searches and network models run `place` with every
bus a candidate. Sizing solvers run `size` at the buses of the best known plan. A run that
compiles is repeated: the second gives the time, and the rest of the first is compilation. Methods
share programs, so each row shows only what it compiles beyond the rows above it.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax

import jaxcap
from jaxcap import Plan, Study
from jaxcap.planning.methods import METHODS
from tests.support.cases import matpower_feeder
from tests.support.references import PLACEMENTS, reference_study

STUDIES = ("ts1-fixed", "ts1-switched", "33-tight-voltage", "33-banks", "ts2-fixed", "ts2-switched")
NEEDS_MIXED = {"paper-mixed"}
"""Such a search gets the study with `type = "mixed"`. At one price for both types the best
switched plan is the best mixed one, so it is compared on the switched studies alone."""


compile_events: list[str] = []


def record(event: str, seconds: float, **_: object) -> None:
    if event.startswith("/jax/core/compile/"):
        compile_events.append(event)


class Outcome(NamedTuple):
    cell: str
    seconds: float | None = None
    compiling: float = 0.0


def solve(role: str, method: str, name: str, study: Study) -> Plan:
    feeder, choice = matpower_feeder(PLACEMENTS[name].case), {role: method}
    if role == "sizing":
        return jaxcap.size(feeder, study, PLACEMENTS[name].buses, **choice)
    return jaxcap.place(feeder, study, **choice)


def measure(role: str, method: str, name: str) -> Outcome:
    study = reference_study(name)
    if method in NEEDS_MIXED:
        if study.capacitors.type != "switched":
            return Outcome("–")
        study = study.replace(capacitors={"type": "mixed"})
    seconds = []
    while not seconds or (compile_events and len(seconds) < 2):
        compile_events.clear()
        start = time.perf_counter()
        try:
            plan = solve(role, method, name, study)
        except jaxcap.JaxcapError as error:
            print(f"  {error}", file=sys.stderr)
            return Outcome("refused")
        seconds.append(time.perf_counter() - start)
    # Rounded first, so that a cent below the reference does not print as -0.00.
    above = round(100 * (plan.cost / PLACEMENTS[name].cost - 1), 2) + 0.0
    stopped = any("stopped" in warning for warning in plan.warnings)
    cell = f"{above:.2f}" + "*" * stopped if plan.feasible else "breaks a limit"
    return Outcome(cell, seconds[-1], max(seconds[0] - seconds[-1], 0))


def row(role: str, method: str, studies: Sequence[str]) -> list[str]:
    outcomes = [measure(role, method, name) for name in studies]
    times = [outcome.seconds for outcome in outcomes if outcome.seconds is not None]
    mean = f"{sum(times) / len(times):.3f}" if times else "–"
    compiling = f"{sum(outcome.compiling for outcome in outcomes):.0f}"
    return [role, f"`{method}`", *(outcome.cell for outcome in outcomes), mean, compiling]


def main() -> None:
    every = [method for known in METHODS.values() for method in known]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", nargs="+", choices=PLACEMENTS, default=STUDIES, metavar="NAME")
    parser.add_argument("--all", action="store_true", help="every reference study; much slower")
    parser.add_argument("--methods", nargs="+", choices=every, default=every, metavar="NAME")
    options = parser.parse_args()
    jax.monitoring.register_event_duration_secs_listener(record)
    studies = list(PLACEMENTS) if options.all else options.studies
    head = ["role", "method", *studies, "mean run, s", "compiling, s"]
    print("| " + " | ".join(head) + " |\n|---|---|" + "--:|" * (len(head) - 2))
    for role, known in METHODS.items():
        for method in known:
            if method in options.methods:
                print("| " + " | ".join(row(role, method, studies)) + " |", flush=True)


if __name__ == "__main__":
    main()
