"""Existing banks as columns of the search, on a network that they have been taken out of.

Each bank is a group of columns of which at most one is built: as it stands, at home with a new
control, or at any place that it may move to. With none built it is removed, so options are priced
against that; and a move is one kick, which drops a column, and its answer.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.network.survey import curvatures, survey
from jaxcap.search.annealing import NEVER, REAL, Offer
from jaxcap.search.explorer import Explorer
from jaxcap.search.menu import Job, Kind, Menu, Slot
from jaxcap.search.prices import SAME_SIZE
from jaxcap.search.rounds import Rounds
from jaxcap.search.shortlist import shortlist
from jaxcap.search.stock import Draft, Stock
from jaxcap.sizing.problem import SIZES

MOVE_COLUMNS, FEWEST_MOVES = 64, 8
"""Places to move to that a local model holds: for all the banks, and at least for each."""
GROUPS_AT_ONCE = 4
"""Few shapes, so that few programs are compiled."""
RELUCTANCE = 1e-6
"""Added to each change's price, so that one which is free and gains nothing is not made."""


class Movable(NamedTuple):
    """A bank that is open to decision. Prices are in the problem's units; `NEVER` forbids."""

    rungs: Floats
    standing: Floats
    """Its setting at each level, if it is kept."""
    places: Ints
    """Its own, and then those that it may move to."""
    prices: Floats
    """To stand at each of those as a fixed bank, and as a switched one; shape (2, places)."""
    removal: float


