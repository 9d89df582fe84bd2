"""A study on a balanced feeder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self, cast

import jax
import numpy as np
from jax import Array

from jaxcap.distflow import Circuit
from jaxcap.distflow.ends import ends_of, rated_current_squared
from jaxcap.distflow.flow import FAILURES, is_impedance
from jaxcap.distflow.layout import AnyArray, Elements, Layout, lay_out, pad, to_circuit
from jaxcap.distflow.runs import Runs
from jaxcap.distflow.solver import FlowStatus, full_accuracy, solve
from jaxcap.model import Feeder, InputError, Level, Study
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.plan import LevelResult, LimitKind, Signal
from jaxcap.model.plausible import overloads
from jaxcap.network.balanced import Problem, flows
from jaxcap.network.balanced_study import (
    elements_at,
    inverse_rating,
    power_factor_limits,
    with_source_reactance,
)
from jaxcap.network.protocol import NO_LIMIT, Controls, Response
from jaxcap.network.statement import (
    BranchLoads,
    Gauge,
    LimitFigures,
    Pole,
    Statement,
    is_peak,
    priced,
)

_BY_LEVEL = ("ratio", "p_kw", "q_kvar", "gen_kw", "gen_kvar", "shunt_kvar")
"""The elements that a level or a scenario can change."""
_FOR_BANKS: tuple[Signal, ...] = ("feeder kvar", "branch kvar", "feeder kW", "branch kW")
_FOR_TAPS: tuple[Signal, ...] = ("feeder kW", "branch kW", "feeder kvar", "branch kvar")


@dataclass(frozen=True, eq=False)
class BalancedStatement(Statement):
    feeder: Feeder
    network: Problem
    layout: Layout
    elements: Elements
    """At each level, before any new capacitor."""

    @cached_property
    def tree(self) -> Runs:
        return Runs(self.layout.parent)

    def restated(self, study: Study, levels: Sequence[Level]) -> Self:
        return cast(Self, state_balanced(self.feeder, study, tuple(levels)))

    def stacked(
        self, parts: Sequence[Self], study: Study, levels: tuple[Level, ...], peak_share: Floats
    ) -> Self:
        def joined(name: str) -> Floats:
            each = [part.elements for part in parts]
            return np.concatenate([np.broadcast_to(getattr(e, name), e.p_kw.shape) for e in each])

        elements = self.elements._replace(**{name: joined(name) for name in _BY_LEVEL})  # type: ignore[arg-type]
        return cast(Self, _state_elements(self.feeder, study, levels, elements, peak_share))

    def places(self, buses: Sequence[str], key: str) -> Ints:
        return self.layout.position[self.feeder.indices(buses, key)]

    def site_places(self, buses: Sequence[str], key: str) -> Ints:
        places = self.places(buses, key)
        if sources := [bus for bus in buses if bus in self.feeder.sources]:
            raise InputError(
                f"{key}: bus {some(sources)} is a source, where nothing built changes a loss or a "
                "voltage. Choose another bus."
            )
        return places

    def bus_name(self, place: int) -> str:
        return self.feeder.buses[self.layout.order[place]]

    def pole(self, place: int) -> Pole:
        feeder, bus = self.feeder, self.layout.order[place]
        from_bus = None if feeder.is_source[bus] else feeder.buses[feeder.parent[bus]]
        volts, amps = 1e3 * feeder.kv[bus] / math.sqrt(3), self.layout.base_a[bus]
        return Pole(float(volts), float(amps), from_bus=from_bus)

    @property
    def rank(self) -> Ints:
        return self.layout.order

    @property
    def default_sites(self) -> Ints:
        return np.sort(self.layout.position[np.flatnonzero(~self.feeder.is_source)])

    @property
    def load_kw(self) -> Floats:
        return self.elements.p_kw.sum(axis=1)

    @property
    def gross_kw(self) -> Floats:
        return _gross_kw(self.elements)

    @property
    def loads_follow_voltage(self) -> bool:
        return self.elements.dependence is not None

    def has_power(
        self, kind: Literal["load", "generation"], buses: Sequence[str] | None = None
    ) -> bool:
        feeder = self.feeder
        at = slice(None) if buses is None else feeder.indices(buses)
        p, q = (feeder.p_kw, feeder.q_kvar) if kind == "load" else (feeder.gen_kw, feeder.gen_kvar)
        return bool(p[at].any() or q[at].any())

    def signal(self, gauge: Gauge) -> Floats:
        signal, place = gauge
        if signal == "voltage drop %":
            return self._drop_percent[:, place]
        is_branch = signal.startswith("branch")
        fed = slice(place, self.tree.end[place]) if is_branch else self._feeder_of(place)
        return (self._net_kw if signal.endswith("kW") else self._net_kvar)[:, fed].sum(axis=1)

    def gauges(self, place: int, is_tap: bool, excess: Floats) -> list[Gauge]:
        """A drop is read to any bus that has the lowest or highest voltage at some level."""
        fed, count = self._feeder_of(place), self.network.place_count
        low_and_high = excess[:, : 2 * count].reshape(-1, count)[:, fed]
        extremes = np.unique(low_and_high.argmax(axis=1) + fed.start).tolist()
        gauges = [Gauge(signal, place) for signal in (_FOR_TAPS if is_tap else _FOR_BANKS)]
        return gauges + [Gauge("voltage drop %", extreme) for extreme in extremes]

    def _feeder_of(self, place: int) -> slice:
        """In depth-first order, all that a source feeds is one run of places."""
        following = np.searchsorted(self._source_runs, place, side="right")
        return slice(self._source_runs[following - 1], self._source_runs[following])

    @cached_property
    def _source_runs(self) -> list[int]:
        places = self.layout.position[np.flatnonzero(self.feeder.is_source)]
        return [*sorted(places.tolist()), self.network.place_count]

    @cached_property
    def _drop_percent(self) -> Floats:
        tree, circuits = self.tree, self.network.circuits
        drop = np.asarray(circuits.r) * tree.subtree_sum(self._net_kw)
        drop += np.asarray(circuits.x) * tree.subtree_sum(self._net_kvar)
        return 100 * tree.path_sum(drop) / self.base_kva

    @cached_property
    def _net_kw(self) -> Floats:
        return (self.elements.p_kw - self.elements.gen_kw)[:, self.layout.order]

    @cached_property
    def _net_kvar(self) -> Floats:
        demand = self.elements.q_kvar - self.elements.gen_kvar
        if self.study.capacitors.model == "constant-power":
            # The elements count these as generation.
            for old in self.study.existing:
                demand[:, self.feeder.indices([old.bus])[0]] += old.settings or old.kvar
        return demand[:, self.layout.order]

    def level_results(self, response: Response) -> list[LevelResult]:
        feeder, solution, base = self.feeder, response.details, self.base_kva
        v = solution.v[:, self.layout.position].astype(float)
        voltages = np.sqrt(v[:, : len(feeder.buses)])
        lowest = np.where(feeder.is_source, np.inf, voltages).argmin(axis=1).tolist()
        highest = np.where(feeder.is_source, 0, voltages).argmax(axis=1).tolist()
        demand = self.elements.p_kw
        if self.elements.dependence is not None:
            impedance, varying, exponent = self.elements.dependence[0]
            demand = demand * (1 + impedance * (v - 1) + varying * (v ** (exponent / 2) - 1))
        load_kw = demand.sum(axis=1).tolist()
        loss, p, q = solution.loss.tolist(), solution.p[:, 0].tolist(), solution.q[:, 0].tolist()
        return [
            LevelResult(
                scale=level.scale,
                hours=level.hours,
                loss_kw=loss[i] * base,
                v_min=voltage[lowest[i]],
                v_max=voltage[highest[i]],
                v_min_bus=feeder.buses[lowest[i]],
                v_max_bus=feeder.buses[highest[i]],
                load_kw=load_kw[i],
                source_kw=p[i] * base,
                source_kvar=q[i] * base,
                voltage=voltage,
            )
            for i, (level, voltage) in enumerate(zip(self.levels, voltages.tolist(), strict=True))
        ]

    @cached_property
    def limit_kinds(self) -> dict[LimitKind, range]:
        problem, count = self.network, self.network.place_count
        counts: dict[LimitKind, int] = {"voltage.min": count, "voltage.max": count}
        if problem.inverse_rating is not None:
            counts["current"] = count
        if (factor := problem.power_factor) is not None:
            counts["lagging power factor"] = counts["leading power factor"] = len(factor.sources)
        ends = np.cumsum([0, *counts.values()]).tolist()
        return {kind: range(*ends[k : k + 2]) for k, kind in enumerate(counts)}

    def _limit_place(self, index: int) -> int:
        kind, factor = self.limit_kind(index), self.network.power_factor
        position = self.limit_kinds[kind].index(index)
        is_at_source = factor is not None and kind.endswith("power factor")
        return int(factor.sources[position]) if factor and is_at_source else position

    def limit_bus(self, index: int) -> str:
        return self.bus_name(self._limit_place(index))

    def limit_figures(self, response: Response, level: int, index: int) -> LimitFigures:
        kind, place = self.limit_kind(index), self._limit_place(index)
        solution, study = response.details, self.study
        if kind in ("voltage.min", "voltage.max"):
            limit = study.voltage.min if kind == "voltage.min" else study.voltage.max
            return LimitFigures(math.sqrt(solution.v[level, place]), limit, 1.0)
        if kind == "current":
            base_a = self.layout.base_a[self.layout.order[place]]
            limit = base_a / np.asarray(self.network.inverse_rating)[place]
            amps = self._amps(response)[level, self.layout.order[place]]
            return LimitFigures(amps, limit, 1 / limit)
        power = complex(solution.p[level, place], solution.q[level, place])
        limit = getattr(study.limits, f"min_{kind.replace(' ', '_')}")
        return LimitFigures.of_power_factor(power, limit)

    def _amps(self, response: Response) -> Floats:
        """At each level, at the most loaded end of the branch that feeds each of the buses."""
        layout, circuits = self.layout, self.network.circuits
        ends = ends_of(self.feeder, layout)
        squared = rated_current_squared(ends, response.details, circuits.r, circuits.x)
        amps = np.sqrt(np.maximum(squared[:, layout.position], 0)) * layout.base_a
        return amps[:, : len(self.buses)]

    def branch_loads(self, response: Response) -> BranchLoads:
        feeder, rating_a = self.feeder, self.feeder.rating_a.copy()
        for rating in self.study.limits.rating:
            rating_a[feeder.indices([rating.bus])] = rating.amps

        def name(bus: int) -> str:
            return f"{feeder.buses[feeder.parent[bus]]} to {feeder.buses[bus]}"

        return BranchLoads(name, self._amps(response) * ~feeder.is_source, rating_a)

    def warnings(self, response: Response, base: Response, today: Self) -> list[str]:
        limits, unchecked = self.study.limits, self.feeder.rating_a.copy()
        if limits.currents or np.isinf(unchecked).all():
            return []
        unchecked[self.feeder.indices(rating.bus for rating in limits.rating)] = np.inf
        if not (over := overloads(self.buses, self._amps(response).max(axis=0), unchecked)):
            return []
        return [
            f"With this plan, a branch is over its rating: the one to bus {over}. The study sets "
            "no limit on it. To plan within the ratings, set limits.currents = true."
        ]

    def behind_source(self, response: Response) -> Problem:
        if (mva := self.study.source.short_circuit_mva) is None:
            return self.network
        sources = self.layout.position[np.flatnonzero(self.feeder.is_source)]
        x = self.base_kva / (1e3 * mva)
        return with_source_reactance(self.network, response.details, sources, x)

    def failure(self, controls: Controls, level: int) -> tuple[str, str]:
        if _has_no_solution(self.network, controls)[level]:
            return "has no solution", FAILURES[FlowStatus.NO_SOLUTION]
        return "did not converge", FAILURES[FlowStatus.NOT_CONVERGED]


def balanced(statement: Statement, purpose: str) -> BalancedStatement:
    """The statement, for a method that needs its tree; or that method's refusal by name."""
    statement.network.require_tree(purpose)
    return cast(BalancedStatement, statement)


