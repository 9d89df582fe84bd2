"""Controllers, against OpenDSS's own and against every setting of the banks in every row."""

import itertools
import json

import numpy as np
import openpyxl
import pytest

import jaxcap
from jaxcap import InputError, Study
from jaxcap.io import read_plan, write_plan
from jaxcap.model.controllers import CONTROL_TYPES
from jaxcap.operation.controllers import commission, replay, sketch
from tests.support.complex_flow import complex_flow
from tests.support.dss_models import write_model
from tests.support.feeders import random_feeder
from tests.support.opendss_year import balanced_script, their_year
from tests.support.profiles import daily_load

FEEDER = random_feeder(3, 12)
LOAD = daily_load(21 * 24)
LIMITS = 0.955, 1.02
STUDY = Study(
    profile={"scale": LOAD, "levels": 3},
    voltage={"min": LIMITS[0], "max": LIMITS[1]},
    capacitors={
        "model": "constant-impedance",
        "step_kvar": 300,
        "site_cost": 200,
        "cost_per_kvar": 0.5,
    },
    controls={},
)
BANKS = [{"bus": "6", "settings": [600, 600, 300]}, {"bus": "11", "settings": [900, 600, 300]}]

REGULATOR = "New RegControl.sub Transformer=sub Winding=2 VReg=122 Band=1 CTPrim=100 R=1 X=2"


def stages(*rows):
    return [dict(zip(("kvar", "close", "open"), row, strict=False)) for row in rows]


def with_controllers(*controllers):
    return [bank | {"controller": own} for bank, own in zip(BANKS, controllers, strict=True)]


def in_opendss(plan, folder, feeder=FEEDER, model=None, limits=LIMITS):
    if model is None:
        (model := folder / "model.dss").write_text(balanced_script(feeder))
    write_plan(plan, folder / "banks.dss", feeder)
    return their_year(model, folder / "banks.dss", LOAD, limits)


def assert_agrees(plan, theirs):
    assert theirs.control_errors == plan.year.hours_hunting == 0
    assert plan.year.loss_mwh == pytest.approx(theirs.loss_mwh, rel=1e-5)
    assert plan.year.hours_out_of_limits == pytest.approx(theirs.hours_out_of_limits)
    assert plan.year.switchings == theirs.operations
    yearly = sum(bank.controller.operations for bank in plan.banks)
    assert yearly == pytest.approx(theirs.operations * 8760 / len(LOAD), abs=0.5)


