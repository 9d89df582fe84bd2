"""Perfect switching: each bank at its best setting in every row, and stages that come near it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.protocol import plan_tolerance
from jaxcap.operation.controllers.sketch import Sketch

DEPTH = 0.1
"""A limit that is passed by this many pu is fined twice."""
MOST_SWEEPS = 30


class Stakes(NamedTuple):
    """What each row of a sketch costs."""

    price: Floats
    """Of one pu of loss."""
    fine: Floats
    """For breaking a limit. It is more than any setting could save."""

    def cost(self, loss: Floats, worst: Floats, rows: Ints | slice = slice(None)) -> Floats:
        over = worst - plan_tolerance()
        return self.price[rows] * loss + self.fine[rows] * (over > 0) * (1 + over / DEPTH)

    def at_centre(self, sketch: Sketch) -> Floats:
        return self.cost(sketch.value[:, 0], sketch.value[:, sketch.limits].max(axis=1))

    def along(self, sketch: Sketch, bank: int, settings: Floats) -> Floats:
        """With one bank at each setting and the others at the centre; shape (settings, rows)."""
        change, slope = settings[:, None] - sketch.centre[:, bank], sketch.slope[bank]
        loss = change * (slope[:, 0] + sketch.curvature[bank, bank, 0] * change / 2)
        excess, rise = sketch.value[:, sketch.limits].T, slope[:, sketch.limits].T
        worst = np.array([(excess + rise * each).max(axis=0) for each in change])
        return self.cost(sketch.value[:, 0] + loss, worst)


def at_best(sketch: Sketch, stakes: Stakes, ladders: Sequence[Floats], start: Floats) -> Sketch:
    """The sketch, centred on each row's best rungs of the banks' ladders of settings."""
    rungs = np.array(
        [
            np.abs(own[:, None] - kvar).argmin(axis=0)
            for own, kvar in zip(ladders, start.T, strict=True)
        ]
    )
    # Limits are taken as linear about the centre, so the second pass mends the first's error.
    for _ in range(2):
        sketch = sketch.around(_kvar(ladders, rungs))
        rungs = _descended(sketch, stakes, ladders, rungs)
    return sketch.around(_kvar(ladders, rungs))


def _kvar(ladders: Sequence[Floats], rungs: Ints) -> Floats:
    return np.transpose([own[rung] for own, rung in zip(ladders, rungs, strict=True)])


def _descended(sketch: Sketch, stakes: Stakes, ladders: Sequence[Floats], rungs: Ints) -> Ints:
    """Until no bank gains by a move, and no two by trading rungs."""
    banks, rungs = np.eye(len(ladders), dtype=int), rungs.copy()
    tops = np.array([len(own) - 1 for own in ladders])[:, None]
    moves = [
        sign * far * one
        for one, top in zip(banks, tops[:, 0], strict=True)
        for far in sorted({min(reach, top) for reach in (1, 2, 4, 8, top)}, reverse=True)
        for sign in (1, -1)
    ]
    trades = [(1, 1), (2, 1), (1, 2)]
    moves += [up * a - down * b for a, b in itertools.permutations(banks, 2) for up, down in trades]
    least, rows = stakes.at_centre(sketch), np.arange(len(sketch.rows))
    for _ in range(MOST_SWEEPS):
        has_gained = np.zeros(len(rows), bool)
        value = np.ascontiguousarray(sketch.value[rows].T)
        slope = np.ascontiguousarray(sketch.slope[:, rows].transpose(0, 2, 1))
        now, centre = rungs[:, rows], sketch.centre[rows].T
        for move in moves:
            tried = np.clip(now + move[:, None], 0, tops)
            change = _kvar(ladders, tried).T - centre
            loss = value[0] + ((slope[:, 0] + sketch.curvature[..., 0] @ change / 2) * change).sum(
                0
            )
            excess = value[sketch.limits] + np.einsum("bft,bt->ft", slope[:, sketch.limits], change)
            cost = stakes.cost(loss, excess.max(axis=0), rows)
            gains = (cost < least[rows]) & (tried != now).any(axis=0)
            least[rows[gains]], now = cost[gains], np.where(gains, tried, now)
            has_gained |= gains
        rungs[:, rows] = now
        if not len(rows := rows[has_gained]):
            break
    return rungs


def thinned(costs: Floats, ladder: Floats, most: int, spare: float, widest: float) -> Floats:
    """The ladder with at most `most` rungs above zero, and none that saves less than `spare`.

    `costs` is from `Stakes.along`. The ends stay, and the rung that is least missed goes first;
    but one that leaves a gap over `widest` only if it must.
    """
    kept, rows = np.arange(len(ladder)), np.arange(costs.shape[1])
    while len(kept) > 2:
        left = costs[kept]
        best = left.argmin(axis=0)
        least, left[best, rows] = left[best, rows], np.inf
        missed = np.bincount(best, left.min(axis=0) - least, len(kept))[1:-1]
        missed = missed + 1e30 * (ladder[kept[2:]] - ladder[kept[:-2]] > widest)
        if len(kept) <= most + 1 and missed.min() > spare:
            break
        kept = np.delete(kept, 1 + missed.argmin())
    return ladder[kept]
