import subprocess
import sys

import pytest

import jaxcap
from tests.relaxations.exact import NINE, assert_exact
from tests.support.references import PLACEMENTS, reference_study

TS1 = reference_study("ts1-switched")


@pytest.mark.parametrize("name", ["ts1-fixed", "ts1-switched"])
def test_place_reaches_the_proven_optimum_where_the_limit_binds(name):
    study = reference_study(name).replace(capacitors={"max_sites": 2}, method={"sizing": "jaxopt"})
    plan = jaxcap.place(NINE, study)
    assert_exact(NINE, study, plan)
    assert (plan.solve.sizing, plan.solve.status, plan.feasible) == ("jaxopt", "optimal", True)
    assert plan.cost == pytest.approx(PLACEMENTS[name].cost, abs=0.05)
    (limit,), (expected,) = plan.binding, jaxcap.place(NINE, study, sizing="phase-i-ii").binding
    assert limit.shadow_price == pytest.approx(expected.shadow_price, rel=1e-2)


@pytest.mark.parametrize(
    "keys",
    [
        {"capacitors": {"budget": 5600}},
        {"capacitors": {"max_kvar": 800}},
        {"capacitors": {"step_kvar": 300}},
        {"capacitors": {"type": "mixed", "switched_cost_per_kvar": 3.1, "max_kvar": 1000}},
        {"capacitors": {"type": "fixed"}, "voltage": {"min": 0.92, "max": 1.05}},
        {"capacitors": {"max_kvar": 100}},
    ],
)
def test_it_agrees_with_phase_i_ii_under_each_rule_and_where_limits_are_broken(keys):
    study = TS1.replace(**keys)

    def at_two_sites(problem):
        return [bus in ("6", "10") for bus in problem.buses]

    plan = jaxcap.place(NINE, study, search=at_two_sites, sizing="jaxopt")
    expected = jaxcap.place(NINE, study, search=at_two_sites)
    assert (plan.feasible, plan.solve.status) == (expected.feasible, expected.solve.status)
    assert plan.levels[0].v_min == pytest.approx(expected.levels[0].v_min, abs=1e-5)
    assert plan.cost == pytest.approx(expected.cost, rel=1e-6 if plan.feasible else 1e-4)


def test_jaxopt_is_loaded_only_by_name_and_without_its_warning():
    script = (
        "import sys, warnings, jaxcap.planning, jaxcap.relaxations\n"
        "assert 'jaxopt' not in sys.modules\n"
        "warnings.filterwarnings('error', 'JAXopt')\n"
        "jaxcap.planning.methods.resolve('sizing', 'jaxopt')\n"
        "assert 'jaxopt' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
