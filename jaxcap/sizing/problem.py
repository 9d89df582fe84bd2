"""The one problem statement that every solver and search works on.

Power is in per unit, and cost in units of `Statement.cost_unit`, so that everything is near 1.

A *slot* holds one control: a site's capacitor, or a regulator's tap. Its variables are a column of
an array of shape (2 + levels, slots): the fixed part, the size of the switched part, and how much
of that is on at each level. Bounds alone give a slot its type: a fixed bank has no room in the
switched rows, an empty slot has none at all, and a tap is a free switched part on top of its lowest
position. So one compiled program serves them all.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxcap.distflow import Circuit, Solution
from jaxcap.distflow.solver import Accuracy, solve
from jaxcap.runtime.precision import by_precision

FIXED, SWITCHED, ON = 0, 1, slice(2, None)
"""The rows of the variables."""
SIZES = slice(0, 2)

VIOLATION_PRICE = 1e4
"""Cost of one pu of violation. Far above any real shadow price, so limits come before cost."""
NO_LIMIT = 10.0
"""Slack, in pu, that stands for a limit that does not apply."""


def feasibility_tolerance() -> float:
    """The violation that counts as none: a tenth of what a plan may have."""
    return by_precision(1e-7, 2e-5)


class NetworkModel(Protocol):
    """A differentiable JAX function from a circuit to its flows; NaN if there are none."""

    def __call__(self, circuit: Circuit, /) -> Solution: ...


def distflow(circuit: Circuit) -> Solution:
    """The exact network model. Sweeps alone reach within about 0.1% of voltage collapse."""
    # An error in the gradient enters the optimal cost squared, so tangents need fewer sweeps.
    accuracy = Accuracy(by_precision(1e-10, 1e-5), by_precision(1e-5, 1e-4), 500, newton=False)
    return solve(circuit, accuracy)[0]


class PowerFactorLimits(NamedTuple):
    sources: Array
    tangent: Array
    """Largest Q/|P| supplied, and absorbed; shape (2,)."""
    applies: Array
    """1 or 0, shape (2,)."""


class Problem(NamedTuple):
    """The feeder at each level, and what holds whatever the sites are."""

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


class Sites(NamedTuple):
    """One choice of sites: what may vary, within what bounds, at what price."""

    bus: Array
    """Place in the circuit, shape (slots,)."""
    lower: Array
    """Shape (2 + levels, slots), as `upper` and `start`. A size's bounds cover its settings'."""
    upper: Array
    start: Array
    price: Array
    """Of the fixed and the switched size, shape (2, slots)."""
    largest: Array
    """Bound on the two sizes together, shape (slots,)."""
    budget: Array
    """Bound on the price of all the sizes."""
    is_tap: Array | None = None
    """1 or 0 for each slot; None in a study with no regulators."""


class Controls(NamedTuple):
    """Settings for each bus, shape (levels, n)."""

    kvar: Array
    boost: Array | None = None
    """A regulator multiplies its branch's ratio by 1 + boost."""


def settings_of(variables: Array) -> Array:
    """Each slot's output at each level, shape (levels, slots)."""
    return variables[..., FIXED, None, :] + variables[..., ON, :]


def membership(problem: Problem, sites: Sites) -> Array:
    """1 where a slot is at a bus, shape (slots, n)."""
    return (sites.bus[:, None] == jnp.arange(len(problem.v_min))).astype(problem.v_min.dtype)


def spread(problem: Problem, sites: Sites, settings: Array) -> Controls:
    """From settings by slot to settings by bus."""
    at_bus = membership(problem, sites)
    if sites.is_tap is None:
        return Controls(settings @ at_bus)
    return Controls((settings * (1 - sites.is_tap)) @ at_bus, (settings * sites.is_tap) @ at_bus)


def over_levels(function: Callable[[Circuit], Solution], circuits: Circuit) -> Solution:
    """`function` at every level, on the one tree."""
    parent = circuits.parent
    return jax.vmap(lambda c: function(c._replace(parent=parent)))(circuits._replace(parent=None))  # type: ignore[arg-type]


def flows(problem: Problem, controls: Controls, network: NetworkModel) -> Solution:
    """The power flow at every level."""
    c, as_shunt = problem.circuits, controls.kvar * problem.is_impedance
    ratio = c.ratio if controls.boost is None else c.ratio * (1 + controls.boost)
    controlled = c._replace(q=c.q - (controls.kvar - as_shunt), b=c.b + as_shunt, ratio=ratio)
    return over_levels(network, controlled)


def excess(problem: Problem, solution: Solution) -> Array:
    """How far each limit is passed, shape (levels, limits); zero or less where it is kept.

    In order: n lower voltage limits, n upper ones, n currents if asked for, and a lagging and then
    a leading power factor for each source if asked for.
    """
    voltage = jnp.sqrt(solution.v)
    parts = [problem.v_min - voltage, voltage - problem.v_max]
    if problem.inverse_rating is not None:
        parts.append((solution.current_squared * problem.inverse_rating**2 - 1) / 2)
    if (limits := problem.power_factor) is not None:
        p, q = jnp.abs(solution.p[:, limits.sources]), solution.q[:, limits.sources]
        for side, sign in enumerate((1, -1)):
            over = sign * q - limits.tangent[side] * p
            parts.append(jnp.where(limits.applies[side] > 0, over, -NO_LIMIT))
    return jnp.concatenate(parts, axis=-1)


def respond(
    problem: Problem, sites: Sites, settings: Array, network: NetworkModel
) -> tuple[Array, Array]:
    """All that a solver sees of the network: each level's cost of loss, and its `excess`."""
    solution = flows(problem, spread(problem, sites, settings), network)
    return problem.loss_price * solution.loss, excess(problem, solution)


def project(sites: Sites, variables: Array) -> Array:
    """Bring variables within 0 ≤ setting ≤ size ≤ largest, their bounds and the budget."""
    lower = sites.lower
    x = jnp.clip(variables, lower, sites.upper)
    fixed = jnp.minimum(x[FIXED], sites.largest - lower[SWITCHED])
    on = jnp.minimum(x[ON], jnp.maximum(sites.largest - fixed, lower[SWITCHED]))
    # Prices are never negative, so a switched part is no larger than its largest setting.
    switched = jnp.maximum(on.max(axis=0), lower[SWITCHED])
    x = jnp.concatenate([fixed[None], switched[None], on])
    floor = jnp.sum(sites.price * lower[SIZES])
    spent = jnp.sum(sites.price * x[SIZES]) - floor
    over = spent > jnp.maximum(sites.budget - floor, 0)
    share = jnp.where(over, jnp.maximum(sites.budget - floor, 0) / jnp.where(over, spent, 1), 1)
    return jnp.where(over & (sites.price.sum(axis=0) > 0), lower + share * (x - lower), x)
