"""A tree of shortest paths from the sources, to say what is near what. No flow depends on it."""

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_tree, depth_first_order

from jaxcap.model.elements import GROUND, Element
from jaxcap.model.feeder import Floats, Ints
from jaxcap.threephase.wiring import Wiring

ROOT = -1
"""The parent of a source's bus, and of a dead one."""
FLOATING = 1e-5
"""An admittance this far below a winding's others only anchors it."""


class Topology:
    """`order` has the buses that a source reaches, depth first; `position` is its inverse."""

    def __init__(self, wiring: Wiring, sources: Ints) -> None:
        self.wiring, count = wiring, len(wiring.phase_nodes)
        links = wiring.y.tocoo()
        is_live = wiring.is_live[links.row] & wiring.is_live[links.col]
        near = np.r_[wiring.node_bus[links.row[is_live]], np.full(len(sources), count)]
        far = np.r_[wiring.node_bus[links.col[is_live]], sources]
        ends = near.astype(np.int32), far.astype(np.int32)
        graph = sparse.csr_array((np.ones(len(near)), ends), (count + 1, count + 1))
        order, parent = depth_first_order(breadth_first_tree(graph, count), count)
        self.order: Ints = order[1:].astype(int)
        self.parent: Ints = np.where((parent < 0) | (parent == count), ROOT, parent)[:-1]
        self.position = np.full(count, count)
        self.position[self.order] = np.arange(len(self.order))

    @cached_property
    def end(self) -> Ints:
        """For each bus, the position in `order` after all that it feeds."""
        end, parent = [*(self.position + 1).tolist(), 0], self.parent.tolist()
        for bus in self.order[::-1].tolist():
            end[parent[bus]] = max(end[parent[bus]], end[bus])
        return np.array(end[:-1])

    @cached_property
    def feeding(self) -> dict[int, list[Element]]:
        """The elements between each bus and its parent."""
        found, parent = defaultdict(list), self.parent.tolist()
        bus_of = self.wiring.node_bus.tolist()
        for element in self.wiring.elements:
            buses = {bus_of[node] for node in element.nodes if node != GROUND}
            for bus in buses:
                if parent[bus] in buses:
                    found[bus].append(element)
        return dict(found)

    def upstream(self, buses: Ints) -> Ints:
        """These buses and all that feed them, in `order`."""
        passed = np.cumsum(np.bincount(self.position[buses] + 1, minlength=len(self.order) + 2))
        return self.order[passed[self.end[self.order]] > passed[: len(self.order)]]

    def resistances(self, buses: Ints) -> Floats:
        """Between each bus's three phases and its parent, shape (buses, 3, 3)."""
        wiring, y = self.wiring, np.zeros((len(buses), 3, 3), complex)
        for own, bus in zip(y, buses.tolist(), strict=True):
            phases = wiring.phase_nodes[bus]
            for element in self.feeding.get(bus, ()):
                at = (phases[:, None] == element.nodes) * wiring.volts[phases, None]
                own += at @ element.y @ at.T
        r = np.linalg.pinv(y / (1e3 * wiring.base_kva), FLOATING).real
        sizes, modes = np.linalg.eigh((r + r.mT) / 2)
        return modes * np.maximum(sizes, 0)[:, None] @ modes.mT
