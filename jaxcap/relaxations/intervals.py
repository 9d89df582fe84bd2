"""Interval arithmetic. An interval is an array whose first axis is its low and its high end."""

import numpy as np

from jaxcap.model.feeder import Floats

TINY = 1e-30
"""Stands for a divisor of zero: the bound that results is too wide to matter."""


def times(factor: Floats, interval: Floats) -> Floats:
    return np.where(factor < 0, interval[::-1], interval) * factor


def least(factor: Floats, interval: Floats) -> Floats:
    """The low end of `times`."""
    return np.minimum(factor * interval[0], factor * interval[1])


def squared(interval: Floats) -> Floats:
    low, high = interval
    return np.array([np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)]) ** 2


def meet(one: Floats, other: Floats) -> Floats:
    return np.array([np.maximum(one[0], other[0]), np.minimum(one[1], other[1])])


def widened(interval: Floats, room: Floats | float) -> Floats:
    return np.array([interval[0] - room, interval[1] + room])
