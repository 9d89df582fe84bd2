"""The rows of the tables that join buses: their ends, their state and their impedance."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from jaxcap.io.tables.conductors import Lookup
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.labels import check_one_case
from jaxcap.io.tables.table import Table
from jaxcap.io.tables.values import CLOSED, OPEN, Log, Values, row_list
from jaxcap.io.text.cells import is_nothing
from jaxcap.model import Branch
from jaxcap.model.feeder import Bools, Floats

# No transformer is this far off its nominal ratio; such a figure is a tap's number, or X/R.
MAX_TAP_OFFSET = 0.3
_IS_TIE = re.compile(r"N[./]?O\.?|(?i:tie.?switch)")
_SURELY_OPEN = {"open", "opened", "normallyopen", "outofservice"}


class Lines:
    """A table of lines, switches or transformers.

    Attributes:
        ends: Each row's two buses.
        closed: Whether each row is a closed branch.
        types: The table of conductors that the rows name, if any.
    """

    def __init__(
        self, table: Table, lookup: Lookup | None, log: Log, known: Collection[str]
    ) -> None:
        self.values, self.purpose = Values(table, log, known), table.purpose
        self.ends = list(zip(*map(self.values.names, self.values.keys), strict=True))
        check_one_case(self.values, self.ends)
        self.has_state = True
        self.closed = self._state()
        self._drop_half_rows()
        self.types = lookup and Values(lookup.table, log)

    def _state(self) -> Bools:
        values, table = self.values, self.values.table
        for other in table.unknown if not table.has("status", "open") else ():
            # Whatever its heading, a column of nothing but "open" and "closed" is a status.
            words = {squash(text) for text in set(values.texts(other))}
            if words & _SURELY_OPEN and words <= OPEN | CLOSED | {""}:
                table.recast(other, "status")
        closed = np.ones(len(self.ends), bool)
        if column := values.column("status"):
            closed &= values.flags(column, blank=self.purpose != "ties")
        if column := values.column("open"):
            closed &= ~values.flags(column, blank=False)
        if not table.has("status", "open"):
            self.has_state, closed[:] = self.purpose != "switches", self.purpose != "ties"
            for column in table.all("type"):
                texts = set(values.texts(column))
                if ties := {t for t in texts if squash(t) in OPEN or _IS_TIE.fullmatch(t)}:
                    closed &= np.array([text not in ties for text in values.names(column)], bool)
                    self.has_state = True
        if not closed.all():
            rows = row_list(values.rows[i] for i in np.flatnonzero(~closed))
            values.note(f"Left out the open branches in {rows}.")
        return closed

    def _drop_half_rows(self) -> None:
        values = self.values
        figures = [column.position for column in values.table.all("r", "x", "length")]
        for i, (row, pair) in enumerate(zip(values.rows, self.ends, strict=True)):
            if all(pair):
                continue
            self.closed[i] = False
            # A bus with no parent and no impedance is how some tables list their source.
            if not pair[1] or not all(map(is_nothing, map(row.cell, figures))):
                values.fault(row, values.keys[pair.index("")], "the cell is empty. Name the bus.")

    def listed(self, r_ohm: Floats, x_ohm: Floats, taps: Floats, *others: Floats) -> list[Branch]:
        """`others` are the charging, the no-load loss and the rating."""
        fields = np.transpose([r_ohm, x_ohm, taps, self.optional("shift", 0.0), *others]).tolist()
        kind = "" if self.purpose == "branches" else f"{self.purpose}, "
        rows = zip(self.values.rows, self.ends, self.closed.tolist(), fields, strict=True)
        return [
            Branch(*pair, *numbers, label=f"{kind}row {row.number}")  # type: ignore[misc]
            for row, pair, is_closed, numbers in rows
            if is_closed
        ]

    def optional(self, role: str, usual: float) -> Floats:
        """A column in which an empty cell or a zero means the usual value."""
        column = self.values.column(role)
        numbers = self.values.numbers(column, blank=0.0) if column else np.zeros(len(self.ends))
        return np.where(numbers == 0, usual, numbers)

    def taps(self) -> Floats:
        taps = self.optional("tap", 1.0)
        for i in np.flatnonzero(np.abs(taps - 1) > MAX_TAP_OFFSET):
            problem = f"{taps[i]:g} is no ratio in pu. Give one near 1, or rename the column."
            self.values.fault(self.values.rows[i], self.values.table.all("tap")[0], problem)
        return taps


def neighbours(ends: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """The buses that branches with these ends join to each bus."""
    found: dict[str, list[str]] = {}
    for start, end in ends:
        found.setdefault(start, []).append(end)
        found.setdefault(end, []).append(start)
    return found


def depths(joined: dict[str, list[str]], starts: Sequence[str]) -> dict[str, int]:
    """How many branches lead from the nearest start to each bus that one reaches."""
    depth, reached = dict.fromkeys(starts, 0), list(starts)
    for bus in reached:
        for other in joined.get(bus, ()):
            if other not in depth:
                depth[other] = depth[bus] + 1
                reached.append(other)
    return depth


def join(tables: Sequence[Lines]) -> None:
    """A switch or transformer on a branch that the lines list too is that branch, not a second."""
    rows: dict[frozenset[str], list[tuple[Lines, int]]] = {}
    for lines in (t for t in tables if t.purpose == "branches" and tables[1:]):
        for i, pair in enumerate(lines.ends):
            rows.setdefault(frozenset(pair), []).append((lines, i))
    for others in (table for table in tables if table.purpose != "branches"):
        values = others.values
        for j, (row, pair) in enumerate(zip(values.rows, others.ends, strict=True)):
            same = rows.get(frozenset(pair), [])
            if others.purpose == "transformers":
                for lines, i in same:
                    given = (lines.values.texts(c)[i] for c in lines.values.table.all("r", "x"))
                    if not all(map(is_nothing, given)):
                        problem = f"{lines.values.place} has an impedance there too. Keep one."
                        values.fault(row, values.keys[0], problem)
                    others.closed[j] &= lines.closed[i]
                    lines.closed[i] = False
            elif same:
                for lines, i in same:
                    lines.closed[i] &= others.closed[j]
                others.closed[j] = False
            elif not others.has_state:
                problem = "the switch may be open or closed. Add a column Status."
                values.fault(row, values.keys[0], problem)