def state_balanced(feeder: Feeder, study: Study, levels: tuple[Level, ...]) -> BalancedStatement:
    elements = elements_at(feeder, study, levels, lay_out(feeder)[1])
    return _state_elements(feeder, study, levels, elements, is_peak(_gross_kw(elements)))


def _gross_kw(elements: Elements) -> Floats:
    return np.abs(elements.p_kw).sum(axis=1)


def _state_elements(
    feeder: Feeder, study: Study, levels: tuple[Level, ...], elements: Elements, peak_share: Floats
) -> BalancedStatement:
    layout = lay_out(feeder)[0]
    pricing = priced(study, levels, float(layout.base_kva), peak_share)
    shape = (len(levels), len(layout.order))
    circuits = jax.tree.map(lambda values: np.full(shape, values), to_circuit(layout, elements))
    circuits = circuits._replace(parent=layout.parent)
    limited = pad(~feeder.is_source, shape[1])[layout.order] > 0
    arrays: dict[str, AnyArray] = {
        "loss_price": pricing.loss_price,
        "v_min": np.where(limited, study.voltage.min, -NO_LIMIT),
        "v_max": np.where(limited, study.voltage.max, NO_LIMIT),
        "is_impedance": is_impedance(study.capacitors.model),
        "inverse_rating": inverse_rating(feeder, study, layout),
    }
    if arrays["inverse_rating"] is not None:
        arrays["ends"] = ends_of(feeder, layout)
    problem = Problem(circuits, power_factor=power_factor_limits(feeder, study, layout), **arrays)
    return BalancedStatement(feeder, study, levels, problem, pricing, layout, elements)


@jax.jit
def _has_no_solution(problem: Problem, controls: Controls) -> Array:
    """By level. Only a failed run compiles this, with the Newton steps that can tell."""

    def collapses(circuit: Circuit) -> Array:
        return solve(circuit, full_accuracy())[1] == FlowStatus.NO_SOLUTION

    return flows(problem, controls, collapses)
