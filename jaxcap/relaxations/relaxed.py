"""The site choice with a bank of any size at every bus, in the problem's units.

Nothing here is larger than levels × buses, and all of it is data, so feeders share compiled code.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.network import Controls, Network
from jaxcap.search.menu import Kind, Menu
from jaxcap.sizing.problem import FIXED, SWITCHED

RULE_SCALE = 0.03
"""One site too many, or one unit of cost over the budget, counts as this many pu of voltage."""


class Relaxed(NamedTuple):
    """Banks of one type. Per-bus arrays have shape (n,), in the circuit's order."""

    problem: Network
    largest: Array
    """Zero where a bus is not a candidate."""
    site_cost: Array
    price: Array
    """Of one pu of size."""
    switched: Array
    """1 or 0."""
    max_sites: Array
    budget: Array
    boost_range: Array | None
    """Least and most boost of the study's regulators, shape (2, n)."""


def relax(network: Network, menu: Menu, kind: Kind) -> Relaxed:
    """Whole banks become any size, and a catalogue becomes its average price for a kvar."""
    part = FIXED if kind == Kind.FIXED else SWITCHED
    prices = menu.parts[part]
    largest = np.zeros_like(menu.largest)
    largest[menu.candidates] = prices.bracket(menu.largest[menu.candidates])[0]
    boost_range = np.zeros((2, len(largest)))
    for place, taps in menu.regulators.items():
        boost_range[:, place] = taps.min_tap * taps.step, taps.max_tap * taps.step
    numbers = np.array([prices.average, part == SWITCHED, menu.max_sites, menu.budget], float)
    fields: Any = largest, menu.site_cost[part], *numbers, boost_range if menu.regulators else None
    return Relaxed(network, *fields)


def respond(relaxed: Relaxed, controls: Controls) -> tuple[Array, Array]:
    """The cost of loss over all levels, and `excess`."""
    response = relaxed.problem.respond(controls)
    return jnp.sum(relaxed.problem.loss_price * response.loss), response.excess


def boost_at(relaxed: Relaxed, position: Array) -> Array | None:
    """Each regulator's boost, from how far along its range it is: 0 to 1, shape (levels, n)."""
    if relaxed.boost_range is None:
        return None
    lowest, highest = relaxed.boost_range
    return lowest + position * (highest - lowest)


def cost_and_rules(
    relaxed: Relaxed, controls: Controls, size: Array, opened: Array
) -> tuple[Array, Array]:
    """The cost, and one figure for each limit and rule that is zero or less where it is kept.

    Args:
        opened: How much of a site each bus counts as. It is what a relaxation relaxes.
    """
    loss_cost, over = respond(relaxed, controls)
    spent = jnp.sum(relaxed.price * size + relaxed.site_cost * opened)
    rules = jnp.stack([opened.sum() - relaxed.max_sites, spent - relaxed.budget])
    return loss_cost + spent, jnp.append(over, RULE_SCALE * rules)


def augmented(
    cost: Array, rules: Array, multipliers: Array, stiffness: Array | float
) -> tuple[Array, Array]:
    """The augmented Lagrangian of `rules` ≤ 0, and the multipliers that this point implies."""
    implied = jnp.maximum(multipliers + stiffness * rules, 0)
    return cost + jnp.sum(implied**2 - multipliers**2) / (2 * stiffness), implied


def rule_count(relaxed: Relaxed) -> int:
    """Length of the second result of `cost_and_rules`."""
    return len(relaxed.problem.loss_price) * relaxed.problem.limit_count + 2
