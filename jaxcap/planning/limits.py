"""The limits that a plan breaks or that bind it, in the user's terms."""

import numpy as np

from jaxcap.model.plan import Limit
from jaxcap.network import Response
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.statement import Statement
from jaxcap.sizing.result import Sizing

BINDING_TOLERANCES = 10
"""A limit with a multiplier binds if it is this near. Rounding or another model can move it off."""


def violations(statement: Statement, response: Response) -> list[Limit]:
    """The worst broken limit of each kind at each level, the worst of all first."""
    if response.excess.max() <= plan_tolerance():
        return []
    found = []
    for indices in filter(None, statement.limit_kinds.values()):
        part = response.excess[:, indices.start : indices.stop]
        for level in np.flatnonzero(part.max(axis=1) > plan_tolerance()):
            found.append((-part[level].max(), int(level), indices[part[level].argmax()]))
    return [_describe(statement, response, level, index) for _, level, index in sorted(found)]


def binding(statement: Statement, response: Response, sizing: Sizing) -> list[Limit]:
    """The limits that hold a sizing back."""
    found = []
    for level, k in zip(*np.nonzero(sizing.multipliers > 0), strict=True):
        index, multiplier = int(sizing.limits[level, k]), float(sizing.multipliers[level, k])
        if abs(response.excess[level, index]) <= BINDING_TOLERANCES * plan_tolerance():
            found.append(_describe(statement, response, int(level), index, multiplier))
    return found


def _describe(
    statement: Statement, response: Response, level: int, index: int, multiplier: float = 0.0
) -> Limit:
    """The limit at `index` of a level's `excess`, with its shadow price if it has a multiplier."""
    value, limit, easing = statement.limit_figures(response, level, index)
    return Limit(
        kind=statement.limit_kind(index),
        bus=statement.limit_bus(index),
        level=level + 1,
        value=value,
        limit=limit,
        shadow_price=multiplier * easing * statement.cost_unit if multiplier and easing else None,
    )
