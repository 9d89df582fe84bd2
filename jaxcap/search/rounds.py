"""Whole banks, types, taps and regulators: search a local model, and check on the exact one.

Each round takes the network's slopes at one plan, anneals on the model that they give, and scores
the proposals exactly in one `vmap`. The next round starts from the best of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network import Controls
from jaxcap.network.survey import controls_from, curvatures, slopes_at, try_out
from jaxcap.search import annealing
from jaxcap.search.annealing import NEVER, REAL, LocalModel, Offer, Walk, anneal
from jaxcap.search.explorer import Explorer, Node, score_of
from jaxcap.search.shortlist import Watch, shortlist
from jaxcap.search.stock import NEW_REGULATORS, SITES, Draft, Stock
from jaxcap.sizing.problem import FIXED, SIZES, VIOLATION_PRICE, feasibility_tolerance
from jaxcap.sizing.result import Sizing, SizingStatus

import os
T = lambda name, default: float(os.environ.get(name, default))

ROUNDS, PATIENCE, MOVES_FOR_EACH_DEVICE = T("ROUNDS", 24), T("PATIENCE", 12), T("MOVES", 40)
"""At an effort of 1. The search also ends after `PATIENCE` rounds that bring nothing."""
MOST_MOVES = 2048
LIMITS, COLUMNS, REGULATOR_COLUMNS, PROPOSALS = int(T("LIMITS", 8)), int(T("COLUMNS", 96)), 16, 16
"""What a local model holds: limits at each level, sites, new regulators; and what it proposes."""
LARGE = 20_000
"""Buses times levels, from which exact flows take most of the time, so that fewer are tried."""


class Tried(NamedTuple):
    """A draft with its exact figures."""

    draft: Draft
    cost: float
    violation: float
    excess: Floats
    score: float


class Rounds:
    """One search. With `exact_sizes`, sizes that may take any value are sized in each round."""

    def __init__(self, explorer: Explorer, stock: Stock, exact_sizes: bool = True) -> None:
        self.explorer, self.stock, self.menu = explorer, stock, explorer.menu
        self.engine, self.network = explorer.engine, explorer.engine.network
        self.resizes = exact_sizes and not self.menu.has_banks and not stock.is_tap.all()
        self.rng = np.random.default_rng(int(T("SEED", 0)))
        self.price = np.asarray(self.network.loss_price, float)
        self.is_large = self.network.work * len(self.price) > LARGE
        self.width = PROPOSALS // (1 + self.is_large)
        self.has_new_regulators = bool((stock.group == NEW_REGULATORS).any())
        count = LIMITS * (1 + self.has_new_regulators) * self.network.phase_count
        self.watch = Watch(count, (len(self.price), self.network.limit_count))
        self.own = curvatures(self.network, stock.place[:0])[1][stock.place]
        self.tried: dict[bytes, Tried] = {}
        self.path: list[Tried] = []
        """Each plan that was the best so far."""
        self.violation_price = 0.0

    def run(self, start: Draft | None = None, share: float = 1.0) -> None:
        """From a draft that need not be whole, with this share of the usual effort."""
        effort = share * self.menu.statement.study.method.effort
        (centre,) = self._scored([start or self.stock.idle()])
        if start is None:
            self._keep([centre])
        centres, last_gain = {centre.draft.key}, 0
        for number in range(max(round(ROUNDS * effort), 3)):
            if centre.score == np.inf or not len(self.stock.place):
                return
            before, proposals = len(self.path), self._proposals(centre, number)
            found = self._keep(self._scored(self._sized(proposals)))
            last_gain = number if len(self.path) > before else last_gain
            if number - last_gain >= max(PATIENCE * effort, 2):
                return
            # A plan that just misses a limit, or just loses, is often next to a better one.
            fresh = [each for each in found if each.draft.key not in centres and each.score < np.inf]
            centre = self.path[-1] if self.path else centre
            if fresh and (number % int(T("BACK", 4)) or not self.path) and (centre.draft.key in centres):
                centre = min(fresh, key=self._merit)
            centres.add(centre.draft.key)
            self._report()

    def _merit(self, tried: Tried) -> float:
        is_met = self.path and not self.path[-1].violation
        return tried.cost + tried.violation * self.violation_price if is_met else tried.score

    def _report(self) -> None:
        if self.path:
            best = self.path[-1]
            sites = int(np.count_nonzero(~self.stock.is_tap[best.draft.columns]))
            self.explorer.report(sites, best.cost, not best.violation)

    # The exact side

    def _controls(self, drafts: list[Draft]) -> Controls:
        by_place = np.zeros((2, len(drafts), len(self.price), self.network.place_count))
        for k, draft in enumerate(drafts):
            is_tap, place = self.stock.is_tap[draft.columns], self.stock.place[draft.columns]
            by_place[is_tap.astype(int), k, :, place] = draft.settings.T
        return controls_from(by_place, self.menu.has_taps)

    def _scored(self, drafts: list[Draft]) -> list[Tried]:
        if not drafts:
            return []
        controls = self._controls([*drafts, *drafts[:1] * (self.width - len(drafts))])
        loss, excess = map(np.asarray, self.engine.run(try_out)(self.network, controls))
        self.engine.sizings += len(drafts)
        self.watch.learn(excess[: len(drafts)], feasibility_tolerance())
        found = []
        for draft, lost, over in zip(drafts, loss, excess, strict=False):
            equipment = self.stock.price(draft.columns, *draft.variables[SIZES]).sum()
            cost, violation = float(lost @ self.price + equipment), float(over.max())
            violation *= violation > feasibility_tolerance()
            score = score_of(cost, violation) if math.isfinite(cost) else np.inf
            # Of plans that are otherwise equal, the one with the least switched on.
            score += 1e-8 * np.abs(draft.settings[self.price == 0]).sum()
            found.append(Tried(draft, cost, violation, over, score))
        return found

    def _sized(self, drafts: list[Draft]) -> list[Draft]:
        if not self.resizes:
            return drafts
        jobs = [(draft, job) for draft in drafts if (job := self.stock.job(draft))]
        sizings = self.engine.size([job.sites for _, job in jobs])
        sized = []
        for (draft, _), sizing in zip(jobs, sizings, strict=True):
            is_built = sizing.variables[SIZES].sum(axis=0) > 1e-6
            is_built |= self.stock.is_tap[draft.columns]
            sized.append(Draft(draft.columns[is_built], sizing.variables[:, is_built]))
        return sized

    def _keep(self, found: list[Tried]) -> list[Tried]:
        for each in sorted(found, key=lambda each: each.score):
            # Only a centre needs its excess, which is large.
            self.tried.setdefault(each.draft.key, each._replace(excess=np.zeros(0)))
            if each.score < (self.path[-1].score - 1e-11 if self.path else np.inf):
                if self.stock.job(each.draft):
                    self.path.append(each)
        return found

    # The model's side

    def _proposals(self, centre: Tried, number: int) -> list[Draft]:
        stock, draft, rng = self.stock, centre.draft, self.rng
        regulators = self._regulators(centre)
        limits = self.watch.limits(centre.excess)
        controls = Controls(*(None if c is None else c[0] for c in self._controls([draft])))
        by_place = np.asarray(self.engine.run(slopes_at)(self.network, controls, limits.astype(np.int32)))
        by_place = np.nan_to_num(by_place)
        excess = np.take_along_axis(centre.excess, limits, axis=1).T
        sites, guide = self._sites(draft, by_place[0], excess)
        chosen = np.concatenate([sites, regulators])
        order = np.argsort(chosen)
        count = _bucket(len(chosen))
        is_spare = np.arange(count) >= len(chosen)
        order = order[np.arange(count) % len(chosen)]
        columns = chosen[order]
        is_tap, place = stock.is_tap[columns], stock.place[columns]
        slopes = np.moveaxis(by_place[is_tap.astype(int), :, :, place], 0, -1) * ~is_spare
        slope, rise = slopes[0] * self.price[:, None], slopes[1:]
        shared = curvatures(self.network, place)[0][:, place]
        shared = shared * np.outer(~is_tap, ~is_tap)

        at = np.searchsorted(columns[~is_spare], draft.columns)
        present = np.zeros((len(draft.variables), count))
        present[:, at] = draft.variables
        settings = present[FIXED] + present[2:]
        taps = settings[:, at][:, is_tap[at]]
        tap_guide = taps[:, rng.integers(taps.shape[1], size=len(regulators))] if taps.size else np.zeros((len(self.price), len(regulators)))
        guide = np.hstack([guide, tap_guide])[:, order]
        guide[:, at] = settings[:, at]
        wanted = (-slopes[0] / np.maximum(np.diagonal(shared), 1e-12)).max(axis=0)
        reach = np.where(guide.max(axis=0) > 0, 2 * guide.max(axis=0), np.maximum(wanted, 0))
        if centre.violation and number % 2 == 0:
            reach = reach + np.inf
        ladder = stock.ladder(columns, guide, reach, rng)
        offer = stock.offer(columns, ladder, is_spare)
        start = _nearest(offer, ladder, settings, present[SIZES])

        weight = self.price * rng.uniform(T("W0", 0.9), T("W1", 1.15))
        shift = np.take_along_axis(ladder, start[:-1], axis=0) - settings
        slope = slope + weight[:, None] * (shift @ shared)
        excess = excess + (rise * shift).sum(axis=2)
        step, unit = _scales(offer, ladder, settings, ~is_spare, np.diagonal(shared) * weight.sum())
        pressure = T("MU", 1) * unit / np.maximum(np.abs(rise * step).max(axis=2), 1e-9)
        self.violation_price = T("MERIT", 1) * float(pressure.ravel()[excess.argmax()])
        idle = 1e-4 * unit / step.max() * (self.price == 0)
        arrays = slope, shared, weight, idle, excess, rise, np.minimum(pressure, VIOLATION_PRICE), VIOLATION_PRICE
        model = LocalModel(*(np.asarray(each, REAL) for each in arrays))
        walk = self._walk(number, len(draft.columns), unit, is_tap, len(chosen) / count, float(np.median(unit / pressure)))
        pool = self.engine.run(anneal, self.width // 2)(model, offer, start, walk)

        drafts = {}
        for score, rungs in zip(*map(np.asarray, pool), strict=True):
            built = np.flatnonzero(rungs[-1] != offer.absent)
            rungs = rungs[:, built]
            low, high = (ladder[ends[rungs[-1]], built] for ends in (offer.low, offer.high))
            new = Draft(columns[built], np.vstack([low, high - low, ladder[rungs[:-1], built] - low]))
            if score < NEVER and new.key not in self.tried:
                drafts[new.key] = new
        return list(drafts.values())

    def _sites(self, draft: Draft, slopes: Floats, excess: Floats) -> tuple[Ints, Floats]:
        """The columns of sites for a model, and for each the settings of the nearest built one."""
        stock = self.stock
        sites = np.flatnonzero(stock.group == SITES)
        is_site = ~stock.is_tap[draft.columns]
        built, settings = np.searchsorted(sites, draft.columns[is_site]), draft.settings[:, is_site]
        count = max(COLUMNS, 3 * len(built))
        if len(sites) <= count and not stock.is_zoomed:
            return sites, np.zeros((len(self.price), len(sites)))
        place, own = stock.place[sites], self.own[sites]
        shared = curvatures(self.network, place[built])[0]
        distance = own[built, None] + own - 2 * shared[: len(built), place]
        # Limits that are near count with the loss, by a share that differs from round to round.
        slope = slopes[0] * self.price[:, None]
        near = np.einsum("kl,kln->ln", (excess > -0.002) * self.rng.random(excess.shape), slopes[1:])
        scale = np.abs(slope[:, place]).max(initial=1e-9) / np.abs(near[:, place]).max(initial=1e-9)
        slope = (slope + self.rng.random() * scale * near)[:, place]
        size = np.minimum(np.maximum(-slope.sum(axis=0), 0) / (own * self.price.sum() + 1e-12), self.menu.largest[place])
        worth = -slope.sum(axis=0) * size
        moves = (self.price @ settings**2 + 1e-12)[:, None] * distance
        moves = moves + self.rng.random() * 2 * settings.T @ slope
        kept = shortlist(count, built, worth, moves, self.rng)
        guide = settings[:, distance[:, kept].argmin(axis=0)] if len(built) else np.zeros((len(self.price), len(kept)))
        return sites[kept], guide

    def _regulators(self, centre: Tried) -> Ints:
        """The columns of regulators for a model. Trying each new one shows the limits it meets."""
        stock, draft, rng = self.stock, centre.draft, self.rng
        new = np.flatnonzero(stock.group == NEW_REGULATORS)
        is_new = np.isin(draft.columns, new)
        built = np.searchsorted(new, draft.columns[is_new])
        apart = np.abs(np.arange(len(new)) - built[:, None]).astype(float)
        chosen = new[shortlist(max(REGULATOR_COLUMNS, 3 * len(built)), built, np.ones(len(new)), apart, rng)]
        probes = []
        for column in rng.permutation(np.setdiff1d(chosen, draft.columns))[: self.width]:
            kept = np.ones(len(draft.columns), bool)
            lowest, span = stock.lower[:, column]
            variables = np.array([lowest, span, *[span * rng.uniform(0.6, 1)] * len(self.price)])
            if len(built) and (len(built) == stock.most[NEW_REGULATORS] or rng.random() < 0.5):
                moved = rng.choice(np.flatnonzero(is_new))
                kept[moved], variables = False, draft.variables[:, moved]
            probes.append(Draft(np.append(draft.columns[kept], column), np.c_[draft.variables[:, kept], variables]))
        self._scored(probes)
        return np.union1d(chosen, np.flatnonzero(stock.is_tap & (stock.group != NEW_REGULATORS)))

    def _walk(self, number: int, devices: int, unit: float, is_tap: Any, used: float, typical: float) -> Walk:
        rng, levels, count = self.rng, len(self.price), len(is_tap)
        moves = int(min(MOVES_FOR_EACH_DEVICE * (devices + 2), MOST_MOVES))
        kicks, draws = np.zeros((MOST_MOVES, 4), np.int32), np.zeros((MOST_MOVES, 3), REAL)
        A, F = annealing.ALL_LEVELS, annealing.FULL_LEVELS
        S, TOP, B = annealing.STAY, annealing.TOP, annealing.BOTTOM
        switches = bool((self.stock.low != self.stock.high).any())
        # levels (0: one), origin, shift, is any column, chance
        table = np.array([
            (A, S, -1000, 0, T("KDROP", 4)), (A, S, -1, 0, 1), (A, S, 1, 0, 1),
            (A, S, 1, 1, T("KADD", 1.5)), (A, S, 2, 1, 0.5),
            (F, S, -1, 0, 2 * switches), (F, S, 1, 0, switches),
            (0, S, -1, 0, 2 * switches), (0, S, 1, 0, 2 * switches),
            (0, TOP, 0, 0, 0.5 * switches), (0, B, 0, 0, 0.5 * switches),
        ])
        drawn = table[rng.choice(len(table), moves, p=table[:, 4] / table[:, 4].sum())]
        kicks[:moves, :3] = drawn[:, :3]
        kicks[:moves, 0] += (drawn[:, 0] == 0) * rng.integers(levels, size=moves)
        kicks[:moves, 3] = rng.integers(1 << 29, size=moves)
        hottest = unit * np.exp(rng.uniform(np.log(T("T0", 0.03)), np.log(T("T1", 0.3))))
        heat = hottest * T("COOL", 0.1) ** np.linspace(0, 1, moves)
        draws[:moves, 0] = -drawn[:, 3] * rng.uniform(1e-6, used * (1 - 1e-6), moves)
        draws[:moves, 1] = heat * T("NOISE", 1)
        draws[:moves, 2] = heat * rng.exponential(size=moves)
        worst = self.path[-1].violation if self.path else 0.0
        floor = worst * (0, 1, 0.8, 0.97)[number % 4]
        keys = rng.integers(1 << 31, size=(levels + 1, count), dtype=np.int32) | 1
        if not self.menu.has_banks:
            keys[:-1] *= is_tap
        margins = [0, typical * np.exp(rng.uniform(np.log(T("M0", 0.003)), np.log(T("M1", 0.1))))]
        arrays: Any = np.int32(moves), kicks, draws, rng.gumbel(size=(31, count)).astype(REAL), REAL(floor), np.array(margins, REAL), keys
        return Walk(*arrays)

    # Results

    def best(self, parent: Node | None = None) -> Node | None:
        """The best plan, at the end of the line of those that were the best before it."""
        node = parent
        for tried in self.path:
            job = self.stock.job(tried.draft)
            assert job is not None
            status = SizingStatus.INFEASIBLE if tried.violation else SizingStatus.OPTIMAL
            none = np.zeros((len(self.price), 0))
            figures: Any = tried.cost - job.overhead, tried.violation, int(status), 0
            sizing = Sizing(tried.draft.variables, *figures, none.astype(int), none, 0.0)  # type: ignore[arg-type]
            node = Node(job, sizing, node, self.explorer.step(node, job.choice))
        return node if self.path else None

    def leaders(self, count: int) -> list[Draft]:
        """The best drafts with different sites."""
        best: dict[Any, Draft] = {}
        for each in sorted(self.tried.values(), key=self._merit):
            best.setdefault(self.stock.choice(each.draft), each.draft)
        return list(best.values())[:count]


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


def _scales(offer: Offer, ladder: Floats, settings: Floats, real: Any, curvature: Floats) -> tuple[Floats, float]:
    """Each column's typical step, and the typical cost of taking one."""
    price = np.where((np.asarray(offer.price) > 0), offer.price, NEVER)
    is_built = real & (settings != 0).any(axis=0)
    among = is_built if is_built.any() else real
    gaps = np.diff(ladder, axis=0, append=ladder[-1:])
    step = gaps.sum(axis=0) / np.maximum((gaps > 0).sum(axis=0), 1)
    step = np.maximum(np.where(is_built, np.maximum(np.minimum(step, np.abs(settings).max(axis=0)), 0), step), 1e-9)
    least = price.min(axis=0)
    costs = (np.where(least < NEVER / 2, least, 0) + curvature * step**2 / 2)[among]
    return step, max(float(np.median(costs[costs > 0])) if (costs > 0).any() else 0, 1e-5)
