"""A feeder from its tables of branches and buses."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcap.io.tables.buses import POWER_ROLES, BusData
from jaxcap.io.tables.choosing import Chosen, choose_tables
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.options import Columns, Sources, column_lists, named_sources
from jaxcap.io.tables.plausible import check_units, impedances_are_per_unit, loads_are_slight
from jaxcap.io.tables.sources import bus_types, find_sources, source_voltages
from jaxcap.io.tables.units import Converter
from jaxcap.io.tables.values import OPEN, Log, Values, row_list, stated
from jaxcap.io.text.files import naming
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Branch, Feeder, InputError, build_feeder
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats

# No transformer is this far off its nominal ratio; such a figure is a tap's number, or X/R.
MAX_TAP_OFFSET = 0.3
_SAYS_PER_UNIT = re.compile(
    r"(?:impedance|resistance|reactance|\br\b|all values|data|units).{0,30}(?:per.unit|\bp\.?u\b)"
)


# Absurd figures overflow to infinity, which the model then refuses by name.
@np.errstate(all="ignore")
def feeder_from_sheets(
    sheets: Sequence[Sheet],
    load_sheets: Sequence[Sheet] = (),
    *,
    name: str,
    kv: float | None = None,
    source: Sources | None = None,
    base_mva: float | None = None,
    columns: Columns | None = None,
    fixed_generators: bool = False,
    per_unit: bool = False,
) -> Feeder:
    """Read a feeder from grids of cells.

    `per_unit` takes impedances with no unit as pu. The other options are those of `read_feeder`.
    """
    log = Log()
    chosen = choose_tables(sheets, load_sheets, column_lists(columns), log)
    lines = Values(chosen.branches, log)
    ends, closed = _ends(lines)
    known = dict.fromkeys(bus for pair in ends for bus in pair if bus)
    tables = [Values(table, log, known) for table in chosen.buses]
    asides = [*chosen.outside, *(row for values in (lines, *tables) for row in values.asides)]
    bases = dict(filter(None, map(stated, asides)))
    base, title = base_mva or _base_in(tables, lines, bases), _per_unit_title(asides)
    bare = not chosen.is_matpower and not any(lines.unit(lines.table.all(k)[0]) for k in "rx")
    units = Converter(base, chosen.is_matpower, bare and bool(base and (per_unit or title)))

    data = BusData(known, tables, lines, units)
    types = bus_types(tables) | {end: "source" for start, end in ends if end and not start}
    if source is None:
        sources = find_sources(ends, closed, types, data.loaded(), lines.place, log)
    else:
        sources = named_sources(source, known)
    data.add(lines, _load_buses(lines, ends, closed, sources))
    data.set_generators(sources, types, fixed_generators)
    bus_kv = data.voltages(ends, kv, bases.get("kv"))
    branches = _branches(lines, ends, closed, dict(zip(data.buses, bus_kv, strict=True)), units)
    voltages = source_voltages(tables, sources)
    if base_mva and "base" not in log.assumed:
        log.notes.append("--base-mva was not used: no column is headed as pu, like r_pu.")
    if bare and title and not base:
        log.fault(
            f"{lines.place}: R and X have no unit, but row {title.number} speaks of per unit. "
            "Give --base-mva; or head them r_ohm and x_ohm."
        )
    if not sources:
        log.check()
    try:
        feeder = build_feeder(data.buses, branches, voltages, kv=bus_kv, **data.columns)
    except InputError as error:
        raise InputError(
            *dict.fromkeys(log.problems), *error.within(lines.place).problems
        ) from None
    log.check()
    feeder = _pd_in_megawatts(feeder, chosen, log)
    with naming(lines.place):
        in_doubt = bare and not units.per_unit
        again = in_doubt and base and impedances_are_per_unit(feeder, base, bool(base_mva))
        doubts = [] if again else check_units(feeder, log.assumed)
    if again:
        return feeder_from_sheets(
            sheets,
            load_sheets,
            name=name,
            kv=kv,
            source=source,
            base_mva=base_mva,
            columns=columns,
            fixed_generators=fixed_generators,
            per_unit=True,
        )
    return replace(feeder, name=name, notes=(*dict.fromkeys(log.notes), *feeder.notes, *doubts))


def _base_in(tables: Sequence[Values], lines: Values, bases: dict[str, float]) -> float | None:
    found = {bases["base_mva"]} if "base_mva" in bases else set()
    for values in (lines, *tables):
        if column := values.column("base_mva"):
            found |= set(values.numbers(column, blank=0.0).tolist())
    found = {base for base in found if base > 0}
    if len(found) != 1:
        return None
    lines.note(f"Took the base of {min(found):g} MVA from the file.")
    return min(found)


def _per_unit_title(asides: Sequence[Row]) -> Row | None:
    """Per-unit impedances taken for ohms can look plausible, so a title that says so is heeded."""
    for row in asides:
        text = " ".join(row.cells)[:300].lower()
        if _SAYS_PER_UNIT.search(text) and not re.search("ohm|ω", text):
            return row
    return None


def _ends(lines: Values) -> tuple[list[tuple[str, str]], list[bool]]:
    """Each row's two buses, and whether it is a closed branch."""
    ends = list(zip(*map(lines.names, lines.keys), strict=True))
    closed = np.ones(len(ends), bool)
    if column := lines.column("status"):
        closed &= lines.flags(column, blank=True)
    if column := lines.column("open"):
        closed &= ~lines.flags(column, blank=False)
    if (column := lines.column("type")) and not lines.table.has("status", "open"):
        ties = {text for text in set(lines.texts(column)) if squash(text) in OPEN}
        closed &= np.array([text not in ties for text in lines.texts(column)], bool)
    if not closed.all():
        opened = (lines.rows[i] for i in np.flatnonzero(~closed))
        lines.note(f"Left out the open branches in {row_list(opened)}.")
    impedances = [lines.table.all(role)[0].position for role in "rx"]
    for i, (row, pair) in enumerate(zip(lines.rows, ends, strict=True)):
        if all(pair):
            continue
        closed[i] = False
        # A bus with no parent and no impedance is how some tables list their source.
        if not pair[1] or any(row.cell(position).strip("0.,-") for position in impedances):
            lines.fault(row, lines.keys[pair.index("")], "the cell is empty. Name the bus.")
    if not closed.any():
        lines.log.fault(f"{lines.place}: there is no closed branch. Add some, or check the status.")
        lines.log.check()
    return ends, closed.tolist()


