"""Finding the tables of branches and buses among the titles, notes and other tables of a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import NamedTuple

from jaxcap.io.tables.headings import UNITS, Kind, Unit, parse_heading, squash
from jaxcap.io.text.cells import looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.model.errors import InputError, some

EXAMPLE_COLUMNS = "from,to,r_ohm,x_ohm,p_kw,q_kvar"
NEEDED: dict[Kind, tuple[str, ...]] = {"branch": ("from", "to", "r", "x"), "bus": ("bus",)}
LOAD_ROLES = ("p", "q", "s", "power_factor")
# A group of columns, the names, and the units may each have a row.
_MOST_HEADING_ROWS = 3
# Headings are sought in this many cells of text, and one more for each row, to stay quick.
_MOST_TEXT_CELLS = 5000
_BUS_DATA = (*LOAD_ROLES, "kv", "type", "source", "gen_p", "shunt_q", "north", "unbalanced")


class Column(NamedTuple):
    position: int
    text: str
    role: str
    unit: Unit | None


@dataclass(eq=False)
class Table:
    """A heading and the rows under it, which may still include totals and notes.

    Attributes:
        ignored: The headings that mean nothing to jaxcap.
        width: How many cells the heading has.
    """

    sheet: Sheet
    kind: Kind
    columns: list[Column]
    ignored: list[str]
    width: int
    rows: list[Row] = field(default_factory=list)

    def all(self, role: str) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    def has(self, *roles: str) -> bool:
        """Whether any of these roles has a column."""
        return any(column.role in roles for column in self.columns)

    @property
    def has_loads(self) -> bool:
        # Alone in a table of branches, kVA is more likely a rating.
        return self.has("p") or (self.has("s") and (self.kind == "bus" or self.has("power_factor")))

    @property
    def missing(self) -> list[str]:
        return [role for role in NEEDED[self.kind] if not self.has(role)]

    @property
    def is_whole(self) -> bool:
        return not self.missing and (self.kind == "branch" or self.has(*_BUS_DATA))


def _is_text(row: Row) -> bool:
    return not any(map(looks_numeric, row.cells))


def _readings(rows: Sequence[Row], position: int) -> list[str]:
    """Ways to read one column's heading from stacked rows, the fullest first."""
    own = [row.cell(position) for row in rows]
    readings = [" ".join(own[start:]).strip() for start in range(len(rows))]
    if len(rows) > 1 and not own[0] and any(own):
        # A merged cell, such as "Load" over "kW" and "kvar", holds its text at its left.
        spanning = [cell for cell in rows[0].cells[max(position - 3, 0) : position] if cell]
        readings[:0] = [f"{group} {readings[0]}" for group in spanning[-1:]]
    return readings


def _heading(sheet: Sheet, rows: Sequence[Row], kind: Kind) -> Table:
    table = Table(sheet, kind, [], [], max(len(row.cells) for row in rows))
    for position in range(table.width):
        readings = _readings(rows, position)
        found = [(text, parse_heading(text, kind)) for text in readings]
        # What stands under a name may be a unit that is not known, so it cannot be dropped.
        above = [(row.cell(position), parse_heading(row.cell(position), kind)) for row in rows]
        found += [
            (text, heading) for text, heading in above if heading and heading.role not in UNITS
        ]
        if known := [Column(position, text, *heading) for text, heading in found if heading]:
            table.columns.append(known[0])
        elif text := " ".join(row.cell(position) for row in rows).strip():
            table.ignored.append(text)
    words = {squash(column.text): i for i, column in enumerate(table.columns)}
    if "active" in words and not any("reactive" in word for word in words):
        flag = table.columns[words["active"]]
        table.columns[words["active"]] = flag._replace(role="status")
    if kind == "branch" and table.has("from") and not table.has("to"):
        # In "bus, parent, r, x", each row is a bus and the branch that feeds it.
        table.columns = [c._replace(role="to") if c.role == "bus" else c for c in table.columns]
    return table


def _has_two_ends(table: Table) -> bool:
    # In a table of buses, V is a voltage and Tb a type.
    ends = [column for column in table.all("to") if squash(column.text) not in ("v", "t", "tb")]
    return bool(ends) and table.has("from")


def _best_heading(sheet: Sheet, rows: Sequence[Row]) -> Table | None:
    branches = _heading(sheet, rows, "branch")
    if branches.is_whole:
        return branches
    if _has_two_ends(branches):
        return None
    buses = _heading(sheet, rows, "bus")
    return buses if buses.is_whole else None


def _heading_at(sheet: Sheet, start: int) -> tuple[Table, int] | None:
    """The heading that ends at or just after this row, and the position of the row after it."""
    rows, best = sheet.rows, None
    for first in range(max(start - _MOST_HEADING_ROWS + 1, 0), start + 1):
        for end in range(start + 1, min(first + _MOST_HEADING_ROWS, len(rows)) + 1):
            if not all(map(_is_text, rows[first:end])):
                break
            if table := _best_heading(sheet, rows[first:end]):
                roles = len({column.role for column in table.columns})
                units = sum(column.unit is not None for column in table.columns)
                rank = (table.kind == "branch", roles, units, first - end)
                if best is None or rank > best[0]:
                    best = (rank, table, end)
    return best and best[1:]


