"""What the tables say of each bus: its load, generation, shunts, voltage and position."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxcap.io.tables.headings import PU
from jaxcap.io.tables.options import MAX_KV
from jaxcap.io.tables.units import Converter
from jaxcap.io.tables.values import Values, row_list
from jaxcap.model.errors import InputError, some, suggestion
from jaxcap.model.feeder import MAX_BUSES, Floats, Ints

POWER_ROLES = {
    "gen_kw": "gen_p",
    "gen_kvar": "gen_q",
    "shunt_kw": "shunt_p",
    "shunt_kvar": "shunt_q",
}


class BusData:
    """Sums the rows of every table into arrays over the buses.

    Attributes:
        buses: In the order of a table that lists them all, or else as the branches name them.
        columns: The arrays, by their names in `Feeder`.
    """

    def __init__(
        self, known: Collection[str], tables: Sequence[Values], lines: Values, units: Converter
    ) -> None:
        if len(known) > MAX_BUSES:
            raise InputError(f"{lines.place}: over the limit of {MAX_BUSES:,} buses. Split it.")
        self.tables, self.lines, self.units, self.log = tables, lines, units, lines.log
        listings = [values.names(values.keys[0]) for values in tables]
        whole = next((names for names in listings if set(names) >= set(known)), known)
        self.buses = [bus for bus in dict.fromkeys(whole) if bus in known]
        self.position = {bus: i for i, bus in enumerate(self.buses)}
        count = len(self.buses)
        self.columns: dict[str, Any] = {
            k: np.zeros(count) for k in ("p_kw", "q_kvar", *POWER_ROLES)
        }
        for values, names in zip(tables, listings, strict=True):
            self._check_repeats(values, names)
            self.add(values, names)

    def loaded(self) -> set[str]:
        return {self.buses[i] for i in np.flatnonzero(self.columns["p_kw"])}

    def _check_repeats(self, values: Values, names: Sequence[str]) -> None:
        repeated = {bus: None for bus, count in Counter(names).items() if count > 1 and bus}
        if not repeated:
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
        powers = {key: self.units.power(values, role) for key, role in POWER_ROLES.items()}
        if values.table.has_loads:
            powers["p_kw"], powers["q_kvar"] = self.units.loads(values)
            if column := values.column("scaling"):
                scaling = values.numbers(column, blank=1.0)
                powers |= {key: powers[key] * scaling for key in ("p_kw", "q_kvar")}
                values.note(f"Multiplied the loads by column {column.text!r}.")
        where = np.array([self.position.get(bus, -1) for bus in names], int)
        on = np.ones(len(names), bool)
        if values is not self.lines and (status := values.column("status")):
            on = values.flags(status, blank=True)
            if not on.all():
                off = row_list(values.rows[i] for i in np.flatnonzero(~on))
                values.note(f"Left out the power in {off}: out of service.")
        has_power = on & np.any([power != 0 for power in powers.values()], axis=0)
        if values is not self.lines:
            self._check_known(values, names, np.flatnonzero(where < 0).tolist(), has_power.tolist())
        used = on & (where >= 0)
        for key, power in powers.items():
            np.add.at(self.columns[key], where[used], power[used])
        if values.table.has("z_share", "i_share"):
            shares = self._pairs(values, ("z_share", "i_share"), 0.0, where)
            self.columns["p_zip"] = self.columns["q_zip"] = shares
        if values.table.has("north"):
            self.columns["coordinates"] = self._pairs(values, ("east", "north"), np.nan, where)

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

    def _pairs(self, values: Values, roles: tuple[str, str], blank: float, where: Ints) -> Floats:
        """Two columns as one array over the buses."""
        pairs = np.full((len(self.buses), 2), blank)
        for side, role in enumerate(roles):
            if column := values.column(role):
                numbers = values.numbers(column, blank) * (values.unit(column) or PU).factor
                pairs[where[where >= 0], side] = numbers[where >= 0]
                for i in np.flatnonzero(np.abs(numbers) > 10) if "share" in role else ():
                    values.fault(values.rows[i], column, "give a share of 1, or head it with %.")
        return pairs

    def set_generators(self, sources: Sequence[str], types: dict[str, str], fixed: bool) -> None:
        """A source's output is a result, and a generator that holds a voltage is not modelled."""
        gen_kw, gen_kvar = self.columns["gen_kw"], self.columns["gen_kvar"]
        at_sources = [self.position[bus] for bus in sources if bus in self.position]
        if gen_kw[at_sources].any() or gen_kvar[at_sources].any():
            self.log.notes.append("Ignored the generation at the source, which supplies the rest.")
        gen_kw[at_sources] = gen_kvar[at_sources] = 0
        generating = (self.buses[i] for i in np.flatnonzero((gen_kw != 0) | (gen_kvar != 0)))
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

    def voltages(
        self, ends: Sequence[tuple[str, str]], given: float | None, stated: float | None
    ) -> list[float]:
        """Each bus's nominal kV: from the tables, the option, or a line such as `Base kV, 11`."""
        found: dict[str, float] = {}
        for values in (*self.tables, self.lines):
            self._read_kv(values, values.names(values.keys[-1]), found)
        levels = set(found.values())
        if len(levels) > 1:
            if given:
                self.log.notes.append("--kv was not used: the table gives several voltages.")
            for start, end in ends if self.lines.table.has("kv") else ():
                found.setdefault(start, found.get(end, 0.0))
            if missing := [bus for bus in self.buses if not found.get(bus)]:
                self.log.fault(f"{self.lines.place}: bus {some(missing)} has no kV. Fill it in.")
            return [found.get(bus) or 1.0 for bus in self.buses]
        in_file = min(levels, default=stated)
        if given and in_file and not np.isclose(given, in_file):
            self.log.notes.append(f"Used --kv {given:g} in place of the file's {in_file:g} kV.")
        elif not given and not levels and stated:
            self.log.notes.append(f"Took {stated:g} kV from the text beside the table.")
        kv = given or in_file
        if not kv or kv > MAX_KV:
            self.log.fault(
                f"{self.lines.place}: the voltage is not given in kV. Give the line-to-line kV "
                "with --kv, or in a column kv."
            )
        return [kv or 1.0] * len(self.buses)

    def _read_kv(self, values: Values, names: Sequence[str], found: dict[str, float]) -> None:
        if (column := values.column("kv")) is None:
            return
        unit = values.unit(column)
        numbers = values.numbers(column, blank=0.0) * (unit.factor if unit else 1.0)
        for row, bus, kv in zip(values.rows, names, numbers.tolist(), strict=True):
            if not 0 <= kv <= MAX_KV:
                values.fault(row, column, f"{kv:g} kV is no voltage. For volts, head it vn_v.")
            elif kv and bus in self.position and found.setdefault(bus, kv) != kv:
                values.fault(row, column, f"bus {bus} is also at {found[bus]:g} kV. Keep one.")
