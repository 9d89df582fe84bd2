"""Which of the tables in a file, a workbook or a folder make up the feeder."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from jaxcap.io.tables.finding import Table, find_tables, name_columns, why_no_table
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.values import Log
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.model.errors import InputError, some

_TIES = re.compile(r"(?:^|[\W_])ties?(?:$|[\W_]|line|switch)", re.IGNORECASE)
_GENERATION = re.compile(r"(?:^|[\W_])(?:s?gens?|generat\w+|dgs?|ders?|pv)(?:$|[\W_])", re.I)
_NOT_INPUT = re.compile(r"result|output|solution|^res_|profile|summary", re.IGNORECASE)


@dataclass(frozen=True)
class Chosen:
    """The table of branches, the tables about buses, and the rows that are in no table."""

    branches: Table
    buses: list[Table]
    outside: list[Row]

    @property
    def is_matpower(self) -> bool:
        """Whether the headings are MATPOWER's own, and so the units too."""
        words = {squash(column.text) for t in (self.branches, *self.buses) for column in t.columns}
        return "brr" in words or {"fbus", "busi", "pd", "r", "ratea"} <= words


def choose_tables(
    sheets: Sequence[Sheet],
    load_sheets: Sequence[Sheet],
    columns: Sequence[Sequence[str]],
    log: Log,
) -> Chosen:
    """Find the tables by their columns. Loads in `load_sheets` take the place of any others."""
    every = [*sheets, *load_sheets]
    found = {sheet: find_tables(sheet) for sheet in every} if len(every) > 1 or not columns else {}
    named: set[Sheet] = set()
    for names in columns:
        free = [sheet for sheet in every if sheet not in named] or every
        tables = name_columns(sorted(free, key=lambda s: bool(found and found[s][0])), names)
        found[tables[0].sheet] = (tables, [])
        named.add(tables[0].sheet)
    tables = [table for sheet in every for table in found[sheet][0] if table.rows]
    for table in tables:
        if table.kind == "bus" and len(tables) > 1 and _GENERATION.search(table.sheet.name):
            _as_generation(table, tables, log)

    branches = _one_branch_table([t for t in tables if t.sheet in sheets], sheets, found)
    buses = [t for t in tables if t.kind == "bus" and (t.has("p", "s") or not t.has("q"))]
    loads = _one_load_table([t for t in buses if t.has_loads], load_sheets)
    if load_sheets and not loads:
        raise InputError(*(why_no_table(sheet, "bus") for sheet in load_sheets))
    if loads and branches.has_loads:
        _drop_loads(branches, loads, bool(load_sheets), log)
    if not loads and not branches.has_loads:
        others = [sheet for sheet in every if not found[sheet][0]]
        unknown = f" (these headings are not known: {some(map(repr, branches.ignored))})"
        raise InputError(
            f"{branches.sheet.place}: there are no loads{unknown if branches.ignored else ''}. "
            "Add columns p_kw and q_kvar, or give a table of loads with --loads.",
            *(why_no_table(sheet, "bus") for sheet in others[:3]),
        )
    kept = []
    for table in buses:
        if load_sheets and table.sheet in sheets and table is not loads and table.has_loads:
            _drop_loads(table, loads, True, log)
        if table is loads or not (table.has_loads or _NOT_INPUT.search(table.sheet.name)):
            kept.append(table)
    used = [branches, *kept]
    unread = [t.sheet.place for t in tables if t not in used]
    if unread := unread + [sheet.place for sheet in every if not found[sheet][0]]:
        log.notes.append(f"Did not read {some(dict.fromkeys(unread), 20)}.")
    log.notes += [note for table in used for note in table.sheet.notes]
    return Chosen(branches, kept, [row for sheet in every for row in found[sheet][1][:200]])


def _one_branch_table(
    tables: Sequence[Table],
    sheets: Sequence[Sheet],
    found: dict[Sheet, tuple[list[Table], list[Row]]],
) -> Table:
    branches = [table for table in tables if table.kind == "branch"]
    for unlikely in (_TIES, _NOT_INPUT):
        branches = [t for t in branches if not unlikely.search(t.sheet.name)] or branches
    if len(branches) > 1:
        raise InputError(
            f"there are several tables of branches: {_places(branches)}. Name one file, or one "
            "sheet as book.xlsx#Sheet, with its loads in --loads; or join them into one table."
        )
    if branches:
        return branches[0]
    problems = []
    for sheet in sheets[:5]:
        kinds = {table.kind for table in found[sheet][0]}
        if "branch" in kinds:
            problems.append(f"{sheet.place}: there are headings but no rows. Add the branches.")
        elif kinds:
            problems.append(
                f"{sheet.place}: this is a table of buses. Give the table of branches as the "
                "feeder, and this one with --loads."
            )
        else:
            problems.append(why_no_table(sheet, "branch"))
    raise InputError(*problems)


def _one_load_table(tables: Sequence[Table], load_sheets: Sequence[Sheet]) -> Table | None:
    tables = [table for table in tables if table.sheet in load_sheets or not load_sheets]
    tables = [t for t in tables if not _NOT_INPUT.search(t.sheet.name)] or tables
    if len(tables) > 1:
        raise InputError(
            f"there are several tables of loads: {_places(tables)}. Name one with --loads; a "
            "sheet is book.xlsx#Sheet."
        )
    return tables[0] if tables else None


def _places(tables: Sequence[Table]) -> str:
    return some(f"{table.sheet.place} (from row {table.rows[0].number})" for table in tables)


def _drop_loads(table: Table, loads: Table | None, asked: bool, log: Log) -> None:
    assert loads is not None
    if not asked and not _NOT_INPUT.search(loads.sheet.name):
        raise InputError(
            f"there are loads in both {_places([table])} and {_places([loads])}. Remove one set, "
            "or name the one to use with --loads."
        )
    if not asked:
        table, loads = loads, table
    table.columns = [c for c in table.columns if c.role not in ("p", "q", "s", "power_factor")]
    log.notes.append(f"{table.sheet.place}: Ignored its loads, for those in {loads.sheet.place}.")


def _as_generation(table: Table, tables: Sequence[Table], log: Log) -> None:
    """In a sheet named for generators, beside another with the loads, P and Q are given out."""
    if table.has("p") and not table.has("gen_p") and sum(t.has_loads for t in tables) > 1:
        table.columns = [
            c._replace(role=f"gen_{c.role}") if c.role in ("p", "q") else c for c in table.columns
        ]
        log.notes.append(f"{table.sheet.place}: Read as generation, going by its name.")
