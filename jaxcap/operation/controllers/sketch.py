"""A sketch of every row: its loss, meters and limits as quadratics in the controlled banks' kvar.

They are measured by exact flows at a few dozen rows, and interpolated to the others. Tuning tries
thousands of settings on the sketch, and the exact replay then judges the one that it chose.
"""

import itertools
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.model.feeder import Floats, Ints
from jaxcap.operation.controllers.replay import Course
from jaxcap.operation.controllers.timeline import Loading, Timeline, padded
from jaxcap.operation.year import rows_in_a_call
from jaxcap.runtime.programs import program

MOST_ROWS = 36_000
"""A longer profile is tuned on this many of its rows, in whole days."""
ANCHORS_FOR_EACH_COLUMN, MOST_ANCHORS = 12, 96
WATCHED = 8
"""Limits in the sketch: those that come nearest to binding."""
PROBE = 0.25
"""Of a bank's size: the step of the central differences."""
WIDEST_CALL = 32


class Sketch(NamedTuple):
    """Its figures are the loss; each bank's kvar, voltage and current² − kvar²; and the limits.

    The current is nearly linear in that form, even where the kvar changes sign.
    """

    rows: Ints
    """Of the timeline."""
    weight: Floats
    """How many of its rows each stands for."""
    centre: Floats
    """Shape (rows, banks)."""
    value: Floats
    """At the centre, shape (rows, figures)."""
    slope: Floats
    """Shape (banks, rows, figures)."""
    curvature: Floats
    """Shape (banks, banks, figures)."""

    @property
    def limits(self) -> slice:
        return slice(1 + 3 * len(self.slope), None)

    def around(self, kvar: Floats) -> Self:
        """The same quadratics, with their centre at other settings."""
        change = kvar - self.centre
        slope = self.slope + change @ self.curvature
        value = self.value + np.einsum("tb,btf->tf", change, self.slope + slope) / 2
        return self._replace(centre=kvar, value=value, slope=slope)

    def meters(self, bank: int, kvar: Floats | float) -> Floats:
        """One bank's kvar, voltage and current, with it alone moved from the centre."""
        own = slice(1 + bank, self.limits.start, len(self.slope))
        change = kvar - self.centre[:, bank]
        q, voltage, rest = self.value[:, own].T + self.slope[bank, :, own].T * change
        return np.array([q, voltage, np.sqrt(np.maximum(rest + q**2, 0))])

    def corrected(self, kvar: Floats, course: Course) -> Self:
        """Made to agree with an exact replay, in which the banks were at `kvar`."""
        there = self.around(kvar[self.rows])
        value, worst = there.value.copy(), course.flows.worst_excess[self.rows, None]
        q, voltage, current = np.moveaxis(course.meters[self.rows, :, : len(self.slope)], 1, 0)
        value[:, 1 : self.limits.start] = np.hstack([q, voltage, current**2 - q**2])
        excess = value[:, self.limits]
        excess[:] = np.where(excess < excess.max(axis=1, keepdims=True), excess, np.inf)
        excess[:] = np.minimum(excess, worst)
        return there._replace(value=np.where(np.isfinite(worst), value, there.value))


def sketch_of(timeline: Timeline, planned: Floats, sizes: Floats, needed: Ints) -> Sketch:
    """`planned` is the banks' kvar by level. The days of the `needed` rows are in the sketch."""
    loading, count, banks = timeline.loading, timeline.profiled, len(sizes)
    points = _coordinates(timeline.features) if count else np.zeros((0, 1))
    anchors = _spread(points) if count else np.zeros(0, int)
    # Levels are measured themselves, and at the plan's settings, where a limit may just bind.
    tests = np.asarray(loading.weights)[count:]
    _, own, which = np.unique(tests, axis=0, return_index=True, return_inverse=True)
    measured = np.concatenate([anchors, count + own])
    centre = planned[timeline.level]
    centre[:count] = sizes / 2
    watched = _watched(loading, measured, planned[timeline.level[measured]], sizes)

    steps = np.diag(PROBE * sizes)
    moves = np.vstack([0 * sizes, steps, -steps])
    kvar = (centre[measured] + moves[:, None]).reshape(-1, banks)
    figures = _figures(loading, np.tile(measured, len(moves)), kvar, watched)[0]
    figures = figures.reshape(len(moves), len(measured), -1)
    is_solved = np.isfinite(figures.sum(axis=(0, 2)))
    # A row with no flow is left out of the tuning. The exact replay tells of it.
    figures = np.where(is_solved[:, None], figures, 0)
    middle = int(np.lexsort((-timeline.hours[measured], ~is_solved))[0])
    curvature = _curvature(loading, measured[middle], centre, steps, figures[:, middle], watched)
    slope = (figures[1 : banks + 1] - figures[banks + 1 :]) / (2 * PROBE * sizes[:, None, None])
    found = np.concatenate([figures[:1], slope])

    rows, weight = _sampled(timeline, np.concatenate([anchors, needed, [timeline.price.argmax()]]))
    which = len(anchors) + which.ravel()
    good = np.flatnonzero(is_solved[: len(anchors)])
    if len(good) < len(anchors):
        apart = np.array([np.square(points[rows] - points[k]).sum(axis=1) for k in anchors])
        has_flow = is_solved[apart.argmin(axis=0)]
        rows, weight = rows[has_flow], weight[has_flow]
    by_row = _interpolation(points[anchors[good]], points[rows]) @ found[:, good]
    found = np.concatenate([by_row, found[:, which[is_solved[which]]]], axis=1)
    rows = np.concatenate([rows, count + np.flatnonzero(is_solved[which])])
    weight = np.pad(weight, (0, len(rows) - len(weight)), constant_values=1)
    return Sketch(rows, weight, centre[rows], found[0], found[1:], curvature)


