"""A region's Lagrangian on a grid: the sites joined two at a time, each group with its costs.

Each level has a row of every array. Fixed banks have the same output at every level, so for them
all levels are added into one row.
"""

import time
from dataclasses import dataclass, field

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.relaxations.intervals import TINY, meet
from jaxcap.relaxations.tree.lagrangian import Lagrangian
from jaxcap.relaxations.tree.minplus import Window
from jaxcap.relaxations.tree.region import NoPlan, check_finite
from jaxcap.sizing.problem import FIXED

ON_GRID, NEAR = 1e-6, 1e-9
"""Of a step: how far rounding error may move an output that is on the grid, and any other."""
AT_ONCE = 10_000
"""Shares that are worked out together. More would leave the cache."""


@dataclass(eq=False, slots=True)
class Group:
    """A site, or two groups joined. K is its total output, in steps of the grid."""

    first: int
    last: int
    """The range of K."""
    place: int = -1
    """Of a site."""
    parts: "tuple[Group, Group] | None" = None
    shares: Floats = field(init=False)
    """Of the branches that feed just this group, by row and K."""
    inside: Window = field(init=False)
    """The least cost of all that belongs to it."""
    through: Floats = field(init=False)
    """The least cost of all under its top, by row and K, when it was last visited."""
    offers: Ints = field(init=False)
    """Those that are live, at a site."""
    charges: Floats = field(init=False)
    """By row, live offer and K."""
    paid: Floats = field(init=False)
    """Each row's part of each live offer's price."""


