"""From a MATPOWER case to a feeder."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcap.io.matpower import columns as c
from jaxcap.io.matpower.account import account, unused_notes
from jaxcap.io.matpower.case import Case, load_case
from jaxcap.io.tables.plausible import COLLAPSING_DROP, voltage_drop
from jaxcap.io.text.files import PathLike, naming
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import MAX_BUSES, Feeder, Floats, Ints
from jaxcap.model.inventory import shunt_banks
from jaxcap.model.radial import Branch, build_feeder

# Per-unit voltages and powers are the same whatever this is.
_STAND_IN_KV = 1.0
# No source is held outside this; such a figure is in kV or percent.
_PER_UNIT_RANGE = (0.5, 1.5)
NO_KV_NOTE = (
    f"The case gives no baseKV, so {_STAND_IN_KV:g} kV stands in. Voltages in pu, losses and "
    "plans do not depend on it; ohms and amps do. Give the real one with --kv."
)

# The columns that are read, by the headings of a case file.
_HEADINGS = {
    "bus": {c.BUS_I: "bus_i", c.BUS_TYPE: "type", c.PD: "Pd", c.QD: "Qd", c.GS: "Gs", c.BS: "Bs"}
    | {c.BASE_KV: "baseKV"},
    "gen": {c.GEN_BUS: "bus", c.PG: "Pg", c.QG: "Qg", c.VG: "Vg", c.GEN_STATUS: "status"},
    "branch": {c.F_BUS: "fbus", c.T_BUS: "tbus", c.BR_R: "r", c.BR_X: "x", c.BR_B: "b"}
    | {c.TAP: "ratio", c.SHIFT: "angle", c.BR_STATUS: "status"},
}


def read_matpower(
    path: PathLike, *, fixed_generators: bool = False, kv: float | None = None
) -> Feeder:
    """Read a radial MATPOWER case from a `.m` or `.mat` file. Bus names are its bus numbers.

    Args:
        fixed_generators: Take each voltage-controlled generator as a fixed injection of its
            `Pg` and `Qg`, where it would otherwise be refused.
        kv: Nominal voltage of the buses whose `baseKV` is 0.

    Raises:
        InputError: With each fault's line, row or bus, and a remedy.
    """
    path = Path(path)
    case = load_case(path)
    with naming(path):
        return case_feeder(case, path.stem, fixed_generators=fixed_generators, kv=kv)


@np.errstate(all="ignore")  # `Feeder` refuses whatever overflows
def case_feeder(
    case: Case, name: str, *, fixed_generators: bool = False, kv: float | None = None
) -> Feeder:
    """The feeder that MATPOWER's power flow would solve."""
    if len(case.bus) > MAX_BUSES:
        raise InputError(f"the case has over {MAX_BUSES:,} buses. Split it at its sources.")
    notes = [*case.notes, *unused_notes(case)]
    if problems := _table_problems(case):
        raise InputError(*problems)
    isolated = case.bus[:, c.BUS_TYPE] == c.ISOLATED
    bus, left_out = case.bus[~isolated], case.bus[isolated, c.BUS_I]
    if isolated.any():
        notes.append(
            f"Left out bus {some(bus_names(left_out))}, which the case marks as isolated (type 4), "
            f"with its branches and {case.bus[isolated, c.PD].sum() * 1e3:,.1f} kW of load."
        )
    buses = bus_names(bus[:, c.BUS_I])
    position = {label: i for i, label in enumerate(buses)}
    gen = case.gen[(case.gen[:, c.GEN_STATUS] > 0) & ~np.isin(case.gen[:, c.GEN_BUS], left_out)]
    gen_at = np.array([position[label] for label in bus_names(gen[:, c.GEN_BUS])], int)
    sources = _sources(bus, buses, gen, gen_at, notes)

    injects = np.array([buses[i] not in sources for i in gen_at], bool)
    controlled = [buses[i] for i in np.unique(gen_at[injects]) if bus[i, c.BUS_TYPE] == c.PV]
    if controlled and fixed_generators:
        notes.append(f"Took the generator at bus {some(controlled)} as a fixed Pg and Qg.")
    elif controlled:
        problems.append(
            f"the generator at bus {some(controlled)} controls its voltage, which jaxcap does not "
            "model. To take it as a fixed injection of its Pg and Qg, pass --fixed-generators "
            "(in Python, fixed_generators=True), or make the bus type 1."
        )
    gen_mw, gen_mvar = (
        np.bincount(gen_at[injects], gen[injects, column], len(buses)) for column in (c.PG, c.QG)
    )
    bus_kv = _nominal_kv(bus[:, c.BASE_KV], buses, kv, notes)
    branches = _branches(case, dict(zip(buses, bus_kv.tolist(), strict=True)), left_out, notes)
    try:
        feeder = build_feeder(
            buses,
            branches,
            sources,
            kv=bus_kv,
            name=name,
            notes=notes,
            p_kw=bus[:, c.PD] * 1e3,
            q_kvar=bus[:, c.QD] * 1e3,
            gen_kw=gen_mw * 1e3,
            gen_kvar=gen_mvar * 1e3,
            shunt_kw=bus[:, c.GS] * 1e3,
            shunt_kvar=bus[:, c.BS] * 1e3,
        )
    except InputError as error:
        raise InputError(*error.problems, *problems, *_open_branches(case, error)) from None
    if problems:
        raise InputError(*problems)
    banks = shunt_banks(buses, (bus[:, c.BS] * 1e3).tolist(), feeder.buses)
    feeder = replace(feeder, installed=banks, account=account(case))
    if (drop := voltage_drop(feeder)) > COLLAPSING_DROP:
        doubt = (
            f"Check the units: as read, {feeder.p_kw.sum():,.6g} kW would drop the voltage by "
            f"about {100 * drop:,.3g}%. A case is in MW and per unit; if its tables are in kW or "
            "ohms, the code that converts them is missing."
        )
        return replace(feeder, notes=(*feeder.notes, doubt))
    return feeder


