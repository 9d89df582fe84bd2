"""A balanced radial feeder as a `Network`. A place is a bus, in the circuit's order."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.distflow import Circuit, Solution, distflow, path_sum, subtree_sum
from jaxcap.distflow.ends import Ends, rated_current_squared
from jaxcap.network.protocol import NO_LIMIT, Controls, Meter, Network, NetworkModel, Response
from jaxcap.runtime.machine import on_cpu
from jaxcap.runtime.pytrees import as_pytree

Result = TypeVar("Result")
CACHED_ELEMENTS = 1000
"""Buses times levels up to which the flows of many plans fit a CPU's cache together."""


class PowerFactorLimits(NamedTuple):
    sources: Array
    tangent: Array
    """Largest Q/|P| supplied, and absorbed; shape (2,)."""
    applies: Array
    """1 or 0, shape (2,)."""


class _Arrays(NamedTuple):
    circuits: Circuit
    """Every array but `parent` has shape (levels, n)."""
    loss_price: Array
    """Yearly cost of one pu of loss, shape (levels,)."""
    v_min: Array
    """Voltage limit at each bus, shape (n,); `v_max` likewise."""
    v_max: Array
    is_impedance: Array
    """1 if capacitors are constant impedance, else 0."""
    inverse_rating: Array | None = None
    """One over each branch's current rating, shape (n,)."""
    power_factor: PowerFactorLimits | None = None
    model: NetworkModel | None = None
    """A pytree. None is exact DistFlow."""
    ends: Ends | None = None
    """Of the branches, where they have ratings and their two ends differ."""


class Problem(_Arrays, Network):
    """The feeder at each level, and what holds whatever the sites are."""

    __slots__ = ()

    @property
    def place_count(self) -> int:
        return len(self.v_min)

    def respond(self, controls: Controls) -> Response:
        solution = flows(self, controls, self.circuit_model)
        voltage, is_limited = jnp.sqrt(solution.v), self.v_min > -NO_LIMIT
        lowest = jnp.where(is_limited, voltage, jnp.inf).min(axis=1)
        highest = jnp.where(is_limited, voltage, 0).max(axis=1)
        extremes = jnp.stack([lowest, highest], axis=1)
        return Response(solution.loss, excess(self, solution), voltage, extremes, solution)

    def curvature(self, places: ArrayLike) -> Array:
        parent, r = self.circuits.parent, self.circuits.r[0]
        at_place = jnp.arange(self.place_count)[:, None] == jnp.asarray(places)
        fed_by = subtree_sum(parent, at_place.astype(r.dtype))
        return path_sum(parent, 2 * r[:, None] * fed_by).T

    def own_curvature(self) -> Array:
        return path_sum(self.circuits.parent, 2 * self.circuits.r[0])

    def meter(self, response: Response, places: ArrayLike) -> Meter:
        solution, r, x = response.details, self.circuits.r[:, places], self.circuits.x[:, places]
        squared = solution.current_squared[:, places]
        p, q = solution.p[:, places] - r * squared, solution.q[:, places] - x * squared
        voltage, sent = jnp.sqrt(solution.v[:, places]), solution.q[:, places]
        return Meter(voltage, jnp.sqrt(squared), p, q, sent)

    @property
    def limit_count(self) -> int:
        sources = 0 if self.power_factor is None else len(self.power_factor.sources)
        return self.place_count * (2 + (self.inverse_rating is not None)) + 2 * sources

    @property
    def fits_one_kernel(self) -> bool:
        return self.model is None

    @property
    def gains_by_lanes(self) -> bool:
        return self.circuits.r.size <= CACHED_ELEMENTS or not on_cpu()

    @property
    def loading(self) -> Circuit:
        return self.circuits._replace(parent=None)  # type: ignore[arg-type]

    def with_loading(self, loading: Circuit, loss_price: ArrayLike) -> Self:
        circuits = loading._replace(parent=self.circuits.parent)
        return self._replace(circuits=circuits, loss_price=loss_price)  # type: ignore[arg-type]

    def require_tree(self, purpose: str) -> None:
        """It is one."""

    def using(self, model: NetworkModel | None) -> "Problem":
        if model is None or model is self.model:
            return self
        if model is distflow:
            return self._replace(model=None)
        first = jax.tree.map(lambda x: x[0], self.loading)._replace(parent=self.circuits.parent)
        return self._replace(model=as_pytree(model, first))

    @property
    def circuit_model(self) -> NetworkModel:
        return distflow if self.model is None else self.model

    @property
    def reactive_demand(self) -> Array:
        """Of the whole feeder at 1 pu, by level. It orders the levels from light to peak."""
        circuits = self.circuits
        varying = 0 if circuits.power_law is None else circuits.power_law.q
        return (circuits.q - circuits.b + varying).sum(axis=1)

    def without_limits(self) -> Self:
        """Of the same shape, so that it runs the same compiled programs."""
        ratings, factor = self.inverse_rating, self.power_factor
        wide = 0 * self.v_min + np.float64(NO_LIMIT)
        return self._replace(
            v_min=-wide,
            v_max=wide,
            inverse_rating=None if ratings is None else 0 * ratings,
            power_factor=None if factor is None else factor._replace(applies=0 * factor.applies),
        )


def flows(problem: Problem, controls: Controls, model: Callable[[Circuit], Result]) -> Result:
    """The power flow at every level, on the one tree."""
    c, as_shunt = problem.loading, controls.kvar * problem.is_impedance
    ratio = c.ratio if controls.boost is None else c.ratio * (1 + controls.boost)
    controlled = c._replace(q=c.q - (controls.kvar - as_shunt), b=c.b + as_shunt, ratio=ratio)
    return jax.vmap(lambda one: model(one._replace(parent=problem.circuits.parent)))(controlled)


def excess(problem: Problem, solution: Solution) -> Array:
    """How far each limit is passed, shape (levels, limits); zero or less where it is kept.

    In order: n lower voltage limits, n upper ones, n currents if asked for, and a lagging and then
    a leading power factor for each source if asked for.
    """
    voltage = jnp.sqrt(solution.v)
    parts = [problem.v_min - voltage, voltage - problem.v_max]
    if problem.inverse_rating is not None:
        circuits = problem.circuits
        squared = rated_current_squared(problem.ends, solution, circuits.r, circuits.x)
        parts.append((squared * problem.inverse_rating**2 - 1) / 2)
    if (limits := problem.power_factor) is not None:
        p, q = jnp.abs(solution.p[:, limits.sources]), solution.q[:, limits.sources]
        for side, sign in enumerate((1, -1)):
            over = sign * q - limits.tangent[side] * p
            parts.append(jnp.where(limits.applies[side] > 0, over, -NO_LIMIT))
    return jnp.concatenate(parts, axis=-1)
