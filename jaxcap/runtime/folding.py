"""Making `vmap` add lanes to a function that already solves many cases side by side.

Left to itself, `vmap` would put its axis first, so that a loop over rows transposes at every pass.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

from jaxcap.runtime.machine import call_width, on_cpu

CPU_LANES, CPU_ELEMENTS = (8, 32), 40_000
"""The least and most lanes at once, and the rows times lanes that stay in the cache."""

InLanes = Callable[[Any, Any], Any]
"""`(shared, lanes) -> results`. Every array of the last two has the lanes last."""


def folded_into_lanes(function: InLanes) -> InLanes:
    """The same function, under any number of `vmap`s. It cannot be differentiated."""

    @custom_vmap
    def folded(shared: Any, lanes: Any) -> Any:
        return _in_chunks(function, shared, lanes)

    @folded.def_vmap
    def rule(size: int, is_mapped: Any, shared: Any, lanes: Any) -> Any:
        def spread(x: Any, has_axis: bool) -> Any:
            return x if has_axis else jnp.broadcast_to(x, (size, *x.shape))

        def fold(x: Any) -> Any:
            # Cases that are alike, such as those of one level, stay together and end together.
            return jnp.moveaxis(x, 0, -1).reshape(*x.shape[1:-1], x.shape[-1] * size)

        def unfold(x: Any) -> Any:
            return jnp.moveaxis(x.reshape(*x.shape[:-1], x.shape[-1] // size, size), -1, 0)

        lanes = jax.tree.map(spread, lanes, is_mapped[1])
        if any(jax.tree.leaves(is_mapped[0])):
            each = jax.tree.map(spread, shared, is_mapped[0]), lanes
            results = lax.map(lambda one: folded(*one), each)
        else:
            results = jax.tree.map(unfold, folded(shared, jax.tree.map(fold, lanes)))
        return results, jax.tree.map(lambda _: True, results)

    return folded


def _in_chunks(function: InLanes, shared: Any, lanes: Any) -> Any:
    leaves = jax.tree.leaves(lanes)
    count = leaves[0].shape[-1]
    rows = max(leaf.size // count for leaf in leaves)
    # A power of two fills the vector units, and divides the widths of calls.
    chunks = -(-count // max(call_width(CPU_ELEMENTS // rows, CPU_LANES[1]), CPU_LANES[0]))
    if chunks == 1 or not on_cpu():
        return function(shared, lanes)
    width = -(-count // chunks)

    def split(x: Any) -> Any:
        spare = jnp.broadcast_to(x[..., -1:], (*x.shape[:-1], chunks * width - count))
        whole = jnp.concatenate([x, spare], axis=-1)
        return jnp.moveaxis(whole.reshape(*x.shape[:-1], chunks, width), -2, 0)

    def join(x: Any) -> Any:
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], chunks * width)[..., :count]

    results = lax.map(lambda part: function(shared, part), jax.tree.map(split, lanes))
    return jax.tree.map(join, results)
