"""Prices for the limits, by a level method: go to the nearest that promise a higher bound."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from jaxcap.model.feeder import Floats
from jaxcap.relaxations.tree.lines import LAGGING, Flows, Lines
from jaxcap.relaxations.tree.region import Region

MOST_CUTS = 6
FIRST_REACH = 0.25
"""The longest first step, as a share of the prices. It grows while the bound rises along it."""
AIM = 0.15
"""The share of the gap that a step aims to close."""
FLATTEST = 0.003
"""A first step is no longer than it would be at this slope."""
BUDGET, SITES = -2, -1
"""The last two limits. Those before them are the network's."""
NETWORK_UNITS, MONEY_UNIT, SITE_UNIT = np.array([1, 1, 0.1, 0.1, 0.1])[:, None, None], 0.1, 0.01
"""They bring each kind of excess to the size of one in squared voltage."""


class Cut(NamedTuple):
    """The bound at some prices, and its slope there: the solution's excess over each limit."""

    prices: Floats
    value: float
    excess: Floats


def no_prices(lines: Lines) -> Floats:
    return np.zeros(len(NETWORK_UNITS) * lines.r.size + 2)


class LimitPrices:
    """Prices are never negative, and lie along one axis."""

    def __init__(self, lines: Lines, start: Floats) -> None:
        self.lines, self.best, self._next = lines, start, start
        self._cuts: list[Cut] = []
        self._reach = FIRST_REACH
        self.is_climbing = False
        """Whether the prices are still far too low."""
        self._is_priced = start > 0

    def to_try(self, region: Region) -> tuple[Floats, float, float, float]:
        """On the network's limits, on money and on a site; and the last two's constant term."""
        on_network = self._next[:BUDGET].reshape(-1, *self.lines.r.shape) * NETWORK_UNITS
        # A power factor is a linear limit only while real power flows one way.
        on_network[LAGGING:] *= region.direction(self.lines) != 0
        on_money, on_sites = self._next[BUDGET] * MONEY_UNIT, self._next[SITES] * SITE_UNIT
        constant = -on_money * region.offers.budget - on_sites * region.offers.most_sites
        return on_network, on_money, on_sites, constant

    def learn(self, region: Region, value: float, flows: Flows, taken: Floats, gap: float) -> None:
        """Take in the bound at the prices last tried, with its solution's flows and offers."""
        lines, offers = self.lines, region.offers
        excess = lines.excess(flows) * NETWORK_UNITS
        excess[LAGGING:] = np.where(region.direction(lines) != 0, excess[LAGGING:], -1)
        money = np.sum(taken * offers.least_price) - offers.budget
        sites = np.sum(taken * offers.is_site) - offers.most_sites
        others = np.maximum([MONEY_UNIT * money, SITE_UNIT * sites], -1)
        # Of neighbours that break a limit, pricing the worst is enough.
        nearby = np.maximum(excess, excess[..., lines.parent])
        np.maximum.at(nearby.T, lines.parent[1:], excess.T[1:])
        self._is_priced |= np.append((excess > 0) & (excess >= nearby), others > 0)
        cut = Cut(self._next, value, np.append(excess, others))
        self.is_climbing = bool(cut.excess.max() > 0 and not cut.prices.any())
        if self._cuts:
            step = cut.prices - self._cuts[-1].prices
            slope, before = cut.excess @ step, self._cuts[-1].excess @ step
            self._reach = float(np.clip(self._reach * (3 if slope > 0 else 0.4), FIRST_REACH, 4))
            self.is_climbing |= bool(slope > 0.9 * before > 0)
        self._cuts = [*self._cuts[1 - MOST_CUTS :], cut]
        self.best = max(self._cuts, key=lambda cut: cut.value).prices
        if self._is_priced.any() and gap > 0:
            self._next = np.zeros_like(self.best)
            self._next[self._is_priced] = self._step(gap)

    def _step(self, gap: float) -> Floats:
        prices = np.array([cut.prices[self._is_priced] for cut in self._cuts]) / gap
        slopes = np.array([cut.excess[self._is_priced] for cut in self._cuts])
        values = np.array([cut.value for cut in self._cuts]) / gap
        # The bound rises for other reasons too, so each cut is lifted over every value seen.
        centre = prices[values.argmax()]
        heights = (values - slopes @ (prices - centre).T).max(axis=1) - values.max()
        rows = np.vstack([slopes, np.eye(len(centre))])
        for aim in AIM * max(self._reach, 1) * 0.4 ** np.arange(6):
            step = _shortest(rows, np.append(aim - heights, -centre))
            if step is not None:
                longest = self._reach * centre.sum() or aim / FLATTEST
                step *= min(longest / (np.abs(step).sum() + 1e-30), 1)
                return gap * np.where(centre + step > 1e-9, centre + step, 0)
        return gap * centre


def _shortest(rows: Floats, least: Floats) -> Floats | None:
    """The shortest x with `rows` x ≥ `least`, through its dual; None if there is none."""
    matrix, target = np.vstack([rows.T, least]), np.eye(rows.shape[1] + 1)[-1]
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except RuntimeError:
        return None
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None
