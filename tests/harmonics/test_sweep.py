"""Three-phase circuits above the fundamental, against OpenDSS's harmonic solutions."""

import numpy as np
import pytest

import jaxcap
from jaxcap.harmonics import circuit, distortion, sweep
from jaxcap.harmonics.sweep import Ports, Sweep, scanned
from jaxcap.harmonics.unbalanced import ThreePhaseHarmonics
from jaxcap.model import Level, Study
from jaxcap.model.harmonics import SCANNED_ORDERS
from tests.support import opendss, sweeps
from tests.support.dss_models import write_model

ORDERS = np.array(SCANNED_ORDERS)
BANKS = {
    ("d", "wye"): "Bus1=d kV=12.47",
    ("c", "delta"): "Bus1=c Conn=delta kV=12.47",
    ("c", "ungrounded-wye"): "Bus1=c Bus2=c.7.7.7 kV=12.47",
    ("f.3", "wye"): "Bus1=f.3 Phases=1 kV=7.19956",
}
MACHINES = """
New Generator.g Bus1=c kV=12.47 kW=500 kvar=100 kVA=700 Xdpp=0.2
New Load.motor Bus1=d kV=12.47 kW=400 kvar=200 %SeriesRL=80 puXharm=0.2 XRharm=5
New Load.heater Bus1=b kV=12.47 kW=400 kvar=20 %SeriesRL=0
New PVSystem.roof Bus1=e.1 Phases=1 kV=7.2 Pmpp=100 kVA=100
"""


def stated(path, bus, connection, kvar, **study):
    model = ThreePhaseHarmonics(jaxcap.read_feeder(path), Study(**study))
    own = model.own_banks()
    ports = Ports([model.bank(bus, connection), *(each.capacitor for each in own)])
    return model, ports, np.array([[kvar, *(np.dot(o.states, o.step_kvar) for o in own)]])


def scan(model, ports, kvar, scale, taps=None):
    at_level = model.circuit(Level(scale=scale), taps or {})
    z, peaks = scanned([Sweep(at_level, ORDERS, ports.nodes)], ports, np.zeros(1, int), kvar)
    ohm, own = model.wiring.nodes.base_ohm(ports.banks[0].phases[0]), peaks.site == 0
    return z[0, 0] * ohm, list(zip(peaks.order[own], peaks.height[own] * ohm, strict=True))


@pytest.mark.parametrize(
    ("name", "more", "bank", "scale"),
    [
        ("plain", "", 0, 0.3),
        ("plain", "", 1, 1.0),
        ("plain", "", 2, 0.5),
        ("plain", "", 3, 0.3),
        ("plain", MACHINES, 0, 1.0),
        ("elements", "", 0, 0.6),
        ("transformers", "", 1, 0.6),
    ],
    ids=lambda value: "machines" if value == MACHINES else str(value),
)
def test_the_scan_is_opendss_s_frequency_sweep(tmp_path, name, more, bank, scale):
    path, (site, connection) = write_model(tmp_path, name, bank, more), list(BANKS)[bank]
    kvar = 300 if "." in site else 1200
    ohm, peaks = scan(*stated(path, site, connection, kvar), scale)
    opendss.solved(path, f"New Capacitor.new {BANKS[site, connection]} kvar={kvar}", scale=scale)
    # A tuned bank's peak is narrower than a tenth of an order.
    near = np.add.outer([order for order, _ in peaks], np.linspace(-0.1, 0.1, 21)).round(2)
    orders = np.union1d(ORDERS[5:], near)
    theirs = sweeps.swept(tmp_path, site, orders)
    sweeps.assert_same_peaks(peaks, orders, theirs)
    np.testing.assert_allclose(ohm[5:], theirs[np.isin(orders, ORDERS)], rtol=0.05)


