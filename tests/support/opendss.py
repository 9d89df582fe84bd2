"""OpenDSS's own answer for a script, from its live engine."""

from typing import NamedTuple

import numpy as np
from opendssdirect import dss


class Solved(NamedTuple):
    voltage: dict[str, float]
    """By node, in pu to ground."""
    loss_kw: float
    taps: dict[str, int]
    states: dict[str, tuple[int, ...]]


def load(path, *commands):
    """Build the circuit, and then give these commands."""
    for command in ("Clear", "Set DefaultBaseFrequency=60", f'Redirect "{path}"', *commands):
        dss.Text.Command(command)


def solved(path, *commands, scale=None, controls=False) -> Solved:
    """A tight snapshot after these commands, with the controls held or acting."""
    load(path, *commands, *[f"Set LoadMult={scale}"] * (scale is not None))
    dss.Text.Command(f"Set ControlMode={'Static' if controls else 'Off'}")
    dss.Text.Command("Set Tolerance=1e-10 MaxIterations=2000 MaxControlIter=200")
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    return Solved(
        dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)),
        dss.Circuit.Losses()[0] / 1000,
        {control.Name(): control.TapNumber() for control in dss.RegControls},
        {bank.Name(): tuple(np.ravel(bank.States()).tolist()) for bank in dss.Capacitors},
    )


def assert_agrees(nodes, voltage, loss_kw, theirs: Solved):
    """To 1e-6 pu at each of our nodes, and 1e-5 in loss."""
    errors = np.abs(np.asarray(voltage) - [theirs.voltage[node] for node in nodes])
    assert errors.max() < 1e-6, f"{errors.max():.2g} pu at {nodes[int(errors.argmax())]}"
    np.testing.assert_allclose(loss_kw, theirs.loss_kw, rtol=1e-5)


def loading(name) -> tuple[float, float]:
    """The solved amperes in an element's most loaded phase at its first terminal, and NormAmps."""
    dss.Circuit.SetActiveElement(name)
    amps = dss.CktElement.CurrentsMagAng()[: 2 * dss.CktElement.NumPhases() : 2]
    return max(amps), dss.CktElement.NormalAmps()
