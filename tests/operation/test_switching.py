"""Switching rules, checked by running them on the complex power flow."""

import dataclasses
import itertools

import numpy as np
import pytest

import jaxcap
from jaxcap import Study
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder
from tests.support.references import reference_study
from tests.support.rescore import break_even, by_bus, level_flows, ruled, ruled_flows, signal_of

FEEDER = random_feeder(3, 12)
LEVELS, SWEEP = np.array([[1], [0.6], [0.3]]), np.linspace(0.3, 1, 1401)[:, None]
STEPS = {"step_kvar": 150}


def evaluate(feeder, keys, settings, taps=()):
    banks = [{"bus": bus, "settings": own} for bus, own in settings.items()]
    regulators = [{"bus": bus, "taps": own} for bus, own in dict(taps).items()]
    return jaxcap.evaluate(feeder, Study(**keys), {"banks": banks, "regulators": regulators})


def test_each_step_goes_on_where_it_starts_to_pay():
    feeder, study = matpower_feeder("case69"), reference_study("ts2-banks")
    banks = [{"bus": 18, "settings": [600, 300, 0]}, {"bus": 61, "settings": [1800, 1200, 600]}]
    plan = jaxcap.evaluate(feeder, study, {"banks": banks})
    assert [step.kvar for step in plan.banks[1].switching] == [600, 900, 1200, 1500, 1800]
    for bank in plan.banks:
        assert (bank.switching_signal, bank.switching[0].at) == ("feeder kW", None)
    bank = plan.banks[1]
    for below, step in itertools.pairwise(bank.switching):
        exact = break_even(
            feeder, plan, bank, below, step, lambda s: np.interp(s, [1, 1.8], [1, 1.05])
        )
        assert (step.at, step.reason) == (pytest.approx(exact, rel=0.02), "saving")


@pytest.mark.parametrize("seed", range(4))
def test_the_rule_loses_almost_nothing_to_the_best_steps_at_every_load(seed):
    feeder, loads = random_feeder(seed, 14, drop=0.08), SWEEP[::10]
    plan = evaluate(feeder, {"capacitors": STEPS}, {"9": [900, 750, 300], "14": [450, 150, 150]})
    pairs = list(itertools.product(range(300, 901, 150), range(150, 451, 150)))
    kvar = by_bus(feeder, zip(("9", "14"), np.transpose(pairs), strict=True), len(pairs))
    loss_kw = complex_flow(feeder, kvar, loads[..., None]).loss_kw
    # Between two levels, each bank stays between its settings there.
    upper = (np.array(pairs) >= [750, 150]).all(axis=1)
    lower = (np.array(pairs) <= [750, 150]).all(axis=1)
    best = np.where(np.where(loads > 0.6, upper, lower), loss_kw, np.inf).min(axis=1)
    nearest = abs(loads - LEVELS.T).argmin(axis=1)
    midway = np.array([pairs.index(pair) for pair in ((900, 450), (750, 150), (300, 150))])[nearest]
    midway_regret = np.sum(loss_kw[np.arange(len(loads)), midway] - best)
    assert np.sum(ruled_flows(feeder, plan, loads).loss_kw - best) < midway_regret / 50


def test_a_step_that_pays_at_once_or_never_stays_at_its_level():
    total = FEEDER.p_kw.sum()
    (timid,) = evaluate(FEEDER, {}, {"7": [100, 50, 0]}).banks
    assert [step.at for step in timid.switching[1:]] == pytest.approx(
        [0.3 * total, 0.6 * total], abs=1
    )
    (bold,) = evaluate(FEEDER, {}, {"7": [3000, 2900, 2900]}).banks
    assert bold.switching[1].at == pytest.approx(total, abs=1)
    for bank in (timid, bold):
        assert {step.reason for step in bank.switching[1:]} == {"level"}
        assert tuple(ruled(FEEDER, bank, LEVELS)) == bank.settings


