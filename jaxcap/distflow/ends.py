"""The currents at the ends of a branch, which are what its rating limits.

With V the voltage of the bus that it feeds and I the current in its impedance, each end carries
a I + (g + j b) V: see `Feeder.ends`. With P and Q as they arrive at that bus,

    |a I + (g + j b) V|² = a² l + 2 a (g P − b Q) + (g² + b²) v

which is linear in the DistFlow variables.
"""

import weakref
from typing import NamedTuple

import numpy as np

from jaxcap.distflow.equations import Solution
from jaxcap.distflow.layout import AnyArray, Layout, pad
from jaxcap.model import Feeder
from jaxcap.model.feeder import PLAIN_END


class Ends(NamedTuple):
    """a, g and b in per unit, each of shape (ends, n) in the circuit's order."""

    a: AnyArray
    g: AnyArray
    b: AnyArray

    def terms(self, r: AnyArray, x: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
        """What multiplies l, v, and the sending end's P and Q. Shapes are (..., ends, n)."""
        a, g, b = self
        of_p, of_q = 2 * a * g, -2 * a * b
        return a**2 - of_p * r[..., None, :] - of_q * x[..., None, :], g**2 + b**2, of_p, of_q


_known: "weakref.WeakKeyDictionary[Feeder, Ends | None]" = weakref.WeakKeyDictionary()


def ends_of(feeder: Feeder, layout: Layout) -> Ends | None:
    """None where every branch carries one current from end to end."""
    if feeder not in _known:
        _known[feeder] = _in_per_unit(feeder, layout)
    return _known[feeder]


def _in_per_unit(feeder: Feeder, layout: Layout) -> Ends | None:
    if (feeder.ends == PLAIN_END).all():
        return None
    a, g, b = pad(np.transpose(feeder.ends), len(layout.order))
    return Ends(*(part[:, layout.order] for part in (a, g / layout.base_a, b / layout.base_a)))


def rated_current_squared(
    ends: Ends | None, solution: Solution, r: AnyArray, x: AnyArray
) -> AnyArray:
    """At the most loaded end of each branch. It serves NumPy's arrays and JAX's."""
    if ends is None:
        return solution.current_squared
    variables = solution.current_squared, solution.v, solution.p, solution.q
    terms = zip(ends.terms(r, x), variables, strict=True)
    return sum(factor * values[..., None, :] for factor, values in terms).max(axis=-2)  # type: ignore[union-attr]
