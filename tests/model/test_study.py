"""A contradictory or senseless setting gets a message that names its key."""

import pytest

from jaxcap.io.examples import example_feeder
from jaxcap.model import InputError, Study

CLASS = {"name": "shops", "buses": ["2"]}


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"level": [{}, {"hours": -1}]}, "level[2].hours"),
        ({"level": [{"scale": float("nan")}]}, "level[1].scale"),
        ({"level": [{"scale": True}]}, "level[1].scale"),
        ({"level": [{"source_voltage": 12.66}]}, "level[1].source_voltage"),
        ({"level": [{"factors": {"shop": 1}}], "class": [CLASS]}, "level[1].factors"),
        ({"prices": {"energy_per_kwh": -0.1}}, "prices.energy_per_kwh"),
        ({"prices": {"peak_per_kw": float("inf")}}, "prices.peak_per_kw"),
        ({"voltage": {"min": 1.05, "max": 0.95}}, "voltage.min"),
        ({"voltage": {"min": 95}}, "voltage.min"),
        ({"loads": {"p_zip": [0.5, 0.5, 0.5]}}, "p_zip"),
        ({"loads": {"q_zip": [1, 0, 0], "q_exponent": 2}}, "q_exponent"),
        ({"loads": {"at": [{"p_exponent": 1}]}}, "loads.at[1].buses"),
        ({"class": [CLASS, CLASS]}, "class.name"),
        ({"capacitors": {"type": "both"}}, "capacitors.type"),
        ({"capacitors": {"step_kvar": 600, "max_kvar": 300}}, "step_kvar"),
        ({"capacitors": {"step_kvar": 0}}, "capacitors.step_kvar"),
        ({"capacitors": {"max_sites": 1.5}}, "capacitors.max_sites"),
        ({"capacitors": {"budget": -1}}, "capacitors.budget"),
        ({"capacitors": {"candidates": [7], "exclude": ["7"]}}, "exclude"),
        ({"capacitors": {"candidates": "12"}}, "capacitors.candidates"),
        ({"capacitors": {"catalogue": [{"kvar": 200, "cost": 1}], "step_kvar": 150}}, "catalogue"),
        ({"capacitors": {"catalogue": [{"kvar": 9000, "cost": 1}]}}, "max_kvar"),
        ({"existing": [{"bus": 2, "kvar": 100, "settings": [200, 0, 0]}]}, "existing[1]"),
        ({"existing": [{"bus": 2, "kvar": 100, "settings": [0]}]}, "existing[1].settings"),
        ({"regulator": [{"bus": 2, "min_tap": 3, "max_tap": 1}]}, "min_tap"),
        ({"regulator": [{"bus": 2, "step": 0.625}]}, "regulator[1].step"),
        ({"regulator": [{"bus": 2}, {"bus": "2"}]}, "regulator.bus"),
        ({"new_regulators": {}}, "new_regulators.cost"),
        ({"limits": {"min_lagging_power_factor": 95}}, "limits.min_lagging_power_factor"),
        ({"finance": {"discount_rate": 7}}, "finance.discount_rate"),
        ({"finance": {"lifetime_years": 0}}, "finance.lifetime_years"),
        ({"source": {"short_circuit_mva": 0}}, "source.short_circuit_mva"),
        ({"profile": {"scale": [1, 1], "generation": [1]}}, "generation has 1 rows"),
        ({"profile": {"scale": [0, 0]}}, "profile: scale is zero"),
        ({"profile": {"scale": [1, -1]}}, "profile.scale[2]"),
        ({"profile": {"scale": [1], "levels": 0}}, "profile.levels"),
        ({"profile": {"scale": [1], "factors": {"mill": [1]}}}, "profile.factors"),
        ({"level": [{"hours": 0}, {"scale": 0.5, "hours": 0}]}, "level.hours"),
        ({"level": [{"generation": -1}]}, "level[1].generation"),
        ({"capacitors": {"candidates": []}}, "capacitors.candidates: the list is empty"),
        ({"capacitors": {"max_kvar": 0}}, "capacitors.max_kvar"),
        ({"capacitors": {"site_cost": -1}}, "capacitors.site_cost"),
        ({"capacitors": {"catalogue": [{"kvar": 300, "cost": 1}] * 2}}, "catalogue"),
        ({"capacitors": {"at": [{"buses": [], "max_kvar": 1}]}}, "capacitors.at[1].buses"),
        ({"capacitors": {"at": [{"buses": [2]}]}}, "capacitors.at[1]: it changes nothing"),
        ({"loads": {"at": [{"buses": [2]}]}}, "loads.at[1]: it changes nothing"),
        ({"class": [{"name": "shops", "buses": []}]}, "class[1].buses"),
        ({"new_regulators": {"cost": 1, "candidates": []}}, "new_regulators.candidates"),
        ({"limits": {"rating": [{"bus": 2, "amps": 0}]}}, "limits.rating[1].amps"),
        ({"limits": {"rating": [{"bus": 2, "amps": 9}] * 2}}, "limits.rating.bus"),
        ({"capacitors": {"max_kvr": 1}}, "Did you mean 'max_kvar'"),
        ({"step_kvar": 300}, "belongs under [capacitors]"),
    ],
)
def test_the_key_is_named(keys, named):
    with pytest.raises(InputError) as caught:
        Study.from_dict(keys)
    assert named in str(caught.value)