@pytest.mark.parametrize("seed", range(6))
def test_a_lower_voltage_limit_brings_steps_forward_no_further_than_it_needs(seed):
    feeder = random_feeder(seed, 14, drop=0.08)
    far = feeder.buses[complex_flow(feeder).voltage.argmin()]
    settings = {far: [2700, 1200, 150]}
    lowest = min(k.v_min for k in evaluate(feeder, {}, settings).levels)
    keys = {"capacitors": STEPS, "voltage": {"min": lowest - 1e-4}}
    plan, free = evaluate(feeder, keys, settings), evaluate(feeder, {"capacitors": STEPS}, settings)
    assert ruled_flows(feeder, free, SWEEP).voltage.min() < lowest - 1e-3
    assert ruled_flows(feeder, plan, SWEEP).voltage.min() >= lowest - 1e-4 - 1e-6
    assert tuple(ruled(feeder, plan.banks[0], LEVELS)) == plan.banks[0].settings
    forced = [step.at for step in plan.banks[0].switching if step.reason == "limit"]
    just_before = (np.array(forced)[:, None] - 0.01) / feeder.p_kw.sum()
    assert ruled_flows(feeder, plan, just_before).voltage.min(axis=1).max() < lowest + 1e-3
    assert not plan.warnings


def test_never_leading_holds_steps_back():
    # Loss is least with a little more than the source could send: the mill is on a short branch.
    feeder = dataclasses.replace(FEEDER, gen_kvar=np.where(np.arange(12) == 1, 500.0, 0))
    kvar = (complex_flow(feeder, 0, LEVELS).source_kva.imag * 0.9 // 150 * 150).tolist()
    limits = {"min_leading_power_factor": 1, "min_lagging_power_factor": 0.5}
    keys = {"capacitors": STEPS, "limits": limits | {"rating": [{"bus": 2, "amps": 1e4}]}}
    plan, free = (evaluate(feeder, k, {"3": kvar}) for k in (keys, {"capacitors": STEPS}))
    assert ruled_flows(feeder, free, SWEEP).source_kva.imag.min() < -50
    assert -0.01 < ruled_flows(feeder, plan, SWEEP).source_kva.imag.min() < 10


def test_taps_rise_as_soon_as_the_upper_limit_lets_them():
    keys = {"regulator": [{"bus": 4}], "capacitors": STEPS}
    settings, taps = {"7": [900, 600, 300]}, {"4": [8, 6, 4]}
    highest = max(k.v_max for k in evaluate(FEEDER, keys, settings, taps).levels)
    plan = evaluate(FEEDER, keys | {"voltage": {"max": highest}}, settings, taps)
    (regulator,) = plan.regulators
    assert tuple(ruled(FEEDER, regulator, LEVELS)) == regulator.taps
    assert "limit" in {step.reason for step in regulator.switching}
    assert ruled_flows(FEEDER, plan, SWEEP).voltage[:, 1:].max() == pytest.approx(highest, abs=1e-6)


def test_loads_at_which_no_step_keeps_the_limits_are_warned_of():
    feeder = jaxcap.Feeder("12", [-1, 0], 10, [0, 2], [0, 4], p_kw=[0, 1000], q_kvar=[0, 1000])
    plan = evaluate(feeder, {"voltage": {"min": 0.995, "max": 1.005}}, {"2": [1500, 900, 450]})
    voltage = ruled_flows(feeder, plan, SWEEP).voltage[:, 1]
    assert plan.feasible
    assert abs(voltage - 1).max() > 0.006
    (warning,) = plan.warnings
    assert "between levels 3 and 2, and between 1 more" in warning


def with_generation(kw, kvar=0.0):
    at_end = np.arange(12) == 11
    return dataclasses.replace(FEEDER, gen_kw=kw * at_end, gen_kvar=kvar * at_end)


def sunny(*rows):
    keys = {"level": [{"scale": scale, "generation": sun} for scale, sun in rows]}
    return keys, *np.transpose(rows)[..., None]


def test_under_sunshine_a_bank_follows_reactive_load():
    feeder, (keys, scale, sun) = with_generation(3000), sunny((0.6, 0), (0.8, 1), (0.3, 0))
    plan = evaluate(feeder, keys, {"7": [600, 800, 300]})
    (bank,) = plan.banks
    assert (bank.switching_signal, plan.warnings) == ("feeder kvar", ())
    assert tuple(ruled(feeder, bank, scale, sun)) == bank.settings


def test_a_bank_at_a_mill_follows_its_own_branch():
    factors = (0.2, 1.5, 0.8)
    levels = [
        {"scale": s, "factors": {"mill": f}} for s, f in zip((1, 0.6, 0.3), factors, strict=True)
    ]
    keys = {"level": levels, "classes": [{"name": "mill", "buses": [12]}]}
    (bank,) = evaluate(FEEDER, keys, {"12": [20, 150, 80]}).banks
    scale = LEVELS * np.ones(12)
    scale[:, 11] = factors
    assert bank.switching_signal == "branch kvar"
    assert tuple(ruled(FEEDER, bank, scale)) == bank.settings


def test_with_several_sources_a_bank_reads_its_own_feeder():
    feeder = random_feeder(1, 14, sources=2)
    for bank in evaluate(feeder, {}, {"3": [60, 40, 20], "4": [60, 40, 20]}).banks:
        low, _, high = np.sort(signal_of(feeder, bank, LEVELS))
        assert high < feeder.p_kw.sum()
        assert low < bank.switching[1].at < bank.switching[2].at < high
        assert tuple(ruled(feeder, bank, LEVELS)) == bank.settings


def test_settings_that_no_signal_orders_are_said_aloud_and_still_given():
    feeder, (keys, scale, sun) = with_generation(300), sunny((1, 0), (0.6, 0.1), (0.3, 0.2))
    plan = evaluate(feeder, keys, {"7": [300, 900, 600]})
    (warning,) = plan.warnings
    assert "bank at bus 7 do not rise steadily with the load, as generation" in warning
    assert tuple(ruled(feeder, plan.banks[0], scale, sun)) == (300, 900, 600)


def test_two_settings_at_one_load_are_said_aloud():
    levels = [{"hours": 100}, {"hours": 4000, "source_voltage": 1.03}, {"scale": 0.3}]
    plan = evaluate(FEEDER, {"level": levels}, {"7": [900, 600, 300]})
    (warning,) = plan.warnings
    assert "No rule on load can follow the bank at bus 7" in warning
    assert [step.kvar for step in plan.banks[0].switching] == [300, 600]


def test_a_level_with_no_hours_moves_no_threshold():
    levels = [{"hours": 0}, {"scale": 0.6}, {"scale": 0.3, "energy_per_kwh": 0}]
    settings = {"7": [1500, 900, 450]}
    priced, unpriced = (evaluate(FEEDER, keys, settings) for keys in ({}, {"level": levels}))
    assert unpriced.banks[0].switching == priced.banks[0].switching


def test_the_voltage_step_is_that_of_the_largest_step():
    settings = {"7": [900, 600, 300], "12": [300, 300, 300]}
    plan = evaluate(FEEDER, {"capacitors": STEPS | {"type": "mixed"}}, settings)
    stepped, fixed = plan.banks
    assert (fixed.switching, fixed.switching_signal) == ((), None)

    def rise(bank, kvar):
        less = level_flows(FEEDER, plan, extra_kvar=by_bus(FEEDER, [(bank.bus, -kvar)], 3))
        change = level_flows(FEEDER, plan).voltage - less.voltage
        return change[:, FEEDER.buses.index(bank.bus)].max()

    assert fixed.voltage_step == pytest.approx(rise(fixed, 300), rel=1e-6)
    assert stepped.voltage_step == pytest.approx(rise(stepped, 150), rel=0.02)
