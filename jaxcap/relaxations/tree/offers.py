"""What can be built at a site, as a short list of offers that together hold every choice."""

from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.search.menu import Menu
from jaxcap.search.prices import SAME_SIZE
from jaxcap.sizing.problem import FIXED, SWITCHED

CLASSES, PAIRED_CLASSES = 24, 8
"""Ranges of sizes for a part alone, and for each of two parts at one site."""
NOTHING = 0
"""The offer that builds nothing."""
FINEST = 1000
"""Sizes have a common step if they are whole multiples of a kvar over this."""


class Build(NamedTuple):
    """A plan's capacitors, by place."""

    sizes: Floats
    """Of the fixed and the switched part, shape (2, places)."""
    outputs: Floats
    """Of both together at 1 pu, shape (levels, places)."""


class Offers:
    """Each is a range of sizes for the fixed part, and one for the switched part.

    `top` is an output that no site passes. A part that is priced by the kvar is never worth
    building larger than that.
    """

    def __init__(self, menu: Menu, count: int, top: float) -> None:
        self.menu, self.top, self.type = menu, top, menu.statement.study.capacitors.type
        most_sites = menu.statement.study.capacitors.max_sites
        self.most_sites = count if most_sites is None else most_sites
        self.budget = menu.budget * (1 + 1e-9)
        self.largest, self.site_cost = np.zeros(count), menu.site_cost[:, :count]
        self.largest[menu.candidates] = menu.largest[menu.candidates]
        self.step, self.is_listed = menu.parts[FIXED].step, menu.parts[FIXED].sizes is not None
        self.is_all_or_nothing = self.is_listed and not self.step
        self.lattice = self.step or _common_step(menu)
        """Every output is a multiple of it, if it is not None."""
        none = (0.0, 0.0)
        alone, paired = (self._classes(n) for n in (CLASSES, PAIRED_CLASSES))
        pairs = [(none, none)]
        pairs += [(sizes, none) for sizes in alone if self.type != "switched"]
        pairs += [(none, sizes) for sizes in alone if self.type != "fixed"]
        fixed, switched = menu.parts
        if self.type == "mixed" and (self.is_listed or fixed.per_unit < switched.per_unit):
            room = self.largest.max() + SAME_SIZE
            pairs += [(f, s) for f in paired for s in paired if f[0] + s[0] <= room]
        self.low, self.high = np.array(pairs).T
        """Shape (parts, offers)."""
        self.is_site = np.arange(len(pairs)) != NOTHING
        has_switched = self.high[SWITCHED] > 0
        unit = np.where(self.high > 0, [[fixed.per_unit], [switched.per_unit]], np.inf).min(axis=0)
        self.is_one_size = (self.high < self.low + SAME_SIZE / 2).all(axis=0)
        self.unit_price = np.where(self.is_one_size, 0, unit)
        """The least that each unit costs, past an offer's smallest sizes."""
        self.size_price = fixed.cost(self.low[FIXED]) + switched.cost(self.low[SWITCHED])
        site_price = self.site_cost[has_switched.astype(int)].T * self.is_site
        self.least_price = site_price + self.size_price
        """Shape (places, offers), as is `fits`."""
        has_room = self.low.sum(axis=0) <= self.largest[:, None] + SAME_SIZE
        self.fits = has_room & ((self.largest[:, None] > 0) | ~self.is_site)

    def _classes(self, count: int) -> list[tuple[float, float]]:
        if self.is_listed:
            return [(size, size) for size in self.menu.parts[FIXED].catalogue[1:].tolist()]
        # Narrower for small sizes, which a small share of the top would otherwise swallow.
        edges = max(self.top, SAME_SIZE) * np.linspace(0, 1, count + 1) ** 1.5
        if not self.step:
            return list(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True))
        steps = int((self.top + SAME_SIZE) / self.step)
        last = np.arange(steps + 1) if steps <= count else np.rint(edges / edges[-1] * steps)
        last = np.unique(last) * self.step
        return list(zip((last[:-1] + self.step).tolist(), last[1:].tolist(), strict=True))

    def output_range(self, live: Bools) -> Floats:
        """At each place, of the offers that are live there."""
        low = np.where(live, self.low[FIXED], np.inf).min(axis=1)
        high = np.where(live, self.high.sum(axis=0), 0).max(axis=1)
        return np.array([low, np.minimum(high, self.largest + SAME_SIZE * (high > 0))])

    def overlap(self, other: "Offers") -> Bools:
        """Whether each of the other's offers may share a choice with each of these."""
        low, high = other.low[..., None], other.high[..., None]
        meets = (low <= self.high[:, None] + SAME_SIZE) & (self.low[:, None] <= high + SAME_SIZE)
        return (meets & ((high > 0) == (self.high[:, None] > 0))).all(axis=0)

    def between(self, other: "Offers") -> Floats:
        """Weights that give each of these as a mean of the other's two nearest of its kind."""
        apart = np.abs(other.low[..., None] - self.low[:, None]).sum(axis=0) + SAME_SIZE
        is_alike = ((other.high[..., None] > 0) == (self.high[:, None] > 0)).all(axis=0)
        nearness = np.where(is_alike, 1 / apart, 1e-30)
        nearness *= nearness >= np.sort(nearness, axis=0)[-2:][0]
        return nearness / nearness.sum(axis=0)

    def price(self, sizes: Floats) -> float:
        site = np.where(sizes[SWITCHED] > 0, self.site_cost[SWITCHED], self.site_cost[FIXED])
        parts = sum(part.cost(sizes[k]).sum() for k, part in enumerate(self.menu.parts))
        return float(site @ sizes.any(axis=0) + parts)

    def allow(self, sizes: Floats) -> bool:
        return self.price(sizes) <= self.budget and sizes.any(axis=0).sum() <= self.most_sites

    @property
    def dearest(self) -> float:
        """No plan's capacitors cost more."""
        parts = sum(part.cost(self.high[k]).max() for k, part in enumerate(self.menu.parts))
        return float((self.site_cost.max(axis=0) + parts) @ (self.largest > 0))

    def build(self, chosen: Ints, outputs: Floats) -> Build:
        """What the chosen offers can really build, with outputs near these."""
        low, high = self.low[:, chosen], self.high[:, chosen]
        fixed = np.clip(self._whole(outputs.min(axis=0)), low[FIXED], high[FIXED])
        fixed = np.minimum(fixed, self._whole(self.largest - low[SWITCHED], np.floor))
        room = np.minimum(high[SWITCHED], self._whole(self.largest - fixed, np.floor))
        on = np.clip(self._whole(outputs - fixed), 0, room)
        if self.is_all_or_nothing:
            on = high[SWITCHED] * (2 * on > high[SWITCHED])
        if self.is_listed:
            return Build(low, low[FIXED] + on)
        return Build(np.array([fixed, on.max(axis=0)]), fixed + on)

    def _whole(self, values: Floats, rounding: np.ufunc = np.rint) -> Floats:
        return rounding((values + SAME_SIZE) / self.step) * self.step if self.step else values


def _common_step(menu: Menu) -> float | None:
    sizes = np.array([entry.kvar for entry in menu.statement.study.capacitors.catalogue]) * FINEST
    if not len(sizes) or np.abs(sizes - np.rint(sizes)).max() > 1e-9 * FINEST:
        return None
    return float(np.gcd.reduce(np.rint(sizes).astype(int))) / FINEST / menu.statement.base_kva
