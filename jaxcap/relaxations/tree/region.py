"""A set of plans, and ranges that hold the flows of each one that keeps the limits and is cheap."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from jaxcap.model.feeder import Bools, Floats
from jaxcap.relaxations.conic.ranges import Ranges
from jaxcap.relaxations.intervals import TINY, least, meet, squared, times, widened
from jaxcap.relaxations.tree.lines import Flows, Lines
from jaxcap.relaxations.tree.offers import NOTHING, Offers
from jaxcap.search.prices import SAME_SIZE

ROOM = 1e-11
"""Of the terms of a sum, added to each end of it, so that no rounding cuts off a plan."""
OUTWARD = np.array([-1.0, 1.0])[:, None, None]


class NoPlan(Exception):
    """A region holds no plan that keeps the limits and costs less than the ceiling."""


def check_finite(*values: Floats | float) -> None:
    """A NaN fails every comparison, so it could pass for a proof that there is no plan."""
    if not all(np.isfinite(each).all() for each in values):
        raise FloatingPointError


@dataclass(frozen=True)
class Region:
    offers: Offers
    live: Bools
    """Whether each offer may be taken, shape (places, offers)."""
    totals: Floats
    """U, the output of the new banks in each subtree: an interval by level and place."""
    given: Floats
    """The same of Y, what they give at their voltages. At constant power it is U."""
    flows: Flows
    """Intervals."""
    unaided: Floats
    """An interval of Q, without what those banks give."""
    worth: Floats
    """An interval of what they give for each unit of U."""

    def with_totals(self, totals: Floats, is_rated: bool, live: Bools) -> "Region":
        """With other ranges of U if `is_rated`, or else of Y."""
        if is_rated:
            return dataclasses.replace(self, totals=totals, live=live)
        return dataclasses.replace(self, given=totals, live=live)

    def direction(self, lines: Lines) -> Floats:
        """The sign of P where it enters each branch, or 0 if it may have either."""
        low, high = self.flows.p + lines.r * self.flows.current
        return (low >= 0) * 1.0 - (high < 0)


def whole_region(lines: Lines, ranges: Ranges) -> Region:
    """Every plan that these ranges hold."""
    grid, gain = lines.grid, lines.gain
    offers = Offers(grid.menu, grid.count, float(ranges.largest.max(initial=0)))
    current = ranges.current * gain
    p, q = ranges.p - (lines.r * current)[::-1], ranges.q - times(lines.x, current)[::-1]
    v = np.where(lines.is_held, 1, ranges.v / gain)
    free = np.multiply.outer([-np.inf, np.inf], np.ones(grid.shape))
    most = np.sort(ranges.largest)[::-1][: ranges.most_sites].sum() + SAME_SIZE
    totals = np.multiply.outer([0, most], np.ones(grid.shape))
    return Region(offers, offers.fits, totals, free, Flows(p, q, v, current), free, free)


def dearest(lines: Lines, region: Region) -> float:
    """More than any of its plans costs."""
    offers, flows = region.offers, region.flows
    loss = lines.r * flows.current[1] + times(lines.leakage, flows.v)[1]
    return float(np.sum(lines.loss_price * loss) + offers.dearest) * 1.01 + 1e-6


def narrowed(lines: Lines, region: Region, ceiling: float) -> Region:
    """One pass of interval arithmetic over the equations, for plans that cost at most `ceiling`.

    Raises:
        NoPlan: There are none.
    """
    offers, live, (p, q, v, current) = region.offers, region.live, region.flows
    r, x = lines.r, lines.x
    prices = np.where(live, offers.least_price, np.inf)
    cheapest = prices.min(axis=1, keepdims=True)
    least_loss = np.sum(lines.loss_price * (r * current[0] + least(lines.leakage, v)))
    spare = ceiling * (1 + ROOM) - cheapest.sum() - least_loss
    affordable = min(spare, offers.budget - cheapest.sum())
    check_finite(affordable)
    if affordable < 0:
        raise NoPlan
    live = live & (prices - cheapest <= affordable)
    if (most_sites := offers.most_sites) < len(live):
        is_built = ~live[:, NOTHING]
        if is_built.sum() >= most_sites:
            live &= ~offers.is_site | (is_built[:, None] & (is_built.sum() == most_sites))
    _check(live, region.totals, region.given)

    # What the ceiling leaves for loss caps all the currents beyond a branch together.
    extra_loss = spare / np.maximum(lines.loss_price, TINY)
    current = np.array([current[0], np.minimum(current[1], current[0] + extra_loss / (r + TINY))])
    real, reactive = (_sums(lines, times(z, current)) - times(z, current) for z in (r, x))
    at_least = lines.beyond(np.array([r, x]) * current[0])
    ratio = np.array(
        [_subtree_max(lines, np.maximum(sign * x, 0) / (r + TINY)) for sign in (-1, 1)]
    )
    room = _room(np.array([r, x]) * current[0])
    real[1] = np.minimum(real[1], at_least[0] + extra_loss + room)
    capped = widened(at_least[1] + OUTWARD * ratio * extra_loss, room)
    p = meet(p, _sums(lines, lines.demand_range(0, v)) + real)
    unaided = _sums(lines, lines.demand_range(1, v)) + meet(reactive, capped)

    outputs = offers.output_range(live)
    worth = np.ones_like(v)
    if lines.is_impedance:
        signed = np.where(outputs[1] > 0, OUTWARD * v * lines.gain, -np.inf)
        worth = OUTWARD * _subtree_max(lines, signed)
        worth = np.where(np.isfinite(worth), worth, 1)
    totals = meet(region.totals, _sums(lines, outputs[:, None]))
    given = meet(region.given, widened(totals * worth, ROOM))
    if lines.is_impedance:
        given = meet(given, _sums(lines, outputs[:, None] * lines.gain * v))
    q = meet(q, unaided - given[::-1])
    if lines.has_factor.any():
        most = lines.tangent * np.abs(p + r * current).max(axis=0) + lines.grid.allowance + ROOM
        lagging, leading = np.where(lines.has_factor, most, np.inf)
        q = meet(q, np.array([-leading, lagging]) - times(x, current)[::-1])
    v, q = _along_the_lines(lines, p, q, v, current)
    given = _nested(lines, meet(given, widened(unaided - q[::-1], ROOM)))
    totals = meet(totals, given / np.maximum(worth[::-1], TINY) * (1 + ROOM * OUTWARD))
    totals = _consistent(lines, offers, totals, outputs)
    apparent = (squared(p) + squared(q)) / np.maximum(v[::-1], TINY)
    current = meet(current, apparent * (1 + ROOM * OUTWARD))
    # A fixed part is always on, so no offer's can be larger than its subtree's total.
    live = live & (offers.low[0] <= totals[1].min(axis=0)[:, None] + SAME_SIZE)
    live &= ~offers.is_site | (totals[1].max(axis=0) > 0)[:, None]
    top = float(np.minimum(outputs[1], totals[1].max(axis=0)).max())
    if 0 < top < offers.top / 2 and not offers.is_listed:
        finer = Offers(offers.menu, len(live), top)
        offers, live = finer, finer.fits & (live @ finer.overlap(offers))
    check_finite(totals, given, unaided, p, q, v)
    _check(live, totals, given, p, q, v, current)
    return Region(offers, live, totals, given, Flows(p, q, v, current), unaided, worth)


def _check(live: Bools, *intervals: Floats) -> None:
    if not live.any(axis=1).all() or any((low > high).any() for low, high in intervals):
        raise NoPlan


def _along_the_lines(
    lines: Lines, p: Floats, q: Floats, v: Floats, current: Floats
) -> tuple[Floats, Floats]:
    """v and Q, narrowed by the drop along each path, from either of its ends."""
    other = 2 * lines.r * p + lines.z_squared * current
    drop = other + times(2 * lines.x, q)
    fallen, room = lines.tree.path_sum(drop)[::-1], _room(drop) + ROOM
    from_above = -OUTWARD * _path_max(lines, -OUTWARD * (v + fallen)) - fallen
    from_below = -OUTWARD * _subtree_max(lines, -OUTWARD * (v + fallen[::-1])) - fallen[::-1]
    v = meet(v, widened(meet(from_above, from_below), room))
    reactive_drop = widened(v[..., lines.parent] - (v + other)[::-1], room)
    is_reactive = np.abs(lines.x) > TINY
    implied = times(0.5 / np.where(is_reactive, lines.x, 1), reactive_drop)
    return v, np.where(is_reactive, meet(q, implied), q)


def _nested(lines: Lines, totals: Floats) -> Floats:
    """No output is negative, so a subtree's total is at most that of any that holds it."""
    return np.array([_subtree_max(lines, np.maximum(totals[0], 0)), -_path_max(lines, -totals[1])])


