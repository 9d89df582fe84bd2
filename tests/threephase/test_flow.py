"""Agreement with OpenDSS, element by element, is in tests/io/opendss/test_agreement.py."""

import functools

import jax
import numpy as np
import pytest

from jaxcap import InputError, SolveError, power_flow, power_flow_batch, read_feeder
from jaxcap.runtime.programs import compiler_options
from jaxcap.threephase import many
from jaxcap.threephase.grid import wiring_of
from jaxcap.threephase.remarks import flow_warnings
from tests.support.dss_models import write_model
from tests.support.opendss import assert_agrees, solved

EXPONENTS = "New Load.cvr Bus1=c kV=12.47 kW=500 kvar=300 Model=4 CVRWatts=0.8 CVRVars=3"


def two_buses(folder, load):
    path = folder / "two.dss"
    path.write_text(
        "New Circuit.two Bus1=a BasekV=10 R1=0 X1=1e-6 R0=0 X0=1e-6\n"
        "New Line.ab Bus1=a Bus2=b R1=3 X1=4 R0=3 X0=4 C1=0 C0=0\n"
        f"New Load.b Bus1=b kV=10 {load}\nSet VoltageBases=[10]\nCalcVoltageBases\n"
    )
    return read_feeder(path)


def test_the_flow_follows_the_nose_curve_and_has_no_solution_beyond_it(tmp_path):
    feeder = two_buses(tmp_path, "kW=1000 kvar=0 VMinPu=0 VLowPu=0")
    # v⁴ - (1 - 2 r p) v² + z² p² = 0, whose roots meet at p = 1 / (2 (r + z)) = 6.25.
    for p in (1.0, 5.0, 6.2):
        half = 0.5 - 0.03 * p
        expected = np.sqrt(half + np.sqrt(half**2 - (0.05 * p) ** 2))
        assert power_flow(feeder, scale=p).voltage[3] == pytest.approx(expected, abs=1e-6)
    for p in (6.3, 8.0, 100.0):
        flow = power_flow(feeder, scale=p)
        assert np.isnan([flow.loss_kw, flow.source_kw, *flow.voltage]).all()
        with pytest.raises(SolveError, match="has no solution"):
            flow.check()


def test_a_load_with_two_solutions_stays_in_its_band_and_one_with_none_is_held(tmp_path):
    # At 0.95 pu, this line carries 1,529 kW. Below it the load is an impedance for 1,580 kW.
    twofold = two_buses(tmp_path, "kW=1580 kvar=0 Model=4 CVRWatts=0.8")
    assert 0.95 < power_flow(twofold).voltage[3] < 0.951
    neither = two_buses(tmp_path, "kW=1500 kvar=0 Model=4 CVRWatts=-0.8")
    flow = power_flow(neither).check()
    assert flow.voltage[3] == pytest.approx(0.95, abs=0.002)
    warnings = flow_warnings(twofold, power_flow(twofold), np.zeros(len(twofold.elements)))
    assert "3 load branches are at an edge" in warnings[-1]


def test_new_banks_at_buses_and_nodes_are_those_of_opendss(tmp_path):
    path = write_model(tmp_path, more=EXPONENTS)
    feeder = read_feeder(path)
    banks = {"d": "Phases=3 kV=12.47", "e.3": f"Phases=1 kV={12.47 / 3**0.5}"}
    for (name, rating), names in zip(banks.items(), (feeder.buses, feeder.nodes), strict=True):
        flow = power_flow(feeder, 450.0 * (np.array(names) == name))
        theirs = solved(path, f"New Capacitor.new Bus1={name} {rating} kvar=450")
        assert_agrees(feeder.nodes, flow.voltage, flow.loss_kw, theirs)


