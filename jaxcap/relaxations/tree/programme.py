"""The dynamic programme: the least sum of the shares, the charges and the offers' prices.

Each row is solved apart, and pays its own part of each offer's price. So the rows may disagree on
what is built, and their sum is a lower bound however the prices are parted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.relaxations.tree.groups import NEAR, Group, Groups, entries
from jaxcap.relaxations.tree.minplus import Window, convolve, correlate, lowest
from jaxcap.relaxations.tree.region import NoPlan, check_finite

Visit = Callable[[Group, Floats], None]


class Spread(NamedTuple):
    """Of the cheapest solutions, weighted as the heat has it."""

    outputs: Floats
    """The mean, by row and place."""
    totals: Floats
    variance: Floats
    """Of the totals."""
    taken: Floats
    """How often each offer is, by place."""


class Programme:
    """Raises `NoPlan` on finding that there is none, and `TimeoutError` past the deadline."""

    def __init__(self, groups: Groups, paid: Floats) -> None:
        """`paid` is each row's part of each offer's price, shape (places, rows, offers)."""
        check_finite(paid, groups.constant)
        self.groups, self.heat = groups, 0.0
        self.paid, self.taken = paid.copy(), np.zeros_like(paid[:, 0])
        for place, site in groups.sites.items():
            site.paid = paid[place][:, site.offers]

    @property
    def value(self) -> float:
        """The bound."""
        least = (top.inside.values.min(axis=1).sum() for top in self.groups.tops)
        return float(self.groups.constant + sum(least))

    def solve(self, heat: float = 0.0) -> None:
        """With `heat`, each minimum is a smooth one."""
        self.heat = heat
        for group in self.groups.all:
            self._gather(group)
        if not self.value < np.inf:
            raise NoPlan

    def _gather(self, group: Group) -> None:
        self.groups.check_time()
        if group.parts is None:
            values = lowest(group.charges + group.paid[:, :, None], 1, self.heat)
        else:
            one, other = group.parts
            values = convolve(one.inside, other.inside, group.first, group.last, self.heat)
        group.inside = Window(group.first, values + group.shares)

    def _tour(self, top: Group, visit: Visit) -> None:
        """Visit each site with the cost of each of its offers by row, always up to date."""
        stack = [(top, Window(top.first, np.zeros_like(top.shares)), -1)]
        while stack:
            group, outside, stage = stack.pop()
            if stage < 0:
                group.through = outside.values + group.inside.values
                outside, stage = Window(group.first, outside.values + group.shares), 0
            if group.parts is None:
                visit(
                    group,
                    lowest(group.charges + outside.values[:, None], 2, self.heat) + group.paid,
                )
            if group.parts is None or stage == 2:
                self._gather(group)
                continue
            part, other = group.parts[1 - stage], group.parts[stage]
            beside = correlate(outside, other.inside, part.first, part.last, self.heat)
            stack += (group, outside, stage + 1), (part, Window(part.first, beside), -1)

    def balance(self, overshoot: float) -> None:
        """Part each offer's price so that the rows agree on how much it is worth."""

        def visit(site: Group, costs: Floats) -> None:
            extra = costs - costs.min(axis=1, keepdims=True)
            mean = _agree(site, extra, np.inf, overshoot)
            self.paid[site.place][:, site.offers] = site.paid
            odds = np.exp((mean.min() - mean) / self.heat)
            self.taken[site.place, site.offers] = odds / odds.sum()

        self.taken[:] = 0
        with np.errstate(invalid="ignore"):
            for top in self.groups.tops:
                self._tour(top, visit)

    def spread(self) -> Spread:
        """As of the last `balance`."""
        outputs, totals, squares = np.zeros((3, *self.paid.shape[1::-1]))
        for groups, means in (
            (self.groups.sites, [outputs]),
            (self.groups.feeding, [totals, squares]),
        ):
            if groups:
                points, ends, extra = _above_least(groups)
                odds, values = np.exp(-extra / self.heat), points * self.groups.step
                for power, mean in enumerate(means, 1):
                    sums = np.add.reduceat([odds * values**power, odds], ends, axis=2)
                    mean[:, list(groups)] = sums[0] / sums[1]
        return Spread(outputs, totals, np.maximum(squares - totals**2, 0), self.taken)

    def sift(self, ceiling: float) -> tuple[Bools, Floats]:
        """The offers, and the range of each total, that plans under the ceiling can have.

        It also raises the bound, by balancing once with no heat.
        """
        groups, lagrangian = self.groups, self.groups.lagrangian
        live, totals = lagrangian.region.live.copy(), lagrangian.totals.copy()
        self.solve()

        def visit(site: Group, costs: Floats) -> None:
            least = costs.min(axis=1, keepdims=True)
            _agree(site, costs - least, ceiling - (elsewhere + least.sum()), 1.0)
            live[site.place] = False
            live[site.place, site.offers] = True

        with np.errstate(invalid="ignore"):
            for top in groups.tops:
                elsewhere = self.value - top.inside.values.min(axis=1).sum()
                self._tour(top, visit)
                for group in self._under(top):
                    group.through += elsewhere / len(groups.step)
        if groups.feeding:
            points, ends, extra = _above_least(groups.feeding)
            bounds = [group.through.min(axis=1).sum() for group in groups.feeding.values()]
            is_cheap = extra + np.repeat(bounds, np.diff(ends, append=len(points))) <= ceiling
            reach = 0 if groups.is_exact else 1 + NEAR
            low = np.minimum.reduceat(np.where(is_cheap, points - reach, np.inf), ends, axis=1)
            high = np.maximum.reduceat(np.where(is_cheap, points + reach, -np.inf), ends, axis=1)
            places = list(groups.feeding)
            totals[0][:, places] = np.maximum(totals[0][:, places], low * groups.step - NEAR)
            totals[1][:, places] = np.minimum(totals[1][:, places], high * groups.step + NEAR)
        return live, totals

    def _under(self, top: Group) -> list[Group]:
        found = [top]
        for group in found:
            found += group.parts or ()
        return found

    def commit(self) -> tuple[Ints, Floats] | None:
        """Offers by place and their outputs, with each site in turn taking the best for all rows.

        None at a dead end. After this, `value` is no bound.
        """
        chosen = np.zeros(len(self.paid), int)

        def visit(site: Group, costs: Floats) -> None:
            best = int(costs.sum(axis=0).argmin())
            chosen[site.place], only = site.offers[best], slice(best, best + 1)
            site.charges, site.paid = site.charges[:, only], site.paid[:, only]

        for top in self.groups.tops:
            self._tour(top, visit)
        return (chosen, self.outputs()) if self.value < np.inf else None

    def outputs(self) -> Floats:
        """Of the cheapest solution, by row and place."""
        points = np.zeros(self.paid.shape[1::-1])
        rows = np.arange(len(points))[:, None]
        stack = [(top, top.inside.values.argmin(axis=1) + top.first) for top in self.groups.tops]
        while stack:
            group, total = stack.pop()
            if group.parts is None:
                points[:, group.place] = total
            elif total.any():
                one, other = group.parts
                left = total[:, None] - np.arange(one.first, one.last + 1)
                within = np.minimum(np.maximum(left, other.first), other.last)
                both = one.inside.values + other.inside.values[rows, within - other.first]
                taken = np.where(within == left, both, np.inf).argmin(axis=1) + one.first
                stack += (one, taken), (other, total - taken)
        return points * self.groups.step


def _agree(site: Group, extra: Floats, spare: float, overshoot: float) -> Floats:
    """Drop the offers whose extra cost over all rows is above `spare`, and even out the others'.

    Returns the mean extra cost of each of those.
    """
    total = np.add.reduce(extra)
    is_live = total <= min(spare, 1e300)
    if not is_live.all():
        if not is_live.any():
            raise NoPlan
        site.offers, total = site.offers[is_live], total[is_live]
        extra, site.charges, site.paid = (a[:, is_live] for a in (extra, site.charges, site.paid))
    mean = total / len(extra)
    site.paid += overshoot * (mean - extra)
    return mean


def _above_least(groups: dict[int, Group]) -> tuple[Ints, list[int], Floats]:
    """Each K of each group, where each group begins, and by row how much dearer than its best K."""
    _, points, ends = entries(groups)
    through = np.concatenate([group.through for group in groups.values()], axis=1)
    least = np.minimum.reduceat(through, ends[:-1], axis=1)
    if not (least < np.inf).all():
        raise NoPlan
    return points, ends[:-1], through - np.repeat(least, np.diff(ends), axis=1)
