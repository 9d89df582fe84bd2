import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap import InputError
from tests.relaxations.exact import NINE, assert_exact, level_columns
from tests.support.complex_flow import complex_flow
from tests.support.references import PLACEMENTS, reference_study

TS1 = reference_study("ts1-switched")
PROVEN = PLACEMENTS["ts1-switched"].cost


@pytest.fixture(scope="module")
def own():
    """The methods that the manual shows, which are written with public names alone."""
    page = (Path(__file__).parents[2] / "docs" / "relaxations.md").read_text("utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        if "\ndef " in block:
            exec(block.split("\n\n\nplan = ")[0], names)
    return names


def problem_of(study, feeder=NINE):
    seen = []

    def look(problem):
        seen.append(problem)
        return np.zeros(len(problem.buses))

    jaxcap.place(feeder, study, search=look)
    return seen


def test_a_researchers_site_relaxation(own):
    plan = jaxcap.place(NINE, TS1, search=own["square_root_penalty"])
    assert_exact(NINE, TS1, plan)
    assert plan.solve.search == "square_root_penalty"
    assert plan.feasible
    assert plan.cost <= PROVEN * 1.005


def test_a_researchers_network_model(own):
    plan = jaxcap.place(NINE, TS1, network=own["pessimistic_flow"])
    assert_exact(NINE, TS1, plan)
    assert plan.solve.network == "pessimistic_flow"
    assert plan.levels[0].v_min > 0.9001


def test_a_researchers_sizing_solver(own):
    study = TS1.replace(capacitors={"candidates": ["4", "6", "10"]})
    plan = jaxcap.place(NINE, study, sizing=own["adam_sizing"])
    assert_exact(NINE, study, plan)
    assert plan.solve.sizing == "adam_sizing"
    assert plan.feasible
    assert PROVEN <= plan.cost <= PROVEN * 1.005


def test_a_plan_from_lindistflow_is_reported_on_the_exact_network():
    # Without the losses, LinDistFlow sees no voltage under the limit; the real network has one.
    study = TS1.replace(method={"network": "lindistflow"})
    plan = jaxcap.place(NINE, study)
    assert_exact(NINE, study, plan)
    assert plan.solve.network == "lindistflow"
    assert not plan.feasible
    assert any("lindistflow" in warning for warning in plan.warnings)

    loose = study.replace(voltage={"min": 0.8})
    plan, exact = jaxcap.place(NINE, loose), jaxcap.place(NINE, loose, network="distflow")
    assert_exact(NINE, loose, plan)
    assert plan.feasible
    assert exact.cost + 1 < plan.cost < plan.base_cost


def test_the_problem_is_in_the_users_units_and_order():
    rules = {
        "candidates": ["9", "3", "6"],
        "budget": 9000,
        "at": [{"buses": ["6"], "site_cost": 400, "max_kvar": 900}],
    }
    (problem,) = problem_of(TS1.replace(capacitors=rules))
    assert (problem.buses, problem.switched, problem.max_sites) == (("3", "6", "9"), True, 3)
    assert problem.site_cost == pytest.approx([1000, 400, 1000])
    assert problem.max_kvar == pytest.approx([3000, 900, 3000])
    assert (problem.cost_per_kvar, problem.budget) == pytest.approx((3, 9000))

    scale, source, hours = level_columns(TS1)

    def independent(settings):
        return complex_flow(NINE, settings @ np.eye(10)[[2, 5, 8]], scale, source)

    settings = np.array([[500.0, 300, 100], [200, 100, 50], [0, 30, 0]])
    outcome, flow = problem.outcome(settings), independent(settings)
    assert outcome.loss_cost == pytest.approx(0.06 * hours @ flow.loss_kw, rel=1e-8)
    assert outcome.violation == pytest.approx(0.9 - flow.voltage.min(), abs=1e-8)
    slope = jax.grad(lambda kvar: problem.outcome(kvar).loss_cost)(np.zeros(3))
    up, down = (independent(np.array([0, h, 0])).loss_kw for h in (0.5, -0.5))
    assert slope[1] == pytest.approx(0.06 * hours @ (up - down), rel=1e-4)
    with pytest.raises(InputError, match=r"kvar has shape \(2,\). Give \(3, 3\) or \(3,\)"):
        problem.outcome([1, 2])


def test_taps_are_part_of_the_outcome():
    (problem,) = problem_of(TS1.replace(regulator=[{"bus": "7"}]))
    scale, source, hours = level_columns(TS1)
    flow = complex_flow(NINE, 0, scale, source, boost=np.eye(10)[6] * 4 * 0.00625)
    assert problem.regulators == ("7",)
    assert problem.outcome(0, taps=[4]).loss_cost == pytest.approx(0.06 * hours @ flow.loss_kw)


def test_mixed_types_ask_once_for_each():
    study = TS1.replace(capacitors={"type": "mixed", "switched_cost_per_kvar": 5})
    fixed, switched = problem_of(study)
    assert (fixed.switched, switched.switched) == (False, True)
    assert (fixed.cost_per_kvar, switched.cost_per_kvar) == pytest.approx((3, 5))


def test_the_best_answer_wins_and_unscored_buses_are_not_used():
    def answers(*rows):
        return lambda problem: [[row.get(bus, 0) for bus in problem.buses] for row in rows]

    plan = jaxcap.place(NINE, TS1, search=answers({"9": 1}, {"10": 3, "6": 2, "2": 1}))
    assert plan.cost == pytest.approx(PROVEN, abs=0.01)
    plan = jaxcap.place(NINE, TS1, search=answers({"9": 1, "10": -1}))
    assert [bank.bus for bank in plan.banks] == ["9"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.ones(10), r"shape \(10,\)"),
        ("bus 6", "returned 'bus 6'"),
        (None, "returned None"),
        (np.full(9, np.nan), "returned NaN"),
    ],
)
def test_an_answer_that_cannot_be_used_is_refused(answer, message):
    with pytest.raises(InputError, match=message):
        jaxcap.place(NINE, TS1, search=lambda problem: answer)
