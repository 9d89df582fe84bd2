"""The best banks on a tree whose cost is a sum over branches, by dynamic programming.

Each branch's cost is a convex function of the total size beyond it. With those totals on a grid,
one pass from the leaves finds the global optimum. A *table* holds the least cost of a subtree for
each total within it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxcap.distflow.runs import Runs
from jaxcap.model.feeder import Floats, Ints


class Offer(NamedTuple):
    """What may be built at each bus. Sizes are in grid steps."""

    site_cost: Floats
    largest: Ints
    """Zero where nothing may be."""
    catalogue: dict[int, float] | None = None
    """The only sizes, and what each adds to the cost."""


def best_sizes(tree: Runs, branch_cost: Floats, offer: Offer) -> dict[int, int]:
    """The size at each chosen place. `branch_cost` has shape (totals, n), and is 0 at no total."""
    top = len(branch_cost) - 1
    own, path = (np.ascontiguousarray(c.T) for c in (branch_cost, tree.path_sum(branch_cost)))
    site_cost, largest = offer.site_cost.tolist(), np.minimum(offer.largest, top).tolist()
    below: list[Floats] = [np.zeros(1)] * len(own)
    joins: list[list[tuple[int, Floats, Floats]]] = [[] for _ in own]
    for bus in range(len(own) - 1, 0, -1):
        table, above = below[bus], tree.parent[bus]
        if largest[bus]:
            table = _with_bank(table, site_cost[bus], largest[bus], offer.catalogue, top)
        # Upstream costs are convex, so a total that loses with no other bank never pays.
        pays = (table + path[bus, : len(table)] < 0).nonzero()[0]
        if len(pays) and (length := pays[-1] + 1) > 1:
            table = table[:length] + own[bus, :length]
            joins[above].append((bus, below[above], table))
            below[above] = _joined(below[above], table, top)

    sizes = {}
    waiting = [(0, int(np.argmin(below[0] + own[0, : len(below[0])])))]
    while waiting:
        bus, total = waiting.pop()
        if size := _bank_for(total, below[bus], site_cost[bus], largest[bus], offer.catalogue):
            sizes[bus], total = size, total - size
        for child, others, table in reversed(joins[bus]):
            shares = np.arange(max(total - len(others) + 1, 0), min(total, len(table) - 1) + 1)
            if share := int(shares[np.argmin(table[shares] + others[total - shares])]):
                waiting.append((child, share))
                total -= share
    return sizes


def _joined(a: Floats, b: Floats, top: int) -> Floats:
    """The min-plus convolution: the best way to share each total between two subtrees."""
    a, b = (a, b) if len(a) >= len(b) else (b, a)
    if len(b) == 1:
        return a
    padded = np.full(len(a) + 2 * len(b) - 2, np.inf)
    padded[len(b) - 1 : len(b) - 1 + len(a)] = a
    shifted = sliding_window_view(padded, min(len(a) + len(b) - 1, top + 1))[: len(b)]
    return (shifted + b[::-1, None]).min(axis=0)


def _with_bank(
    table: Floats, site_cost: float, largest: int, catalogue: dict[int, float] | None, top: int
) -> Floats:
    """The table, given that its bus may add a bank."""
    best = np.full(min(len(table) + largest, top + 1), np.inf)
    if catalogue:
        for size, cost in catalogue.items():
            if size <= largest:
                reached = best[size : size + len(table)]
                np.minimum(reached, table[: len(reached)] + cost, out=reached)
    else:
        # The least of each window, by doubling its width.
        best[: len(table)], reach = table, 0
        while reach < largest:
            shift = min(reach + 1, largest - reach)
            best[shift:] = np.minimum(best[shift:], best[:-shift])
            reach += shift
    best += site_cost
    np.minimum(best[: len(table)], table, out=best[: len(table)])
    return best


def _bank_for(
    total: int, table: Floats, site_cost: float, largest: int, catalogue: dict[int, float] | None
) -> int:
    """The size that `_with_bank` chose to reach this total; 0 for no bank."""
    sizes = np.arange(max(total - len(table) + 1, 0), min(total, largest) + 1)
    extra = [catalogue.get(size, np.inf) for size in sizes.tolist()] if catalogue else 0.0
    cost = table[total - sizes] + np.where(sizes > 0, site_cost + np.asarray(extra), 0)
    return int(sizes[np.argmin(cost)])
