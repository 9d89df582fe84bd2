"""A feeder as it was understood, and one power flow of it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxcap.model import Feeder, Plan, ThreePhaseFeeder
from jaxcap.model.errors import count
from jaxcap.model.feeder import Floats, Ints
from jaxcap.report.document import Section, Table, Units, facts, listing, number, trimmed

AnyFeeder = Feeder | ThreePhaseFeeder
LIVE = 0.1
"""In pu. A node below it is dead, or a neutral."""
AS_JUDGED = (
    "At a bus with no ground reference, a node's voltage is to the next phase. Below 1 kV, it is "
    "to the neutral wire if there is one."
)


def feeder_summary(
    feeder: AnyFeeder,
    loss_kw: float,
    voltage: Sequence[float],
    scale: float,
    units: Units | None = None,
) -> Section:
    """The figures that show whether a file was read as meant, with one flow's results."""
    units, voltages = units or Units(), np.asarray(voltage)
    is_balanced = isinstance(feeder, Feeder)
    names, bus_of, live = _points(feeder, voltages)
    kv = listing(trimmed(value, 3) for value in np.unique(feeder.kv[bus_of[live]].round(3))[::-1])
    base, unit = units.voltage_base or 1, units.voltage_unit

    def held(bus: int) -> str:
        mean = voltages[live[bus_of[live] == bus]].mean()
        return f"bus {feeder.buses[bus]} at {trimmed(base * mean, 4 if base == 1 else 2)} {unit}"

    nodes = "" if is_balanced else f" with {count(len(names), 'node')}"
    sources = np.intersect1d(np.flatnonzero(feeder.is_source), bus_of[live]).tolist()
    rows = [
        ("Buses", f"{len(feeder.buses):,}{nodes}, at {kv} kV"),
        ("Source" if len(sources) == 1 else "Sources", listing(map(held, sources))),
        *(_balanced_rows(feeder) if isinstance(feeder, Feeder) else _three_phase_rows(feeder)),
    ]
    loading = "" if scale == 1 else f", at {trimmed(scale, 3)} times the load"
    rows.append(("Loss", f"{number(loss_kw, 2)} kW{loading}"))
    is_fed = ~feeder.is_source[bus_of[live]]
    is_primary = is_fed if isinstance(feeder, Feeder) else feeder.is_primary[bus_of[live]]
    groups = {"Lowest voltage": is_primary, "Lowest off the primary": is_fed & ~is_primary}
    for label, is_in in groups.items():
        if is_in.any():
            lowest = live[is_in][voltages[live[is_in]].argmin()]
            where = f"at {'bus' if is_balanced else 'node'} {names[lowest]}{loading}"
            rows.append((label, f"{units.with_unit(voltages[lowest])}, {where}"))
    title = "The feeder" if feeder.name.lower() == "feeder" else f"Feeder {feeder.name}"
    return Section(title, table=facts(rows), items=feeder.notes)


def _points(feeder: AnyFeeder, voltage: Floats) -> tuple[Sequence[str], Ints, Ints]:
    """What voltages are given at, the bus of each, and which of them are live phases."""
    if isinstance(feeder, Feeder):
        return feeder.buses, np.arange(len(voltage)), np.arange(len(voltage))
    is_phase = (feeder.node_phase >= 1) & (feeder.node_phase <= 3)
    return feeder.nodes, feeder.node_bus, np.flatnonzero(is_phase & (voltage > LIVE))


def _balanced_rows(feeder: Feeder) -> Iterator[tuple[str, str]]:
    yield "Load", _power(feeder.p_kw.sum(), feeder.q_kvar.sum())
    if feeder.gen_kw.any() or feeder.gen_kvar.any():
        yield "Generation", _power(feeder.gen_kw.sum(), feeder.gen_kvar.sum())
    if feeder.shunt_kvar.any():
        yield "Shunts and charging", f"{number(feeder.shunt_kvar.sum(), 1)} kvar at 1 pu"


