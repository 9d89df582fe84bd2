"""The feeder referred to its root, so that it has no ratios: its flows, limits and multipliers.

Here P and Q are at the far end of each branch, and l is its squared current:

    P_j = p_j(v_j) + Σ (P_k + r_k l_k)          over the branches k that leave j
    Q_j = q_j(v_j) − u_j + Σ (Q_k + x_k l_k)    u_j is times gain_j v_j, at constant impedance
    v_j = v_i − 2 (r_j P_j + x_j Q_j) − z_j² l_j
    l_j = (P_j² + Q_j²) / v_j

Nothing that is computed here has to be accurate for a bound to be valid.
"""

from typing import NamedTuple

import numpy as np

from jaxcap.distflow.runs import Runs
from jaxcap.model.feeder import Floats
from jaxcap.relaxations.conic.grid import Grid, Law
from jaxcap.relaxations.intervals import TINY, times

MOST_SWEEPS, SETTLED = 60, 1e-10
ADJOINT_SWEEPS = 5
LOW, HIGH, CURRENT, LAGGING, LEADING = range(5)
"""The kinds of limit."""


class Flows(NamedTuple):
    """Each of shape (levels, places); or intervals of them, with a first axis of 2."""

    p: Floats
    q: Floats
    v: Floats
    current: Floats


class Multipliers(NamedTuple):
    """Prices of the equations for P, Q and v, and of the limits. Any values give a bound."""

    p: Floats
    q: Floats
    v: Floats
    limits: Floats
    """At least zero, shape (kinds of limit, levels, places)."""
    rated: Floats
    """The new banks whose rise with the voltage the prices allow for."""
    flows: Flows
    """Those that the prices are right for."""


class Lines:
    """Arrays have shape (levels, places)."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.parent, self.tree = grid, grid.parent, Runs(grid.parent)
        self.gain = gain = np.exp(self.tree.path_sum(np.log(grid.gain)))
        self.r, self.x = grid.r / gain, grid.x / gain
        self.z_squared = self.r**2 + self.x**2
        self.loss_price, self.leakage = grid.loss_price, grid.g_loss * gain
        self.constant = grid.p, grid.q
        self.linear = grid.g * gain, -grid.b * gain
        self.laws = [Law(size * gain**exponent, exponent) for size, exponent in grid.laws]
        self.has_laws = any(law.size.any() for law in self.laws)
        self.is_impedance, self.is_held = grid.is_impedance, grid.is_held.all(axis=0)
        self.v_min, self.v_max = grid.v_min / gain, grid.v_max / gain
        self.has_rating = np.isfinite(grid.most_current)
        self.most_current = np.where(self.has_rating, grid.most_current * gain, 1)
        self.tangent, self.has_factor = np.zeros((2, 1, 1)), np.zeros((2, 1, grid.count), bool)
        if (factor := grid.statement.network.power_factor) is not None:
            self.tangent[:, 0, 0] = factor.tangent
            self.has_factor[:, 0, factor.sources] = np.asarray(factor.applies)[:, None] > 0

    def demand(self, part: int, v: Floats) -> Floats:
        """p for part 0, q for part 1."""
        drawn, (size, exponent) = self.constant[part] + self.linear[part] * v, self.laws[part]
        return drawn + size * v**exponent if self.has_laws else drawn

    def demand_range(self, part: int, v: Floats) -> Floats:
        drawn = self.constant[part] + times(self.linear[part], v)
        if not self.has_laws:
            return drawn
        size, exponent = self.laws[part]
        return drawn + times(size, np.sort(np.maximum(v, TINY) ** exponent, axis=0))

    def beyond(self, values: Floats) -> Floats:
        """The sum over each subtree but its top."""
        return self.tree.subtree_sum(values) - values

    def of_children(self, values: Floats) -> Floats:
        sums = np.zeros_like(values)
        np.add.at(sums.T, self.parent[1:], values.T[1:])
        return sums

    def flows(self, outputs: Floats, start: Flows | None, is_rated: bool) -> Flows | None:
        """By sweeps; None if they do not settle. Outputs that are rated follow the voltage."""
        tree, r, x = self.tree, self.r, self.x
        v, current = start[2:] if start else (np.ones_like(r), np.zeros_like(r))
        for _ in range(MOST_SWEEPS):
            given = outputs * self.gain * v if is_rated else outputs
            p = tree.subtree_sum(self.demand(0, v) + r * current) - r * current
            q = tree.subtree_sum(self.demand(1, v) + x * current - given) - x * current
            apparent, before = p**2 + q**2, v
            v = 1 - tree.path_sum(2 * (r * p + x * q) + self.z_squared * apparent / v)
            if not 0 < v.min() <= v.max() < 1 / SETTLED:
                return None
            current = apparent / v
            if np.abs(v - before).max() < SETTLED:
                return Flows(p, q, v, current)
        return None

    def loss_cost(self, flows: Flows) -> float:
        return float(np.sum(self.loss_price * (self.r * flows.current + self.leakage * flows.v)))

    def excess(self, flows: Flows) -> Floats:
        """How far each limit is passed beyond its allowance, shaped as `Multipliers.limits`."""
        p, q = flows.p + self.r * flows.current, flows.q + self.x * flows.current
        factor = np.array([q, -q]) - self.tangent * np.abs(p) - self.grid.allowance
        current = np.where(self.has_rating, flows.current / self.most_current - 1, -1)
        voltage = self.v_min - flows.v, flows.v - self.v_max
        return np.array([*voltage, current, *np.where(self.has_factor, factor, -1)])

    def at_head(self, p: Floats, q: Floats, limits: Floats, direction: Floats) -> Floats:
        """The prices of P and Q where they enter each branch, given P's sign there."""
        above = np.array([p[:, self.parent], q[:, self.parent]])
        above[..., 0] = 0
        above[0] -= direction * (self.tangent * limits[LAGGING:]).sum(axis=0)
        above[1] += limits[LAGGING] - limits[LEADING]
        return above

    def current_price(self, at_head: Floats, v: Floats, limits: Floats) -> Floats:
        """The coefficient of l in the Lagrangian."""
        own = v * self.z_squared + limits[CURRENT] / self.most_current
        return (self.loss_price + at_head[0]) * self.r + at_head[1] * self.x + own

    def multipliers(
        self, rated: Floats, flows: Flows, limits: Floats, direction: Floats
    ) -> Multipliers:
        """Those at which these flows are a stationary point of the Lagrangian."""
        slopes = [
            linear + size * exponent * flows.v ** (exponent - 1)
            for linear, (size, exponent) in zip(self.linear, self.laws, strict=True)
        ]
        slopes[1] -= self.gain * rated
        pull = limits[LOW] - limits[HIGH] - self.loss_price * self.leakage
        p, q, v = np.zeros((3, *self.r.shape))
        own = self.at_head(p, q, limits, direction)
        for _ in range(ADJOINT_SWEEPS):
            a = self.current_price(self.at_head(p, q, limits, direction), v, limits) / flows.v
            v = self.tree.subtree_sum(pull + a * flows.current - p * slopes[0] - q * slopes[1])
            p = self.tree.path_sum(own[0] + 2 * (v * self.r + a * flows.p))
            q = self.tree.path_sum(own[1] + 2 * (v * self.x + a * flows.q))
        return Multipliers(p, q, v, limits, rated, flows)
