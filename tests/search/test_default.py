import itertools

import numpy as np
import pytest

import jaxcap
from jaxcap.network.build import state
from jaxcap.search.explorer import Child, Explorer
from jaxcap.search.menu import Menu, Slot
from jaxcap.sizing.engine import Engine
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study
from tests.support.rescore import rescored


@pytest.mark.parametrize("name", PLACEMENTS)
def test_every_reference_is_met(name):
    reference, study = PLACEMENTS[name], reference_study(name)
    feeder = matpower_feeder(reference.case)
    plan = jaxcap.place(feeder, study)
    cost, voltage = rescored(feeder, study, plan)
    assert plan.feasible
    assert study.voltage.min - 1e-6 <= voltage.min() <= voltage.max() <= study.voltage.max + 1e-6
    assert cost <= reference.within * reference.cost
    assert (plan.cost, plan.base_cost) == pytest.approx((cost, reference.base_cost), abs=0.01)
    if reference.proven:
        assert tuple(bank.bus for bank in plan.banks) == reference.buses
    if step := study.capacitors.step_kvar:
        assert all(kvar % step == 0 for bank in plan.banks for kvar in (bank.kvar, *bank.settings))


def seeded_problem(seed):
    feeder, rng = random_feeder(seed, 12, drop=0.08), np.random.default_rng(seed)
    lowest = complex_flow(feeder).voltage.min() + rng.uniform(-0.01, 0.05)
    capacitors = {"type": ("fixed", "switched")[seed % 2], "max_sites": 3}
    capacitors |= {"site_cost": rng.uniform(50, 900), "cost_per_kvar": rng.uniform(0.5, 3)}
    return feeder, jaxcap.Study(voltage={"min": lowest, "max": 1.03}, capacitors=capacitors)


def best_of_all_sites(feeder, study):
    """Sizing is checked on its own, so here it may stand in for an outside solver."""
    statement = state(feeder, study)
    menu = Menu(statement)
    slots = [Slot(int(place), menu.kinds[0]) for place in menu.candidates]
    counts = range(study.capacitors.max_sites + 1)
    choices = [choice for count in counts for choice in itertools.combinations(slots, count)]
    nodes = Explorer(Engine(statement.network), menu).visit(map(Child, choices))
    return min(node.cost if node.feasible else np.inf for node in nodes) * statement.cost_unit


@pytest.mark.parametrize("seed", range(10))
def test_the_sites_are_the_best_of_all(seed):
    plan, expected = jaxcap.place(*seeded_problem(seed)), best_of_all_sites(*seeded_problem(seed))
    assert (plan.cost if plan.feasible else np.inf) == pytest.approx(expected, rel=1e-6)


def test_the_same_problem_gives_the_same_plan():
    feeder, study = matpower_feeder("case33bw"), reference_study("33-tight-voltage")
    assert jaxcap.place(feeder, study) == jaxcap.place(feeder, study)


def test_when_no_plan_meets_the_limits_the_least_violating_one_is_named():
    feeder = matpower_feeder("case33bw")
    rules = {"max_kvar": 300, "max_sites": 1}
    plan = jaxcap.place(feeder, jaxcap.Study(voltage={"min": 0.98}, capacitors=rules))
    voltage = complex_flow(feeder, 300 * np.eye(33)).voltage
    best, worst = voltage.min(axis=1).argmax(), plan.violations[0]
    assert not plan.feasible
    assert [bank.bus for bank in plan.banks] == [feeder.buses[best]]
    assert (worst.bus, worst.level) == (feeder.buses[voltage[best].argmin()], 1)
    assert worst.value == pytest.approx(voltage[best].min(), abs=1e-6)


@pytest.mark.parametrize("rules", [{"site_cost": 1e6}, {"cost_per_kvar": 1e3}, {"max_sites": 0}])
def test_when_no_capacitor_pays_nothing_is_built(rules):
    plan = jaxcap.place(matpower_feeder("case33bw"), jaxcap.Study(capacitors=rules))
    assert (plan.banks, plan.feasible, plan.saving) == ((), True, 0)


def test_an_excluded_bus_gets_no_bank():
    feeder, study = matpower_feeder("case69"), reference_study("ts2-switched")
    plan = jaxcap.place(feeder, study.replace(capacitors={"exclude": ["18", "61"]}))
    assert plan.banks
    assert not {"18", "61"} & {bank.bus for bank in plan.banks}


@pytest.mark.parametrize("step_kvar", [None, 300])
@pytest.mark.parametrize("premium", [1.0, 1.15, 2.0])
def test_mixed_types_are_never_worse_than_either_pure_type(premium, step_kvar):
    prices = {"switched_site_cost": 1000 * premium, "switched_cost_per_kvar": 3 * premium}
    study = reference_study("ts2-switched").replace(capacitors=prices | {"step_kvar": step_kvar})
    fixed, switched, mixed = (
        jaxcap.place(matpower_feeder("case69"), study.replace(capacitors={"type": kind}))
        for kind in ("fixed", "switched", "mixed")
    )
    assert mixed.feasible
    assert mixed.cost <= min(fixed.cost, switched.cost) + 0.01
    if premium == 1.15:
        assert [bank.type for bank in mixed.banks if bank.bus == "61"] == ["fixed", "switched"]


def test_a_large_feeder_gets_many_banks_that_no_single_move_improves():
    feeder = random_feeder(3, 1000, branching=0.1, load_kw=40_000)
    rules = {"type": "fixed", "site_cost": 20, "cost_per_kvar": 0.3, "max_kvar": 600}
    study = jaxcap.Study(capacitors=rules)
    plan = jaxcap.place(feeder, study)
    assert len(plan.banks) >= 30
    assert rescored(feeder, study, plan)[0] == pytest.approx(plan.cost, abs=0.01)
    sites = feeder.indices(bank.bus for bank in plan.banks)
    kvar = np.zeros((len(sites), 1, 1000))
    kvar[..., sites] = sizes = [bank.kvar for bank in plan.banks]
    for moved, site, size in zip(kvar, sites, sizes, strict=True):
        moved[0, [site, feeder.parent[site]]] += [-size, size]
    loss_kw = complex_flow(feeder, kvar, [[level.scale] for level in study.levels]).loss_kw
    energy = 0.06 * loss_kw @ [level.hours for level in study.levels]
    assert energy.min() >= plan.costs.energy - 1e-5 * plan.cost