class MovableStock(Stock):
    """All that a menu allows to be built, and after those columns, the banks'."""

    def __init__(self, menu: Menu, banks: Sequence[Movable]) -> None:
        kind = menu.kinds[0] if len(menu.kinds) == 1 else Kind.BOTH
        taps = [Slot(place, Kind.TAP) for place in (*menu.regulators, *menu.new_regulator_places)]
        slots = tuple(sorted([*(Slot(place, kind) for place in menu.candidates.tolist()), *taps]))
        super().__init__(menu, slots, menu.bounds(slots, may_be_empty=True), menu.kinds)
        self.banks, self.first = banks, len(slots)
        counts = [1 + len(bank.places) for bank in banks]
        owner = np.repeat(np.arange(len(banks)), counts)
        self.owner: Ints = np.append(np.full(self.first, -1), owner)
        self.kept: Ints = self.first + np.cumsum([0, *counts[:-1]])
        """Each bank's column as it stands. The next is the same place with a new control."""
        self._append(owner)

        prices = np.hstack([np.c_[[0, NEVER], bank.prices + RELUCTANCE] for bank in banks])
        self.prices = np.hstack([np.full((2, self.first), NEVER), prices])
        self.removal = np.array([bank.removal + RELUCTANCE for bank in banks])
        # A whole unit of cost is more than any bank loses, and still leaves the model its digits.
        self._forbidding = 1 + prices[prices < NEVER].max()
        self.held = np.zeros(len(banks), bool)
        """Banks that local models must leave as they stand."""
        self.size = np.append([bank.rungs[-1] for bank in banks], 0)[self.owner]
        self.share = np.ones((len(menu.statement.levels), len(self.place)))
        self.share[:, self.kept] = np.transpose([b.standing / b.rungs[-1] for b in banks])

    def _append(self, owner: Ints) -> None:
        banks, nothing = self.banks, np.zeros((2, len(owner)))
        places = [place for bank in banks for place in (bank.places[0], *bank.places)]
        self.place = np.append(self.place, places)
        self.is_tap = np.append(self.is_tap, np.zeros(len(owner), bool))
        self.is_optional = np.append(self.is_optional, np.ones(len(owner), bool))
        self.lower, self.upper = np.hstack([self.lower, nothing]), np.hstack([self.upper, nothing])
        self.group = np.append(self.group, len(self.most) + owner)
        self.most = np.append(self.most, [1] * (len(banks) + -len(banks) % GROUPS_AT_ONCE))
        self.sort = np.append(self.sort, len(self.rungs) + owner)
        self.rungs += [bank.rungs for bank in banks]
        tops = [len(bank.rungs) - 1 for bank in banks]
        self.span(max(self.height, max(tops) + 1))
        own = [[*tops, *[0] * len(tops)], tops * 2]
        spans = np.unique(np.hstack([np.array([self.low, self.high]), np.array(own)]), axis=1)
        self.low, self.high = spans[0], spans[1]

    def parts(self, draft: Draft) -> tuple[Draft, Draft]:
        """What is new, and the existing banks' columns."""
        is_old = draft.columns >= self.first
        new, old = (Draft(draft.columns[k], draft.variables[:, k]) for k in (~is_old, is_old))
        return new, old

    def idle(self) -> Draft:
        """With every bank as it stands."""
        new = super().idle()
        kept = np.zeros((len(new.variables), len(self.kept)))
        kept[0] = self.size[self.kept]
        return Draft(np.append(new.columns, self.kept), np.hstack([new.variables, kept]))

    def given(self, draft: Draft) -> Floats:
        return draft.settings * self.share[:, draft.columns]

    def price(self, columns: Ints, fixed: Floats, switched: Floats) -> Floats:
        size, (as_fixed, as_switched) = self.size[columns], self.prices[:, columns]
        own: Any = np.where(fixed > SAME_SIZE, as_fixed, as_switched)
        is_whole = (np.abs(fixed + switched - size) < SAME_SIZE) & (fixed * switched == 0)
        own = np.where(is_whole, own, np.where(fixed + switched == 0, 0, NEVER))
        return np.where(columns >= self.first, own, super().price(columns, fixed, switched))

    def equipment_costs(self, drafts: Sequence[Draft]) -> Floats:
        """With the changes' prices; infinite if a bank is removed that may not be."""
        removed = [np.delete(self.removal, self.owner[self.parts(d)[1].columns]) for d in drafts]
        costs = super().equipment_costs(drafts) + [each.sum() for each in removed]
        return np.where(costs < NEVER, costs, np.inf)

    def is_affordable(self, draft: Draft) -> bool:
        spare = (len(self.banks) + 0.01) * RELUCTANCE
        return bool(self.equipment_costs([draft])[0] <= self.menu.budget + spare)

    def job(self, draft: Draft) -> Job | None:
        """Of the new equipment alone."""
        return super().job(self.parts(draft)[0]) if self.is_affordable(draft) else None

    def offer(self, columns: Ints, ladder: Floats, is_spare: Bools) -> Offer:
        offer: Any = super().offer(columns, ladder, is_spare)
        is_built = np.arange(len(offer.low))[:, None] != offer.absent
        vacancy = np.where(self.held | (self.removal >= NEVER), self._forbidding, self.removal)
        owner, vacancies = self.owner[columns], vacancy.sum()
        is_barred = np.append(self.held, False)[owner] & ~np.isin(columns, self.kept)
        price = offer.price + is_built * np.where(is_barred, NEVER, -np.append(vacancy, 0)[owner])
        spare = RELUCTANCE * (len(self.banks) + vacancies)
        return offer._replace(
            price=price.astype(REAL),
            stepped=offer.stepped | (columns >= self.first),
            budget=REAL(offer.budget - vacancies + spare),
            share=self.share[:, columns].astype(REAL),
        )


