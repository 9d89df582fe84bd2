"""What a study adds to a balanced feeder: its levels, load models and limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.distflow import Solution
from jaxcap.distflow.flow import is_impedance
from jaxcap.distflow.layout import Dependence, Elements, Layout, pad
from jaxcap.model import Feeder, InputError, Level, Study, ThreePhaseFeeder
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.study import LoadModel
from jaxcap.network.balanced import PowerFactorLimits, Problem


def factors_at(
    feeder: Feeder | ThreePhaseFeeder, study: Study, levels: Sequence[Level], size: int
) -> dict[str, Floats]:
    """Of the load and of the generation, shape (levels, size): by bus, and then any spares."""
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
    return factors


def elements_at(feeder: Feeder, study: Study, levels: Sequence[Level], own: Elements) -> Elements:
    size = len(own.p_kw)
    factors = factors_at(feeder, study, levels, size)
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


def inverse_rating(feeder: Feeder, study: Study, layout: Layout) -> Floats | None:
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


def power_factor_limits(feeder: Feeder, study: Study, layout: Layout) -> PowerFactorLimits | None:
    lowest = study.limits.min_lagging_power_factor, study.limits.min_leading_power_factor
    if lowest == (None, None):
        return None
    arrays: Any = (
        layout.position[np.flatnonzero(feeder.is_source)],
        np.tan(np.arccos([factor or 1.0 for factor in lowest])),
        np.array([factor is not None for factor in lowest], float),
    )
    return PowerFactorLimits(*arrays)


def with_source_reactance(problem: Problem, held: Solution, sources: Ints, x: float) -> Problem:
    """With each source behind a reactance, at the EMF that leaves its bus as it is in `held`."""
    reactance, ratio = np.array(problem.circuits.x), np.array(problem.circuits.ratio)
    v, q, squared = (np.asarray(a)[:, sources] for a in (held.v, held.q, held.current_squared))
    reactance[:, sources] = x
    ratio[:, sources] *= np.sqrt(1 + (2 * x * q + x**2 * squared) / v)
    return problem._replace(circuits=problem.circuits._replace(x=reactance, ratio=ratio))  # type: ignore[arg-type]
