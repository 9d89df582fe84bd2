"""A whole plan at once: the best sites under the quadratic loss model, by dynamic programming.

The model's cost is a sum over branches, each term a parabola in the total kvar beyond that branch.
With those totals on a grid, one pass from the leaves finds the model's global optimum. That gets
past the local optima where single steps stop, and lands a large plan near its end in one move.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcap.model.feeder import Floats
from jaxcap.search.estimates import LossModel, as_kind
from jaxcap.search.explorer import Child
from jaxcap.search.menu import Kind, Slot, capacitors_in
from jaxcap.sizing.problem import FIXED, SWITCHED

FEWEST_STEPS, MOST_STEPS = 64, 640
"""Of the grid, which grows with the feeder since larger feeders take more banks."""


def seed_within(model: LossModel, kind: Kind, most_sites: int) -> Child | None:
    """The model's best choice of sites, with site costs raised until there are few enough."""
    site_factor = 1.0
    while (child := seed(model, kind, site_factor)) is not None:
        if (count := len(capacitors_in(child.choice))) <= most_sites:
            break
        # Along a uniform line the number of banks falls as the cube root of their cost.
        site_factor *= max((count / most_sites) ** 3, 1.6)
    return child


def seed(model: LossModel, kind: Kind, site_factor: float = 1.0) -> Child | None:
    """The model's best choice of sites, with site costs multiplied by `site_factor`."""
    menu, tree, node = model.explorer.menu, model.tree, model.node
    # Every bank is taken to follow one pattern over the levels, so that one total describes them.
    shape, part = model.shape(kind), FIXED if kind == Kind.FIXED else SWITCHED
    slope, intercept = model.lines[part]
    own_gradient = model.gradient - model.gradient[:, tree.parent]
    built = model.weight[:, None] * model.curvature * tree.subtree_sum(model.settings_by_bus)
    linear = shape @ (own_gradient - built)
    linear[0] = model.markup * slope
    quadratic = model.curvature * (model.weight @ shape**2) / 2

    gain = -tree.path_sum(linear)[menu.candidates]
    alone = np.maximum(gain, 0) / (2 * tree.path_sum(quadratic)[menu.candidates])
    if not alone.any():
        return None
    circuits = menu.statement.problem.circuits
    reactive = np.abs(circuits.q).sum(axis=1).max() + np.abs(circuits.b).sum(axis=1).max()
    if circuits.power_law is not None:
        reactive += np.abs(circuits.power_law.q).sum(axis=1).max()
    total = max(reactive, 1.5 * model.settings.sum(axis=1).max())
    count = int(np.clip(8 * np.sqrt(len(linear)), FEWEST_STEPS, MOST_STEPS))
    step = min(total / count, menu.largest[menu.candidates].max())
    if step <= 0:
        return None
    site_cost = np.full(len(linear), np.inf)
    site_cost[menu.candidates] = model.markup * (menu.site_cost[part, menu.candidates] + intercept)
    # Free sites would each take a bank, however many the study allows.
    least = 1e-4 * np.max(gain * alone)
    site_cost = np.maximum(site_cost, least) * site_factor
    programme = _Programme(tree.parent, count, linear * step, quadratic * step**2)
    sizes = programme.solve(
        site_cost, (menu.largest / step + 1e-9).astype(int), tree.path_sum(linear) * step
    )

    column = np.concatenate([[0, 1], shape])
    add = [
        (Slot(place, kind), as_kind(column * steps * step, kind, model.weight))
        for place, steps in sizes.items()
    ]
    return model.explorer.child(node, model.slots, add)._replace(step="choose all sites afresh")


class _Programme:
    """A table holds the least cost of a subtree for each total, in grid steps, within it."""

    def __init__(self, parent: list[int], count: int, linear: Floats, quadratic: Floats) -> None:
        self.parent, self.count = parent, count
        self.linear, self.quadratic = linear.tolist(), quadratic.tolist()

    def solve(self, site_cost: Floats, largest: Floats, marginal: Floats) -> dict[int, int]:
        """Grid steps at each chosen place. `marginal` is the cost of the first step at each bus."""
        grid = np.arange(self.count + 1.0)
        nothing = np.zeros(1)
        below = [nothing] * len(self.parent)
        joins: list[list[tuple[int, Floats, Floats]]] = [[] for _ in self.parent]
        costs, tops, upstream = site_cost.tolist(), largest.tolist(), marginal[self.parent].tolist()
        for bus in range(len(self.parent) - 1, 0, -1):
            table = below[bus]
            if costs[bus] < np.inf and tops[bus] > 0:
                table = _with_bank(table, costs[bus], tops[bus], self.count)
            if len(table) == 1:
                continue
            totals = grid[: len(table)]
            table = table + totals * (self.linear[bus] + self.quadratic[bus] * totals)
            # Upstream costs are convex, so a total that loses even at their first slope never pays.
            pays = (table < -upstream[bus] * totals).nonzero()[0]
            if len(pays):
                above, table = self.parent[bus], table[: pays[-1] + 1]
                joins[above].append((bus, below[above], table))
                below[above] = _joined(below[above], table, self.count)

        sizes = {}
        waiting = [(0, int(np.argmin(below[0] + self.linear[0] * grid[: len(below[0])])))]
        while waiting:
            bus, total = waiting.pop()
            table, first = below[bus], max(total - tops[bus], 0)
            banked = table[first:total] + costs[bus]
            if len(banked) and (total >= len(table) or banked.min() < table[total]):
                sizes[bus] = total - first - int(np.argmin(banked))
                total -= sizes[bus]
            for child, others, own in reversed(joins[bus]):
                shares = np.arange(max(total - len(others) + 1, 0), min(total, len(own) - 1) + 1)
                share = int(shares[np.argmin(own[shares] + others[total - shares])])
                if share:
                    waiting.append((child, share))
                    total -= share
        return sizes


def _joined(a: Floats, b: Floats, count: int) -> Floats:
    """The min-plus convolution: the best way to share each total between two subtrees."""
    a, b = (a, b) if len(a) >= len(b) else (b, a)
    if len(b) == 1:
        return a
    padded = np.full(len(a) + 2 * len(b) - 2, np.inf)
    padded[len(b) - 1 : len(b) - 1 + len(a)] = a
    shifted = sliding_window_view(padded, min(len(a) + len(b) - 1, count + 1))[: len(b)]
    return (shifted + b[::-1, None]).min(axis=0)


def _with_bank(table: Floats, site_cost: float, largest: int, count: int) -> Floats:
    """The table, given that its bus may add a bank of up to `largest` steps."""
    best = np.full(min(len(table) + largest, count + 1), np.inf)
    best[: len(table)] = table
    # The least of each window, by doubling its width.
    reach, largest = 0, min(largest, count)
    while reach < largest:
        shift = min(reach + 1, largest - reach)
        best[shift:] = np.minimum(best[shift:], best[:-shift])
        reach += shift
    best += site_cost
    np.minimum(best[: len(table)], table, out=best[: len(table)])
    return best
