"""Ranges that hold every feasible plan up to some cost, by interval arithmetic on exact DistFlow.

An interval is an array whose first axis is its low and its high end. With P′ and Q′ at the far end
of a branch, l = (P′² + Q′²) / v bounds currents from the leaves up, and v = w − 2 (r P′ + x Q′) −
z² l bounds voltages from the sources down. Neither step assumes the sign of a flow or a reactance.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.search.prices import PriceList

PASSES = 4
"""Later ones gain little."""
ROOM = 1e-6
"""Added to each end and to each sum of money, so that no rounding cuts off a plan."""
TINY = 1e-30
"""Stands for a divisor of zero: the bound that results is too wide to matter."""


class Ranges(NamedTuple):
    """Intervals of shape (2, levels, places), and bounds on what is built."""

    v: Floats
    p: Floats
    q: Floats
    current: Floats
    largest: Floats
    """Size at each candidate."""
    most_sites: int

    @property
    def is_empty(self) -> bool:
        return any((low > high).any() for low, high in (self.v, self.p, self.q, self.current))


def stated_ranges(grid: Grid) -> Ranges:
    """Only what the study says."""
    free = np.multiply.outer([-np.inf, np.inf], np.ones(grid.shape))
    current = np.array([np.zeros(grid.shape), grid.most_current])
    largest = grid.menu.largest[grid.menu.candidates]
    v = np.where(grid.is_held, _gain(grid), [grid.v_min, grid.v_max])
    return Ranges(v, free, free, current, largest, len(largest))


def implied_ranges(grid: Grid, ceiling: float = np.inf) -> Ranges:
    """What follows for plans that keep the limits and cost at most `ceiling`.

    Raises:
        SolveError: The study puts no bound on its loads.
    """
    grid.check_bounded()
    ranges = stated_ranges(grid)
    v, current, gain = ranges.v, ranges.current, _gain(grid)
    # No current is larger than the one that opposite voltages at its two ends would drive.
    across = np.sqrt(v[1]) + np.sqrt(gain[1] * v[1][:, grid.parent])
    current[1] = np.minimum(current[1], across**2 / np.maximum(grid.z_squared, TINY))
    for _ in range(PASSES):
        spare = max(ceiling - least_loss_cost(grid, ranges), 0) + ROOM
        loss_price = np.maximum(grid.loss_price * grid.r, TINY)
        current[1] = np.minimum(current[1], current[0] + spare / loss_price)
        largest, total, most_sites = _affordable(grid, min(spare, grid.menu.budget + ROOM))
        output = np.minimum(grid.subtree_sum(grid.menu.candidates, largest), total)
        if grid.is_impedance:
            output = output * v[1][:, grid.menu.candidates].max(axis=1, keepdims=True, initial=0)
        far_p, far_q = _sweep_up(grid, v, current, output)
        _sweep_down(grid, v, gain, far_p, far_q, current)
        p, q = far_p + _times(grid.r, current), far_q + _times(grid.x, current)
        ranges = Ranges(v, p, q, current, largest, most_sites)
        if _widened(grid, ranges).is_empty:
            break
    return _widened(grid, ranges)


def least_loss_cost(grid: Grid, ranges: Ranges) -> float:
    """A lower bound on the cost of loss, and so on the cost of a plan."""
    loss = grid.r * ranges.current[0] + _times(grid.g_loss, ranges.v)[0]
    return float(np.sum(grid.loss_price * loss))


def least_uncompensated_flow(grid: Grid, ranges: Ranges) -> Floats:
    """The least Q of each branch, in plans that have no site beyond it."""
    current = ranges.current.copy()
    _, far_q = _sweep_up(grid, ranges.v, current, np.zeros(grid.count))
    return (far_q + _times(grid.x, current))[0] - ROOM


def _affordable(grid: Grid, money: float) -> tuple[Floats, float, int]:
    """The most that the money buys: size at each candidate, size in all, and sites."""
    menu, capacitors = grid.menu, grid.statement.study.capacitors
    parts = {"fixed": [0], "switched": [1], "mixed": [0, 1]}[capacitors.type]
    per_unit = max(min(_least_price(menu.parts[part]) for part in parts), TINY)
    site_cost = menu.site_cost[parts][:, menu.candidates].min(axis=0)
    largest = np.minimum((money - site_cost) / per_unit, menu.largest[menu.candidates])
    largest = np.maximum(largest, 0)
    sites = int(np.count_nonzero(np.cumsum(np.sort(site_cost)) <= money))
    if capacitors.max_sites is not None:
        sites = min(sites, capacitors.max_sites)
    total = min(np.sort(largest)[::-1][:sites].sum(), money / per_unit)
    return largest, total, sites


def _least_price(prices: PriceList) -> float:
    if prices.sizes is None or prices.costs is None:
        return prices.per_unit
    return float(np.min(prices.costs[1:] / prices.sizes[1:]))


def _gain(grid: Grid) -> Floats:
    """Of each branch's ratio and regulator together, on the squared voltage."""
    boost = np.zeros((2, 1, grid.count))
    boost[:, 0, grid.tap_places] = grid.boost_range()
    new = grid.new_regulators
    boost[..., new] = np.minimum(boost[0][:, new], 0), np.maximum(boost[1][:, new], 0)
    return grid.gain * (1 + boost) ** 2


