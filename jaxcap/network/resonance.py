"""A statement as harmonic circuits, and the check that keeps a search's plans from resonating."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcap.harmonics.circuit import Circuit
from jaxcap.harmonics.feeders import BalancedHarmonics, HarmonicFeeder
from jaxcap.harmonics.parts import Capacitor
from jaxcap.harmonics.sweep import Ports, Sweep, scanned
from jaxcap.harmonics.unbalanced import ThreePhaseHarmonics
from jaxcap.model import ThreePhaseFeeder
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.harmonics import POINTS_IN_AN_ORDER, SCANNED_ORDERS
from jaxcap.model.plan import RegulatorSetting
from jaxcap.model.schedule import KVAR_DECIMALS
from jaxcap.network.protocol import Response
from jaxcap.network.statement import Statement

EXCESS_FOR_AN_ORDER = 0.01
"""To a search, a resonance half an order too near is as bad as 0.005 pu of voltage."""
SPARE = 0.01
"""In orders. The search and the plan's own scan interpolate between different knots."""
SPARE_SHARE_FOR_TAPS = 0.015
"""Of the order. Banks move a feeder's own regulators by a few taps, and resonances with them."""
MOST_BETWEEN = 64
"""Combinations between two levels. Past it, banks are taken to move in proportion."""


class Standing(NamedTuple):
    """A capacitor that is there before the plan."""

    capacitor: Capacitor
    kvar: float
    settings: Floats


def harmonic_feeder(statement: Statement) -> HarmonicFeeder:
    if isinstance(statement.feeder, ThreePhaseFeeder):
        return ThreePhaseHarmonics(statement.feeder, statement.study)
    return BalancedHarmonics(statement.feeder, statement.study)


def standing(statement: Statement, model: HarmonicFeeder, response: Response) -> list[Standing]:
    """The study's existing banks, and the feeder's own as their controls leave them."""
    levels, states = np.ones(len(statement.levels)), statement.own_bank_states(response)
    found = [
        Standing(model.bank(old.bus), old.kvar, levels * (old.settings or old.kvar))
        for old in statement.study.existing
    ]
    for own in model.own_banks():
        on = np.dot(states.get(own.name, own.states), own.step_kvar)
        found.append(Standing(own.capacitor, own.step_kvar.sum(), levels * on))
    return found


def circuit_at(
    statement: Statement, model: HarmonicFeeder, level: int, taps: Sequence[RegulatorSetting]
) -> Circuit:
    ratios = {each.name or each.bus: 1 + each.taps[level] * (each.step or 0) for each in taps}
    return model.circuit(statement.levels[level], ratios)


def neighbours(statement: Statement) -> list[tuple[int, int]]:
    """Pairs of levels that are next to each other in load."""
    return list(itertools.pairwise(np.argsort(statement.load_kw, kind="stable").tolist()))


class ResonanceGuard:
    """How near plans come to the orders that the study avoids. `base` is with nothing built.

    When banks switch is settled after the search. So between two levels, every way in which they
    might pass from the one's settings to the other's counts.
    """

    def __init__(self, statement: Statement, base: Response, has_spare: bool = True) -> None:
        self.statement, self.model = statement, harmonic_feeder(statement)
        self.standing = standing(statement, self.model, base)
        self.regulators = statement.own_regulators(base)
        self.avoided = np.array(self.model.terms.avoid)
        spare = SPARE + SPARE_SHARE_FOR_TAPS * self.avoided * bool(self.regulators)
        self.margins = self.model.terms.margin + spare * has_spare
        every = np.array(SCANNED_ORDERS)
        reach = self.margins + 1.5 / POINTS_IN_AN_ORDER
        self.orders = every[(np.abs(every[:, None] - self.avoided) <= reach).any(axis=1)]
        self._sweep = lru_cache(4 * len(statement.levels))(self._new_sweep)
        self._excess = lru_cache(10_000)(self._new_excess)
        self._bank = lru_cache(None)(self._new_bank)
        sites = statement.default_sites
        spread = sites[np.linspace(0, len(sites) - 1, min(len(sites), 4)).astype(int)].tolist()
        self._watched = [self._bank(place).phases[0] for place in spread]

    def __call__(self, kvar: Floats, boost: Floats | None = None) -> Floats:
        """From `Controls` of shape (plans, levels, places), each plan's excess; ≤ 0 if allowed."""
        found = []
        for k, plan in enumerate(np.asarray(kvar, float)):
            places = np.flatnonzero((plan > 1e-9).any(axis=0))
            settings = (plan[:, places] * self.statement.base_kva).round(KVAR_DECIMALS)
            taps = np.zeros((len(plan), 0)) if boost is None else np.asarray(boost[k])
            moved = tuple(tuple((p, row[p]) for p in np.flatnonzero(row).tolist()) for row in taps)
            found.append(self._excess(tuple(places.tolist()), settings.tobytes(), moved))
        return np.array(found)

    def _new_bank(self, place: int) -> Capacitor:
        return self.model.bank(self.statement.bus_name(place), self.statement.connection(place))

    def _new_sweep(self, level: int, moved: tuple[tuple[int, float], ...]) -> Sweep:
        name, ones = self.statement.bus_name, [1] * len(self.statement.levels)
        taps = [RegulatorSetting(bus=name(place), taps=ones, step=by) for place, by in moved]
        circuit = circuit_at(self.statement, self.model, level, [*self.regulators, *taps])
        return Sweep(circuit, self.orders, self._watched)

    def _new_excess(self, places: tuple[int, ...], settings: bytes, moved: tuple) -> float:
        banks = [*map(self._bank, places), *(old.capacitor for old in self.standing)]
        if not banks:
            return -EXCESS_FOR_AN_ORDER / POINTS_IN_AN_ORDER
        ports, new = Ports(banks), np.frombuffer(settings).reshape(len(moved), len(places))
        sweeps = [self._sweep(level, taps) for level, taps in enumerate(moved)]
        old = np.array([each.settings for each in self.standing]).reshape(-1, len(moved)).T
        level, kvar = self._combinations(new)
        kvar = np.hstack([kvar, old[level]])
        peaks = scanned(sweeps, ports, level, kvar)[1]
        orders = peaks.order[peaks.matter(ports.is_on(kvar))]
        nearness = self.margins - np.abs(orders[:, None] - self.avoided)
        return EXCESS_FOR_AN_ORDER * float(nearness.max(initial=-1 / POINTS_IN_AN_ORDER))

    def _combinations(self, settings: Floats) -> tuple[Ints, Floats]:
        """Each one's level and kvar, from the settings (levels, banks)."""
        step = self.statement.study.capacitors.step_kvar
        found = dict.fromkeys(enumerate(map(tuple, settings.tolist())))
        for pair in neighbours(self.statement):
            passed = [
                np.linspace(a, b, 1 + (round(abs(b - a) / step) if step else a != b)).tolist()
                for a, b in settings[list(pair)].T.tolist()
            ]
            between = itertools.product(*passed)
            if math.prod(map(len, passed)) > MOST_BETWEEN:
                shares = np.linspace(0, 1, MOST_BETWEEN).tolist()
                between = (tuple(p[round(s * (len(p) - 1))] for p in passed) for s in shares)  # type: ignore[assignment]
            found |= dict.fromkeys(itertools.product(pair, between))
        levels, kvar = zip(*found, strict=True)
        return np.array(levels), np.array(kvar)
