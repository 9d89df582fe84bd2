"""One flow and its slopes at every place, called from the host."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.protocol import Controls, Network, Response
from jaxcap.runtime.programs import program

CURVATURE_ROWS, KEPT_ROWS = 32, 384
BEYOND_LUCK = 0.04
"""In pu. No regulator rests this far from its set point, so a limit with more slack is kept."""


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


def _each(network: Network, function: Callable[[Any], Any], cases: Any) -> Any:
    return jax.vmap(function)(cases) if network.gains_by_lanes else lax.map(function, cases)


def try_out(network: Network, controls: Controls) -> tuple[Array, Array]:
    """The loss and the excess of many plans.

    The feeder's own regulators come to rest for the limits, but not for the loss: where they happen
    to stop within their bands is luck, and no saving.
    """

    def one(controls: Controls) -> tuple[Array, Array]:
        response = network.respond(controls)
        if not network.reacts:
            return response.loss, response.excess
        is_safe = response.excess.max() < -BEYOND_LUCK
        excess = lax.cond(is_safe, lambda: response.excess, lambda: network.settle(controls).excess)
        return response.loss, excess

    return _each(network, one, controls)


def slopes_at(network: Network, controls: Controls, limits: Array) -> Array:
    """Of each level's loss and then of its `limits` (levels, k), by every kvar and every boost.

    The shape is (1 or 2, 1 + k, levels, places).
    """

    def watched(controls: Controls) -> Array:
        response = network.respond(controls)
        return jnp.vstack([response.loss, jnp.take_along_axis(response.excess, limits, axis=1).T])

    values, pull = jax.vjp(watched, controls)
    # Levels are independent, so one adjoint serves them all.
    (slopes,) = _each(network, pull, jnp.eye(len(values))[..., None] * jnp.ones_like(values))
    return jnp.stack(jax.tree.leaves(slopes))


def curvature_between(network: Network, places: Array) -> tuple[Array, Array]:
    """Between these places and all, and of each place with itself."""
    return network.curvature(places), network.own_curvature()


def curvatures(network: Network, places: Ints) -> tuple[Floats, Floats]:
    """`curvature_between`, in NumPy arrays. One compiled program serves any number of places."""
    width, run = CURVATURE_ROWS, program(curvature_between)
    padded = np.zeros(max(-(-len(places) // width), 1) * width, np.int32)
    padded[: len(places)] = places
    parts = [run(network, part) for part in padded.reshape(-1, width)]
    return np.vstack([shared for shared, _ in parts])[: len(places)], np.asarray(parts[0][1])


class Curvature:
    """A network's `curvatures`. A search comes back to the same places, so they are kept."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._rows: dict[int, Floats] = {}
        self._own: Floats | None = None

    @property
    def own(self) -> Floats:
        if self._own is None:
            self._own = curvatures(self._network, np.zeros(0, int))[1]
        return self._own

    def rows(self, places: Ints, among: Ints | slice = slice(None)) -> Floats:
        wanted = places.tolist()
        if new := sorted(set(wanted) - self._rows.keys()):
            if len(self._rows) > KEPT_ROWS:
                self._rows = {place: self._rows[place] for place in set(wanted) - set(new)}
            found, self._own = curvatures(self._network, np.array(new))
            self._rows.update(zip(new, found, strict=True))
        if not wanted:
            return np.zeros((0, self._network.place_count))[:, among]
        return np.array([self._rows[place][among] for place in wanted])


def survey(network: Network, controls: Controls, multipliers: Floats | None = None) -> Survey:
    """In NumPy arrays. Given each limit's price, the gradient is of their cost and the loss's."""
    prices = _prices(network, multipliers)
    return jax.tree.map(np.asarray, program(survey_one)(network, controls, *prices))


def _prices(network: Network, multipliers: Floats | None) -> tuple[Floats, Floats]:
    if multipliers is not None:
        return np.asarray(network.loss_price), multipliers
    levels = len(network.loss_price)
    return np.ones(levels), np.zeros((levels, network.limit_count))


def expect_survey(network: Network, controls: Controls) -> None:
    """Start to compile `survey`."""
    program(survey_one).expect(network, controls, *_prices(network, None))


def settled(network: Network, controls: Controls, surveyed: Survey | None = None) -> Response:
    """The flow that a plan is judged by, in NumPy arrays. A survey of it may be at hand."""
    if not network.reacts:
        return (surveyed or survey(network, controls)).response
    return jax.tree.map(np.asarray, program(settle_one)(network, controls))


def controls_from(by_place: Floats, has_taps: bool) -> Controls:
    """From kvar and boost in one array, of shape (2, levels, places)."""
    return Controls(by_place[0], by_place[1] if has_taps else None)
