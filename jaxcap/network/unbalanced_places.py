"""Where banks may stand on an unbalanced feeder, and what a meter there is wired to."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcap.distflow.layout import bucket, pad
from jaxcap.model import InputError, Study, ThreePhaseFeeder
from jaxcap.model.elements import GROUND, Across, Element
from jaxcap.model.feeder import Ints
from jaxcap.network.statement import Pole
from jaxcap.network.unbalanced import Meters, Paths
from jaxcap.network.unbalanced_limits import TURN, Pairs, primary_buses
from jaxcap.threephase.topology import ROOT, Topology

ALL_PHASES = -1


class Place(NamedTuple):
    bus: int
    node: int = ALL_PHASES


def place_of(feeder: ThreePhaseFeeder, name: str, key: str) -> Place:
    """From the name of a bus or of a node."""
    try:
        bus, nodes = feeder.site(str(name))
    except InputError:
        feeder.indices([name], key)
        raise
    return Place(bus) if str(name).lower() == feeder.buses[bus].lower() else Place(bus, *nodes)


def why_not(feeder: ThreePhaseFeeder, topology: Topology, place: Place) -> str | None:
    """What keeps a bank from a place, to follow its name."""
    phases = topology.wiring.live_phases[place.bus].tolist()
    if max(phases) == GROUND or place.node not in (*phases, ALL_PHASES):
        return "is not a live phase: no source reaches it, or it is a neutral"
    if topology.wiring.floats[place.bus] and (place.node != ALL_PHASES or GROUND in phases):
        return "has no ground reference, so only a three-phase bank can stand there"
    if place.node == ALL_PHASES and phases != topology.wiring.phase_nodes[place.bus].tolist():
        return f"has a dead phase, so a bank must name its node, as {feeder.nodes[max(phases)]}"
    return None


def offered(feeder: ThreePhaseFeeder, study: Study, topology: Topology, buses: Ints) -> list[Place]:
    """The places at these buses for the study's kind of bank."""
    kind, wiring = study.capacitors.phases, topology.wiring
    found = [] if kind == "single" else [Place(bus) for bus in buses.tolist()]
    if kind in ("single", "any"):
        buses = buses[~wiring.floats[buses]]
        nodes = wiring.live_phases[buses].ravel()
        found += [
            Place(int(feeder.node_bus[node]), node) for node in nodes[nodes != GROUND].tolist()
        ]
    return found


def default_places(feeder: ThreePhaseFeeder, study: Study, topology: Topology) -> list[Place]:
    """On the primary. A bank on a whole bus needs all three phases."""
    has_three = (topology.wiring.live_phases != GROUND).all(axis=1)
    every = offered(feeder, study, topology, np.flatnonzero(primary_buses(feeder, topology)))
    return [place for place in every if place.node != ALL_PHASES or has_three[place.bus]]


def places_of(
    feeder: ThreePhaseFeeder, study: Study, topology: Topology, more: Iterable[str]
) -> tuple[Place, ...]:
    """The study's candidates, and all that it or `more` names. Each costs time in every flow."""
    listed = study.capacitors.candidates or ()
    named = [place_of(feeder, name, "capacitors.candidates") for name in listed]
    buses = np.array([place.bus for place in named if place.node == ALL_PHASES], int)
    found = named + offered(feeder, study, topology, buses)
    if study.capacitors.candidates is None:
        found = default_places(feeder, study, topology)
    for name in (*(old.bus for old in study.existing), *more):
        # A wrong name is refused where it is used, which knows its key.
        try:
            found.append(place_of(feeder, name, ""))
        except InputError:
            continue
    usable = {place for place in found if not why_not(feeder, topology, place)}
    phase, position = [*feeder.node_phase.tolist(), 0], topology.position.tolist()
    return tuple(sorted(usable, key=lambda place: (phase[place.node], position[place.bus])))


