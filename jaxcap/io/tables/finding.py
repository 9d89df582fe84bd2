"""Finding the tables among the titles and notes of a sheet, by their headings."""

import re
from collections.abc import Sequence

from jaxcap.io.tables.beside import settle
from jaxcap.io.tables.headings import Kind, parse_heading, squash
from jaxcap.io.tables.quantities import UNITS
from jaxcap.io.tables.table import LOAD_ROLES, NEEDED, POWER_ROLES, ZIP_ROLES, Column, Table
from jaxcap.io.text.cells import looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import SPACES, Sheet
from jaxcap.model.errors import some

EXAMPLE_COLUMNS = "from,to,r_ohm,x_ohm,p_kw,q_kvar"
# A group of columns, the names, and the units may each have a row.
_MOST_HEADING_ROWS = 3
# Headings are sought in this many cells of text, and one more for each row, to stay quick.
_MOST_TEXT_CELLS = 5000
# A row with numbers in it is a heading only if it names at least this many columns.
_LEAST_NAMES_BESIDE_NUMBERS = 3
_BUS_DATA = (*POWER_ROLES, *ZIP_ROLES, "kv", "type", "source", "north", "voltage", "set_voltage")
_SHAPES = ("conductors", "buses", "links", "branches")
_KINDS: tuple[Kind, ...] = ("branch", "bus")


def is_text(row: Row) -> bool:
    """Whether the row has no number in it."""
    return not any(map(looks_numeric, row.cells))


def _readings(rows: Sequence[Row], position: int) -> list[str]:
    """Ways to read one column's heading from stacked rows, the fullest first."""
    own = ["" if looks_numeric(cell := row.cell(position)) else cell for row in rows]
    readings = [" ".join(own[start:]).strip() for start in range(len(rows))]
    if len(rows) > 1 and not own[0] and any(own):
        # A merged cell, such as "Load" over "kW" and "kvar", holds its text at its left.
        spanning = [cell for cell in rows[0].cells[max(position - 3, 0) : position] if cell]
        readings[:0] = [f"{group} {readings[0]}" for group in spanning[-1:]]
    return readings


def read_heading(sheet: Sheet, rows: Sequence[Row], kind: Kind) -> Table:
    """A table with the columns that these stacked rows name, and no rows yet."""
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
            table.unknown.append(Column(position, text))
    words = {squash(column.text): i for i, column in enumerate(table.columns)}
    if "active" in words and not any("reactive" in word for word in words):
        flag = table.columns[words["active"]]
        table.columns[words["active"]] = flag._replace(role="status")
    if table.has("q_a") and not table.has("q_c"):
        for column in table.all("shunt_q"):
            if squash(column.text).startswith("qc"):
                table.recast(column, "q_c")
    if kind == "branch" and table.has("from") and not table.has("to"):
        # In "bus, parent, r, x", each row is a bus and the branch that feeds it.
        table.columns = [c._replace(role="to") if c.role == "bus" else c for c in table.columns]
    return table


def _has_two_ends(table: Table) -> bool:
    # In a table of buses, V is a voltage and Tb a type.
    ends = [column for column in table.all("to") if squash(column.text) not in ("v", "t", "tb")]
    return bool(ends) and table.has("from")


def _best_heading(sheet: Sheet, rows: Sequence[Row]) -> Table | None:
    lines = read_heading(sheet, rows, "branch")
    if not lines.missing:
        return lines.taken_for("branches")
    if _has_two_ends(lines):
        return lines.taken_for("links")
    named = len(lines.columns) + len(lines.unknown)
    conductors = lines.has("r") and lines.has("x") and named > 2 and not lines.has(*LOAD_ROLES)
    buses = read_heading(sheet, rows, "bus")
    is_about_buses = buses.has("bus") and buses.has(*_BUS_DATA)
    if is_about_buses and (not conductors or any(c.names_buses for c in buses.all("bus"))):
        return buses.taken_for("buses")
    return lines.taken_for("conductors") if conductors else None


def _heading_at(sheet: Sheet, start: int) -> tuple[Table, int] | None:
    """The heading that ends at or just after this row, and the position of the row after it."""
    rows, best = sheet.rows, None
    for first in range(max(start - _MOST_HEADING_ROWS + 1, 0), start + 1):
        for end in range(start + 1, min(first + _MOST_HEADING_ROWS, len(rows)) + 1):
            if not all(map(is_text, rows[first:start] + rows[start + 1 : end])):
                break
            if table := _best_heading(sheet, rows[first:end]):
                roles = len({column.role for column in table.columns})
                units = sum(column.unit is not None for column in table.columns)
                shape = _SHAPES.index(table.purpose)
                rank = (shape, roles, units, first - end)
                if best is None or rank > best[0]:
                    table.title = _title(rows[max(first - _MOST_HEADING_ROWS, 0) : first])
                    best = (rank, table, end)
    return best and best[1:]


def _title(above: Sequence[Row]) -> list[Row]:
    """The rows of text that stand just over a heading."""
    last_number = max((i for i, row in enumerate(above) if not is_text(row)), default=-1)
    return list(above[last_number + 1 :])


