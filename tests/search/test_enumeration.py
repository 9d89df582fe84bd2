"""On seeded small feeders, the default search finds what trying every plan finds."""

import dataclasses

import numpy as np
import pytest

import jaxcap
from tests.support.complex_flow import complex_flow
from tests.support.every_plan import cheapest_cost
from tests.support.feeders import random_feeder

LEVELS = [
    {"scale": 0.6, "hours": 5760},
    {"scale": 1.0, "hours": 1000, "generation": 0},
    {"scale": 0.25, "hours": 2000},
]
SWITCHING_COSTS_MORE = {"type": "mixed", "switched_site_cost": 450, "switched_cost_per_kvar": 1.4}
CATALOGUE = [
    {"kvar": 300, "cost": 500, "switched_cost": 650},
    {"kvar": 600, "cost": 620, "switched_cost": 1100},
    {"kvar": 1200, "cost": 1300, "switched_cost": 1500},
]
TAPS = {"step": 0.015, "min_tap": -2, "max_tap": 2}

CAPACITORS = {
    "fixed": {"type": "fixed"},
    "switched": {},
    "mixed": SWITCHING_COSTS_MORE,
    "impedance": {"model": "constant-impedance"},
    "catalogue": {"step_kvar": None, "catalogue": CATALOGUE},
    "mixed-catalogue": {"catalogue": CATALOGUE, "type": "mixed", "switched_site_cost": 450},
    "max-sites": {"max_sites": 2, "site_cost": 20},
    "budget": {"budget": 2300},
}
KINDS = [*CAPACITORS, "by-bus", "generation", "limits", "taps", "new-regulator"]


def problem(kind, seed, binding):
    feeder, rng = random_feeder(seed, 12, drop=0.07), np.random.default_rng(seed)
    buses = rng.permutation(feeder.buses[1:]).tolist()
    count = 3 if kind in ("mixed", "mixed-catalogue", "taps", "new-regulator") else 4
    capacitors = {"site_cost": 300, "cost_per_kvar": 1, "step_kvar": 300, "max_kvar": 1200}
    capacitors |= {"candidates": buses[:count]} | CAPACITORS.get(kind, {})
    keys = {"level": LEVELS, "prices": {"peak_per_kw": 20 * (seed % 2)}, "capacitors": capacitors}
    before = complex_flow(feeder)
    lowest = before.voltage.min() + (rng.uniform(0.015, 0.035) if binding else -0.1)
    keys["voltage"] = {"min": lowest, "max": 1.012 if binding else 1.1}
    if kind == "by-bus":
        capacitors["at"] = [
            {"buses": buses[:1], "site_cost": 900},
            {"buses": buses[1:2], "max_kvar": 500},
        ]
    if kind == "generation":
        feeder = dataclasses.replace(feeder, gen_kw=1500 * (np.arange(12) == 11))
    if kind == "limits":
        busiest = 1 + before.current_a[1:].argmax()
        amps = before.current_a[busiest] * (0.88 if binding else 2)
        keys["limits"] = {
            "rating": [{"bus": feeder.buses[busiest], "amps": amps}],
            "min_leading_power_factor": 1,
        }
        keys["voltage"] = {"min": 0.8}
    if kind == "taps":
        keys["regulator"] = [{"bus": "1", **TAPS}, {"bus": buses[5], **TAPS}]
    if kind == "new-regulator":
        keys["new_regulators"] = {"cost": 600, "max_count": 2, "candidates": buses[3:7], **TAPS}
    return feeder, jaxcap.Study(**keys)


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_plan_equals_exhaustive_enumeration(kind, binding):
    problems = [problem(kind, seed, binding) for seed in range(5)]
    least = [cheapest_cost(*each) for each in problems]
    plans = [jaxcap.place(*each) for each in problems]
    assert np.isfinite(least).any(), "some of the problems are to have a plan"
    assert [plan.cost if plan.feasible else np.inf for plan in plans] == pytest.approx(least, 1e-8)
