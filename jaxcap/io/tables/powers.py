"""What the rows of one table draw and give: loads, generation and shunts, phase by phase."""

import re

import numpy as np

from jaxcap.io.tables.finding import is_text
from jaxcap.io.tables.headings import PER_PHASE, squash
from jaxcap.io.tables.phasing import row_phases
from jaxcap.io.tables.quantities import PU
from jaxcap.io.tables.table import GENERATION_ROLES, LOAD_ROLES, PHASE_ROLES, Column
from jaxcap.io.tables.topics import topics
from jaxcap.io.tables.units import Converter, power_factors
from jaxcap.io.tables.values import Values, row_list
from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Bools, Floats

KINDS = {"load": LOAD_ROLES[:3], "gen": GENERATION_ROLES[:3], "shunt": ("shunt_p", "shunt_q")}
_OWN_KIND = {"generation": "gen", "capacitors": "shunt"}
_SAYS_POWER = re.compile(r"load|demand|power|k(?:w|va)|m(?:w|va)|values", re.IGNORECASE)
_SAYS_TOTAL = re.compile("total|3ph|threephase")
_SAYS_EACH = re.compile(r"(?:per|/)[\W_]*(?:step|unit|bank)|each|step|unit", re.IGNORECASE)
_NOT_A_LOAD = {"generator", "gen", "dg", "solar", "wind", "capacitor", "cap", "capbank", "battery"}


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
        self.on = self._in_service()
        self._check_kinds()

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
        beside = (values.table.sheet.name, *(cell[:300] for row in texts for cell in row.cells))
        is_titled = kind == self._own and any(_says_per_phase(text, kind) for text in beside)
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
            factors[column] = values.numbers(column, 1.0) * (values.unit(column) or PU).factor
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
        is_total = any(_SAYS_TOTAL.search(squash(text)) for text in sizes)
        if count and not is_each and (is_total or "step" in squash(count.text)):
            values.note(f"Took each size as the total of its {count.text!r}.")
            return {}
        return {count: values.numbers(count, 1.0)} if count else {}

    def _in_service(self) -> Bools:
        values = self.values
        on = np.ones(len(values.rows), bool)
        if values.table.kind == "bus" and (status := values.column("status")):
            on = values.flags(status, blank=True)
        for column in values.table.unknown if values.table.purpose in _OWN_KIND else ():
            words = (text for text in set(values.texts(column)) if text.isalpha() and text[3:])
            if offered := {word for word in words if "offer" in topics(word)}:
                on &= np.array([text not in offered for text in values.names(column)], bool)
        if not on.all():
            off = row_list(values.rows[i] for i in np.flatnonzero(~on))
            values.note(f"Left out the power in {off}: not in service.")
        return on

    def _check_kinds(self) -> None:
        """A row that calls itself a generator must not pass for a load."""
        values, load = self.values, self.totals["load"]
        is_drawn = self.on & (load.real >= 0) & (load.imag >= 0) & (load != 0)
        is_drawn &= (self.totals["gen"] == 0) & (self.totals["shunt"] == 0)
        for column in values.table.all("type") if not values.table.has("gen_p", "shunt_q") else ():
            words = {text: squash(text) for text in set(values.texts(column))}
            # Beside PQ and slack, PV is a type of bus.
            others = _NOT_A_LOAD | ({"pv"} if "pq" not in words.values() else set())
            for i, text in enumerate(values.texts(column)):
                if words[text] in others and is_drawn[i]:
                    problem = (
                        f"{text!r} is no load. Move it to a table of generation or capacitors."
                    )
                    values.fault(values.rows[i], column, problem)


def _says_per_phase(text: str, kind: str) -> bool:
    """Whether some clause speaks of power per phase, and not of ohms per phase."""
    clauses = re.split(r"[;.,](?:\s|$)", text)
    return any(
        PER_PHASE.search(clause)
        and _SAYS_POWER.search(clause)
        and all(_OWN_KIND[topic] == kind for topic in topics(clause) & _OWN_KIND.keys())
        and not re.search(r"ohm|Ω|imped|resist|\bnot\b", clause, re.IGNORECASE)
        for clause in clauses
    )
