"""The limits of an unbalanced feeder. Each kind is in blocks by phase, and depth first in each."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import AnyArray, bucket, pad
from jaxcap.model import InputError, Study, ThreePhaseFeeder
from jaxcap.model.elements import GROUND, Element
from jaxcap.model.feeder import Bools, Ints
from jaxcap.model.plan import LimitKind
from jaxcap.model.three_phase import PRIMARY_KV
from jaxcap.network.protocol import NO_LIMIT
from jaxcap.threephase.laws import magnitude, squared
from jaxcap.threephase.loading import is_service, per_base, references
from jaxcap.threephase.topology import Topology

TURN = np.exp(2j * np.pi / 3 * np.arange(3))
FEWEST = 40


class Pairs(NamedTuple):
    """Voltages between two nodes. A weight of zero marks a spare."""

    first: AnyArray
    second: AnyArray
    """None if all are to ground."""
    weight: AnyArray

    @classmethod
    def of(cls, pairs: Any) -> Self:
        """From node numbers of shape (..., 2), in which a spare is ground to ground."""
        first, second = np.moveaxis(np.array(pairs, np.int32), -1, 0).copy()
        weight = np.where(second == GROUND, 1, 3**-0.5) * (first != GROUND)
        return cls(first, second if (second != GROUND).any() else None, weight)

    def size(self, nodes: AnyArray) -> Array:
        across = (
            nodes[self.first] if self.second is None else nodes[self.first] - nodes[self.second]
        )
        return magnitude(across) * self.weight[..., None]


class Band(NamedTuple):
    across: Pairs
    low: AnyArray
    high: AnyArray

    def excess(self, voltage: Array) -> list[Array]:
        is_real = self.across.weight[:, None] > 0
        return [jnp.where(is_real, x, -NO_LIMIT) for x in (self.low - voltage, voltage - self.high)]


class Unbalance(NamedTuple):
    nodes: AnyArray
    """Shape (buses, 3)."""
    most: AnyArray

    def ratio(self, nodes: AnyArray) -> Array:
        """The negative sequence over the positive, whichever way the phases are numbered."""
        v = nodes[self.nodes]
        one, other = (magnitude((v * turn[:, None]).sum(axis=1)) for turn in (TURN, TURN.conj()))
        return jnp.minimum(one, other) / jnp.maximum(one, other)


class PowerFactor(NamedTuple):
    conductors: AnyArray
    """1 for those of each source, shape (sources, conductors)."""
    tangent: AnyArray
    """Largest Q/|P| supplied, and absorbed; shape (2,)."""
    applies: AnyArray


class Limits(NamedTuple):
    primary: Band
    secondary: Band | None
    unbalance: Unbalance | None
    inverse_rating: AnyArray
    """Of each current that is limited, or None."""
    power_factor: PowerFactor | None

    @property
    def counts(self) -> dict[LimitKind, int]:
        """Of each kind in `judge`'s excess, in order."""
        counts: dict[LimitKind, int] = {}
        counts["voltage.min"] = counts["voltage.max"] = len(self.primary.across.first)
        if self.secondary:
            count = len(self.secondary.across.first)
            counts["voltage.secondary_min"] = counts["voltage.secondary_max"] = count
        if self.unbalance:
            counts["unbalance"] = len(self.unbalance.nodes)
        if self.inverse_rating is not None:
            counts["current"] = len(self.inverse_rating)
        if self.power_factor:
            count = len(self.power_factor.conductors)
            counts["lagging power factor"] = counts["leading power factor"] = count
        return counts

    def judge(self, nodes: Array, currents: Array, supplied: Array) -> tuple[Array, Array]:
        """The excess, and the primary's lowest and highest voltage. Levels are last here."""
        voltage = self.primary.across.size(nodes)
        parts = self.primary.excess(voltage)
        if self.secondary:
            parts += self.secondary.excess(self.secondary.across.size(nodes))
        if self.unbalance:
            parts.append(self.unbalance.ratio(nodes) - self.unbalance.most)
        if self.inverse_rating is not None:
            parts.append((squared(currents) * self.inverse_rating[:, None] ** 2 - 1) / 2)
        if factor := self.power_factor:
            power = (factor.conductors[..., None] * supplied).sum(axis=1)
            for side, sign in enumerate((1, -1)):
                over = sign * power.imag - factor.tangent[side] * jnp.abs(power.real)
                parts.append(jnp.where(factor.applies[side] > 0, over, -NO_LIMIT))
        lowest = jnp.where(self.primary.across.weight[:, None] > 0, voltage, jnp.inf).min(axis=0)
        return jnp.concatenate(parts), jnp.stack([lowest, voltage.max(axis=0)])

    def set_aside(self) -> Self:
        wide, factor = np.float64(NO_LIMIT), self.power_factor
        return self._replace(
            primary=self.primary._replace(low=-wide, high=wide),
            secondary=self.secondary and self.secondary._replace(low=-wide, high=wide),
            unbalance=self.unbalance and self.unbalance._replace(most=wide),
            inverse_rating=None if self.inverse_rating is None else 0 * self.inverse_rating,
            power_factor=factor and factor._replace(applies=0 * factor.applies),
        )


class Rated(NamedTuple):
    """A conductor whose current is limited."""

    element: Element
    conductor: int
    amps: float
    bus: int
    """That the element feeds."""


