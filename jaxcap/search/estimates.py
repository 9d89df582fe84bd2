"""The quadratic loss model around a node, which prices every add, drop and move at once.

Its gradient is exact, and holds the limits at their multipliers. Its curvature is the network's.
Other sites adjust to each step, by a Schur complement.
Limits and bounds are only priced, not kept, so an estimate errs on the low side: a step that it
rejects need not be sized. The work is O(buses × sites²).
"""

from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.survey import survey
from jaxcap.search.explorer import Child, Explorer, Node
from jaxcap.search.menu import Choice, Kind, Slot, capacitors_in
from jaxcap.sizing.engine import multipliers_of
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED, VIOLATION_PRICE, settings_of

CURVATURE_DISCOUNT = 0.85
"""Keeps the estimates low where the model overstates the real curvature."""
NOTHING = -1
CACHED_ELEMENTS = 20_000
"""Levels times sites times candidates that are priced at once."""


class Steps(NamedTuple):
    """Steps from a node, the most promising first."""

    estimate: Floats
    """Of the child's cost."""
    dropped: Ints
    """A position among the node's sites, or `NOTHING`."""
    added: Ints
    """A place, or `NOTHING`."""
    kind: Ints


class LossModel:
    """Cost as a quadratic in the capacitor settings of all buses."""

    def __init__(self, explorer: Explorer, node: Node) -> None:
        self.explorer, self.node, menu = explorer, node, explorer.menu
        network = explorer.engine.network
        controls = menu.controls(node.choice, node.variables)
        surveyed = survey(network, controls, multipliers_of(network, node.sizing))
        self.gradient = np.asarray(surveyed.gradient.kvar)
        """Shape (levels, places)."""
        price = np.asarray(network.loss_price)
        self.weight: Floats = price + 1e-4 * max(price.mean(), 1e-2)
        """The curvature at level l is `weight[l]` times the network's."""
        self.markup = 1 + float(node.sizing.budget_multiplier)
        """What a unit of price costs, where it comes out of a binding budget."""

        self.slots = capacitors_in(node.choice)
        self.places = np.array([node.choice[k].place for k in self.slots], int)
        self.settings = np.asarray(settings_of(node.variables))[:, self.slots]  # type: ignore[arg-type]
        typical = node.variables[SIZES][:, self.slots].sum(axis=0).mean() if self.slots else 0.0
        top = float(menu.largest.max())
        self.lines = [part.line_below(part.smallest, top, typical) for part in menu.parts]

    def steps(self, kinds: tuple[Kind, ...], most: int) -> Steps:
        """Every drop, and up to `most` each of the best adds and of each site's best moves."""
        menu, node, places = self.explorer.menu, self.node, self.places
        weight, candidates = self.weight[:, None], menu.candidates
        curvature = self.explorer.engine.curvature
        shared = CURVATURE_DISCOUNT * curvature.rows(places)
        own = CURVATURE_DISCOUNT * curvature.own + 1e-9
        sizes = node.variables[SIZES][:, self.slots]
        # A site at its largest size cannot grow to make up for another.
        full = sizes.sum(axis=0) >= menu.largest[places] * (1 - 1e-6)
        stiffness = own[places] * np.where(full, 1e3, 1e-9)
        inverse = np.linalg.inv(shared[:, places] + np.diag(stiffness))
        response = inverse @ shared[:, candidates]
        self._response = response
        remaining = own[candidates] - np.sum(response * shared[:, candidates], axis=0)
        remaining = np.maximum(remaining, 1e-9 * own[candidates])
        alone = 1 / np.diagonal(inverse)

        spent = [
            menu.slot_cost(node.choice[k])
            + sum(part.cost(size) for part, size in zip(menu.parts, both, strict=True))
            for k, both in zip(self.slots, sizes.T, strict=True)
        ]
        removal = weight * (alone - stiffness) * self.settings / 2 - self.gradient[:, places]
        removal = np.sum(removal * self.settings, axis=0) - self.markup * np.array(spent)

        count, nothing = len(places), np.full(len(places), NOTHING)
        found = [(removal, np.arange(count), nothing, nothing)]
        # One row for each site that is dropped, after one for a plain add.
        dropped = np.arange(NOTHING, count)[count >= menu.max_sites :]
        response = np.vstack([response, np.zeros(len(candidates))])
        alone, before = np.append(alone, 0), np.append(removal, 0)
        settings = np.c_[self.settings, np.zeros(len(weight))]
        is_here = candidates == np.append(places, NOTHING)[:, None]
        kind_here = np.array([*(int(node.choice[k].kind) for k in self.slots), NOTHING])
        gradient, taken = self.gradient[:, None, candidates], is_here.any(axis=0)
        together = max(CACHED_ELEMENTS // gradient.size, 1)
        for first in range(0, len(dropped), together):
            sites = dropped[first : first + together]
            cross = response[sites] * alone[sites, None]
            slope = gradient - (weight * settings[:, sites])[..., None] * cross
            stiff = weight[..., None] * (remaining + cross * response[sites])
            for kind in map(int, kinds):
                change = before[sites, None] + self._best_bank(slope, stiff, kind, candidates)
                is_retyped = is_here[sites] & (kind_here[sites, None] != kind)
                change[taken & ~is_retyped] = np.inf
                best = np.argsort(change, axis=1, kind="stable")[:, :most]
                change = np.take_along_axis(change, best, axis=1)
                row, rank = np.nonzero(change < np.inf)
                added = candidates[best[row, rank]]
                found.append((change[row, rank], sites[row], added, np.full(len(row), kind)))
        change, dropped, added, kinds_added = (
            np.concatenate(column) for column in zip(*found, strict=True)
        )
        order = np.argsort(change, kind="stable")
        now = node.cost + VIOLATION_PRICE * node.violation
        return Steps(now + change[order], dropped[order], added[order], kinds_added[order])

    def relieved(self, places: Ints) -> Ints:
        """For each place, the site whose kvar a bank there would most take over."""
        columns = np.searchsorted(self.explorer.menu.candidates, places)
        return self._response[:, columns].argmax(axis=0)

    def choice(self, steps: Steps, index: int) -> Choice:
        """That of the `child` of one step, which takes far longer to make."""
        slots, dropped = list(self.node.choice), steps.dropped[index]
        if dropped != NOTHING:
            del slots[self.slots[dropped]]
        if steps.added[index] != NOTHING:
            slots.append(Slot(int(steps.added[index]), Kind(steps.kind[index])))
        return tuple(sorted(slots))

    def child(self, steps: Steps, *indices: int) -> Child:
        """The child that takes these steps together."""
        drop, add = [], []
        for i in indices:
            start: Floats = np.zeros(len(self.node.variables))
            if steps.dropped[i] != NOTHING:
                drop.append(self.slots[steps.dropped[i]])
                start = as_kind(self.node.variables[:, drop[-1]], int(steps.kind[i]), self.weight)
            if steps.added[i] != NOTHING:
                add.append((Slot(int(steps.added[i]), Kind(steps.kind[i])), start))
        return self.explorer.child(self.node, drop, add)

    def _best_bank(self, slope: Floats, stiff: Floats, kind: int, places: Ints) -> Floats:
        """The change in cost that the best bank at each place brings. Levels are the first axis."""
        menu = self.explorer.menu
        part = FIXED if kind == Kind.FIXED else SWITCHED
        (fixed_price, _), (price, intercept) = self.lines[FIXED], self.lines[part]
        fixed_price, price = self.markup * fixed_price, self.markup * price
        wanted, largest = -slope / stiff, menu.largest[places]
        smallest = menu.parts[part].smallest
        if kind == Kind.FIXED:
            size = (-slope.sum(axis=0) - price) / stiff.sum(axis=0)
            fixed = size = np.minimum(np.maximum(size, smallest), largest)
        else:
            size = np.minimum(np.maximum(_water_level(wanted, stiff, price), smallest), largest)
            fixed = np.zeros_like(size)
            if kind == Kind.BOTH and price > fixed_price:
                fixed = np.clip(-_water_level(-wanted, stiff, fixed_price - price), 0, size)
        settings = np.minimum(np.maximum(wanted, fixed), size)
        change = np.sum(settings * (slope + stiff * settings / 2), axis=0)
        change += fixed_price * fixed + price * (size - fixed)
        return change + self.markup * (menu.site_cost[part, places] + intercept)


def _water_level(wanted: Floats, stiff: Floats, price: float) -> Floats:
    """The size s at which Σ_l stiff_l (wanted_l − s)⁺ = |price|, by Michelot's iteration."""
    active, most = stiff, wanted.max(axis=0)
    for _ in range(min(len(wanted), 5)):
        size: Floats = ((active * wanted).sum(axis=0) - abs(price)) / active.sum(axis=0)
        active = stiff * (wanted >= np.minimum(size, most))
    return size


def as_kind(column: Floats, kind: int, weight: Floats) -> Floats:
    """A slot's variables, recast for a site of this kind."""
    settings, start = column[FIXED] + column[ON], np.zeros_like(column)
    if kind == Kind.FIXED:
        start[FIXED] = settings @ weight / weight.sum()
        return start
    start[FIXED] = settings.min() if kind == Kind.BOTH else 0
    start[ON] = settings - start[FIXED]
    start[SWITCHED] = start[ON].max()
    return start
