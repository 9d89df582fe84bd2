"""Min-plus convolution of functions on ranges of whole numbers, for several rows at once."""

from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats


class Window(NamedTuple):
    """A function that is infinite outside a range."""

    first: int
    values: Floats
    """Shape (rows, points)."""


def convolve(one: Window, other: Window, first: int, last: int, heat: float) -> Floats:
    """The least of one(k) + other(K − k), for each K from `first` to `last`."""
    if one.values.shape[1] > other.values.shape[1]:
        one, other = other, one
    mirrored = Window(1 - one.first - one.values.shape[1], one.values[:, ::-1])
    return correlate(other, mirrored, first, last, heat)


def correlate(whole: Window, part: Window, first: int, last: int, heat: float) -> Floats:
    """The least of whole(K + k) + part(k), for each K from `first` to `last`."""
    (rows, width), count = part.values.shape, last - first + 1
    padded = np.empty((rows, count + width - 1))
    padded.fill(np.inf)
    shift = whole.first - first - part.first
    start, stop = max(shift, 0), min(shift + whole.values.shape[1], count + width - 1)
    if start < stop:
        padded[:, start:stop] = whole.values[:, start - shift : stop - shift]
    row, item = padded.strides
    # As `sliding_window_view`, whose checks would take longer than the sum.
    slid = np.ndarray((rows, width, count), float, padded, 0, (row, item, item))
    return lowest(slid + part.values[:, :, None], 1, heat)


def lowest(values: Floats, axis: int, heat: float) -> Floats:
    """The minimum; or with `heat` above zero, a smooth one that is a little lower.

    It overwrites `values`.
    """
    if not heat:
        return np.minimum.reduce(values, axis)
    least = np.minimum.reduce(values, axis, keepdims=True)
    # No bound rests on a smooth minimum, so its exponentials may be quick and rough.
    values -= np.minimum(least, 1e300)
    odds = np.multiply(values, -1 / heat, out=values).astype(np.float32)
    np.exp(np.maximum(odds, -30, out=odds), out=odds)
    return least.squeeze(axis) - heat * np.log(np.add.reduce(odds, axis), dtype=float)
