"""The variables that every sizing solver works on.

Power is in per unit, and cost in units of `Statement.cost_unit`, so that everything is near 1.

A *slot* holds one control: a site's capacitor, or a regulator's tap. Its variables are a column of
an array of shape (2 + levels, slots): the fixed part, the size of the switched part, and how much
of that is on at each level. Bounds alone give a slot its type: a fixed bank has no room in the
switched rows, an empty slot has none at all, and a tap is a free switched part on top of its lowest
position. So one compiled program serves them all.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcap.network import Controls, Network, NetworkModel
from jaxcap.runtime.precision import by_precision

FIXED, SWITCHED, ON = 0, 1, slice(2, None)
"""The rows of the variables."""
SIZES = slice(0, 2)

VIOLATION_PRICE = 1e4
"""Cost of one pu of violation. Far above any real shadow price, so limits come before cost."""


def feasibility_tolerance() -> float:
    """The violation that counts as none: a tenth of what a plan may have."""
    return by_precision(1e-7, 2e-5)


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


def settings_of(variables: Array) -> Array:
    """Each slot's output at each level, shape (levels, slots)."""
    return variables[..., FIXED, None, :] + variables[..., ON, :]


def spread(network: Network, sites: Sites, settings: Array) -> Controls:
    """From settings by slot to settings by place."""
    at_place = (sites.bus[:, None] == jnp.arange(network.place_count)).astype(settings.dtype)
    if sites.is_tap is None:
        return Controls(settings @ at_place)
    kvar, boost = settings * (1 - sites.is_tap), settings * sites.is_tap
    return Controls(kvar @ at_place, boost @ at_place)


def respond(
    problem: Network, sites: Sites, settings: Array, network: NetworkModel | None
) -> tuple[Array, Array]:
    """All that a solver sees of the network: each level's cost of loss, and its `excess`."""
    response = problem.using(network).respond(spread(problem, sites, settings))
    return problem.loss_price * response.loss, response.excess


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