def _open_branches(case: Case, error: InputError) -> list[str]:
    """The likely cause of islands."""
    rows = np.flatnonzero(case.branch[:, c.BR_STATUS] == 0) + 1
    if not len(rows) or not any("island" in problem for problem in error.problems):
        return []
    return [f"branch row {some(map(str, rows))} has status 0. Set it to 1 if the branch is closed."]


def bus_names(numbers: Floats) -> list[str]:
    """Bus numbers as names."""
    return [f"{number:.17g}" for number in numbers.tolist()]


def _table_problems(case: Case) -> list[str]:
    problems = []

    def check(name: str, column: int, good: np.ndarray, wanted: str) -> None:
        if not good.all():
            rows = np.flatnonzero(~good)
            problems.append(
                f"{name} row {some(map(str, rows + 1))}: {_HEADINGS[name][column]} is "
                f"{getattr(case, name)[rows[0], column]:g}. Give {wanted}."
            )

    # An open branch or a stopped generator may hold anything.
    unused = {
        "bus": np.zeros(len(case.bus), bool),
        "gen": case.gen[:, c.GEN_STATUS] <= 0,
        "branch": case.branch[:, c.BR_STATUS] == 0,
    }
    for name, headings in _HEADINGS.items():
        for column in headings:
            finite = np.isfinite(getattr(case, name)[:, column])
            check(name, column, finite | unused[name], "a finite number")
    numbers, types, kv = case.bus[:, [c.BUS_I, c.BUS_TYPE, c.BASE_KV]].T
    status = case.branch[:, c.BR_STATUS]
    check("bus", c.BUS_I, ~(numbers % 1 > 0), "a whole number")
    check("bus", c.BUS_TYPE, np.isin(types, (1, 2, 3, 4)) | ~np.isfinite(types), "1, 2, 3 or 4")
    check("bus", c.BASE_KV, ~(kv < 0), "the nominal kV, or 0")
    check("branch", c.BR_STATUS, np.isin(status, (0, 1)) | ~np.isfinite(status), "1, or 0 if open")
    for name, column in (("gen", c.GEN_BUS), ("branch", c.F_BUS), ("branch", c.T_BUS)):
        ends = getattr(case, name)[:, column]
        listed = np.isin(ends, numbers) | unused[name] | ~np.isfinite(ends)
        check(name, column, listed, "a bus that the bus table lists")
    if len(status) and not status.any():
        problems.append(
            "every branch has status 0, in column 11, and so is open. Set it to 1 for those in "
            "service, and check that no column before it is missing."
        )
    dc = case.others.get("dcline")
    if isinstance(dc, np.ndarray) and dc[:, c.DC_STATUS : c.DC_STATUS + 1].any():
        problems.append(
            "dcline has a DC line in service, which jaxcap does not model. Replace it with the "
            "power at its ends, or set its status to 0."
        )
    return problems


