"""The local model of a network: its loss as a quadratic in the kvar, and its limits as linear."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcap.network.protocol import Controls, Network, Response
from jaxcap.network.survey import slopes_at

WATCHED = 8


class LocalModel(NamedTuple):
    """Around one plan, at k places and for m limits of each level. It is a pytree, in per unit."""

    loss: Array
    """Shape (levels,)."""
    slope: Array
    """Of the loss, by the kvar at each of the places; shape (levels, k)."""
    curvature: Array
    """Shape (k, k), at every level."""
    limits: Array
    """Indices into the network's `excess`, shape (levels, m)."""
    excess: Array
    """Of those limits."""
    rise: Array
    """Of that excess, by the kvar at each of the places; shape (levels, m, k)."""

    def predict(self, change: ArrayLike) -> Response:
        """The loss and the watched excess, if the kvar changes by this, shape (levels, k)."""
        change = jnp.broadcast_to(jnp.asarray(change), self.slope.shape)
        loss = self.loss + jnp.sum(change * (self.slope + change @ self.curvature / 2), axis=1)
        return Response(loss, self.excess + jnp.einsum("lmk,lk->lm", self.rise, change))


def local_model(
    network: Network,
    controls: Controls | None = None,
    places: ArrayLike | None = None,
    limits: ArrayLike | None = None,
) -> LocalModel:
    """What the default search knows of a network in one round. A pure JAX function.

    It takes one adjoint solve for the loss and one for each limit, which serve all levels.

    Args:
        controls: The plan to model around. Default: nothing built.
        places: Those whose kvar may change. Default: all, whose curvature is a dense matrix.
        limits: Indices into `excess`, of shape (m,) or (levels, m). Default: each level's 8 that
            are nearest to binding.
    """
    levels, count = len(network.loss_price), network.place_count
    controls = Controls(jnp.zeros((levels, count))) if controls is None else controls
    if not isinstance(places, Array):
        places = np.arange(count) if places is None else np.asarray(places)
    response = network.respond(controls)
    if limits is None:
        limits = jnp.argsort(-response.excess, axis=1)[:, :WATCHED]
    limits = jnp.atleast_1d(jnp.asarray(limits))
    limits = jnp.broadcast_to(limits, (levels, limits.shape[-1]))
    slopes = slopes_at(network, controls, limits)[0][..., places]
    return LocalModel(
        loss=response.loss,
        slope=slopes[0],
        curvature=network.curvature(places)[:, places],
        limits=limits,
        excess=jnp.take_along_axis(response.excess, limits, axis=1),
        rise=slopes[1:].swapaxes(0, 1),
    )
