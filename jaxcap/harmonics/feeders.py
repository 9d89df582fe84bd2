"""What the two kinds of feeder share as harmonic circuits, and the balanced kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.harmonics.circuit import Circuit, Nodes, Wiring
from jaxcap.harmonics.parts import (
    BASE_KVA,
    SAMPLED,
    Capacitor,
    Coils,
    Loads,
    Parts,
    Shunts,
    plainly_sampled,
)
from jaxcap.model import Feeder, Level, Study, ThreePhaseFeeder
from jaxcap.model.elements import GROUND, Complexes
from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.model.harmonics import Harmonics

SERIES_SHARE = 0.5
"""OpenDSS's default."""
SHORT = 1e-8j
"""In pu, for a branch with no impedance."""

Taps = Mapping[str, float]
"""Regulators' ratios: a study's by the bus that each feeds, and a model's own by name."""


class Demand(NamedTuple):
    """Branches that draw or give power, at the feeder's own loading."""

    nodes: Ints
    bus: Ints
    power: Complexes
    rated: Floats
    """Voltage across each."""
    generates: Bools
    follows: Ints
    """0 for a level's scale, 1 for its generation, and 2 for neither."""
    series_share: Floats
    machine_y: Complexes
    """Behind a machine's or a motor's own reactance, or else zero."""


class OwnBank(NamedTuple):
    """A capacitor that the feeder's own model has."""

    capacitor: Capacitor
    name: str
    step_kvar: Floats
    """What each step of the bank of that name adds to this capacitor."""
    states: Sequence[bool]


class HarmonicFeeder(ABC):
    """A feeder under a study, from which come its circuits and banks."""

    feeder: Feeder | ThreePhaseFeeder
    wiring: Wiring
    demand: Demand

    def __init__(self, study: Study) -> None:
        self.study, self.terms = study, study.harmonics or Harmonics()

    @abstractmethod
    def tapped(self, taps: Taps) -> list[Parts]:
        """The parts that regulators change, which `wiring` leaves out."""

    @abstractmethod
    def bank(self, bus: str, connection: str | None = None) -> Capacitor:
        """A plain bank, rated at its bus's nominal voltage."""

    @abstractmethod
    def own_banks(self) -> list[OwnBank]: ...

    def circuit(self, level: Level, taps: Taps) -> Circuit:
        demand, given = self.demand, self.terms.series_share
        factor = np.array([level.scale, level.generation, 1])[demand.follows]
        for group in self.study.classes:
            if group.name in level.factors:
                is_in = np.isin(demand.bus, self.feeder.indices(group.buses))
                is_in &= demand.follows == (group.kind == "generation")
                factor[is_in] = level.factors[group.name]
        power = demand.power * factor
        # What exports power is an inverter or a machine, and no negative resistance.
        y = np.where(demand.generates | (power.real < 0), 0, power.conj() / demand.rated**2)
        share = demand.series_share if given is None else np.full(len(y), given)
        series = np.where(demand.machine_y == 0, share * y, demand.machine_y)
        return Circuit(self.wiring, self.tapped(taps), Loads(demand.nodes, power, y, share, series))

    def spectra(self) -> tuple[Floats, Floats]:
        """The orders that loads draw, and each one's share of each load's current."""
        terms, demand = self.terms, self.demand
        rules = [(~demand.generates, terms.currents)]
        for i, rule in enumerate(terms.at, 1):
            buses = self.feeder.indices(rule.buses, f"harmonics.at[{i}].buses")
            rules.append((np.isin(demand.bus, buses) & ~demand.generates, rule.currents))
        orders = sorted({order for _, currents in rules for order in currents})
        shares = np.zeros((len(orders), len(demand.bus)))
        for is_in, currents in rules:
            shares[:, is_in] = np.array([currents.get(order, 0) for order in orders])[:, None] / 100
        return np.array(orders, float), shares

    @abstractmethod
    def reactance(self, banks: Sequence[Capacitor]) -> Floats:
        """Of a short circuit at each bank, with the taps as the feeder gives them."""

    def source_impedance(self) -> complex | None:
        """From the study's short-circuit level."""
        if (mva := self.study.source.short_circuit_mva) is None:
            return None
        direction = 1j + 1 / (self.terms.source_x_r or np.inf)
        return direction / abs(direction) * BASE_KVA / (1e3 * mva)


