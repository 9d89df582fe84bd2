"""The chance in one round of annealing, drawn beforehand."""

from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools
from jaxcap.search.annealing import ALL_LEVELS, BOTTOM, FULL_LEVELS, REAL, STAY, TOP, Walk

MOVES_FOR_EACH_DEVICE, MOST_MOVES = 75, 2048
HEAT, COOLING = (0.015, 0.25), 0.1
"""A walk starts within this range of a typical step's cost, and ends at this share of its start."""
FORGIVEN = 0.003, 0.1
"""The range of the excess that the lenient pool forgives, as shares of a typical step's effect."""
CAUTION, CAUTIOUS_ROUNDS = (0.001, 0.03), 0.35
"""The same for what the strict pool keeps clear of limits, and the share of rounds that do so."""
LEVELS_TOLD_APART = 0.6
FLOORS = 0, 1, 0.8, 0.97
"""Until the limits are met, rounds take turns to accept these shares of the least violation."""
ONE_LEVEL, DROP = 0, -1000


class Kick(NamedTuple):
    levels: int
    origin: int
    shift: int
    is_anywhere: bool
    """Of any column, and not only of a built one."""
    chance: float


KICKS = (
    Kick(ALL_LEVELS, STAY, DROP, False, 4),
    Kick(ALL_LEVELS, STAY, -1, False, 1),
    Kick(ALL_LEVELS, STAY, 1, False, 1),
    Kick(ALL_LEVELS, STAY, 1, True, 1.5),
    Kick(ALL_LEVELS, STAY, 2, True, 0.5),
)
SWITCHING_KICKS = (
    Kick(FULL_LEVELS, STAY, -1, False, 2),
    Kick(FULL_LEVELS, STAY, 1, False, 1),
    Kick(ONE_LEVEL, STAY, -1, False, 2),
    Kick(ONE_LEVEL, STAY, 1, False, 2),
    Kick(ONE_LEVEL, TOP, 0, False, 0.5),
    Kick(ONE_LEVEL, BOTTOM, 0, False, 0.5),
)


class Scales(NamedTuple):
    """What a typical step does."""

    cost: float
    excess: float


class Walker:
    """Draws the walks of one search."""

    def __init__(self, rng: np.random.Generator, levels: int, switches: bool) -> None:
        self.rng, self.levels = rng, levels
        self.kicks = np.array(KICKS + SWITCHING_KICKS * switches)
        self.drawn = 0

    def walk(
        self, built: int, is_spare: Bools, is_whole: Bools, scales: Scales, violation: float
    ) -> Walk:
        """Plans count as the same if they differ only in settings that are not `is_whole`."""
        rng, count = self.rng, len(is_spare)
        moves = min(MOVES_FOR_EACH_DEVICE * (built + 2), MOST_MOVES)
        kicks, draws = np.zeros((MOST_MOVES, 4), np.int32), np.zeros((MOST_MOVES, 3), REAL)
        odds = self.kicks[:, -1].cumsum()
        drawn = self.kicks[np.searchsorted(odds, odds[-1] * rng.random(moves))]
        kicks[:moves, :3] = drawn[:, :3]
        kicks[:moves, 0] += (drawn[:, 0] == ONE_LEVEL) * rng.integers(self.levels, size=moves)
        kicks[:moves, 3] = rng.integers(1 << 29, size=moves)
        heat = scales.cost * self._between(*HEAT) * COOLING ** (np.arange(moves) / moves)
        used = 1 - is_spare.mean()
        draws[:moves, 0] = -drawn[:, 3] * rng.uniform(1e-6, used * (1 - 1e-6), moves)
        draws[:moves, 1] = heat
        draws[:moves, 2] = heat * rng.exponential(size=moves)
        keys = rng.integers(1 << 31, size=(self.levels + 1, count), dtype=np.int32) | 1
        # Plans that differ only at levels where little is at stake would fill the pools.
        keys[:-1] *= is_whole & (rng.random((self.levels, 1)) < LEVELS_TOLD_APART)
        caution = scales.excess * self._between(*CAUTION) * (rng.random() < CAUTIOUS_ROUNDS)
        self.drawn += 1
        arrays: Any = (
            np.int32(moves),
            kicks,
            draws,
            rng.gumbel(size=(31, count)).astype(REAL),
            REAL(violation * FLOORS[(self.drawn - 1) % len(FLOORS)] - caution),
            np.array([-caution, scales.excess * self._between(*FORGIVEN)], REAL),
            keys,
        )
        return Walk(*arrays)

    def _between(self, low: float, high: float) -> float:
        return low * (high / low) ** self.rng.random()
