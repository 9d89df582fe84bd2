"""The limits that a plan breaks or that bind it, in the user's terms."""

import math
from typing import Any

import numpy as np

from jaxcap.model.plan import Limit, LimitKind
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.statement import Statement

BINDING_TOLERANCES = 10
"""A limit with a multiplier binds if it is this near. Rounding or another model can move it off."""


def plan_tolerance() -> float:
    """A limit is kept if it is passed by no more than this, in pu."""
    return by_precision(1e-6, 5e-5)


def violations(statement: Statement, survey: Any) -> list[Limit]:
    """The worst broken limit of each kind at each level, the worst of all first."""
    if survey.excess.max() <= plan_tolerance():
        return []
    found, start = [], 0
    for places in _places_by_kind(statement).values():
        part = survey.excess[:, start : start + len(places)]
        for level in np.flatnonzero(part.max(axis=1) > plan_tolerance()):
            found.append((-part[level].max(), int(level), start + int(part[level].argmax())))
        start += len(places)
    return [_describe(statement, survey, level, index) for _, level, index in sorted(found)]


def binding(statement: Statement, survey: Any, sizing: Any) -> list[Limit]:
    """The limits that hold a sizing back."""
    found = []
    for level, k in zip(*np.nonzero(sizing.multipliers > 0), strict=True):
        index, multiplier = int(sizing.limits[level, k]), float(sizing.multipliers[level, k])
        if abs(survey.excess[level, index]) <= BINDING_TOLERANCES * plan_tolerance():
            found.append(_describe(statement, survey, int(level), index, multiplier))
    return found


def name(statement: Statement, index: int) -> str:
    """The limit at `index` of `excess`, for a sentence: "the voltage.min limit at bus 18"."""
    kind, place = _locate(statement, index)
    return f"the {kind} limit at bus {statement.bus_name(place)}"


def _places_by_kind(statement: Statement) -> dict[LimitKind, Any]:
    """The places that each kind of limit covers, in the order of `excess`."""
    problem = statement.problem
    every = range(len(problem.v_min))
    places: dict[LimitKind, Any] = {"voltage.min": every, "voltage.max": every}
    if problem.inverse_rating is not None:
        places["current"] = every
    if (factor := problem.power_factor) is not None:
        places["lagging power factor"] = places["leading power factor"] = factor.sources
    return places


def _locate(statement: Statement, index: int) -> tuple[LimitKind, int]:
    for kind, places in _places_by_kind(statement).items():
        if index < len(places):
            return kind, int(places[index])
        index -= len(places)
    raise IndexError(index)


def _describe(
    statement: Statement, survey: Any, level: int, index: int, multiplier: float | None = None
) -> Limit:
    """The limit at `index` of a level's `excess`, with its shadow price if it has a multiplier."""
    kind, place = _locate(statement, index)
    solution, study = survey.solution, statement.study
    # How far the excess falls when the limit is eased by one of the user's units.
    easing: float | None = 1.0
    if kind in ("voltage.min", "voltage.max"):
        value = math.sqrt(solution.v[level, place])
        limit = study.voltage.min if kind == "voltage.min" else study.voltage.max
    elif kind == "current":
        base_a = statement.layout.base_a[statement.layout.order[place]]
        value = math.sqrt(solution.current_squared[level, place]) * base_a
        limit = base_a / np.asarray(statement.problem.inverse_rating)[place]
        easing = 1 / limit
    else:
        p, q = abs(solution.p[level, place]), solution.q[level, place]
        value = p / (math.hypot(p, q) or 1)
        limit = getattr(study.limits, f"min_{kind.replace(' ', '_')}")
        # At unity the tangent of the angle has no finite slope.
        easing = p / (limit**2 * math.sqrt(1 - limit**2)) if limit < 1 else None
    price = multiplier * easing * statement.cost_unit if multiplier and easing else None
    bus = statement.bus_name(place)
    return Limit(kind=kind, bus=bus, level=level + 1, value=value, limit=limit, shadow_price=price)
