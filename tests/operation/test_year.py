"""The replay of a profile, against the complex power flow of every row."""

import dataclasses

import numpy as np
import pytest

import jaxcap
from jaxcap import Study
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder
from tests.support.profiles import daily_load, sunshine
from tests.support.rescore import by_bus, ruled, ruled_flows

FEEDER = random_feeder(3, 12)
LEVELS = [{"scale": 1, "hours": 1000}, {"scale": 0.6, "hours": 6760}, {"scale": 0.3, "hours": 1000}]
BANKS = [{"bus": 7, "settings": [900, 600, 300]}, {"bus": 12, "settings": [300, 300, 300]}]


def assert_year_is(plan, after, before, price=0.06, peak=(0, 0)):
    """`peak` is the row with the most load, and its price."""
    year, limits, hours = plan.year, plan.study["voltage"], 8760 / len(after.loss_kw)

    def broken(flows):
        voltage = flows.voltage[:, 1:]
        return ((voltage < limits["min"] - 1e-6) | (voltage > limits["max"] + 1e-6)).any(axis=1)

    def cost(flows):
        return hours * np.sum(price * flows.loss_kw) + peak[1] * flows.loss_kw[peak[0]]

    spent = plan.costs.capacitors + plan.costs.regulators
    assert (year.cost, year.base_cost) == pytest.approx(
        (cost(after) + spent, cost(before)), abs=5e-3
    )
    assert year.saving == pytest.approx(cost(before) - cost(after) - spent, abs=5e-3)
    assert year.loss_mwh == pytest.approx(after.loss_kw.sum() * hours / 1e3)
    assert year.base_loss_mwh == pytest.approx(before.loss_kw.sum() * hours / 1e3)
    assert year.hours_out_of_limits == pytest.approx(broken(after).sum() * hours)
    assert year.base_hours_out_of_limits == pytest.approx(broken(before).sum() * hours)
    assert list(year.rows_out_of_limits) == list(np.flatnonzero(broken(after))[:100] + 1)
    extremes = after.voltage[:, 1:].min(), after.voltage[:, 1:].max()
    assert (year.v_min, year.v_max) == pytest.approx(extremes, abs=1e-9)
    assert any("breaks a limit for" in said for said in plan.warnings) == broken(after).any()


def test_a_year_sized_on_its_own_levels_keeps_a_binding_limit_every_hour():
    load = daily_load(8760)[:, None]
    study = Study(
        profile={"scale": load[:, 0], "levels": 3},
        voltage={"min": 0.965},
        prices={"peak_per_kw": 80},
    )
    plan = jaxcap.size(FEEDER, study, [7, 12])
    assert [limit.kind for limit in plan.binding] == ["voltage.min"]
    after, before = ruled_flows(FEEDER, plan, load), complex_flow(FEEDER, 0, load)
    assert_year_is(plan, after, before, peak=(load.argmax(), 80))
    assert (plan.year.rows, plan.year.hours_out_of_limits) == (8760, 0)
    assert plan.year.base_hours_out_of_limits > 1000
    changes = [np.count_nonzero(np.diff(ruled(FEEDER, bank, load))) for bank in plan.banks]
    assert plan.year.switchings == sum(changes) > 0


def test_with_generation_classes_taps_and_loads_that_follow_voltage():
    rows = 700
    load, sun, mill = daily_load(rows), sunshine(rows), daily_load(rows, 1, peak_hour=9)
    feeder = dataclasses.replace(FEEDER, gen_kw=np.where(np.arange(12) == 11, 2500.0, 0))
    study = Study(
        level=[level | {"generation": g} for level, g in zip(LEVELS, (0, 0.3, 1), strict=True)],
        profile={"scale": load, "generation": sun, "factors": {"mill": mill}},
        classes=[{"name": "mill", "buses": [8, 9]}, {"name": "homes", "buses": [3]}],
        loads={"p_exponent": 1.2, "q_exponent": 2.5},
        capacitors={"type": "mixed", "model": "constant-impedance", "step_kvar": 150},
        existing=[{"bus": 4, "kvar": 200}],
        regulator=[{"bus": 1}],
        voltage={"min": 0.985, "max": 1.025},
    )
    taps = [{"bus": 1, "taps": [5, 2, -3]}]
    plan = jaxcap.evaluate(feeder, study, {"banks": BANKS, "regulators": taps})

    scale = np.outer(load, np.ones(12))
    scale[:, [7, 8]] = mill[:, None]
    old, model = by_bus(feeder, [("4", 200)], rows), {"impedance": True, "exponents": (1.2, 2.5)}
    after = ruled_flows(feeder, plan, scale, sun[:, None], old, **model)
    assert_year_is(plan, after, complex_flow(feeder, old, scale, generation=sun[:, None], **model))
    assert plan.year.hours_out_of_limits > 0
    moved = abs(np.diff(ruled(feeder, plan.regulators[0], scale, sun[:, None]))).sum()
    assert plan.year.tap_changes == moved > 0


