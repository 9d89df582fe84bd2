"""Either kind of feeder as the tree that is drawn, and a plan's voltages on that tree."""

from collections.abc import Iterable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from jaxcap.model import Feeder, Plan, ThreePhaseFeeder
from jaxcap.model.elements import GROUND, Element
from jaxcap.model.feeder import NO_PARENT, Bools, Floats, Ints
from jaxcap.model.plan import LevelResult
from jaxcap.model.three_phase import PRIMARY_KV
from jaxcap.report.style import check_same_feeder

AnyFeeder = Feeder | ThreePhaseFeeder

# With more buses than this, customers' secondaries are folded into the primary bus that feeds them.
MOST_UNFOLDED_BUSES = 150
# In siemens. OpenDSS leaves a thousandth of this across an open switch.
_LEAST_LINK = 1e-9
_NONE = -1
_KEPT: WeakKeyDictionary[AnyFeeder, "Outline"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Outline:
    """The live buses that are drawn, each with the one that feeds it.

    Attributes:
        order: Depth first, so that each bus follows its parent.
        entries: Where each bus's phases are in a plan's `voltage`, shape (n, 1 or 3); -1 if absent.
        ties: Pairs of buses whose link closes a loop, shape (k, 2).
        drawn_at: For each of the feeder's own buses, the drawn one that stands for it; -1 if dead.
        distance_km: From the source. None if the feeder does not tell.
        banks, regulators: The drawn buses that have the feeder's own.
    """

    feeder_buses: tuple[str, ...]
    buses: tuple[str, ...]
    parent: Ints
    order: Ints
    is_source: Bools
    coordinates: Floats
    entries: Ints
    ties: Ints
    drawn_at: Ints
    distance_km: Floats | None = None
    banks: tuple[int, ...] = ()
    regulators: tuple[int, ...] = ()

    def by_phase(self, result: LevelResult) -> Floats:
        """A level's voltages in the shape of `entries`; NaN where a phase is absent or dead."""
        values = np.array([*result.shown_voltage, np.nan])[self.entries]
        return np.where(values > 1e-3, values, np.nan)

    def lowest(self, result: LevelResult) -> Floats:
        """Each bus's lowest phase."""
        return np.fmin.reduce(self.by_phase(result), axis=1)

    def places(self, names: Iterable[str]) -> list[tuple[int, int | None]]:
        """For each bus, or node such as `675.2`, the drawn bus and the phase if one is named."""
        known = dict(zip(self.feeder_buses, self.drawn_at.tolist(), strict=True))
        places = []
        for name in names:
            phase = None
            # A voltage line to line is named by two nodes, as in `701.1.2`.
            while name not in known and "." in name:
                name, _, number = name.rpartition(".")
                phase = int(number) - 1
            places.append((known[name], phase))
        return places


def outline(feeder: AnyFeeder, plan: Plan | None = None) -> Outline:
    """Made once for each feeder. A plan, if given, must be that feeder's."""
    if plan is not None:
        check_same_feeder(plan, feeder)
    if feeder not in _KEPT:
        _KEPT[feeder] = _balanced(feeder) if isinstance(feeder, Feeder) else _three_phase(feeder)
    return _KEPT[feeder]


def _balanced(feeder: Feeder) -> Outline:
    every = np.arange(len(feeder.buses))
    return Outline(
        feeder.buses,
        feeder.buses,
        feeder.parent,
        feeder.order,
        feeder.is_source,
        feeder.coordinates,
        entries=every[:, None],
        ties=np.zeros((0, 2), np.int64),
        drawn_at=every,
        banks=tuple(feeder.indices(bank.bus for bank in feeder.installed).tolist()),
    )


def _three_phase(feeder: ThreePhaseFeeder) -> Outline:
    node_bus = feeder.node_bus.tolist()
    links = sorted({link for part in feeder.elements for link in _links(part, node_bus)})
    order, parent = _spanning_tree(feeder, links)
    is_drawn = np.isin(np.arange(len(parent)), order)
    if len(order) > MOST_UNFOLDED_BUSES and (is_drawn & feeder.is_primary).any():
        is_drawn &= (feeder.kv >= PRIMARY_KV[0]) | feeder.is_source
        for bus in order[::-1]:
            if is_drawn[bus] and parent[bus] != NO_PARENT:
                is_drawn[parent[bus]] = True
    kept = [bus for bus in order if is_drawn[bus]]
    # One entry more, which stays -1, answers for a source's parent.
    drawn_at = np.full(len(parent) + 1, _NONE)
    drawn_at[kept] = np.arange(len(kept))
    for bus in order:
        drawn_at[bus] = drawn_at[bus if is_drawn[bus] else parent[bus]]
    ties = [(a, b) for a, b in links if is_drawn[a] and is_drawn[b]]
    ties = [(a, b) for a, b in ties if parent[a] != b and parent[b] != a]
    tapped = (feeder.parts[control.element] for control in feeder.reg_controls)
    distance = feeder.distance_km[kept]

    def last_drawn(nodes: Iterable[int]) -> int:
        return max(int(drawn_at[node_bus[node]]) for node in nodes if node != GROUND)

    return Outline(
        feeder.buses,
        tuple(feeder.buses[bus] for bus in kept),
        parent=drawn_at[np.array(parent)[kept]],
        order=np.arange(len(kept)),
        is_source=feeder.is_source[kept],
        coordinates=feeder.coordinates[kept],
        entries=feeder.phase_nodes[kept],
        ties=drawn_at[np.array(ties, np.int64).reshape(-1, 2)],
        drawn_at=drawn_at[:-1],
        distance_km=distance if np.isfinite(distance).all() and distance.any() else None,
        banks=tuple({last_drawn(bank.nodes) for bank in feeder.banks} - {_NONE}),
        regulators=tuple({last_drawn(part.nodes) for part in tapped} - {_NONE}),
    )


def _links(part: Element, node_bus: list[int]) -> Iterable[tuple[int, int]]:
    """The pairs of buses between which the element conducts."""
    first: dict[int, list[int]] = {}
    for conductor, node in enumerate(part.nodes):
        if node != GROUND:
            first.setdefault(node_bus[node], []).append(conductor)
    if len(first) < 2:
        return []
    (bus, own), *others = first.items()
    rows = part.y.tolist()
    return [
        (min(bus, other), max(bus, other))
        for other, theirs in others
        if any(abs(rows[i][j]) > _LEAST_LINK for i in own for j in theirs)
    ]


def _spanning_tree(
    feeder: ThreePhaseFeeder, links: list[tuple[int, int]]
) -> tuple[list[int], list[int]]:
    """The live buses depth first, and each bus's parent. A loop opens far from the source."""
    neighbours: list[list[int]] = [[] for _ in feeder.buses]
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    sources = np.flatnonzero(feeder.is_source).tolist()
    parent, reached, queue = [NO_PARENT] * len(neighbours), set(sources), list(sources)
    for bus in queue:
        neighbours[bus] = [other for other in neighbours[bus] if other not in reached]
        for child in neighbours[bus]:
            parent[child] = bus
        reached.update(neighbours[bus])
        queue += neighbours[bus]
    order, stack = [], sources[::-1]
    while stack:
        order.append(stack.pop())
        stack += neighbours[order[-1]]
    return order, parent
