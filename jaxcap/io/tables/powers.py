"""What the rows of one table draw and give: loads, generation and shunts, phase by phase."""

import re

import numpy as np

from jaxcap.io.tables.finding import is_text
from jaxcap.io.tables.headings import PER_PHASE, squash
from jaxcap.io.tables.labels import check_kinds, in_service
from jaxcap.io.tables.phasing import row_phases
from jaxcap.io.tables.remarks import says_per_phase
from jaxcap.io.tables.table import GENERATION_ROLES, LOAD_ROLES, PHASE_ROLES, Column
from jaxcap.io.tables.units import Converter, power_factors
from jaxcap.io.tables.values import Values
from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Bools, Floats

KINDS = {"load": LOAD_ROLES[:3], "gen": GENERATION_ROLES[:3], "shunt": ("shunt_p", "shunt_q")}
_OWN_KIND = {"generation": "gen", "capacitors": "shunt"}
_SAYS_TOTAL = re.compile("total|3ph|threephase")
_SAYS_EACH = re.compile(r"(?:per|/)[\W_]*(?:step|unit|bank)|each|step|unit", re.IGNORECASE)


class Powers:
    """The powers in a table's rows.

    Attributes:
        totals: Three-phase kW + j kvar, for "load", "gen" and "shunt". A shunt's kvar is given.
        on: Whether each row is in service.
    """

    def __init__(self, values: Values, units: Converter, usual: Bools) -> None:
        self.values, self.units, table = values, units, values.table
        self.phases = usual if table.kind == "branch" else row_phases(values, usual)
        self._own = _OWN_KIND.get(table.purpose, "load")
        self.totals = {kind: self._read(kind) * self._times(kind) for kind in KINDS}
        self._by_phase = self._phase_columns()
        if self._by_phase is not None:
            given = self._by_phase.any(axis=1)
            self.totals[self._own][given] = self._by_phase[given].sum(axis=1)
        self._multiply()
        self.on = in_service(values)
        check_kinds(values, self._counted())
        self._turn_signs()

    def shares(self, kind: str) -> Complexes:
        """`totals[kind]` by phase, shape (rows, 3)."""
        even = self.totals[kind][:, None] * self.phases / self.phases.sum(axis=1, keepdims=True)
        if self._by_phase is None or kind != self._own:
            return even
        return np.where(self._by_phase.any(axis=1, keepdims=True), self._by_phase, even)

    def scale(self, kind: str, factor: Floats) -> None:
        self.totals[kind] = self.totals[kind] * factor
        if self._by_phase is not None and kind == self._own:
            self._by_phase = self._by_phase * factor[:, None]

    def _read(self, kind: str) -> Complexes:
        values, table = self.values, self.values.table
        if not table.has(*KINDS[kind]) or (kind == "load" and not table.has_loads):
            return np.zeros(len(values.rows), complex)
        if kind == "shunt":
            p_kw, q_kvar = (self.units.power(values, role) for role in KINDS[kind])
        else:
            p_kw, q_kvar = self.units.pair(values, "gen_" if kind == "gen" else "")
        return p_kw + 1j * q_kvar

    def _times(self, kind: str) -> Floats | float:
        """Each row's number of phases, if the headings or a title say "per phase"."""
        values = self.values
        columns = [c for c in values.table.all(*KINDS[kind]) if c.position in values.table.used]
        said = [column for column in columns if PER_PHASE.search(column.text)]
        totals = [column for column in columns if _SAYS_TOTAL.search(squash(column.text))]
        texts = (row for row in (*values.table.title, *values.asides[:50]) if is_text(row))
        beside = (values.table.sheet.name, *(cell for row in texts for cell in row.cells))
        is_titled = kind == self._own and any(
            says_per_phase(t, values.table.purpose) for t in beside
        )
        is_titled |= kind == "load" and self.units.per_phase
        if not said and (totals or not columns or not is_titled):
            return 1.0
        if totals:
            values.log.fault(
                f"{values.place}: {said[0].text!r} is per phase, but {totals[0].text!r} is a "
                "total. Give both in one way."
            )
        names = ", ".join(repr(column.text) for column in columns)
        values.note(f"Took {names} as per phase, and multiplied by the number of phases.")
        return self.phases.sum(axis=1).astype(float)

    def _phase_columns(self) -> Complexes | None:
        values, table = self.values, self.values.table
        if not table.has(*PHASE_ROLES):
            return None
        parts = [[f"{part}_{phase}" for phase in "abc"] for part in "pq"]
        counts = [sum(map(table.has, roles)) for roles in parts]
        factors = table.all("power_factor", "gen_power_factor")
        if {1, 2} & {*counts} or (self._own == "load" and counts != [3, 3] and not factors):
            values.log.fault(
                f"{values.place}: powers by phase need Pa, Pb and Pc, with Qa, Qb and Qc or a "
                "power factor. Add the missing ones."
            )
        p_kw, q_kvar = (
            np.transpose([self.units.power(values, r) for r in roles]) for roles in parts
        )
        if factors and not counts[1]:
            factor = power_factors(values, factors[0].role, np.abs(p_kw).sum(axis=1) > 0)[:, None]
            q_kvar = p_kw * np.sqrt(1 - factor**2) / factor
        return p_kw + 1j * q_kvar

    def _multiply(self) -> None:
        """A scaling is of the loads, if there are any; a count, of sizes that are for one unit."""
        values, table = self.values, self.values.table
        kinds = ["load"] if table.has_loads else [k for k in KINDS if self.totals[k].any()]
        factors = {}
        if kinds and (column := values.column("scaling")):
            factors[column] = values.quantity(column, 1.0)
        if table.purpose in _OWN_KIND:
            factors |= self._units_on()
        for column, factor in factors.items():
            for kind in kinds:
                self.scale(kind, factor)
            what = "loads" if table.has_loads else "powers"
            values.note(f"Multiplied the {what} by column {column.text!r}.")

    def _units_on(self) -> dict[Column, Floats]:
        """How many times each size is in service, by the column that says so."""
        values = self.values
        sizes = [column.text for column in values.table.all(*KINDS[self._own])]
        is_each = any(map(_SAYS_EACH.search, sizes))
        count, on = values.column("count"), values.column("steps_on")
        if on and is_each:
            return {on: values.numbers(on, 1.0)}
        if on and count:
            steps = np.maximum(values.numbers(count, 1.0), 1)
            return {on: np.nan_to_num(values.numbers(on, np.nan) / steps, nan=1.0)}
        if on and (values.numbers(on, 1.0) != 1).any():
            values.log.fault(
                f"{values.place}: beside {on.text!r}, the size may be of one step or of all. Head "
                "it 'kvar per step', or add a column Steps."
            )
        # The units of a bank are its parts.
        counted, said = squash(count.text) if count else "", squash(" ".join(sizes))
        is_total = _SAYS_TOTAL.search(said) or ("bank" in said and "unit" in counted)
        if count and not is_each and (is_total or "step" in counted):
            values.note(f"Took each size as the total of its {count.text!r}.")
            return {}
        return {count: values.numbers(count, 1.0)} if count else {}

    def _turn_signs(self) -> None:
        """Some programs count what equipment gives as negative load. `Pg` tells its own sign."""
        total, table = self.totals[self._own], self.values.table
        given = total.imag if self._own == "shunt" else total.real
        is_signed = any(squash(c.text).startswith("pg") for c in table.all("gen_p"))
        if self._own != "load" and not is_signed and given.any() and (given <= 0).all():
            self.values.note(f"Took the negative sizes as {table.purpose}, which give power.")
            self.scale(self._own, -np.ones(len(given)))

    def _counted(self) -> Bools:
        """The rows whose power is all of the table's own kind, and of its usual sign."""
        own = self.totals[self._own]
        if self._own == "load" and self.values.table.has("gen_p", "shunt_q"):
            return np.zeros(len(own), bool)
        return self.on & (own.real >= 0) & (own.imag >= 0) & (own != 0)