def test_what_a_profile_lacks_comes_from_the_levels():
    load = daily_load(200)[:, None]
    extras = [(1.04, 0.2, 0), (1.0, 0.08, 1), (0.99, 0.03, 0.5)]
    keys = "source_voltage", "energy_per_kwh", "generation"
    levels = [k | dict(zip(keys, e, strict=True)) for k, e in zip(LEVELS, extras, strict=True)]
    feeder = dataclasses.replace(FEEDER, gen_kw=np.where(np.arange(12) == 5, 200.0, 0))
    old = {"bus": 4, "kvar": 200, "settings": [200, 100, 0]}
    study = Study(level=levels, profile={"scale": load[:, 0]}, existing=[old])
    plan = jaxcap.evaluate(feeder, study, {"banks": BANKS})

    nearest = abs(load - [1, 0.6, 0.3]).argmin(axis=1)
    _, price, sun = np.array(extras)[nearest].T
    held = np.interp(load, [0.3, 0.6, 1], [0.99, 1, 1.04])
    kvar = by_bus(feeder, [("4", np.array(old["settings"])[nearest])], 200)
    after = ruled_flows(feeder, plan, load, sun[:, None], kvar, source_voltage=held)
    assert_year_is(
        plan, after, complex_flow(feeder, kvar, load, held, generation=sun[:, None]), price
    )
    assert any("covers 200 hours" in said for said in plan.assumptions)


def test_a_profile_of_the_levels_themselves_costs_what_the_plan_does():
    study = Study(profile={"scale": [0.6, 1, 0.6, 0.3, 0.6]}, prices={"peak_per_kw": 50})
    plan = jaxcap.evaluate(FEEDER, study, {"banks": BANKS})
    assert (plan.year.cost, plan.year.saving) == pytest.approx((plan.cost, plan.saving))
    assert plan.year.switchings == 4


def test_rows_off_the_way_between_levels_move_the_thresholds_that_they_need():
    load, sun = daily_load(2000)[:, None], sunshine(2000)[:, None]
    feeder = dataclasses.replace(FEEDER, gen_kw=np.where(np.arange(12) == 11, 2500.0, 0))
    corners = np.array([(1.05, 0), (0.6, 0.5), (0.25, 1)])
    study = Study(
        level=[{"scale": scale, "generation": g} for scale, g in corners],
        regulator=[{"bus": 1}],
        voltage={"min": 0.9, "max": 1.03},
    )
    given = {"regulators": [{"bus": 1, "taps": [5, 3, -4]}]}
    profiled = study.replace(profile={"scale": load[:, 0], "generation": sun[:, 0]})
    loose, tight = (jaxcap.evaluate(feeder, each, given) for each in (study, profiled))
    assert tight.feasible
    highest = ruled_flows(feeder, loose, load, sun).voltage[:, 1:].max(axis=1)
    assert tight.year.hours_out_of_limits < 8760 * np.mean(highest > 1.03 + 1e-6) / 2
    assert tuple(ruled(feeder, tight.regulators[0], *corners.T[..., None])) == (5, 3, -4)
    before = complex_flow(feeder, 0, load, generation=sun)
    assert_year_is(tight, ruled_flows(feeder, tight, load, sun), before)


def test_a_current_counts_as_a_limit():
    load = daily_load(300)[:, None]
    limits = {"rating": [{"bus": 2, "amps": 150}], "min_lagging_power_factor": 0.5}
    study = Study(level=LEVELS, profile={"scale": load[:, 0]}, limits=limits)
    plan = jaxcap.evaluate(FEEDER, study, {"banks": BANKS})
    amps = ruled_flows(FEEDER, plan, load).current_a[:, 1]
    assert plan.year.hours_out_of_limits == pytest.approx(8760 * np.mean(amps > 150))
    assert f"the current limit at bus 2, in row {amps.argmax() + 1}." in plan.warnings[0]


def test_rows_with_no_power_flow_are_said_aloud_and_left_out():
    study = Study(level=LEVELS, profile={"scale": [1, 30, 0.6, 0.3]})
    plan = jaxcap.evaluate(FEEDER, study, {"banks": BANKS})
    year = plan.year
    assert (year.hours_without_flow, year.hours_out_of_limits) == (2190, 2190)
    assert year.rows_out_of_limits == (2,)
    assert year.loss_mwh == pytest.approx(2.19 * sum(level.loss_kw for level in plan.levels))
    assert [said.startswith("In row 2 of the profile") for said in plan.warnings] == [True] * 2
    assert "no power flow 2,190" in " ".join(str(plan).split())

    plan = jaxcap.evaluate(FEEDER, study.replace(profile={"scale": [30]}), {"banks": BANKS})
    assert plan.year is None
    assert "has no solution" in plan.warnings[0]
