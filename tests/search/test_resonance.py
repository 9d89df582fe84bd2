"""The default search plans around resonance, which its local model cannot see."""

import itertools

import pytest

import jaxcap
from tests.support.feeders import random_feeder

SITES, SIZES = ("5", "9", "12"), (0, 400, 800)


def study_of(kind, **keys):
    capacitors = {"type": kind, "site_cost": 100, "cost_per_kvar": 0.5, "candidates": SITES}
    capacitors |= {"step_kvar": SIZES[1], "max_kvar": SIZES[-1]}
    return jaxcap.Study(capacitors=capacitors, source={"short_circuit_mva": 60}, **keys)


def avoiding_its_own_resonance(feeder, kind):
    free = jaxcap.place(feeder, study_of(kind))
    order = min(peak.order for _, _, peak in free.harmonics.resonances_near(13, 12))
    return free, study_of(kind, harmonics={"avoid": [round(order)], "margin": 0.7})


@pytest.mark.parametrize("seed", range(2))
def test_the_plan_is_the_cheapest_of_all_that_do_not_resonate(seed):
    feeder = random_feeder(seed, 12)
    free, study = avoiding_its_own_resonance(feeder, "fixed")
    every = [
        jaxcap.evaluate(
            feeder,
            study,
            [{"bus": b, "settings": [k] * 3} for b, k in zip(SITES, kvar) if k],  # noqa: B905
        )
        for kvar in itertools.product(SIZES, repeat=3)
    ]
    plan = jaxcap.place(feeder, study)
    assert plan.feasible and plan.cost > free.cost
    assert plan.cost == pytest.approx(min(each.cost for each in every if each.feasible))


@pytest.mark.parametrize("step", [400, None])
def test_switched_banks_avoid_it_too_and_still_save(step):
    feeder = random_feeder(0, 12)
    free, study = avoiding_its_own_resonance(feeder, "switched")
    study = study.replace(capacitors={"step_kvar": step})
    assert not jaxcap.evaluate(feeder, study, free).feasible
    plan = jaxcap.place(feeder, study)
    assert plan.feasible and plan.saving > 0.5 * free.saving