def _sweep_up(grid: Grid, v: Floats, current: Floats, output: Floats) -> tuple[Floats, Floats]:
    """P′ and Q′, if new capacitors give each subtree at most `output`. Narrows `current`."""
    p_law, q_law = (
        _times(law.size, np.sort(np.maximum(v, TINY) ** law.exponent, axis=0)) for law in grid.laws
    )
    p, q = grid.p + _times(grid.g, v) + p_law, grid.q + _times(-grid.b, v) + q_law
    relief = np.multiply.outer([1, 0], np.broadcast_to(output, grid.shape))
    for layer in reversed(grid.layers):
        at = np.s_[:, :, layer]
        above: Any = np.s_[:, :, grid.parent[layer]]
        apparent = _squared(p[at]) + _squared(q[at] - relief[at])
        current[at] = _meet(current[at], apparent / np.maximum(v[at][::-1], TINY))
        np.add.at(p, above, p[at] + _times(grid.r[:, layer], current[at]))
        np.add.at(q, above, q[at] + _times(grid.x[:, layer], current[at]))
    most = np.multiply.outer([-1, 1], np.sqrt(current[1] * v[1]))
    return _meet(p, most), _meet(q - relief, most)


def _sweep_down(
    grid: Grid, v: Floats, gain: Floats, far_p: Floats, far_q: Floats, current: Floats
) -> None:
    """Narrows `v`."""
    rise = _times(-2 * grid.r, far_p) + _times(-2 * grid.x, far_q)
    rise += _times(-grid.z_squared, current)
    for layer in grid.layers:
        at = np.s_[:, :, layer]
        v[at] = np.maximum(_meet(v[at], gain[at] * v[:, :, grid.parent[layer]] + rise[at]), 0)


def _widened(grid: Grid, ranges: Ranges) -> Ranges:
    stated = stated_ranges(grid)
    wider: dict[str, Any] = {}
    for name in ("v", "p", "q", "current"):
        ends = getattr(ranges, name)
        room = np.multiply.outer([-ROOM, ROOM], np.ones(grid.shape)) * (1 + abs(ends))
        wider[name] = _meet(ends + room, getattr(stated, name))
    return ranges._replace(**wider)


def _times(factor: Floats, interval: Floats) -> Floats:
    return np.where(factor < 0, interval[::-1], interval) * factor


def _squared(interval: Floats) -> Floats:
    low, high = interval
    return np.array([np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)]) ** 2


def _meet(one: Floats, other: Floats) -> Floats:
    return np.array([np.maximum(one[0], other[0]), np.minimum(one[1], other[1])])
