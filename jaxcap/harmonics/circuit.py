"""A feeder's nodal equations at any harmonic order, without its capacitor banks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from jaxcap.harmonics.parts import BASE_KVA, Loads, Parts, Shunts
from jaxcap.model.elements import GROUND, Complexes
from jaxcap.model.feeder import Bools, Floats, Ints

LEAK = 1e-7
"""From each node to ground, in pu, so that dead nodes and floating neutrals have a voltage."""
MOST_UNKNOWNS = 200_000
"""Orders are factored together, as blocks of one matrix, up to this many rows."""


class Nodes(NamedTuple):
    """Buses of a balanced feeder, or conductors at the buses of a three-phase one."""

    names: Sequence[str]
    kv: Floats
    """Line to line."""
    is_phase: Bools

    def base_ohm(self, node: int) -> float:
        return float(1e3 * self.kv[node] ** 2 / BASE_KVA)


def stamped(size: int, nodes: Sequence[Ints], admittances: Sequence[Complexes]) -> csc_array:
    """The sum of parts' admittances, with a block of `size` rows for each order."""
    rows, columns, values = [], [], []
    for joined, y in zip(nodes, admittances, strict=True):
        row, column = np.broadcast_arrays(joined[:, :, None], joined[:, None, :])
        kept = (row != GROUND) & (column != GROUND)
        rows.append(row[kept])
        columns.append(column[kept])
        values.append(y[:, kept])
    count = len(admittances[0])
    offset = size * np.arange(count)[:, None]
    places = [(np.concatenate(index) + offset).ravel() for index in (rows, columns)]
    return csc_array((np.hstack(values).ravel(), places), shape=(count * size,) * 2)


def matrix_of(size: int, parts: Sequence[Parts], orders: Floats) -> csc_array:
    return stamped(size, [p.nodes for p in parts], [p.admittance(orders) for p in parts])


class Wiring:
    """The parts that are the same at every level, which keep the matrices that they have made."""

    def __init__(self, nodes: Nodes, parts: Iterable[Parts], drive: Complexes) -> None:
        self.nodes, self.size = nodes, len(nodes.kv)
        self.drive = drive
        """The current that the sources would send into a short circuit at each node."""
        none = np.zeros((self.size, 1, 1), complex)
        self.leaks = Shunts(np.arange(self.size)[:, None], none, none, none + LEAK * (1 - 1j))
        self.parts = [*parts, self.leaks]
        self._matrices: dict[bytes, csc_array] = {}

    def matrix(self, orders: Floats) -> csc_array:
        if (key := orders.tobytes()) not in self._matrices:
            self._matrices[key] = matrix_of(self.size, self.parts, orders)
        return self._matrices[key]


@dataclass(frozen=True, eq=False)
class Circuit:
    """The feeder at one level."""

    wiring: Wiring
    own: Sequence[Parts]
    """Those that a level or a tap changes."""
    loads: Loads

    def factored(self, orders: Floats) -> "Factors":
        size, width = self.wiring.size, max(MOST_UNKNOWNS // self.wiring.size, 1)
        runs = [orders[start : start + width] for start in range(0, len(orders), width)]
        parts = [*self.own, self.loads]
        return Factors(size, [self.wiring.matrix(h) + matrix_of(size, parts, h) for h in runs])


class Factors:
    """The equations at some orders, ready to solve."""

    def __init__(self, size: int, matrices: Iterable[csc_array]) -> None:
        self.size = size
        # A feeder is nearly a tree: in minimum-degree order it has no fill, and no dense blocks.
        self._factors: list[Any] = [
            splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
            for matrix in matrices
        ]

    def solve(self, currents: Complexes) -> Complexes:
        """Voltages (orders, nodes, k), from currents of that shape or the same at every order."""
        counts = [factor.shape[0] // self.size for factor in self._factors]
        currents = np.broadcast_to(currents, (sum(counts), *currents.shape[-2:]))
        runs = np.split(currents, np.cumsum(counts)[:-1])
        solved = [
            factor.solve(run.reshape(factor.shape[0], -1).astype(complex)).reshape(run.shape)
            for factor, run in zip(self._factors, runs, strict=True)
        ]
        return np.concatenate(solved)

    def columns(self, nodes: Sequence[int] | Ints) -> Complexes:
        """Of the impedance matrix, shape (orders, all nodes, these nodes)."""
        return self.solve(np.arange(self.size)[:, None] == np.asarray(nodes))