def test_taps_move_the_resonance_as_in_opendss(tmp_path):
    path = write_model(tmp_path, "controls")
    model, ports, kvar = stated(path, "d", "wye", 1200)
    controls = model.feeder.reg_controls
    taps = [f"{each.element}.Wdg={each.tap_terminal + 1} Tap=1.1" for each in controls]
    opendss.solved(path, "New Capacitor.new Bus1=d kV=12.47 kvar=1200", *taps)
    theirs = sweeps.swept(tmp_path, "d", ORDERS[5:])
    raised = scan(model, ports, kvar, 1.0, {each.name: 1.1 for each in controls})[0]
    np.testing.assert_allclose(raised[5:], theirs, rtol=0.005)
    assert np.abs(scan(model, ports, kvar, 1.0)[0][5:] / theirs - 1).max() > 0.02


def test_a_study_s_short_circuit_level_replaces_the_model_s(tmp_path):
    path = write_model(tmp_path)
    keys = {"source": {"short_circuit_mva": 200}, "harmonics": {"source_x_r": 8}}
    ohm = scan(*stated(path, "d", "wye", 900, **keys), 1.0)[0]
    weaker = "Edit Vsource.source MVAsc3=200 MVAsc1=200 X1R1=8 X0R0=8"
    opendss.solved(path, weaker, "New Capacitor.new Bus1=d kV=12.47 kvar=900")
    np.testing.assert_allclose(ohm[5:], sweeps.swept(tmp_path, "d", ORDERS[5:]), rtol=0.005)


def test_a_feeder_too_large_for_one_matrix_gives_the_same(tmp_path, monkeypatch):
    path = write_model(tmp_path)
    whole = scan(*stated(path, "d", "wye", 900), 1.0)[0]
    monkeypatch.setattr(circuit, "MOST_UNKNOWNS", 40)
    monkeypatch.setattr(sweep, "KEPT_BYTES", 1)
    np.testing.assert_allclose(scan(*stated(path, "d", "wye", 900), 1.0)[0], whole, rtol=1e-9)


@pytest.mark.parametrize("name", ["plain", "transformers"])
def test_distortion_and_duty_are_opendss_s(tmp_path, name):
    currents = {3: 6.0, 5: 8.0, 7: 4.0, 11: 2.0}
    tuned = "New Capacitor.tuned Bus1=c kV=13.2 kvar=600 XL=12 R=0.3"
    path = write_model(tmp_path, name, more=tuned)
    model, ports, kvar = stated(path, "d", "wye", 1200, harmonics={"currents": currents})
    new = "New Capacitor.new Bus1=d kV=12.47 kvar=1200"
    flow, nodes = opendss.solved(path, new), model.wiring.nodes
    at_level, (orders, shares) = model.circuit(Level(), {}), model.spectra()
    magnitude = np.array([flow.voltage[node] for node in nodes.names])
    voltage = distortion.fundamental(at_level, ports.banks, kvar[0], magnitude)
    harmonic = distortion.harmonic_voltages(at_level, voltage, orders, shares, ports, kvar)
    found = distortion.distortion(nodes, voltage, orders, harmonic[0])
    every = np.insert(harmonic, 0, voltage, axis=1)

    ratings = {"new": (1200, 12.47), "tuned": (600, 13.2)}
    for bank, (label, (rated_kvar, kv)) in zip(ports.banks, ratings.items(), strict=True):
        opendss.solved(path, new)
        percent, amps = sweeps.distorted(tmp_path, currents, label)
        current = amps / (rated_kvar / (3**0.5 * kv))
        volts = current / np.array([1, *currents])[:, None]
        figures = [
            np.hypot.reduce(volts),
            volts.sum(0),
            np.hypot.reduce(current),
            (volts * current).sum(0),
        ]
        duty = distortion.duty(bank, np.append(1, orders), every)
        np.testing.assert_allclose(duty, 100 * np.max(figures, axis=1), rtol=0.005)
    thd = {node: np.hypot.reduce(by_order[1:]) for node, by_order in percent.items()}
    assert found.total == pytest.approx(thd[found.bus], rel=0.03)
    limits = dict(zip(nodes.names, np.where(nodes.kv > 1, 5, 8), strict=True))
    shares = [thd[node] / limits[node] for node in thd if node[-1] in "123"]
    assert found.total / found.total_limit == pytest.approx(max(shares), rel=0.03)
    single = percent[found.single_bus][1 + list(currents).index(found.order)]
    assert found.single == pytest.approx(single, rel=0.03)
