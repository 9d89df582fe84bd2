"""An unbalanced feeder's flows in the user's terms, and what must be said of them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcap.model.elements import GROUND
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools, Floats
from jaxcap.model.plan import LevelResult
from jaxcap.network.protocol import Response
from jaxcap.network.statement import BranchLoads, LimitFigures
from jaxcap.network.unbalanced_limits import (
    Band,
    Pairs,
    primary_buses,
    unrelieved,
)
from jaxcap.threephase.loading import (
    amperes,
    customers_neutrals,
    judged_voltages,
    overload_warnings,
    ratings,
)
from jaxcap.threephase.remarks import hunting, on_edge

if TYPE_CHECKING:
    from jaxcap.network.unbalanced_statement import UnbalancedStatement as Stated


def _sizes(pairs: Pairs, nodes: Any) -> Floats:
    """`Pairs.size` on the host, with the levels first and NaN for spares."""
    second = 0 if pairs.second is None else nodes[..., pairs.second]
    return np.abs(nodes[..., pairs.first] - second) * np.where(pairs.weight, pairs.weight, np.nan)


def _pair_name(stated: "Stated", pairs: Pairs, k: int) -> str:
    """As in OpenDSS: `675.2`, or `701.1.2` for a voltage between two nodes."""
    name, second = (
        stated.feeder.nodes[pairs.first[k]],
        GROUND if pairs.second is None else pairs.second[k],
    )
    return name if second == GROUND else f"{name}.{stated.feeder.node_phase[second]}"


def level_results(stated: "Stated", response: Response) -> list[LevelResult]:
    details, base, pairs = response.details, stated.base_kva, stated.network.limits.primary.across
    judged = _sizes(pairs, details.nodes)
    lowest, highest = np.nanargmin(judged, axis=1), np.nanargmax(judged, axis=1)
    supplied, load_kw = details.supplied.sum(axis=1) * base, details.drawn @ stated.is_load * base
    voltages = np.abs(details.nodes[:, : len(stated.buses)])
    as_judged = judged_voltages(stated.feeder, stated.sites.wiring, details.nodes)
    is_to_ground = np.array_equal(as_judged, voltages)
    return [
        LevelResult(
            scale=level.scale,
            hours=level.hours,
            loss_kw=float(response.loss[i]) * base,
            v_min=float(judged[i, lowest[i]]),
            v_max=float(judged[i, highest[i]]),
            v_min_bus=_pair_name(stated, pairs, lowest[i]),
            v_max_bus=_pair_name(stated, pairs, highest[i]),
            load_kw=float(load_kw[i]),
            source_kw=float(supplied[i].real),
            source_kvar=float(supplied[i].imag),
            voltage=voltages[i].tolist(),
            judged_voltage=None if is_to_ground else as_judged[i].tolist(),
        )
        for i, level in enumerate(stated.levels)
    ]


def _limit(stated: "Stated", index: int) -> tuple[str, int, Any]:
    """Its kind, its place among those, and the arrays of that kind."""
    kind, limits = stated.limit_kind(index), stated.network.limits
    band = limits.secondary if "secondary" in kind else limits.primary
    own = {"unbalance": limits.unbalance, "current": stated.rated}.get(kind, limits.power_factor)
    return kind, stated.limit_kinds[kind].index(index), band if "voltage" in kind else own


def limit_bus(stated: "Stated", index: int) -> str:
    feeder, (kind, k, own) = stated.feeder, _limit(stated, index)
    if isinstance(own, Band):
        return _pair_name(stated, own.across, k)
    if kind == "current":
        return feeder.buses[own[k].bus]
    node = own.nodes[k, 0] if kind == "unbalance" else max(feeder.supplies[k].nodes)
    return feeder.buses[feeder.node_bus[node]]


def limit_figures(stated: "Stated", response: Response, level: int, index: int) -> LimitFigures:
    (kind, k, own), details = _limit(stated, index), response.details
    excess = float(response.excess[level, index])
    if isinstance(own, Band):
        limit = float(own.low if kind.endswith("min") else own.high)
        return LimitFigures(float(_sizes(own.across, details.nodes[level])[k]), limit, 1.0)
    if kind == "unbalance":
        return LimitFigures(excess + float(own.most), float(own.most), 1.0)
    if kind == "current":
        return LimitFigures(own[k].amps * math.sqrt(2 * excess + 1), own[k].amps, 1 / own[k].amps)
    power = complex(own.conductors[k] @ details.supplied[level])
    return LimitFigures.of_power_factor(
        power, getattr(stated.study.limits, f"min_{kind.replace(' ', '_')}")
    )


def _loads(stated: "Stated", response: Response) -> tuple[Floats, Floats, Bools]:
    """Each element's amperes by level, its rating, and whether the study limits it."""
    feeder, taps = stated.feeder, stated.by_control(response)[0]
    amps = amperes(feeder, stated.sites.wiring, response.details.nodes, taps)
    limited = {each.element: each.amps for each in stated.rated}
    given = np.array([limited.get(element, np.nan) for element in feeder.elements])
    is_limited = np.isfinite(given)
    return amps, np.where(is_limited, given, ratings(feeder)), is_limited


