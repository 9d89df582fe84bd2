import itertools
import math

import pytest

import jaxcap
from jaxcap import Study
from tests.support.cases import matpower_feeder
from tests.support.every_plan import cheapest_cost, small_case
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study

SEARCHES = ["dugan-incremental", "dugan-exhaustive"]
OPTIONS = [
    "switched banks",
    "fixed banks",
    "mixed",
    "catalogue",
    "catalogue in steps",
    "mixed catalogue",
    "max_sites",
    "budget",
    "rules by bus",
    "low voltage",
    "high voltage",
    "reverse flow",
    "impedance capacitors",
    "regulator",
]


@pytest.mark.parametrize("option", OPTIONS)
def test_exhaustive_finds_the_enumerated_optimum_and_incremental_a_plan_that_is_allowed(option):
    feeder, study = small_case(option, 0)
    incremental, exhaustive = (jaxcap.place(feeder, study, search=name) for name in SEARCHES)
    best = cheapest_cost(feeder, study)
    assert exhaustive.cost == pytest.approx(best, rel=1e-8)
    assert best - 0.01 <= incremental.cost <= 1.02 * best
    assert incremental.feasible
    assert incremental.warnings == jaxcap.evaluate(feeder, study, exhaustive).warnings


@pytest.mark.parametrize("name", ["ts1-fixed", "ts1-switched"])
def test_exhaustive_finds_the_proven_plan_though_the_limit_binds(name):
    study = reference_study(name).replace(method={"search": "dugan-exhaustive"})
    plan = jaxcap.place(matpower_feeder("case10ba"), study)
    assert plan.solve.search == "dugan-exhaustive"
    assert plan.cost == pytest.approx(PLACEMENTS[name].cost, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_pruning_saves_sizings_and_loses_nothing(seed):
    feeder = random_feeder(seed, 11)
    study = Study(capacitors={"type": "fixed", "site_cost": 30, "cost_per_kvar": 1, "max_sites": 3})
    plan = jaxcap.place(feeder, study, search="dugan-exhaustive")
    # Mixed types keep `size` on the search's shape, and a switch at this price is never bought.
    fixed_only = study.replace(capacitors={"type": "mixed", "switched_site_cost": 1e6})
    every_set = itertools.combinations(feeder.buses[1:], 3)
    best = min(jaxcap.size(feeder, fixed_only, buses).cost for buses in every_set)
    assert len(plan.banks) == 3
    assert plan.cost == pytest.approx(best, abs=0.01)
    assert plan.solve.sizings < sum(math.comb(10, count) for count in range(4))


def test_exhaustive_says_when_it_runs_out_of_sizings(monkeypatch):
    monkeypatch.setattr("jaxcap.search.dugan.MOST_SIZINGS", 40)
    study = Study(capacitors={"site_cost": 10})
    plan = jaxcap.place(random_feeder(0, 14), study, search="dugan-exhaustive")
    assert plan.banks
    assert any("stopped among the sets of 2 sites" in warning for warning in plan.warnings)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_incremental_goes_up_from_the_lightest_level_and_never_takes_back(order):
    study = reference_study("ts1-switched")
    study = study.replace(level=[study.level[i] for i in order])
    plan = jaxcap.place(matpower_feeder("case10ba"), study, search="dugan-incremental")
    scales = [study.levels[int(node.step.split()[-1]) - 1].scale for node in plan.trace[1:]]
    assert scales == sorted(scales)
    assert len(set(scales)) > 1
    for before, after in itertools.pairwise(plan.trace):
        grown = dict(zip(after.buses, after.kvar, strict=True))
        assert all(
            grown[b] > kvar - 0.01 for b, kvar in zip(before.buses, before.kvar, strict=True)
        )
    assert plan.feasible


def test_incremental_fixes_what_the_lightest_load_needs_and_switches_the_rest():
    feeder = random_feeder(0, 12)
    study = Study(capacitors={"type": "mixed", "site_cost": 50, "cost_per_kvar": 0.5})
    plan = jaxcap.place(feeder, study, search="dugan-incremental")
    light = Study(level=[{"scale": 0.3, "hours": 2920}] * 3, capacitors=study.capacitors)
    light = light.replace(capacitors={"type": "fixed", "max_sites": 1})
    (first,) = jaxcap.place(feeder, light, search="dugan-exhaustive").banks
    fixed = {bank.bus: bank.kvar for bank in plan.banks if bank.type == "fixed"}
    assert fixed[first.bus] == pytest.approx(first.kvar, abs=0.5)
    assert "switched" in {bank.type for bank in plan.banks}


@pytest.mark.parametrize("search", SEARCHES)
def test_nothing_is_built_where_nothing_pays(search):
    plan = jaxcap.place(random_feeder(0, 10), Study(capacitors={"site_cost": 1e6}), search=search)
    assert (plan.feasible, plan.banks) == (True, ())


@pytest.mark.parametrize("search", SEARCHES)
def test_limits_out_of_reach_are_reported(search):
    plan = jaxcap.place(*small_case("overvoltage", 0), search=search)
    assert not plan.feasible
    assert any("the default search may" in warning for warning in plan.warnings)


@pytest.mark.parametrize("search", SEARCHES)
def test_new_regulators_are_refused_by_name(search):
    with pytest.raises(jaxcap.InputError, match="new_regulators"):
        jaxcap.place(*small_case("new regulators", 0), search=search)
