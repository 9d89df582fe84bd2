"""Neutral wires, services and clocks: what a utility's model has beyond its primary's phases."""

import numpy as np
import pytest
from opendssdirect import dss

from jaxcap import Study, evaluate, read_feeder
from tests.support.dss_models import write_model
from tests.support.opendss import loading, solved

MORE = """
New LineCode.four NPhases=4 Units=km RMatrix=[0.4|0.05 0.4|0.05 0.05 0.4|0.05 0.05 0.05 0.4]
~ XMatrix=[0.8|0.7 0.8|0.7 0.7 0.8|0.7 0.7 0.7 0.8] CMatrix=[0|0 0|0 0 0|0 0 0 0]
New Transformer.lv Buses=[d lv.1.2.3.4] Conns=[delta wye] kVs=[12.47 0.48] kVAs=[50 50] XHL=3
New Reactor.earth Bus1=lv.4 Phases=1 R=5 X=0
New Line.street Bus1=lv.1.2.3.4 Bus2=home.1.2.3.4 LineCode=four Length=0.2
New Load.home Bus1=home.2.4 Phases=1 kV=0.277 kW=45 pf=0.95 VMinpu=0.7
New Line.wired Bus1=b.1.2.3.0 Bus2=n.1.2.3.4 LineCode=four Length=1
New Capacitor.wired Bus1=n Bus2=n.4.4.4 kV=12.47 kvar=150
New Transformer.yd Buses=[c.1.2.3.4 yd] Conns=[wye delta] kVs=[12.47 4.16] Wdg=1 Rneut=-1
New Capacitor.star Bus1=c Bus2=c.4.4.4 kV=12.47 kvar=150
New CapControl.clock Capacitor=star Element=Line.bc Type=time OnSetting=8 OffSetting=20
Line.cd.NormAmps=20
Set Hour=13
CalcVoltageBases
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_model(tmp_path_factory.mktemp("model"), more=MORE)


@pytest.fixture(scope="module")
def feeder(path):
    return read_feeder(path)


def scored(feeder, **keys):
    return evaluate(feeder, Study(level=[{"scale": 1}], **keys), [])


def test_a_customers_voltage_is_judged_to_the_neutral_wire(path, feeder):
    plan = scored(feeder, voltage={"secondary_min": 0.99, "secondary_max": 1.0})
    to_earth = solved(path).voltage["home.2"]
    dss.Circuit.SetActiveBus("home")
    phasors = np.array(dss.Bus.PuVoltage()).view(complex)
    across = np.abs(phasors[:3] - phasors[3])
    low, high = (
        next(limit for limit in plan.violations if limit.kind == f"voltage.secondary_{side}")
        for side in ("min", "max")
    )
    assert (low.value, high.value) == pytest.approx((across.min(), across.max()), abs=1e-6)
    assert low.bus == "home.2.4"
    assert to_earth - across.min() > 0.02


def test_a_bank_on_a_neutral_wire_is_grounded_and_one_on_a_floating_star_is_not(feeder):
    connections = {old.name: old.connection for old in scored(feeder).existing}
    assert connections == {"wired": "wye", "star": "ungrounded-wye"}


def test_an_overloaded_service_is_warned_of_and_limited_only_where_a_bank_could_help(path, feeder):
    solved(path)
    line, service = loading("line.cd"), loading("transformer.lv")

    def limited(plan):
        return {v.bus: (v.value, v.limit) for v in plan.violations if v.kind == "current"}

    plan = scored(feeder)
    mains, services = (w for w in plan.warnings if " A on " in w)
    assert f"line.cd ({line[0]:.3g} A on 20 A" in mains
    assert f"transformer.lv ({service[0]:.3g} A on" in services
    first = plan.loaded_branches[0]
    assert (first.name, (first.amps, first.rating_a)) == ("line.cd", pytest.approx(line))
    assert "transformer.lv" not in [branch.name for branch in plan.loaded_branches]

    lifted = {"currents": True, "rating": [{"bus": "d", "amps": 900}]}
    plan = scored(feeder, limits=lifted)
    assert not limited(plan)
    assert services in plan.warnings
    plan = scored(feeder, limits=lifted, capacitors={"candidates": ["home"]})
    assert limited(plan) == {"lv": pytest.approx(service)}


def test_a_time_control_is_at_the_models_hour_and_a_plan_says_so(path, feeder):
    plan = scored(feeder)
    (closed,) = solved(path, controls=True).states["star"]
    assert plan.existing[1].settings == pytest.approx([150 * closed])
    assert any("capcontrol.clock" in w and "hour, 13," in w for w in plan.warnings)
