"""Existing banks as decisions: against enumeration, the complex power flow, and OpenDSS."""

import dataclasses

import numpy as np
import pytest
from openpyxl import load_workbook

import jaxcap
from jaxcap import InputError, Study
from jaxcap.io import work_orders
from jaxcap.io.matpower.case import load_case
from jaxcap.io.opendss import write_opendss
from jaxcap.io.pandapower import apply_to_pandapower, from_pandapower
from tests.support import every_change, opendss
from tests.support.complex_flow import complex_flow
from tests.support.dss_models import write_model
from tests.support.every_change import HOURS, SCALES, cheapest, seeded_case
from tests.support.nodal import solve_case
from tests.support.opendss_year import balanced_script, their_year
from tests.support.profiles import daily_load

FEEDER, STUDY = seeded_case(0)
(OWN,), (LISTED,) = FEEDER.installed, STUDY.existing
BARE = dataclasses.replace(FEEDER, shunt_kvar=0.0, installed=())
ELSEWHERE = next(bus for bus in FEEDER.buses[::-1] if bus not in (OWN.bus, LISTED.bus))
MOVED = {"bus": ELSEWHERE, "settings": [OWN.kvar] * 3, "existing": OWN.bus}
TYPED = {"banks": [MOVED], "removed": [LISTED.bus]}


def loss_kw(*banks, scale=SCALES):
    """On the bare feeder, with each bank's bus and kvar."""
    kvar = sum(np.outer(np.ones(len(scale)) * on, np.equal(BARE.buses, bus)) for bus, on in banks)
    return complex_flow(BARE, kvar, scale[:, None], impedance=True).loss_kw


def loss_cost(*banks):
    return 0.06 * HOURS @ loss_kw(*banks)


@pytest.mark.parametrize("kind", every_change.KINDS)
def test_decisions_equal_enumeration(kind):
    feeder, study = seeded_case(0, kind)
    plan = jaxcap.place(feeder, study)
    assert plan.feasible
    assert plan.cost == pytest.approx(cheapest(feeder, study), rel=1e-8)
    assert {old.action for old in plan.existing} != {"keep"}
    assert jaxcap.evaluate(feeder, study, plan.to_dict()).cost == pytest.approx(plan.cost)
    if "voltage" in kind:
        free = jaxcap.place(feeder, study.replace(voltage={"min": 0.8, "max": 1.2}))
        assert free.cost < plan.cost - 1, "the limit must bind"


def test_banks_of_any_size_do_at_least_as_well_as_whole_ones():
    whole = jaxcap.place(FEEDER, STUDY)
    plan = jaxcap.place(FEEDER, STUDY.replace(capacitors={"step_kvar": None}))
    assert plan.cost <= whole.cost + 1e-6
    assert plan.cost < jaxcap.place(FEEDER, STUDY.replace(changes=None)).cost


def test_a_typed_plan_is_priced_against_the_feeder_as_it_stands():
    profile = daily_load(48)
    study = STUDY.replace(profile={"scale": profile}, existing=[{"bus": LISTED.bus, "kvar": 600}])
    plan, changes = jaxcap.evaluate(FEEDER, study, TYPED), STUDY.changes
    today, after = [(OWN.bus, OWN.kvar), (LISTED.bus, 600)], (ELSEWHERE, OWN.kvar)
    price = changes.move_cost + changes.remove_cost
    assert plan.base_cost == pytest.approx(loss_cost(*today))
    assert plan.cost == pytest.approx(loss_cost(after) + price)
    assert plan.year.base_loss_mwh == pytest.approx(8.76 * loss_kw(*today, scale=profile).mean())
    assert plan.year.cost == pytest.approx(
        0.06 * 8760 * loss_kw(after, scale=profile).mean() + price
    )
    worth = loss_cost(today[0]) - loss_cost(after) - changes.move_cost
    assert plan.existing[1].contribution == pytest.approx(worth)
    assert [(o.action, o.from_bus, o.bus, o.price) for o in plan.work_orders] == [
        ("remove", None, LISTED.bus, pytest.approx(changes.remove_cost)),
        ("move", OWN.bus, ELSEWHERE, pytest.approx(changes.move_cost)),
    ]
    assert not plan.new_banks


def test_the_scan_has_a_moved_bank_where_it_arrives_and_todays_distortion_before():
    keys = {"source": {"short_circuit_mva": 100}, "harmonics": {"currents": {5: 3.0}}}
    scan = jaxcap.evaluate(FEEDER, STUDY.replace(**keys), TYPED).harmonics
    today = jaxcap.evaluate(FEEDER, STUDY.replace(**keys), []).harmonics
    assert [(bank.bus, bank.existing) for bank in scan.banks] == [(ELSEWHERE, True)]
    assert scan.base_distortion == today.base_distortion
    assert scan.worst.distortion.total != pytest.approx(today.worst.distortion.total)


