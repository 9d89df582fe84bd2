import json
import subprocess
import sys

import numpy as np
import pytest

from jaxcap import InputError, Plan, SolveError, Study, evaluate, place, read_feeder
from jaxcap.network.build import state
from jaxcap.planning.proof import with_proof
from jaxcap.planning.run import Run
from jaxcap.relaxations import coverage
from jaxcap.relaxations.conic.scip import Scip
from jaxcap.relaxations.proof import Proof
from jaxcap.relaxations.tree.lines import Lines
from tests.support.cases import matpower_feeder
from tests.support.dss_models import write_model
from tests.support.every_plan import cheapest_cost, small_case
from tests.support.references import PLACEMENTS, reference_study

NO_HURRY = 600


def builds_nothing(problem):
    return np.zeros(len(problem.buses))


def says(plan, words):
    return any(words in warning for warning in plan.warnings)


@pytest.mark.parametrize("name", ["ts2-fixed", "ts2-switched"])
def test_the_reference_optima_are_proven_from_the_searchs_plan(name, monkeypatch):
    monkeypatch.setattr("jaxcap.planning.proof.PATIENCE", 20)
    accepted, start_from = [], Scip.start_from
    monkeypatch.setattr(Scip, "start_from", lambda *given: accepted.append(start_from(*given)))
    reference = PLACEMENTS[name]
    plan = place(matpower_feeder(reference.case), reference_study(name), prove=NO_HURRY)
    # The tree closes the gap on fixed banks, and leaves SCIP to finish the switched ones.
    assert accepted == ([] if "fixed" in name else [True])
    assert reference.cost * (1 - 1e-5) < plan.lower_bound < reference.cost
    assert plan.gap == pytest.approx(1 - plan.lower_bound / plan.cost)
    assert plan.solve.search == "exchange"
    assert Plan.from_dict(json.loads(json.dumps(plan.to_dict()))).gap == plan.gap


@pytest.mark.parametrize(
    "option",
    [
        "switched banks",
        "any size",
        "mixed",
        "catalogue",
        "mixed catalogue",
        "budget",
        "low voltage",
        "reverse flow",
        "series capacitor",
        "impedance capacitors",
        "regulator",
        "new regulators",
    ],
)
def test_a_poor_plan_gives_way_to_the_cheapest_of_all(option):
    feeder, study = small_case(option, 2)
    cheapest = cheapest_cost(feeder, study)
    plan = place(feeder, study, search=builds_nothing, prove=NO_HURRY)
    search, finder = ("scip", "SCIP's") if "regulator" in option else ("proof", "the proof's")
    assert plan.feasible and plan.solve.search == search and says(plan, f"This plan is {finder}")
    assert plan.lower_bound <= cheapest and plan.gap < 1e-5
    assert plan.cost == pytest.approx(evaluate(feeder, study, plan).cost, rel=1e-12)
    assert plan.cost <= cheapest * (1 + 1e-9)


def test_a_plan_that_breaks_a_limit_gives_way_to_one_that_keeps_it():
    feeder, study = matpower_feeder("case10ba"), reference_study("ts1-switched")
    assert not place(feeder, study, search=builds_nothing).feasible
    plan = place(feeder, study, search=builds_nothing, prove=NO_HURRY)
    assert plan.feasible and says(plan, "keeps the limits")
    assert plan.cost == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.01)


@pytest.mark.parametrize("seed", [0, 2], ids=["slack cones hide it", "the cones show it"])
def test_an_infeasible_study_is_proven_so(seed):
    feeder, study = small_case("overvoltage", seed)
    assert cheapest_cost(feeder, study) == np.inf
    plan = place(feeder, study, prove=NO_HURRY)
    assert not plan.feasible and plan.lower_bound is None and plan.gap is None
    assert says(plan, "Proven: no plan")


def test_a_proof_that_there_is_no_plan_withdraws_the_hope_of_one():
    feeder, study = small_case("overvoltage", 2)
    assert says(place(feeder, study, search="continuous"), "default search may")
    plan = place(feeder, study, search="continuous", prove=NO_HURRY)
    assert says(plan, "Proven: no plan") and not says(plan, "default search may")


def test_running_out_of_time_leaves_a_valid_bound_and_a_warning():
    feeder, study = small_case("switched banks", 0)
    plan = place(feeder, study, prove=1e-9)
    assert 0 < plan.lower_bound < cheapest_cost(feeder, study)
    assert says(plan, "ran out of its 1e-09 s")