def test_all_faults_come_at_once():
    with pytest.raises(InputError) as caught:
        Study(level=[{"hours": -1}], prices={"energy": 1}, voltage={"min": 1.2})
    assert len(caught.value.problems) == 3


def test_an_unknown_bus_names_the_key():
    with pytest.raises(InputError, match=r"capacitors\.exclude.*no bus '99'"):
        example_feeder("baran-wu-33").indices(["2", "99"], "capacitors.exclude")


def test_levels_without_hours_share_the_rest_of_the_year():
    study = Study(level=[{"hours": 760}, {"scale": 0.6}, {"scale": 0.3}])
    assert [level.hours for level in study.levels] == [760, 4000, 4000]
    assert study.defaults_used()["level[2].hours"] == 4000


def test_a_study_of_peak_loss_alone_needs_no_hours():
    assert Study(level=[{"hours": 0}], prices={"peak_per_kw": 168}).levels[0].hours == 0


def test_a_changed_copy_is_checked_and_keeps_the_other_keys():
    study = Study(voltage={"min": 0.95})
    assert study.replace(voltage={"max": 1.05}).to_dict()["voltage"] == {"min": 0.95, "max": 1.05}
    with pytest.raises(InputError, match=r"voltage\.max"):
        study.replace(voltage={"max": 0.9})


def test_capital_recovery_matches_the_interest_tables():
    finance = Study(finance={"lifetime_years": 20, "discount_rate": 0.1}).finance
    assert finance.yearly_share == pytest.approx(0.11746, abs=5e-6)


def test_a_copy_with_other_levels_plans_for_them():
    study, other = Study(), Study(level=[{"scale": 2}])
    assert len(study.levels) == 3
    assert study.model_copy(update={"level": other.level}).levels == other.levels


def test_equal_studies_are_one_key():
    studies = [Study(level=[{"scale": scale}]) for scale in (1, 1.0, 2)]
    assert len(set(studies)) == 2


def test_a_later_format_is_refused_before_its_keys_are_judged():
    with pytest.raises(InputError) as caught:
        Study(format=2, harmonics={})
    assert caught.value.problems == ("format: this jaxcap reads format 1, not 2. Upgrade it.",)


def test_one_table_in_place_of_a_list_of_them_is_explained():
    with pytest.raises(InputError, match=r"level: should be a list.*\[\[name\]\]"):
        Study(level={"scale": 1})


def test_a_dict_without_keywords_is_pointed_to_from_dict():
    with pytest.raises(TypeError, match=r"Study\.from_dict"):
        Study({"voltage": {"min": 0.95}})


def test_the_source_voltage_fills_the_levels_that_give_none():
    study = Study(level=[{"source_voltage": 1.05}, {"scale": 0.5}], source={"voltage": 1.02})
    assert [level.source_voltage for level in study.levels] == [1.05, 1.02]
    assert "level.source_voltage" not in study.defaults_used()
    for other in ({}, {"profile": {"scale": [1, 0.5, 0.25]}}):
        levels = Study(source={"voltage": 1.02}, **other).levels
        assert [level.source_voltage for level in levels] == [1.02] * 3


def test_net_load_keeps_its_sign_and_energy_in_the_levels():
    scale = [1.0, 0.6, 0.1, -0.2, -0.7, -0.1, 0.4, 0.8]
    levels = Study(profile={"scale": scale, "net": True, "levels": 4}).levels
    assert (levels[0].scale, levels[-1].scale) == (1, -0.7)
    assert sum(k.scale * k.hours for k in levels) == pytest.approx(8760 * sum(scale) / 8)
    assert Study(level=[level.to_dict() for level in levels]).levels == levels


def test_a_list_past_its_limit_gets_a_plain_sentence():
    with pytest.raises(InputError, match=r"^level: the list is over the limit of 2,000 entries"):
        Study(level=[{}] * 2001)
