"""The relaxations in which a bus counts as weight × size of a site.

With a weight of 1 / largest size, that is the continuous relaxation of the paper's equation 10.
Reweighted L1 (Candès, Wakin and Boyd 2008) goes on from there with 1 / (last size + ε), so that a
small bank pays more for each kvar, and a lasting one pays about one site.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.model.feeder import Floats
from jaxcap.network import Controls
from jaxcap.relaxations.relaxed import (
    Relaxed,
    augmented,
    boost_at,
    cost_and_rules,
    relax,
    rule_count,
)
from jaxcap.relaxations.rounding import rounded
from jaxcap.relaxations.spectral import minimise
from jaxcap.runtime.precision import by_precision
from jaxcap.runtime.programs import program
from jaxcap.search.explorer import ZERO_SIZE, Explorer, Node
from jaxcap.search.menu import Kind

STIFFNESS = 300.0
"""Of the limits. With 0.1 pu of voltage for a pu of kvar, they curve about as much as the loss."""
MOST_UPDATES, STEPS_IN_AN_UPDATE = 20, 500
SETTLED = 1e-5
"""In pu. The relaxation only ranks buses; the sizing then keeps the limits exactly."""
REWEIGHTINGS = 12
LAST_EPSILON = 0.02
"""As a share of the largest relaxed size. A small ε at once would end every spread-out bank."""


def continuous(explorer: Explorer) -> Node:
    """Rank the buses by their sizes in the continuous relaxation."""
    return rounded(explorer, lambda kind: WeightedProblem(explorer, kind).solve().size[None])


def reweighted_l1(explorer: Explorer) -> Node:
    """Rank the buses after each reweighting, as ε falls."""

    def sizes(kind: Kind) -> Floats:
        problem = WeightedProblem(explorer, kind)
        found = [problem.solve().size]
        if top := found[0].max():
            for epsilon in np.geomspace(problem.largest.max(), LAST_EPSILON * top, REWEIGHTINGS):
                span = np.minimum(found[-1] + epsilon, problem.largest)
                found.append(problem.solve(span, updates=2).size)
        return np.array(found)

    return rounded(explorer, sizes)


class RelaxedSizes(NamedTuple):
    size: Floats
    cost: float


class WeightedProblem:
    """Solved by the method of multipliers. Each solve starts where the last one ended.

    The variables are rows of one value for each bus: the size, each level's setting if banks are
    switched, and each level's tap position if there are regulators.
    """

    def __init__(self, explorer: Explorer, kind: Kind) -> None:
        statement = explorer.menu.statement
        self.relaxed = relaxed = relax(explorer.engine.network, explorer.menu, kind)
        self.largest = np.asarray(relaxed.largest)
        self._run = program(_update)
        levels = np.ones((len(statement.levels), 1))
        has_tap = np.isin(np.arange(len(self.largest)), list(explorer.menu.regulators))
        settings = levels * self.largest * relaxed.switched
        self._upper = np.vstack([self.largest, settings, levels * has_tap])
        self._point = np.zeros_like(self._upper)
        self._point[-len(levels) :] = has_tap / 2
        self._multipliers = np.zeros(rule_count(relaxed))

    def solve(self, span: Floats | None = None, updates: int = MOST_UPDATES) -> RelaxedSizes:
        """The best sizes, if a size of `span` counts as one site. Default: the largest size."""
        weight = 1 / np.maximum(self.largest if span is None else span, ZERO_SIZE)
        for _ in range(updates):
            before = self._multipliers
            point, (cost, implied) = self._run(
                self.relaxed, weight, before, self._point, self._upper
            )
            self._point, self._multipliers = np.asarray(point), np.asarray(implied)
            if np.abs(self._multipliers - before).max() < SETTLED * STIFFNESS:
                break
        size = self._point[0]
        return RelaxedSizes(np.where(size > ZERO_SIZE, size, 0), float(cost))


def _update(
    relaxed: Relaxed,
    weight: Array,
    multipliers: Array,
    start: Array,
    upper: Array,
) -> tuple[Array, Any]:
    """The point that minimises the augmented Lagrangian, with its cost and the new multipliers."""

    def lagrangian(point: Array) -> tuple[Array, tuple[Array, Array]]:
        size, (on, position) = point[0], jnp.split(point[1:], 2)
        controls = Controls(jnp.where(relaxed.switched, on, size), boost_at(relaxed, position))
        cost, rules = cost_and_rules(relaxed, controls, size, weight * size)
        value, implied = augmented(cost, rules, multipliers, STIFFNESS)
        return value, (cost, implied)

    project = partial(_project, upper)
    return minimise(lagrangian, start, project, by_precision(1e-5, 1e-3), STEPS_IN_AN_UPDATE)


def _project(upper: Array, point: Array) -> Array:
    """The nearest point within the bounds that has every setting at most its size."""
    on, position = jnp.split(jnp.where(upper > 0, point, 0)[1:], 2)
    # The size meets the settings above it at their common mean, which is the largest such mean.
    falling = jnp.vstack([point[0], jnp.sort(on, axis=0, descending=True)])
    means = jnp.cumsum(falling, axis=0) / jnp.arange(1, len(falling) + 1)[:, None]
    size = jnp.clip(means.max(axis=0), 0, upper[0])
    return jnp.clip(jnp.vstack([size, jnp.minimum(on, size), position]), 0, upper)
