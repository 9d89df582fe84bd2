"""A year in OpenDSS's live engine, one solve a row, with its controls acting."""

from typing import NamedTuple

import numpy as np
from opendssdirect import DSSException, dss

from tests.support.opendss import load

TOO_MANY_CONTROL_ITERATIONS = 485


class TheirYear(NamedTuple):
    loss_mwh: float
    hours_out_of_limits: float
    operations: int
    """Of the capacitors that jaxcap wrote."""
    most_in_a_day: int
    tap_changes: int
    control_errors: int
    closed: np.ndarray


def balanced_script(feeder):
    """A feeder of lines and constant-power loads, with the line names that the export assumes."""
    kv, (source,) = feeder.kv[0], feeder.sources
    pu = feeder.source_voltage[feeder.is_source][0]
    lines = [f"New Circuit.test Bus1={source} BasekV={kv} pu={pu} R1=0 X1=1e-7 R0=0 X0=1e-7"]
    for k in np.flatnonzero(~feeder.is_source):
        bus, parent = feeder.buses[k], feeder.buses[feeder.parent[k]]
        r, x, name = feeder.r_ohm[k], feeder.x_ohm[k], f"{parent}_{bus}".replace("-", "_")
        lines.append(
            f"New Line.{name} Bus1={parent} Bus2={bus} R1={r} X1={x} R0={r} X0={x} C1=0 C0=0"
        )
        if feeder.p_kw[k] or feeder.q_kvar[k]:
            power = f"kW={feeder.p_kw[k]} kvar={feeder.q_kvar[k]}"
            lines.append(f"New Load.{bus} Bus1={bus} kV={kv} {power} VMinpu=0.6 VMaxpu=1.4")
    return "\n".join([*lines, f"Set VoltageBases=[{kv}]", "CalcVoltageBases", ""])


def _judged_nodes():
    """The phases of 1 to 40 kV buses, but not the source's."""
    dss.Circuit.SetActiveElement("Vsource.source")
    source, judged = dss.CktElement.BusNames()[0].split(".")[0].lower(), []
    for node in dss.Circuit.AllNodeNames():
        bus, phase = node.rsplit(".", 1)
        dss.Circuit.SetActiveBus(bus)
        judged.append(1 <= dss.Bus.kVBase() * 3**0.5 <= 40 and bus != source and int(phase) <= 3)
    return np.array(judged)


def their_year(model, banks, scales, limits, tolerance=1e-8, commands=()):
    """Hourly rows from midnight, weighted to 8,760 hours. `banks` is the exported file."""
    load(model, *commands, f'Redirect "{banks}"', f"Set Tolerance={tolerance} MaxIterations=500")
    dss.Text.Command("Set Mode=Snapshot ControlMode=Static")
    dss.Text.Command("MakeBusList")
    judged, ours = _judged_nodes(), [n for n in dss.Capacitors.AllNames() if n.startswith("jaxcap")]
    loss_kw, out, errors, closed, taps = 0.0, 0, 0, [], []
    for hour, scale in enumerate(scales):
        dss.Solution.LoadMult(scale)
        dss.Solution.Hour(hour)
        try:
            # Unlike the call, the command goes on after an earlier row has hunted.
            dss.Text.Command("Solve")
        except DSSException as error:
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                raise
            errors += 1
        voltage = np.asarray(dss.Circuit.AllBusMagPu())[judged]
        voltage = voltage[voltage > 0.1]
        out += voltage.min() < limits[0] - 1e-6 or voltage.max() > limits[1] + 1e-6
        loss_kw += dss.Circuit.Losses()[0] / 1e3
        closed.append([_is_closed(name) for name in ours])
        taps.append([control.TapNumber() for control in dss.RegControls])
    hours, closed = 8760 / len(scales), np.array(closed, int)
    moves = np.abs(np.diff(closed, axis=0, prepend=closed[:1]))
    busiest = np.add.reduceat(moves, np.arange(0, len(moves), 24)).max(initial=0)
    tap_changes = int(np.abs(np.diff(taps, axis=0)).sum())
    return TheirYear(
        loss_kw * hours / 1e3, out * hours, moves.sum(), busiest, tap_changes, errors, closed
    )


def _is_closed(name):
    dss.Capacitors.Name(name)
    return int(np.ravel(dss.Capacitors.States())[0])
