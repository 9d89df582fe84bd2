"""Tables whose columns the user names, with `--columns`."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile, pairwise, takewhile

from jaxcap.io.tables.beside import settle
from jaxcap.io.tables.finding import EXAMPLE_COLUMNS, is_text, read_heading
from jaxcap.io.tables.headings import Kind, parse_heading, squash
from jaxcap.io.tables.table import Column, Table
from jaxcap.io.tables.topics import NOT_INPUT, topics
from jaxcap.io.text.cells import bus_name, looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.model.errors import InputError, some

_SHEET_NAMES: dict[Kind, str] = {"branch": "line|branch|section", "bus": "load|bus|node|demand"}


def name_columns(
    sheets: Sequence[Sheet], headed: Collection[Sheet], names: Sequence[str]
) -> list[Table]:
    """The table that a list of column names describes, in the likeliest sheet that it fits.

    Args:
        headed: The sheets that can be read without the list, which are tried last.
    """
    listed = _listed(sheets[0], names)
    fitting, widths = [], []
    for sheet in sheets:
        counts = list(_ways_to_count(sheet))
        widths.append(f"{sheet.place} has {len(counts[0])}")
        if positions := next((way for way in counts if len(way) == len(names)), None):
            fitting.append(_placed(listed, names, sheet, positions))
    if not fitting:
        raise InputError(
            f"--columns names {len(names)} columns, but {some(widths)}. Name every column, in "
            "order; _ skips one."
        )

    def doubts(table: Table) -> tuple[bool, ...]:
        keys = (cell for key in table.all("from", "to", "bus") for cell in table.cells(key)[:200])
        return (
            table.sheet in headed,
            any(re.fullmatch(r"-?\d+\.\d+", bus_name(cell)) for cell in keys),
            bool(topics(table.sheet.name) & NOT_INPUT),
            table.has_loads == (table.kind == "bus")
            and not re.search(_SHEET_NAMES[table.kind], table.sheet.name.lower()),
        )

    return settle(min(fitting, key=doubts))


def _listed(sheet: Sheet, names: Sequence[str]) -> Table:
    """The list as a heading."""
    roles = {heading.role for name in names if (heading := parse_heading(name, "branch"))}
    is_of_buses = "from" not in roles and any(squash(name) in ("bus", "node") for name in names)
    row = Row(0, ["" if name == "_" else name for name in names])
    listed = read_heading(sheet, [row], "bus" if is_of_buses else "branch")
    missing = listed.missing
    listed.purpose = "buses" if is_of_buses else "branches"
    if missing in (["from", "to"], ["r", "x"]) and listed.has("conductor"):
        listed.purpose, missing = "conductors" if "from" in missing else "links", []
    problems = [f"{column.text!r} is not a known column" for column in listed.unknown]
    if problems := problems + [f"no column is named {role}" for role in missing]:
        raise InputError(
            f"--columns: {some(problems)}. Name each column in order, as in {EXAMPLE_COLUMNS}; "
            "_ skips one."
        )
    return listed


def _placed(listed: Table, names: Sequence[str], sheet: Sheet, positions: list[int]) -> Table:
    columns = [column._replace(position=positions[column.position]) for column in listed.columns]
    skipped = [
        Column(position, f"no. {position + 1}, skipped by --columns")
        for position, name in zip(positions, names, strict=True)
        if name in ("", "_")
    ]
    # Some files start with the number of buses, or a base, on a line of its own.
    rows = list(dropwhile(lambda row: len(row.cells) == 1 and not is_text(row), sheet.rows))
    width = positions[-1] + 1
    return Table(sheet, listed.kind, columns, skipped, width, rows, listed.purpose)


def _data(sheet: Sheet) -> list[Row]:
    counts = [sum(map(looks_numeric, row.cells)) for row in sheet.rows]
    # Where buses have names, a row may hold just one number.
    least = 2 if 2 * sum(count > 1 for count in counts) >= sum(map(bool, counts)) else 1
    return [row for row, count in zip(sheet.rows, counts, strict=True) if count >= least]


def _ways_to_count(sheet: Sheet) -> Iterator[list[int]]:
    """The positions that a person might count as the table's columns, the likeliest first."""
    data = _data(sheet)
    filled = Counter(i for row in data for i, cell in enumerate(row.cells) if cell)
    used = sorted(i for i, count in filled.items() if count > 1 or len(data) < 4)
    yield used
    if not used:
        return
    yield list(range(used[-1] + 1))
    for row in reversed(list(takewhile(lambda row: row is not data[0], sheet.rows))[-5:]):
        headed = sorted({*used, *(i for i, cell in enumerate(row.cells) if cell)})
        yield from (headed, list(range(headed[0], headed[-1] + 1)), list(range(headed[-1] + 1)))
    yield sorted(filled)
    yield list(range(used[0], used[-1] + 1))
    yield list(range(len(data[0].cells)))


def blocks(sheet: Sheet) -> list[Sheet]:
    """A sheet cut where, after a gap or some text, its rows of numbers change their width."""
    starts = [0]
    for above, below in pairwise(_data(sheet)):
        widths = {sum(map(bool, row.cells)) for row in (above, below)}
        if below.number > above.number + 1 and len(widths) > 1:
            starts.append(above.number + 1)
    if not 1 < len(starts) < 10:
        return [sheet]
    return [
        replace(sheet, rows=[row for row in sheet.rows if start <= row.number < end])
        for start, end in pairwise([*starts, sheet.rows[-1].number + 1])
    ]
