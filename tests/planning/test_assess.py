"""A plan's costs, money and limits, against closed forms and the complex power flow."""

import dataclasses

import numpy as np
import pytest

import jaxcap
from jaxcap import Study
from jaxcap.network.survey import survey
from tests.support.feeders import random_feeder
from tests.support.rescore import level_flows

FEEDER = random_feeder(3, 12)
BANKS = [{"bus": "7", "settings": [900, 600, 300]}, {"bus": "12", "settings": [300, 300, 300]}]
HOURS = np.array([1000, 6760, 1000])


def test_each_level_has_its_own_price_and_the_peak_is_the_heaviest():
    levels = [
        {"scale": 0.5, "hours": 5000, "energy_per_kwh": 0.04},
        {"scale": 1.1, "hours": 760, "energy_per_kwh": 0.2},
        {"scale": 0.8, "hours": 3000},
    ]
    study = Study(level=levels, prices={"energy_per_kwh": 0.09, "peak_per_kw": 120})
    plan = jaxcap.evaluate(FEEDER, study, {"banks": BANKS})
    after, before = (level_flows(FEEDER, plan, banks).loss_kw for banks in (None, []))
    for costs, loss_kw in ((plan.costs, after), (plan.base_costs, before)):
        assert costs.energy == pytest.approx(loss_kw @ [200, 152, 270])
        assert costs.peak == pytest.approx(120 * loss_kw[1])
    assert plan.saving == pytest.approx((before - after) @ [200, 272, 270] - 5600)
    assert plan.loss_saved_mwh == pytest.approx((before - after) @ [5, 0.76, 3])
    assert plan.money is None


@pytest.mark.parametrize("rate", [0, 0.08])
def test_money_matches_the_cash_flows(rate):
    study = Study(
        capacitors={"site_cost": 5000, "cost_per_kvar": 10},
        new_regulators={"cost": 8000},
        finance={"lifetime_years": 15, "discount_rate": rate, "upkeep": 0.02},
    )
    taps = [{"bus": 3, "taps": [4, 4, 4]}]
    plan = jaxcap.evaluate(FEEDER, study, {"banks": BANKS, "regulators": taps})
    unregulated = plan.model_copy(update={"regulators": ()})
    saved_kw = level_flows(FEEDER, unregulated, []).loss_kw - level_flows(FEEDER, plan).loss_kw
    net, discounts = 0.06 * HOURS @ saved_kw - 600, (1 + rate) ** -np.arange(1.0, 16)
    assert dict(plan.money) == pytest.approx(
        {
            "investment": 30000,
            "upkeep": 600,
            "net_yearly_saving": net,
            "payback_years": 30000 / net,
            "net_present_value": net * discounts.sum() - 30000,
        }
    )
    assert plan.costs.regulators == pytest.approx(8000 / discounts.sum() + 160)
    assert plan.saving * discounts.sum() == pytest.approx(plan.money.net_present_value)


def test_a_plan_that_adds_loss_never_pays_back():
    plan = jaxcap.evaluate(
        FEEDER, Study(finance={}), {"banks": [{"bus": 12, "settings": [3000] * 3}]}
    )
    assert plan.money.payback_years is None
    assert plan.money.net_present_value < -plan.money.investment


def test_a_contribution_is_the_cost_without_that_part():
    prices = {"type": "mixed", "switched_site_cost": 1500, "switched_cost_per_kvar": 4}
    banks = [*BANKS, {"bus": "7", "settings": [150] * 3}, {"bus": "4", "settings": [200, 0, 0]}]
    plan = jaxcap.evaluate(FEEDER, Study(capacitors=prices), {"banks": banks})
    assert [bank.cost for bank in plan.banks] == pytest.approx([5100, 1900, 450, 2300])
    # Without its switched part, bus 7 still pays for a fixed site.
    for bank, avoided in zip(plan.banks, (4100, 1900, 450, 2300), strict=True):
        others = [other for other in plan.banks if other is not bank]
        extra_kw = level_flows(FEEDER, plan, others).loss_kw - level_flows(FEEDER, plan).loss_kw
        assert bank.contribution == pytest.approx(0.06 * HOURS @ extra_kw - avoided, abs=1e-3)


def power_factors(flows):
    return flows.source_kva.real / abs(flows.source_kva)


