"""Whole banks, types, taps and regulators: search a local model, and check on the exact one.

Each round takes the network's slopes at one plan, anneals on the model that they give, and scores
the proposals exactly in one `vmap`. The next round starts from the best of them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.survey import expect_survey, slopes_at, try_out
from jaxcap.runtime.programs import program
from jaxcap.search.explorer import ZERO_SIZE, Explorer, Node, score_of
from jaxcap.search.menu import Choice
from jaxcap.search.proposals import Proposer
from jaxcap.search.shortlist import Watch, shortlist
from jaxcap.search.stock import NEW_REGULATORS, REGULATORS, Draft, Stock
from jaxcap.sizing.engine import elements
from jaxcap.sizing.problem import SIZES, feasibility_tolerance
from jaxcap.sizing.result import Sizing, SizingStatus

SEED = 0
ROUNDS, PATIENCE = 18, 12
"""At an effort of 1. The search also ends after `PATIENCE` rounds that bring nothing."""
WITH_NEW_REGULATORS = 2
"""Multiplies both, since each place for a regulator calls for other banks."""
RETURN_EVERY = 4
"""Rounds, after which a search that has wandered goes back to its best plan."""
LIMITS, REGULATOR_COLUMNS, PROPOSALS = 8, 16, 16
"""What a local model holds: limits for each level and phase, and new regulators. What it gives."""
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
    """One search. With `exact_sizes`, sizes that may take any value are sized in each round.

    An `objection` gives the excess of plans' controls over a limit that has no slopes.
    """

    def __init__(
        self,
        explorer: Explorer,
        stock: Stock,
        exact_sizes: bool = True,
        objection: Callable[..., Floats] | None = None,
    ) -> None:
        self.objection, self.objected = objection, 0.0
        """The most that any plan which met an objection has spent."""
        self.explorer, self.stock, self.engine = explorer, stock, explorer.engine
        self.network = network = explorer.engine.network
        self.resizes = exact_sizes and not stock.menu.has_banks and not stock.is_tap.all()
        self.rng = np.random.default_rng(SEED)
        self.price = np.asarray(network.loss_price, float)
        self.width = PROPOSALS // (1 + (elements(network) > LARGE))
        self.proposer = Proposer(self.engine, stock, self.rng, self.width)
        # A new regulator moves the limits that bind, so more are watched.
        count = LIMITS * network.phase_count * (1 + (stock.group == NEW_REGULATORS).any())
        self.watch = Watch(count, (len(self.price), network.limit_count))
        self.tried: dict[bytes, Tried] = {}
        self.path: list[Tried] = []
        """Each plan that was the best so far."""

    def expect(self) -> None:
        """Start to compile the network's programs, side by side."""
        network, idle = self.network, self.stock.idle()
        controls = self.stock.controls(idle)
        expect_survey(network, controls)
        program(slopes_at).expect(
            network, controls, np.zeros((len(self.price), self.watch.count), np.int32)
        )
        program(try_out).expect(network, self.stock.batch_controls([idle], self.width))

    def run(self, start: Draft | None = None, share: float = 1.0) -> None:
        """From a draft that need not be whole, with this share of the usual effort."""
        # Passes on one model are worth a little less than as many rounds.
        effort = share * self.explorer.effort / self.proposer.passes**0.85
        effort *= WITH_NEW_REGULATORS if (self.stock.group == NEW_REGULATORS).any() else 1
        (centre,) = self._scored([start or self.stock.idle()])
        if start is None:
            self._keep([centre])
        centres, last_gain = {centre.draft.key}, 0
        for number in range(max(round(ROUNDS * effort), 2)):
            if centre.score == np.inf or not len(self.stock.place):
                return
            before, found = len(self.path), self._scored(self._sized(self._proposals(centre)))
            self._keep(found)
            last_gain = number if len(self.path) > before else last_gain
            if number - last_gain >= max(PATIENCE * effort, 2):
                return
            # A plan that just misses a limit, or just loses, is often next to a better one.
            fresh = [one for one in found if one.draft.key not in centres and one.score < np.inf]
            centre = self.path[-1] if self.path else centre
            if fresh and (number % RETURN_EVERY or not self.path) and centre.draft.key in centres:
                centre = min(fresh, key=self._merit)
            centres.add(centre.draft.key)

    def best(self, parent: Node | None = None) -> Node | None:
        """The best plan, at the end of the line of those that were the best before it."""
        node, none = parent, np.zeros((len(self.price), 0))
        for tried in self.path:
            job = self.stock.job(tried.draft)
            assert job is not None
            status = SizingStatus.INFEASIBLE if tried.violation else SizingStatus.OPTIMAL
            figures: Any = tried.draft.variables, tried.cost - job.overhead, tried.violation
            figures += int(status), 0, none.astype(int), none, 0.0
            node = Node(job, Sizing(*figures), node, self.explorer.step(node, job.choice))
        return node if self.path else None

    def leaders(self, count: int) -> list[Draft]:
        """The best drafts with different sites."""
        best: dict[Choice, Draft] = {}
        for each in sorted(self.tried.values(), key=self._merit):
            best.setdefault(self.stock.choice(each.draft), each.draft)
        return list(best.values())[:count]

    def _merit(self, tried: Tried) -> float:
        is_met = self.path and not self.path[-1].violation
        return (
            tried.cost + tried.violation * self.proposer.violation_price if is_met else tried.score
        )

    def _proposals(self, centre: Tried) -> list[Draft]:
        regulators = self._regulators(centre.draft)
        limits = self.watch.limits(centre.excess)
        excess = np.take_along_axis(centre.excess, limits, axis=1).T
        violation = (self.path[-1] if self.path else centre).violation
        if self.objected:
            # Other plans than those objected to come from a smaller budget, and from other slopes.
            budget = self.objected * self.rng.uniform(0.1, 1.5)
            self.proposer.hindrance = budget, 4 * self.rng.random() ** 2
            violation = max(float(centre.excess.max()), 0) * bool(violation)
        drafts = self.proposer.around(centre.draft, limits, excess, regulators, violation)
        by_key = {draft.key: draft for draft in drafts}
        return [draft for key, draft in by_key.items() if key not in self.tried][: self.width]

    def _regulators(self, draft: Draft) -> Ints:
        """The columns of regulators for a model. Trying each new one shows the limits it meets."""
        stock, rng = self.stock, self.rng
        new, there = (np.flatnonzero(stock.group == each) for each in (NEW_REGULATORS, REGULATORS))
        if not len(new):
            return there
        is_new = np.isin(draft.columns, new)
        built = np.searchsorted(new, draft.columns[is_new])
        apart = np.abs(np.arange(len(new)) - built[:, None]).astype(float)
        count = max(REGULATOR_COLUMNS, 3 * len(built))
        chosen = new[shortlist(count, built, np.ones(len(new)), apart, rng)]
        probes = []
        for column in rng.permutation(np.setdiff1d(chosen, draft.columns))[: self.width]:
            kept = np.ones(len(draft.columns), bool)
            lowest, span = stock.lower[:, column]
            variables = np.array([lowest, span, *[span * rng.uniform(0.6, 1)] * len(self.price)])
            if len(built) and (len(built) == stock.most[NEW_REGULATORS] or rng.random() < 0.5):
                moved = rng.choice(np.flatnonzero(is_new))
                kept[moved], variables = False, draft.variables[:, moved]
            columns = np.append(draft.columns[kept], column)
            probes.append(Draft(columns, np.c_[draft.variables[:, kept], variables]))
        self._scored(probes)
        return np.union1d(chosen, there)

    def _sized(self, drafts: list[Draft]) -> list[Draft]:
        if not self.resizes:
            return drafts
        jobs = [(draft, job) for draft in drafts if (job := self.stock.job(draft))]
        sizings = self.engine.size([job.sites for _, job in jobs])
        sized = []
        for (draft, _), sizing in zip(jobs, sizings, strict=True):
            variables = np.asarray(sizing.variables)
            is_built = variables[SIZES].sum(axis=0) > ZERO_SIZE
            is_built |= self.stock.is_tap[draft.columns]
            sized.append(Draft(draft.columns[is_built], variables[:, is_built]))
        return sized

    def _scored(self, drafts: list[Draft]) -> list[Tried]:
        if not drafts:
            return []
        controls = self.stock.batch_controls(drafts, self.width)
        loss, excess = map(np.asarray, self.engine.run(try_out)(self.network, controls))
        loss, excess, allowed = loss[: len(drafts)], excess[: len(drafts)], feasibility_tolerance()
        self.engine.sizings += len(drafts)
        self.watch.learn(excess, allowed)
        spent, violations = self.stock.equipment_costs(drafts), excess.max(axis=(1, 2))
        costs = loss @ self.price + spent
        if self.objection:
            objections = self.objection(*controls)[: len(drafts)]
            self.objected = spent[objections > 0].max(initial=self.objected)
            violations = np.where(
                objections > 0, np.maximum(violations, objections + 2 * allowed), violations
            )
        violations, is_free = np.where(violations > allowed, violations, 0), self.price == 0
        found = []
        for draft, cost, over, whole in zip(drafts, costs, violations, excess, strict=True):
            score = score_of(cost, over) if math.isfinite(cost) else np.inf
            # Of plans that are otherwise equal, the one with the least switched on.
            score += 1e-8 * np.abs(draft.settings[is_free]).sum()
            found.append(Tried(draft, float(cost), float(over), whole, float(score)))
        return found

    def _keep(self, found: list[Tried]) -> None:
        for each in sorted(found, key=lambda each: each.score):
            # Only a centre needs its excess, which is large.
            self.tried.setdefault(each.draft.key, each._replace(excess=np.zeros(0)))
            is_best = each.score < (self.path[-1].score - 1e-11 if self.path else np.inf)
            if is_best and self.stock.job(each.draft):
                self.path.append(each)
                sites = int(np.count_nonzero(~self.stock.is_tap[each.draft.columns]))
                self.explorer.report(sites, each.cost, not each.violation)
