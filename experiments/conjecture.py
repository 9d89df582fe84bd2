"""Test the conjecture of the paper's appendix: sizes that keep the limits at peak can off peak too.

    python -m experiments.conjecture [--feeders N]

Each seeded feeder gets three sites and some random sizes that keep the limits at peak, all on. A
counterexample has an off-peak subproblem with no feasible settings. The first of each kind is
checked on a grid of settings with the tests' independent power flow.
"""

import argparse
import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcap import Feeder, Study
from jaxcap.network.build import state
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing import SizingStatus
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import ON, SWITCHED
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder

BUSES, SITES, DRAWS = 15, 3, 16
LARGEST_KVAR = 1200
V_MIN, V_MAX = 0.95, 1.05
GRID_POINTS = 21


class Setting(NamedTuple):
    """What a feeder's day looks like. Each tuple has the peak first."""

    scales: tuple[float, ...] = (1.0, 0.6, 0.3)
    source_voltage: tuple[float, ...] = (1.0, 1.0, 1.0)
    generation: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Of one generator at the far end, as a share of the peak load."""


SETTINGS = {
    "loads alone": Setting(),
    "substation at 1.05 pu at peak, else 1.0": Setting(source_voltage=(1.05, 1.0, 1.0)),
    "the same, with a second level at 0.9 of the peak": Setting((1.0, 0.9, 0.3), (1.05, 1.0, 1.0)),
    "generation at light load": Setting(generation=(0.0, 0.0, 0.75)),
    "generation at peak": Setting(generation=(0.5, 0.0, 0.0), scales=(1.0, 0.9, 0.3)),
}


class Case(NamedTuple):
    """Sizes that keep the limits at peak."""

    feeder: Feeder
    buses: list[str]
    kvar: np.ndarray
    holds: bool


def seeded_feeder(seed: int) -> Feeder:
    feeder = random_feeder(seed, BUSES, drop=np.random.default_rng(seed).uniform(0.04, 0.1))
    far_end = np.arange(BUSES) == np.argmin(complex_flow(feeder).voltage)
    return dataclasses.replace(feeder, gen_kw=far_end * feeder.p_kw.sum())


def cases(setting: Setting, seed: int) -> Iterator[Case]:
    feeder, rng = seeded_feeder(seed), np.random.default_rng(seed)
    levels = [
        {"scale": scale, "source_voltage": source, "generation": generation}
        for scale, source, generation in zip(*setting, strict=True)
    ]
    statement = state(feeder, Study(level=levels, voltage={"min": V_MIN, "max": V_MAX}))
    menu = Menu(statement)
    places = np.sort(rng.choice(menu.candidates, SITES, replace=False)).tolist()
    choice = tuple(Slot(place, Kind.SWITCHED) for place in places)
    buses = [statement.bus_name(place) for place in places]
    draws = rng.uniform(0, LARGEST_KVAR, (DRAWS, SITES)).round()
    draws = draws[violation(feeder, setting, 0, buses, draws) <= 0]
    jobs = []
    for kvar in draws:
        # With the sizes held, the joint problem is just the subproblems side by side.
        lower, upper = menu.bounds(choice)
        lower[SWITCHED] = upper[SWITCHED] = lower[ON][0] = kvar / statement.base_kva
        jobs.append(menu.job(choice, None, (lower, upper)).sites)
    for kvar, sizing in zip(draws, Engine(statement.network).size(jobs), strict=True):
        if sizing.status not in (SizingStatus.OPTIMAL, SizingStatus.INFEASIBLE):
            raise RuntimeError(f"{feeder.name}: the subproblems at {kvar} kvar were not solved")
        yield Case(feeder, buses, kvar, sizing.status == SizingStatus.OPTIMAL)


def voltages(
    feeder: Feeder, setting: Setting, level: int, buses: list[str], kvar: np.ndarray
) -> np.ndarray:
    """At every bus but the source, for each row of settings."""
    by_bus = kvar @ np.eye(BUSES)[feeder.indices(buses)]
    scale, source, generation = (values[level] for values in setting)
    flow = complex_flow(feeder, by_bus, scale, source, generation=generation)
    return flow.voltage[..., ~feeder.is_source]


def violation(
    feeder: Feeder, setting: Setting, level: int, buses: list[str], kvar: np.ndarray
) -> np.ndarray:
    voltage = voltages(feeder, setting, level, buses, kvar)
    return np.maximum(V_MIN - voltage, voltage - V_MAX).max(axis=-1)


def describe(setting: Setting, case: Case) -> str:
    """The level that fails, and how near the best settings on a grid come."""
    feeder, buses = case.feeder, case.buses
    shares = itertools.product(np.linspace(0, 1, GRID_POINTS), repeat=SITES)
    grid = np.array(list(shares)) * case.kvar
    misses = np.array([violation(feeder, setting, level, buses, grid) for level in (1, 2)])
    worst = int(misses.min(axis=1).argmax())
    peak = voltages(feeder, setting, 0, buses, case.kvar)
    best = voltages(feeder, setting, worst + 1, buses, grid[misses[worst].argmin()])
    sizes = ", ".join(f"{kvar:.0f}" for kvar in case.kvar)
    verdict = "" if misses[worst].min() > 0 else " THE GRID DOES NOT CONFIRM IT."
    return (
        f"`{feeder.name}` with {sizes} kvar at buses {', '.join(buses)} has {peak.min():.4f} to "
        f"{peak.max():.4f} pu at peak, but at best {best.min():.4f} to {best.max():.4f} pu at "
        f"level {worst + 2}.{verdict}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--feeders", type=int, default=100)
    seeds = range(parser.parse_args().feeders)
    print("| setting | sizes feasible at peak | not feasible off peak | on feeders |")
    print("|---|--:|--:|--:|")
    examples = []
    for name, setting in SETTINGS.items():
        tried = [case for seed in seeds for case in cases(setting, seed)]
        broken = [case for case in tried if not case.holds]
        feeders = len({case.feeder.name for case in broken})
        print(f"| {name} | {len(tried):,} | {len(broken):,} | {feeders} |", flush=True)
        examples += [f"- {name.capitalize()}: {describe(setting, case)}" for case in broken[:1]]
    print("", *examples, sep="\n")


if __name__ == "__main__":
    main()