def limited(amps=1e4, lagging=0.5, leading=0.5, **keys):
    limits = {"min_lagging_power_factor": lagging, "min_leading_power_factor": leading}
    return Study(limits=limits | {"rating": [{"bus": 2, "amps": amps}]}, **keys)


def test_a_rating_is_kept_and_its_shadow_price_is_the_slope_of_the_cost():
    free = jaxcap.size(FEEDER, limited(), [7, 12])
    amps = level_flows(FEEDER, free).current_a[0, 1] - 2
    plan, looser, tighter = (
        jaxcap.size(FEEDER, limited(amps + d), [7, 12]) for d in (0, 0.05, -0.05)
    )
    assert plan.feasible
    assert level_flows(FEEDER, plan).current_a[:, 1].max() == pytest.approx(amps, rel=1e-6)
    (limit,) = plan.binding
    assert (limit.kind, limit.bus, limit.level) == ("current", "2", 1)
    assert limit.shadow_price == pytest.approx((tighter.cost - looser.cost) / 0.1, rel=2e-3)


def test_a_lagging_power_factor_is_kept_at_its_shadow_price():
    assert power_factors(level_flows(FEEDER, jaxcap.size(FEEDER, limited(), [7, 12]))).min() < 0.99
    plans = [jaxcap.size(FEEDER, limited(lagging=0.99 + d), [7, 12]) for d in (0, -1e-4, 1e-4)]
    assert power_factors(level_flows(FEEDER, plans[0])).min() == pytest.approx(0.99, abs=1e-6)
    assert {limit.kind for limit in plans[0].binding} == {"lagging power factor"}
    slope = (plans[2].cost - plans[1].cost) / 2e-4
    assert sum(limit.shadow_price for limit in plans[0].binding) == pytest.approx(slope, rel=2e-3)


def test_never_leading_holds_fixed_banks_to_the_lightest_load():
    cheap = {"type": "fixed", "cost_per_kvar": 0.5}
    free, plan = (
        jaxcap.size(FEEDER, limited(leading=pf, capacitors=cheap), [7, 12]) for pf in (0.5, 1)
    )
    assert level_flows(FEEDER, free).source_kva.imag[2] < -10
    assert level_flows(FEEDER, plan).source_kva.imag[2] == pytest.approx(0, abs=0.01)
    assert [(limit.kind, limit.level) for limit in plan.binding] == [("leading power factor", 3)]


def test_each_broken_limit_is_reported_as_it_is():
    feeder = dataclasses.replace(FEEDER, rating_a=np.where(np.arange(12) == 1, 150, np.inf))
    factors = {"min_lagging_power_factor": 0.95, "min_leading_power_factor": 0.95}
    study = Study(voltage={"min": 0.95, "max": 1.0}, limits=factors | {"currents": True})
    plan = jaxcap.evaluate(feeder, study, {"banks": [{"bus": 12, "settings": [0, 1200, 2500]}]})
    flows = level_flows(feeder, plan)
    found = {(limit.kind, limit.level): limit for limit in plan.violations}
    expected = {
        ("voltage.min", 1): flows.voltage[0].min(),
        ("current", 1): flows.current_a[0, 1],
        ("lagging power factor", 1): power_factors(flows)[0],
        ("voltage.max", 2): flows.voltage[1].max(),
        ("voltage.max", 3): flows.voltage[2].max(),
        ("leading power factor", 3): power_factors(flows)[2],
    }
    assert {key: limit.value for key, limit in found.items()} == pytest.approx(expected)
    assert found["voltage.min", 1].bus == feeder.buses[flows.voltage[0].argmin()]
    assert not plan.feasible


def test_assembly_takes_one_survey_for_each_bank(monkeypatch):
    surveys = []

    def counting(*arguments):
        surveys.append(arguments)
        return survey(*arguments)

    for module in ("planning.assess", "operation.effects"):
        monkeypatch.setattr(f"jaxcap.{module}.survey", counting)
    banks = [{"bus": bus, "settings": [200, 100, 0]} for bus in FEEDER.buses[1:]]
    plan = jaxcap.evaluate(FEEDER, Study(voltage={"min": 0.8}), banks)
    assert len(surveys) == 2 + len(plan.banks)