def test_running_out_of_time_does_not_call_a_study_infeasible():
    feeder, study = matpower_feeder("case10ba"), reference_study("ts1-switched")
    plan = place(feeder, study, search=builds_nothing, prove=1e-9)
    assert not plan.feasible and plan.lower_bound is None
    assert says(plan, "nor ruled one out") and not says(plan, "Proven")


def test_a_study_with_no_valid_bound_gets_none():
    feeder, study = small_case("negative exponent", 0)
    plan = place(feeder, study.replace(voltage={"min": 0}), prove=NO_HURRY)
    assert plan.feasible and plan.lower_bound is None and plan.gap is None
    assert says(plan, "No lower bound is given: a load with a negative exponent")


def test_a_plan_that_costs_nothing_has_no_gap():
    feeder, study = small_case("switched banks", 0)
    plan = place(feeder, study.replace(prices={"energy_per_kwh": 0}), prove=NO_HURRY)
    assert (plan.cost, plan.lower_bound, plan.gap) == (0, 0, 0)


def test_a_bound_above_a_feasible_plan_is_not_reported(monkeypatch):
    monkeypatch.setattr("jaxcap.planning.proof.prove", lambda *_: Proof(np.inf, finished=True))
    plan = place(*small_case("regulator", 2), prove=NO_HURRY)
    assert plan.feasible and plan.lower_bound is None and says(plan, "not trusted")


def test_a_bound_on_other_equations_than_the_plans_is_not_reported(monkeypatch):
    demand = Lines.demand
    monkeypatch.setattr(Lines, "demand", lambda *given: 1.001 * demand(*given))
    plan = place(*small_case("switched banks", 0), prove=NO_HURRY)
    assert plan.lower_bound is None and says(plan, "do not give this plan's loss")


def test_a_three_phase_feeder_keeps_its_plan_and_says_why_it_has_no_bound(tmp_path):
    feeder, study = read_feeder(write_model(tmp_path)), Study(level=[{"scale": 1}])
    plan = with_proof(Run(state(feeder, study)), before := evaluate(feeder, study, []), NO_HURRY)
    assert (plan.cost, plan.lower_bound, plan.gap) == (before.cost, None, None)
    assert says(plan, "balanced radial feeders only")


def test_a_limit_that_the_bound_ignores_is_kept_and_named():
    feeder, study = small_case("switched banks", 0)
    study = study.replace(limits={"voltage_step": 0.004})
    plan = place(feeder, study, prove=NO_HURRY)
    assert plan.feasible and plan.lower_bound <= cheapest_cost(feeder, study) < plan.cost
    assert says(plan, "takes no account of limits.voltage_step")


def test_a_plain_place_imports_no_proof():
    code = (
        "import sys, jaxcap.planning.verbs; print([m for m in sys.modules if 'relaxations' in m])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_plan_outlives_a_failure_of_scip(monkeypatch):
    def fail(*_):
        raise SolveError("SCIP failed.")

    monkeypatch.setattr(Scip, "solve", fail)
    plan = place(*small_case("regulator", 2), prove=NO_HURRY)
    assert plan.banks and plan.lower_bound is None and says(plan, "SCIP failed")
    monkeypatch.setattr("jaxcap.planning.proof.PATIENCE", 0)
    assert place(*small_case("switched banks", 0), prove=NO_HURRY).gap < 1e-5


def never_called(problem):
    raise AssertionError("the search ran")


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf"), True, "10"])
def test_bad_seconds_are_refused_before_the_search(seconds):
    with pytest.raises(InputError, match="seconds above zero"):
        place(*small_case("fixed banks", 0), search=never_called, prove=seconds)


def test_no_extra_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    feeder, study = small_case("switched banks", 0)
    plan = place(feeder, study, prove=NO_HURRY)
    assert plan.lower_bound <= cheapest_cost(feeder, study) and plan.gap < 1e-5


def test_a_study_that_needs_scip_keeps_its_plan_and_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    plan = place(*small_case("regulator", 2), prove=NO_HURRY)
    assert plan.banks and plan.lower_bound is None
    assert says(plan, "a study with regulator") and says(plan, 'pip install ".[prove]"')


def test_a_key_that_no_bound_is_known_to_hold_for_gives_none(monkeypatch):
    monkeypatch.setattr(coverage, "SCIP", coverage.SCIP - {"capacitors.at.max_kvar"})
    plan = place(*small_case("rules by bus", 0), prove=NO_HURRY)
    assert plan.lower_bound is None and says(plan, "a study with capacitors.at.max_kvar")