@pytest.mark.parametrize("bus", [ELSEWHERE, OWN.bus])
def test_a_crew_is_told_when_a_fixed_bank_needs_a_switch(bus, tmp_path):
    settings = [OWN.kvar] + [0] * (len(STUDY.level) - 1)
    plan = jaxcap.evaluate(FEEDER, STUDY, [{"bus": bus, "existing": OWN.bus, "settings": settings}])
    order, moves = plan.work_orders[0], bus != OWN.bus
    assert order.price == pytest.approx(
        STUDY.changes.control_cost + STUDY.changes.move_cost * moves
    )
    assert "kvar fixed bank" in work_orders.task(order)
    assert "fit a switch and control" in work_orders.task(order).lower()
    assert "switch and control" in " ".join(str(plan).split()).partition("The yearly")[0]
    jaxcap.write_plan(plan, tmp_path / "plan.xlsx")
    _, first, *_ = load_workbook(tmp_path / "plan.xlsx")["Work orders"].values
    assert first[1] == "move and " * moves + "add control"


def test_every_output_shows_the_changes(tmp_path):
    plan = jaxcap.evaluate(FEEDER, STUDY, TYPED)
    assert f"from bus {OWN.bus} to bus {ELSEWHERE}" in " ".join(str(plan).split())
    jaxcap.write_plan(plan, tmp_path / "plan.csv")
    assert f"existing, moved from {OWN.bus}" in (tmp_path / "plan.csv").read_text("utf-8")
    axes = jaxcap.report.plot_feeder(FEEDER, plan)
    assert {"Moved bank", "Bank taken away"} <= set(axes.get_legend_handles_labels()[1])

    jaxcap.write_plan(plan, tmp_path / "plan.m", feeder=FEEDER)
    case = load_case(tmp_path / "plan.m")
    theirs = solve_case(case.base_mva, case.bus, case.gen, case.branch)[1]
    assert theirs == pytest.approx(loss_kw((ELSEWHERE, OWN.kvar))[0], rel=1e-6)


@pytest.mark.parametrize("loss_mw", [0.0, 0.002])
def test_pandapower_confirms_a_moved_shunt(loss_mw):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 12.0)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2, 3):
        pp.create_line_from_parameters(net, bus - 1, bus, 2, 0.4, 0.4, 0, 1)
        pp.create_load(net, bus, 0.8, 0.5)
    pp.create_shunt(net, 1, -0.6, loss_mw)
    study = STUDY.replace(existing=[])
    plan = jaxcap.evaluate(
        from_pandapower(net), study, [MOVED | {"bus": 3, "existing": 1, "settings": [600] * 3}]
    )
    pp.runpp(applied := apply_to_pandapower(plan, net), numba=False)
    assert 1e3 * applied.res_line.pl_mw.sum() == pytest.approx(plan.levels[0].loss_kw, rel=1e-6)


OLD_BANKS = """
New Capacitor.Head Bus1=a kV=13.2 kvar=300
New Capacitor.Switched Bus1=b kV=12.47 kvar=300
New CapControl.Clock Capacitor=Switched Element=Line.ab Type=kvar OnSetting=9000 OffSetting=8000
New Capacitor.Lateral Bus1=a.3 Phases=1 kV=7.2 kvar=150
New Capacitor.Across Bus1=e.1.3 Phases=1 Conn=delta kV=12.47 kvar=50
"""


def test_opendss_confirms_a_plan_that_moves_a_models_banks(tmp_path):
    master = write_model(tmp_path, more=OLD_BANKS)
    feeder = jaxcap.read_feeder(master)
    study = Study(
        capacitors={"step_kvar": 300},
        existing=[{"bus": "c", "kvar": 100}],
        changes={"move_cost": 20, "keep": ["c"], "at": [{"banks": ["b"], "control_cost": 10}]},
    )
    plan = jaxcap.place(feeder, study)
    fates = {old.name: old for old in plan.existing}
    assert (fates["head"].action, fates["lateral"].action) == ("move", "move")
    assert fates["switched"].action != "keep"
    assert any("across stays as it is" in warning for warning in plan.warnings)
    order = next(order for order in plan.work_orders if order.existing == "head")
    assert (order.kvar, order.kv) == (300, pytest.approx(13.2))
    listed = "New Capacitor.listed Bus1=c kV=12.47 kvar=100"
    for k, (level, base) in enumerate(zip(plan.levels, plan.base_levels, strict=True)):
        write_opendss(plan, feeder, tmp_path / "banks.dss", level=k)
        redirect = f'Redirect "{tmp_path / "banks.dss"}"'
        for ours, command in ((level, redirect), (base, listed)):
            theirs = opendss.solved(master, command, scale=ours.scale, controls=True)
            opendss.assert_agrees(plan.buses, ours.voltage, ours.loss_kw, theirs)
    assert jaxcap.evaluate(feeder, study, plan).cost == pytest.approx(plan.cost)