def _consistent(lines: Lines, offers: Offers, totals: Floats, outputs: Floats) -> Floats:
    """A subtree's total is its children's plus its own site's, and is whole if sizes are."""
    if offers.type == "fixed":
        totals = np.array([totals[0].max(axis=0), totals[1].min(axis=0)])[:, None] + 0 * totals
    low, high = _nested(lines, totals)
    high = np.minimum(high, outputs[1] + lines.of_children(high) + ROOM * (high > 0))
    if step := offers.lattice:
        low, high = np.ceil(low / step - 1e-6) * step, np.floor(high / step + 1e-6) * step
    return np.array([low, high])


def _room(terms: Floats) -> Floats:
    """By level."""
    return ROOM * np.abs(terms).max(axis=0).sum(axis=-1, keepdims=True)


def _sums(lines: Lines, interval: Floats) -> Floats:
    return widened(lines.tree.subtree_sum(interval), _room(interval))


def _subtree_max(lines: Lines, values: Floats) -> Floats:
    runs = np.stack([np.arange(len(lines.parent)), lines.tree.end], axis=1).ravel()
    padded = np.concatenate([values, values[..., :1]], axis=-1)
    return np.maximum.reduceat(padded, runs, axis=-1)[..., ::2]


def _path_max(lines: Lines, values: Floats) -> Floats:
    """By doubling the reach up the path."""
    above = np.maximum(lines.parent, 0)
    while above.any():
        values, above = np.maximum(values, values[..., above]), above[above]
    return np.maximum(values, values[..., :1])
