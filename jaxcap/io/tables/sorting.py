"""Which of the rows under a heading are data, and which are totals, legends and notes."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jaxcap.io.tables.quantities import UNITS
from jaxcap.io.tables.stated import stated
from jaxcap.io.tables.table import POWER_ROLES, Column, Table
from jaxcap.io.text import cells
from jaxcap.io.text.cells import bus_name, is_nothing, looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import COMMENT_MARKS

_REMARK = re.compile(r"(?:notes?|remarks?|source|ref|reference)[ \d]*: ", re.IGNORECASE)


def sort_rows(
    table: Table, key_columns: Sequence[Column], known_buses: Collection[str]
) -> tuple[list[Row], list[Row]]:
    """Data and asides. A row that might be data counts as data, so its faults are told."""
    keys = [column.position for column in key_columns]
    numeric = [column.position for column in table.columns if column.role in UNITS]
    powers = [column.position for column in table.all(*POWER_ROLES)]
    own = [column.position for column in table.columns]
    rows = [row for row in table.rows if any(map(row.cell, own)) or stated(row)]
    counts = [sum(map(looks_numeric, map(row.cell, numeric))) for row in rows]
    # Lines that name a conductor have one number, their length; and switches have none.
    enough = 2 if table.has("r") or table.kind == "bus" else min(len(numeric), 1)
    buses, receiving = set(known_buses), set()
    if len(keys) > 1:
        ends = ([*map(row.cell, keys)] for row, n in zip(rows, counts, strict=True) if n >= enough)
        buses |= {bus_name(end) for pair in ends if all(pair) and enough for end in pair}
        receiving = {row.cell(keys[1]) for row in rows}
    data: list[Row] = []

    def is_data(row: Row, numbers: int) -> bool:
        first, named = next(filter(None, row.cells)), [*map(row.cell, keys)]
        if first.startswith(COMMENT_MARKS):
            # "#4" is a bus if a branch leads to it; "#4,9,..." is a row commented out.
            return bus_name(first) in known_buses or bus_name(first) in receiving
        if _REMARK.match(first) or (not data and _numbers_the_columns(row, rows, keys, buses)):
            return False
        if cells.is_total(first):
            # A bus may be called Total, if it is the source or a branch leads to it.
            is_fed = len(keys) < 2 or not data or named[0] in receiving | {data[0].cell(keys[0])}
            return is_fed and all(bus_name(name) in buses for name in named)
        if not any(named):
            if not data and all(map(is_nothing, filter(looks_numeric, map(row.cell, numeric)))):
                return False
            has_power = any(map(looks_numeric, map(row.cell, powers)))
            is_full = numbers >= max(enough, 1) and sum(map(bool, row.cells)) > 1
            return (is_full or (has_power and bool(data))) and not _is_sum(table, row, data)
        if numbers >= enough and (enough or all(named)):
            return True
        is_known = any(bus_name(name) in buses for name in named)
        if len(keys) > 1 and sum(map(bool, row.cells)) == 1:
            return False
        if is_known or (looks_numeric(first) and (data or looks_numeric(named[0]))):
            return True
        return len(keys) == numbers == 1 and " " not in named[0] and not stated(row)

    asides: list[Row] = []
    for row, count in zip(rows, counts, strict=True):
        (data if is_data(row, count) else asides).append(row)
    return data, asides


def _numbers_the_columns(
    row: Row, rows: Sequence[Row], keys: Sequence[int], buses: Collection[str]
) -> bool:
    """Whether the row is the `1, 2, 3, ...` that printed tables have under their headings."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) < 3 or any(cell.strip("()") != str(i) for i, cell in enumerate(filled, 1)):
        return False
    named = [*map(row.cell, keys)]
    again = any(other is not row and [*map(other.cell, keys)] == named for other in rows)
    return len(filled) > 4 or again or filled[0] != "1" or named[0] not in buses


def _is_sum(table: Table, row: Row, above: Sequence[Row]) -> bool:
    """Whether a row that names no bus is the total of a column above it."""
    summed = table.all("p", "s") or table.all(*POWER_ROLES) or table.all("length", "r")
    if not summed or not any(other is row for other in table.rows[-20:]):
        return False
    texts = [other.cell(summed[0].position) or "0" for other in (*above, row)]
    marks = cells.decimal_marks(texts)
    try:
        *parts, total = (cells.to_number(text, marks) for text in texts)
    except ValueError:
        return False
    return bool(np.isclose(sum(parts), total, rtol=1e-3))
