"""Which tables of a file, a workbook or a folder make up the feeder, and why not the rest."""

from collections.abc import Sequence

from jaxcap.io.tables.conductors import Lookup, find_lookup
from jaxcap.io.tables.finding import find_tables, why_no_table
from jaxcap.io.tables.headings import parse_heading, squash
from jaxcap.io.tables.naming import blocks, name_columns
from jaxcap.io.tables.purposes import (
    LEAVE_OUT,
    equipment_refusal,
    give_purpose,
    is_named_for_others,
    reason_by_name,
    take_for_loads,
)
from jaxcap.io.tables.table import LOAD_ROLES, PHASE_ROLES, POWER_ROLES, ZIP_ROLES, Table
from jaxcap.io.tables.topics import EQUIPMENT, NOT_INPUT, subjects, topics, topics_of
from jaxcap.io.tables.unread import why_unread
from jaxcap.io.text.cells import bus_name
from jaxcap.io.text.sheets import Sheet
from jaxcap.model.errors import InputError, some

_NOT_LINES = {"switches", "ties", "transformers", "regulators"}
_OF_LOADS = ("to", "phases", "scaling", *LOAD_ROLES, *PHASE_ROLES, *ZIP_ROLES)


class Chosen:
    """Every table, with a purpose or a reason to leave it out.

    Loads in `load_sheets` take the place of any others.

    Attributes:
        lines: The tables that join buses, the main one first.
        buses: The tables about buses.
        lookups: For a table of lines that name a conductor, where that is described.
        left_out: The others, each with the reason.
    """

    def __init__(
        self, sheets: Sequence[Sheet], load_sheets: Sequence[Sheet], columns: list[list[str]]
    ) -> None:
        if len(columns) > len(sheets) + len(load_sheets):
            sheets = [block for sheet in sheets for block in blocks(sheet)]
        self._sheets, self._load_sheets = sheets, load_sheets
        self._found = _find([*sheets, *load_sheets], columns)
        self.tables = [table for table in self._found if table.rows]
        shared = set.intersection(*(topics(sheet.name) for sheet in sheets))
        self.about = {table: topics_of(table, shared) for table in self.tables}
        self.notes: list[str] = []
        self.left_out = {table: "no rows" for table in self._found if not table.rows}
        self.lookups: dict[Table, Lookup] = {}
        self.lines: list[Table] = []
        self.buses: list[Table] = []
        self._choose_lines()
        joined = {pair for table in self.lines for pair in table.pairs}
        for table in self._undecided("branches", "links"):
            self._place_links(table, joined)
        known = {bus for table in self.lines for pair in table.pairs for bus in pair}
        self._choose_loads(known)
        problems: list[str] = []
        for table in self._undecided("buses", "conductors", "unknown"):
            judge = give_purpose if table.purpose == "buses" else why_unread
            try:
                if reason := judge(table, self.about[table], known):
                    self.left_out[table] = reason
                else:
                    self.buses.append(table)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        self.buses.sort(key=self.tables.index)

    @property
    def is_matpower(self) -> bool:
        """Whether the headings are MATPOWER's own, and so the units too."""
        words = {squash(c.text) for table in (*self.lines, *self.buses) for c in table.columns}
        return "brr" in words or {"fbus", "busi", "pd", "r", "ratea"} <= words

    def _undecided(self, *purposes: str) -> list[Table]:
        types = (lookup.table for lookup in self.lookups.values())
        decided = {*self.lines, *self.buses, *self.left_out, *types}
        return [t for t in self.tables if t.purpose in purposes and t not in decided]

    def _choose_lines(self) -> None:
        types = [t for t in self._undecided("conductors") if "transformers" not in self.about[t]]
        for table in self._undecided("branches", "links"):
            if not self.about[table] & _NOT_LINES and (lookup := find_lookup(table, types)):
                self.lookups[table], table.purpose = lookup, "branches"
        own = [table for table in self._undecided("branches") if table.sheet in self._sheets]
        for unlikely in (NOT_INPUT, _NOT_LINES):
            own = [t for t in own if not self.about[t] & unlikely] or own
        if not own:
            # A sheet of buses is not at fault, unless there is no other.
            of_buses = {t.sheet for t in self._found if t.purpose == "buses"}
            of_buses -= {t.sheet for t in self._found if t.purpose in ("branches", "links")}
            sheets = [sheet for sheet in self._sheets if sheet not in of_buses] or self._sheets
            raise InputError(*map(self._why_no_lines, sheets[:5]))
        # Tables that feed different buses and meet somewhere are parts of one feeder.
        fed = [{end for _, end in table.pairs} for table in own]
        ends = [{bus for pair in table.pairs for bus in pair} for table in own]
        is_apart = any(all(a.isdisjoint(b) for b in ends if b is not a) for a in ends)
        if len(own) > 1 and (is_apart or len(set().union(*fed)) < sum(map(len, fed))):
            raise InputError(
                f"there are several tables of branches: {some(map(str, own))}. Name one file, or "
                "the sheets to read as book.xlsx#Lines,Loads; or join them into one table."
            )
        self.lines = own
        self.lookups = {table: lookup for table, lookup in self.lookups.items() if table in own}

    def _why_no_lines(self, sheet: Sheet) -> str:
        found = {table.purpose: table for table in self._found if table.sheet is sheet}
        if "branches" in found:
            return f"{sheet.place}: there are headings but no rows. Add the branches."
        if "links" in found and found["links"].has("conductor"):
            return (
                f"{sheet.place}: the lines name their conductors, but no table gives R and X for "
                "those. Add one, headed Conductor, R (ohm/km) and X (ohm/km)."
            )
        unknown = (column.text for table in found.values() for column in table.unknown)
        has_ohms = any((h := parse_heading(text, "branch")) and h.role == "r" for text in unknown)
        if "buses" in found and "links" not in found and not has_ohms:
            return (
                f"{sheet.place}: this is a table of buses. Give the table of branches as the "
                "feeder, and this one with --loads."
            )
        return why_no_table(sheet, "branch")

    def _place_links(self, table: Table, joined: set[tuple[str, str]]) -> None:
        """A further table with two ends: switches, ties, transformers, or loads by section."""
        about = self.about[table] or _by_headings(table)
        is_new = any(p not in joined and p[::-1] not in joined for p in table.pairs)
        has_impedance = table.has("x", "z")
        if table.sheet in self._load_sheets and table.purpose == "branches":
            self.left_out[table] = "given for its loads"
        elif reason := reason_by_name(about):
            self.left_out[table] = reason
        elif "transformers" in about and has_impedance:
            self.lines.append(table.taken_for("transformers"))
        elif "regulators" in about or ("transformers" in about and (is_new or table.has("tap"))):
            raise InputError(equipment_refusal(table, about))
        elif about & EQUIPMENT and (table.has(*POWER_ROLES) or "capacitors" in about):
            raise InputError(
                f"{table}: its equipment would change the flow, but is listed by section. Head the "
                f"column of its buses Bus, and remove the other end. {LEAVE_OUT}"
            )
        elif about & {"ties", "switches"} or table.has("status", "open"):
            self.lines.append(table.taken_for("ties" if "ties" in about else "switches"))
        elif "loads" in about and table.has_loads:
            table.disregard(*(c for c in table.columns if c.role not in _OF_LOADS))
            table.recast(table.all("to")[0], "bus")
            table.kind, table.purpose = "bus", "buses"
            self.notes.append(f"{table.place}: Put each section's load at its second bus.")
        elif is_new:
            raise InputError(
                f"{table}: it joins buses that the branches do not, but has no R and X. Add "
                f"those, or name it for switches and give their status. {LEAVE_OUT}"
            )
        else:
            self.left_out[table] = "no impedances, and no new branches"

    def _choose_loads(self, known: set[str]) -> None:
        for table in self._undecided("buses"):
            if "loads" in self.about[table] and table.has("size") and table.has("power_factor"):
                take_for_loads(table)
        every = [table for table in self._undecided("buses", "loads") if table.has_loads]
        given = [table for table in every if table.sheet in self._load_sheets]
        if self._load_sheets and not given:
            raise InputError(*(why_no_table(sheet, "bus") for sheet in self._load_sheets))
        plain = [table for table in every if not is_named_for_others(self.about[table])]
        with_lines = [t for t in self.lines if t.has_loads and t.purpose == "branches"]
        loads = [table for table in plain if table in given or not given]
        if not loads and (given or not with_lines):
            # A name that speaks against a table is outweighed if there is no other.
            loads = given or [table for table in every if self._may_be_loads(table, known)]
        if not loads and not with_lines:
            raise InputError(*self._why_no_loads())
        self._check_one_set(loads)
        for table in (*with_lines, *plain) if loads else ():
            if table not in loads:
                self._drop_loads(table, loads[0], bool(given))
        for table in loads:
            take_for_loads(table)
        self.buses += loads

    def _may_be_loads(self, table: Table, known: set[str]) -> bool:
        about = self.about[table]
        # "Solar Street feeder" only mentions equipment.
        if 2 * len(table.rows) > len(known) and not subjects(table.sheet.name) & EQUIPMENT:
            return True
        return not is_named_for_others(topics(table.sheet.name) & about - NOT_INPUT) or bool(
            about & {"buses", "source", "transformers"}
        )

    def _why_no_loads(self) -> list[str]:
        main = self.lines[0]
        headings = some(repr(column.text) for column in main.unknown)
        unknown = f" (these headings are not known: {headings})" if headings else ""
        others = [t.sheet for t in self._undecided("unknown") if t.sheet is not main.sheet]
        return [
            f"{main.sheet.place}: there are no loads{unknown}. Add columns p_kw and q_kvar, or "
            "give a table of loads with --loads.",
            *(why_no_table(sheet, "bus") for sheet in list(dict.fromkeys(others))[:3]),
        ]

    def _check_one_set(self, loads: Sequence[Table]) -> None:
        """Tables for different buses add up, if they share a sheet or are all named for loads."""
        if len(loads) < 2:
            return
        listed = [{*map(bus_name, t.cells(t.all("bus")[-1]))} - {""} for t in loads]
        are_named = all(self.about[t] & {"loads", *EQUIPMENT} == {"loads"} for t in loads)
        alike = are_named or len({t.sheet for t in loads}) == 1
        if not alike or len(set().union(*listed)) < sum(map(len, listed)):
            raise InputError(
                f"there are several tables of loads: {some(map(str, loads))}. If one is of "
                "generation or capacitors, say so in its name. Or name the one to use with "
                "--loads; a sheet is book.xlsx#Sheet."
            )

    def _drop_loads(self, table: Table, loads: Table, asked: bool) -> None:
        # Beside a whole table of loads, a lone P among the branches is a flow or a limit.
        is_whole = len({column.role for column in table.all(*LOAD_ROLES, *PHASE_ROLES)}) > 1
        if not asked and is_whole:
            raise InputError(
                f"there are loads in both {table} and {loads}. Remove one set, or name the one to "
                "use with --loads."
            )
        table.disregard(*table.all(*LOAD_ROLES, *PHASE_ROLES, "scaling"))
        table.used |= {c.position for c in table.unknown if "scaling" in topics(c.text)}
        self.notes.append(f"{table.place}: Ignored its loads, for those in {loads.place}.")


def _find(sheets: Sequence[Sheet], columns: list[list[str]]) -> list[Table]:
    found = {sheet: find_tables(sheet) for sheet in sheets} if sheets[1:] or not columns else {}
    headed = {s for s in found if any(t.purpose in ("branches", "buses") for t in found[s])}
    free = list(sheets)
    for names in columns:
        tables = name_columns(free or sheets, headed, names)
        found[tables[0].sheet] = tables
        free = [sheet for sheet in free if sheet is not tables[0].sheet]
    return [table for sheet in sheets for table in found[sheet]]


def _by_headings(table: Table) -> set[str]:
    if table.has("from_kv", "to_kv") or (table.has("z") and table.has("s", "power_rating")):
        return {"transformers"}
    return topics(table.every_column[0].text) & _NOT_LINES
