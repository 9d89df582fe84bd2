"""A plan written into a MATPOWER case."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcap.io.matlab import Cell, Value
from jaxcap.io.matpower import columns as c
from jaxcap.io.matpower.case import Case, load_case
from jaxcap.io.matpower.read import NO_KV_NOTE, bus_names, case_feeder
from jaxcap.io.matpower.save import case_bytes, case_text
from jaxcap.io.snapshot import Snapshot
from jaxcap.io.text.files import PathLike, naming, write_whole
from jaxcap.model.existing import counted_once
from jaxcap.model.feeder import Feeder, Floats
from jaxcap.model.plan import Plan
from jaxcap.model.study import VoltageLimits

# MATPOWER divides by each impedance. On a base near the load, this one moves no voltage by over
# a few millionths, and keeps rounding well below its tolerance of 1e-8.
_TIE_REACTANCE_PU = 1e-6
# MATPOWER sizes arrays by the largest bus number.
_BUS_NUMBER = re.compile(r"[1-9][0-9]{0,6}")
_VERSION_2_GEN_COLUMNS = 21


def write_matpower(
    plan: Plan, feeder: Feeder | PathLike, path: PathLike, *, level: int = 0
) -> None:
    """Write the feeder as it runs under the plan at one level, as a `.m` or `.mat` case.

    The case has the level's loads, generation, source voltage and taps. Constant-impedance banks
    are in `Bs`, and constant-power ones are taken off `Qd`; `mpc.capacitors` lists them.

    Args:
        feeder: The plan's feeder; or the path of the case that it was read from, to keep that
            case's open branches, costs and other fields.
        level: Index of the level, counted from 0.
    """
    snapshot, path = Snapshot(plan, level), Path(path)
    if isinstance(feeder, Feeder):
        feeder = counted_once(feeder, snapshot.study.existing)
        case, buses = _as_case(feeder, snapshot.study.voltage), list(feeder.buses)
    else:
        original = Path(feeder)
        case = load_case(original)
        buses = bus_names(case.bus[:, c.BUS_I])
        with naming(original):
            feeder = case_feeder(case, original.stem, fixed_generators=True)
    snapshot.check_buses(feeder.buses, feeder.name)
    case = _with_plan(case, buses, feeder, snapshot)
    is_binary = path.suffix.lower() == ".mat"
    write_whole(path, case_bytes(case) if is_binary else case_text(case, path.stem))


def _as_case(feeder: Feeder, limits: VoltageLimits) -> Case:
    count, heading = len(feeder.buses), []
    others: dict[str, Value] = {"version": "2"}
    if all(map(_BUS_NUMBER.fullmatch, feeder.buses)):
        numbers = np.array(feeder.buses, float)
    else:
        numbers = np.arange(1.0, count + 1)
        others["bus_name"] = Cell(tuple((bus,) for bus in feeder.buses))
        heading.append("   Buses are numbered from 1, in order. Their names are in mpc.bus_name.")
    powers = (feeder.p_kw, feeder.q_kvar, feeder.gen_kw, feeder.gen_kvar, feeder.shunt_kvar)
    total_mva = float(np.abs(powers).sum()) / 1e3
    base_mva = 10.0 ** round(math.log10(total_mva or 1))

    bus = np.ones((count, c.VMIN + 1))
    bus[:, c.BUS_I], bus[:, c.BUS_TYPE] = numbers, np.where(feeder.is_source, c.REF, c.PQ)
    bus[:, c.PD], bus[:, c.QD] = feeder.p_kw / 1e3, feeder.q_kvar / 1e3
    bus[:, c.GS] = (feeder.shunt_kw + feeder.no_load_loss_kw) / 1e3
    bus[:, c.BS] = feeder.shunt_kvar / 1e3
    bus[:, c.BASE_KV] = 0 if NO_KV_NOTE in feeder.notes else feeder.kv
    bus[:, [c.VA, c.VMAX, c.VMIN]] = 0, limits.max, limits.min
    if feeder.no_load_loss_kw.any():
        heading.append("   Iron loss and leakage are in Gs, which MATPOWER does not count as loss.")

    # A source's own generator is its slack, so any other generation there comes off its load.
    sources = np.flatnonzero(feeder.is_source)
    fixed = np.flatnonzero(((feeder.gen_kw != 0) | (feeder.gen_kvar != 0)) & ~feeder.is_source)
    at = np.concatenate([sources, fixed])
    gen = np.zeros((len(at), _VERSION_2_GEN_COLUMNS))
    gen[:, c.GEN_BUS], gen[:, c.VG] = numbers[at], feeder.source_voltage[at]
    gen[:, [c.MBASE, c.GEN_STATUS]] = base_mva, 1
    gen[:, [c.PMAX, c.PMIN, c.QMAX, c.QMIN]] = np.array([1, -1, 1, -1]) * 100 * base_mva
    gen[len(sources) :, [c.PG, c.PMAX, c.PMIN]] = feeder.gen_kw[fixed, None] / 1e3
    gen[len(sources) :, [c.QG, c.QMAX, c.QMIN]] = feeder.gen_kvar[fixed, None] / 1e3

    fed = np.flatnonzero(~feeder.is_source)
    kv, ratio, amps = feeder.kv[fed], feeder.ratio[fed], feeder.rating_a[fed]
    z = (feeder.r_ohm + 1j * feeder.x_ohm)[fed] * base_mva / kv**2
    if (z == 0).any():
        heading.append(f"   Branches of no impedance have x = {_TIE_REACTANCE_PU:g} pu.")
    branch = np.zeros((len(fed), c.BR_STATUS + 3))
    branch[:, c.F_BUS], branch[:, c.T_BUS] = numbers[feeder.parent[fed]], numbers[fed]
    branch[:, c.BR_R], branch[:, c.BR_X] = z.real, np.where(z == 0, _TIE_REACTANCE_PU, z.imag)
    branch[:, c.RATE_A] = np.where(np.isfinite(amps), math.sqrt(3) * kv * amps / 1e3, 0)
    branch[:, c.TAP] = np.where((ratio == 1) & (kv == feeder.kv[feeder.parent[fed]]), 0, 1 / ratio)
    branch[:, c.BR_STATUS :] = 1, -360, 360
    return Case(base_mva, bus, gen, branch, others, heading=tuple(heading))


def _with_plan(case: Case, buses: list[str], feeder: Feeder, snapshot: Snapshot) -> Case:
    """`buses` names the rows of the case's bus table, which may be more than the feeder's."""
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    row = {name: i for i, name in enumerate(buses)}
    rows = np.array([row[name] for name in feeder.buses])
    numbers = bus[rows, c.BUS_I]
    heading = _heading(snapshot)

    voltage = snapshot.voltages(feeder.buses)
    load, generation = (snapshot.factors(feeder.buses, kind) for kind in ("load", "generation"))
    drawn = [
        snapshot.dependence(feeder.buses, part, own).at(voltage)
        for part, own in (("p", feeder.p_zip), ("q", feeder.q_zip))
    ]
    bus[rows, c.PD] *= load * drawn[0]
    bus[rows, c.QD] *= load * drawn[1]
    if (np.array(drawn) != 1).any():
        heading.append("   Loads that follow voltage are held at what they draw under the plan.")
    at_source = np.where(feeder.is_source, generation, 0) / 1e3
    bus[rows, c.PD] -= at_source * feeder.gen_kw
    bus[rows, c.QD] -= at_source * feeder.gen_kvar
    bus[rows, c.VM] = voltage
    bus[rows, c.BUS_TYPE] = np.where(feeder.is_source, c.REF, c.PQ)

    place = {number: i for i, number in enumerate(numbers.tolist())}
    for machine in gen:
        i = place.get(machine[c.GEN_BUS])
        if i is not None and feeder.is_source[i]:
            machine[c.VG] = voltage[i]
        elif i is not None:
            machine[[c.PG, c.QG]] *= generation[i]

    for old in snapshot.taken_out:
        bus[row[old.bus], c.BS] -= old.kvar / 1e3
    listed = []
    for capacitor in snapshot.capacitors:
        column, sign = (c.BS, 1) if snapshot.is_impedance else (c.QD, -1)
        bus[row[capacitor.bus], column] += sign * capacitor.settings[snapshot.index] / 1e3
        listed.append([bus[row[capacitor.bus], c.BUS_I], capacitor.kvar, *capacitor.settings])
    for name, ratio in snapshot.ratios.items():
        (i,) = feeder.indices([name])
        if not feeder.is_source[i]:
            _regulate(branch, numbers[feeder.parent[i]], numbers[i], ratio)
    others = {**case.others, "capacitors": np.array(listed, float, ndmin=2)}
    return replace(
        case, bus=bus, gen=gen, branch=branch, others=others, heading=(*heading, "", *case.heading)
    )


def _regulate(branch: Floats, parent: float, child: float, ratio: float) -> None:
    """Put an ideal ratio at the parent's end of each closed branch between two buses."""
    start, end = np.where(branch[:, c.BR_STATUS], branch[:, [c.F_BUS, c.T_BUS]].T, np.nan)
    forward, backward = (start == parent) & (end == child), (start == child) & (end == parent)
    branch[(forward | backward) & (branch[:, c.TAP] == 0), c.TAP] = 1
    branch[forward, c.TAP] /= ratio
    # MATPOWER's tap is at the from end, so there the branch is referred through the ratio.
    columns = [c.TAP, c.BR_R, c.BR_X, c.BR_B]
    branch[np.ix_(backward, columns)] *= ratio, ratio**-2, ratio**-2, ratio**2


def _heading(snapshot: Snapshot) -> list[str]:
    plan, result = snapshot.plan, snapshot.result
    where = "added to Bs" if snapshot.is_impedance else "taken off Qd"
    lines = [
        f"   {plan.feeder} under jaxcap's plan, level {snapshot.index + 1} of {len(plan.levels)}:",
        f"   loads times {snapshot.level.scale:g}, loss {result.loss_kw:.3f} kW, lowest voltage "
        f"{result.v_min:.5f} pu.",
        f"   The capacitors' settings at this level are {where}. Each row of",
        "   mpc.capacitors has a bus, a size and a setting for each level, in kvar.",
    ]
    if not plan.feasible:
        lines.append("   This plan does not meet its study's limits.")
    lines += [
        f"   The feeder's own {old.kvar:.10g} kvar at bus {old.bus} is taken off Bs."
        for old in snapshot.taken_out
    ]
    return lines + [
        f"   The regulator at bus {bus} multiplies the voltage by {ratio:.10g}."
        for bus, ratio in snapshot.ratios.items()
    ]
