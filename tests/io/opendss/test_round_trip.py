"""Banks that are written for a model, redirected after it in OpenDSS's engine."""

import pytest
from opendssdirect import dss

import jaxcap
from jaxcap.io import write_opendss
from tests.support.dss_models import write_model
from tests.support.opendss import assert_agrees, solved

LEVELS = [{"scale": 1.2}, {"scale": 0.7}, {"scale": 0.3}]


@pytest.mark.parametrize("connection", ["wye", "delta", "ungrounded-wye"])
def test_opendss_finds_the_plans_voltages_loss_and_taps(connection, tmp_path):
    more = """
    New Line.odd Bus1=d Bus2="12/3 (old)" LineCode=main Length=0.5
    New Capacitor.jaxcap_c_fixed Bus1=c kV=12.47 kvar=50
    Transformer.sub.Wdg=2 MinTap=0.9 MaxTap=1.15 NumTaps=20
    New RegControl.sub Transformer=sub Winding=2 VReg=123 Band=3
    CalcVoltageBases
    """
    master, banks = write_model(tmp_path, more=more), tmp_path / "banks.dss"
    feeder = jaxcap.read_feeder(master)
    capacitors = {"step_kvar": 100, "connection": connection, "phases": "any", "type": "mixed"}
    settings = {"12/3 (old)": [600, 300, 0], "c": [200] * 3, "f.3": [200, 100, 0]}
    plan = jaxcap.evaluate(
        feeder,
        jaxcap.Study(level=LEVELS, capacitors=capacitors),
        {"banks": [{"bus": bus, "settings": kvar} for bus, kvar in settings.items()]},
    )
    for level, result in enumerate(plan.levels):
        write_opendss(plan, feeder, banks, level=level)
        theirs = solved(master, f'Redirect "{banks}"', scale=result.scale, controls=True)
        assert_agrees(plan.buses, result.voltage, result.loss_kw, theirs)
        assert theirs.taps == {"sub": plan.regulators[0].taps[level]}
        assert dss.Circuit.NumBuses() == len(feeder.buses)