def _load_buses(
    lines: Values, ends: Sequence[tuple[str, str]], closed: Sequence[bool], sources: Sequence[str]
) -> list[str]:
    """Where the load in each row of a table of branches is: at the end that receives power."""
    buses = [end for _, end in ends]
    if not lines.table.has_loads:
        return buses
    joined = {pair for pair, is_closed in zip(ends, closed, strict=True) if is_closed}
    depth = _depths(joined, sources)
    positions = [c.position for c in lines.table.columns if c.role in ("p", "q", "s")]
    loaded = [any(row.cell(p).strip("0.,-") for p in positions) for row in lines.rows]
    counts = Counter(bus for bus, has_load in zip(buses, loaded, strict=True) if has_load)
    if len(joined) < sum(closed) and (twice := [bus for bus in counts if counts[bus] > 1]):
        lines.note(f"Added up the loads in several rows to bus {some(twice)}. Is a row repeated?")
    if kept := [row for i, row in enumerate(lines.rows) if loaded[i] and not closed[i]]:
        # The feeder has been switched since the table was made, and loads stay where they were.
        lines.note(f"Kept every load at its row's second bus, those in {row_list(kept)} too.")
        return buses
    backward = [
        i
        for i, (start, end) in enumerate(ends)
        if loaded[i] and depth.get(end, math.inf) < depth.get(start, 0)
    ]
    if not backward:
        return buses
    rows = row_list(lines.rows[i] for i in backward)
    if max(Counter(end for _, end in joined).values()) == 1:
        lines.log.fault(
            f"{lines.place}, {rows}: the branch runs towards the source {some(sources)}, so its "
            "load may be at either end. Check the source, swap the ends, or use --loads."
        )
    lines.note(f"The branches in {rows} are reversed; put their loads at the far end.")
    for i in backward:
        buses[i] = ends[i][0]
    return buses


