"""Plans on one small regulated feeder, whose studies all have one shape."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from opendssdirect import dss
from openpyxl import load_workbook

from jaxcap import InputError, Study, evaluate, place, place_batch, place_for_scenarios, read_feeder
from jaxcap.io import write_plan
from jaxcap.network import Controls
from jaxcap.network.build import state
from jaxcap.network.survey import curvatures, settled, survey
from jaxcap.report.summary import feeder_before
from jaxcap.search.menu import Menu
from jaxcap.sensitivity import FlowSensitivity
from jaxcap.sensitivity.inputs import own_inputs
from jaxcap.sensitivity.loads import loads_of
from tests.support.dss_models import write_model
from tests.support.opendss import assert_agrees, solved

MORE = """
New Transformer.reg Buses=[d r] kVs=[12.47 12.47] kVAs=[5000 5000] XHL=0.1 %LoadLoss=0.02
New RegControl.reg Transformer=reg Winding=2 VReg=122 Band=2 CTPrim=100 R=2 X=3
New Line.rs Bus1=r Bus2=s LineCode=main Length=4
New Load.s Bus1=s kV=12.47 kW=1200 kvar=700
New Transformer.dy Buses=[c w] Conns=[delta delta] kVs=[12.47 4.16] kVAs=[900 900] XHL=4
New Load.w Bus1=w Conn=delta kV=4.16 kW=300 kvar=200
New Transformer.lv Phases=1 Buses=[f.3 lv.3] kVs=[7.2 0.277] kVAs=[100 100] XHL=3
New Load.lv Bus1=lv.3 Phases=1 kV=0.277 kW=80 kvar=40
New Capacitor.old Bus1=b kV=12.47 kvar=300
New CapControl.old Capacitor=old Element=Line.ab Type=kvar OnSetting=600 OffSetting=-100 Delay=60
CalcVoltageBases
"""
SCALES = (1.0, 0.4)
KV = {"wye": "kV=12.47", "delta": "kV=12.47 Conn=delta"}


def study(voltage=(), limits=(), **capacitors):
    return Study(
        level=[{"scale": scale, "hours": 4000} for scale in SCALES],
        voltage={"secondary_min": 0.8} | dict(voltage),
        limits={"unbalance": 0.2, "rating": [{"bus": "s", "amps": 900}]} | dict(limits),
        capacitors={"site_cost": 100, "cost_per_kvar": 0.5, "step_kvar": 300, "phases": "any"}
        | capacitors,
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_model(tmp_path_factory.mktemp("model"), more=MORE)


@pytest.fixture(scope="module")
def feeder(path):
    return read_feeder(path)


def in_opendss(path, plan, level):
    """After a first solve of the model as it is, with its controls on."""
    banks = []
    for k, bank in enumerate(b for b in plan.banks if b.settings[level]):
        kv = 4.16 if bank.bus == "w" else 12.47
        wiring = {
            "wye": f"Phases=1 kV={kv / 3**0.5}" if "." in bank.bus else f"kV={kv}",
            "delta": f"Phases=3 Conn=delta kV={kv}",
            "ungrounded-wye": f"Bus2={bank.bus}.9.9.9 kV={kv}",
        }[bank.connection]
        banks.append(f"New Capacitor.n{k} Bus1={bank.bus} {wiring} kvar={bank.settings[level]}")
    return solved(
        path, "Set MaxControlIter=99", "Solve", *banks, scale=SCALES[level], controls=True
    )


def phasors(bus):
    dss.Circuit.SetActiveBus(bus)
    return np.array(dss.Bus.PuVoltage()).view(complex)[:3]


@pytest.mark.parametrize("connection", [None, "delta", "ungrounded-wye"])
def test_opendss_agrees_with_a_scored_plan_and_its_taps(path, feeder, connection):
    given = {"S": [900, 600], "e.1": [150, 0], "w": [150, 150]}
    banks = [{"bus": bus, "settings": kvar} for bus, kvar in given.items()]
    plan = evaluate(feeder, study(connection=connection), banks)
    found = [(bank.bus, bank.connection) for bank in plan.banks]
    assert found == [("s", connection or "wye"), ("e.1", "wye"), ("w", connection or "delta")]
    (regulator,) = plan.regulators
    for level, ours in enumerate(plan.levels):
        theirs = in_opendss(path, plan, level)
        assert_agrees(plan.buses, ours.voltage, ours.loss_kw, theirs)
        assert theirs.taps == {regulator.name: regulator.taps[level]}
    assert theirs.states["old"] == (0,)
    assert evaluate(feeder, study(connection=connection), plan).cost == plan.cost


def test_each_kind_of_limit_has_the_figure_that_opendss_has(path, feeder):
    tight = study(
        {"min": 1.2, "max": 1.3, "secondary_min": 1.1},
        {"unbalance": 1e-4, "rating": [{"bus": "s", "amps": 10}]},
    )
    plan = evaluate(feeder, tight, [])
    worst = {limit.kind: limit for limit in plan.violations if limit.level == 1}
    theirs, turn = in_opendss(path, plan, 0).voltage, np.exp(2j * np.pi / 3 * np.arange(3))
    unbalance = {bus: abs(phasors(bus) @ turn.conj() / (phasors(bus) @ turn)) for bus in "abcdrsw"}
    line_to_line = np.abs(phasors("w") - np.roll(phasors("w"), -1)) / 3**0.5
    grounded = [v for node, v in theirs.items() if node.split(".")[0] in set("abcdefrs")]
    dss.Circuit.SetActiveElement("Line.rs")
    expected = {
        "voltage.min": min(*grounded, *line_to_line),
        "voltage.secondary_min": theirs["lv.3"],
        "unbalance": max(unbalance.values()),
        "current": max(dss.CktElement.CurrentsMagAng()[:6:2]),
    }
    assert {kind: limit.value for kind, limit in worst.items()} == pytest.approx(expected, rel=1e-6)
    assert worst["unbalance"].bus == max(unbalance, key=unbalance.get)
    judged = [plan.levels[0].judged_voltage[plan.buses.index(f"w.{k}")] for k in (1, 2, 3)]
    assert judged == pytest.approx(line_to_line, abs=1e-6)


def test_a_voltage_step_is_taken_before_the_regulator_answers(path, feeder):
    plan = evaluate(feeder, study(step_kvar=900), [{"bus": "s", "settings": [900, 900]}])
    steps = []
    for level in range(len(SCALES)):
        in_opendss(path, plan, level)
        closed = np.abs(phasors("s")).mean()
        dss.Text.Commands(["Set ControlMode=Off", "Capacitor.n0.States=[0]", "Solve"])
        steps.append(closed - np.abs(phasors("s")).mean())
    assert plan.banks[0].voltage_step == pytest.approx(max(steps), rel=1e-5)


def test_the_workbook_and_the_summary_give_an_ungrounded_bus_line_to_line(path, feeder, tmp_path):
    plan = evaluate(feeder, study(), [])
    in_opendss(path, plan, 0)
    line_to_line = np.abs(phasors("w") - np.roll(phasors("w"), -1)) / 3**0.5
    write_plan(plan, tmp_path / "plan.xlsx")
    rows = {row[0]: row[1] for row in load_workbook(tmp_path / "plan.xlsx")["Voltages"].values}
    assert [rows[f"w.{k}"] for k in (1, 2, 3)] == pytest.approx(line_to_line, abs=1e-6)
    lowest = dict(feeder_before(plan, feeder).table.rows)["Lowest voltage"]
    assert lowest.startswith(f"{plan.base_levels[0].v_min:.4f} pu")


def test_slopes_allow_for_the_regulator_and_the_tree_gives_the_curvature(feeder):
    statement = state(feeder, study(step_kvar=None))
    network, places = statement.network, statement.places(["s", "d.2", "f.3"], "bus")
    idle, h = np.zeros((2, network.place_count)), 1e-5
    at_rest = survey(network, Controls(idle))
    shared, own = curvatures(network, places)
    for k, place_ in enumerate(places):
        nudge = h * (np.arange(network.place_count) == place_)
        up, down = (survey(network, Controls(idle + sign * nudge)) for sign in (1, -1))
        slope = (up.response.loss - down.response.loss) / (2 * h)
        np.testing.assert_allclose(at_rest.gradient.kvar[:, place_], slope, rtol=1e-4)
        bend = (up.gradient.kvar - down.gradient.kvar)[1, places] / (2 * h)
        np.testing.assert_allclose(shared[k, places], bend, atol=0.15 * own[place_])
        assert shared[k, place_] == pytest.approx(own[place_])


def test_a_meter_reads_what_opendss_does(path, feeder):
    statement = state(feeder, study())
    network, places = statement.network, statement.places(["s", "r"], "bus")
    response = settled(network, Controls(np.zeros((2, network.place_count))))
    meter = jax.jit(type(network).meter)(network, response, places)
    pole = statement.pole(places[0])
    solved(path, controls=True)
    dss.Circuit.SetActiveElement(pole.line)
    volts, amps = dss.CktElement.VoltagesMagAng()[6::2], dss.CktElement.CurrentsMagAng()[6::2]
    sent, arriving = np.reshape(dss.CktElement.Powers(), (2, 3, 2)).sum(axis=1) * [[1], [-1]]
    units = pole.volts, pole.amps, *[statement.base_kva] * 3
    ours = [float(reading[0, 0]) * unit for reading, unit in zip(meter, units, strict=True)]
    assert ours == pytest.approx([np.mean(volts), np.mean(amps), *arriving, sent[1]], rel=1e-6)
    assert (pole.from_bus, statement.pole(places[1]).line) == ("r", None)


def test_controls_that_hunt_are_named(feeder):
    (control,) = feeder.cap_controls
    narrow = replace(feeder, cap_controls=[replace(control, on=700, off=690)])
    warnings = evaluate(narrow, study(), []).warnings
    assert [w for w in warnings if "level 2, controls hunt" in w and "capcontrol.old" in w]
    assert not [w for w in evaluate(feeder, study(), []).warnings if "hunt" in w]


def test_the_search_finds_the_best_single_bank_alone_and_in_a_batch(feeder):
    terms = study(max_sites=1, max_kvar=900)
    statement = state(feeder, terms)
    network, best, bus = statement.network, np.inf, ""
    for site in statement.default_sites:
        # Levels are independent, given the size.
        on = np.outer([1, 1], np.arange(network.place_count) == site) / statement.base_kva
        losses = [survey(network, Controls(kvar * on)).response.loss for kvar in (0, 300, 600, 900)]
        yearly = np.array(losses) * statement.base_kva * 4000 * 0.06
        for steps in (1, 2, 3):
            cost = 100 + 150 * steps + yearly[: steps + 1].min(axis=0).sum()
            best, bus = min((best, bus), (cost, statement.bus_name(site)))
    plan = place(feeder, terms)
    assert [bank.bus for bank in plan.banks] == [bus]
    assert plan.cost == pytest.approx(best, rel=2e-3)  # whole taps
    assert place_batch(feeder, [terms])[0].banks == plan.banks


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"phases": None}, "a b c d r s w"),
        ({"phases": "single", "candidates": ["e", "s.2", "w"]}, "e.1 e.3 s.2"),
        ({"phases": "any", "candidates": ["d", "e"], "exclude": ["e.1"]}, "d d.1 d.2 d.3 e e.3"),
    ],
)
def test_candidates_follow_the_kind_of_bank(feeder, keys, expected):
    held = replace(feeder, reg_controls=(), cap_controls=())
    menu = Menu(state(held, study(**keys)))
    assert sorted(map(menu.statement.bus_name, menu.candidates)) == expected.split()


def test_scenarios_and_sensitivities_restate_the_loads_that_a_feeder_would_have(feeder):
    held = replace(feeder, reg_controls=(), cap_controls=())
    doubled = replace(held, loads=[replace(x, kw=2 * x.kw, kvar=2 * x.kvar) for x in held.loads])
    first, second = (state(each, study()) for each in (held, doubled))
    stacked = first.stacked([first, second], first.study, first.levels * 2, np.zeros(4))
    total = sum(load.kw for load in held.loads)
    assert stacked.load_kw == pytest.approx(total * np.array([1, 0.4, 2, 0.8]))

    inputs = own_inputs(Menu(first), [])
    more = inputs._replace(p_kw=inputs.p_kw + 90 * (np.array(held.buses) == "c"), scale=np.ones(2))
    power = loads_of(first).network(more).levels.power
    assert np.asarray(power).real.sum(axis=1) * first.base_kva == pytest.approx([total + 90] * 2)


def test_what_needs_another_kind_of_feeder_is_refused_by_name(feeder):
    held = replace(feeder, reg_controls=(), cap_controls=())
    refused = {
        "new_regulators: .* needs a balanced": lambda: place(
            held, Study(new_regulators={"cost": 1})
        ),
        "lindistflow.* needs a balanced": lambda: place(held, network="lindistflow"),
        "FlowSensitivity needs a balanced": lambda: FlowSensitivity(held),
        "bus w.1 has no ground reference": lambda: Menu(state(held, study(candidates=["w.1"]))),
        "bus sub is a source": lambda: Menu(state(held, study(candidates=["sub"]))),
        "has no bus 'nowhere'": lambda: Menu(state(held, study(exclude=["nowhere"]))),
        "capacitors.phases needs a three-phase": lambda: place(read_feeder("baran-wu-9"), study()),
        "in the feeder's circuit, beyond its loads' kW and kvar\\. ": lambda: place_for_scenarios(
            [feeder, held], study()
        ),
    }
    for message, attempt in refused.items():
        with pytest.raises(InputError, match=message):
            attempt()