def primary_buses(feeder: ThreePhaseFeeder, topology: Topology) -> Bools:
    """The live ones of 1 to 40 kV; or, on a feeder with none, all but the sources."""
    is_live = (topology.wiring.live_phases != GROUND).any(axis=1) & ~feeder.is_source
    if not is_live.any():
        raise InputError(
            f"{feeder.name} has no live bus but its source. Close the switch at its head."
        )
    return is_live & feeder.is_primary if (is_live & feeder.is_primary).any() else is_live


def phases_of(feeder: ThreePhaseFeeder, topology: Topology, is_chosen: Bools) -> Pairs:
    """Every live phase of these buses, from its reference."""
    wiring, buses = topology.wiring, topology.order[is_chosen[topology.order]]
    nodes, reference = wiring.live_phases[buses].T.ravel(), references(feeder, wiring)
    # Two phases with no ground have one voltage.
    is_twin = (reference[reference[nodes]] == nodes) & (nodes > reference[nodes])
    nodes = nodes[(nodes != GROUND) & ~is_twin]
    nodes = pad(nodes, bucket(max(len(nodes), FEWEST)), GROUND)
    weight = per_base(feeder, reference[nodes]) * (nodes != GROUND)
    return Pairs.of(np.transpose([nodes, reference[nodes]]))._replace(weight=weight)


def unrelieved(feeder: ThreePhaseFeeder, study: Study) -> Bools:
    """The services, unless the study has a candidate below the primary."""
    low = {feeder.buses[bus].lower() for bus in np.flatnonzero(feeder.kv < PRIMARY_KV[0])}
    listed = (name.lower() for name in study.capacitors.candidates or ())
    return is_service(feeder) & (not any({n, n.rpartition(".")[0]} & low for n in listed))


def rated_conductors(feeder: ThreePhaseFeeder, study: Study, topology: Topology) -> list[Rated]:
    """At each element's first terminal, as OpenDSS rates them. No plan could keep a service's."""
    limits = study.limits
    given: dict[Element, float] = {}
    if not limits.currents and not limits.rating:
        return []
    for i, rating in enumerate(limits.rating, 1):
        (bus,) = feeder.indices([rating.bus], f"limits.rating[{i}].bus").tolist()
        if bus not in topology.feeding:
            raise InputError(f"limits.rating[{i}].bus: no live branch feeds bus {rating.bus}.")
        given |= dict.fromkeys(topology.feeding[bus], rating.amps)
    fed = {element: bus for bus, elements in topology.feeding.items() for element in elements}
    found = []
    for element, is_spared in zip(feeder.elements, unrelieved(feeder, study), strict=True):
        amps = given.get(element, element.rating_a if limits.currents and not is_spared else np.inf)
        bus = fed.get(element, feeder.node_bus[max(element.nodes)])
        live = [k for k in range(element.phases) if topology.wiring.is_live[element.nodes[k]]]
        found += [Rated(element, k, amps, bus) for k in live if 0 < amps < np.inf]
    if not found:
        raise InputError(
            f"limits.currents: {feeder.name} has no current ratings. Add them to the feeder or "
            "as [[limits.rating]] tables, or remove the key."
        )
    phase, position = feeder.node_phase, topology.position
    return sorted(found, key=lambda r: (phase[r.element.nodes[r.conductor]], position[r.bus]))


def limits_of(
    feeder: ThreePhaseFeeder, study: Study, topology: Topology, rated: Sequence[Rated], pairs: int
) -> Limits:
    """`pairs` is the length of `Solution.supplied`."""
    wiring, voltage, is_primary = topology.wiring, study.voltage, primary_buses(feeder, topology)
    bounds: Any = np.array([voltage.min, voltage.max])
    limits = Limits(Band(phases_of(feeder, topology, is_primary), *bounds), None, None, None, None)
    if (voltage.secondary_min, voltage.secondary_max) != (None, None):
        loaded = [max(max(load.across)) for load in feeder.loads if not load.generates]
        is_served = np.isin(np.arange(len(feeder.buses)), feeder.node_bus[loaded])
        across = phases_of(feeder, topology, is_served & (feeder.kv < PRIMARY_KV[0]))
        if not across.weight.any():
            raise InputError(
                f"voltage.secondary_min, voltage.secondary_max: {feeder.name} has no load below "
                f"{PRIMARY_KV[0]:g} kV. Remove them, and allow for the drop in voltage.min."
            )
        bounds = np.array([voltage.secondary_min or -NO_LIMIT, voltage.secondary_max or NO_LIMIT])
        limits = limits._replace(secondary=Band(across, *bounds))
    if (most := study.limits.unbalance) is not None:
        nodes: Ints = wiring.live_phases[topology.order[is_primary[topology.order]]]
        if not len(nodes := nodes[(nodes != GROUND).all(axis=1)].astype(np.int32)):
            raise InputError(f"limits.unbalance: {feeder.name} has no three-phase bus. Remove it.")
        limits = limits._replace(unbalance=Unbalance(nodes, np.float64(most)))
    if rated:
        volts = wiring.volts[[each.element.nodes[each.conductor] for each in rated]]
        amps = np.array([each.amps for each in rated])
        limits = limits._replace(inverse_rating=1e3 * wiring.base_kva / volts / amps)
    lowest = study.limits.min_lagging_power_factor, study.limits.min_leading_power_factor
    if lowest == (None, None):
        return limits
    owner = [k for k, s in enumerate(feeder.supplies) for node in s.nodes if node != GROUND]
    factor = PowerFactor(
        pad(np.arange(len(feeder.supplies))[:, None] == owner, pairs),
        np.tan(np.arccos([factor or 1.0 for factor in lowest])),
        np.array([factor is not None for factor in lowest], float),
    )
    return limits._replace(power_factor=factor)
