import numpy as np
import pytest
from opendssdirect import dss

from tests.support.dss_models import write_model
from tests.support.opendss import assert_agrees, loading, solved


def test_flow_gives_voltages_by_node_at_the_models_own_load(jaxcap, tmp_path):
    path = write_model(tmp_path, more="Set LoadMult=0.7")
    for flags, scale in (("", None), ("--scale 1", 1.0)):
        shown = jaxcap(f"flow --json {flags}", path).json
        nodes, voltage = zip(*shown["voltage"].items(), strict=True)
        assert_agrees(nodes, voltage, shown["loss_kw"], solved(path, scale=scale))
    assert "at node f.3" in jaxcap("flow", path).words


def test_flow_warns_of_the_overloads_that_opendss_finds(jaxcap, tmp_path):
    more = """
    Line.cd.NormAmps=20
    Transformer.sub.NormHkVA=2000
    New RegControl.sub Transformer=sub Winding=2 VReg=128 Band=2
    New Reactor.series Bus1=d Bus2=g R=0.1 X=1
    New Load.g Bus1=g kV=12.47 kW=500
    New Transformer.lv Phases=1 Buses=[f.3 lv.3] kVs=[7.2 0.277] kVAs=[50 50] XHL=3
    New Load.lv Bus1=lv.3 Phases=1 kV=0.277 kW=80 kvar=40
    CalcVoltageBases
    """
    path = write_model(tmp_path, more=more)
    shown = jaxcap("flow --json --scale 1.3", path).json
    assert shown["taps"] == solved(path, "Solve", scale=1.3, controls=True).taps != {"sub": 0}
    mains, services = shown["warnings"]
    for name, said in {
        "line.cd": mains,
        "transformer.sub": mains,
        "transformer.lv": services,
    }.items():
        amps, rating = loading(name)
        assert f"{name} ({amps:.3g} A on {rating:.3g} A, {amps / rating:.1%})" in said
    # The engine makes the reactor's rating up from a default of 100 kvar.
    amps, rating = loading("reactor.series")
    assert amps > rating
    assert "reactor" not in mains
    assert not jaxcap("flow --json --scale 0.2", path).json["warnings"]


def test_flow_says_when_a_rating_may_be_the_engines_default(jaxcap, tmp_path):
    path = write_model(tmp_path, more="New Load.big Bus1=b kV=12.47 kW=8000 pf=1")
    (warning,) = jaxcap("flow --json", path).json["warnings"]
    solved(path)
    assert "line.ab ({:.0f} A on {:.0f} A".format(*loading("line.ab")) in warning
    assert "unless it is given NormAmps" in warning


def test_flow_shows_a_bus_with_no_ground_line_to_line(jaxcap, tmp_path):
    more = """
    New Transformer.dd Buses=[c w] Conns=[delta delta] kVs=[12.47 4.16] kVAs=[900 900] XHL=6
    New Load.w Bus1=w.2.3 Phases=1 Conn=delta kV=4.16 kW=300 kvar=300
    CalcVoltageBases
    """
    solved(path := write_model(tmp_path, more=more))
    dss.Circuit.SetActiveBus("w")
    lowest = np.abs(np.array(dss.Bus.puVLL()).view(complex)).min()
    assert jaxcap("flow --json", path).json["judged_voltage"]["w.2"] == pytest.approx(lowest)
    words = jaxcap("flow", path).words
    assert f"Lowest voltage {lowest:.4f} pu, at node w.2" in words
    assert "to the next phase" in words
