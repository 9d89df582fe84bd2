"""From a table's columns to kW, kvar and ohms."""

from dataclasses import dataclass

import numpy as np

from jaxcap.io.tables.headings import PU, UNITS, Unit
from jaxcap.io.tables.values import Values, row_list
from jaxcap.io.text.cells import BLANKS
from jaxcap.model.feeder import Floats

_PARTNERS = {"r": "x", "x": "r", "p": "q", "q": "p", "gen_p": "p", "gen_q": "q", "shunt_q": "q"}
_MATPOWER_UNITS = {"r": "pu", "x": "pu", "p": "mw", "gen_p": "mw", "shunt_p": "mw"}
_MATPOWER_UNITS |= {"q": "mvar", "gen_q": "mvar", "shunt_q": "mvar", "s": "mva"}


@dataclass(frozen=True)
class Converter:
    """Reads quantities in engineering units.

    Attributes:
        matpower: Whether columns with no unit are in MATPOWER's: pu, MW and Mvar.
        per_unit: Whether impedances with no unit are in pu, whatever the rest is in.
    """

    base_mva: float | None
    matpower: bool
    per_unit: bool = False

    def unit(self, values: Values, role: str) -> Unit:
        """A column's unit: its own, or that of its partner (X follows R), or the usual one."""
        column = values.column(role)
        assert column is not None
        if unit := values.unit(column):
            return unit
        choices = list(UNITS[role].values())
        partner = values.column(_PARTNERS.get(role, ""))
        reason = ", as MATPOWER does" if self.matpower else ""
        if partner and (like := values.unit(partner)):
            unit = next((u for u in choices if u[1:] == like[1:]), choices[0])
        else:
            unit = UNITS[role][_MATPOWER_UNITS[role]] if self.matpower else choices[0]
            values.log.assumed.add(role)
            if self.per_unit and role in ("r", "x"):
                unit, reason = PU, f" on {self.base_mva:g} MVA"
        values.note(f"Column {column.text!r} has no unit; took {unit.name}{reason}.")
        return unit

    def base(self, values: Values) -> float:
        if self.base_mva is None:
            values.log.fault(
                f"{values.place}: values are in per-unit, but the base power is not given. "
                "Give it with --base-mva."
            )
        values.log.assumed.add("base")
        return self.base_mva or 1.0

    def power(self, values: Values, role: str) -> Floats:
        """A column in kW, kvar or kVA; zeros where it is absent or empty."""
        column = values.column(role)
        if column is None:
            return np.zeros(len(values.rows))
        numbers = values.numbers(column, blank=0.0)
        empty = [row for row in values.rows if row.cell(column.position) in BLANKS]
        if empty and role in ("p", "q", "s"):
            values.note(f"Took the empty {column.text!r} in {row_list(empty)} as 0.")
        if not numbers.any():
            return numbers
        unit = self.unit(values, role)
        return numbers * unit.factor * (1e3 * self.base(values) if unit.per_unit else 1)

    def loads(self, values: Values) -> tuple[Floats, Floats]:
        """kW and kvar, from any two of P, Q, S and the power factor."""
        has = values.table.has
        if has("p") and has("q"):
            return self.power(values, "p"), self.power(values, "q")
        if has("power_factor") and has("p", "s"):
            size = self.power(values, "p" if has("p") else "s")
            factor = _power_factors(values, size)
            p_kw = size if has("p") else size * np.abs(factor)
            return p_kw, p_kw * np.sqrt(1 - factor**2) / factor
        if has("p") and has("s"):
            p_kw, kva = self.power(values, "p"), self.power(values, "s")
            for i in np.flatnonzero(np.abs(p_kw) > kva):
                values.fault(values.rows[i], values.table.all("s")[0], "below P. Correct one.")
            values.note("Took the loads as lagging.")
            return p_kw, np.sqrt(np.maximum(kva**2 - p_kw**2, 0))
        values.log.fault(
            f"{values.place}: the loads need two columns: P and Q, or P or kVA with a power "
            "factor. Add the missing one, or name it with --columns."
        )
        return np.zeros(len(values.rows)), np.zeros(len(values.rows))

    def impedance(self, values: Values, role: str, kv: Floats, needed: list[bool]) -> Floats:
        """R or X in ohms. Only the `needed` rows must have a value."""
        column = values.column(role)
        assert column is not None
        numbers = values.numbers(column, blank=np.nan)
        for i in np.flatnonzero(np.isnan(numbers) & needed):
            values.fault(values.rows[i], column, "the cell is empty. Give a number.")
        unit = self.unit(values, role)
        ohms = np.nan_to_num(numbers) * unit.factor * _lengths(values, unit, needed)
        return ohms * kv**2 / self.base(values) if unit.per_unit else ohms

    def charging_kvar(self, values: Values, kv: Floats, needed: list[bool]) -> Floats:
        """What each branch's susceptance gives at 1 pu."""
        column, resistance = values.column("b"), values.column("r")
        if column is None or not (numbers := values.numbers(column, blank=0.0)).any():
            return np.zeros(len(values.rows))
        headed_pu = resistance is not None and resistance.unit == PU
        per_unit = self.matpower or self.per_unit or headed_pu
        unit = values.unit(column) or (PU if per_unit else None)
        if unit is None:
            values.note(f"Ignored column {column.text!r}: head it B (uS) or B (pu) to use it.")
            return np.zeros(len(values.rows))
        total = numbers * unit.factor * _lengths(values, unit, needed)
        return 1e3 * total * (self.base(values) if unit.per_unit else kv**2)


def _power_factors(values: Values, size: Floats) -> Floats:
    column = values.column("power_factor")
    assert column is not None
    factor = values.numbers(column, blank=0.0) * (values.unit(column) or PU).factor
    bad = (factor == 0) | (np.abs(factor) > 1)
    for i in np.flatnonzero(bad & (size != 0)):
        values.fault(values.rows[i], column, "give a power factor above 0, and at most 1.")
    values.note("Took power factors as lagging, and negative ones as leading.")
    return np.where(bad, 1.0, factor)


def _lengths(values: Values, unit: Unit, needed: list[bool]) -> Floats | float:
    """What to multiply by: the lengths for a unit per length, and otherwise 1."""
    column = values.column("length")
    if unit.per_km is None:
        if column is not None:
            values.note(f"Did not multiply by {column.text!r}: impedances are not per length.")
        return 1.0
    if column is None:
        values.log.fault(
            f"{values.place}: values are in {unit.name}, but there is no length. Add a column "
            "such as length_km."
        )
        return 1.0
    lengths = values.numbers(column, blank=-1.0)
    for i in np.flatnonzero((lengths < 0) & needed):
        values.fault(values.rows[i], column, "give a length of zero or more.")
    if length_unit := values.unit(column):
        return np.abs(lengths) * length_unit.factor / unit.per_km
    values.note(f"Column {column.text!r} has no unit; took {unit.name.partition('/')[2]}.")
    values.log.assumed.add("length")
    return np.abs(lengths)