def losses(loading: Loading, rows: Ints, kvar: Floats) -> Floats:
    """From exact flows, with the feeder's own regulators at their set points."""
    return _figures(loading, rows, kvar, np.zeros(WATCHED, np.int32))[0][:, 0]


def _curvature(
    loading: Loading, row: int, centre: Floats, steps: Floats, figures: Floats, watched: Ints
) -> Floats:
    """At one row, given its `figures` at the centre, a step up at each bank, and a step down."""
    banks, step = len(steps), np.diagonal(steps)
    here, up, down = figures[0], figures[1 : banks + 1], figures[banks + 1 :]
    bend = np.zeros((banks, banks, len(here)))
    bend[np.diag_indices(banks)] = up + down - 2 * here
    if banks > 1:
        i, j = np.array(list(itertools.combinations(range(banks), 2))).T
        both = _figures(loading, np.full(len(i), row), centre[row] + steps[i] + steps[j], watched)
        bend[i, j] = bend[j, i] = np.nan_to_num(both[0] - up[i] - up[j] + here)
    return bend / np.outer(step, step)[..., None]


def _watched(loading: Loading, rows: Ints, planned: Floats, sizes: Floats) -> Ints:
    """The limits that are most often the worst, with the banks as planned, all off and all on."""
    kvar = np.vstack([planned, 0 * planned, 0 * planned + sizes])
    _, worst, excess = _figures(loading, np.tile(rows, 3), kvar, np.zeros(WATCHED, np.int32))
    nearness = np.nan_to_num(1 / (1e-3 + np.abs(excess)))
    votes = np.bincount(worst, nearness)
    ranked = np.argsort(-votes)[: max(np.count_nonzero(votes), 1)]
    return np.resize(ranked, WATCHED).astype(np.int32)


def _figures(loading: Loading, rows: Ints, kvar: Floats, watched: Ints) -> list[Floats]:
    """The figures; and which limit is worst, and its excess. Calls are of one shape."""
    width = rows_in_a_call(loading.basis, WIDEST_CALL)
    parts = np.resize(np.arange(len(rows)), (-(-len(rows) // width), width))
    found = [program(_measure)(loading, rows[part], padded(kvar[part]), watched) for part in parts]
    loss, meters, excess, *worst = (
        np.concatenate(x)[: len(rows)] for x in zip(*found, strict=True)
    )
    meters = meters[..., : kvar.shape[1]].reshape(len(rows), -1)
    return [np.column_stack([loss, meters, excess]), *worst]


def _measure(loading: Loading, rows: Array, kvar: Array, watched: Array) -> tuple[Array, ...]:
    network, controls = loading.at(rows, kvar)
    response = network.respond(controls)
    meter, excess = network.meter(response, loading.places), response.excess
    rest = meter.current**2 - meter.q_sent**2
    meters = jnp.stack([meter.q_sent, meter.voltage, rest], axis=1)
    return response.loss, meters, excess[:, watched], excess.argmax(axis=1), excess.max(axis=1)


def _coordinates(features: Floats) -> Floats:
    """Each row's place in as few dimensions as tell the rows apart."""
    span = np.ptp(features, axis=0)
    varies = span > 1e-12
    scaled = (features - features.mean(axis=0))[:, varies] / span[varies]
    spread, axes = np.linalg.eigh(scaled.T @ scaled)
    return scaled @ axes[:, spread > 1e-12 * spread.max(initial=0)]


def _spread(points: Floats) -> Ints:
    """Rows that cover the others: the most central, and then always the farthest from any."""
    chosen = [int(np.square(points).sum(axis=1).argmin())]
    distance = np.full(len(points), np.inf)
    while len(chosen) < min(ANCHORS_FOR_EACH_COLUMN * points.shape[1], MOST_ANCHORS):
        distance = np.minimum(distance, np.square(points - points[chosen[-1]]).sum(axis=1))
        if distance.max() < 1e-6:
            break
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def _interpolation(anchors: Floats, points: Floats) -> Floats:
    """Each point's weights on the anchors, by a cubic polyharmonic spline."""

    def basis(at: Floats) -> Floats:
        squared = (at**2).sum(axis=1)[:, None] + (anchors**2).sum(axis=1) - 2 * at @ anchors.T
        squared = np.maximum(squared, 0)
        return np.hstack([squared * np.sqrt(squared), np.ones((len(at), 1)), at])

    count, top = len(anchors), basis(anchors)
    bottom = np.pad(top[:, count:].T, ((0, 0), (0, top.shape[1] - count)))
    return basis(points) @ np.linalg.pinv(np.vstack([top, bottom]))[:, :count]


def _sampled(timeline: Timeline, needed: Ints) -> tuple[Ints, Floats]:
    """A profile's rows, or whole days spread evenly through a long one; and their weights."""
    day = timeline.day[: timeline.profiled]
    every = max(-(-len(day) // MOST_ROWS), 1)
    # Every seventh day would always be the same day of the week.
    every += every % 7 == 0
    is_needed = np.isin(day, timeline.day[needed])
    is_sample = (day % every == 0) & ~is_needed
    rows = np.flatnonzero(is_needed | is_sample)
    return rows, np.where(is_needed, 1, (~is_needed).sum() / max(is_sample.sum(), 1))[rows]
