"""The sizes that a fixed or a switched part can have, and what they cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcap.model.feeder import Bools, Floats

SAME_SIZE = 1e-7
"""In pu. Solvers stop this close to a bound or a whole bank."""


@dataclass(frozen=True, eq=False)
class PriceList:
    """A price for each unit, in steps or not; or a catalogue. In the problem's units."""

    per_unit: float
    step: float | None = None
    sizes: Floats | None = None
    """The catalogue, rising from 0."""
    costs: Floats | None = None

    @property
    def smallest(self) -> float:
        """The least that can be built, other than nothing."""
        return (self.step or 0.0) if self.sizes is None else float(self.sizes[1])

    @property
    def catalogue(self) -> Floats:
        """The sizes from 0, or none."""
        return np.zeros(0) if self.sizes is None else self.sizes

    def has(self, sizes: Floats) -> Bools | bool:
        """Whether the catalogue, if there is one, lists each size."""
        return self.sizes is None or np.abs(self.bracket(sizes)[0] - sizes) <= SAME_SIZE

    @property
    def average(self) -> float:
        """The price of a unit; in a catalogue, over all its sizes."""
        if self.sizes is None or self.costs is None:
            return self.per_unit
        return float(self.costs.sum() / self.sizes.sum())

    def cost(self, size: Any) -> Any:
        if self.sizes is None or self.costs is None:
            return self.per_unit * size
        return np.interp(size, self.sizes, self.costs)

    def bracket(self, values: Floats) -> tuple[Floats, Floats]:
        """The nearest size at or below each value, and at or above it."""
        if self.sizes is not None:
            below = np.searchsorted(self.sizes, values + SAME_SIZE) - 1
            above = np.searchsorted(self.sizes, values - SAME_SIZE)
            return self.sizes[np.maximum(below, 0)], np.append(self.sizes, np.inf)[above]
        if (step := self.step) is None:
            return values, values
        below, above = np.floor((values + SAME_SIZE) / step), np.ceil((values - SAME_SIZE) / step)
        return below * step, above * step

    def line_below(self, low: float, high: float, near: float) -> tuple[float, float]:
        """Slope and intercept of a line under the cost of every size from `low` to `high`.

        Of such lines it is the highest at `near`, so a relaxation that uses it is a tight bound.
        """
        if self.sizes is None or self.costs is None:
            return self.per_unit, 0.0
        within = (self.sizes >= low - SAME_SIZE) & (self.sizes <= high + SAME_SIZE)
        sizes, costs = self.sizes[within], self.costs[within]
        if len(sizes) < 2:
            return 0.0, self.cost(low)
        left, right = np.triu_indices(len(sizes), 1)
        slopes = np.maximum((costs[right] - costs[left]) / (sizes[right] - sizes[left]), 0)
        intercepts = (costs - slopes[:, None] * sizes).min(axis=1)
        best = np.argmax(intercepts + slopes * np.clip(near, low, high))
        return float(slopes[best]), float(intercepts[best])