def find_tables(sheet: Sheet) -> list[Table]:
    """The sheet's tables. The rows under no known heading make tables of no known purpose."""
    tables, position = [Table(sheet, "bus", [], [], 0)], 0
    # Rows of data have an allowance of their own, so that they cannot hide a heading below them.
    budget = {True: _MOST_TEXT_CELLS, False: _MOST_TEXT_CELLS}
    while position < len(sheet.rows):
        row, last, found = sheet.rows[position], tables[-1], None
        numbers = sum(map(looks_numeric, row.cells))
        least = max(_LEAST_NAMES_BESIDE_NUMBERS, numbers + 1) if numbers else 2
        budget[not numbers] += 1
        if least + numbers <= len(row.cells) < budget[not numbers]:
            budget[not numbers] -= len(row.cells)
            if _names(row) >= least:
                found = _heading_at(sheet, position)
            if not found and not numbers and last.columns and _heads_others(last, position):
                tables.append(last := Table(sheet, "bus", [], [], 0))
                last.title = _title(sheet.rows[max(position - _MOST_HEADING_ROWS, 0) : position])
        if found and found[0].purpose == "conductors":
            # With no figures under it, "R and X are in ohm/km" is a remark.
            below = sheet.rows[found[1] : found[1] + _MOST_HEADING_ROWS]
            found = None if all(map(is_text, below)) else found
        # A legend or a row of units just under a heading starts no table.
        is_under = last.columns and not last.rows
        if not found or (is_under and found[0].purpose in ("conductors", "links")):
            last.rows.append(row)
            position += 1
            continue
        table, position = found
        # A heading that is repeated, as on each printed page, goes on with the same table.
        if last.columns != table.columns or not last.rows or is_text(last.rows[-1]):
            tables.append(table)
    for table in tables[2:]:
        table.is_first = False
    tables = [table for table in tables if table.rows or table.columns]
    for table in filter(_is_prose, tables):
        table.columns, table.unknown, table.purpose = [], [], "unknown"
    return [part for table in tables for part in (settle(table) if table.columns else [table])]


def _heads_others(table: Table, position: int) -> bool:
    """Whether this row of text is an unknown heading, whose rows are not the table's."""

    def shape(row: Row) -> list[int]:
        return [i for i, cell in enumerate(row.cells) if cell]

    above, row, *below = table.sheet.rows[position - 1 : position + 2]
    data = [row for row in table.rows[-200:] if not is_text(row)]
    if not (data and below) or is_text(below[0]) or not 1 < len(shape(row)) == len(shape(below[0])):
        return False
    is_apart = row.number > above.number + 1 or is_text(above)
    is_new = {cell for earlier in data for cell in earlier.cells}.isdisjoint(
        filter(None, row.cells)
    )
    is_titled = is_text(above) and len(shape(above)) == 1
    return is_new and (is_titled or (is_apart and shape(below[0]) not in map(shape, data)))


def _names(row: Row) -> int:
    """How many cells are known headings."""
    texts = (cell for cell in row.cells if not looks_numeric(cell))
    return sum(any(parse_heading(cell, kind) for kind in _KINDS) for cell in texts)


def _is_prose(table: Table) -> bool:
    """Whether the heading is only a sentence with "bus" and "load" in it: words follow."""
    if table.sheet.separator != SPACES and not table.sheet.place.lower().endswith(".txt"):
        return False
    quantities = [column.position for column in table.columns if column.role in UNITS]
    cells = [cell for row in table.rows[:50] for cell in map(row.cell, quantities)]
    words = sum(any(map(str.isalpha, cell)) and not looks_numeric(cell) for cell in cells)
    is_wordy = words >= sum(map(looks_numeric, cells))
    return bool(table.unknown and quantities and table.rows) and is_wordy


def why_no_table(sheet: Sheet, kind: Kind) -> str:
    """What is missing from a sheet in which no table of this kind was found."""
    example = EXAMPLE_COLUMNS if kind == "branch" else f'"{EXAMPLE_COLUMNS[:19]};bus,p_kw,q_kvar"'
    remedy = f"name each column in order with --columns, as in --columns {example} (_ skips one)."
    tried = [read_heading(sheet, [row], kind) for row in sheet.rows[:30] if is_text(row)]
    best = max(tried, key=lambda t: (len(t.columns), len(t.unknown)), default=None)
    if best is None or max(len(best.every_column), 2 * len(best.columns)) < len(NEEDED[kind]):
        first = re.sub(r"\s", " ", ", ".join(sheet.rows[0].cells))[:80]
        return (
            f"{sheet.place}: there is no heading row, and the order of columns is never guessed. "
            f"It starts {first!r}. Add headings, or {remedy}"
        )
    if not best.missing and all(map(is_text, sheet.rows)):
        return f"{sheet.place}: there are headings but no rows. Add the figures."
    unknown = f" These headings are not known: {some(repr(c.text[:30]) for c in best.unknown)}."
    return (
        f"{sheet.place}: found no column for {', '.join(best.missing or ['p'])}."
        f"{unknown if best.unknown else ''} Rename the headings, or {remedy}"
    )
