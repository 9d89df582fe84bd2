"""Lines that name a conductor, and the table of types that describes it."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.table import Column, Table
from jaxcap.io.text.cells import bus_name, looks_numeric


class Lookup(NamedTuple):
    """`column`, among the lines, holds names from the column of `table` that has that role."""

    column: Column
    table: Table


def type_name(cell: str) -> str:
    """One spelling for each type, whatever its spaces and letter case."""
    return "".join(unicodedata.normalize("NFKC", bus_name(cell)).casefold().split())


def find_lookup(lines: Table, types: Sequence[Table]) -> Lookup | None:
    """The column and the table that have the most names in common, if the lines need them."""
    own = lines.all("r")
    if not types or (own and all(lines.cells(own[0]))):
        return None
    best = None
    for column in (*lines.all("conductor", "type"), *lines.unknown):
        # Numbers under an unknown heading match a table's row numbers by chance.
        cells = (c for c in lines.cells(column) if c and (column.role or not looks_numeric(c)))
        names = {*map(type_name, cells)}
        for table in types:
            for key in (*table.all("conductor", "type"), *table.unknown):
                common = len(names & {*map(type_name, table.cells(key))})
                rank = (common, squash(key.text) == squash(column.text), bool(key.role))
                if common and (best is None or rank > best[0]):
                    best = (rank, column, table, key)
    if best is None:
        return None
    _, column, table, key = best
    for whole, chosen in ((lines, column), (table, key)):
        whole.disregard(*(other for other in whole.all("conductor") if other != chosen))
        whole.recast(chosen, "conductor")
    return Lookup(lines.all("conductor")[0], table)
