"""Every device that a search may build, as columns with ladders of settings and priced options."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.network import Controls
from jaxcap.network.survey import controls_from
from jaxcap.search.annealing import NEVER, REAL, Offer
from jaxcap.search.menu import Choice, Job, Kind, Menu, Slot, places_and_kinds
from jaxcap.search.prices import SAME_SIZE
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED

SITES, NEW_REGULATORS, REGULATORS = range(3)
"""The groups of columns."""
MOST_RUNGS = 400
"""Past this, a device's settings are thinned to rise by equal ratios."""


class Draft(NamedTuple):
    """A plan: the columns that are built, in rising order, and their variables as in a sizing."""

    columns: Ints
    variables: Floats

    @property
    def settings(self) -> Floats:
        return self.variables[FIXED] + self.variables[ON]

    @property
    def key(self) -> bytes:
        return self.columns.tobytes() + (np.rint(self.variables / SAME_SIZE) + 0.0).tobytes()


def _joined(drafts: Sequence[Draft]) -> tuple[Ints, Draft]:
    """Which draft each column is from, and all the columns side by side."""
    owner = np.repeat(np.arange(len(drafts)), [len(draft.columns) for draft in drafts])
    return owner, Draft(*(np.concatenate(parts, axis=-1) for parts in zip(*drafts, strict=True)))


def _kind_of(is_tap: bool, has_fixed: bool, has_switched: bool) -> Kind:
    if is_tap:
        return Kind.TAP
    return (Kind.BOTH if has_fixed else Kind.SWITCHED) if has_switched else Kind.FIXED


