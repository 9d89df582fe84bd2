"""The ohms, charging and rating of each line: its own figures, or those of its conductor."""

import math
from collections import Counter

import numpy as np

from jaxcap.io.tables.conductors import type_name
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.lines import Lines
from jaxcap.io.tables.quantities import KM, PU, UNITS, Unit
from jaxcap.io.tables.table import Column
from jaxcap.io.tables.topics import topics
from jaxcap.io.tables.units import Converter
from jaxcap.io.tables.values import Values
from jaxcap.io.text.cells import is_nothing
from jaxcap.model import Branch
from jaxcap.model.errors import suggestion
from jaxcap.model.feeder import Bools, Floats

# Beside feet, ohms are as often per mile as per 1,000 feet.
_USUALLY_PER = {"km": "km", "m": "km", "mi": "mi"}
_LENGTHS_OF_A_CONDUCTOR = 3


class Impedances:
    """The figures of one table's rows, referred to the voltage at each row's second bus."""

    def __init__(self, lines: Lines, bus_kv: dict[str, float], units: Converter) -> None:
        self.lines, self.values, self.types, self.units = lines, lines.values, lines.types, units
        self.kv = np.array([bus_kv.get(end, 1.0) for _, end in lines.ends])
        if any(bus_kv[a] != bus_kv[b] for a, b in lines.ends if a in bus_kv and b in bus_kv):
            self.values.note("Took ohms between two voltages as referred to the row's second bus.")

    def branches(self) -> list[Branch]:
        """The closed rows."""
        lines, circuits = self.lines, self.lines.optional("circuits", 1.0)
        r_ohm, x_ohm = (self._impedance(role) / circuits for role in "rx")
        charging, rating = self._charging_kvar() * circuits, self._rating() * circuits
        return lines.listed(r_ohm, x_ohm, lines.taps(), charging, np.zeros(len(self.kv)), rating)

    def zero_sequence_and_length(self) -> Floats:
        """R0 and X0 in ohms, and km; shape (3, rows), with NaN where they are not given."""
        circuits, km = self.lines.optional("circuits", 1.0), self.length_km()
        ohms = [self.ohms(role) / circuits for role in ("r0", "x0")]
        return np.array([*ohms, np.full(len(self.kv), np.nan) if km is None else km])

    def _tables(self) -> list[Values]:
        return [self.values, self.types] if self.types else [self.values]

    def _by_row(self, table: Values, numbers: Floats) -> Floats:
        """Figures of these rows as they are; those of conductors, for the rows that name them."""
        if table is self.values:
            return numbers
        by_name: dict[str, float] = {}
        key = table.keys[0]
        for row, name, number in zip(table.rows, table.names(key), numbers.tolist(), strict=True):
            if abs(by_name.setdefault(type_name(name), number) - number) > 0:
                table.fault(row, key, f"{name!r} is listed twice, with other figures. Keep one.")
        names = self.values.names(self.values.table.all("conductor")[0])
        spelled = {name: by_name.get(type_name(name), np.nan) for name in set(names) if name}
        return np.array([spelled.get(name, np.nan) for name in names], float)

    def ohms(self, role: str) -> Floats:
        """Each row's own figure, or else its conductor's; NaN where it has neither."""
        found = np.full(len(self.kv), np.nan)
        for table in self._tables():
            if column := table.column(role):
                numbers = self._by_row(table, table.numbers(column, blank=np.nan))
                numbers = np.where(np.isnan(found), numbers, np.nan)
                if np.isnan(numbers).all():
                    continue
                unit = self._unit(table, role)
                numbers *= unit.factor * self._times(table, unit, ~np.isnan(numbers))
                numbers *= self.kv**2 / self.units.base(table) if unit.per_unit else 1
                found = np.where(np.isnan(found), numbers, found)
        return found

    def _unit(self, table: Values, role: str) -> Unit:
        """A conductor's ohms are per length, if the lines have one."""
        length = self.values.column("length")
        if table is self.values or length is None:
            return self.units.unit(table, role)
        units = (table.unit(column) for name in (role, "r") if (column := table.column(name)))
        unit = next(filter(None, units), None)
        if unit and unit.per_km:
            return unit
        if not unit and table.table.has("length_unit"):
            return UNITS["r"]["ohmperkm"]
        of_length = self.values.unit(length)
        if not unit and of_length and (usual := _USUALLY_PER.get(of_length.name)):
            table.note(f"The conductors' R and X have no unit; took ohm/{usual}.")
            table.log.assumed.add("length")
            return UNITS["r"][f"ohmper{usual}"]
        table.log.fault(
            f"{table.place}: the conductors' R and X have no unit of length. Head them as in "
            "R (ohm/km), R (ohm/mi) or R (ohm/kft)."
        )
        return UNITS["r"]["ohm"]

    def _impedance(self, role: str) -> Floats:
        values, ohms = self.values, self.ohms(role)
        empty = np.isnan(ohms) & self.lines.closed & (self.lines.purpose == "branches")
        named = values.table.all("conductor", "type")
        for count, i in enumerate(np.flatnonzero(empty)):
            if any("switches" in topics(values.texts(column)[i]) for column in named):
                values.note("Took the switches that have no R and X as having no impedance.")
            elif self.types:
                column = values.table.all("conductor")[0]
                name = values.texts(column)[i]
                hint = suggestion(name, self.types.names(self.types.keys[0])) if count < 5 else ""
                problem = f"{self.types.place} gives no R and X for {name[:40]!r}.{hint} Add them."
                values.fault(values.rows[i], column, problem)
            else:
                column = values.column(role) or values.keys[0]
                values.fault(values.rows[i], column, "the cell is empty. Give a number.")
        return np.where(np.isnan(ohms), 0.0, ohms)

    def _charging_kvar(self) -> Floats:
        """What each branch's susceptance gives at 1 pu."""
        found = np.zeros(len(self.kv))
        for table in self._tables():
            column = table.column("b") or table.column("half_b") or table.column("c")
            if column is None or not (numbers := table.numbers(column, blank=0.0)).any():
                continue
            headed_pu = any(resistance.unit == PU for resistance in table.table.all("r"))
            unit = table.unit(column) or (PU if self.units.is_per_unit or headed_pu else None)
            if unit is None:
                table.table.used.discard(column.position)  # The account refuses it.
                continue
            numbers = np.nan_to_num(self._by_row(table, numbers)) * unit.factor
            numbers *= self._times(table, unit, numbers != 0) * (1 + (column.role == "half_b"))
            if column.role == "c":
                numbers *= 2 * math.pi * self._hertz(unit)
            kvar = 1e3 * numbers * (self.units.base(table) if unit.per_unit else self.kv**2)
            found = np.where(found == 0, kvar, found)
        return found

    def _hertz(self, unit: Unit) -> float:
        hertz = self.units.hertz or (60.0 if unit.name.endswith(("mi", "ft")) else 50.0)
        if not self.units.hertz:
            self.values.note(f"Took capacitance at {hertz:g} Hz. A row 'Frequency, 60 Hz' sets it.")
        return hertz

    def _rating(self) -> Floats:
        """In amperes. As in MATPOWER, 0 means that there is none."""
        found = np.zeros(len(self.kv))
        for table in self._tables():
            if (column := table.column("rating") or table.column("power_rating")) is None:
                continue
            unit = table.unit(column)
            if unit is None and column.role == "power_rating":
                table.note(f"Ignored {column.text!r}: head it rating_a or rating_kva to use it.")
                continue
            if unit is None:
                table.note(f"Column {column.text!r} has no unit; took A.")
            rating = np.nan_to_num(self._by_row(table, table.numbers(column, blank=0.0)))
            rating *= unit.factor if unit else 1.0
            amperes = rating if column.role == "rating" else rating / (math.sqrt(3) * self.kv)
            found = np.where(found == 0, amperes, found)
        return np.where(found == 0, np.inf, found)

    def _times(self, table: Values, unit: Unit, needed: Bools) -> Floats | float:
        """What to multiply by: the lengths for a unit per length, and otherwise 1."""
        values, column = self.values, self.values.column("length")
        if unit.per_km is None:
            if column is not None:
                values.note(f"Did not multiply by {column.text!r}: impedances are not per length.")
                self._check_totals(column)
            return 1.0
        if column is None:
            values.log.fault(
                f"{values.place}: values are in {unit.name}, but there is no length. Add a column "
                "such as length_km."
            )
            return 1.0
        lengths = values.numbers(column, blank=-1.0)
        for i in np.flatnonzero((lengths < 0) & needed & self.lines.closed):
            values.fault(values.rows[i], column, "give a length of zero or more.")
        per_km: Floats | float = unit.per_km
        if table is not values and not table.unit(table.table.all("r")[0]):
            by_type = _km_by_row(table)
            per_km = per_km if by_type is None else self._by_row(table, by_type)
        if (km := self.length_km()) is not None:
            return np.abs(km) / per_km
        values.note(f"Column {column.text!r} has no unit; took {unit.name.partition('/')[2]}.")
        values.log.assumed.add("length")
        return np.abs(lengths)

    def _check_totals(self, length: Column) -> None:
        """A figure that stays the same on lines of many lengths is a conductor's, and no total."""
        values, column = self.values, self.values.column("r")
        if column is None or values.unit(column) or self.units.matpower:
            return
        pairs = set(zip(values.texts(column), values.texts(length), strict=True))
        lengths_by_figure = Counter(r for r, km in pairs if not (is_nothing(r) or is_nothing(km)))
        if lengths_by_figure.total() >= _LENGTHS_OF_A_CONDUCTOR * len(lengths_by_figure) > 0:
            values.log.fault(
                f"{values.place}: {column.text!r} has no unit, and is the same on lines of other "
                "lengths. Head R and X with their unit, as in R (ohm/km), or R (ohm) for totals."
            )

    def length_km(self) -> Floats | None:
        """None if the lengths, or their unit, are not given."""
        if (column := self.values.column("length")) is None:
            return None
        unit = self.values.unit(column)
        km = unit.factor if unit else _km_by_row(self.values)
        return None if km is None else self.values.numbers(column, blank=0.0) * km


def _km_by_row(values: Values) -> Floats | None:
    """The length that a column of units names in each row."""
    if (column := values.column("length_unit")) is None:
        return None
    names = values.names(column)
    km = {name: KM.get(squash(name).removeprefix("ohmper"), np.nan) for name in set(names)}
    for row, name in zip(values.rows, names, strict=True):
        if math.isnan(km[name]):
            values.fault(row, column, f"{name[:30]!r} is no length. Write km, m, mi, kft or ft.")
    return np.array([km[name] for name in names])
