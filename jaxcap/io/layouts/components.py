"""PyPSA's tables of components, with its defaults, standard types and snapshots."""

from collections.abc import Sequence

import numpy as np

from jaxcap.io.text.cells import bus_name, decimal_marks, to_number
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.model.elements import Complexes
from jaxcap.model.errors import InputError
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.inventory import Reading

# An .xlsx sheet's title has at most this many characters.
_LONGEST_TITLE = 31


class Components:
    """The active rows of one table. A table that is absent has none."""

    def __init__(self, sheet: Sheet | None) -> None:
        self.place = sheet.place if sheet else ""
        heading, *rows = sheet.rows if sheet else [Row(0, [])]
        self.rows: list[Row] = rows
        self.columns = {str(name): i for i, name in enumerate(heading.cells)}
        self.used = set(list(self.columns)[:1])
        flags = [text.lower() not in ("false", "0") for text in self.texts("active")]
        self.inactive = [row.cell(0) for row, on in zip(self.rows, flags, strict=True) if not on]
        self.rows = [row for row, on in zip(self.rows, flags, strict=True) if on]
        self.names = [bus_name(row.cell(0)) for row in self.rows]

    def texts(self, column: str) -> list[str]:
        if column not in self.columns:
            return [""] * len(self.rows)
        self.used.add(column)
        return [row.cell(self.columns[column]) for row in self.rows]

    def numbers(self, column: str, default: float = 0.0) -> Floats:
        texts, values = self.texts(column), np.full(len(self.rows), default, float)
        marks = decimal_marks(texts) or {"."}
        for i, text in enumerate(texts):
            try:
                if text.lower() not in ("", "nan"):
                    values[i] = np.inf if text == "inf" else to_number(text, marks)
            except ValueError as error:
                raise self.fault(i, column, str(error)) from None
        return values

    def fault(self, i: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.place}, row {self.rows[i].number}, column {column}: {problem}")


class Export:
    """Every table of an export, opened as it is asked for.

    Attributes:
        snapshot: Which row of the time series is read: that of the greatest load.
    """

    def __init__(self, sheets: Sequence[Sheet]) -> None:
        self._sheets = {sheet.name: sheet for sheet in sheets}
        self._opened: dict[str, Components] = {}
        self.notes: list[str] = []
        loads = self["loads-p_set"]
        total = sum(map(loads.numbers, list(loads.columns)[1:]), np.zeros(len(loads.rows)))
        self.snapshot = int(np.argmax(total)) if len(total) else 0

    def __getitem__(self, name: str) -> Components:
        if name not in self._opened:
            sheet = self._sheets.get(name) or self._sheets.get(name[:_LONGEST_TITLE])
            self._opened[name] = Components(sheet)
        return self._opened[name]

    def varying(self, name: str, column: str, default: float = 0.0) -> Floats:
        """A column, with the snapshot's value for each component that has a time series."""
        table, series = self[name], self[f"{name}-{column}"]
        values = table.numbers(column, default)
        headings = {bus_name(heading): heading for heading in list(series.columns)[1:]}
        if series.rows and len(series.rows) <= self.snapshot:
            raise InputError(f"{series.place} has fewer snapshots than the loads. Export it again.")
        for i, component in enumerate(table.names if series.rows else ()):
            if component in headings:
                values[i] = series.numbers(headings[component], values[i])[self.snapshot]
        if len(series.rows) > 1:
            which = "that of the greatest load" if self["loads-p_set"].rows else "the first"
            self.notes.append(
                f"Took snapshot {self.snapshot + 1} of {len(series.rows):,}: {which}."
            )
        return values

    def at(self, name: str, column: str = "bus") -> Ints:
        """The position of the bus that each of a table's components is at."""
        table, buses = self[name], self["buses"]
        position = {bus: i for i, bus in enumerate(buses.names)}
        named = [bus_name(text) for text in table.texts(column)]
        for i, bus in enumerate(named):
            if bus not in position:
                raise table.fault(i, column, f"{buses.place} has no bus {bus[:30]!r}. Add it.")
        return np.array([position[bus] for bus in named], int)

    def by_bus(self, name: str, values: Complexes | Floats) -> Complexes:
        """The sum at each bus of a value for each of a table's components."""
        total = np.zeros(len(self["buses"].rows), complex)
        np.add.at(total, self.at(name), values)
        return total

    def account(self) -> list[Reading]:
        opened = {table.place: (name, table) for name, table in self._opened.items()}
        readings = []
        for sheet in self._sheets.values():
            if sheet.place not in opened:
                readings.append(Reading(sheet.place, reason="no input of PyPSA's power flow"))
                continue
            name, table = opened[sheet.place]
            used = tuple(column for column in table.columns if column and column in table.used)
            left = tuple(column for column in table.columns if column and column not in used)
            readings.append(Reading(sheet.place, f"PyPSA's {name}", used, left))
        return readings

    def inactive(self) -> list[str]:
        return [name for table in self._opened.values() for name in table.inactive]
