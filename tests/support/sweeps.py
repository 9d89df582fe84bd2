"""OpenDSS's own harmonic solutions, of the circuit that its live engine has just solved."""

from contextlib import contextmanager

import numpy as np
from opendssdirect import dss

TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


def _run(*commands):
    for command in commands:
        dss.Text.Command(command)


@contextmanager
def _harmonic_mode(folder, currents=None):
    """Only loads draw harmonics, and only these. The engine saves its voltages in `folder`."""
    currents = {1: 100} | (currents or {})
    _run(
        "New Spectrum.clean NumHarm=1 Harmonic=[1] %Mag=[100] Angle=[0]",
        f"New Spectrum.drawn NumHarm={len(currents)} Harmonic={list(currents)} "
        f"%Mag={list(currents.values())} Angle={[0] * len(currents)}",
        "BatchEdit Load..* Spectrum=drawn",
        *(f"BatchEdit {kind}..* Spectrum=clean" for kind in ("Generator", "PVSystem", "Storage")),
        "Set ControlMode=Off",
    )
    before = dss.Basic.DataPath()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.DataPath(str(folder))
    try:
        yield
    finally:
        dss.Basic.DataPath(before)


def swept(folder, site, orders):
    """Ohms at each order: of positive sequence at a bus, or to ground at a node such as `f.3`."""
    bus, _, phase = site.partition(".")
    count = len(orders)
    with _harmonic_mode(folder):
        _run(
            f"New Spectrum.scan NumHarm={count} Harmonic={[float(h) for h in orders]} "
            f"%Mag={[100] * count} Angle={[0] * count}",
            f"New Isource.scan Bus1={site} Phases={1 if phase else 3} Amps=0.001 Spectrum=scan "
            "ScanType=pos",
            "Solve",
            "Set Mode=Harmonics",
        )
        ohm = []
        for order in orders:
            _run(f"Set Harmonics=[{order}]", "Solve")
            dss.Circuit.SetActiveBus(bus)
            volts = dict(
                zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex), strict=True)
            )
            seen = volts[int(phase)] if phase else np.mean([volts[k] for k in (1, 2, 3)] * TURNS)
            ohm.append(1000 * abs(seen))
    return np.array(ohm)


def peaks_of(orders, ohm):
    """Order and height of each sample that is above both its neighbours."""
    (tops,) = np.nonzero((ohm[1:-1] > ohm[:-2]) & (ohm[1:-1] > ohm[2:]))
    return [(orders[k + 1], ohm[k + 1]) for k in tops]


def distorted(folder, currents, bank):
    """Each node's harmonic voltages in percent, and the amperes of each of a bank's phases.

    Both are by order, the fundamental first.
    """

    def read():
        dss.Circuit.SetActiveElement(f"capacitor.{bank}")
        amps = dss.CktElement.CurrentsMagAng()[: 2 * dss.CktElement.NumPhases() : 2]
        return dss.Circuit.AllBusVMag(), amps

    with _harmonic_mode(folder, currents):
        _run("Solve")
        found = [read()]
        _run("Set Mode=Harmonics")
        for order in currents:
            _run(f"Set Harmonics=[{order}]", "Solve")
            found.append(read())
    volts, amps = map(np.array, zip(*found, strict=True))
    percent = 100 * volts / np.maximum(volts[0], 1e-9)
    return dict(zip(dss.Circuit.AllNodeNames(), percent.T, strict=True)), amps


def assert_same_peaks(ours, orders, ohm):
    """Within 0.1 of an order and 5% in height, of a sweep in steps of at most 0.1."""
    theirs = peaks_of(orders, ohm)
    ours = [peak for peak in ours if orders[1] < peak[0] < orders[-2]]
    assert theirs and len(ours) == len(theirs), (ours, theirs)
    np.testing.assert_allclose([p[0] for p in ours], [p[0] for p in theirs], atol=0.1)
    np.testing.assert_allclose([p[1] for p in ours], [p[1] for p in theirs], rtol=0.05)
