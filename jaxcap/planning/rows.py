"""The feeder at each row of a profile, without stating a problem for each."""

from typing import Any

import jax
import numpy as np

from jaxcap.model import Level, Profile
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.levels import HOURS_IN_YEAR
from jaxcap.planning.signals import Gauge, Signals
from jaxcap.sizing.statement import Statement, state


class Rows:
    """Demand is linear in the profile's columns, so one level for each column gives every row.

    What a profile does not hold comes from the study's levels. The source's voltage is
    interpolated in the load. The price of energy, the settings of existing capacitors and
    generation with no column are those of the nearest level.
    """

    def __init__(self, statement: Statement, profile: Profile) -> None:
        self.statement, levels = statement, statement.levels
        self.table = profile.table()
        self.hours_each = HOURS_IN_YEAR / len(self.table)
        self.nearest = _nearest_levels(statement, profile, self.table)
        if profile.generation is None:
            self.table[:, 1] = np.array([level.generation for level in levels])[self.nearest]

        columns = self.table.shape[1]
        units = [
            Level(
                scale=scale,
                hours=0,
                generation=generation,
                factors=dict(zip(profile.factors, factors, strict=True)),
            )
            for scale, generation, *factors in np.eye(1 + columns, columns, k=-1).tolist()
        ]
        self._basis = state(statement.feeder, statement.study.replace(existing=()), units)
        """With every column at 0, and then with each in turn at 1."""
        self._signals = Signals(self._basis)
        self.load_kw = self._at_rows(self._basis.elements.p_kw.sum(axis=1))
        self._sources = statement.places(statement.feeder.sources, "source")
        self._source_voltage = self._held_voltages()

    def __len__(self) -> int:
        return len(self.table)

    def read(self, gauge: Gauge) -> Floats:
        """Its value in each row."""
        return self._at_rows(self._signals.read(gauge))

    def energy_per_kwh(self) -> Floats:
        """The price in each row."""
        usual = self.statement.study.prices.energy_per_kwh
        prices = [level.energy_per_kwh for level in self.statement.levels]
        return np.array([usual if price is None else price for price in prices])[self.nearest]

    def circuits(self, rows: Ints) -> Any:
        """The circuits of some rows, without the existing capacitors."""
        basis: Any = self._basis.problem.circuits
        circuits = jax.tree.map(lambda x: self._at_rows(x, rows), basis._replace(parent=None))
        circuits.ratio[:, self._sources] = self._source_voltage[rows]
        return circuits._replace(parent=basis.parent)

    def _at_rows(self, at_units: Floats, rows: Ints | slice = slice(None)) -> Floats:
        return at_units[0] + self.table[rows] @ (at_units[1:] - at_units[0])

    def _held_voltages(self) -> Floats:
        """Shape (rows, sources)."""
        held = np.asarray(self.statement.problem.circuits.ratio)[:, self._sources]
        load_kw = self.statement.elements.p_kw.sum(axis=1)
        if len(np.unique(load_kw)) < len(load_kw):
            return held[self.nearest]
        order = load_kw.argsort()
        return np.transpose([np.interp(self.load_kw, load_kw[order], v) for v in held[order].T])


def _nearest_levels(statement: Statement, profile: Profile, table: Floats) -> Ints:
    """For each row, the level that is nearest in the columns that the profile has."""
    generating = {group.name for group in statement.study.classes if group.kind == "generation"}
    counts = np.ones(table.shape[1])
    counts[1] = profile.generation is not None
    nearest, least = np.zeros(len(table), int), np.full(len(table), np.inf)
    for index, level in enumerate(statement.levels):
        factors = [
            level.factors.get(name, level.generation if name in generating else level.scale)
            for name in profile.factors
        ]
        distance = (table - [level.scale, level.generation, *factors]) ** 2 @ counts
        nearest[distance < least] = index
        least = np.minimum(least, distance)
    return nearest