def coils(nodes: Ints, incidence: Floats, z: Complexes) -> Coils:
    """Single impedances of constant R and L."""
    z = np.where(np.abs(z) < abs(SHORT), SHORT, z)[:, None, None]
    return Coils(nodes, incidence[:, :, None], z, plainly_sampled(z))


def plain_bank(
    bus: str, nodes: Sequence[tuple[int, int]], phases: Sequence[int], reactance: float
) -> Capacitor:
    """`reactance` is each branch's, in a bank of `BASE_KVA`."""
    z = -1j * reactance * BASE_KVA
    rated = 1.0 if nodes[0][1] == GROUND else 3**0.5
    return Capacitor(bus, np.array(nodes), tuple(phases), z, z / SAMPLED, rated)


class BalancedHarmonics(HarmonicFeeder):
    """The positive sequence, which is also the negative."""

    feeder: Feeder

    def __init__(self, feeder: Feeder, study: Study) -> None:
        super().__init__(study)
        self.feeder, count = feeder, len(feeder.buses)
        source = self.source_impedance() or SHORT
        self._has_taps = bool(study.regulator or study.new_regulators)
        sources, buses = np.flatnonzero(feeder.is_source), np.arange(count)
        self.other_kvar = feeder.shunt_kvar.copy()
        """Charging, reactors and whatever else is no bank."""
        for old in feeder.installed:
            self.other_kvar[feeder.indices([old.bus])] -= old.kvar
        drawn = (feeder.shunt_kw + feeder.no_load_loss_kw, self.other_kvar)
        kw, kvar = (values[:, None, None] / BASE_KVA for values in drawn)
        parts: list[Parts] = [
            coils(sources[:, None], np.ones((len(sources), 1)), np.full(len(sources), source)),
            Shunts(buses[:, None], kw + 0j, 1j * np.maximum(kvar, 0), 1j * np.minimum(kvar, 0)),
            *([] if self._has_taps else [self._branches(feeder.ratio)]),
        ]
        nodes = Nodes(feeder.buses, feeder.kv, np.ones(count, bool))
        self.wiring = Wiring(nodes, parts, np.where(feeder.is_source, 1 / source, 0))
        power = np.append(feeder.p_kw + 1j * feeder.q_kvar, -feeder.gen_kw - 1j * feeder.gen_kvar)
        (kept,) = np.nonzero(power)
        bus, ones = kept % count, np.ones(len(kept))
        self.demand = Demand(
            nodes=np.column_stack([bus, np.full(len(bus), GROUND)]),
            bus=bus,
            power=power[kept] / BASE_KVA,
            rated=ones,
            generates=kept >= count,
            follows=kept // count,
            series_share=SERIES_SHARE * ones,
            machine_y=0j * ones,
        )

    def _branches(self, ratio: Floats) -> Coils:
        feeder = self.feeder
        (fed,) = np.nonzero(~feeder.is_source)
        z = (feeder.r_ohm + 1j * feeder.x_ohm) * BASE_KVA / (1e3 * feeder.kv**2)
        incidence = np.column_stack([ratio[fed], -np.ones(len(fed))])
        return coils(np.column_stack([feeder.parent[fed], fed]), incidence, z[fed])

    def tapped(self, taps: Taps) -> list[Parts]:
        if not self._has_taps:
            return []
        ratio = self.feeder.ratio.copy()
        ratio[self.feeder.indices(taps)] *= list(taps.values())
        return [self._branches(ratio)]

    def bank(self, bus: str, connection: str | None = None) -> Capacitor:
        (node,) = self.feeder.indices([bus]).tolist()
        return plain_bank(bus, [(node, GROUND)], [node], 1)

    def reactance(self, banks: Sequence[Capacitor]) -> Floats:
        feeder = self.feeder
        x = (feeder.x_ohm * BASE_KVA / (1e3 * feeder.kv**2)).tolist()
        parent, gain = feeder.parent.tolist(), (feeder.ratio**2).tolist()
        source = (self.source_impedance() or 0j).imag
        for bus in feeder.order.tolist():
            x[bus] = source if parent[bus] < 0 else x[bus] + gain[bus] * x[parent[bus]]
        return np.array([x[bank.phases[0]] for bank in banks])

    def own_banks(self) -> list[OwnBank]:
        installed = self.feeder.installed
        return [OwnBank(self.bank(old.bus), "", np.array([old.kvar]), [True]) for old in installed]
