"""The values of one table, column by column, with every fault and assumption logged."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.quantities import UNITS, Unit
from jaxcap.io.tables.sorting import sort_rows
from jaxcap.io.tables.table import LOAD_ROLES, POWER_ROLES, Column, Table
from jaxcap.io.text import cells
from jaxcap.io.text.cells import BLANKS, bus_name, is_nothing, looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import SPACES
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import MAX_BUSES, Bools, Floats

# Past this many faults the file is of some other kind, and listing more would only take time.
MOST_PROBLEMS = 1000
_NO_NAME = BLANKS | {"nan", "NaN", "<NA>", "#N/A", "#REF!", "#VALUE!"}
# Each match makes a heading likelier to be the bus, and not a count of rows or a type.
_PLAIN_BUS_HEADINGS = ("bus|node|^at$", "bus|node|^at$|id$|name$", "^(?!.*code)")
_LARGEST_SHARE = {"power_factor": 1.0, "gen_power_factor": 1.0, "scaling": 2.0}
_YES = {"true", "yes", "y", "on", "x"}
_NO = {"false", "no", "n", "off"}
CLOSED = {"closed", "close", "c", "nc", "in", "inservice", "active", "normallyclosed"}
_PRESENT = {"existing", "installed", "fixed", "switched", "connected", "online", "energized"}
_ABSENT = {"planned", "proposed", "candidate", "future", "removed", "disconnected", "offline"}
_LEAD_OR_LAG = re.compile(r"(?P<lead>lead(?:ing)?|cap(?:acitive)?)|lag(?:ging)?|ind(?:uctive)?")
OPEN = {"open", "opened", "o", "out", "outofservice", "inactive", "normallyopen", "tie", "tieline"}


@dataclass
class Log:
    """What went wrong and what was assumed, gathered so that all can be told at once."""

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    assumed: set[str] = field(default_factory=set)
    """The roles whose unit was not given."""

    def fault(self, problem: str) -> None:
        self.problems.append(problem)
        if len(self.problems) >= MOST_PROBLEMS:
            self.check()

    def check(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def row_list(rows: Iterable[Row]) -> str:
    return f"row {some(str(row.number) for row in rows)}"


class Values:
    """The data rows of a table, read a column at a time.

    Attributes:
        asides: The rows that are totals, comments or notes.
    """

    def __init__(self, table: Table, log: Log, known_buses: Collection[str] = ()) -> None:
        if len(table.rows) > 2 * MAX_BUSES:
            raise InputError(f"{table.sheet.place}: over the limit of {MAX_BUSES:,} buses.")
        self.table, self.log, self.place = table, log, table.sheet.place
        self._texts: dict[int, list[str]] = {}
        self.keys = self._key_columns(known_buses)
        self.rows, self.asides = sort_rows(table, self.keys, known_buses)
        if self.asides:
            self.note(f"Skipped {row_list(self.asides)}: a total, a note or a heading.")
        self._check_units_row()
        self._check_widths()

    def note(self, text: str) -> None:
        self.log.notes.append(f"{self.place}: {text}")

    def fault(self, row: Row, column: Column, text: str) -> None:
        self.log.fault(f"{self.place}, row {row.number}, column {column.text}: {text}")

    def _key_columns(self, known: Collection[str]) -> list[Column]:
        if self.table.purpose == "conductors":
            return self.table.all("conductor")
        if self.table.kind == "branch":
            return self.table.ends

        # Of "No.", "Bus" and "Name": one that the branches use, and of those the plainest.
        def fit(column: Column) -> tuple[bool, int, int]:
            names = [*map(bus_name, self.table.cells(column))]
            found, word = [name for name in names if name in known], squash(column.text)
            plainness = sum(bool(re.search(pattern, word)) for pattern in _PLAIN_BUS_HEADINGS)
            return 2 * len(found) > sum(map(bool, names)), plainness, len(set(found))

        candidates = self.table.all("bus")
        best = max(candidates, key=fit) if len(candidates) > 1 else candidates[0]
        if len(candidates) > 1 or not re.search("bus|node", squash(best.text)):
            self.note(f"Took column {best.text!r} for the bus.")
        return [best]

    def _check_units_row(self) -> None:
        """A row of units that was not understood must not pass for a note."""
        row = self.table.rows[0]
        bare = [c for c in self.table.columns if c.role in ("r", "x", "p", "q") and not c.unit]
        under = [column for column in bare if squash(row.cell(column.position)[:80])]
        if self.asides[:1] == [row] and len(under) > 1 and len(squash(row.cell(0)[:80])) < 5:
            for column in under:
                units = some(dict.fromkeys(u.name for u in UNITS[column.role].values()), 4)
                self.fault(
                    row, column, f"{row.cell(column.position)[:30]!r} is no unit. Use {units}."
                )

    def _check_widths(self) -> None:
        """In a text file, a cell too many or too few moves the others into the wrong columns."""
        separator, width = self.table.sheet.separator, self.table.width
        loads = [column.position for column in self.table.columns if column.role in LOAD_ROLES]
        unloaded = width - 2 if loads == [width - 2, width - 1] else width
        for row in self.rows if separator else ():
            count = len(row.cells)
            if count > width and looks_numeric(row.cells[width]):
                remedy = "Name every column, and write decimals with a point."
            elif separator == SPACES and count < width and count != unloaded:
                remedy = "Fill in the missing value, or save the file as CSV."
            else:
                continue
            self.log.fault(
                f"{self.place}, row {row.number}: {count} cells for {width} columns. {remedy}"
            )

    def column(self, role: str) -> Column | None:
        """The column for a role: of several, the one in the plainest unit."""

        def rank(column: Column) -> int:
            unit = column.unit
            if unit is None:
                # Beside P, a column headed only "Load" holds names or numbers of loads.
                return 4 if squash(column.text) == "load" else 3
            return 2 if unit.per_unit else 1 if unit.per_km else 0

        found = sorted(self.table.all(role), key=rank)
        if len(found) > 1:
            found = [column for column in found if any(self.texts(column))] or found[:1]
        if len(found) > 1:
            best, other = found[:2]
            alike = rank(best) == rank(other) and best.unit == other.unit
            if role in UNITS and alike and self.texts(best) != self.texts(other):
                self.log.fault(
                    f"{self.place}: columns {best.text!r} and {other.text!r} both give {role}. "
                    "Remove or rename one, or skip it with _ in --columns."
                )
            self.note(f"Read column {best.text!r}, and ignored {other.text!r}.")
        return found[0] if found else None

    def texts(self, column: Column) -> list[str]:
        if column.position not in self._texts:
            texts = [row.cell(column.position) for row in self.rows]
            # A bus or a conductor that is merged down holds for each row, but a load is one load.
            for top, bottom, at in () if column.role in POWER_ROLES else self.table.sheet.merged:
                if at == column.position and bottom > top:
                    first = bisect_left(self.rows, top, key=lambda row: row.number)
                    end = bisect_left(self.rows, bottom + 1, key=lambda row: row.number)
                    texts[first:end] = texts[first : first + 1] * (end - first)
            self._texts[column.position] = texts
        return self._texts[column.position]

    def names(self, column: Column) -> list[str]:
        self.table.used.add(column.position)
        return ["" if text in _NO_NAME else bus_name(text) for text in self.texts(column)]

    @cached_property
    def _marks(self) -> set[str]:
        numeric = (column for column in self.table.columns if column.role in UNITS)
        texts = [text for column in numeric for text in self.texts(column)]
        if "," not in "".join(texts):
            return {"."}
        marks = cells.decimal_marks(texts)
        self.note(f"Read commas in numbers as {'decimal' if ',' in marks else 'thousands'} marks.")
        return marks

    def unit(self, column: Column) -> Unit | None:
        """The unit in the heading, or the one that the rows give: in its cells, or beside them."""
        unit, known = column.unit, UNITS.get(column.role, {})
        texts = self.texts(column)
        typed = ["" if text[-1:].isdigit() else cells.unit_in(text) for text in texts]
        if "power_factor" in column.role:
            typed = [
                "" if word and _LEAD_OR_LAG.fullmatch(squash(word)) else word for word in typed
            ]
        if not unit and not any(typed):
            typed = self._units_beside(column)
        if not any(typed):
            return unit
        unit = unit or known.get(squash(next(filter(None, typed))))
        # Beside 2 MW, a bare 300 may well be in kW.
        is_plain = column.unit or (unit and unit.factor == 1)
        for row, text, word in zip(self.rows, texts, typed, strict=True):
            if word and (unit is None or known.get(squash(word)) != unit):
                shown = text if cells.unit_in(text) else f"{text} {word}"
                self.fault(row, column, f"{shown!r} is not in the column's unit. Correct it.")
            elif unit and not (word or is_plain or text in BLANKS or is_nothing(text)):
                self.fault(
                    row, column, f"{text!r} has no unit, but others are in {unit.name}. Add it."
                )
        return unit

    def _units_beside(self, column: Column) -> list[str]:
        """Each row's unit, if a column headed Unit gives units of this quantity."""
        # Lengths and conductors may differ in unit from row to row, and are converted elsewhere.
        if column.role != "length" and self.table.purpose != "conductors":
            for other in self.table.every_column:
                if not re.fullmatch("units?|uom", squash(other.text)):
                    continue
                words = {squash(text) for text in set(self.texts(other)) if text}
                if words and words <= UNITS.get(column.role, {}).keys():
                    return self.names(other)
        return []

    def quantity(self, column: Column, blank: float = 0.0) -> Floats:
        """The column's numbers in the usual unit of its role. A percentage becomes a share."""
        numbers, unit = self.numbers(column, blank), self.unit(column)
        if unit is None:
            return numbers
        given = np.array([text not in BLANKS for text in self.texts(column)], bool)
        largest = np.abs(numbers[given]).max(initial=0)
        if unit.name == "%" and 0 < largest <= _LARGEST_SHARE.get(column.role, 0):
            # A spreadsheet shows 85%, and holds 0.85.
            self.note(f"Took {column.text!r} as shares of 1, which a spreadsheet shows as percent.")
            return numbers
        return np.where(given, numbers * unit.factor, blank)

    def numbers(self, column: Column, blank: float | None = None) -> Floats:
        """The column's numbers. An empty cell is a fault, unless `blank` stands in for it."""
        self.table.used.add(column.position)
        texts = self.texts(column)
        marks = self._marks
        if "," in marks:
            marks = cells.decimal_marks(texts) or marks
        elif "_" not in "".join(texts):
            try:
                if np.isfinite(values := np.array([float(text) for text in texts])).all():
                    return values
            except ValueError:
                pass
        values = np.zeros(len(texts))
        for i, text in enumerate(texts):
            try:
                values[i] = (
                    blank if blank is not None and text in BLANKS else cells.to_number(text, marks)
                )
                if column.role not in UNITS and cells.unit_in(text):
                    raise ValueError(f"{text!r} is not a plain number. Correct it.")
            except ValueError as error:
                self.fault(self.rows[i], column, str(error))
        return values

    def leading(self, factors: Column) -> Bools:
        """Which power factors are said to lead: in their cells, their heading or another column."""
        words = [cells.unit_in(text) for text in self.texts(factors)]
        for column in self.table.all("lagging"):
            words = [a or b for a, b in zip(words, self.names(column), strict=True)]
        found = {word: _LEAD_OR_LAG.fullmatch(squash(word)) for word in set(words)}
        usual = "lead" in squash(factors.text)
        return np.array([bool(m["lead"]) if (m := found[word]) else usual for word in words], bool)

    def has_flags(self, column: Column) -> bool:
        """Whether the column holds nothing but yes and no, or 1 and 0."""
        words = {squash(bus_name(text)) for text in set(self.texts(column))}
        return words <= _YES | _NO | {"", "0", "1"}

    def flags(self, column: Column, blank: bool) -> Bools:
        """A column of yes and no, 1 and 0, or closed and open."""
        is_status = column.role == "status"
        yes = _YES | (CLOSED | _PRESENT if is_status else OPEN)
        no = _NO | (OPEN | _ABSENT if is_status else CLOSED)
        meaning = {"1": True, "0": False, "": blank} | dict.fromkeys(yes, True)
        meaning |= dict.fromkeys(no, False)
        texts = self.names(column)
        words = {
            text: meaning.get(text if looks_numeric(text) else squash(text)) for text in set(texts)
        }
        for row, text in zip(self.rows, texts, strict=True):
            if words[text] is None:
                self.fault(
                    row, column, f"{text[:30]!r} is no status. Write 1 or 0, or rename the column."
                )
        return np.array([blank if words[text] is None else words[text] for text in texts], bool)