def every_setting(sizes):
    """Each row's loss, and whether it keeps the limits, at each combination of whole steps."""
    kvar = np.zeros((*(size // 300 + 1 for size in sizes.values()), 1, 12))
    for steps in itertools.product(*map(range, kvar.shape[: len(sizes)])):
        kvar[steps][0, FEEDER.indices(list(sizes))] = 300 * np.array(steps)
    flows = complex_flow(FEEDER, kvar.reshape(-1, 1, 12), LOAD[:, None], impedance=True)
    voltage = flows.voltage[..., 1:]
    return flows.loss_kw, ((voltage >= LIMITS[0] - 1e-6) & (voltage <= LIMITS[1] + 1e-6)).all(-1)


@pytest.fixture(scope="module")
def tuned():
    return jaxcap.evaluate(FEEDER, STUDY, BANKS)


@pytest.mark.parametrize("kind", CONTROL_TYPES)
def test_opendss_runs_each_tuned_type_as_the_replay_did(kind, tmp_path):
    plan = jaxcap.evaluate(FEEDER, STUDY.replace(controls={"types": [kind]}), BANKS)
    theirs = in_opendss(plan, tmp_path)
    assert {bank.controller.type for bank in plan.banks} == {kind}
    assert_agrees(plan, theirs)
    assert theirs.hours_out_of_limits == 0
    assert 0 < theirs.most_in_a_day <= 4
    perfect = plan.year.perfect_saving
    assert bool(plan.year.shortfall) == (plan.year.saving < 0.95 * perfect)


def test_given_settings_are_replayed_as_they_are_with_their_override_and_overnight_hours(tmp_path):
    clock = {"type": "time", "stages": stages((300, 21, 6), (300,))}
    # Too high ever to close on kvar, and too low to open: only the override moves it.
    lazy = stages((300, 5000, -5000), (600, 5000, -5000))
    override = {"type": "kvar", "stages": lazy, "low_volts": 115, "high_volts": 118.8}
    plan = jaxcap.evaluate(FEEDER, STUDY, with_controllers(clock, override))
    assert [stage.close for stage in plan.banks[0].controller.stages] == [21, None]
    assert plan.banks[1].controller.operations > 0
    assert plan.year.hours_out_of_limits > plan.year.perfect_hours_out_of_limits == 0
    assert any("that perfect switching would keep" in said for said in plan.warnings)
    assert_agrees(plan, in_opendss(plan, tmp_path))


def test_a_gap_smaller_than_the_bank_hunts_here_and_in_opendss(tmp_path):
    narrow = {"type": "kvar", "stages": stages((300, 100, 0), (300, 100, 0))}
    held = {"type": "voltage", "stages": stages((300,), (600,))}
    plan = jaxcap.evaluate(FEEDER, STUDY, with_controllers(narrow, held))
    rows = in_opendss(plan, tmp_path).control_errors
    assert rows > 0
    assert plan.year.hours_hunting == pytest.approx(rows * 8760 / len(LOAD))
    assert any("at bus 6 hunt" in said for said in plan.warnings)


def test_perfect_switching_is_the_best_of_every_setting_and_controllers_come_near_it(tuned):
    loss_kw, keeps = every_setting({"6": 600, "11": 900})
    assert not keeps.all(axis=1).all()
    saved = (loss_kw[0] - np.where(keeps, loss_kw, np.inf).min(axis=0)).mean() * 8760 * 0.06
    assert tuned.year.perfect_saving == pytest.approx(saved - tuned.costs.capacitors, rel=1e-3)
    assert 0.95 * tuned.year.perfect_saving < tuned.year.saving < tuned.year.perfect_saving
    assert tuned.year.hours_out_of_limits == 0 < tuned.year.base_hours_out_of_limits
    assert tuned.year.shortfall is None
    assert not any(bank.switching for bank in tuned.banks)


@pytest.mark.parametrize("most", [0, 2])
def test_the_daily_limit_holds_and_what_it_costs_is_said(most, tmp_path):
    plan = jaxcap.evaluate(FEEDER, STUDY.replace(controls={"max_operations_per_day": most}), BANKS)
    theirs = in_opendss(plan, tmp_path)
    assert (theirs.most_in_a_day, theirs.hours_out_of_limits) == (most, 0)
    assert most or "max_operations_per_day" in plan.year.shortfall[0]


def test_stretches_side_by_side_give_the_course_of_one_run(monkeypatch):
    # It opens at one light hour and then never closes, which no later stretch can guess.
    lowest = {"type": "voltage", "stages": stages((300, 100, 119.2), (300, 117, 119))}
    given = with_controllers(
        lowest, {"type": "current", "stages": stages((300, 9, 1), (600, 40, 25))}
    )

    def unguessed(timeline, loading, switches, guess, count):
        return replay.replay(timeline, loading, switches, None, count)

    guessed = jaxcap.evaluate(FEEDER, STUDY, given)
    monkeypatch.setattr(commission, "replay", unguessed)
    assert guessed.banks[0].controller.stages[0].most_in_a_day == 1
    assert jaxcap.evaluate(FEEDER, STUDY, given).year == guessed.year

    widths, program = [], replay.program

    def watched(*arguments, **options):
        run = program(*arguments, **options)
        return lambda *given: widths.append(len(given[3])) or run(*given)

    monkeypatch.setattr(replay, "program", watched)
    monkeypatch.setattr(replay, "MOST_ROUNDS", 1)
    in_turns = jaxcap.evaluate(FEEDER, STUDY, given).year
    assert min(widths) == 1 < max(widths)
    assert in_turns.switchings == guessed.year.switchings
    assert in_turns.loss_mwh == pytest.approx(guessed.year.loss_mwh, rel=1e-12)


def test_a_long_profile_is_tuned_on_some_days_and_passed_on_all(monkeypatch, tuned, tmp_path):
    monkeypatch.setattr(sketch, "MOST_ROWS", len(LOAD) // 4)
    plan = jaxcap.evaluate(FEEDER, STUDY, BANKS)
    theirs = in_opendss(plan, tmp_path)
    assert_agrees(plan, theirs)
    assert theirs.hours_out_of_limits == 0
    assert theirs.most_in_a_day <= 4
    assert plan.year.perfect_saving == pytest.approx(tuned.year.perfect_saving, rel=0.02)


def test_a_row_with_no_power_flow_is_told_and_does_not_upset_the_tuning():
    levels = [level.to_dict() for level in STUDY.levels]
    spiked = STUDY.replace(
        level=levels, profile={"scale": np.where(np.arange(len(LOAD)) == 200, 30, LOAD)}
    )
    plan = jaxcap.evaluate(FEEDER, spiked, BANKS)
    assert plan.year.rows_out_of_limits == (201,)
    assert plan.year.saving > 0.95 * plan.year.perfect_saving
    assert any("In row 201" in said for said in plan.warnings)


def test_with_no_profile_the_load_rises_and_falls_through_the_levels(tmp_path):
    study = STUDY.replace(profile=None)
    plan = jaxcap.place(FEEDER, study.replace(capacitors={"max_sites": 2}))
    (model := tmp_path / "model.dss").write_text(balanced_script(FEEDER))
    write_plan(plan, tmp_path / "banks.dss", FEEDER)
    theirs = their_year(model, tmp_path / "banks.dss", [0.3, 0.6, 1, 0.6, 0.3], LIMITS)
    assert (theirs.control_errors, theirs.hours_out_of_limits) == (0, 0)
    assert plan.year.switchings == 365 * theirs.operations > 0
    on = theirs.closed @ [stage.kvar for bank in plan.banks for stage in bank.controller.stages]
    assert on[2:].tolist() == np.sum([bank.settings for bank in plan.banks], axis=0).tolist()
    assert plan.year.cost == pytest.approx(plan.cost)


def test_a_plan_that_no_controller_can_follow_gives_way_to_one_that_can():
    """With no operations allowed, a switched bank is a dear fixed one, and too large."""
    capacitors = {"type": "mixed", "max_sites": 2, "switched_site_cost": 400}
    study = STUDY.replace(
        capacitors=capacitors, voltage={"min": 0.97}, controls={"max_operations_per_day": 0}
    )
    cheapest = jaxcap.place(FEEDER, study.replace(controls=None))
    unfollowed, plan = jaxcap.evaluate(FEEDER, study, cheapest), jaxcap.place(FEEDER, study)
    assert plan.year.hours_out_of_limits == 0
    assert plan.year.saving > unfollowed.year.saving
    assert "switched" in {bank.type for bank in cheapest.banks}
    assert any("does better under controllers" in said for said in plan.warnings)
    assert jaxcap.place_for_scenarios(FEEDER, [study]).cost == pytest.approx(plan.cost)


def test_scenarios_say_that_each_has_controllers_of_its_own():
    shared = jaxcap.place_for_scenarios(FEEDER, [STUDY, STUDY.replace(prices={"peak_per_kw": 90})])
    assert any("tuned in each scenario" in said for said in shared.average.warnings)
    assert all(bank.controller for plan in shared.plans for bank in plan.banks)


def test_a_three_phase_feeder_with_regulators_runs_as_in_opendss(tmp_path):
    model = write_model(tmp_path, more=REGULATOR)
    feeder, limits = jaxcap.read_feeder(model), (0.9, 1.1)
    study = STUDY.replace(
        voltage={"min": limits[0], "max": limits[1]}, capacitors={"step_kvar": 150}
    )
    banks = [{"bus": "c", "settings": [900, 600, 300]}]
    for kind in ("kvar", "voltage", "current"):
        plan = jaxcap.evaluate(feeder, study.replace(controls={"types": [kind]}), banks)
        theirs = in_opendss(plan, tmp_path, feeder, model, limits)
        assert_agrees(plan, theirs)
        assert plan.year.tap_changes == theirs.tap_changes > 0
        assert theirs.operations > 0


def test_a_bank_with_nothing_to_read_stays_closed_and_says_so(tmp_path):
    feeder = jaxcap.read_feeder(write_model(tmp_path))
    study = Study(capacitors={"phases": "any"}, controls={"types": ["kvar", "current"]})
    # The line into this bus has three phases.
    plan = jaxcap.evaluate(feeder, study, [{"bus": "c.1", "settings": [300, 300, 0]}])
    again = jaxcap.evaluate(feeder, study, plan)
    for each in (plan, again):
        assert each.banks[0].controller.operations == 0
        assert any("bus c.1 stays closed" in warning for warning in each.warnings)
    old = {"bus": "c.1", "kvar": 300}
    pasted = study.replace(existing=[old | {"controller": plan.banks[0].controller.to_dict()}])
    always_on = jaxcap.evaluate(feeder, study.replace(existing=[old]), [])
    assert jaxcap.evaluate(feeder, pasted, []).cost == pytest.approx(always_on.cost)


def test_a_saved_plan_keeps_its_controllers_and_shows_them(tuned, tmp_path):
    write_plan(tuned, tmp_path / "plan.json")
    saved = read_plan(tmp_path / "plan.json")
    assert saved == tuned
    again = jaxcap.evaluate(FEEDER, STUDY, json.loads((tmp_path / "plan.json").read_text()))
    assert again.banks == tuned.banks
    assert again.year.cost == tuned.year.cost
    switches = [stage for bank in tuned.banks for stage in bank.controller.stages]
    assert all(f"{stage.close:,g} " in str(tuned) for stage in switches if stage.close)
    assert "of the saving of perfect switching" in str(tuned)
    write_plan(tuned, tmp_path / "plan.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Controllers"].values
    assert [row[header.index("open")] for row in rows] == [stage.open for stage in switches]
    without = jaxcap.evaluate(FEEDER, STUDY.replace(controls=None), saved)
    assert any("has no [controls]" in said for said in without.warnings)


def test_the_staircase_gives_its_thresholds_as_the_meter_reads_them():
    """The meter peaks below the model's load, so the model's kW would switch too late."""
    metered = (3000 * LOAD).round()
    profile = {"scale": metered / metered.max(), "base": metered.max(), "base_unit": "kW"}
    plan = jaxcap.evaluate(FEEDER, STUDY.replace(controls=None, profile=profile), BANKS)
    model_kw = metered / metered.max() * FEEDER.p_kw.sum()
    for step in (step for bank in plan.banks for step in bank.switching[1:]):
        assert ((metered >= step.reading) == (model_kw >= step.at)).all()
        assert ((metered >= step.at) != (model_kw >= step.at)).any()
    assert any(f"reads {metered.max():,.0f} kW" in s and "4,000 kW" in s for s in plan.assumptions)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ({"type": "kvar", "stages": stages((600, 0, 700))}, "close must be above open"),
        ({"type": "voltage", "stages": stages((600, 124, 118))}, "close must be below open"),
        ({"type": "time", "stages": stages((600, 7, 31))}, "between 0 and 24"),
        ({"type": "kvar", "stages": stages((600, 400))}, "both close and open"),
        ({"type": "kvar", "stages": stages((600, 9, 1)), "low_volts": 114}, "high_volts"),
        ({"type": "kvar", "stages": stages((900, 400, -900))}, "add up to 900 kvar, not 600"),
    ],
)
def test_settings_that_no_controller_takes_are_refused(controller, message):
    with pytest.raises(InputError, match=message):
        jaxcap.evaluate(FEEDER, STUDY, [BANKS[0] | {"kvar": 600, "controller": controller}])


def test_a_clock_needs_a_profile():
    with pytest.raises(InputError, match="no time of day"):
        jaxcap.evaluate(FEEDER, STUDY.replace(profile=None, controls={"types": ["time"]}), BANKS)
