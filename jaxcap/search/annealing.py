"""The compiled search for whole decisions, on a local model of the network.

A *column* is a device that may stand at some place. At each level it is on one *rung* of its
ladder of settings. An *option* is a span of rungs with a price: a fixed bank spans one, a switched
bank those from zero to its size, and a regulator all its taps.

Each move kicks one column at random. The others then answer, the best answer first, each one priced
over all columns, options and levels at once. The result is kept or undone by Metropolis's rule.
A limit presses harder for as long as it is broken, so the walk follows its edge from both sides.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.runtime.kernels import as_one_kernel, row, with_row

REAL = np.float32
"""The model only proposes, and holds changes in cost, so it needs no more digits than this."""
NEVER = 1e20
"""The price of an option that a column does not have."""
PRESS, RELAX = 1.15, 0.97
"""What each move multiplies a limit's pressure by, where it is broken and where it is kept."""
LONGEST_ANSWER = 256
STAY, TOP, BOTTOM = range(3)
"""The rung that a kick counts from: a level's own, or the column's highest or lowest."""
ALL_LEVELS, FULL_LEVELS = -1, -2
"""The levels that a kick moves, where it is not just one."""


class LocalModel(NamedTuple):
    """Cost as a quadratic in the columns' settings, and the watched limits as linear in them."""

    slope: Array
    """At the start, shape (levels, columns)."""
    curvature: Array
    """Shape (columns, columns). At each level it is multiplied by `weight`."""
    weight: Array
    idle: Array
    """At each level, a tiny price on settings that nothing else prices."""
    excess: Array
    """At the start, shape (limits, levels)."""
    rise: Array
    """Shape (limits, levels, columns)."""
    pressure: Array
    """The first price of each limit's excess, shape (limits, levels)."""
    violation_price: Array


class Offer(NamedTuple):
    """What may be built."""

    ladder: Array
    """Settings in rising order, shape (rungs, columns)."""
    low: Array
    """Each option's first rung, and `high` its last; shape (options,)."""
    high: Array
    price: Array
    """Shape (options, columns)."""
    stepped: Array
    """Whether a column can rest between the ends of its option."""
    absent: Array
    """The option with which a column counts as not built, or -1."""
    group: Array
    """1 where a column is in a group, shape (groups, columns)."""
    most: Array
    """How many of each group may be built."""
    budget: Array
    share: Array | None = None
    """Of its rung, what a column gives at each level; shape (levels, columns). Default: all."""

    def given(self, settings: Array, column: Array | None = None) -> Array:
        if self.share is None:
            return settings
        return settings * (self.share if column is None else _column(self.share, column))


class Walk(NamedTuple):
    """How to search. All chance is drawn beforehand, so the same walk gives the same result."""

    moves: Array
    """How many of the rows below to use."""
    kicks: Array
    """Each move's levels, origin, shift and lottery number; shape (rows, 4)."""
    draws: Array
    """Each move's pick in [0, 1), its noise and the rise in cost that it accepts; (rows, 3)."""
    noise: Array
    """Shape (a few, columns)."""
    floor: Array
    """The excess up to which limits do not press."""
    margins: Array
    """For each pool of proposals, the excess that it forgives as an error of the model."""
    keys: Array
    """Multiplies rungs, and then being built, to hash a plan; shape (levels + 1, columns)."""


class Pool(NamedTuple):
    """The best plan met with each hash."""

    score: Array
    rungs: Array
    """Rungs at each level, and then the option; shape (plans, levels + 1, columns)."""


class _Point(NamedTuple):
    rungs: Array
    setting: Array
    paid: Array
    slope: Array
    excess: Array
    cost: Array


_Answering = tuple[_Point, Array, Array, Array, Array]
"""A point; the column to move next, its rungs and whether it gains; and the moves so far."""


def anneal(size: int, model: LocalModel, offer: Offer, start: Array, walk: Walk) -> Pool:
    """`size` proposals for each margin. `start` is laid out as one plan of a `Pool`."""
    return as_one_kernel(functools.partial(_anneal, size))(model, offer, start, walk)


def _anneal(size: int, model: LocalModel, offer: Offer, start: Array, walk: Walk) -> Pool:
    search = _Search(model, offer, walk)
    setting = offer.given(jnp.take_along_axis(offer.ladder, start[:-1], axis=0))
    paid = jnp.take_along_axis(offer.price, start[-1:], axis=0)[0]
    first = _Point(start, setting, paid, model.slope, model.excess, jnp.zeros((), REAL))
    count = size * len(walk.margins)
    pool = Pool(jnp.full(count, NEVER, REAL), jnp.broadcast_to(start, (count, *start.shape)))
    return lax.fori_loop(0, walk.moves, search.move, (first, model.pressure, pool))[2]


