import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxcap
from jaxcap.sensitivity import Sensitivity, plan_sensitivity
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.references import TS1, reference_study

NINE, SITES = matpower_feeder("case10ba"), ["6", "10"]
STUDY = reference_study("ts1-switched")


def analysed(study, sites=SITES):
    return plan_sensitivity(NINE, study, jaxcap.size(NINE, study, sites))


def with_key(study, dotted, value):
    table, key = dotted.split(".")
    if not table.startswith("level"):
        return study.replace(**{table: {key: value}})
    levels = list(study.levels)
    levels[int(table[6]) - 1] = levels[int(table[6]) - 1].replace(**{key: value})
    return study.replace(level=levels)


def slope_by_sizing_again(study, key, value):
    step = 2e-4 * value
    up, down = (jaxcap.size(NINE, with_key(study, key, value + h), SITES) for h in (step, -step))
    return (up.cost - down.cost) / (2 * step)


def test_every_input_moves_the_cost_as_sizing_the_changed_study_does():
    study = STUDY.replace(
        level=[TS1[0], TS1[1], TS1[2] | {"energy_per_kwh": 0.03}],
        prices={"peak_per_kw": 4},
        capacitors={
            "switched_cost_per_kvar": 3.5,
            "switched_site_cost": 1300,
            "max_kvar": 800,
            "at": [{"buses": ["10"], "site_cost": 400}],
        },
    )
    effects = analysed(study).inputs
    assert len(effects) == 19
    for key, value, derivative in ((e.key, e.value, e.derivative) for e in effects):
        expected = slope_by_sizing_again(study, key, value)
        assert derivative == pytest.approx(expected, rel=1e-4, abs=1e-4), key


@pytest.mark.parametrize(
    ("key", "value", "kind", "sign"),
    [
        ("voltage.min", 0.9, "voltage.min", 1),
        ("capacitors.max_kvar", 800, "max_kvar", -1),
        ("capacitors.budget", 5600, "budget", -1),
    ],
)
def test_a_shadow_price_is_what_easing_the_limit_saves(key, value, kind, sign):
    study = with_key(STUDY, key, value)
    (limit,) = (limit for limit in analysed(study).binding if limit.kind == kind)
    assert limit.limit == pytest.approx(value)
    expected = sign * slope_by_sizing_again(study, key, value)
    assert limit.shadow_price == pytest.approx(expected, rel=1e-4)


def test_the_cost_of_more_load():
    more = 0.5 * np.eye(10)[8]
    up, down = (replace(NINE, p_kw=NINE.p_kw + h) for h in (more, -more))
    expected = jaxcap.size(up, STUDY, SITES).cost - jaxcap.size(down, STUDY, SITES).cost
    assert analysed(STUDY).cost_per_load_kw["9"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("kind", ["fixed", "switched"])
def test_the_next_kvar_is_worth_the_loss_that_it_saves(kind):
    found = analysed(STUDY.replace(voltage={"min": 0.8}, capacitors={"type": kind}))
    scale, source = (np.array([[k[key]] for k in TS1]) for key in ("scale", "source_voltage"))
    kvar = sum(np.outer(b.settings, np.array(NINE.buses) == b.bus) for b in found.banks)
    assert not found.binding
    assert len(found.next_kvar) == 9
    for offer in found.next_kvar:
        one = 0.5 * (np.array(NINE.buses) == offer.bus)
        up, down = (complex_flow(NINE, kvar + h, scale, source).loss_kw for h in (one, -one))
        saved = 0.06 * np.array([k["hours"] for k in TS1]) * (down - up)
        expected = saved.sum() if kind == "fixed" else np.maximum(saved, 0).sum()
        assert offer.worth == pytest.approx(expected, abs=1e-3)
        assert offer.site_cost == pytest.approx(1000 * (offer.bus not in SITES))
    worths = [offer.worth for offer in found.next_kvar]
    assert worths == sorted(worths, reverse=True)


def test_at_a_site_the_next_kvar_just_pays_for_itself_even_if_a_limit_binds():
    offers = [offer for offer in analysed(STUDY).next_kvar if offer.bus in SITES]
    assert [offer.worth for offer in offers] == pytest.approx([3, 3], rel=1e-3)


def test_a_plan_that_builds_nothing():
    study = STUDY.replace(voltage={"min": 0.8}, capacitors={"cost_per_kvar": 500})
    found = analysed(study)
    effects = {effect.key: effect.derivative for effect in found.inputs}
    assert not found.banks
    assert found.cost == pytest.approx(156908.43, abs=0.01)
    assert effects["prices.energy_per_kwh"] == pytest.approx(156908.43 / 0.06)


def test_a_plan_that_is_not_the_optimum_is_sized_again_and_says_so():
    typed = {"banks": [{"bus": bus, "settings": [900, 600, 300]} for bus in SITES]}
    found = plan_sensitivity(NINE, STUDY, jaxcap.evaluate(NINE, STUDY, typed))
    assert found.cost == pytest.approx(151629.59, abs=0.01)
    assert "best sizes at its sites" in found.warnings[0]


def test_a_saved_result_of_format_1_is_still_read_and_written():
    saved = json.loads((Path(__file__).parent / "saved" / "sensitivity-1.json").read_text())
    assert Sensitivity.from_dict(saved).to_dict() == saved
    assert saved.keys() <= analysed(STUDY).to_dict().keys()
