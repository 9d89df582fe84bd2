import dataclasses
import itertools

import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, SolveError, Study
from jaxcap.batch import study_grid
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder

STEP, MOST_STEPS, CANDIDATES = 300, 5, (4, 7, 9, 11)
SITE_COST, COST_PER_KVAR, V_MIN = 400, 2, 0.925
FEEDER = random_feeder(3, 12, drop=0.07)


def scenario(scales, energy, peak, kind):
    return Study(
        level=[{"scale": s, "hours": h} for s, h in zip(scales, (1000, 6760, 1000), strict=True)],
        prices={"energy_per_kwh": energy, "peak_per_kw": peak},
        voltage={"min": V_MIN},
        capacitors={
            "type": kind,
            "site_cost": SITE_COST,
            "cost_per_kvar": COST_PER_KVAR,
            "step_kvar": STEP,
            "max_kvar": STEP * MOST_STEPS,
            "max_sites": 2,
            "candidates": [FEEDER.buses[bus] for bus in CANDIDATES],
        },
    )


def three_scenarios(kind):
    shifted = dataclasses.replace(FEEDER, q_kvar=FEEDER.q_kvar * np.linspace(0.5, 1.4, 12))
    studies = [
        scenario((0.8, 0.5, 0.2), 0.05, 0, kind),
        scenario((0.4, 0.6, 0.9), 0.09, 120, kind),
        scenario((1.25, 0.7, 0.3), 0.06, 40, kind),
    ]
    return [FEEDER, shifted, FEEDER], studies


def enumerated(feeders, studies, weights, kind):
    """The least mean cost over every pair of sites and sizes, by an independent power flow."""
    best, steps = np.inf, np.arange(MOST_STEPS + 1)
    for first, second in itertools.combinations(CANDIDATES, 2):
        kvar = np.zeros((len(steps), len(steps), 12))
        kvar[..., first], kvar[..., second] = STEP * steps[:, None], STEP * steps
        total = SITE_COST * (kvar > 0).sum(axis=-1) + COST_PER_KVAR * kvar.sum(axis=-1)
        for feeder, study, weight in zip(feeders, studies, weights, strict=True):
            peak = max(study.levels, key=lambda level: level.scale)
            for level in study.levels:
                flow = complex_flow(feeder, kvar, level.scale)
                price = study.prices.energy_per_kwh * level.hours
                price += study.prices.peak_per_kw * (level is peak)
                cost = weight / sum(weights) * price * flow.loss_kw
                cost[flow.voltage.min(axis=-1) < V_MIN] = np.inf
                if kind == "switched":
                    cost = np.minimum.accumulate(np.minimum.accumulate(cost, axis=0), axis=1)
                total = total + cost
        best = min(best, total.min())
    return best


@pytest.mark.parametrize("kind", ["fixed", "switched"])
@pytest.mark.parametrize("weights", [(1, 1, 1), (5, 2, 0)])
def test_it_is_the_best_of_all_plans(kind, weights):
    feeders, studies = three_scenarios(kind)
    shared = jaxcap.place_for_scenarios(feeders, studies, weights=weights)
    assert shared.feasible
    assert shared.cost == pytest.approx(enumerated(feeders, studies, weights, kind), rel=1e-8)
    assert shared.cost == pytest.approx(np.dot(shared.weights, [p.cost for p in shared.plans]))
    equipment = [(bank.bus, bank.type, bank.kvar) for bank in shared.banks]
    for plan in shared.plans:
        assert [(bank.bus, bank.type, bank.kvar) for bank in plan.banks] == equipment


def test_a_scenario_of_no_weight_still_sets_limits():
    feeders, studies = three_scenarios("switched")
    shared = jaxcap.place_for_scenarios(feeders, studies, weights=[1, 0, 0])
    assert not shared.plans[2].base_feasible and shared.plans[2].feasible
    assert shared.cost > 1.01 * jaxcap.place(feeders[0], studies[0]).cost


def test_copies_of_one_scenario_give_its_own_plan():
    study = Study(prices={"peak_per_kw": 50}, capacitors={"max_sites": 2})
    shared = jaxcap.place_for_scenarios(FEEDER, [study] * 3, weights=[1, 2, 3])
    assert shared.cost == pytest.approx(jaxcap.place(FEEDER, study).cost, rel=1e-8)


def test_limits_that_cannot_be_met_are_said():
    studies = study_grid(scenario((1, 0.6, 0.3), 0.06, 0, "switched"), {"scale": [1, 3, 0.9]})
    shared = jaxcap.place_for_scenarios(FEEDER, studies, names=["now", "tripled", "less"])
    assert not shared.feasible and not shared.plans[1].feasible
    assert any("tripled" in line and "broken" in line for line in str(shared).splitlines())


@pytest.mark.parametrize(
    ("feeders", "studies", "options", "message"),
    [
        (FEEDER, [], {}, "no scenario"),
        (FEEDER, [Study(), Study(voltage={"min": 0.8})], {}, r"scenario 1: .*\[voltage\]"),
        ([FEEDER, random_feeder(4, 13)], None, {}, "the feeder's buses"),
        (FEEDER, [Study(), 3], {}, "scenario 1: study is a int"),
        (FEEDER, [Study()] * 2, {"weights": [1]}, "each of the 2"),
        (FEEDER, [Study()] * 2, {"weights": [2, -1]}, "below zero"),
        (FEEDER, [Study()] * 2, {"weights": [0, 0]}, "must be above"),
        (FEEDER, [Study()] * 2, {"weights": [1, np.nan]}, "weights"),
        (FEEDER, [Study()] * 2, {"names": ["one"]}, "names"),
        (FEEDER, [Study()] * 667, {}, "2,001 levels"),
    ],
)
def test_faults(feeders, studies, options, message):
    with pytest.raises(InputError, match=message):
        jaxcap.place_for_scenarios(feeders, studies, **options)


def test_a_collapse_names_its_scenario():
    with pytest.raises(SolveError, match="scenario 1: at level 1"):
        jaxcap.place_for_scenarios(FEEDER, study_grid(None, {"scale": [1, 50]}))
