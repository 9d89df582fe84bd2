"""A feeder as it was understood, and one power flow of it."""

from collections.abc import Sequence

import numpy as np

from jaxcap.model import Feeder, Plan
from jaxcap.report.document import Section, Table, count, facts, listing, number, trimmed


def feeder_summary(
    feeder: Feeder, loss_kw: float, voltage: Sequence[float], scale: float
) -> Section:
    """The figures that show whether a file was read as meant, with one flow's results."""
    kv = listing(trimmed(value, 3) for value in np.unique(feeder.kv)[::-1])
    sources = listing(
        f"bus {feeder.buses[i]} at {trimmed(voltage[i], 4)} pu"
        for i in np.flatnonzero(feeder.is_source).tolist()
    )
    rows = [
        ("Buses", f"{len(feeder.buses):,}, at {kv} kV"),
        ("Source" if len(feeder.sources) == 1 else "Sources", sources),
        ("Load", _power(feeder.p_kw.sum(), feeder.q_kvar.sum())),
    ]
    if feeder.gen_kw.any() or feeder.gen_kvar.any():
        rows.append(("Generation", _power(feeder.gen_kw.sum(), feeder.gen_kvar.sum())))
    if feeder.shunt_kvar.any():
        rows.append(("Shunts and charging", f"{number(feeder.shunt_kvar.sum(), 1)} kvar at 1 pu"))
    fed = np.flatnonzero(~feeder.is_source)
    lowest = fed[np.argmin(np.asarray(voltage)[fed])]
    loading = "" if scale == 1 else f", at {trimmed(scale, 3)} times the load"
    rows += [
        ("Loss", f"{number(loss_kw, 2)} kW{loading}"),
        ("Lowest voltage", f"{voltage[lowest]:.4f} pu, at bus {feeder.buses[lowest]}{loading}"),
    ]
    title = "The feeder" if feeder.name.lower() == "feeder" else f"Feeder {feeder.name}"
    return Section(title, table=facts(rows), items=feeder.notes)


def feeder_before(plan: Plan, feeder: Feeder) -> Section:
    """The summary with nothing built, at the level nearest to the file's own load."""
    level = min(plan.base_levels, key=lambda level: abs(level.scale - 1))
    summary = feeder_summary(feeder, level.loss_kw, level.voltage, level.scale)
    unsaid = [note for note in feeder.notes if note not in plan.assumptions]
    return Section(f"{summary.title}, before the plan", table=summary.table, items=unsaid)


def bus_voltages(feeder: Feeder, voltage: Sequence[float], most: int) -> Section:
    """Every bus's voltage in the file's order, or only the lowest if there are over `most`."""
    shown, title = np.arange(len(voltage)), "Voltages"
    if len(voltage) > most:
        shown, title = np.argsort(voltage, kind="stable")[:most], f"The {most} lowest voltages"
    rows = [[feeder.buses[i], number(voltage[i], 5)] for i in shown.tolist()]
    return Section(title, table=Table(["Bus", "Voltage (pu)"], rows))


def bus_table(plan: Plan, feeder: Feeder, level: int) -> Section:
    """Every branch and load, and each bus's voltage at one level."""
    header = ["Bus", "Fed from", "kV", "R (ohm)", "X (ohm)", "P (kW)", "Q (kvar)"]
    columns = [feeder.kv, feeder.r_ohm, feeder.x_ohm, feeder.p_kw, feeder.q_kvar]
    voltages = plan.base_levels[level].voltage, plan.levels[level].voltage
    rows = [
        [
            bus,
            "(source)" if feeder.is_source[i] else feeder.buses[feeder.parent[i]],
            *(f"{column[i]:z.7g}" for column in columns),
            *(number(voltage[i], 4) for voltage in voltages),
        ]
        for i, bus in enumerate(feeder.buses)
    ]
    return Section(
        f"All {count(len(rows), 'bus', 'buses')}, with voltages at level {level + 1}",
        table=Table([*header, "Before (pu)", "After (pu)"], rows, 2),
    )


def _power(kw: float, kvar: float) -> str:
    return f"{number(kw, 1)} kW, {number(kvar, 1)} kvar"
