"""Banks that are written for a model, redirected after it in OpenDSS's engine."""

import pytest
from opendssdirect import dss

import jaxcap
from jaxcap.io import write_opendss
from tests.support.dss_models import write_model
from tests.support.opendss import assert_agrees, solved

LEVELS = [{"scale": 1.2}, {"scale": 0.7}, {"scale": 0.3}]


def assert_opendss_follows(plan, feeder, master):
    """At each level, with the model's controls on. Gives OpenDSS's answers."""
    found, banks = [], master.with_name("banks.dss")
    for level, result in enumerate(plan.levels):
        write_opendss(plan, feeder, banks, level=level)
        theirs = solved(master, f'Redirect "{banks}"', scale=result.scale, controls=True)
        assert_agrees(plan.buses, result.voltage, result.loss_kw, theirs)
        found.append(theirs)
    return found


@pytest.mark.parametrize("connection", ["wye", "delta", "ungrounded-wye"])
def test_opendss_finds_the_plans_voltages_loss_and_taps(connection, tmp_path):
    more = """
    New Line.odd Bus1=d Bus2="12/3 (old)" LineCode=main Length=0.5
    New Capacitor.jaxcap_c_fixed Bus1=c kV=12.47 kvar=50
    Transformer.sub.Wdg=2 MinTap=0.9 MaxTap=1.15 NumTaps=20
    New RegControl.sub Transformer=sub Winding=2 VReg=123 Band=3
    CalcVoltageBases
    """
    feeder = jaxcap.read_feeder(master := write_model(tmp_path, more=more))
    capacitors = {"step_kvar": 100, "connection": connection, "phases": "any", "type": "mixed"}
    settings = {"12/3 (old)": [600, 300, 0], "c": [200] * 3, "f.3": [200, 100, 0]}
    plan = jaxcap.evaluate(
        feeder,
        jaxcap.Study(level=LEVELS, capacitors=capacitors),
        {"banks": [{"bus": bus, "settings": kvar} for bus, kvar in settings.items()]},
    )
    taps = [theirs.taps for theirs in assert_opendss_follows(plan, feeder, master)]
    assert taps == [{"sub": tap} for tap in plan.regulators[0].taps]
    assert dss.Circuit.NumBuses() == len(feeder.buses)


def test_a_bank_on_a_bus_of_two_phases_is_written_on_those(tmp_path):
    feeder = jaxcap.read_feeder(master := write_model(tmp_path))
    study = jaxcap.Study(level=LEVELS, capacitors={"step_kvar": 100, "phases": "any"})
    plan = jaxcap.evaluate(feeder, study, [{"bus": "e", "settings": [200, 100, 0]}])
    assert_opendss_follows(plan, feeder, master)
    assert dss.Circuit.NumNodes() == len(feeder.nodes)


def test_a_bank_cannot_take_a_whole_bus_that_has_a_dead_phase(tmp_path):
    more = "New Line.dg Bus1=d Bus2=g LineCode=main\nCalcVoltageBases\nOpen Line.dg 1 2"
    feeder = jaxcap.read_feeder(write_model(tmp_path, more=more))
    with pytest.raises(jaxcap.InputError, match=r"g has a dead phase.* as g\.3"):
        jaxcap.evaluate(feeder, jaxcap.Study(level=LEVELS), [{"bus": "g", "settings": [90] * 3}])


@pytest.mark.parametrize("ending", ["", "Set LoadMult=0.1\nSolve\nSet LoadMult=1"])
def test_the_models_own_banks_are_written_as_the_plan_found_them(ending, tmp_path):
    """Between the control's settings, OpenDSS would leave the bank as the script did."""
    more = f"""
    New Capacitor.own Bus1=d kV=12.47 NumSteps=2 kvar=[150 150] States=[0 0]
    New CapControl.own Capacitor=own Element=Line.cd Type=current CTRatio=1 OnSetting=30
    ~ OffSetting=8
    {ending}
    """
    feeder = jaxcap.read_feeder(master := write_model(tmp_path, more=more))
    levels = [{"scale": scale} for scale in (1.2, 0.4, 0.05)]
    plan = jaxcap.evaluate(feeder, jaxcap.Study(level=levels), [{"bus": "b", "settings": [90] * 3}])
    steps = [sum(theirs.states["own"]) for theirs in assert_opendss_follows(plan, feeder, master)]
    assert [150 * count for count in steps] == pytest.approx(plan.existing[0].settings)
    assert steps[1] > sum(solved(master, scale=0.4, controls=True).states["own"])