def _three_phase_rows(feeder: ThreePhaseFeeder) -> Iterator[tuple[str, str]]:
    for label, generates, sign in (("Load", False, 1), ("Generation", True, -1)):
        if units := [load for load in feeder.loads if load.generates == generates]:
            yield label, _power(*(sign * np.sum([(u.kw, u.kvar) for u in units], axis=0)))
    if feeder.banks:
        kvar = number(sum(sum(bank.kvar) for bank in feeder.banks))
        controlled = len({control.bank for control in feeder.cap_controls})
        switched = f", {controlled} of them with a control" * bool(controlled)
        yield "Capacitors", f"{count(len(feeder.banks), 'bank')}, {kvar} kvar in all{switched}"
    if feeder.reg_controls:
        yield "Regulators", listing(control.name for control in feeder.reg_controls)


def own_controls(settings: Mapping[str, Mapping[str, int]]) -> list[Section]:
    """Where a three-phase feeder's controls came to rest in one flow, if it has any."""
    rows = [
        (f"Regulator {name}", f"tap {tap:+d}") for name, tap in settings.get("taps", {}).items()
    ]
    for name, closed in settings.get("steps", {}).items():
        rows.append((f"Capacitor {name}", f"{count(closed, 'step')} closed" if closed else "open"))
    return [Section("Where the controls came to rest", table=facts(rows))] * bool(rows)


def feeder_before(plan: Plan, feeder: AnyFeeder) -> Section:
    """The summary with nothing built, at the level nearest to the file's own load."""
    level = min(plan.base_levels, key=lambda level: abs(level.scale - 1))
    summary = feeder_summary(
        feeder, level.loss_kw, level.shown_voltage, level.scale, Units.of(plan)
    )
    unsaid = [note for note in feeder.notes if note not in plan.assumptions]
    return Section(f"{summary.title}, before the plan", table=summary.table, items=unsaid)


def bus_voltages(
    feeder: AnyFeeder, voltage: Sequence[float], most: int, is_to_ground: bool = True
) -> Section:
    """Every voltage in the file's order, or only the lowest live ones if there are over `most`."""
    voltages = np.asarray(voltage)
    names, _, live = _points(feeder, voltages)
    shown: Ints = np.arange(len(voltage))
    title = "Voltages"
    if len(voltage) > most:
        shown = live[np.argsort(voltages[live], kind="stable")[:most]]
        title = f"The {len(shown)} lowest voltages"
    rows = [[names[i], number(voltage[i], 5)] for i in shown.tolist()]
    heading = "Bus" if isinstance(feeder, Feeder) else "Node"
    table = Table([heading, "Voltage (pu)"], rows)
    return Section(title, table=table, footnote="" if is_to_ground else AS_JUDGED)


def bus_table(plan: Plan, feeder: AnyFeeder, level: int) -> Section:
    """Every bus, with its voltages at one level."""
    units, sides = (
        Units.of(plan),
        [side[level].shown_voltage for side in (plan.base_levels, plan.levels)],
    )
    if isinstance(feeder, Feeder):
        header = ["Bus", "Fed from", "kV", "R (ohm)", "X (ohm)", "P (kW)", "Q (kvar)"]
        header += [f"{side} ({units.voltage_unit})" for side in ("Before", "After")]
        columns = [feeder.kv, feeder.r_ohm, feeder.x_ohm, feeder.p_kw, feeder.q_kvar]
        rows = [
            [
                bus,
                "(source)" if feeder.is_source[i] else feeder.buses[feeder.parent[i]],
                *(f"{column[i]:z.7g}" for column in columns),
                *(units.voltage(side[i]) for side in sides),
            ]
            for i, bus in enumerate(feeder.buses)
        ]
    else:
        header = ["Bus", "kV"]
        header += [
            f"{p} {side}\n({units.voltage_unit})" for side in ("before", "after") for p in "ABC"
        ]
        rows = [
            [
                bus,
                trimmed(kv, 3),
                *(units.voltage(v[n]) if n >= 0 else "-" for v in sides for n in own),
            ]
            for bus, kv, own in zip(feeder.buses, feeder.kv, feeder.phase_nodes, strict=True)
        ]
    return Section(
        f"All {count(len(rows), 'bus', 'buses')}, with voltages at level {level + 1}",
        table=Table(header, rows, 2),
        footnote=AS_JUDGED * bool(plan.levels[level].judged_voltage),
    )


def _power(kw: float, kvar: float) -> str:
    return f"{number(kw, 1)} kW, {number(kvar, 1)} kvar"
