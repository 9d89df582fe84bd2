"""A three-phase feeder in per unit: its admittance matrix, and what is live and what is grounded.

Each node's voltage is in pu of its own base, and power is in pu of one base for all phases.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from jaxcap.model.elements import GROUND, Across, Complexes
from jaxcap.model.feeder import Bools, Ints
from jaxcap.model.three_phase import Part, ThreePhaseFeeder

LEAK = 0.1
"""In pu, over all nodes: far more than what anchors a delta winding, and far less than a ground."""
THROUGH = ("line.", "reactor.", "capacitor.")
"""Parts in which each conductor runs from one terminal to the other."""

Groups = list[tuple[Ints, Complexes]]
"""The nodes and the admittances of the parts of each size."""


class Wiring:
    """Nodes keep the feeder's numbers. Ground is -1, which is also the last of a padded array."""

    def __init__(self, feeder: ThreePhaseFeeder) -> None:
        self.name, self.count = feeder.name, len(feeder.node_bus)
        self.node_bus, self.phase_nodes = feeder.node_bus, feeder.phase_nodes
        self.elements, self.supplies, self.banks = feeder.elements, feeder.supplies, feeder.banks
        self.volts = np.append(feeder.base_volts, 0.0)
        kva = sum(abs(complex(load.kw, load.kvar)) for load in feeder.loads)
        self.base_kva = float(kva) or 1000.0

    def per_unit(self, nodes: Any, y: Complexes) -> Complexes:
        """Of primitive admittances. A grounded conductor's row and column become zero."""
        volts = self.volts[np.asarray(nodes)]
        return y * volts[..., :, None] * volts[..., None, :] / (1e3 * self.base_kva)

    def _grouped(self, parts: Iterable[tuple[Sequence[int], Complexes]]) -> Groups:
        by_size = defaultdict(list)
        for nodes, y in parts:
            by_size[len(nodes)].append((nodes, y))
        groups = (map(np.array, zip(*group, strict=True)) for group in by_size.values())
        return [(nodes, self.per_unit(nodes, y)) for nodes, y in groups]

    def _summed(self, groups: Groups) -> Any:
        total = sparse.csr_array((self.count, self.count), dtype=complex)
        for nodes, y in groups:
            rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
            total += sparse.coo_array((y[y != 0], (rows[y != 0], columns[y != 0])), total.shape)
        return total

    @cached_property
    def _primitives(self) -> Groups:
        parts: tuple[Part, ...] = (*self.elements, *self.supplies, *self.banks)
        return self._grouped((part.nodes, part.y) for part in parts)

    @cached_property
    def y(self) -> Any:
        """Of the elements, the sources, and the banks in their present states."""
        return self._summed(self._primitives)

    @cached_property
    def first_terminals(self) -> list[tuple[Ints, Ints, Complexes]]:
        """For the elements of each shape: their positions, nodes, and first phases' rows of `y`."""
        by_shape = defaultdict(list)
        for k, element in enumerate(self.elements):
            by_shape[len(element.nodes), element.phases].append(
                (k, element.nodes, element.y[: element.phases])
            )
        return [tuple(map(np.array, zip(*group, strict=True))) for group in by_shape.values()]  # type: ignore[misc]

    def currents(self, voltages: Complexes) -> Complexes:
        """`y @ voltages`, part by part. In `y`, a switch's rounding is a leak to ground."""
        total = np.zeros(voltages.shape, np.clongdouble)
        for nodes, y in self._primitives:
            np.add.at(total, nodes, y.astype(np.clongdouble) @ voltages[nodes])
        return total

    @cached_property
    def is_coupled(self) -> Bools:
        """Whether a source can give each node any voltage, if only by induction."""
        return self.reached(abs(self.y))

    @cached_property
    def is_live(self) -> Bools:
        """Whether conductors and windings join each node to a source. Padded with ground."""
        pairs: list[tuple[int, int]] = []
        parts: tuple[Part, ...] = (*self.elements, *self.banks)
        for part in parts:
            nodes, half = part.nodes, len(part.nodes) // 2
            if part.name.startswith(THROUGH) and part.terminals == 2:
                closed = part.y.diagonal(half).tolist()
                pairs += [(nodes[k], nodes[half + k]) for k in range(half) if closed[k]]
            else:
                linked = (np.count_nonzero(part.y, axis=1) > 1).tolist()
                joined = [n for n, is_on in zip(nodes, linked, strict=True) if is_on and n >= 0]
                pairs += [(joined[0], node) for node in joined[1:]]
        ends = np.array([pair for pair in pairs if GROUND not in pair], int).reshape(-1, 2).T
        links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (self.count, self.count))
        return np.append(self.reached(links) & self.is_coupled, False)

    def reached(self, links: Any) -> Bools:
        island = connected_components(links, directed=False)[1]
        fed = [node for supply in self.supplies for node in supply.nodes if node != GROUND]
        return np.isin(island, island[fed])

    @cached_property
    def floats(self) -> Bools:
        """Whether each bus has no ground reference but capacitance and loads.

        Every node is tied weakly to 1 pu, with the sources off. Those that float rise to it.
        """
        series = [(e.nodes, e.y if e.charging is None else e.y - e.charging) for e in self.elements]
        y = self._summed(self._grouped([*series, *((s.nodes, s.y) for s in self.supplies)]))
        tie = np.full(self.count, LEAK / self.count, complex)
        rise = splu((y + sparse.diags_array(tie)).tocsc(), "MMD_AT_PLUS_A").solve(tie)
        rises = np.append(np.abs(rise) > 0.25, False)[self.phase_nodes]
        return (rises & self.is_live[self.phase_nodes]).any(axis=1)

    @cached_property
    def live_phases(self) -> Ints:
        """Each bus's nodes 1, 2 and 3, or `GROUND` for one that is missing or dead."""
        return np.where(self.is_live[self.phase_nodes], self.phase_nodes, GROUND)

    def across(self, bus: int, line_to_line: bool = False) -> Across:
        """A bus's live phases: to ground, or to each other if it floats or if that is asked."""
        nodes = [node for node in self.live_phases[bus].tolist() if node != GROUND]
        if len(nodes) < 2 or not (line_to_line or self.floats[bus]):
            return tuple((node, GROUND) for node in nodes)
        return tuple(zip(nodes, nodes[1:] + nodes[:1] * (len(nodes) > 2), strict=False))