def _sources(
    bus: Floats, buses: list[str], gen: Floats, gen_at: Ints, notes: list[str]
) -> dict[str, float]:
    """The voltage held at each source. A reference bus needs a generator, if any has one."""
    held = dict(zip(gen_at.tolist(), gen[:, c.VG].tolist(), strict=True))
    references = np.flatnonzero(bus[:, c.BUS_TYPE] == c.REF).tolist()
    generating = np.flatnonzero(bus[:, c.BUS_TYPE] == c.PV).tolist()
    if idle := [buses[i] for i in generating if i not in held]:
        notes.append(f"Took bus {some(idle)} as a load bus: type 2, but no generator in service.")
    sources = {buses[i]: held[i] for i in references if i in held}
    bare = {buses[i]: float(bus[i, c.VM]) for i in references if i not in held}
    if bare and sources:
        notes.append(f"Took bus {some(bare)} as a load bus: type 3, but no generator in service.")
    elif bare:
        sources = bare
        notes.append(f"The source, bus {some(bare)}, has no generator in service: it holds its Vm.")
    elif not sources:
        first = next((i for i in generating if i in held), None)
        if first is None:
            raise InputError("no bus has type 3, so there is no source. Give the substation's 3.")
        sources = {buses[first]: held[first]}
        notes.append(f"No bus has type 3, so the first generator's, {buses[first]}, is the source.")
    for name, voltage in sources.items():
        if not _PER_UNIT_RANGE[0] <= voltage <= _PER_UNIT_RANGE[1]:
            raise InputError(
                f"the source, bus {name}, has {'Vm' if sources is bare else 'Vg'} = {voltage:g}, "
                "which is not in per unit. A case is in MW and per unit: divide its voltages by "
                "baseKV, and any ohms by baseKV^2 / baseMVA."
            )
    for i in np.unique([i for i, v in zip(gen_at, gen[:, c.VG], strict=True) if v != held[i]]):
        if buses[i] in sources:
            notes.append(f"The generators at bus {buses[i]} differ in Vg: the last one's holds.")
    return sources


def _nominal_kv(base_kv: Floats, buses: list[str], kv: float | None, notes: list[str]) -> Floats:
    missing = base_kv == 0
    if kv is not None and not 0 < kv < math.inf:
        raise InputError(f"kv is {kv:g}. Give the nominal voltage in kV, above zero.")
    if not missing.any():
        if kv is not None and (base_kv != kv).any():
            notes.append(f"Did not use the {kv:g} kV given: the case has a baseKV at every bus.")
        return base_kv
    given = np.unique(base_kv[~missing])
    if kv is None and len(given) != 1:
        notes.append(NO_KV_NOTE)
        return np.where(missing, _STAND_IN_KV, base_kv)
    kv = given.item() if kv is None else kv
    notes.append(
        f"Took {kv:g} kV at bus {some(buses[i] for i in np.flatnonzero(missing))}: baseKV is 0."
    )
    return np.where(missing, kv, base_kv)


def _branches(case: Case, kv: dict[str, float], left_out: Floats, notes: list[str]) -> list[Branch]:
    table = case.branch
    starts, ends = bus_names(table[:, c.F_BUS]), bus_names(table[:, c.T_BUS])
    is_open = table[:, c.BR_STATUS] == 0
    if is_open.any():
        ties = (f"{starts[i]}-{ends[i]}" for i in np.flatnonzero(is_open))
        notes.append(f"Left out open branch {some(ties)}.")
    closed = ~is_open & ~np.isin(table[:, [c.F_BUS, c.T_BUS]], left_out).any(axis=1)
    branches = []
    for i in np.flatnonzero(closed).tolist():
        row, end_kv = table[i].tolist(), kv[ends[i]]
        base_ohm = end_kv * end_kv / case.base_mva
        branches.append(
            Branch(
                starts[i],
                ends[i],
                row[c.BR_R] * base_ohm,
                row[c.BR_X] * base_ohm,
                tap=row[c.TAP] or 1.0,
                shift_degrees=row[c.SHIFT],
                charging_kvar=row[c.BR_B] * case.base_mva * 1e3,
                rating_a=row[c.RATE_A] * 1e3 / (math.sqrt(3) * end_kv) or math.inf,
                label=f"row {i + 1}",
            )
        )
    return branches
