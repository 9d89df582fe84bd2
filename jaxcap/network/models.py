"""Trying a caller's network or model, so that its faults are not taken for the feeder's."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.model import InputError, SolveError
from jaxcap.model.feeder import Ints
from jaxcap.network.protocol import Controls, Network, Response
from jaxcap.network.survey import survey
from jaxcap.runtime.programs import program

PADDING = (
    "Spare buses and sources have no impedance and may carry nothing, so guard any division, root "
    "or logarithm."
)


def check_model(network: Any, name: str, sites: Ints, needs_adjoint: bool = True) -> None:
    """For a balanced network that is `using` a model."""
    if network.model is None:
        return
    circuit = jax.tree.map(lambda values: values[0], network.loading)
    found = _solved.eval_shape(network.model, circuit._replace(parent=network.circuits.parent))
    for field, shape in {"loss": (), "v": (network.place_count,)}.items():
        if (given := getattr(getattr(found, field, None), "shape", None)) != shape:
            fault = f"has no {field}" if given is None else f"has a {field} of shape {given}"
            raise InputError(
                f"network: the result of {name!r} {fault}. Return a jaxcap.distflow.Solution, "
                f"whose {field} has shape {shape}."
            )
    # A load that the feeder cannot carry is not the model's fault, and is reported elsewhere.
    problem = first_fault(network, sites, needs_adjoint)
    if problem and not first_fault(network._replace(model=None), sites):
        raise SolveError(
            f"the network model {name!r} gives {problem}, where exact DistFlow has a solution. "
            f"{PADDING}"
        )


def first_fault(network: Network, sites: Ints, needs_adjoint: bool = True) -> str | None:
    """In words, a figure that is not finite with nothing built."""
    nothing: Any = np.zeros((len(network.loss_price), network.place_count))
    way = nothing.copy()
    way[:, sites] = 1
    response, slopes = jax.tree.map(np.asarray, program(_forward)(network, nothing, way))
    try:
        if needs_adjoint:
            slopes = np.c_[slopes, survey(network, Controls(nothing)).gradient.kvar[:, sites]]
    except ValueError as error:
        # A `while_loop` has no adjoint. JAX says so itself if the search comes to need one.
        if "Reverse-mode" not in str(error):
            raise
    figures = {
        "a loss": response.loss[:, None],
        "a voltage or another limit": np.where(response.excess == -np.inf, 0, response.excess),
        "a derivative": slopes,
    }
    for what, values in figures.items():
        for level in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            kind = "NaN" if np.isnan(values[level]).any() else "infinite"
            return f"{what} that is {kind} at level {level + 1} with nothing built"
    return None


def _forward(network: Network, kvar: Array, way: Array) -> tuple[Response, Array]:
    response, change = jax.jvp(network.respond, (Controls(kvar),), (Controls(way),))
    return response, jnp.c_[change.loss, change.excess]


@jax.jit
def _solved(model: Any, circuit: Any) -> Any:
    return model(circuit)
