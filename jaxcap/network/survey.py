"""One flow and its slopes at every place, called from the host."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.model.feeder import Floats
from jaxcap.network.protocol import Controls, Network, Response
from jaxcap.runtime.programs import program


class Survey(NamedTuple):
    response: Response
    gradient: Controls
    """By the settings at every place: of each level's loss, or of what was priced."""


def survey_one(
    network: Network, controls: Controls, loss_price: Array, multipliers: Array
) -> Survey:
    """One power flow and one adjoint at each level."""

    def lagrangian(controls: Controls) -> tuple[Array, Response]:
        response = network.respond(controls)
        value = jnp.sum(loss_price * response.loss) + jnp.sum(multipliers * response.excess)
        return value, response

    gradient, response = jax.grad(lagrangian, has_aux=True)(controls)
    return Survey(response, gradient)


def settle_one(network: Network, controls: Controls) -> Response:
    return network.settle(controls)


def survey(network: Network, controls: Controls, multipliers: Floats | None = None) -> Survey:
    """In NumPy arrays. Given each limit's price, the gradient is of their cost and the loss's."""
    levels = len(network.loss_price)
    prices: tuple[Floats, Floats] = np.ones(levels), np.zeros((levels, network.limit_count))
    if multipliers is not None:
        prices = np.asarray(network.loss_price), multipliers
    return jax.tree.map(np.asarray, program(survey_one)(network, controls, *prices))


def settled(network: Network, controls: Controls, surveyed: Survey | None = None) -> Response:
    """The flow that a plan is judged by, in NumPy arrays. A survey of it may be at hand."""
    if not network.reacts:
        return (surveyed or survey(network, controls)).response
    return jax.tree.map(np.asarray, program(settle_one)(network, controls))


def controls_from(by_place: Floats, has_taps: bool) -> Controls:
    """From kvar and boost in one array, of shape (2, levels, places)."""
    return Controls(by_place[0], by_place[1] if has_taps else None)
