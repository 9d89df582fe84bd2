"""From a feeder and a study to the `Problem`: levels, load models, prices and limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxcap.distflow.flow import is_impedance
from jaxcap.distflow.layout import AnyArray, Dependence, Elements, Layout, lay_out, pad, to_circuit
from jaxcap.distflow.runs import Runs
from jaxcap.model import Feeder, InputError, Level, Study
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.study import LoadModel
from jaxcap.sizing.problem import NO_LIMIT, PowerFactorLimits, Problem

TYPICAL_LOSS = 0.03
"""As a share of the load. It only sets the unit of cost."""


@dataclass(frozen=True, eq=False)
class Statement:
    """A `Problem` in NumPy arrays, with what turns its figures back into the user's."""

    feeder: Feeder
    study: Study
    levels: tuple[Level, ...]
    layout: Layout
    elements: Elements
    """At each level, before any new capacitor."""
    problem: Problem
    energy_price: Floats
    """Yearly cost of a kW of loss at each level, for its energy; `peak_price` for its peak."""
    peak_price: Floats
    cost_unit: float
    """The money that is 1 in the problem: about what loss and full compensation would cost."""

    @property
    def base_kva(self) -> float:
        return float(self.layout.base_kva)

    @cached_property
    def tree(self) -> Runs:
        return Runs(self.layout.parent)

    @property
    def limit_count(self) -> int:
        """Length of `excess` at one level."""
        problem = self.problem
        sources = 0 if problem.power_factor is None else len(problem.power_factor.sources)
        return len(problem.v_min) * (2 + (problem.inverse_rating is not None)) + 2 * sources

    def places(self, buses: Sequence[str], key: str) -> Ints:
        """Where named buses are in the circuit."""
        return self.layout.position[self.feeder.indices(buses, key)]

    def bus_name(self, place: int) -> str:
        return self.feeder.buses[self.layout.order[place]]


def state(feeder: Feeder, study: Study, levels: Sequence[Level] | None = None) -> Statement:
    """State the study's problem on a feeder; at other `levels` than its own, if given."""
    levels = tuple(study.levels if levels is None else levels)
    own = lay_out(feeder)[1]
    return state_elements(feeder, study, levels, _elements(feeder, study, levels, own))


def state_elements(
    feeder: Feeder,
    study: Study,
    levels: tuple[Level, ...],
    elements: Elements,
    peak_share: Floats | None = None,
) -> Statement:
    """The same from elements at each level. `peak_share` splits the price of peak loss."""
    layout = lay_out(feeder)[0]
    default = study.prices.energy_per_kwh
    tariff = [default if k.energy_per_kwh is None else k.energy_per_kwh for k in levels]
    energy_price = np.array(tariff) * np.array([level.hours for level in levels])
    if peak_share is None:
        peak_share = is_peak(elements)
    peak_price = study.prices.peak_per_kw * peak_share
    loss_price = (energy_price + peak_price) * layout.base_kva

    shape = (len(levels), len(layout.order))
    circuits = jax.tree.map(
        lambda values: np.ascontiguousarray(np.broadcast_to(values, shape)),
        to_circuit(layout, elements),
    )._replace(parent=layout.parent)

    share = study.finance.yearly_share if study.finance else 1.0
    prices = study.capacitors
    equipment = share * (prices.site_cost + prices.cost_per_kvar * layout.base_kva / 2)
    cost_unit = float(TYPICAL_LOSS * loss_price.sum() + equipment) or 1.0
    limited = pad(~feeder.is_source, shape[1])[layout.order] > 0
    arrays: dict[str, AnyArray] = {
        "loss_price": loss_price / cost_unit,
        "v_min": np.where(limited, study.voltage.min, -NO_LIMIT),
        "v_max": np.where(limited, study.voltage.max, NO_LIMIT),
        "is_impedance": is_impedance(study.capacitors.model),
        "inverse_rating": _inverse_rating(feeder, study, layout),
    }
    problem = Problem(circuits, power_factor=_power_factor_limits(feeder, study, layout), **arrays)
    return Statement(
        feeder, study, levels, layout, elements, problem, energy_price, peak_price, cost_unit
    )


