import sys

import numpy as np
import pytest

from jaxcap import InputError, SolveError, place
from jaxcap.relaxations import cone_relaxation
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.every_plan import OPTIONS, cheapest_cost, small_case
from tests.support.references import PLACEMENTS, reference_study

ANY_SIZE = [n for n, p in PLACEMENTS.items() if "step_kvar" not in p.keys["capacitors"]]


@pytest.mark.parametrize("name", ANY_SIZE)
def test_at_the_reference_sites_it_is_exact_and_costs_the_same(name):
    reference = PLACEMENTS[name]
    feeder = matpower_feeder(reference.case)
    relaxed = cone_relaxation(feeder, reference_study(name), buses=reference.buses)
    assert relaxed.exact
    assert relaxed.cost == pytest.approx(reference.cost, abs=0.01)
    assert reference.cost * (1 - 2e-5) < relaxed.lower_bound < reference.cost
    assert {feeder.buses[i] for i in np.flatnonzero(relaxed.kvar)} == set(reference.buses)


@pytest.mark.parametrize("option", [option for option in OPTIONS if option != "overvoltage"])
def test_the_bound_is_under_the_cheapest_of_all_plans(option):
    feeder, study = small_case(option, 2)
    cheapest = cheapest_cost(feeder, study)
    assert 0.9 * cheapest < cone_relaxation(feeder, study).lower_bound <= cheapest


def test_an_exact_relaxation_is_a_real_power_flow():
    feeder, study = small_case("reverse flow", 0)
    relaxed = cone_relaxation(feeder, study)
    cost = (400 / 1200 + 1.5) * relaxed.kvar.sum()
    for level, kvar, voltage in zip(study.levels, relaxed.settings, relaxed.voltage, strict=True):
        flow = complex_flow(feeder, kvar, level.scale, generation=level.generation)
        np.testing.assert_allclose(voltage, flow.voltage, atol=1e-7)
        cost += 0.06 * level.hours * flow.loss_kw
    assert relaxed.exact
    assert relaxed.cost == pytest.approx(cost, rel=1e-6)


def test_a_voltage_kept_down_by_losses_that_are_not_real_is_not_exact():
    feeder, study = small_case("overvoltage", 0)
    relaxed = cone_relaxation(feeder, study)
    real = complex_flow(feeder, relaxed.settings[2], 0.3).voltage
    assert relaxed.voltage[2].max() <= study.voltage.max + 1e-8 < real.max()
    assert not relaxed.exact


def test_an_envelope_is_not_exact():
    assert not cone_relaxation(*small_case("impedance capacitors", 0)).exact


def test_the_search_gives_a_plan_at_its_exact_cost():
    feeder, study = matpower_feeder("case10ba"), reference_study("ts1-switched")
    plan = place(feeder, study, search="cone")
    cost = sum(1000 + 3 * bank.kvar for bank in plan.banks)
    for i, level in enumerate(study.levels):
        kvar = np.zeros(10)
        kvar[feeder.indices(b.bus for b in plan.banks)] = [b.settings[i] for b in plan.banks]
        flow = complex_flow(feeder, kvar, level.scale, level.source_voltage)
        cost += 0.06 * level.hours * flow.loss_kw
        assert flow.voltage.min() >= 0.9 - 1e-6
    assert plan.solve.search == "cone"
    assert plan.cost == pytest.approx(cost, rel=1e-9)
    assert plan.cost < 1.01 * PLACEMENTS["ts1-switched"].cost


def test_limits_that_nothing_keeps_are_said_aloud():
    feeder, study = small_case("switched banks", 0)
    study = study.replace(voltage={"min": 0.995})
    with pytest.raises(SolveError, match="no plan keeps the limits"):
        cone_relaxation(feeder, study)
    plan = place(feeder, study, search="cone")
    assert not plan.feasible
    assert any("not even the cone relaxation" in warning for warning in plan.warnings)


@pytest.mark.parametrize(("buses", "message"), [([99], "no bus '99'"), ([1], "is a source")])
def test_bad_sites_are_named(buses, message):
    with pytest.raises(InputError, match=message):
        cone_relaxation(*small_case("fixed banks", 0), buses=buses)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cone\]"'):
        cone_relaxation(*small_case("fixed banks", 0))
