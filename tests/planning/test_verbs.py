"""What `evaluate` and `size` take, and what they say of what they cannot use."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, SolveError, Study
from tests.support.feeders import random_feeder

FEEDER = random_feeder(3, 12)
BANK = {"bus": 7, "settings": [600, 300, 0]}
TAPS = {"bus": 4, "taps": [2, 1, 0]}
REGULATED = {"regulator": [{"bus": 4}]}


def evaluate(keys, banks=(), regulators=(), feeder=FEEDER):
    return jaxcap.evaluate(feeder, Study(**keys), {"banks": banks, "regulators": regulators})


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"capacitors": {"candidates": [2, 99]}}, "capacitors.candidates"),
        ({"capacitors": {"exclude": [99]}}, "capacitors.exclude"),
        ({"capacitors": {"at": [{"buses": [99], "site_cost": 1}]}}, "capacitors.at[1].buses"),
        ({"loads": {"at": [{"buses": [99], "p_exponent": 1}]}}, "loads.at[1].buses"),
        ({"classes": [{"name": "mill", "buses": [99]}]}, "class[1].buses"),
        ({"existing": [{"bus": 2, "kvar": 1}, {"bus": 99, "kvar": 1}]}, "existing[2].bus"),
        ({"regulator": [{"bus": 99}]}, "regulator[1].bus"),
        ({"new_regulators": {"cost": 1, "candidates": [99]}}, "new_regulators.candidates"),
        ({"limits": {"rating": [{"bus": 99, "amps": 1}]}}, "limits.rating[1].bus"),
    ],
)
def test_an_unknown_bus_names_its_key(keys, named):
    with pytest.raises(InputError) as caught:
        jaxcap.place(FEEDER, Study(**keys))
    assert str(caught.value).startswith(f"{named}: random-3 has no bus '99'")


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"capacitors": {"candidates": [1]}}, "capacitors.candidates: bus 1 is a source"),
        ({"limits": {"currents": True}}, "limits.currents"),
        ({"classes": [{"name": name, "buses": [3]} for name in "ab"]}, "class[2].buses"),
        ({"method": {"search": "exhange"}}, "method.search"),
        ({"method": {"sizing": "guess"}}, "method.sizing"),
        ({"method": {"network": "dc"}}, "method.network"),
    ],
)
def test_a_key_that_does_not_fit_the_feeder_is_named(keys, named):
    with pytest.raises(InputError) as caught:
        jaxcap.place(FEEDER, Study(**keys))
    assert named in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "banks", "regulators", "message"),
    [
        ({}, [BANK | {"bus": 99}], [], "banks[1].bus: random-3 has no bus '99'"),
        ({}, [BANK, BANK | {"settings": [1]}], [], "banks[2].settings: it has 1, but the study"),
        ({}, [BANK | {"settings": [1, -1, 0]}], [], "banks[1].settings[2]"),
        ({}, [BANK | {"kvar": 300}], [], "banks[1]: a setting (600) is above kvar (300)"),
        ({}, [BANK | {"type": "fixed"}], [], "banks[1]: a fixed bank is always at its kvar"),
        ({}, [BANK | {"size": 600}], [], "banks[1].size: unknown key"),
        ({}, "7", [], "a plan needs a list of banks"),
        ({"capacitors": {"catalogue": [{"kvar": 300, "cost": 1}]}}, [BANK], [], "has no price"),
        ({}, [], [TAPS], "regulators[1]: the study has no regulator at bus 4"),
        (REGULATED, [], [TAPS | {"bus": 99}], "regulators[1].bus: random-3 has no bus '99'"),
        (REGULATED, [], [TAPS, TAPS], "regulators[2]: bus 4 is listed twice"),
        (REGULATED, [], [TAPS | {"taps": [17, 0, 0]}], "regulators[1].taps"),
        (REGULATED, [], [TAPS | {"taps": []}], "regulators[1].taps"),
        (REGULATED, [], [TAPS | {"step": 0.01}], "regulators[1].step"),
    ],
)
def test_a_plan_that_cannot_be_scored_is_refused(keys, banks, regulators, message):
    with pytest.raises(InputError) as caught:
        evaluate(keys, banks, regulators)
    assert message in str(caught.value)


def test_the_faults_of_all_banks_come_at_once():
    with pytest.raises(InputError) as caught:
        evaluate({}, [BANK | {"bus": 98}, BANK | {"kvar": 1}, BANK | {"bus": 99}])
    assert len(caught.value.problems) == 3


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"capacitors": {"max_kvar": 500}}, "bus 7 is above max_kvar"),
        ({"capacitors": {"exclude": [7]}}, "bus 7 is not at a candidate"),
        ({"capacitors": {"step_kvar": 200}}, "bus 7 is not in whole steps"),
        ({"capacitors": {"type": "fixed"}}, "bus 7 is not of the study's type"),
        ({"capacitors": {"max_sites": 0}}, "more than max_sites"),
        ({"capacitors": {"budget": 2799}}, "more than the budget"),
        ({"level": [{"scale": s, "hours": 8760} for s in (1, 0.6, 0.3)]}, "level.hours add up"),
        ({"level": [{"scale": s, "generation": 0} for s in (1, 0.6, 0.3)]}, "level.generation"),
        ({"classes": [{"name": "sun", "buses": [3], "kind": "generation"}]}, "class[1] has no"),
    ],
)
def test_a_broken_rule_or_an_idle_key_is_scored_with_a_warning(keys, warning):
    (said,) = evaluate(keys, [BANK]).warnings
    assert warning in said


def test_a_plan_within_the_rules_has_no_warning():
    assert not evaluate({"capacitors": {"budget": 2800, "step_kvar": 300}}, [BANK]).warnings


def test_new_regulators_beyond_the_rules_are_warned_of():
    keys = {"new_regulators": {"cost": 1, "candidates": [4]}}
    count, site = evaluate(keys, [], [TAPS, TAPS | {"bus": 5}]).warnings
    assert "more than max_count (1)" in count
    assert "bus 5 is not at a candidate" in site


def test_a_study_that_leaves_no_site_says_so():
    (said,) = evaluate({"capacitors": {"exclude": FEEDER.buses}}).warnings
    assert "capacitors.exclude" in said


def test_a_plan_scores_the_same_as_itself_its_json_and_its_settings():
    plan = jaxcap.size(FEEDER, None, [7, "12", 7])
    typed = {"banks": [{"bus": bank.bus, "settings": bank.settings} for bank in plan.banks]}
    for given in (plan, json.loads(json.dumps(plan.to_dict())), typed):
        again = jaxcap.evaluate(FEEDER, None, given)
        assert (again.cost, again.banks, again.solve) == (plan.cost, plan.banks, None)
    assert jaxcap.Plan.from_dict(plan.to_dict()) == plan


def test_size_takes_one_bus_and_says_where_nothing_pays():
    assert [bank.bus for bank in jaxcap.size(FEEDER, None, 12).banks] == ["12"]
    plan = jaxcap.size(FEEDER, Study(capacitors={"cost_per_kvar": 1e3}), "12")
    assert (plan.banks, plan.saving) == ((), 0)
    assert "best size at bus 12 is zero" in plan.warnings[0]


def test_size_keeps_to_its_sites_when_branching_runs_out():
    prices = {"step_kvar": 50, "cost_per_kvar": 0.5}
    study = Study(capacitors=prices, method={"effort": 0.1})
    for seed in range(4):
        plan = jaxcap.size(random_feeder(seed, 14), study, [3, 4, 5, 6])
        assert {bank.bus for bank in plan.banks} <= {"3", "4", "5", "6"}


def test_a_bank_that_is_never_on_is_priced_and_does_nothing():
    (bank,) = evaluate({}, [{"bus": 7, "kvar": 100, "settings": [0, 0, 0]}]).banks
    assert (bank.contribution, bank.voltage_step) == (pytest.approx(-1300), 0)


def test_collapse_names_the_level_and_the_case():
    with pytest.raises(SolveError, match=r"level 2 \(scale 9\), with nothing built.*no solution"):
        evaluate({"level": [{}, {"scale": 9}, {}]})
    with pytest.raises(SolveError, match=r"level 3.*with this plan.*no solution.*in kvar"):
        evaluate({}, [{"bus": 12, "settings": [0, 0, 1e6]}])


def test_a_bank_that_the_flow_cannot_do_without_has_no_contribution():
    # At the lowest tap this feeder collapses, unless the bank holds it up.
    load = {"p_kw": np.array([0, 100.0]), "q_kvar": np.array([0, 3000.0])}
    feeder = dataclasses.replace(jaxcap.Feeder("12", [-1, 0], 10, [0, 1], [0, 7.5]), **load)
    banks, taps = [{"bus": 2, "settings": [3000, 1500, 900]}], [{"bus": 1, "taps": [-16] * 3}]
    plan = evaluate({"regulator": [{"bus": 1}], "voltage": {"min": 0.5}}, banks, taps, feeder)
    assert plan.banks[0].contribution is None
    assert "Without the bank at bus 2, the power flow has no solution." in plan.warnings


@pytest.mark.parametrize(("feeder", "study"), [("case69.m", None), (FEEDER, {"level": []})])
def test_arguments_of_the_wrong_kind_say_how_to_make_the_right_one(feeder, study):
    with pytest.raises(InputError, match="read_"):
        jaxcap.place(feeder, study)


def test_evaluate_reads_a_dict_as_it_reads_a_file():
    assert jaxcap.evaluate(FEEDER, None, [BANK]) == evaluate({}, [BANK])
    with pytest.raises(InputError, match="Did you mean 'regulators'"):
        jaxcap.evaluate(FEEDER, Study(**REGULATED), {"banks": [BANK], "regulator": [TAPS]})
    with pytest.raises(InputError, match="format 1, not 2"):
        jaxcap.evaluate(FEEDER, None, {"format": 2, "banks": [BANK]})
    with pytest.raises(InputError, match=r"should be a list, in \[ \], but is 600\.$"):
        evaluate({}, [BANK | {"settings": 600}])


def test_a_plan_survives_pickling_and_can_be_a_key():
    plan = evaluate({}, [BANK])
    assert {plan: "found"}[pickle.loads(pickle.dumps(plan))] == "found"
