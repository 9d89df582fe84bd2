"""Settling a table's columns once its rows are known, and splitting off the tables beside it."""

from dataclasses import replace

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.table import LOAD_ROLES, POWER_ROLES, ZIP_ROLES, Column, Table
from jaxcap.io.text.cells import looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.model.errors import InputError

_OF_BUSES = (*POWER_ROLES, *ZIP_ROLES, "scaling")


def settle(table: Table) -> list[Table]:
    """The table with every column of numbers listed, and then any that stand beside it."""
    has_gap = len(table.every_column) < table.width
    _list_columns(table)
    parts = _off_branches(table, has_gap) if table.kind == "branch" else [table]
    return [part for whole in parts for part in _at_each_bus_column(whole)]


def _list_columns(table: Table) -> None:
    headed = {column.position for column in table.every_column}
    bare = {
        i
        for row in table.rows
        if len(row.cells) > table.width or len(headed) < table.width
        for i, cell in enumerate(row.cells)
        if cell and i not in headed and looks_numeric(cell)
    }
    for i, column in enumerate(table.columns):
        # A heading that is merged over two columns is held by the left one.
        beside = column.position + 1
        is_inside = beside < table.width or not table.sheet.separator
        if beside in bare and is_inside and not any(table.cells(column)):
            table.columns[i] = column._replace(position=beside)
            bare.remove(beside)
    table.unknown += [Column(i, f"no. {i + 1}, with no heading") for i in sorted(bare)]


def _off_branches(table: Table, has_gap: bool) -> list[Table]:
    """Split off a table of loads that stands beside the branches, with its own column of buses."""
    # With no empty column to set it apart, an ID is the branch's own.
    buses = [column for column in table.all("bus") if has_gap or squash(column.text) != "id"]
    powers = table.all(*LOAD_ROLES) or table.all(*POWER_ROLES)
    table.disregard(*table.all("bus"))
    if not powers or not (table.has("from") and table.has("to")):
        return [table]
    ends = [table.all(role)[0].position for role in ("from", "to")]
    leading = [bus for bus in buses if bus.position < powers[0].position]
    for bus in (*leading[::-1], *(buses if not leading else ())):
        own = [column for column in table.all(*_OF_BUSES) if column.position > bus.position]
        if own and not any(bus.position < end < own[0].position for end in ends):
            later = [other for other in buses if other.position >= bus.position]
            for other in later:
                table.recast(Column(other.position, other.text), "bus")
            return [table, _part(table, sorted(own + later, key=lambda column: column.position))]
    for bus in buses if table.purpose == "branches" else ():
        if squash(bus.text) != "id" and any(
            row.cell(bus.position) != row.cell(ends[1]) and looks_numeric(row.cell(ends[1]))
            for row in table.rows
        ):
            raise InputError(
                f"{table.sheet.place}: the loads may be at the buses in column {bus.text!r}, or at "
                "the receiving ends. Move that column next to the loads, or remove it."
            )
    return [table]


def _at_each_bus_column(table: Table) -> list[Table]:
    """In `Bus, P, Q, Bus, kvar`, a second table starts at the second bus."""
    buses, powers = table.all("bus"), [column.position for column in table.all(*POWER_ROLES)]
    for bus in buses[1:] if table.kind == "bus" and powers else ():
        if bus.names_buses and buses[0].position < powers[0] < bus.position < powers[-1]:
            rest = _part(table, [c for c in table.every_column if c.position >= bus.position])
            return [table, *_at_each_bus_column(rest)]
    return [table]


def _part(whole: Table, columns: list[Column]) -> Table:
    """Move these columns to a table of buses, with the part of the title that stands over them."""
    left = columns[0].position
    part = replace(whole, kind="bus", purpose="buses", is_first=False, used=set())
    part.columns, part.unknown = ([c for c in columns if bool(c.role) == k] for k in (True, False))
    part.title = [Row(row.number, [""] * left + row.cells[left:]) for row in whole.title]
    whole.columns = [column for column in whole.columns if column not in columns]
    whole.unknown = [column for column in whole.unknown if column not in columns]
    if left:
        whole.title = [Row(row.number, row.cells[:left]) for row in whole.title]
    return part