class Groups:
    """Raises `NoPlan` if the grid holds none, and `TimeoutError` past the deadline."""

    def __init__(
        self, lagrangian: Lagrangian, step: Floats, is_exact: bool, deadline: float
    ) -> None:
        """`step` has shape (rows, 1), and `is_exact` says that every output is a multiple of it."""
        self.lagrangian, self.step, self.is_exact = lagrangian, step, is_exact
        self.deadline = deadline
        self.all: list[Group] = []
        """Each after its parts."""
        self.tops: list[Group] = []
        """Those that are fed at a held voltage, and so are independent."""
        self.sites: dict[int, Group] = {}
        self.feeding: dict[int, Group] = {}
        """By place, the group that its branch feeds."""
        self.constant = lagrangian.constant
        """What depends on no group."""
        self._join()
        self._add_shares()

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError

    def points(self, low: Floats, high: Floats) -> Ints:
        """The first and the last point of the grid that can stand for a value in each range."""
        step = self.step.reshape(-1, *[1] * (low.ndim - 1))
        if self.is_exact:
            return np.array([np.ceil(low / step - ON_GRID), np.floor(high / step + ON_GRID)], int)
        return np.array([np.floor(low / step + NEAR), np.ceil(high / step - NEAR)], int)

    def _join(self) -> None:
        lagrangian, lines, region = self.lagrangian, self.lagrangian.lines, self.lagrangian.region
        left = lagrangian.totals - lines.of_children(lagrangian.totals)[::-1]
        own = meet(left, region.offers.output_range(region.live)[:, None] * lagrangian.site_worth)
        sites, totals = (_hull(self.points(*ends)) for ends in (own, lagrangian.totals))
        is_site = np.count_nonzero(region.live & region.offers.is_site, axis=1).tolist()
        waiting: list[list[Group]] = [[] for _ in totals]
        for place in reversed(range(len(totals))):
            members, (first, last) = waiting[place], totals[place]
            if is_site[place]:
                self.sites[place] = Group(sites[place][0], min(sites[place][1], last), place)
                members.append(self.sites[place])
                self.all.append(self.sites[place])
            if lines.is_held[place]:
                self.tops += members
            elif members:
                members.sort(key=lambda group: group.last - group.first)
                group = members[0]
                for other in members[1:]:
                    ends = group.first + other.first, min(group.last + other.last, last)
                    self.all.append(group := Group(*ends, parts=(group, other)))
                group.first, group.last = max(group.first, first), min(group.last, last)
                waiting[lines.tree.parent[place]].append(group)
                self.feeding[place] = group
        if any(group.first > group.last for group in self.all):
            raise NoPlan

    def _add_shares(self) -> None:
        lagrangian, is_held = self.lagrangian, self.lagrangian.lines.is_held
        is_bare = ~is_held
        is_bare[list(self.feeding)] = False
        bare, idle = np.flatnonzero(is_bare), np.delete(np.arange(len(is_held)), list(self.sites))
        self.constant += lagrangian.anywhere()[:, is_held].sum()
        self.constant += lagrangian.shares(bare, 0 * bare, self.step, is_exact=True).sum()
        self.constant += lagrangian.charges(idle, np.zeros(1)).sum()
        for group in self.all:
            group.shares = np.zeros((len(self.step), group.last - group.first + 1))
        at, points, ends = entries(self.feeding)
        first, last = self.points(*lagrangian.totals)[..., at]
        shares: Floats = np.empty((len(lagrangian.a), len(at)))
        width = max(AT_ONCE // len(shares), 1)
        for start in range(0, len(at), width):
            self.check_time()
            some = slice(start, start + width)
            shares[:, some] = lagrangian.shares(at[some], points[some], self.step, self.is_exact)
        check_finite(shares, self.constant)
        shares = self._in_rows(np.where((first <= points) & (points <= last), shares, np.inf))
        for group, start, stop in zip(self.feeding.values(), ends, ends[1:], strict=False):
            group.shares += shares[:, start:stop]

    def charge_sites(self, marginal: Floats, weight: float) -> None:
        """Lay each site's offers on the grid, where prices count `weight` times.

        Past an offer's smallest size each level pays a toll on its output, in proportion to
        `marginal`: a guess at what a unit more is worth to it.
        """
        lagrangian, region = self.lagrangian, self.lagrangian.region
        offers, marginal = region.offers, self._in_rows(marginal)[..., None]
        least, most = lagrangian.site_worth[:, : len(self.step), :, None]
        fixed, smallest = offers.low[FIXED], offers.low.sum(axis=0)
        largest = np.minimum(offers.high.sum(axis=0), offers.largest[:, None])
        first, last = self.points(fixed * least, largest * most)
        on, off = self.points(smallest * least, fixed * most)
        free = smallest * most
        tolled = self.points(free, free)[0]
        # An offer of one size may have any tolls, but high ones would pay for it on a coarse grid.
        worth = marginal.sum(axis=0)
        fair = np.minimum(weight * offers.least_price / (smallest + TINY), worth)
        per_unit = np.where(offers.is_one_size, fair, weight * offers.unit_price / (most + TINY))
        tolls = per_unit * offers.is_site * marginal / worth
        terms = np.array([first, last, on, off, tolled, tolls * self.step[..., None], tolls * free])

        at, points, ends = entries(self.sites)
        charges = self._in_rows(lagrangian.charges(at, points * self.step))
        check_finite(charges, terms)
        if offers.lattice and not self.is_exact:
            least, most = lagrangian.site_worth[:, : len(self.step), at] * offers.lattice
            low, high = (points - 1) * self.step, (points + 1) * self.step
            charges[np.ceil(low / (most + TINY) - NEAR) * least > high] = np.inf
        for site, start, stop in zip(self.sites.values(), ends, ends[1:], strict=False):
            self.check_time()
            site.offers, k = region.live[site.place].nonzero()[0], points[start:stop]
            first, last, on, off, tolled, toll, waived = terms[:, :, site.place, site.offers, None]
            is_open = (first <= k) & (k <= last)
            if offers.is_all_or_nothing:
                is_open &= (k <= off) | (on <= k)
            charged = charges[:, None, start:stop] + (k >= tolled) * (toll * k - waived)
            site.charges = np.where(is_open, charged, np.inf)

    def _in_rows(self, by_level: Floats) -> Floats:
        return by_level.sum(axis=0, keepdims=True) if len(self.step) == 1 else by_level


def entries(groups: dict[int, Group]) -> tuple[Ints, Ints, list[int]]:
    """A place and a K for each K of each place's group; and where each place's run begins."""
    first, last = np.array([(g.first, g.last) for g in groups.values()], int).reshape(-1, 2).T
    counts = last - first + 1
    ends = np.concatenate([[0], np.cumsum(counts)])
    points = np.arange(ends[-1]) + np.repeat(first - ends[:-1], counts)
    return np.repeat(np.array(list(groups), int), counts), points, ends.tolist()


def _hull(by_level: Ints) -> list[tuple[int, int]]:
    return list(
        zip(by_level[0].min(axis=0).tolist(), by_level[1].max(axis=0).tolist(), strict=True)
    )
