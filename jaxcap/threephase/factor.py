"""Factoring the admittance matrix once, on the host.

In minimum-degree order a radial feeder has almost no fill, and loops need no special case. Buses
and phases that nothing draws from or watches go first where that is free, so that iterations can
skip them.
"""

import heapq
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Bools, Ints

SMALLEST_PIVOT = 1e-15
"""As a share of its diagonal entry. Below it, a pivot is only rounding."""

Entries = tuple[Ints, Ints, Complexes]
"""Steps: the nodes added to, the nodes read, and the factors."""


class Factors(NamedTuple):
    """Voltages are currents times `scale`, through `forward` and `backward`, times `scale`."""

    forward: Entries
    backward: Entries
    scale: Complexes
    order: Ints
    """The nodes, in the order of elimination."""
    is_core: Bools
    """The nodes that iterations cannot skip."""
    lu: Any

    def solve(self, currents: Complexes) -> Complexes:
        voltages = np.empty(currents.shape, complex)
        voltages[self.order] = self.lu.solve(currents[self.order].astype(complex))
        return voltages


def factorise(y: Any, bus: Ints, is_used: Bools, shallow: bool = False) -> Factors | None:
    """Of the sparse matrix `y`; None if it is singular.

    Args:
        bus, is_used: For each node, its bus, and whether anything draws from it or watches it.
        shallow: Take a little more fill for O(log n) stages, which suits an accelerator.
    """
    bus = np.unique(bus, return_inverse=True)[1]
    pattern = y.tocoo()
    links = sparse.csr_array((np.ones(pattern.nnz), (bus[pattern.row], bus[pattern.col])))
    rank, skipped = _bus_order(links + links.T, np.bincount(bus, is_used) > 0, shallow)
    order, is_core = np.argsort(rank[bus], kind="stable"), rank[bus] >= skipped
    if not shallow:
        outside = order[~is_core[order]]
        spare = _spare_nodes(y, bus, outside, order[(is_core & ~is_used)[order]])
        is_core[spare] = False
        order = np.r_[outside, spare, order[is_core[order]]]
    ordered = y.tocsr()[order][:, order].tocsc()
    try:
        options = {"SymmetricMode": True, "Equil": False}
        lu = splu(ordered, "NATURAL", diag_pivot_thresh=0, relax=1, options=options)
    except RuntimeError:
        return None
    node, pivots = order[np.argsort(lu.perm_c)], lu.U.diagonal()
    is_sound = np.abs(pivots) > SMALLEST_PIVOT * np.abs(y.diagonal()[node])
    if (lu.perm_r != lu.perm_c).any() or not is_sound.all():
        return None
    # Half of each pivot goes to either side, which leaves both triangles with a unit diagonal.
    root = np.sqrt(pivots)
    low, up = sparse.tril(lu.L, -1).tocsc().tocoo(), sparse.triu(lu.U, 1).tocsr().tocoo()
    forward = node[low.row], node[low.col], -low.data * root[low.col] / root[low.row]
    backward: Any = node[up.row], node[up.col], -up.data / (root[up.row] * root[up.col])
    backward = tuple(part[::-1] for part in backward)
    return Factors(forward, backward, (1 / root)[np.argsort(node)], order, is_core, lu)


def _neighbours(links: Any) -> list[set[int]]:
    ends, others = links.indptr.tolist(), links.indices.tolist()
    return [set(others[ends[k] : ends[k + 1]]) - {k} for k in range(len(ends) - 1)]


def _eliminate(near: list[set[int]], gone: int) -> None:
    for other in near[gone]:
        near[other] |= near[gone]
        near[other] -= {gone, other}


def _spare_nodes(y: Any, bus: Ints, skipped: Ints, unused: Ints) -> Ints:
    """Of the core's `unused` phases, those whose going leaves it with fewer entries."""
    if not len(unused):
        return unused
    near, spare = _neighbours((abs(y) + abs(y).T).tocsr()), []
    for node in skipped.tolist():
        _eliminate(near, node)
    for _, at_bus in itertools.groupby(unused.tolist(), bus.__getitem__):
        nodes = list(at_bus)
        around = set().union(*(near[node] for node in nodes)) - set(nodes)
        added = sum(len(around - near[other]) - 1 for other in around)
        if added < sum(len(near[node] & around) + len(near[node]) for node in nodes):
            spare += nodes
            for node in nodes:
                _eliminate(near, node)
    return np.array(spare, int)


def _bus_order(links: Any, is_used: Bools, shallow: bool) -> tuple[Ints, int]:
    """Each bus's place in the order, and how many come before the core."""
    near = _neighbours(links)
    used, depth = is_used.tolist(), [0] * len(near)

    def key(bus: int) -> tuple[bool, int, int, int]:
        degree = len(near[bus])
        is_core = used[bus] or degree > 2
        # Going on from the last bus keeps a CPU in its cache; going anywhere else halves a chain.
        if shallow:
            return is_core, max(degree, 2), depth[bus], bus
        return is_core, degree, -depth[bus], bus

    heap = sorted(map(key, range(len(near))))
    rank, done, skipped = [-1] * len(near), 0, len(near)
    while heap:
        entry = heapq.heappop(heap)
        if rank[bus := entry[-1]] >= 0 or entry != key(bus):
            continue
        skipped = min(skipped, done) if entry[0] else skipped
        rank[bus], done = done, done + 1
        _eliminate(near, bus)
        for other in near[bus]:
            depth[other] = max(depth[other], depth[bus] + 1) if shallow else done
            heapq.heappush(heap, key(other))
    return np.array(rank), skipped
