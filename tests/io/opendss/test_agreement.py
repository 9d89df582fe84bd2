"""Models that are read and then solved here, against OpenDSS's own solutions."""

from importlib.resources import files

import numpy as np
import pytest

from jaxcap import power_flow, read_feeder
from tests.support.dss_models import MODELS, write_model
from tests.support.opendss import assert_agrees, solved


@pytest.mark.parametrize("name", MODELS)
def test_with_controls_held_each_node_and_the_loss_agree(name, tmp_path):
    for seed, scale, source in ((1, 1.0, 1.02), (2, 0.55, 1.0)):
        path = write_model(tmp_path, name, seed)
        feeder = read_feeder(path)
        flow = power_flow(feeder, None, scale, source, controls=False)
        theirs = solved(path, f"Vsource.source.pu={source}", scale=scale)
        assert_agrees(feeder.nodes, flow.voltage, flow.loss_kw, theirs)


@pytest.mark.parametrize(
    "more",
    ["Set LoadMult=0.6", "Set LoadModel=Admittance", "Set Year=4", "New Fault.f Bus1=f.3 R=300"],
)
def test_what_a_script_sets_at_its_end_holds(more, tmp_path):
    path = write_model(tmp_path, more=more)
    feeder = read_feeder(path)
    flow = power_flow(feeder)
    assert_agrees(feeder.nodes, flow.voltage, flow.loss_kw, solved(path))


@pytest.mark.parametrize("seed", range(3))
def test_opendss_leaves_the_taps_and_banks_where_they_came_to_rest(seed, tmp_path):
    path = write_model(tmp_path, "controls", seed)
    feeder = read_feeder(path)
    for scale in (0.3, 1.0, 1.4):
        flow = power_flow(feeder, scale=scale)
        taps = {c.name: int(tap) for c, tap in zip(feeder.reg_controls, flow.taps, strict=True)}
        states = {
            c.name: tuple(int(step < closed) for step in range(len(feeder.parts[c.bank].kvar)))
            for c, closed in zip(feeder.cap_controls, flow.steps, strict=True)
        }
        start = [f"RegControl.{name}.TapNum={tap}" for name, tap in taps.items()]
        start += [f"Capacitor.{name}.States={list(state)}" for name, state in states.items()]
        theirs = solved(path, *start, scale=scale, controls=True)
        assert any(taps.values())
        assert (theirs.taps, theirs.states) == (taps, states)
        assert_agrees(feeder.nodes, flow.voltage, flow.loss_kw, theirs)


def test_ieee_13_has_its_published_taps_voltages_and_loss():
    """To the error of lumping its distributed load, which the published solution does not."""
    published = {
        "671": (0.9900, 1.0529, 0.9778),
        "675": (0.9835, 1.0553, 0.9758),
        "634": (0.9940, 1.0218, 0.9960),
    }
    feeder = read_feeder("ieee-13")
    flow = power_flow(feeder, controls=False)
    ours = np.asarray(flow.voltage)[feeder.phase_nodes[feeder.indices(published)]]
    np.testing.assert_allclose(ours, list(published.values()), atol=0.002)
    script = files("jaxcap.io.examples") / "ieee-13.dss"
    assert solved(script, controls=True).taps == {"a": 10, "b": 8, "c": 11}
    assert flow.loss_kw == pytest.approx(111.063, rel=0.01)
    assert (feeder.notes, feeder.warnings) == ((), ())
