"""What the tables say of each bus: its load, generation, shunts, voltage and position."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.io.tables.labels import check_one_case
from jaxcap.io.tables.powers import KINDS, Powers
from jaxcap.io.tables.table import ZIP_ROLES
from jaxcap.io.tables.units import Converter
from jaxcap.io.tables.values import Values, row_list
from jaxcap.model.elements import Complexes
from jaxcap.model.errors import InputError, some, suggestion
from jaxcap.model.feeder import MAX_BUSES, Bools, Floats, Ints
from jaxcap.model.inventory import InstalledBank

# A bank is rated within this share of the voltage across it.
_NEAR = 0.2
# A fitted ZIP share may lie well outside 0 to 1, but a larger one is in percent.
_LARGEST_SHARE = 10


class BusData:
    """Sums the rows of every table into arrays over the buses.

    Attributes:
        buses: In the order of a table that lists them all, or else as the branches name them.
        phases: Those that reach each bus, shape (n, 3).
        totals, shares: Complex power of each of `KINDS`, in all and by phase.
        others: The ZIP shares and coordinates, by their names in `Feeder`.
    """

    def __init__(
        self,
        kv: dict[str, float],
        phases: dict[str, Bools],
        tables: Sequence[Values],
        lines: Values,
        units: Converter,
    ) -> None:
        if len(kv) > MAX_BUSES:
            raise InputError(f"{lines.place}: over the limit of {MAX_BUSES:,} buses. Split it.")
        self.tables, self.lines, self.units, self.log = tables, lines, units, lines.log
        listings = [values.names(values.keys[0]) for values in tables]
        whole = next((names for names in listings if set(names) >= set(kv)), kv)
        self.buses = [bus for bus in dict.fromkeys(whole) if bus in kv]
        self.position = {bus: i for i, bus in enumerate(self.buses)}
        self.kv = np.array([kv[bus] for bus in self.buses])
        self.phases = np.ones((len(kv), 3), bool)
        for bus, reaching in phases.items():
            self.phases[self.position[bus]] = reaching
        self.totals = {kind: np.zeros(len(kv), complex) for kind in KINDS}
        self.shares = {kind: np.zeros((len(kv), 3), complex) for kind in KINDS}
        self.others: dict[str, Floats] = {}
        self.banks: list[InstalledBank] = []
        self._holding: set[str] = set()
        for values, names in zip(tables, listings, strict=True):
            check_one_case(values, names)
            self._check_repeats(values, names)
            self.add(values, names)

    @property
    def columns(self) -> dict[str, Any]:
        """The arrays, by their names in `Feeder`."""
        names = (("p_kw", "q_kvar"), ("gen_kw", "gen_kvar"), ("shunt_kw", "shunt_kvar"))
        return self.others | {
            name: part
            for pair, total in zip(names, self.totals.values(), strict=True)
            for name, part in zip(pair, (total.real, total.imag), strict=True)
        }

    def loaded(self) -> set[str]:
        return {self.buses[i] for i in np.flatnonzero(self.totals["load"].real)}

    def scale(self, kind: str, factor: Floats | float) -> None:
        self.totals[kind] *= factor
        self.shares[kind] *= np.reshape(factor, (-1, 1))

    def _check_repeats(self, values: Values, names: Sequence[str]) -> None:
        repeated = {bus: None for bus, count in Counter(names).items() if count > 1 and bus}
        if not repeated or values.table.purpose == "source":
            return
        rows = row_list(r for r, bus in zip(values.rows, names, strict=True) if bus in repeated)
        columns = values.table.all("type") + values.table.all("source")
        types = {text.lower() for column in columns for text in values.names(column)}
        # A table that says which bus is the source defines the buses; any other lists loads.
        if len(types) > 1 and types & {"1", "3", "slack", "true", "yes"}:
            self.log.fault(
                f"{values.place}, {rows}: bus {some(repeated)} is listed twice. Give each bus one "
                "row, and add up its loads."
            )
        values.note(f"Added up several rows for bus {some(repeated)} ({rows}).")

    def add(self, values: Values, names: Sequence[str]) -> None:
        """Add the powers in a table's rows to the named buses."""
        where = np.array([self.position.get(bus, -1) for bus in names], int)
        powers, purpose = Powers(values, self.units, self.phases[where]), values.table.purpose
        if purpose == "capacitors":
            self._rate_banks(values, powers, where)
        has_power = powers.on & np.any([power != 0 for power in powers.totals.values()], axis=0)
        if values.table.kind == "bus":
            self._check_known(values, names, np.flatnonzero(where < 0).tolist(), has_power.tolist())
        used = powers.on & (where >= 0)
        for kind, power in powers.totals.items():
            np.add.at(self.totals[kind], where[used], power[used])
            np.add.at(self.shares[kind], where[used], powers.shares(kind)[used])
        kvar, is_listed = powers.totals["shunt"].imag, purpose == "capacitors"
        banks = np.flatnonzero(used & (kvar > 0)).tolist()
        self.banks += [InstalledBank(names[i], float(kvar[i]), is_listed) for i in banks]
        if purpose == "generation" and (column := values.column("set_voltage")):
            held = np.flatnonzero(used & (values.numbers(column, blank=0.0) != 0))
            self._holding |= {names[i] for i in held.tolist()}
        if values.table.has(*ZIP_ROLES) and (values.table.has_loads or purpose == "buses"):
            self._add_zip(values, where, powers.totals["load"] * powers.on)
        if values.table.has("north"):
            places = self.others.setdefault("coordinates", np.full((len(self.buses), 2), np.nan))
            places[where[where >= 0]] = _pairs(values, ("east", "north"), np.nan)[where >= 0]

    def _rate_banks(self, values: Values, powers: Powers, where: Ints) -> None:
        """A bank gives its nameplate's kvar at its rated voltage, between lines or to neutral."""
        if any("switched" in cell.lower() for row in values.rows for cell in row.cells):
            values.note("Took switched banks as on. [[existing]] in a study gives their settings.")
        if (column := values.column("kv")) is None:
            return
        rated = values.quantity(column)
        ratio = np.where((rated > 0) & (where >= 0), self.kv[where] / rated, 1.0)
        ratio = np.where(ratio > 1 + _NEAR, ratio / np.sqrt(3), ratio)
        for i in np.flatnonzero(np.abs(ratio - 1) > _NEAR):
            problem = f"a bank of {rated[i]:g} kV does not fit a bus of {self.kv[where[i]]:g} kV."
            values.fault(values.rows[i], column, f"{problem} Correct one.")
        if not np.allclose(ratio, 1, atol=1e-3):
            values.note(f"Scaled the banks from their rated {column.text!r} to their buses' kV.")
        powers.scale("shunt", ratio**2)

    def _check_known(
        self, values: Values, names: Sequence[str], unknown: list[int], has_power: list[bool]
    ) -> None:
        for count, i in enumerate(i for i in unknown if has_power[i]):
            hint = suggestion(names[i], self.buses[:2000]) if count < 5 else ""
            problem = (
                f"there is load or generation at bus {names[i]!r}, which is unknown: no branch "
                f"reaches it, so it is an island.{hint} Correct the name, or add the branch."
            )
            empty = "the cell is empty. Name the bus."
            values.fault(values.rows[i], values.keys[0], problem if names[i] else empty)
        if idle := [names[i] for i in unknown if names[i] and not has_power[i]]:
            values.note(f"Left out bus {some(idle)}: no load, and no branch.")

    def _add_zip(self, values: Values, where: Ints, load: Complexes) -> None:
        """A bus's shares are those of its loads, weighed by their power."""
        shares = _pairs(values, ZIP_ROLES, 0.0)
        for i, side in np.argwhere(np.abs(shares) > _LARGEST_SHARE).tolist():
            column = values.table.all(ZIP_ROLES[side])[0]
            values.fault(values.rows[i], column, "give a share of 1, or head it with %.")
        # A branch with no load, such as a tie, says nothing of the bus at its end.
        rows = (where >= 0) & ((load != 0) | (values.table.kind == "bus"))
        at = where[rows]
        for name, power in (("p_zip", load.real[rows]), ("q_zip", load.imag[rows])):
            total = np.bincount(at, power)[at]
            weights = np.where(total == 0, 1 / np.bincount(at)[at], power / total)
            found = self.others.setdefault(name, np.zeros((len(self.buses), 2)))
            found[at] = 0
            np.add.at(found, at, weights[:, None] * shares[rows])

    def set_generators(self, sources: Sequence[str], types: dict[str, str], fixed: bool) -> None:
        """A source's output is a result, and a generator that holds a voltage is not modelled."""
        at_sources = np.isin(self.buses, sources)
        if self.totals["gen"][at_sources].any():
            self.log.notes.append("Ignored the generation at the source, which supplies the rest.")
        self.scale("gen", 1.0 - at_sources)
        generating = (self.buses[i] for i in np.flatnonzero(self.totals["gen"]))
        types = dict.fromkeys(self._holding, "pv") | types
        holding = some(bus for bus in generating if types.get(bus) in ("2", "pv"))
        if holding and fixed:
            self.log.notes.append(f"Held the generator at bus {holding} at its P and Q.")
        elif holding:
            self.log.fault(
                f"{self.lines.place}: the generator at bus {holding} controls its voltage, which "
                "jaxcap does not model. Hold it at its P and Q with --fixed-generators."
            )
        elif fixed:
            self.log.notes.append("--fixed-generators was not used: none controls its voltage.")


def _pairs(values: Values, roles: tuple[str, str], blank: float) -> Floats:
    """Two columns as one array, shape (rows, 2)."""
    absent, columns = np.full(len(values.rows), blank), map(values.column, roles)
    return np.transpose([values.quantity(c, blank) if c else absent for c in columns])
