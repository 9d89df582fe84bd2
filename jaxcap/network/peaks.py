"""Which of a feeder's many limits stand for their neighbours."""

from typing import Any, TypeVar

import numpy as np
from jax import Array

AnyArray = TypeVar("AnyArray", Array, np.ndarray)


def local_peaks(excess: AnyArray) -> AnyArray:
    """Whether each limit is nearer to binding than those on either side, along the last axis."""
    library: Any = excess.__array_namespace__()
    widths = [(0, 0)] * (excess.ndim - 1) + [(1, 1)]
    around = library.pad(excess, widths, constant_values=-np.inf)
    return (excess > around[..., :-2]) & (excess >= around[..., 2:])
