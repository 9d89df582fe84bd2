"""A mixed-integer cone program in arrays, which knows no solver and no feeder.

A variable is known by its column. Every method takes arrays of columns, and broadcasts.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcap.model.feeder import Bools, Floats, Ints

TANGENTS = 8
"""On the convex side of a power. The chord on its other side errs far more than they do."""

Term = tuple[ArrayLike, Ints]
"""Coefficients, and the columns that they multiply."""
Rule = Callable[[Floats], ArrayLike]
"""What a variable is in a real plan, given the values of the variables made before it."""


class Cones(NamedTuple):
    """p² + q² ≤ gain · v · current. The first four are columns."""

    p: Ints
    q: Ints
    v: Ints
    current: Ints
    gain: Floats
    typical: Floats
    """About how large p and q are, for a solver to scale by."""


class Product(NamedTuple):
    """result = left · right, which is not convex."""

    result: Ints
    left: Ints
    right: Ints


class Power(NamedTuple):
    """result = base ^ exponent, which is not convex."""

    result: Ints
    base: Ints
    exponent: Floats


class Program:
    """Minimise cost · x, within bounds, linear rows, cones, products and powers."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost, self.unit = np.zeros((4, 0))
        self.whole: Bools = np.zeros(0, bool)
        self.row_low, self.row_high = np.zeros((2, 0))
        self.is_cut: Bools = np.zeros(0, bool)
        self.cones: list[Cones] = []
        self.products: list[Product] = []
        self.powers: list[Power] = []
        self._entries: list[list[Floats]] = []
        self._rules: list[tuple[Ints, Rule]] = []

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        cost: ArrayLike = 0.0,
        unit: ArrayLike = 1.0,
        whole: bool = False,
        rule: Rule | None = None,
    ) -> Ints:
        """New variables. A solver counts each in its `unit`, and a `whole` one in whole units."""
        given = {"lower": lower, "upper": upper, "cost": cost, "unit": unit, "whole": whole}
        columns = len(self.lower) + self._append(given)
        if rule is not None:
            self._rules.append((columns, rule))
        return columns

    def flags(self, shape: tuple[int, ...], rule: Rule, cost: ArrayLike = 0.0) -> Ints:
        """New variables that are 0 or 1."""
        return self.variables(np.zeros(shape), 1, cost=cost, whole=True, rule=rule)

    def require(
        self, *terms: Term, low: ArrayLike = -np.inf, high: ArrayLike = np.inf, cut: bool = False
    ) -> Ints:
        """New rows, low ≤ Σ terms ≤ high. A `cut` only tightens, so a solver may leave it out."""
        shape = np.broadcast_shapes(*(np.shape(part) for term in terms for part in term))
        given = {"row_low": low, "row_high": high, "is_cut": np.full(shape, cut)}
        rows = len(self.row_low) + self._append(given)
        self.extend(rows, *terms)
        return rows

    def equate(self, *terms: Term, to: ArrayLike = 0.0) -> Ints:
        return self.require(*terms, low=to, high=to)

    def extend(self, rows: Ints, *terms: Term) -> None:
        """Add terms to rows. Terms that broadcast onto one row are summed."""
        for coefficient, columns in terms:
            entries = np.broadcast_arrays(coefficient, rows, columns)
            self._entries.append([values.ravel() for values in entries])

    def product(self, left: Ints, right: Ints, unit: float = 1.0) -> Ints:
        """New variables for the products of variables that are never negative."""
        low, high = self.lower[left] * self.lower[right], self.upper[left] * self.upper[right]
        result = self.variables(low, high, unit=unit, rule=lambda x: x[left] * x[right])
        self.products.append(Product(*map(np.ravel, np.broadcast_arrays(result, left, right))))
        return result

    def power(self, base: Ints, exponent: ArrayLike) -> Ints:
        """New variables for powers of variables that are never negative."""
        ends = np.power([self.lower[base], self.upper[base]], exponent)
        result = self.variables(*np.sort(ends, axis=0), rule=lambda x: np.power(x[base], exponent))
        self.powers.append(Power(*map(np.ravel, np.broadcast_arrays(result, base, exponent))))
        return result

    def envelop(self) -> None:
        """Add rows that enclose each product and power, for a solver that ignores them."""
        ends = self.lower, self.upper
        for result, left, right in self.products:
            # McCormick's: (left − a)(right − b) has a known sign at each corner (a, b).
            for i, j in itertools.product((0, 1), repeat=2):
                a, b, sign = ends[i][left], ends[j][right], 1 if i == j else -1
                self.require(
                    (sign, result), (-sign * b, left), (-sign * a, right), low=-sign * a * b
                )
        for result, base, exponent in self.powers:
            low, high = self.lower[base], self.upper[base]
            curvature = np.where((exponent > 0) & (exponent < 1), -1, 1)
            chord = (high**exponent - low**exponent) / np.where(high > low, high - low, 1)
            chord_at_zero = curvature * (low**exponent - chord * low)
            self.require((curvature, result), (-curvature * chord, base), high=chord_at_zero)
            for share in (np.arange(TANGENTS) + 0.5) / TANGENTS:
                at = low + share * (high - low)
                slope = exponent * at ** (exponent - 1)
                at_zero = curvature * (at**exponent - slope * at)
                self.require((curvature, result), (-curvature * slope, base), low=at_zero)

    def nonconvex_error(self, x: Floats) -> float:
        """How far `x` is from keeping the products and powers."""
        errors = [x[result] - x[left] * x[right] for result, left, right in self.products]
        errors += [x[result] - x[base] ** exponent for result, base, exponent in self.powers]
        return float(max((abs(error).max(initial=0) for error in errors), default=0))

    def completed(self, x: Floats) -> Floats:
        """`x`, with every variable that has a rule worked out."""
        x = x.copy()
        for columns, rule in self._rules:
            x[columns] = rule(x)
        return x

    def matrix(self) -> Any:
        """The coefficients of the rows, as a sparse array."""
        from scipy import sparse  # Slow to import, and most plans never need it.

        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        shape = len(self.row_low), len(self.lower)
        matrix = sparse.csr_array((values.astype(float), (rows, columns)), shape)
        matrix.eliminate_zeros()
        return matrix

    def _append(self, given: dict[str, ArrayLike]) -> Ints:
        arrays = np.broadcast_arrays(*given.values())
        for name, values in zip(given, arrays, strict=True):
            setattr(self, name, np.append(getattr(self, name), values))
        return np.arange(arrays[0].size).reshape(arrays[0].shape)