def _depths(joined: set[tuple[str, str]], sources: Sequence[str]) -> dict[str, int]:
    neighbours: dict[str, list[str]] = {}
    for start, end in joined:
        neighbours.setdefault(start, []).append(end)
        neighbours.setdefault(end, []).append(start)
    depth, reached = dict.fromkeys(sources, 0), list(sources)
    for bus in reached:
        for other in neighbours.get(bus, ()):
            if other not in depth:
                depth[other] = depth[bus] + 1
                reached.append(other)
    return depth


def _branches(
    lines: Values,
    ends: Sequence[tuple[str, str]],
    closed: list[bool],
    bus_kv: dict[str, float],
    units: Converter,
) -> list[Branch]:
    def optional(role: str, usual: float) -> Floats:
        column = lines.column(role)
        numbers = lines.numbers(column, blank=0.0) if column else np.zeros(len(ends))
        return np.where(numbers == 0, usual, numbers)

    kv = np.array([bus_kv.get(end, 1.0) for _, end in ends])
    if any(bus_kv[a] != bus_kv[b] for a, b in ends if a and b):
        lines.note("Took ohms between two voltages as referred to the row's second bus.")
    circuits, taps = optional("circuits", 1.0), optional("tap", 1.0)
    for i in np.flatnonzero(np.abs(taps - 1) > MAX_TAP_OFFSET):
        problem = f"{taps[i]:g} is no ratio in pu. Give one near 1, or rename the column."
        lines.fault(lines.rows[i], lines.table.all("tap")[0], problem)
    fields = (
        units.impedance(lines, "r", kv, closed) / circuits,
        units.impedance(lines, "x", kv, closed) / circuits,
        taps,
        optional("shift", 0.0),
        units.charging_kvar(lines, kv, closed) * circuits,
        np.zeros(len(ends)),
        _ratings(lines, kv) * circuits,
    )
    rows = zip(lines.rows, ends, closed, np.transpose(fields).tolist(), strict=True)
    return [
        Branch(*pair, *numbers, label=f"row {row.number}")  # type: ignore[misc]
        for row, pair, is_closed, numbers in rows
        if is_closed
    ]


def _ratings(lines: Values, kv: Floats) -> Floats:
    """In amperes. As in MATPOWER, 0 means that there is none."""
    column = lines.column("rating") or lines.column("power_rating")
    if column is None:
        return np.full(len(kv), np.inf)
    unit = lines.unit(column)
    if unit is None and column.role == "power_rating":
        lines.note(f"Ignored column {column.text!r}: head it rating_a or rating_kva to use it.")
        return np.full(len(kv), np.inf)
    if unit is None:
        lines.note(f"Column {column.text!r} has no unit; took A.")
    rating = lines.numbers(column, blank=0.0) * (unit.factor if unit else 1.0)
    amperes = rating if column.role == "rating" else rating / (math.sqrt(3) * kv)
    return np.where(rating == 0, np.inf, amperes)


def _pd_in_megawatts(feeder: Feeder, chosen: Chosen, log: Log) -> Feeder:
    """`Pd` is MATPOWER's name for MW, but is as often used for kW; the loads' size tells which."""
    columns = (column for table in (chosen.branches, *chosen.buses) for column in table.all("p"))
    is_pd = "p" in log.assumed and any(squash(column.text) == "pd" for column in columns)
    if chosen.is_matpower or not is_pd or not loads_are_slight(feeder):
        return feeder
    log.notes = [
        note.replace("took kW", "took MW").replace("took kvar", "took Mvar") for note in log.notes
    ]
    roles = {"p_kw": "p", "q_kvar": "q"} | POWER_ROLES
    scaled: dict[str, Any] = {
        key: 1e3 * getattr(feeder, key) for key, role in roles.items() if role in log.assumed
    }
    log.assumed -= set(roles.values())
    return replace(feeder, **scaled)