def test_a_kept_banks_controller_is_replayed_today_and_with_the_plan(tmp_path):
    load, bus = daily_load(96), BARE.buses[2]
    beyond = complex_flow(BARE, scale=0.6)
    volts = round(120 * float(beyond.voltage[2]), 1)
    controller = {"type": "voltage", "stages": [{"kvar": 300, "close": volts, "open": volts + 0.5}]}
    study = STUDY.replace(
        level=[],
        profile={"scale": load, "levels": 3},
        controls={},
        changes=None,
        existing=[{"bus": bus, "kvar": 300, "controller": controller}],
    )
    new = [{"bus": BARE.buses[-1], "settings": [400] * 3, "type": "fixed"}]
    today, plan = (jaxcap.evaluate(BARE, study, banks) for banks in ([], new))
    assert today.saving == pytest.approx(0, abs=1e-6)
    assert set(today.existing[0].base_settings) == {0, 300}
    assert plan.existing[0].action == "keep"

    (tmp_path / "Master.dss").write_text(balanced_script(BARE), "utf-8")
    (ratio,) = {bank.controller.pt_ratio for bank in plan.banks if bank.controller}
    old = [
        f"New Capacitor.old Bus1={bus} kV=12.66 kvar=300",
        f"New CapControl.old Capacitor=old Element=Capacitor.old Type=voltage PTRatio={ratio} "
        f"OnSetting={volts} OffSetting={volts + 0.5}",
    ]
    for each, ours in ((today, plan.year.base_loss_mwh), (plan, plan.year.loss_mwh)):
        jaxcap.write_plan(each, tmp_path / "banks.dss", feeder=BARE)
        theirs = their_year(
            tmp_path / "Master.dss", tmp_path / "banks.dss", load, (0, 2), commands=old
        )
        assert ours == pytest.approx(theirs.loss_mwh, rel=1e-5)
    assert jaxcap.evaluate(BARE, study, plan).cost == pytest.approx(plan.cost)


def test_a_plan_may_do_nothing_but_remove_a_bank():
    changes = {"remove_cost": 1, "move_cost": None, "control_cost": None}
    study = STUDY.replace(existing=[], capacitors={"max_sites": 0}, changes=changes)
    huge = OWN._replace(kvar=9000.0)
    kvar = huge.kvar * np.equal(BARE.buses, OWN.bus)
    feeder = dataclasses.replace(BARE, shunt_kvar=kvar, installed=(huge,))
    plan = jaxcap.place(feeder, study)
    assert [old.action for old in plan.existing] == ["remove"]
    assert plan.cost == pytest.approx(loss_cost((OWN.bus, 0)) + 1)


def test_no_control_is_bought_that_cannot_follow_its_plan():
    feeder, study = seeded_case(4)
    study = study.replace(
        controls={"max_operations_per_day": 0},
        existing=[],
        changes=dict.fromkeys(("control_cost", "move_cost", "remove_cost"), 10),
        capacitors={"max_sites": 0},
    )
    plan = jaxcap.place(feeder, study)
    always_on = feeder.shunt_kvar.max() * np.eye(len(feeder.buses))[1:] - feeder.shunt_kvar
    losses = [complex_flow(feeder, kvar, SCALES[:, None], impedance=True) for kvar in always_on]
    assert plan.cost == pytest.approx(10 + min(0.06 * HOURS @ flow.loss_kw for flow in losses))
    moved = {"bus": plan.existing[0].to_bus, "existing": plan.existing[0].name, "type": "switched"}
    stuck = jaxcap.evaluate(feeder, study, [moved | {"settings": [plan.existing[0].kvar] * 3}])
    assert "where perfect switching would save" in " ".join(str(stuck).split())


def test_sizing_at_given_sites_says_that_it_kept_the_banks():
    plan = jaxcap.size(FEEDER, STUDY, [ELSEWHERE])
    assert {old.action for old in plan.existing} == {"keep"}
    assert any("kept them all" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("keys", "plan", "message"),
    [
        ({"changes": None}, TYPED, "no price to remove.*changes.remove_cost"),
        ({"changes": {"keep": [OWN.bus]}}, TYPED, "no price to move"),
        ({"changes": {"keep": ["pole 9"]}}, [], "changes.keep: no existing bank is 'pole 9'"),
        ({"changes": {"move_to": ["99"]}}, [], "changes.move_to: .* no bus '99'"),
        ({"capacitors": {"model": "constant-power"}}, [], "constant-impedance"),
        ({}, [MOVED, MOVED], "named twice"),
        ({}, [MOVED | {"settings": [1, 1, 1]}], "switches of bank .* give 0, "),
        ({}, [MOVED | {"bus": "1"}], "is a source"),
    ],
)
def test_faults_are_named(keys, plan, message):
    with pytest.raises(InputError, match=message):
        jaxcap.evaluate(FEEDER, STUDY.replace(**keys), plan)


def test_methods_that_cannot_decide_refuse_by_name():
    with pytest.raises(InputError, match="changes: one plan for several scenarios"):
        jaxcap.place_for_scenarios(FEEDER, [STUDY, STUDY])
    with pytest.raises(InputError, match="changes: a sensitivity"):
        jaxcap.sensitivity.OptimalSizing(FEEDER, STUDY, [ELSEWHERE])
