"""The local model around one plan, and the plans that annealing on it proposes."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.network.survey import slopes_at
from jaxcap.search.annealing import NEVER, REAL, LocalModel, Offer, Pool, anneal
from jaxcap.search.shortlist import shortlist
from jaxcap.search.stock import SITES, Draft, Stock
from jaxcap.search.walks import Scales, Walker
from jaxcap.sizing.engine import Engine, elements
from jaxcap.sizing.problem import SIZES, VIOLATION_PRICE

SITE_COLUMNS = 96
"""How many sites a model holds, unless a plan has more than a third as many."""
ELEMENTS_FOR_EACH_PASS, MOST_PASSES = 3500, 6
"""Where exact flows are slow, a round anneals several times, each on another choice of sites."""
STIFFNESS = 0.98, 1.12
"""The curvature is only near the truth, so each round multiplies it by a number in this range."""
NEAR_LIMIT = 0.002
"""In pu. A limit this near to binding has a say in which sites a model holds."""


class _Around(NamedTuple):
    """A plan, with the model's slopes at every place and its limits' excess."""

    draft: Draft
    slopes: Floats
    excess: Floats


class Proposer:
    """Proposes up to `width` plans at a time."""

    def __init__(self, engine: Engine, stock: Stock, rng: np.random.Generator, width: int) -> None:
        self.engine, self.network, self.stock = engine, engine.network, stock
        self.rng, self.width, self.curvature = rng, width, engine.curvature
        self.price = np.asarray(self.network.loss_price, float)
        self.walker = Walker(rng, len(self.price), bool((stock.low != stock.high).any()))
        self.passes = int(np.clip(elements(self.network) / ELEMENTS_FOR_EACH_PASS, 1, MOST_PASSES))
        self.violation_price = 0.0
        """About what it costs to mend the worst limit, by the last model."""
        self.hindrance: tuple[float, float] | None = None
        """A lower budget, and the share of a typical step's cost by which slopes are shaken."""

    def around(
        self, draft: Draft, limits: Ints, excess: Floats, regulators: Ints, violation: float
    ) -> list[Draft]:
        """`limits` (levels, k) are to be watched, and `excess` (k, levels) is theirs.

        `regulators` are columns for the model, and `violation` is the least that any plan has had.
        """
        controls = self.stock.controls(draft)
        slopes = self.engine.run(slopes_at)(self.network, controls, limits.astype(np.int32))
        around = _Around(draft, np.nan_to_num(np.asarray(slopes)), excess)
        drafts: list[Draft] = []
        for _ in range(self.passes):
            if drafts:
                around = self._moved(around, drafts[0])
            found = self._annealed(around, regulators, violation)
            drafts = [*found[: self.width - 1], *drafts[:1], *found[self.width - 1 :], *drafts[1:]]
        return drafts

    def _moved(self, around: _Around, draft: Draft) -> _Around:
        """The same model, seen from another plan."""
        stock, slopes = self.stock, around.slopes
        columns = np.concatenate([draft.columns, around.draft.columns])
        change = np.hstack([stock.given(draft), -stock.given(around.draft)])
        is_tap, place = stock.is_tap[columns], stock.place[columns]
        rise = slopes[is_tap.astype(int), 1:, :, place]
        slopes[0, 0] += change[:, ~is_tap] @ self.curvature.rows(place[~is_tap])
        return _Around(draft, slopes, around.excess + np.einsum("ckl,lc->kl", rise, change))

    def _annealed(self, around: _Around, regulators: Ints, violation: float) -> list[Draft]:
        """The best that keeps the model's limits comes first."""
        stock, rng, (draft, slopes, excess) = self.stock, self.rng, around
        sites, guide = self._sites(draft, slopes[0], excess)
        taps = draft.settings[:, stock.is_tap[draft.columns]]
        taps = taps if taps.size else np.zeros((len(self.price), 1))
        guide = np.hstack([guide, taps[:, rng.integers(taps.shape[1], size=len(regulators))]])

        chosen = np.concatenate([sites, regulators])
        is_spare = np.arange(_bucket(len(chosen))) >= len(chosen)
        order = np.resize(np.argsort(chosen), len(is_spare))
        columns, guide = chosen[order], guide[:, order]
        is_tap, place = stock.is_tap[columns], stock.place[columns]
        slopes = np.moveaxis(slopes[is_tap.astype(int), :, :, place], 0, -1) * ~is_spare
        shared = self.curvature.rows(place, place) * np.outer(~is_tap, ~is_tap)

        at = np.searchsorted(columns[~is_spare], draft.columns)
        settings, sizes = np.zeros((len(self.price), len(columns))), np.zeros((2, len(columns)))
        settings[:, at] = guide[:, at] = draft.settings
        sizes[:, at] = draft.variables[SIZES]
        wanted = (-slopes[0] / np.maximum(np.diagonal(shared), 1e-12)).max(axis=0)
        reach = np.where(guide.max(axis=0) > 0, 2 * guide.max(axis=0), np.maximum(wanted, 0))
        if violation and self.walker.drawn % 2 == 0:
            reach += np.inf
        ladder = stock.ladder(columns, guide, reach, rng)
        offer = stock.offer(columns, ladder, is_spare)
        start = _nearest(offer, ladder, settings, sizes)

        shift = np.take_along_axis(ladder, start[:-1], axis=0) - settings
        step, unit = _typical_step(offer, ladder, settings, is_spare, shared * self.price.sum())
        if self.hindrance:
            budget, share = self.hindrance
            # A tilt of the loss, and not of the prices, leaves what the budget allows as it is.
            slopes[0] += (
                share * unit / (self.price.sum() or 1) / step * rng.normal(size=len(columns)) / 2
            )
            lower: Any = REAL(min(float(offer.budget), budget))
            offer = offer._replace(budget=lower)
        model, scales = self._model(slopes, shared, excess, shift, step, unit)
        is_whole = (stock.group[columns] != SITES) | stock.menu.has_banks
        walk = self.walker.walk(len(draft.columns), is_spare, is_whole, scales, violation)
        pool = self.engine.run(anneal, self.width // 2)(model, offer, start, walk)
        return _drafts(pool, offer, columns, ladder)

    def _model(
        self,
        slopes: Floats,
        shared: Floats,
        excess: Floats,
        shift: Floats,
        step: Floats,
        unit: float,
    ) -> tuple[LocalModel, Scales]:
        """At settings that lie `shift` from those where the slopes were taken."""
        weight, rise = self.price * self.rng.uniform(*STIFFNESS), slopes[1:]
        slope = slopes[0] * self.price[:, None] + weight[:, None] * (shift @ shared)
        excess = excess + (rise * shift).sum(axis=2)
        effect = np.maximum(np.abs(rise * step).max(axis=2), 1e-9)
        self.violation_price = unit / effect.ravel()[excess.argmax()]
        idle = 1e-4 * unit / step.max() * (self.price == 0)
        pressure = np.minimum(unit / effect, VIOLATION_PRICE)
        parts = slope, shared, weight, idle, excess, rise, pressure, VIOLATION_PRICE
        arrays: Any = (np.asarray(each, REAL) for each in parts)
        return LocalModel(*arrays), Scales(unit, float(np.median(effect)))

    def _sites(self, draft: Draft, slopes: Floats, excess: Floats) -> tuple[Ints, Floats]:
        """The columns of sites for a model, and for each the settings of the nearest built one."""
        stock, rng = self.stock, self.rng
        sites, is_site = np.flatnonzero(stock.group == SITES), stock.group[draft.columns] == SITES
        built, settings = np.searchsorted(sites, draft.columns[is_site]), draft.settings[:, is_site]
        count = max(SITE_COLUMNS, 3 * len(built))
        if not len(sites) or (len(sites) <= count and not stock.is_zoomed):
            return sites, np.zeros((len(self.price), len(sites)))
        place = stock.place[sites]
        own = self.curvature.own[place]
        distance = own[built, None] + own - 2 * self.curvature.rows(place[built], place)
        # Limits that are near count with the loss, by a share that differs from round to round.
        say = (excess > -NEAR_LIMIT) * rng.random(excess.shape)
        slope = slopes[0][:, place] * self.price[:, None]
        near = np.einsum("kl,kln->ln", say, slopes[1:])[:, place]
        slope += (
            rng.random() * near * np.abs(slope).max(initial=1e-9) / np.abs(near).max(initial=1e-9)
        )
        pull = np.maximum(-slope.sum(axis=0), 0)
        worth = pull * np.minimum(
            pull / (own * self.price.sum() + 1e-12), stock.menu.largest[place]
        )
        moves = (self.price @ settings**2 + 1e-12)[:, None] * distance
        kept = shortlist(count, built, worth, moves + rng.random() * 2 * settings.T @ slope, rng)
        if not len(built):
            return sites[kept], np.zeros((len(self.price), len(kept)))
        # Some stand ready to take over a whole site, and some a part of it.
        share = np.minimum(rng.uniform(0.25, 1.6, len(kept)), 1)
        return sites[kept], share * settings[:, distance[:, kept].argmin(axis=0)]


def _bucket(count: int) -> int:
    """Few shapes, so that few programs are compiled."""
    return next((size for size in (16, 48, 96, 112, 192) if count <= size), -(-count // 128) * 128)


def _nearest(offer: Offer, ladder: Floats, settings: Floats, sizes: Floats) -> Ints:
    """The whole plan nearest to one that need not be whole, laid out as in a `Pool`."""
    low, high = np.asarray(offer.low), np.asarray(offer.high)
    apart = np.abs(ladder[low] - sizes[0]) + np.abs(ladder[high] - sizes.sum(axis=0))
    option = np.where(np.asarray(offer.price) < NEVER / 2, apart, np.inf).argmin(axis=0)
    first, last = low[option], high[option]
    rung = np.clip(np.abs(ladder[:, None] - settings).argmin(axis=0), first, last)
    rung = np.where(offer.stepped, rung, np.where(rung - first < last - rung, first, last))
    return np.vstack([rung, option]).astype(np.int32)


def _typical_step(
    offer: Offer, ladder: Floats, settings: Floats, is_spare: Bools, curvature: Floats
) -> tuple[Floats, float]:
    """Each column's typical step, and the typical cost of taking one."""
    is_built = ~is_spare & (settings != 0).any(axis=0)
    gaps = np.diff(ladder, axis=0, append=ladder[-1:])
    step = gaps.sum(axis=0) / np.maximum((gaps > 0).sum(axis=0), 1)
    step = np.where(is_built, np.minimum(step, np.abs(settings).max(axis=0)), step).clip(1e-9)
    least = np.where(np.asarray(offer.price) > 0, offer.price, NEVER).min(axis=0)
    costs = np.where(least < NEVER / 2, least, 0) + np.diagonal(curvature) * step**2 / 2
    costs = costs[(is_built if is_built.any() else ~is_spare) & (costs > 0)]
    return step, max(float(np.median(costs)) if len(costs) else 0, 1e-5)


def _drafts(pool: Pool, offer: Offer, columns: Ints, ladder: Floats) -> list[Draft]:
    """The strict pool's first, and in each pool the best first."""
    score = np.asarray(pool.score)
    order = (score.reshape(2, -1).argsort() + np.c_[[0, len(score) // 2]]).ravel()
    rungs = np.asarray(pool.rungs)[order[score[order] < NEVER]]
    plan, built = np.nonzero(rungs[:, -1] != offer.absent)
    option, settings = rungs[plan, -1, built], ladder[rungs[plan, :-1, built].T, built]
    low, high = ladder[offer.low[option], built], ladder[offer.high[option], built]
    variables, ends = (
        np.vstack([low, high - low, settings - low]),
        np.searchsorted(plan, np.arange(len(rungs) + 1)),
    )
    return [Draft(columns[built[a:b]], variables[:, a:b]) for a, b in itertools.pairwise(ends)]
