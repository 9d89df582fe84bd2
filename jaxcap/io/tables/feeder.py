"""A feeder from its tables of branches and buses."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from jaxcap.io.options import Options
from jaxcap.io.tables.account import MOST_STATING_ROWS, account, is_stating
from jaxcap.io.tables.buses import BusData
from jaxcap.io.tables.choosing import Chosen
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.impedances import Impedances
from jaxcap.io.tables.lines import Lines, join
from jaxcap.io.tables.phasing import Phasing, by_fed_bus, check_supply, row_phases
from jaxcap.io.tables.plausible import check_units, impedances_are_per_unit, loads_are_slight
from jaxcap.io.tables.quantities import PU, Unit
from jaxcap.io.tables.remarks import impedance_unit, says_per_phase
from jaxcap.io.tables.sources import bus_types, find_sources, load_buses
from jaxcap.io.tables.stated import figures
from jaxcap.io.tables.table import Table
from jaxcap.io.tables.topics import topics
from jaxcap.io.tables.transformers import transformer_branches
from jaxcap.io.tables.units import Converter
from jaxcap.io.tables.values import Log, Values
from jaxcap.io.tables.voltages import nominal_kv, source_voltages
from jaxcap.io.text.files import naming
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Feeder, InputError, build_feeder
from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Bools


# Absurd figures overflow to infinity, which the model then refuses by name.
@np.errstate(all="ignore")
def read_tables(
    name: str, sheets: Sequence[Sheet], load_sheets: Sequence[Sheet], options: Options
) -> tuple[Feeder, Phasing | None]:
    """A feeder from grids of cells, and its phases if it is not balanced."""
    chosen = Chosen(sheets, load_sheets, options.column_lists)
    reading = _Reading(chosen, options)
    # Where units are not given, the feeder that results tells which they must be.
    if megawatts := reading.is_in_megawatts():
        reading = _Reading(chosen, options, megawatts=True)
    with naming(reading.place):
        per_unit = reading.is_per_unit()
    if per_unit:
        reading = _Reading(chosen, options, megawatts=megawatts, per_unit=True)
    with naming(reading.place):
        feeder = reading.feeder
        doubts = check_units(feeder, reading.log.assumed)
        phasing = reading.phasing()
    notes = (*dict.fromkeys(reading.log.notes), *feeder.notes, *doubts)
    return replace(feeder, name=name, notes=notes), phasing


class _Reading:
    """The feeder that the chosen tables give, in one choice of units.

    Args:
        megawatts, per_unit: Whether to take powers, and impedances, so where they have no unit.
    """

    def __init__(
        self, chosen: Chosen, options: Options, *, megawatts: bool = False, per_unit: bool = False
    ) -> None:
        self.chosen, self.options = chosen, options
        self.log = log = Log(notes=list(chosen.notes))
        self.lines, known = self._read_lines()
        main, self.place = self.lines[0].values, self.lines[0].values.place
        tables = [Values(table, log, known) for table in chosen.buses]
        every = [*(table.values for table in self.lines), *tables]
        log.notes += [note for values in every for note in values.table.sheet.notes]
        beside = [(values.table.sheet, values.asides) for values in every]
        beside += [(t.sheet, t.rows) for t in chosen.left_out if t.rows and is_stating(t, chosen)]
        self.beside = [(sheet, rows[:MOST_STATING_ROWS]) for sheet, rows in beside]
        stated = self._stated()
        base = options.base_mva or _base_in(every, stated)
        impedances = main.table.all("r", "x")
        self.is_bare = bool(impedances) and not (
            chosen.is_matpower or any(map(main.unit, impedances))
        )
        impedance = PU if per_unit else self._stated_impedance(base)
        self.units = Converter(
            base, chosen.is_matpower, impedance, megawatts, stated.get("hz"), self._is_per_phase()
        )
        self.kv = nominal_kv(known, self.lines, tables, options.kv, stated)

        self.row_phases = [
            row_phases(t.values, np.ones((len(t.ends), 3), bool)) for t in self.lines
        ]
        self.data = data = BusData(self.kv, self._bus_phases(), tables, main, self.units)
        ends = [pair for table in self.lines for pair in table.ends]
        types = bus_types(tables) | {end: "source" for start, end in ends if end and not start}
        if options.source is None:
            closed = [is_closed for table in self.lines for is_closed in table.closed.tolist()]
            sources = find_sources(ends, closed, types, data.loaded(), self.place, log)
        else:
            sources = options.named_sources(known)
        for table in (table for table in self.lines if table.purpose == "branches"):
            data.add(table.values, load_buses(table, sources, self.lines))
        data.set_generators(sources, types, options.fixed_generators)
        if (scaling := stated.get("scaling", 1.0)) != 1:
            data.scale("load", scaling)
            log.notes.append(f"Multiplied the loads by {scaling:g}, as the file states.")
        held = {bus: self.kv.get(bus, 1.0) for bus in sources}
        self.feeder = self._build(source_voltages(tables, held, stated, log))

    def _read_lines(self) -> tuple[list[Lines], dict[str, None]]:
        lines, known = [], dict[str, None]()
        for table in self.chosen.lines:
            lines.append(Lines(table, self.chosen.lookups.get(table), self.log, known))
            # An open tie may lead to another feeder.
            is_line = table.purpose == "branches"
            ends = compress(lines[-1].ends, lines[-1].closed | is_line)
            known |= dict.fromkeys(bus for pair in ends for bus in pair if bus)
        join(lines)
        if not any(table.closed.any() for table in lines):
            place = lines[0].values.place
            self.log.fault(f"{place}: there is no closed branch. Add some, or check the status.")
            self.log.check()
        return lines, known

    def _stated(self) -> dict[str, float]:
        stated: dict[str, float] = {}
        for key, value, name in (figure for _, rows in self.beside for figure in figures(rows)):
            is_overruled = key in ("kv", "base_mva") and getattr(self.options, key)
            if stated.setdefault(key, value) != value and not is_overruled:
                self.log.fault(
                    f"{self.place}: {name!r} is stated as {stated[key]:g} and {value:g}. Keep one."
                )
        return stated

    def _remarks(self, tables: Iterable[Table]) -> list[Row]:
        """The titles and notes, but for those on the sheets of these tables."""
        sheets = {table.sheet for table in tables}
        return [row for sheet, rows in self.beside if sheet not in sheets for row in rows]

    def _stated_impedance(self, base_mva: float | None) -> Unit | None:
        """What is said on a sheet of transformers or conductors is not said of the lines."""
        main, *others = self.chosen.lines
        others += [table for table in self.chosen.tables if table.purpose == "conductors"]
        apart = (table for table in others if table.sheet is not main.sheet)
        unit = impedance_unit(self._remarks(apart)) if self.is_bare else None
        if unit and unit.per_unit and not base_mva:
            self.log.fault(
                f"{self.place}: R and X have no unit, but a title or note speaks of per unit or "
                "percent. Give --base-mva; or head them r_ohm and x_ohm."
            )
            return None
        return unit

    def _is_per_phase(self) -> bool:
        """Whether a sheet of notes says so of the loads. A table's own sheet speaks only for it."""
        rows = self._remarks(t for t in self.chosen.tables if t.purpose != "unknown")
        texts = (" ".join(row.cells) for row in rows)
        return any("loads" in topics(text) and says_per_phase(text, "loads") for text in texts)

    def _bus_phases(self) -> dict[str, Bools]:
        """Those of the closed branches at each bus, unless all have three."""
        phases: dict[str, Bools] = {}
        if not all(rows.all() for rows in self.row_phases):
            for table, rows in zip(self.lines, self.row_phases, strict=True):
                for pair, own in compress(zip(table.ends, rows, strict=True), table.closed):
                    phases |= {bus: own | phases.get(bus, False) for bus in pair}
        return phases

    def _build(self, voltages: dict[str, float]) -> Feeder:
        log, data = self.log, self.data
        branches, self._zero_sequence = [], []
        is_balanced = bool(data.phases.all()) and all(map(_is_even, data.shares.values()))
        self.is_balanced = is_balanced and all(rows.all() for rows in self.row_phases)
        for table in self.lines:
            more = np.full((3, len(table.ends)), np.nan)
            if table.purpose == "transformers":
                branches += transformer_branches(table, self.lines, self.kv, self.units)
            elif table.purpose == "branches" or table.closed.any():
                impedances = Impedances(table, self.kv, self.units)
                branches += impedances.branches()
                more = more if self.is_balanced else impedances.zero_sequence_and_length()
            self._zero_sequence.append(more.T)
        if self.options.base_mva and "base" not in log.assumed:
            log.notes.append("--base-mva was not used: no column is headed as pu, like r_pu.")
        readings = account(self.chosen, log, self.is_balanced)
        if not voltages:
            log.check()
        try:
            feeder = build_feeder(data.buses, branches, voltages, kv=data.kv, **data.columns)
        except InputError as error:
            problems = error.within(self.place).problems
            raise InputError(*dict.fromkeys(log.problems), *problems) from None
        log.check()
        live = set(feeder.buses)
        banks = tuple(bank for bank in data.banks if bank.bus in live)
        return replace(feeder, installed=banks, account=tuple(readings))

    def is_in_megawatts(self) -> bool:
        """`Pd` is MATPOWER's name for MW, but is as often used for kW."""
        tables = (*self.chosen.lines, *self.chosen.buses)
        is_pd = any(squash(column.text) == "pd" for table in tables for column in table.all("p"))
        in_doubt = is_pd and "p" in self.log.assumed and not self.chosen.is_matpower
        return in_doubt and loads_are_slight(self.feeder)

    def is_per_unit(self) -> bool:
        base = self.units.base_mva
        if not base or not self.is_bare or self.units.impedance:
            return False
        return impedances_are_per_unit(self.feeder, base, bool(self.options.base_mva))

    def phasing(self) -> Phasing | None:
        if self.is_balanced:
            return None
        feeder = self.feeder
        phases, more = by_fed_bus(feeder, self.lines, self.row_phases, self._zero_sequence)
        r0_ohm, x0_ohm, length_km = more.T
        at = [self.data.position[bus] for bus in feeder.buses]
        load, gen, shunt = (shares[at] for shares in self.data.shares.values())
        check_supply(feeder, phases, (load, gen, shunt))
        return Phasing(phases, r0_ohm, x0_ohm, length_km, load, gen, np.maximum(shunt.imag, 0))


def _is_even(shares: Complexes) -> bool:
    return bool(np.allclose(shares, shares[:, :1], rtol=1e-9, atol=0, equal_nan=True))


def _base_in(tables: Sequence[Values], stated: dict[str, float]) -> float | None:
    found = {stated.get("base_mva", 0.0)}
    for values in tables:
        if column := values.column("base_mva"):
            found |= set(values.numbers(column, blank=0.0).tolist())
    found = {base for base in found if base > 0}
    if len(found) != 1:
        return None
    tables[0].note(f"Took the base of {min(found):g} MVA from the file.")
    return min(found)