class Places:
    """In blocks: whole buses, and then the nodes of each phase. Depth first in each."""

    def __init__(
        self, feeder: ThreePhaseFeeder, topology: Topology, each: Sequence[Place], connection: str
    ) -> None:
        self.each, self.topology, self.wiring = each, topology, topology.wiring
        self.number = {place: k for k, place in enumerate(each)}
        self.names = [
            feeder.buses[bus] if node == ALL_PHASES else feeder.nodes[node] for bus, node in each
        ]
        self.count = bucket(len(each) + 1)
        self.buses = np.array([place.bus for place in each], int)
        self.connections = [self.connection(place, connection) for place in each]
        self._bus_names, self._tapped = feeder.buses, {c.element for c in feeder.reg_controls}

    def connection(self, place: Place, wanted: str) -> str:
        """A grounded bank would give a floating bus a ground, and carry its fault current."""
        if len(self._nodes(place)) < 3:
            return "wye"
        return "delta" if wanted == "wye" and self.wiring.floats[place.bus] else wanted

    def _nodes(self, place: Place) -> list[int]:
        phases = self.wiring.live_phases[place.bus].tolist()
        return [node for node in phases if node != GROUND and place.node in (node, ALL_PHASES)]

    def _across(self, place: Place, line_to_line: bool = False) -> Across:
        is_node = place.node != ALL_PHASES
        return ((place.node, GROUND),) if is_node else self.wiring.across(place.bus, line_to_line)

    @property
    def branches(self) -> list[Across]:
        """Of a bank at each place. An ungrounded wye of equal legs acts as a delta does."""
        pairs = zip(self.each, self.connections, strict=True)
        spare: list[Across] = [()] * (self.count - len(self.each))
        return [self._across(place, connection != "wye") for place, connection in pairs] + spare

    @cached_property
    def paths(self) -> Paths:
        buses = self.topology.upstream(self.buses)
        size, number = bucket(len(buses) + 1), np.zeros(len(self.topology.parent) + 1, np.int32)
        number[buses], number[ROOT] = 1 + np.arange(len(buses)), 0
        parent, r = np.zeros(size, np.int32), np.zeros((size, 3, 3))
        parent[number[buses]] = number[self.topology.parent[buses]]
        r[number[buses]] = self.topology.resistances(buses)
        node = np.array([place.node for place in self.each], int)[:, None]
        phases = self.wiring.live_phases[self.buses]
        is_on = (phases != GROUND) & ((phases == node) | (node == ALL_PHASES))
        current = pad((is_on * TURN / is_on.sum(axis=1, keepdims=True)).T, self.count, 0j).T  # type: ignore[arg-type]
        bus = pad(number[self.buses], self.count).astype(np.int32)
        arrays: Any = parent, r, bus, np.stack([current.real, current.imag], axis=-1)
        return Paths(*arrays)

    def feeding(self, place: Place) -> tuple[Element, int] | None:
        """The one element that brings just a bank's phases, and its terminal there."""
        elements = self.topology.feeding.get(place.bus, [])
        if len(elements) != 1 or elements[0].terminals != 2 or elements[0].name in self._tapped:
            return None
        (element,), half = elements, len(elements[0].nodes) // 2
        for terminal in (1, 0):
            if sorted(element.nodes[terminal * half :][: element.phases]) == sorted(
                self._nodes(place)
            ):
                return element, terminal
        return None

    @cached_property
    def meters(self) -> Meters:
        fed = [self.feeding(place) for place in self.each]
        width = max([8, *(len(found[0].nodes) for found in fed if found)])
        pairs, nodes = np.full((self.count, 3, 2), GROUND), np.full((self.count, width), GROUND)
        own = np.full((self.count, 3), GROUND, np.int32)
        y, weights = np.zeros((self.count, width, width), complex), np.zeros((self.count, 3, width))
        for k, (place, found) in enumerate(zip(self.each, fed, strict=True)):
            across = self._across(place)
            pairs[k, : len(across)] = across
            own[k, : len(self._nodes(place))] = self._nodes(place)
            if found:
                (element, terminal), size = found, len(found[0].nodes)
                nodes[k, :size], y[k, :size, :size] = element.nodes, element.y
                here, there = (end * size // 2 for end in (terminal, 1 - terminal))
                weights[k, 0, here : here + element.phases] = 1 / element.phases
                weights[k, 1, here : here + size // 2] = weights[
                    k, 2, there : there + size // 2
                ] = 1
        voltage = Pairs.of(pairs)
        phases = np.maximum((voltage.weight > 0).sum(axis=1, keepdims=True), 1)
        arrays: Any = own, nodes.astype(np.int32), self.wiring.per_unit(nodes, y), weights
        return Meters(voltage._replace(weight=voltage.weight / phases), *arrays)

    def pole(self, number: int) -> Pole:
        place = self.each[number]
        volts = float(self.wiring.volts[self._nodes(place)[0]])
        amps = 1e3 * self.wiring.base_kva / volts
        if not (found := self.feeding(place)):
            return Pole(volts, amps)
        from_bus = self._bus_names[self.topology.parent[place.bus]]
        return Pole(volts, amps, found[0].name, from_bus, found[1])
