"""The dynamic programme for whole switched banks, whose tables have one axis for each level.

Rounding a setting to a whole step costs about as much as choosing another site does, so one total
cannot stand for all levels here.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.distflow.runs import Runs
from jaxcap.model.feeder import Floats, Ints
from jaxcap.search.programme import Offer


class _Join(NamedTuple):
    child: int
    others: Floats
    table: Floats


def useful_totals(tree: Runs, branch_costs: Sequence[Floats]) -> Ints:
    """The total up to which a bank at each bus could pay at each level, shape (n, levels).

    Costs are convex. So past its path's own best total, that bank gains by one step less.
    """
    return np.array([tree.path_sum(cost).argmin(axis=0) for cost in branch_costs]).T


def best_settings(
    tree: Runs, branch_costs: Sequence[Floats], offer: Offer, step_price: float
) -> dict[int, Ints]:
    """The settings at each chosen place. Each level's `branch_costs` has shape (totals, n)."""
    lengths = (useful_totals(tree, branch_costs) + 1).tolist()
    paths = [tree.path_sum(cost) for cost in branch_costs]
    size_cost = step_price * np.arange(max(map(len, branch_costs)))
    if offer.catalogue:
        extra = np.array([offer.catalogue.get(size, np.inf) for size in range(len(size_cost))])
        # Settings may stop short of the size bought.
        size_cost = np.minimum.accumulate((size_cost + extra)[::-1])[::-1]

    def prices(bus: int) -> Floats:
        """Of a site whose largest setting is 0, 1, 2 and so on."""
        return np.append(0, offer.site_cost[bus] + size_cost[1 : offer.largest[bus] + 1])

    def over_levels(costs: Sequence[Floats], bus: int, shape: tuple[int, ...]) -> Floats:
        columns = (cost[:length, bus] for cost, length in zip(costs, shape, strict=True))
        return functools.reduce(np.add.outer, columns)

    below: list[Floats] = [np.zeros((1,) * len(branch_costs))] * len(lengths)
    joins: list[list[_Join]] = [[] for _ in lengths]
    for bus in range(len(lengths) - 1, 0, -1):
        table, above = _with_bank(below[bus], prices(bus), lengths[bus]), tree.parent[bus]
        pays = table + over_levels(paths, bus, table.shape) < 0
        if pays.any():
            pays.flat[0] = True
            table = np.where(pays, table + over_levels(branch_costs, bus, table.shape), np.inf)
            table = table[_up_to(np.argwhere(pays).max(axis=0) + 1)]
            joins[above].append(_Join(bus, below[above], table))
            below[above] = _joined(below[above], table, [len(cost) for cost in branch_costs])

    settings = {}
    waiting = [(0, _least(below[0]))]
    while waiting:
        bus, total = waiting.pop()
        if bus:
            top = np.indices((total + 1).tolist()).max(axis=0)
            price = np.append(prices(bus), np.inf)[np.minimum(top, len(prices(bus)))]
            if (setting := _share_of(total, price, below[bus])).any():
                settings[bus], total = setting, total - setting
        for child, others, table in reversed(joins[bus]):
            if (share := _share_of(total, table, others)).any():
                waiting.append((child, share))
                total = total - share
    return settings


def _up_to(lengths: Sequence[int] | Ints) -> tuple[slice, ...]:
    return tuple(slice(length) for length in lengths)


def _resized(table: Floats, shape: Sequence[int] | Ints) -> Floats:
    resized, common = np.full(shape, np.inf), _up_to(np.minimum(table.shape, shape))
    resized[common] = table[common]
    return resized


def _with_bank(table: Floats, prices: Floats, lengths: list[int]) -> Floats:
    """The table, given that its bus may have any settings at the price of the largest."""
    grown = np.minimum(np.add(table.shape, len(prices) - 1), lengths)
    best = _resized(table, np.maximum(table.shape, grown))
    reached = best.copy()
    for price in prices[1 : max(best.shape)]:
        for axis in range(best.ndim):
            along = reached.swapaxes(0, axis)
            along[1:] = np.minimum(along[1:], along[:-1])
        np.minimum(best, reached + price, out=best)
    return best


def _joined(a: Floats, b: Floats, lengths: Sequence[int] | Ints) -> Floats:
    """The min-plus convolution: the best way to share each total between two subtrees."""
    a, b = (a, b) if np.isfinite(a).sum() >= np.isfinite(b).sum() else (b, a)
    best = np.full(np.minimum(np.add(a.shape, b.shape) - 1, lengths), np.inf)
    for share in np.argwhere(np.isfinite(b[_up_to(best.shape)])).tolist():
        reached = best[tuple(slice(s, s + n) for s, n in zip(share, a.shape, strict=True))]
        np.minimum(reached, a[_up_to(reached.shape)] + b[tuple(share)], out=reached)
    return best


def _share_of(total: Ints, own: Floats, others: Floats) -> Ints:
    """The part of `total` that falls to `own`, where it is shared at the least cost."""
    return _least(_resized(own, total + 1) + np.flip(_resized(others, total + 1)))


def _least(table: Floats) -> Ints:
    return np.array(np.unravel_index(np.argmin(table), table.shape))
