"""What follows for each bus from its path to the source: its distance and its nominal voltage."""

from collections.abc import Iterator
from math import isclose, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxcap.io.opendss.child import Circuit, Row
from jaxcap.model.feeder import Floats

_KM = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5, "cm": 1e-5}
_KM |= {"mm": 1e-6, "none": 1}
# A graph takes an edge of no length for no edge.
_LEAST_KM = 1e-12
# Windings this alike are a regulator's, or are one nominal voltage rounded in two ways.
_SAME_VOLTAGE = 0.03


class Paths(NamedTuple):
    """By bus. Both are NaN where no closed path leads to a source."""

    distance_km: Floats
    nominal_kv: Floats


def follow_paths(circuit: Circuit, node_bus: list[int]) -> Paths:
    """Walk out from the sources by the shortest closed paths."""
    count = len(circuit.base_kv)
    # Each pair of buses keeps its shortest link: km, and the rated kV of its ends if it has them.
    links: dict[tuple[int, int], tuple[float, float, float]] = {}
    for kind in ("line", "transformer", "autotrans", "reactor", "capacitor", "fault"):
        for row in circuit.rows[kind]:
            km = max(row["length"] * _KM[row["units"]] if kind == "line" else 0, _LEAST_KM)
            ends = _ends(row, node_bus)
            for k, (bus, kv) in enumerate(ends):
                for other, other_kv in ends[:k]:
                    if bus != other and km < links.get((bus, other), (np.inf,))[0]:
                        links[bus, other], links[other, bus] = (
                            (km, kv, other_kv),
                            (km, other_kv, kv),
                        )
    nominal = np.full(count, np.nan)
    for row in circuit.rows["vsource"][::-1]:
        for bus, _ in _ends(row, node_bus)[:1]:
            nominal[bus] = row["basekv"] * (sqrt(3) if row["phases"] == 1 else 1)
    (sources,) = np.nonzero(np.isfinite(nominal))
    pairs = np.array(list(links), np.int32).reshape(-1, 2).T
    graph = csr_array(([link[0] for link in links.values()], tuple(pairs)), (count, count))
    km, before, _ = dijkstra(graph, indices=sources, return_predecessors=True, min_only=True)
    for bus in range(count):
        path = []
        while np.isnan(nominal[bus]) and before[bus] >= 0:
            path.append(bus)
            bus = int(before[bus])
        for next_bus in reversed(path):
            _, kv, next_kv = links[bus, next_bus]
            is_same = isclose(kv, next_kv, rel_tol=_SAME_VOLTAGE)
            nominal[next_bus], bus = nominal[bus] if is_same else next_kv, next_bus
    return Paths(np.where(np.isfinite(km), km.round(9), np.nan), nominal)


def _ends(row: Row, node_bus: list[int]) -> list[tuple[int, float]]:
    """The bus of each terminal that is not open, with a winding's kV as if between phases."""
    opened = [terminal for terminal, _ in row["open"]]
    return [
        (node_bus[node], line_kv(row, row["kvs"][terminal], terminal) if "kvs" in row else 0)
        for terminal, node in terminal_nodes(row)
        if opened.count(terminal) < row["phases"]
    ]


def terminal_nodes(row: Row) -> Iterator[tuple[int, int]]:
    """Each terminal that is not all earthed, with the first of its nodes that is not."""
    conductors = len(row["nodes"]) // row["terminals"]
    for terminal in range(row["terminals"]):
        at = row["nodes"][terminal * conductors : (terminal + 1) * conductors]
        if node := next(filter(None, at), 0):
            yield terminal, node - 1


def line_kv(row: Row, kv: float, terminal: int) -> float:
    """A rating as if between phases. One phase is rated for what is across it, maybe to neutral."""
    first, second = row["numbers"][2 * terminal : 2 * terminal + 2]
    is_between_phases = row["phases"] > 1 or (1 <= first <= 3 and 1 <= second <= 3)
    return kv if is_between_phases else kv * sqrt(3)
