"""Which of a feeder's many limits stand for their neighbours."""

import jax.numpy as jnp
from jax import Array


def local_peaks(excess: Array) -> Array:
    """Whether each limit is nearer to binding than those on either side, along the last axis."""
    widths = [(0, 0)] * (excess.ndim - 1) + [(1, 1)]
    around = jnp.pad(excess, widths, constant_values=-jnp.inf)
    return (excess > around[..., :-2]) & (excess >= around[..., 2:])