class MovableRounds(Rounds):
    """Each local model holds every bank's own two columns, and some of its moves."""

    stock: MovableStock

    def __init__(
        self, explorer: Explorer, stock: MovableStock, objection: Callable[..., Floats] | None
    ) -> None:
        super().__init__(explorer, stock, exact_sizes=False, objection=objection)

    def _regulators(self, draft: Draft) -> Ints:
        stock = self.stock
        count = max(MOVE_COLUMNS // len(stock.banks), FEWEST_MOVES)
        chosen = [super()._regulators(draft), stock.kept, stock.kept + 1]
        moves = [
            kept + np.arange(2, 1 + len(b.places))
            for kept, b in zip(stock.kept, stock.banks, strict=True)
        ]
        if max(map(len, moves)) > count:
            moves = self._likeliest(draft, moves, count)
        return np.concatenate([*chosen, *moves])

    def _likeliest(self, draft: Draft, moves: list[Ints], count: int) -> list[Ints]:
        """By the loss that each bank would leave there, were it the only one to move."""
        stock, found = self.stock, []
        old = stock.parts(draft)[1]
        slope = self.price @ survey(self.network, stock.controls(draft)).gradient.kvar
        shared, own = curvatures(self.network, stock.place[old.columns])
        lifted = np.zeros((len(moves), len(own)))
        lifted[stock.owner[old.columns]] = (self.price @ stock.given(old))[:, None] * shared
        for columns, bank, without in zip(moves, stock.banks, slope - lifted, strict=True):
            size, place = bank.rungs[-1], stock.place[columns]
            # A limit may want the bank further out than the loss does.
            stiffness = self.price.sum() * size * own[place] * self.rng.uniform(0.5, 1)
            cost = np.nan_to_num(size * (without[place] + stiffness / 2))
            (built,) = np.nonzero(np.isin(columns, old.columns))
            worth = cost.max(initial=0) - cost
            nearness = cost[None][: len(built)]
            found.append(columns[shortlist(count, built, worth, nearness, self.rng)])
        return found

    def run_without(self, group: int, share: float) -> None:
        """Search with nothing built, or nothing changed, in one group of columns: from the best
        plan, and then afresh.

        Under a budget or a limit, two plans can be far apart with none between them that is good.
        """
        stock, best, idle = copy.copy(self.stock), self.path[-1].draft, self.stock.idle()
        stock.held, stock.most = stock.group[stock.kept] == group, stock.most.copy()
        stock.most[group] = stock.held.any()
        stay, back = stock.group[best.columns] != group, stock.group[idle.columns] == group
        columns = np.append(best.columns[stay], idle.columns[back])
        variables = np.hstack([best.variables[:, stay], idle.variables[:, back]])
        other = MovableRounds(self.explorer, stock, self.objection)
        other.run(Draft(np.sort(columns), variables[:, columns.argsort()]), share)
        other.run(share=share)
        self._keep([each for key, each in other.tried.items() if key not in self.tried])

    def spending(self) -> Ints:
        """The groups that the best plan spends on, the dearest first."""
        stock, draft = self.stock, self.path[-1].draft
        prices = stock.price(draft.columns, *draft.variables[SIZES])
        spent = np.bincount(stock.group[draft.columns], prices, len(stock.most)).astype(float)
        is_removed = ~np.isin(np.arange(len(stock.banks)), stock.owner[draft.columns])
        spent[stock.group[stock.kept]] += np.where(is_removed, stock.removal, 0)
        return np.argsort(-spent, kind="stable")[: np.count_nonzero(spent > 0)]

    def decisions(self, count: int) -> list[Draft]:
        """The best drafts that differ in what they do with the existing banks; and one more, if it
        just misses a limit that other new banks might keep."""
        stock, best = self.stock, dict[bytes, Draft]()
        found = [
            t for t in self.tried.values() if t.score < np.inf and stock.is_affordable(t.draft)
        ]
        for each in sorted(found, key=lambda each: each.score):
            if len(best) < count:
                best.setdefault(stock.parts(each.draft)[1].key, each.draft)
        for each in sorted(found, key=self._merit)[:1]:
            best.setdefault(stock.parts(each.draft)[1].key, each.draft)
        return list(best.values())


class Adopting(Rounds):
    """Scores a plan that another search found."""

    def adopt(self, draft: Draft) -> None:
        self._keep(self._scored([draft]))
