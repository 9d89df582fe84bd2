"""The limits that a plan breaks or that bind it, in the user's terms."""

import math
from typing import Any

import numpy as np

from jaxcap.distflow.precision import by_precision
from jaxcap.model.plan import Limit
from jaxcap.sizing.statement import Statement


def plan_tolerance() -> float:
    """A limit is kept if it is passed by no more than this, in pu."""
    return by_precision(1e-6, 5e-5)


def _groups(statement: Statement) -> dict[str, Any]:
    """The places that each kind of limit covers, in the order of `excess`."""
    problem = statement.problem
    every = np.arange(len(problem.v_min))
    groups: dict[str, Any] = {"voltage.min": every, "voltage.max": every}
    if problem.inverse_rating is not None:
        groups["current"] = every
    if (factor := problem.power_factor) is not None:
        groups |= {"lagging power factor": factor.sources, "leading power factor": factor.sources}
    return groups


def describe(
    statement: Statement, solution: Any, level: int, index: int, multiplier: float | None = None
) -> Limit:
    """The limit at `index` of a level's `excess`, with its shadow price if it has a multiplier."""
    for kind, places in _groups(statement).items():  # noqa: B007
        if index < len(places):
            break
        index -= len(places)
    place, study = int(places[index]), statement.study
    per_unit: float | None = 1.0
    if kind.startswith("voltage"):
        value, limit = math.sqrt(solution.v[level, place]), getattr(study.voltage, kind[-3:])
    elif kind == "current":
        base_a = statement.layout.base_a[statement.layout.order[place]]
        value = math.sqrt(solution.current_squared[level, place]) * base_a
        limit = base_a / np.asarray(statement.problem.inverse_rating)[place]
        per_unit = 1 / limit
    else:
        p, q = abs(solution.p[level, place]), solution.q[level, place]
        value = p / (math.hypot(p, q) or 1)
        limit = getattr(study.limits, f"min_{kind.split()[0]}_power_factor")
        # At unity the tangent of the angle has no finite slope.
        per_unit = p / (limit**2 * math.sqrt(1 - limit**2)) if limit < 1 else None
    price = (
        None
        if multiplier is None or per_unit is None
        else multiplier * per_unit * statement.cost_unit
    )
    return Limit(
        kind=kind,
        bus=statement.bus_name(place),
        level=level + 1,
        value=value,
        limit=limit,
        shadow_price=price,
    )


def violations(statement: Statement, survey: Any) -> list[Limit]:
    """The worst broken limit of each kind at each level, the worst of all first."""
    found, start = [], 0
    for places in _groups(statement).values():
        part = survey.excess[:, start : start + len(places)]
        for level in np.flatnonzero(part.max(axis=1) > plan_tolerance()):
            found.append((-part[level].max(), int(level), start + int(part[level].argmax())))
        start += len(places)
    return [describe(statement, survey.solution, level, index) for _, level, index in sorted(found)]


def binding(statement: Statement, survey: Any, sizing: Any) -> list[Limit]:
    """The limits that hold a sizing back."""
    return [
        describe(
            statement,
            survey.solution,
            int(level),
            int(sizing.limits[level, k]),
            float(sizing.multipliers[level, k]),
        )
        for level, k in np.argwhere(sizing.multipliers > 0)
        if abs(survey.excess[level, sizing.limits[level, k]]) <= 10 * plan_tolerance()
    ]
