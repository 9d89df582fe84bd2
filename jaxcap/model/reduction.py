"""From a profile's rows to a few levels that keep its energy and its extremes.

The rows that test the limits hardest become levels as they stand. The others are split into groups
of like rows, and each group becomes a level at its mean. So every column keeps its energy exactly.
"""

import math
from collections.abc import Collection

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.model.levels import HOURS_IN_YEAR, Level, Profile

LEAST_SHARE_OF_GROUPS = 1 / 3
"""Of the levels. Extremes carry almost no hours, so the cost of loss rests on the groups."""
TIE_BREAK = 1e-9
"""Far below the digits of any reading."""


def reduce_profile(profile: Profile, generating: Collection[str] = ()) -> tuple[Level, ...]:
    """The levels, heaviest first. `generating` names the classes that are generation."""
    table = profile.table()
    is_generation = np.array([False, True, *(name in generating for name in profile.factors)])
    count = profile.levels
    # Without the feeder, nothing says how large a column is. Each counts alike, by its own peak.
    peaks = np.abs(table).max(axis=0)
    shapes = table / np.where(peaks > 0, peaks, 1)

    groups: list[tuple[str | None, Ints]] = []
    left = np.ones(len(table), bool)
    for name, row in _extremes(shapes, is_generation, list(profile.factors)).items():
        if left[row] and len(groups) < count - math.ceil(count * LEAST_SHARE_OF_GROUPS):
            alike = (table == table[row]).all(axis=1)
            groups.append((name, np.flatnonzero(alike)))
            left &= ~alike
    if left.any():
        groups += [(None, rows) for rows in _split(shapes, left.nonzero()[0], count - len(groups))]

    levels = []
    for label, rows in groups:
        # Measured from one of the rows, the mean of equal rows is exact.
        mean = table[rows[0]] + (table[rows] - table[rows[0]]).mean(axis=0)
        mean = np.maximum(mean, table[rows].min(axis=0))
        scale, generation, *factors = mean.tolist()
        level = Level(
            name=label,
            scale=scale,
            hours=HOURS_IN_YEAR * len(rows) / len(table),
            generation=generation,
            factors=dict(zip(profile.factors, factors, strict=True)),
            net=bool(mean.min() < 0) or None,
        )
        levels.append(level)
    return tuple(sorted(levels, key=lambda level: (-level.scale, level.generation)))


def _extremes(shapes: Floats, is_generation: Bools, classes: list[str]) -> dict[str, int]:
    """The rows to keep as they stand, by name, the most important first."""
    varies = np.ptp(shapes, axis=0) > 0

    def total(columns: Bools) -> Floats:
        return shapes[:, columns & varies].sum(axis=1) / max((columns & varies).sum(), 1)

    load, generation = total(~is_generation), total(is_generation)
    net = load - generation
    scores = {"peak load": load + TIE_BREAK * net}
    if generation.any():
        scores |= {"least net load": -net, "peak net load": net}
    scores["least load"] = -load - TIE_BREAK * net
    for column, name in enumerate(["of other load", "generation", *classes]):
        if varies[column]:
            worse = -net if is_generation[column] else net
            scores.setdefault(f"peak {name}", shapes[:, column] + TIE_BREAK * worse)
    return {name: int(score.argmax()) for name, score in scores.items()}


def _split(shapes: Floats, rows: Ints, count: int) -> list[Ints]:
    """Up to `count` groups of rows, by always making the cut that removes the most variance."""
    groups, cuts = [rows], [_best_cut(shapes, rows)]
    while len(groups) < count:
        best = max(range(len(groups)), key=lambda k: cuts[k][0])
        gain, halves = cuts[best]
        if not gain:
            break
        groups[best : best + 1] = halves
        cuts[best : best + 1] = [_best_cut(shapes, half) for half in halves]
    return groups


def _best_cut(shapes: Floats, rows: Ints) -> tuple[float, list[Ints]]:
    """The variance that the best cut across the rows' principal axis removes, and its halves."""
    if (shapes[rows] == shapes[rows[0]]).all():
        return 0.0, [rows]
    centred = shapes[rows] - shapes[rows].mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred).eigenvectors[:, -1]
    order = np.argsort(along, kind="stable")
    below = np.arange(1, len(rows))
    gains = np.cumsum(along[order])[:-1] ** 2 * len(rows) / (below * (len(rows) - below))
    cut = int(gains.argmax())
    return float(gains[cut]), np.split(rows[order], [cut + 1])