def test_slopes_and_curvature_are_those_of_finite_differences(tmp_path):
    feeder = read_feeder(write_model(tmp_path, more=EXPONENTS))
    at_d = np.array(feeder.buses) == "d"

    def figure(x):
        flow = power_flow(feeder, 1000 * x[0] * at_d, x[1], x[2])
        return flow.loss_kw + 100 * flow.voltage[feeder.nodes.index("f.3")]

    def slopes(x):
        return (jax.grad(figure)(x),) * 2

    x, h = np.array([0.4, 0.9, 1.01]), 1e-3
    hessian, gradient = jax.jit(
        jax.jacfwd(slopes, has_aux=True), compiler_options=compiler_options()
    )(x)
    steps = h * np.eye(3)
    first = [(figure(x + a) - figure(x - a)) / (2 * h) for a in steps]
    second = [
        [
            figure(x + a + b) - figure(x + a - b) - figure(x - a + b) + figure(x - a - b)
            for b in steps
        ]
        for a in steps
    ]
    np.testing.assert_allclose(gradient, first, rtol=1e-4)
    np.testing.assert_allclose(hessian, np.array(second) / (4 * h**2), rtol=1e-3)


@pytest.mark.parametrize("many_nodes", [0, many.MANY_NODES], ids=["narrow", "wide"])
def test_a_batch_gives_each_case_its_own_flow_in_any_order(tmp_path, monkeypatch, many_nodes):
    monkeypatch.setattr(many, "MANY_NODES", many_nodes)
    feeder = read_feeder(write_model(tmp_path, more=f"{EXPONENTS} VMinPu=0.98 VMaxPu=1.0"))
    scale = np.random.default_rng(0).uniform(0, 2, 300).round(2)
    flows = power_flow_batch(feeder, scale=scale)
    alone = [power_flow(feeder, scale=each) for each in scale]
    assert np.any(flows.on_edge)
    np.testing.assert_allclose(flows.voltage, [flow.voltage for flow in alone], atol=1e-7)
    np.testing.assert_allclose(flows.loss_kw, [flow.loss_kw for flow in alone], rtol=1e-6)
    assert power_flow_batch(feeder, scale=[]).voltage.shape == (0, len(feeder.nodes))


def test_buses_beyond_a_delta_winding_have_no_ground_reference(tmp_path):
    more = """
    New Transformer.t1 Buses=[c w] Conns=[wye delta] kVs=[12.47 4.16] kVAs=[900 900]
    New Line.wx Bus1=w Bus2=x LineCode=main Length=5
    New Transformer.t2 Buses=[x y] Conns=[delta wye] kVs=[4.16 0.48] kVAs=[300 300]
    New Transformer.t3 Buses=[x z] Conns=[wye wye] kVs=[4.16 0.48] kVAs=[300 300] ppm=0
    Open Line.ef 1
    CalcVoltageBases
    """
    feeder = read_feeder(write_model(tmp_path, more=more))
    wiring = wiring_of(feeder)
    assert set(np.array(feeder.buses)[wiring.floats]) == {"w", "x", "z"}
    assert np.array(feeder.nodes)[~wiring.is_live[:-1]].tolist() == ["f.3"]


@pytest.mark.parametrize(
    ("solve", "arguments", "message"),
    [
        (power_flow, {"scale": [1, 2]}, "one number, or one for each of the feeder's 7 buses"),
        (power_flow, {"r_ohm": 1.0}, "r_ohm is not for a three-phase feeder"),
        (power_flow, {"capacitor_model": "constant-power"}, "constant impedance"),
        (power_flow_batch, {"kvar": np.zeros((4, 3))}, "7 buses or 18 nodes"),
        (power_flow_batch, {"scale": [1, 2], "generation": [1, 2, 3]}, "numbers of cases differ"),
    ],
)
def test_wrong_arguments_are_named(solve, arguments, message, tmp_path_factory):
    with pytest.raises(InputError, match=message):
        solve(_plain(tmp_path_factory.getbasetemp()), **arguments)


@functools.cache
def _plain(folder):
    return read_feeder(write_model(folder))
