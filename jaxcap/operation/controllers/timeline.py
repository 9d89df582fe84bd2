"""The loads that controllers meet, in time order: the year, and then rows that only test them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.model import Profile
from jaxcap.model.feeder import Floats, Ints
from jaxcap.network import Controls, Network
from jaxcap.network.statement import Statement, is_peak
from jaxcap.operation.devices import Device, existing_devices
from jaxcap.operation.rows import Rows
from jaxcap.operation.staircase.rules import Rule

RAMP_POINTS = 24
"""Loads between the levels, in all, that a study with no profile is also tried at."""
RAMP_SHARE = 0.01
"""What those count for beside the levels: enough to place a setting, too little to upset one."""
DAYS_IN_YEAR = 365
DEVICES_AT_ONCE = 8
CLOCK_CHANGE = 1.5
"""A clock that goes back by fewer hours has not begun a new day."""


def padded(values: Any, fill: float = 0, multiple: int = DEVICES_AT_ONCE) -> Any:
    """Along the last axis, so that plans of like size run the same compiled programs."""
    count = values.shape[-1]
    spare = max(-(-count // multiple), 1) * multiple - count
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, spare)], constant_values=fill)


class Loading(NamedTuple):
    """The feeder in each row, with everything set but the controlled banks."""

    basis: Network
    weights: Any
    """What blends the basis into each row."""
    places: Any
    """Of the controlled banks. From here on, all is `padded`."""
    other_places: Any
    others: Controls
    """Settings of the other devices, shape (rows, others)."""

    def at(self, rows: Array, kvar: Array) -> tuple[Network, Controls]:
        """Some rows as levels, with the controlled banks at `kvar`, shape (rows, banks)."""
        nothing = jnp.zeros((len(rows), self.basis.place_count))
        held = jax.tree.map(lambda x: nothing.at[:, self.other_places].add(x[rows]), self.others)
        controls = held._replace(kvar=held.kvar.at[:, self.places].add(kvar))
        return self.basis.blend(self.weights[rows]), controls


class _Stretch(NamedTuple):
    """One figure, or one row of figures, for each row."""

    weights: Floats
    others: Floats
    level: Ints
    hours: Floats
    energy_price: Floats
    gross_kw: Floats
    stake: Floats
    clock: Floats
    day: Ints
    load_kw: Floats


class Timeline:
    """A profile's rows and then a rise and fall through the levels; or with no profile, that rise
    and fall and then a gradual one.

    Attributes:
        year: How many rows, from the first, are the year.
        profiled: How many are a profile's; `features` tells those apart.
        visits: The rows at which each level is met, rising and falling; shape (2, levels).
        level: The nearest to each row.
        price: Yearly cost of one pu of loss in each row; `energy_price` of a kW, for its energy.
        stake: How much a row's limits matter, at most 1.
        repeats: How often the year's rows come round in a real year.
        loading, unbuilt: With the plan's other devices, and with nothing built.
    """

    def __init__(
        self,
        statement: Statement,
        banks: Sequence[Device],
        others: Sequence[Device],
        rules: Sequence[Rule] | None,
    ) -> None:
        """`others` follow their `rules` in a profile's rows; with None, none of them switches."""
        profile, network = statement.study.profile, statement.network
        count, old = len(statement.levels), existing_devices(statement) if profile else []
        # The levels' own loadings already hold the existing capacitors.
        settings = np.zeros((count, len(others) + len(old)))
        for k, device in enumerate(others):
            settings[:, k] = device.settings
        order = np.argsort(statement.load_kw, kind="stable")
        rank = np.argsort(order)
        self.visits = np.array([rank, 2 * count - 2 - rank])
        levels = _rise_and_fall(statement, settings, order, 1)
        if profile:
            rows = Rows(statement, profile)
            first = _profiled(rows, profile, others, rules, old)
            self.features = np.hstack([first.weights, first.others])
            second = _after_the_year(first, levels)
            first = first._replace(weights=np.pad(first.weights, ((0, 0), (0, count))))
            loadings = rows.basis.network.loading, network.loading
            loading = jax.tree.map(lambda *parts: np.concatenate(parts), *loadings)
            network = network.with_loading(loading, np.zeros(first.weights.shape[1]))
            self.visits += len(rows)
            self.repeats = rows.hours_each / profile.step_hours
        else:
            first, self.repeats = levels, DAYS_IN_YEAR
            ramp = _rise_and_fall(statement, settings, order, -(-RAMP_POINTS // max(count - 1, 1)))
            share = np.full(len(ramp.day), RAMP_SHARE)
            price = share * first.energy_price.sum() / len(share)
            second = ramp._replace(hours=0 * share, energy_price=price, stake=share)
        self.year = len(first.day)
        self.profiled = self.year if profile else 0
        whole = _Stretch._make(map(np.concatenate, zip(first, second, strict=True)))
        self.level, self.hours, self.stake = whole.level, whole.hours, whole.stake
        self.clock, self.day, self.load_kw = whole.clock, whole.day, whole.load_kw
        self.day[self.year :] += first.day[-1] + 1
        self.energy_price, self.gross_kw = first.energy_price, first.gross_kw
        peak = np.pad(is_peak(first.gross_kw), (0, len(second.day)))
        self.price = whole.energy_price + statement.study.prices.peak_per_kw * peak
        self.price *= statement.base_kva
        self.others = whole.others
        """Their settings in each row, in their own units."""

        held = [*others, *old]
        is_tap = np.array([device.is_tap for device in held], bool)
        values = whole.others * [device.per_unit for device in held]
        has_taps = statement.study.regulator or statement.study.new_regulators
        controls = Controls(values * ~is_tap, values * is_tap if has_taps else None)
        is_old = np.arange(len(held)) >= len(others)
        unbuilt = jax.tree.map(lambda x: padded(x * is_old), controls)
        own, other = (
            padded(np.array([d.place for d in group], np.int32)) for group in (banks, held)
        )
        self.loading = Loading(network, whole.weights, own, other, jax.tree.map(padded, controls))
        self.unbuilt = self.loading._replace(others=unbuilt)

    def __len__(self) -> int:
        return len(self.day)


def _rise_and_fall(statement: Statement, settings: Floats, order: Ints, parts: int) -> _Stretch:
    """From the lightest level to the heaviest and back, in so many `parts` between two."""
    count = len(order)
    rising = np.arange((count - 1) * parts + 1) / parts
    along = np.concatenate([rising, rising[-2::-1]])
    weights = np.zeros((len(along), count))
    weights[:, order] = np.maximum(1 - np.abs(along[:, None] - np.arange(count)), 0)
    level = weights.argmax(axis=1)
    share = 1 / np.bincount(level)[level]
    hours = np.array([each.hours for each in statement.levels])[level] * share
    return _Stretch(
        weights=weights,
        others=weights @ settings,
        level=level,
        hours=hours,
        energy_price=statement.pricing.energy[level] * share,
        gross_kw=weights @ statement.gross_kw,
        stake=np.ones(len(level)),
        clock=np.zeros(len(level)),
        day=np.zeros(len(level), int),
        load_kw=weights @ statement.load_kw,
    )


def _profiled(
    rows: Rows,
    profile: Profile,
    others: Sequence[Device],
    rules: Sequence[Rule] | None,
    old: Sequence[Device],
) -> _Stretch:
    hours, clock = np.full(len(rows), rows.hours_each), profile.clock()
    settings = np.zeros((len(rows), len(others) + len(old)))
    for k, device in enumerate([*others, *old]):
        settings[:, k] = device.settings[rows.nearest]
    for k, rule in enumerate(rules or ()):
        if rule.gauge:
            settings[:, k] = rule.settings_at(rows.read(rule.gauge))
    is_new_day = (np.diff(clock, prepend=clock[0]) < -CLOCK_CHANGE) | (profile.step_hours > 12)
    return _Stretch(
        weights=rows.weights,
        others=settings,
        level=rows.nearest,
        hours=hours,
        energy_price=rows.energy_per_kwh() * hours,
        gross_kw=rows.gross_kw,
        stake=np.ones(len(rows)),
        clock=clock,
        day=np.cumsum(is_new_day),
        load_kw=rows.load_kw,
    )


def _after_the_year(year: _Stretch, levels: _Stretch) -> _Stretch:
    """Levels at no cost, each on a day of its own, at the hour of the row that is most like it."""
    likest = {
        level: np.lexsort((np.abs(year.load_kw - kw), year.level != level))[0]
        for level, kw in dict(zip(levels.level.tolist(), levels.load_kw, strict=True)).items()
    }
    return levels._replace(
        weights=np.pad(levels.weights, ((0, 0), (year.weights.shape[1], 0))),
        hours=0 * levels.hours,
        energy_price=0 * levels.hours,
        clock=year.clock[[likest[level] for level in levels.level.tolist()]],
        day=np.arange(len(levels.day)),
    )
