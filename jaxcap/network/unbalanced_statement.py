"""A study on an unbalanced three-phase feeder."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np

from jaxcap.distflow.flow import FAILURES
from jaxcap.distflow.solver import FlowStatus
from jaxcap.model import InputError, Level, Study, ThreePhaseFeeder
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.model.plan import LevelResult, LimitKind, RegulatorSetting, Signal
from jaxcap.network import unbalanced_results as results
from jaxcap.network.protocol import Controls, Response
from jaxcap.network.statement import (
    BranchLoads,
    Gauge,
    LimitFigures,
    Pole,
    Statement,
    priced,
)
from jaxcap.network.survey import settled, survey
from jaxcap.network.unbalanced import Loading, Unbalanced
from jaxcap.network.unbalanced_limits import Rated
from jaxcap.network.unbalanced_places import (
    ALL_PHASES,
    Place,
    Places,
    default_places,
    offered,
    place_of,
    places_of,
    why_not,
)
from jaxcap.network.unbalanced_study import build_for, grid_for, network_at, suited, topology_of
from jaxcap.threephase.grid import Built
from jaxcap.threephase.switches import bank_of, states_at

_SIGNALS: tuple[Signal, ...] = ("feeder kvar", "branch kvar", "feeder kW", "branch kW")


@dataclass(frozen=True, eq=False)
class UnbalancedStatement(Statement):
    feeder: ThreePhaseFeeder  # type: ignore[assignment]
    network: Unbalanced
    built: Built
    sites: Places
    rated: Sequence[Rated]
    asked_constant_power: bool

    def restated(self, study: Study, levels: Sequence[Level]) -> Self:
        restated = _state_at(self.feeder, study, tuple(levels), tuple(self.sites.each))
        return cast(Self, replace(restated, asked_constant_power=self.asked_constant_power))

    def with_sites(self, buses: Iterable[str]) -> Self:
        more = [*self.sites.names, *buses]
        restated = state_unbalanced(self.feeder, self.study, self.levels, more)
        return cast(Self, replace(restated, asked_constant_power=self.asked_constant_power))

    def stacked(
        self, parts: Sequence[Self], study: Study, levels: tuple[Level, ...], peak_share: Floats
    ) -> Self:
        names = [name for part in parts for name in part.sites.names]
        whole, each = self.with_sites(names), []
        for part in parts:
            power, source, existing = part.with_sites(names).network.levels
            rebased = part.base_kva / self.base_kva
            each.append((power * rebased, source, existing * rebased))
        pricing = priced(study, levels, self.base_kva, peak_share)
        loading = Loading._make(map(np.concatenate, zip(*each, strict=True)))
        network = whole.network.with_loading(loading, pricing.loss_price)
        return replace(whole, study=suited(study), levels=levels, network=network, pricing=pricing)

    def built_for(self, feeder: ThreePhaseFeeder) -> Built:
        """Its grid for a copy of its feeder with other loads."""
        return build_for(feeder, self.study, self.sites, self.rated)

    # Places

    def places(self, buses: Sequence[str], key: str) -> Ints:
        found = [place_of(self.feeder, name, key) for name in buses]
        for name, place in zip(buses, found, strict=True):
            if place not in self.sites.number:
                reason = why_not(self.feeder, self.sites.topology, place) or "is not a candidate"
                raise InputError(f"{key}: bus {name} {reason}. Choose another.")
        return np.array([self.sites.number[place] for place in found], int)

    def site_places(self, buses: Sequence[str], key: str) -> Ints:
        places = self.places(buses, key)
        if sources := np.compress(self.feeder.is_source[self.sites.buses[places]], buses).tolist():
            raise InputError(
                f"{key}: bus {some(sources)} is a source, where nothing built changes a loss. "
                "Choose another bus."
            )
        return places

    def covered(self, buses: Sequence[str], key: str) -> Ints:
        named = [place_of(self.feeder, name, key) for name in buses]
        whole = np.array([place.bus for place in named if place.node == ALL_PHASES], int)
        found = offered(self.feeder, self.study, self.sites.topology, whole)
        return self._numbered(found + [place for place in named if place.node != ALL_PHASES])

    def _numbered(self, places: Iterable[Place]) -> Ints:
        known = self.sites.number
        return np.array(sorted({known[place] for place in places if place in known}), int)

    def bus_name(self, place: int) -> str:
        return self.sites.names[place]

    def connection(self, place: int) -> str:
        return self.sites.connections[place]

    def connection_at(self, site: str) -> str | None:
        if why_not(self.feeder, self.sites.topology, place := place_of(self.feeder, site, "bus")):
            return None
        return self.sites.connection(place, self.study.capacitors.connection or "wye")

    def pole(self, place: int) -> Pole:
        return self.sites.pole(place)

    @cached_property
    def rank(self) -> Ints:
        return np.lexsort(np.reshape(self.sites.each, (-1, 2)).T[::-1]).argsort()

    @cached_property
    def default_sites(self) -> Ints:
        return self._numbered(default_places(self.feeder, self.study, self.sites.topology))

    @property
    def own_delay(self) -> float:
        banks = [max(c.delay, c.delay_off) for c in self.feeder.cap_controls]
        return max([0.0, *banks, *(c.delay for c in self.feeder.reg_controls if c.max_change)])

    # Loads

    @cached_property
    def is_load(self) -> Bools:
        """Whether each of the grid's branches is a customer's, and not a generator's."""
        each = [not load.generates for load in self.feeder.loads]
        return np.array([*each, False])[self.built.branches.load]

    @property
    def load_kw(self) -> Floats:
        return np.asarray(self.network.levels.power).real @ self.is_load * self.base_kva

    @property
    def gross_kw(self) -> Floats:
        return np.abs(self.network.levels.power.real) @ self.is_load * self.base_kva

    @property
    def loads_follow_voltage(self) -> bool:
        return True

    def has_power(
        self, kind: Literal["load", "generation"], buses: Sequence[str] | None = None
    ) -> bool:
        branches = self.built.branches
        is_there = True if buses is None else np.isin(branches.bus, self.feeder.indices(buses))
        return bool((branches.follows[int(kind == "generation")] * branches.power * is_there).any())

    def signal(self, gauge: Gauge) -> Floats:
        topology, bus = self.sites.topology, self.sites.buses[gauge.place]
        if gauge.signal.startswith("feeder"):
            heads = np.flatnonzero(self.feeder.is_source)
            bus = heads[np.argmax(np.isin(heads, topology.upstream(np.array([bus]))))]
        at = topology.position[self.built.branches.bus]
        is_fed = (at >= topology.position[bus]) & (at < topology.end[bus])
        kva = np.asarray(self.network.levels.power) @ is_fed * self.base_kva
        return kva.real if gauge.signal.endswith("kW") else kva.imag

    def gauges(self, place: int, is_tap: bool, excess: Floats) -> list[Gauge]:
        return [Gauge(signal, place) for signal in _SIGNALS]

    # Results

    @property
    def buses(self) -> tuple[str, ...]:
        return self.feeder.nodes

    def level_results(self, response: Response) -> list[LevelResult]:
        return results.level_results(self, response)

    @cached_property
    def limit_kinds(self) -> dict[LimitKind, range]:
        counts = self.network.limits.counts
        ends = np.cumsum([0, *counts.values()]).tolist()
        return {kind: range(*ends[k : k + 2]) for k, kind in enumerate(counts)}

    def limit_bus(self, index: int) -> str:
        return results.limit_bus(self, index)

    def limit_figures(self, response: Response, level: int, index: int) -> LimitFigures:
        return results.limit_figures(self, response, level, index)

    def failure(self, controls: Controls, level: int) -> tuple[str, str]:
        flows = settled(self.network, controls), survey(self.network, controls).response
        if any(flow.details.status[level] == FlowStatus.NO_SOLUTION for flow in flows):
            return "has no solution", FAILURES[FlowStatus.NO_SOLUTION]
        return "did not converge", FAILURES[FlowStatus.NOT_CONVERGED]

    def source_rise(self, place: int) -> float:
        """To first order, across the reactance that a study gives a table's source."""
        mva = self.study.source.short_circuit_mva
        if mva is None or not self.feeder.has_ideal_source:
            return 0.0
        phases = len(self.sites.wiring.across(self.sites.each[place].bus))
        phases = phases if self.sites.each[place].node == ALL_PHASES else 1
        return 3 / phases * self.base_kva / (1e3 * mva)

    def behind_source(self, response: Response) -> Unbalanced:
        """The model has its source's impedance already, so only its controls need holding."""
        return self.network if response.state is None else self.network.held(response.state)

    def by_control(self, response: Response) -> tuple[Any, ...]:
        """Each control's tap or step, and whether it hunts. Levels come first."""
        state = self.network.start if response.state is None else response.state
        return self.built.by_control(np.asarray(state), np.asarray(response.details.hunting))

    def own_regulators(self, response: Response) -> list[RegulatorSetting]:
        feeder, taps = self.feeder, self.by_control(response)[0].T.tolist()
        return [
            RegulatorSetting(
                bus=feeder.buses[feeder.node_bus[max(c.across[0])]],
                name=c.name,
                taps=own,
                step=c.step,
            )
            for c, own in zip(feeder.reg_controls, taps, strict=True)
        ]

    def own_bank_states(self, response: Response) -> Mapping[str, Bools]:
        steps = zip(self.feeder.cap_controls, self.by_control(response)[1].T, strict=True)
        return {c.bank: states_at(bank_of(self.feeder, c), closed) for c, closed in steps}

    def branch_loads(self, response: Response) -> BranchLoads:
        return results.branch_loads(self, response)

    def warnings(self, response: Response, base: Response, today: Self) -> list[str]:
        return [*self.feeder.warnings, *results.warnings(self, response, base, today)]

    def assumptions(self) -> list[str]:
        return [*self.feeder.notes, *results.assumptions(self)]


def state_unbalanced(
    feeder: ThreePhaseFeeder, study: Study, levels: tuple[Level, ...], more: Iterable[str] = ()
) -> UnbalancedStatement:
    """`more` names places beyond the study's own."""
    return _state_at(feeder, study, levels, places_of(feeder, study, topology_of(feeder), more))


def _state_at(
    feeder: ThreePhaseFeeder, asked: Study, levels: tuple[Level, ...], places: tuple[Place, ...]
) -> UnbalancedStatement:
    study, capacitors = suited(asked), asked.capacitors
    built, sites, rated = grid_for(feeder, study, places)
    network, pricing = network_at(feeder, study, levels, built, sites, rated)
    by_power = capacitors.model == "constant-power" and "model" in capacitors.model_fields_set
    return UnbalancedStatement(
        feeder, study, levels, network, pricing, built, sites, rated, by_power
    )