def is_peak(elements: Elements) -> AnyArray:
    """True at the one level with the most load, whichever its sign."""
    return np.arange(len(elements.p_kw)) == np.argmax(np.abs(elements.p_kw).sum(axis=1))


def _elements(feeder: Feeder, study: Study, levels: Sequence[Level], own: Elements) -> Elements:
    size = len(own.p_kw)
    factors = {
        "load": np.array([[level.scale] for level in levels]) * np.ones(size),
        "generation": np.array([[level.generation] for level in levels]) * np.ones(size),
    }
    classed = {kind: np.zeros(size, bool) for kind in factors}
    for i, group in enumerate(study.classes, 1):
        buses = feeder.indices(group.buses, f"class[{i}].buses")
        if twice := [feeder.buses[bus] for bus in buses[classed[group.kind][buses]]]:
            raise InputError(
                f"class[{i}].buses: bus {some(twice)} is in an earlier class too. Keep it in one."
            )
        classed[group.kind][buses] = True
        for row, level in zip(factors[group.kind], levels, strict=True):
            if group.name in level.factors:
                row[buses] = level.factors[group.name]

    ratio = np.tile(own.ratio, (len(levels), 1))
    sources = np.flatnonzero(feeder.is_source)
    for row, level in zip(ratio, levels, strict=True):
        if level.source_voltage is not None:
            row[sources] = level.source_voltage

    existing = np.zeros((len(levels), size))
    for i, capacitor in enumerate(study.existing, 1):
        (bus,) = feeder.indices([capacitor.bus], f"existing[{i}].bus")
        existing[:, bus] += capacitor.settings or capacitor.kvar
    as_shunt = existing * is_impedance(study.capacitors.model)
    return own._replace(
        ratio=ratio,
        p_kw=own.p_kw * factors["load"],
        q_kvar=own.q_kvar * factors["load"],
        gen_kw=own.gen_kw * factors["generation"],
        gen_kvar=own.gen_kvar * factors["generation"] + (existing - as_shunt),
        shunt_kvar=own.shunt_kvar + as_shunt,
        dependence=_dependence(feeder, study, own),
    )


def _dependence(
    feeder: Feeder, study: Study, own: Elements
) -> tuple[Dependence, Dependence] | None:
    size = len(own.p_kw)
    rules: list[tuple[LoadModel, Any]] = [(study.loads, slice(None))]
    for i, at in enumerate(study.loads.at, 1):
        rules.append((at, feeder.indices(at.buses, f"loads.at[{i}].buses")))
    tables = np.zeros((2, 3, size)) if own.dependence is None else np.array(own.dependence)
    for table, part in zip(tables, "pq", strict=True):
        for rule, buses in rules:
            exponent, shares = getattr(rule, f"{part}_exponent"), getattr(rule, f"{part}_zip")
            if shares is not None:
                table.T[buses] = shares[0], shares[1], 1
            elif exponent is not None:
                table.T[buses] = 0, exponent != 0, exponent
    return (Dependence(*tables[0]), Dependence(*tables[1])) if tables[:, :2].any() else None


def _inverse_rating(feeder: Feeder, study: Study, layout: Layout) -> Floats | None:
    limits = study.limits
    if not limits.currents and not limits.rating:
        return None
    amps = np.where(limits.currents, feeder.rating_a, np.inf)
    for i, rating in enumerate(limits.rating, 1):
        amps[feeder.indices([rating.bus], f"limits.rating[{i}].bus")] = rating.amps
    if np.isinf(amps).all():
        raise InputError(
            f"limits.currents: {feeder.name} has no current ratings. Add them to the feeder or "
            "as [[limits.rating]] tables, or remove the key."
        )
    return (layout.base_a / pad(amps, len(layout.order), np.inf))[layout.order]


def _power_factor_limits(feeder: Feeder, study: Study, layout: Layout) -> PowerFactorLimits | None:
    lowest = study.limits.min_lagging_power_factor, study.limits.min_leading_power_factor
    if lowest == (None, None):
        return None
    arrays: Any = (
        layout.position[np.flatnonzero(feeder.is_source)],
        np.tan(np.arccos([factor or 1.0 for factor in lowest])),
        np.array([factor is not None for factor in lowest], float),
    )
    return PowerFactorLimits(*arrays)
