"""The feeder at each row of a profile, without stating a problem for each."""

import numpy as np

from jaxcap.model import Level, Profile
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.levels import HOURS_IN_YEAR
from jaxcap.network.statement import Gauge, Statement

HELD_VOLTAGES = (None, 1.0, 1.1)
"""Any level's source voltage is a mix of the sources' own and these two."""
ROUNDING = 1e-12
"""Loads that differ by a smaller share are the same load, summed in another order."""


class Rows:
    """Demand is linear in the profile's columns, so one level for each column gives every row.

    What a profile does not hold comes from the study's levels. The source's voltage is
    interpolated in the load. The price of energy, the settings of existing capacitors, and
    generation and classes with no column are those of the nearest level.
    """

    def __init__(self, statement: Statement, profile: Profile) -> None:
        self.statement = statement
        self.hours_each = HOURS_IN_YEAR / len(profile.scale)
        self.nearest = _nearest_levels(statement, profile, profile.table())
        self.table, classes = _filled(statement, profile, self.nearest)
        """Columns of scale, generation and each class that has factors of its own."""

        columns = self.table.shape[1]
        units = [
            Level(
                scale=scale,
                hours=0,
                generation=generation,
                factors=dict(zip(classes, factors, strict=True)),
            )
            for scale, generation, *factors in np.eye(1 + columns, columns, k=-1).tolist()
        ]
        idle = [units[0].replace(source_voltage=voltage) for voltage in HELD_VOLTAGES]
        self.basis = statement.restated(statement.study.replace(existing=()), [*idle, *units[1:]])
        """With no load at each of `HELD_VOLTAGES`, and then with each column in turn at 1.

        It has none of the study's existing capacitors."""
        self.weights = np.hstack([np.zeros((len(self), len(idle))), self.table])
        """What blends the basis into each row."""
        self.weights[:, 0] = 1 - self.table.sum(axis=1)
        self.load_kw = self.weights @ self.basis.load_kw
        self.weights[:, : len(idle)] += self._source_weights() - np.eye(len(idle))[0]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def gross_kw(self) -> Floats:
        """Each row's load with every factor counted as positive.

        Of rows that tie, the one like the level that pays for peak loss is a hair above.
        """
        idle = len(HELD_VOLTAGES)
        gross = np.abs(self.table) @ (self.basis.gross_kw[idle:] - self.basis.gross_kw[0])
        return gross * (1 + ROUNDING * (self.nearest == self.statement.pricing.peak.argmax()))

    def read(self, gauge: Gauge) -> Floats:
        """Its value in each row."""
        return self.weights @ self.basis.signal(gauge)

    def energy_per_kwh(self) -> Floats:
        """The price in each row."""
        usual = self.statement.study.prices.energy_per_kwh
        prices = [level.energy_per_kwh for level in self.statement.levels]
        return np.array([usual if price is None else price for price in prices])[self.nearest]

    def _source_weights(self) -> Floats:
        """Each row's mix of `HELD_VOLTAGES`."""
        _, low, high = HELD_VOLTAGES
        held = np.zeros((len(self.statement.levels), len(HELD_VOLTAGES)))
        for mix, level in zip(held, self.statement.levels, strict=True):
            share = ((level.source_voltage or low) - low) / (high - low)
            mix[:] = (1, 0, 0) if level.source_voltage is None else (0, 1 - share, share)
        load_kw = self.statement.load_kw
        order = load_kw.argsort()
        if (np.diff(load_kw[order]) <= ROUNDING * np.abs(load_kw).max()).any():
            return held[self.nearest]
        return np.transpose([np.interp(self.load_kw, load_kw[order], v) for v in held[order].T])


def _filled(statement: Statement, profile: Profile, nearest: Ints) -> tuple[Floats, list[str]]:
    """The profile's table with the columns that only the levels have, and its classes' names."""
    table, levels = profile.table(), statement.levels
    if profile.generation is None:
        table[:, 1] = np.array([level.generation for level in levels])[nearest]
    added = {}
    for group in statement.study.classes:
        factors = np.array([level.factors.get(group.name, np.nan) for level in levels])[nearest]
        if group.name not in profile.factors and not np.isnan(factors).all():
            others = table[:, int(group.kind == "generation")]
            added[group.name] = np.where(np.isnan(factors), others, factors)
    return np.column_stack([table, *added.values()]), [*profile.factors, *added]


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
