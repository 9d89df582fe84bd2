"""What a local model holds: a few of the limits, and on a large feeder some of the places."""

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.peaks import local_peaks

PEAK_BONUS = 0.004
"""In pu. A limit that stands for a stretch of the feeder counts as this much nearer to binding."""
FORGETTING = 0.85
"""What each round multiplies the memory of a broken limit by."""


def _best_of_stretches(values: Floats, count: int) -> Ints:
    """Where the largest is, in each of about `count` equal stretches of the last axis."""
    length = -(-values.shape[-1] // count)
    spare = np.full((*values.shape[:-1], -values.shape[-1] % length), -np.inf)
    stretches = np.concatenate([values, spare], axis=-1).reshape(*values.shape[:-1], -1, length)
    return stretches.argmax(axis=-1) + length * np.arange(stretches.shape[-2])


class Watch:
    """Chooses each level's limits: those near to binding, and those that proposals have broken."""

    def __init__(self, count: int, shape: tuple[int, int]) -> None:
        self.count, self.memory = count, np.zeros(shape)

    def learn(self, excess: Floats, allowed: float) -> None:
        """From the excess of several plans, shape (plans, levels, limits)."""
        worst = excess.argmax(axis=2)
        plans, levels = np.nonzero(excess.max(axis=2) > allowed)
        self.memory[levels, worst[plans, levels]] = 1

    def limits(self, excess: Floats) -> Ints:
        """Shape (levels, count). A network with fewer limits has some twice."""
        levels = np.arange(len(excess))[:, None]
        urgency = np.minimum(excess, excess / 10) + PEAK_BONUS * (
            4 * local_peaks(excess) + 8 * self.memory
        )
        urgency = np.where(
            excess > 0, urgency - excess / 10 + np.minimum(excess, PEAK_BONUS), urgency
        )
        for count in (self.count, 4 * self.count):
            urgency[levels, _best_of_stretches(excess, count)] += PEAK_BONUS
        urgency[levels, _best_of_stretches(excess, 1)] = np.inf
        self.memory *= FORGETTING
        count = min(self.count, excess.shape[1])
        chosen = np.argpartition(-urgency, count - 1, axis=1)[:, :count]
        return np.sort(chosen, axis=1)[:, np.arange(self.count) % count]


def shortlist(
    count: int, built: Ints, worth: Floats, moves: Floats, rng: np.random.Generator
) -> Ints:
    """At most `count` of some columns, in rising order.

    They are the `built` ones; where each of those could best move, by the cost of `moves` (built,
    columns); and the columns of most `worth` in stretches all over the feeder.
    """
    if len(worth) <= count:
        return np.arange(len(worth))
    near = np.zeros(0, int)
    if len(built):
        each = min(max(count // (2 * len(built)), 2), len(worth) // 4)
        best = np.argpartition(moves, 4 * each - 1, axis=1)[:, : 4 * each]
        best = np.take_along_axis(best, np.take_along_axis(moves, best, 1).argsort(axis=1), 1)
        # The very best, and a sample of the next, which lets a site go further.
        ranks = np.argsort(np.log1p(np.arange(4 * each)) + rng.gumbel(size=4 * each) / 2)[:each]
        near = best[:, ranks].T.ravel()
    taken = list(dict.fromkeys([*built.tolist(), *near.tolist()]))[:count]
    noisy = worth * rng.uniform(0.7, 1, len(worth))
    noisy[taken] = -np.inf
    if (room := count - len(taken)) > 0:
        shift = int(rng.integers(len(worth)))
        taken += ((_best_of_stretches(np.roll(noisy, -shift), room) + shift) % len(worth)).tolist()
    return np.unique(taken)