def find_tables(sheet: Sheet) -> tuple[list[Table], list[Row]]:
    """The sheet's tables, and its rows that belong to none."""
    tables: list[Table] = []
    outside: list[Row] = []
    rows, position, budget = outside, 0, _MOST_TEXT_CELLS
    while position < len(sheet.rows):
        row, found = sheet.rows[position], None
        budget += 1
        if budget > len(row.cells) and _is_text(row):
            budget -= len(row.cells)
            if _names_columns(row):
                found = _heading_at(sheet, position)
                if not found and _has_two_ends(_heading(sheet, [row], "branch")):
                    # The heading of a table that jaxcap does not read, such as one of flows.
                    rows = outside
        if not found:
            rows.append(row)
            position += 1
            continue
        table, position = found
        # A heading that is repeated, as on each printed page, goes on with the same table.
        repeated = tables and tables[-1].columns == table.columns
        if not repeated or not (rows is tables[-1].rows and rows and not _is_text(rows[-1])):
            tables.append(table)
        rows = tables[-1].rows
    return [part for table in tables for part in _side_by_side(table)], outside


def _names_columns(row: Row) -> bool:
    kinds: tuple[Kind, ...] = ("branch", "bus")
    return sum(any(parse_heading(cell, kind) for kind in kinds) for cell in row.cells) > 1


def _side_by_side(table: Table) -> list[Table]:
    """Split off a table of loads that stands beside the branches, with its own column of buses."""
    if table.kind == "bus":
        return [table]
    buses, loads = table.all("bus"), [c for c in table.columns if c.role in LOAD_ROLES]
    if len(table.columns) + len(table.ignored) == table.width:
        # With no empty column to set it apart, an ID is the branch's own.
        buses = [column for column in buses if squash(column.text) != "id"]
    table.columns = [column for column in table.columns if column.role != "bus"]
    if not loads:
        return [table]
    ends = [table.all(role)[0].position for role in ("from", "to")]
    first_load = loads[0].position
    for bus in reversed(buses):
        if bus.position < first_load and not any(bus.position < e < first_load for e in ends):
            table.columns = [column for column in table.columns if column not in loads]
            beside = Table(table.sheet, "bus", [bus, *loads], [], table.width, table.rows)
            return [table, beside]
    for bus in buses:
        if squash(bus.text) != "id" and any(
            row.cell(bus.position) != row.cell(ends[1]) and looks_numeric(row.cell(ends[1]))
            for row in table.rows
        ):
            raise InputError(
                f"{table.sheet.place}: the loads may be at the buses in column {bus.text!r}, or at "
                "the receiving ends. Move that column next to the loads, or remove it."
            )
    return [table]


def name_columns(sheets: Sequence[Sheet], names: Sequence[str]) -> list[Table]:
    """The table that the user's list of column names describes, in the first sheet it fits."""
    kind: Kind = "branch"
    if not any((h := parse_heading(name, kind)) and h.role == "from" for name in names):
        kind = "bus" if any(squash(name) in ("bus", "node") for name in names) else kind
    listed = _heading(sheets[0], [Row(0, ["" if n == "_" else n for n in names])], kind)
    problems = [f"{name!r} is not a known column" for name in listed.ignored]
    problems += [f"no column is named {role}" for role in listed.missing]
    if problems:
        raise InputError(
            f"--columns: {some(problems)}. Name each column in order, as in {EXAMPLE_COLUMNS}; "
            "_ skips one."
        )
    widths = []
    for sheet in sheets:
        data = [row for row in sheet.rows if sum(map(looks_numeric, row.cells)) > 1]
        filled = Counter(i for row in data for i, cell in enumerate(row.cells) if cell)
        used = sorted(i for i, count in filled.items() if count > 1 or len(data) < 4)
        widths.append(f"{sheet.place} has {len(used)}")
        if len(used) == len(names):
            columns = [column._replace(position=used[column.position]) for column in listed.columns]
        elif used and used[-1] + 1 == len(names):
            columns = listed.columns
        else:
            continue
        # Some files start with the number of buses, or a base, on a line of its own.
        rows = list(dropwhile(lambda row: len(row.cells) == 1 and not _is_text(row), sheet.rows))
        return _side_by_side(Table(sheet, kind, columns, [], used[-1] + 1, rows))
    raise InputError(
        f"--columns names {len(names)} columns, but {some(widths)}. Name every column, in order; "
        "_ skips one."
    )


def why_no_table(sheet: Sheet, kind: Kind) -> str:
    """What is missing from a sheet in which no table of this kind was found."""
    example = EXAMPLE_COLUMNS if kind == "branch" else f'"{EXAMPLE_COLUMNS[:19]};bus,p_kw,q_kvar"'
    remedy = f"name each column in order with --columns, as in --columns {example} (_ skips one)."
    tried = [_heading(sheet, [row], kind) for row in sheet.rows[:30] if _is_text(row)]
    best = max(tried, key=lambda t: (len(t.columns), len(t.ignored)), default=None)
    if best is None or len(best.columns) + len(best.ignored) < len(NEEDED[kind]):
        first = re.sub(r"\s", " ", ", ".join(sheet.rows[0].cells))[:80]
        return (
            f"{sheet.place}: there is no heading row, and the order of columns is never guessed. "
            f"It starts {first!r}. Add headings, or {remedy}"
        )
    unknown = f" These headings are not known: {some(repr(t[:30]) for t in best.ignored)}."
    return (
        f"{sheet.place}: found no column for {', '.join(best.missing or ['p'])}."
        f"{unknown if best.ignored else ''} Rename the headings, or {remedy}"
    )