class Stock:
    """The columns, in the order of their slots, with bounds on the two sizes of each."""

    def __init__(
        self, menu: Menu, slots: Choice, bounds: tuple[Floats, Floats], kinds: Sequence[Kind]
    ) -> None:
        self.menu, self.kinds = menu, kinds
        self.place, kind = places_and_kinds(slots)
        self.is_tap: Bools = kind == int(Kind.TAP)
        is_there = np.isin(self.place, list(menu.regulators))
        self.group = np.where(self.is_tap, np.where(is_there, REGULATORS, NEW_REGULATORS), SITES)
        self.lower, self.upper = bounds[0][SIZES], bounds[1][SIZES]
        self.is_optional = (self.group == NEW_REGULATORS) | (self.group == SITES) & (
            self.lower.sum(axis=0) == 0
        )
        new = menu.statement.study.new_regulators
        self.most = np.array([menu.max_sites, new.max_count if new else 0, len(slots)])
        ranges = [menu.tap_range(place) for place in self.place[self.is_tap].tolist()]
        spans = [(taps.min_tap, taps.max_tap, taps.step) for taps in ranges]
        distinct = list(dict.fromkeys(spans))
        self.rungs = [self._bank_rungs()]
        """The settings of each sort of device: banks, and then each range of taps."""
        self.rungs += [np.union1d(np.arange(a, b + 1), 0) * step for a, b, step in distinct]
        self.sort = np.zeros(len(slots), int)
        self.sort[self.is_tap] = [1 + distinct.index(span) for span in spans]

        # Room for each level's setting and a step to either side of it, and some to spare.
        room = 3 * len(menu.statement.levels) + 6
        self.span(min(max(map(len, self.rungs)), max(room, 2 * len(menu.parts[0].catalogue))))

    def span(self, height: int) -> None:
        """Give ladders this many rungs, and the options that sites and regulators need."""
        self.height, kinds, has_taps = height, tuple(self.kinds), bool(self.is_tap.any())
        low, high = np.triu_indices(height)
        is_used = (low == high) | (low == 0) & (has_taps or kinds != (Kind.FIXED,))
        is_used |= Kind.BOTH in kinds or (self.lower[FIXED, self.is_tap] > 0).any()
        if kinds == (Kind.SWITCHED,) and not has_taps:
            is_used = low == 0
        self.low, self.high = low[is_used], high[is_used]

    @classmethod
    def of(
        cls, menu: Menu, places: Iterable[int], kinds: Sequence[Kind], taps: Iterable[int]
    ) -> "Stock":
        """Sites of these kinds that may be built at `places`, and regulators at `taps`."""
        kind = kinds[0] if len(kinds) == 1 else Kind.BOTH
        slots = [*(Slot(int(p), kind) for p in places), *(Slot(int(p), Kind.TAP) for p in taps)]
        choice = tuple(sorted(slots))
        return cls(menu, choice, menu.bounds(choice, may_be_empty=True), kinds)

    @classmethod
    def within(cls, menu: Menu, job: Job) -> "Stock":
        """A job's own slots, within its bounds."""
        kinds = sorted({kind for _, kind in job.choice} - {Kind.TAP})
        stock = cls(menu, job.choice, (job.sites.lower, job.sites.upper), kinds)
        stock.most[:] = len(job.choice)
        return stock

    def _bank_rungs(self) -> Floats:
        prices, is_site = self.menu.parts[SWITCHED], ~self.is_tap
        largest = np.minimum(self.upper.sum(axis=0), self.menu.largest[self.place])[is_site]
        top = largest.max(initial=0)
        rungs: Floats
        if len(sizes := prices.catalogue) and not prices.step:
            rungs = (sizes[:, None] + sizes * (Kind.BOTH in self.kinds)).ravel()
        elif prices.step:
            top = min(top, 2 * sizes[-1]) if len(sizes) else top
            count = int((top + SAME_SIZE) / prices.step)
            thinned = np.rint(np.geomspace(1, max(count, 1), min(count, MOST_RUNGS)))
            rungs = prices.step * (np.arange(count + 1) if count <= MOST_RUNGS else thinned)
        else:
            rungs = np.concatenate([top * np.geomspace(1e-4, 1, MOST_RUNGS), np.unique(largest)])
        rungs = np.sort(np.concatenate([[0], rungs, *self.lower[:, is_site].cumsum(axis=0)]))
        return rungs[(np.diff(rungs, prepend=-1) > SAME_SIZE) & (rungs <= top + SAME_SIZE)]

    @property
    def is_zoomed(self) -> bool:
        """Whether a ladder holds only some of a device's settings."""
        return max(map(len, self.rungs)) > self.height

    def idle(self) -> Draft:
        """Only what must be there, with banks off and taps as near to neutral as they go."""
        columns = np.flatnonzero(~self.is_optional)
        sizes = self.lower[:, columns]
        on = np.clip(-sizes[FIXED], 0, sizes[SWITCHED])
        return Draft(columns, np.vstack([sizes, *[on] * len(self.menu.statement.levels)]))

    def ladder(
        self, columns: Ints, guide: Floats, reach: Floats, rng: np.random.Generator
    ) -> Floats:
        """Shape (rungs, columns). Where not all settings fit, it keeps those near `guide`'s
        (levels, columns), and a sample of those up to `reach`."""
        ladder = np.zeros((self.height, len(columns)))
        for sort, rungs in enumerate(self.rungs):
            here = self.sort[columns] == sort
            if len(rungs) <= self.height:
                ladder[:, here] = rungs[np.minimum(np.arange(self.height), len(rungs) - 1), None]
                continue
            own, middles = columns[here], (rungs[1:] + rungs[:-1]) / 2
            bottom = self.lower[FIXED, own]
            top = np.minimum(self.upper[:, own].sum(axis=0), self._largest(own))
            span = top - bottom if sort else np.minimum(reach[here], top - bottom)
            shares = (np.arange(self.height) + rng.random())[:, None] / self.height
            near = np.searchsorted(middles, guide[:, here])
            stride = 1 if len(rungs) < MOST_RUNGS / 4 else rng.choice([1, 2, 4, 8])
            ends = np.array([0 * top, bottom, self.lower[:, own].sum(axis=0)])
            tiers = (
                (rng.random((self.height, 1)), np.searchsorted(middles, bottom + shares * span)),
                (2, np.clip([*(near - stride), *(near + stride)], 0, len(rungs) - 1)),
                (3, near),
                (3, np.searchsorted(rungs, top + SAME_SIZE)[None] - 1),
                (4, np.searchsorted(middles, ends)),
            )
            priority = np.tile(-1.0 - np.arange(len(rungs)), (len(own), 1))
            for worth, index in tiers:
                priority[np.arange(len(own)), index] = worth
            kept = np.argpartition(-priority, self.height, axis=1)[:, : self.height]
            ladder[:, here] = rungs[np.sort(kept, axis=1)].T
        return ladder

    def _largest(self, columns: Ints) -> Floats:
        return np.where(self.is_tap[columns], np.inf, self.menu.largest[self.place[columns]])

    def price(self, columns: Ints, fixed: Floats, switched: Floats) -> Floats:
        """Of each column with these two sizes; `NEVER` where it cannot have them."""
        menu, place = self.menu, self.place[columns]
        has_fixed, has_switched = np.abs(fixed) > SAME_SIZE, switched > SAME_SIZE
        price = menu.site_price(place, [(FIXED, fixed), (SWITCHED, switched)])
        is_sold = menu.parts[FIXED].has(fixed) & menu.parts[SWITCHED].has(switched)
        if Kind.BOTH not in self.kinds:
            is_sold = is_sold & ~(has_fixed & has_switched)
        regulator = menu.new_regulator_cost * (self.group[columns] == NEW_REGULATORS)
        price = np.where(self.is_tap[columns], regulator, np.where(is_sold, price, NEVER))
        fits = fixed + switched <= self._largest(columns) + SAME_SIZE
        for part, size in enumerate((fixed, switched)):
            fits &= self.lower[part, columns] - SAME_SIZE <= size
            fits &= size <= self.upper[part, columns] + SAME_SIZE
        is_absent = self.is_optional[columns] & ~has_fixed & ~has_switched
        return np.where(is_absent, 0, np.where(fits, price, NEVER))

    def equipment_costs(self, drafts: Sequence[Draft]) -> Floats:
        owner, joined = _joined(drafts)
        prices = self.price(joined.columns, *joined.variables[SIZES])
        return np.bincount(owner, prices, len(drafts)).astype(float)

    def given(self, draft: Draft) -> Floats:
        """What its columns put into the network at each level."""
        return draft.settings

    def batch_controls(self, drafts: Sequence[Draft], width: int) -> Controls:
        """Of `width` plans. Those past the drafts have nothing built."""
        owner, joined = _joined(drafts)
        by_place = np.zeros((2, width, len(joined.settings), len(self.menu.largest)))
        is_tap, place = self.is_tap[joined.columns].astype(int), self.place[joined.columns]
        at: Any = is_tap, owner, slice(None), place
        np.add.at(by_place, at, self.given(joined).T)
        return controls_from(by_place, self.menu.has_taps)

    def controls(self, draft: Draft) -> Controls:
        kvar, boost = self.batch_controls([draft], 1)
        return Controls(kvar[0], None if boost is None else boost[0])

    def offer(self, columns: Ints, ladder: Floats, is_spare: Bools) -> Offer:
        """Spare columns only fill the shape: nothing can be built there."""
        fixed, top = ladder[self.low], ladder[self.high]
        price = self.price(columns, fixed, top - fixed)
        is_nothing = (fixed == 0) & (top == 0)
        is_optional = self.is_optional[columns] | is_spare
        absent = np.where(is_optional, is_nothing.argmax(axis=0), -1)
        # A short ladder repeats its top rung, and only the first of those counts.
        is_repeat = np.diff(ladder, axis=0, prepend=-np.inf) == 0
        price[is_repeat[self.low] | is_repeat[self.high] | is_spare] = NEVER
        price[absent[is_spare], is_spare] = 0
        is_stepped = self.menu.parts[SWITCHED].step or not self.menu.has_banks
        arrays: Any = (
            ladder.astype(REAL),
            self.low.astype(np.int32),
            self.high.astype(np.int32),
            price.astype(REAL),
            self.is_tap[columns] | bool(is_stepped),
            absent.astype(np.int32),
            (self.group[columns] == np.arange(len(self.most))[:, None]).astype(np.int32),
            self.most.astype(np.int32),
            REAL(self.menu.budget * (1 + 1e-6)),
        )
        return Offer(*arrays)

    def choice(self, draft: Draft) -> Choice:
        has_fixed, has_switched = (draft.variables[SIZES] > SAME_SIZE).tolist()
        is_tap = self.is_tap[draft.columns].tolist()
        kinds = map(_kind_of, is_tap, has_fixed, has_switched)
        return tuple(map(Slot, self.place[draft.columns].tolist(), kinds))

    def job(self, draft: Draft) -> Job | None:
        """With all that must be whole held where the draft has it, and the rest free."""
        choice, columns = self.choice(draft), draft.columns
        if Kind.BOTH in self.kinds and not self.menu.has_banks:
            both = {Kind.SWITCHED: Kind.BOTH}
            choice = tuple(Slot(place, both.get(kind, kind)) for place, kind in choice)
        lower, upper = self.menu.bounds(choice, may_be_empty=True)
        lower[SIZES] = self.lower[:, columns]
        upper[SIZES] = np.minimum(upper[SIZES], self.upper[:, columns])
        is_held = self.is_tap[columns] | self.menu.has_banks
        lower[:, is_held] = upper[:, is_held] = draft.variables[:, is_held]
        return self.menu.job(choice, draft.variables, (lower, upper))