def _total(parts: Array) -> Array:
    """A sum over the first axis, written out so that it fuses and vectorises."""
    return functools.reduce(jnp.add, list(parts))


def _less(a: Array, b: Array) -> Array:
    """`minimum` without its care for NaN, in one instruction."""
    return jnp.where(a < b, a, b)


def _positive(values: Array) -> Array:
    return jnp.where(values > 0, values, 0)


def _first_least(values: Array) -> Array:
    """`argmin` as two plain reductions, which are much quicker."""
    index = jnp.arange(len(values), dtype=jnp.int32)
    highest = REAL(np.inf) if values.dtype == REAL else np.int32(2**31 - 1)
    least = lax.reduce(values, highest, _less, [0])
    return jnp.where(values <= least, index, len(values) - 1).min()


def _column(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, index, -1, False, allow_negative_indices=False)


class _Search:
    def __init__(self, model: LocalModel, offer: Offer, walk: Walk) -> None:
        self.model, self.offer, self.walk = model, offer, walk
        self.stiffness = model.weight[:, None] * jnp.diagonal(model.curvature) / 2
        self.columns = jnp.arange(len(offer.stepped), dtype=jnp.int32)

    def move(self, number: Array, state: tuple[_Point, Array, Pool]) -> tuple[_Point, Array, Pool]:
        before, pressure, pool = state
        kick, (pick, noise, allowed) = row(self.walk.kicks, number), row(self.walk.draws, number)
        column, rungs = self._kick(before, kick, pick)
        noise = noise * row(self.walk.noise, kick[3] % len(self.walk.noise))
        # The first move only descends.
        handicap = jnp.where((self.columns == column) & (number > 0), NEVER, 0).astype(REAL)
        rungs = jnp.where(number > 0, rungs, _column(before.rungs, column))
        has_moved = (number == 0) | (rungs != _column(before.rungs, column)).any()

        def answer(now: _Answering) -> _Answering:
            point, column, rungs, _, depth = now
            point = self._moved(point, column, rungs)
            best = self._best_answer(point, pressure, handicap + noise * (depth == 0))
            return point, *best, depth + 1

        start = before, column, rungs, has_moved, jnp.int32(0)
        after = lax.while_loop(lambda now: now[3] & (now[4] < LONGEST_ANSWER), answer, start)[0]
        rise = self._energy(after, pressure) - self._energy(before, pressure)
        point = jax.tree.map(functools.partial(jnp.where, rise <= allowed), after, before)
        pressure *= jnp.where(point.excess > self.walk.floor, REAL(PRESS), REAL(RELAX))
        pressure = jnp.clip(pressure, self.model.pressure / 8, self.model.violation_price)
        return point, pressure, self._remembered(pool, after)

    def _built(self, point: _Point) -> Array:
        return point.rungs[-1] != self.offer.absent

    def _prices(self, point: _Point) -> tuple[Array, Array]:
        """The most that each column may pay, and whether its group has no room for it."""
        offer, built = self.offer, self._built(point)
        is_full = (offer.group * built).sum(axis=1) >= offer.most
        is_closed = ~built & (_total(offer.group * is_full[:, None]) > 0)
        # Where options are priced against a removal, it takes one of them to get within budget.
        left = offer.budget - point.paid.sum()
        return point.paid + (jnp.maximum(left, 0) if offer.share is None else left), is_closed

    def _energy(self, point: _Point, pressure: Array) -> Array:
        overspent = jnp.maximum(point.paid.sum() - self.offer.budget, 0)
        pressed = jnp.sum(pressure * jnp.maximum(point.excess - self.walk.floor, 0))
        return point.cost + pressed + self.model.violation_price * overspent

    def _kick(self, point: _Point, kick: Array, pick: Array) -> tuple[Array, Array]:
        """A column, and the plan for it that is nearest to some of its rungs shifted."""
        offer, (levels, origin, shift, lottery) = self.offer, kick
        built = self._built(point)
        # A negative pick is of any column; others are of the built one next in a lottery.
        ticket = (self.walk.keys[-1] * (2 * lottery + 1)) >> 8
        lucky = _first_least(jnp.where(built, ticket, ticket + (1 << 25)))
        column = jnp.where(pick < 0, (-pick * len(built)).astype(jnp.int32), lucky)
        rungs = _column(point.rungs, column)[:-1]
        top, level = rungs.max(), jnp.arange(len(rungs))
        base = jnp.where(origin == STAY, rungs, jnp.where(origin == TOP, top, rungs.min()))
        moves = (
            (levels == level) | (levels == ALL_LEVELS) | (levels == FULL_LEVELS) & (rungs == top)
        )
        wanted = jnp.where(moves, jnp.clip(base + shift, 0, len(offer.ladder) - 1), rungs)

        low, high = offer.low[:, None], offer.high[:, None]
        an_end = jnp.where(wanted - low < high - wanted, low, high)
        nearest = jnp.where(offer.stepped[column], jnp.clip(wanted, low, high), an_end)
        price, (most, is_closed) = _column(offer.price, column), self._prices(point)
        distance = jnp.abs(nearest - wanted).sum(axis=1).astype(REAL)
        order = jnp.where(price <= most[column], distance + price / (1 + jnp.abs(price)) / 2, NEVER)
        option = _first_least(order)
        # To take a column away is to give it the option of absence, wherever its zero is.
        absent = offer.absent[column]
        is_dropped = is_closed[column] | (shift < -len(offer.ladder))
        option = jnp.where(is_dropped & (absent >= 0), absent, option)
        return column, jnp.append(row(nearest, option), option)

    def _moved(self, point: _Point, column: Array, rungs: Array) -> _Point:
        model, here = self.model, self.columns == column
        was = _column(point.setting, column)
        setting = self.offer.given(_column(self.offer.ladder, column)[rungs[:-1]], column)
        change, paid = setting - was, self.offer.price[rungs[-1], column]
        loss = change * (_column(point.slope, column) + _column(self.stiffness, column) * change)
        loss += model.idle * (jnp.abs(setting) - jnp.abs(was))
        return _Point(
            rungs=jnp.where(here, rungs[:, None], point.rungs),
            setting=jnp.where(here, setting[:, None], point.setting),
            paid=jnp.where(here, paid, point.paid),
            slope=point.slope + (model.weight * change)[:, None] * row(model.curvature, column),
            excess=point.excess + _column(model.rise, column) * change,
            cost=point.cost + loss.sum() + (paid - point.paid[column]),
        )

    def _best_answer(
        self, point: _Point, pressure: Array, handicap: Array
    ) -> tuple[Array, Array, Array]:
        """The column whose best plan gains most, that plan, and whether it gains at all."""
        model, offer, ladder = self.model, self.offer, self.offer.given(self.offer.ladder[:, None])
        change, over = ladder - point.setting, point.excess - self.walk.floor
        cost = change * (point.slope + self.stiffness * change)
        cost += model.idle[:, None] * (jnp.abs(ladder) - jnp.abs(point.setting))
        for k in range(len(over)):
            now = over[k, :, None]
            pressed = _positive(now + model.rise[k] * change) - _positive(now)
            cost += pressure[k, :, None] * pressed
        # Left to itself, XLA would compute all that again for each use.
        cost = lax.optimization_barrier(cost)
        least, best = cost[0], jnp.zeros(cost.shape[1:], jnp.int32)
        for rung in range(1, len(cost)):
            best = jnp.where(cost[rung] < least, rung, best)
            least = _less(cost[rung], least)

        # A level's cost is convex along the ladder, so within an option it is least nearest `best`.
        low, high = offer.low[:, None, None], offer.high[:, None, None]
        at_low, at_high = cost[offer.low], cost[offer.high]
        is_within = offer.stepped & (low <= best) & (best <= high)
        by_level = jnp.where(is_within, least, _less(at_low, at_high))
        most, is_closed = self._prices(point)
        total = _total(jnp.moveaxis(by_level, 1, 0)) + (offer.price - point.paid)
        total = jnp.where((offer.price <= most) & ~is_closed, total, NEVER)
        gain = -lax.reduce(total, REAL(np.inf), _less, [0])
        # Anything less is rounding, which could go round for ever.
        column = _first_least(jnp.where(gain > 1e-9, handicap - gain, NEVER))
        option = _first_least(_column(total, column))

        own, first, last = _column(cost, column), offer.low[option], offer.high[option]
        an_end = jnp.where(row(own, first) <= row(own, last), first, last)
        rungs = jnp.where(
            offer.stepped[column], jnp.clip(_column(best, column), first, last), an_end
        )
        gains = (gain[column] > 1e-9) & (handicap[column] < NEVER / 2)
        return column, jnp.append(rungs, option), gains

    def _remembered(self, pool: Pool, point: _Point) -> Pool:
        walk = self.walk
        size = len(pool.score) // len(walk.margins)
        mixed = jnp.sum(walk.keys[:-1] * point.rungs[:-1]) + jnp.sum(
            walk.keys[-1] * self._built(point)
        )
        over = jnp.maximum(point.excess.max() - walk.margins, 0)
        scores = point.cost + self.model.violation_price * over
        scores = jnp.where(point.paid.sum() <= self.offer.budget, scores, NEVER)
        for margin, score in enumerate(scores):
            at = margin * size + (mixed >> 8) % size
            is_better = score < row(pool.score, at)
            pool = Pool(
                with_row(pool.score, at, jnp.minimum(score, row(pool.score, at))),
                with_row(pool.rungs, at, jnp.where(is_better, point.rungs, row(pool.rungs, at))),
            )
        return pool
