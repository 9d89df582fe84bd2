import pytest

import jaxcap
from tests.support.cases import matpower_feeder
from tests.support.every_plan import cheapest_cost, small_case
from tests.support.references import PLACEMENTS, reference_study


def ts1_mixed(levels=slice(None), **capacitors):
    study = reference_study("ts1-switched")
    study = study.replace(level=study.level[levels], capacitors={"type": "mixed", **capacitors})
    return jaxcap.place(matpower_feeder("case10ba"), study, search="paper-mixed")


@pytest.mark.parametrize("levels", [slice(None), slice(None, None, -1)])
def test_what_stays_on_at_light_load_becomes_fixed(levels):
    plan = ts1_mixed(levels, cost_per_kvar=2, switched_cost_per_kvar=3)
    # Ipopt's switched plan has 1125.9 and 325.3 kvar, of which 590.7 and 95.4 are on at light load.
    expected = {
        ("6", "fixed"): 590.7,
        ("6", "switched"): 1125.9 - 590.7,
        ("10", "fixed"): 95.4,
        ("10", "switched"): 325.3 - 95.4,
    }
    assert {(b.bus, b.type): b.kvar for b in plan.banks} == pytest.approx(expected, abs=2)
    cheaper = (3 - 2) * (590.7 + 95.4)
    assert plan.cost == pytest.approx(PLACEMENTS["ts1-switched"].cost - cheaper, abs=2)
    assert plan.feasible
    assert "fix what stays on" in [node.step for node in plan.trace]


def test_at_one_price_for_both_types_the_cost_is_the_switched_plans():
    assert ts1_mixed().cost == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.02)


def test_a_bank_that_is_never_switched_ends_fixed_and_pays_for_no_switch():
    feeder, study = small_case("mixed", 1)
    study = study.replace(level=[{"scale": 1, "hours": 2920}] * 3)
    plan = jaxcap.place(feeder, study, search="paper-mixed")
    assert {bank.type for bank in plan.banks} == {"fixed"}
    assert plan.costs.capacitors == pytest.approx(sum(400 + 1.5 * b.kvar for b in plan.banks))


@pytest.mark.parametrize("option", ["mixed", "cheap switching", "mixed catalogue"])
def test_whole_banks_lie_between_the_enumerated_mixed_and_switched_optima(option):
    feeder, study = small_case(option, 0)
    plan = jaxcap.place(feeder, study, search="paper-mixed")
    switched = cheapest_cost(feeder, study.replace(capacitors={"type": "switched"}))
    assert cheapest_cost(feeder, study) - 0.01 <= plan.cost <= switched + 0.01


def test_nothing_is_built_where_nothing_pays():
    feeder, study = small_case("mixed", 0)
    dear = study.replace(capacitors={"site_cost": 1e6, "switched_site_cost": 1e6})
    assert not jaxcap.place(feeder, dear, search="paper-mixed").banks


def test_a_study_of_one_type_is_refused():
    with pytest.raises(jaxcap.InputError, match=r'capacitors\.type = "mixed"'):
        jaxcap.place(*small_case("fixed banks", 0), search="paper-mixed")