def branch_loads(stated: "Stated", response: Response) -> BranchLoads:
    """Without the services, which would crowd out the branches that a plan changes."""
    feeder, (amps, rating_a, is_limited) = stated.feeder, _loads(stated, response)
    is_shown = is_limited | ~unrelieved(feeder, stated.study)
    return BranchLoads(lambda k: feeder.elements[k].name, amps * is_shown, rating_a)


def warnings(
    stated: "Stated", response: Response, base: Response, today: "Stated"
) -> Iterator[str]:
    feeder = stated.feeder
    if stated.asked_constant_power:
        yield (
            'capacitors.model is "constant-power", but on a three-phase feeder every bank is '
            "constant impedance, as in OpenDSS. Remove the key."
        )
    cases = {"With this plan": (stated, response), "With nothing built": (today, base)}
    for case, (of, flows) in cases.items():
        hunts = of.by_control(flows)[2]
        if len(levels := np.flatnonzero(hunts.any(axis=1)) + 1):
            hunters = hunting(of.feeder, hunts.any(axis=0))
            yield f"{case}, at level {some(map(str, levels))}, {hunters}"
    edges = np.maximum(response.details.on_edge, base.details.on_edge)
    if len(levels := np.flatnonzero(edges) + 1):
        yield f"At level {some(map(str, levels))}, {on_edge(int(edges.max()))}"
    amps, rating_a, is_limited = _loads(stated, response)
    yield from overload_warnings(
        feeder,
        amps.max(axis=0) * ~is_limited,
        rating_a,
        unrelieved(feeder, stated.study),
        " That is with this plan, and the study sets no limit on it. To plan within the ratings, "
        "set limits.currents = true.",
    )
    if clocks := [f"capcontrol.{c.name}" for c in feeder.cap_controls if c.type == "time"]:
        yield (
            f"{some(clocks)}: a time control sees the model's hour, {feeder.hour:g}, at every "
            "load. Change that with Set Hour; or disable the bank and its control, and list it "
            "under [[existing]] with its settings or its controller."
        )


def assumptions(stated: "Stated") -> Iterator[str]:
    feeder, topology = stated.feeder, stated.sites.topology
    is_primary = primary_buses(feeder, topology)
    if not (is_primary & feeder.is_primary).any():
        yield "No live bus is of 1 to 40 kV, so all but the source count as the primary."
    elif stated.network.limits.secondary is None and (feeder.kv[topology.order] < 1).any():
        yield (
            "Voltage limits hold on every live phase of 1 to 40 kV. For customers' secondaries, "
            "add voltage.secondary_min and voltage.secondary_max."
        )
    if stated.study.limits.currents and unrelieved(feeder, stated.study).any():
        yield (
            "limits.currents leaves out service transformers and secondaries, which banks on the "
            "primary do not relieve. [[limits.rating]] can limit one."
        )
    is_judged = is_primary | (stated.network.limits.secondary is not None)
    has_neutral = is_judged & (customers_neutrals(feeder) != GROUND)
    if has_neutral.any():
        yield "Below 1 kV, voltages are judged to the neutral wire wherever the model has one."
    if (is_primary & (feeder.neutrals != GROUND)).any():
        yield "A new bank in wye is joined to earth, and not to the model's neutral wire."
    if floating := np.flatnonzero(is_primary & topology.wiring.floats & ~has_neutral).tolist():
        yield (
            f"Bus {some([feeder.buses[bus] for bus in floating])} has no ground reference. There, "
            "voltages are judged line to line, and no new bank is grounded."
        )
    if stated.network.reacts:
        yield (
            "At each level the model's own controls act, from where they rest at its own load. A "
            "search takes each regulator to be at its set point, so that no lucky tap is a saving."
        )
    if feeder.load_multiplier != 1:
        multiplier = feeder.load_multiplier
        yield f"Each level's scale replaces the model's load multiplier, {multiplier:g}."
