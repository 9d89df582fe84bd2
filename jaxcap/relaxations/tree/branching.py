"""Branch and bound in passes, each of which proves that no plan costs less than a target.

A target below the best plan's cost rules out more, so the ranges shrink, which raises the bound.
"""

import dataclasses
import heapq
import itertools
import time
from collections.abc import Callable

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.ranges import implied_ranges, least_loss_cost
from jaxcap.relaxations.tree.limit_prices import LimitPrices, no_prices
from jaxcap.relaxations.tree.lines import Flows, Lines
from jaxcap.relaxations.tree.offers import Build
from jaxcap.relaxations.tree.region import NoPlan, dearest, whole_region
from jaxcap.relaxations.tree.rounds import Node, Round, run_round
from jaxcap.relaxations.tree.splitting import split

CLOSE = 2e-6
"""The gap at which the proof stops."""
ROUNDING = 1e-9
"""Of the bound, taken off for the error of floating point, which is about 1e-14."""
FAR = 0.02
"""Steps are sized for a gap of no more than this share of the cost."""
LEAST_RISE = 0.1
"""Of what is left to the target. A round that gains less does not pay."""
MOST_CLIMBS = 5
"""Rounds that need not pay, while the limits' prices are on their way up."""
FIRST_POINTS, SURVEY_POINTS, POINTS = 32, 64, 128
"""Of the grid, before any region is split."""
NARROW = 0.012
"""Once the ranges of v are this narrow, in the mean, a programme on U may beat one on Y."""
FIRST_SHARE, CAUTIOUS, QUICK_PASS = 0.45, 0.7, 8
"""A target leaves a share of the gap: less, after a pass of fewer rounds than this."""


class TreeBound:
    """Costs are in the problem's units. `bound` is valid whenever `run` returns."""

    def __init__(self, grid: Grid, outputs: Floats, cost: float) -> None:
        """From a plan's outputs by level and place, and its cost: infinite if it breaks a limit.

        Raises:
            SolveError: The study puts no bound on its loads.
        """
        self.lines = lines = Lines(grid)
        self.cost = cost
        self.build: Build | None = None
        """The cheapest plan met, if it keeps the limits and beats the given one."""
        self.rounds = 0
        self.is_finished = False
        self._order = itertools.count()
        self._target, self._share = np.inf, FIRST_SHARE
        self._pass_starts: list[int] = []
        self._waiting: list[tuple[float, int, Node]] = []
        """The regions that this pass has yet to rule out, as a heap."""
        self._is_surveyed = False
        ranges = implied_ranges(grid, cost)
        if ranges.is_empty:
            self._bound, self._dearest, self.is_finished = cost, np.inf, True
            return
        self._bound = least_loss_cost(grid, ranges)
        region = whole_region(lines, ranges)
        self._dearest = dearest(lines, region)
        unloaded = Flows(*np.multiply.outer([0, 0, 1.0, 0], np.ones(grid.shape)))
        flows = lines.flows(outputs, None, lines.is_impedance) or unloaded
        given = outputs * (lines.gain * flows.v if lines.is_impedance else 1)
        is_rated = not lines.is_impedance or region.offers.type == "fixed"
        self._root = Node(
            region,
            self._bound,
            given,
            flows,
            no_prices(lines),
            FIRST_POINTS if is_rated else SURVEY_POINTS,
            is_rated,
        )

    @property
    def bound(self) -> float:
        """No plan that keeps the limits costs less. Infinite if there is no such plan."""
        return self._bound * (1 - np.sign(self._bound) * ROUNDING)

    @property
    def _ceiling(self) -> float:
        return min(self.cost * (1 - CLOSE), self._dearest)

    def lower_cost(self, cost: float) -> None:
        """Take note of a plan that was found elsewhere."""
        self.cost = min(self.cost, cost)

    def run(
        self, deadline: float, patience: float = np.inf, report: Callable[[], None] = lambda: None
    ) -> None:
        """Raise the bound until the gap closes, or until the deadline in `time.monotonic` seconds.

        It also stops after `patience` rounds in which the gap has not halved. Another call goes on.
        """
        gap, since = np.inf, self.rounds
        while not self.is_finished and self.rounds - since < patience:
            if time.monotonic() > deadline:
                return
            report()
            try:
                self._advance(deadline)
            except TimeoutError:
                return
            except FloatingPointError:
                self.is_finished = True
            self.is_finished |= self._bound >= self._ceiling
            if self._ceiling - self._bound <= gap / 2:
                gap, since = self._ceiling - self._bound, self.rounds
        if self.is_finished and self._bound >= self._dearest:
            self._bound = self.cost

    def _advance(self, deadline: float) -> None:
        if not self._is_surveyed:
            self._survey(deadline)
        elif self._waiting:
            self._rule_out(deadline)
        else:
            self._begin_pass()

    def _survey(self, deadline: float) -> None:
        """Narrow the whole region as far as the ceiling allows. Every pass starts from there."""
        try:
            self._improve(self._root, deadline)
        except NoPlan:
            self._root.bound = np.inf
        finally:
            self._bound = min(self._root.bound, self._ceiling)
        self._is_surveyed = True

    def _begin_pass(self) -> None:
        self._pass_starts.append(self.rounds)
        spent = np.diff(self._pass_starts[-3:]).tolist()
        if len(spent) == 2 and QUICK_PASS < spent[1] < 1.3 * spent[0]:
            # While passes cost about the same, it is a waste to repeat them in small steps.
            self._share **= 2
        elif spent:
            self._share = CAUTIOUS * min(spent[-1] / QUICK_PASS, 1)
        gap = self._share * (self._ceiling - self._bound)
        is_last = self.cost == np.inf or gap < CLOSE * self.cost
        self._target = np.inf if is_last else self._ceiling - gap
        self._wait(dataclasses.replace(self._root))

    def _wait(self, node: Node) -> None:
        heapq.heappush(self._waiting, (node.bound, next(self._order), node))

    def _rule_out(self, deadline: float) -> None:
        """Work on the region with the lowest bound, and split what is left of it."""
        parts = [node := heapq.heappop(self._waiting)[2]]
        is_first = self.rounds == self._pass_starts[-1]
        try:
            parts = split(node, self._improve(node, deadline))
            if not parts:
                self.is_finished, parts = True, [node]
        except NoPlan:
            parts = []
        finally:
            for part in parts:
                self._wait(part)
            goal = min(self._target, self._ceiling)
            if self._waiting and self._waiting[0][0] >= goal:
                self._waiting.clear()
            self._bound = max(self._bound, self._waiting[0][0] if self._waiting else goal)
        if is_first and parts:
            root = self._root
            root.given, root.flows, root.limit_prices = node.given, node.flows, node.limit_prices

    def _improve(self, node: Node, deadline: float) -> Round:
        """Run rounds while they pay; then on a finer grid, then on U in place of Y."""
        limits, best = LimitPrices(self.lines, node.limit_prices), -np.inf
        is_survey, on_given, climbs = node is self._root, None, 0
        while True:
            self.rounds += 1
            target = min(self._target, self._ceiling)
            gap = min(self._ceiling - node.bound, FAR * (node.bound + FAR * min(self._ceiling, 1)))
            last = run_round(self.lines, node, limits, target, gap, deadline)
            rise, best = last.value - best, max(best, last.value)
            if rise > LEAST_RISE * min(target - node.bound, gap):
                continue
            if limits.is_climbing and (climbs := climbs + 1) <= MOST_CLIMBS:
                continue
            self._try_plan(node, last)
            points = SURVEY_POINTS if is_survey else POINTS
            if not last.programme.groups.is_exact and node.points < points:
                node.points *= 2
            elif not node.is_rated and np.ptp(node.region.flows.v, axis=0).mean() < NARROW:
                on_given, node.is_rated = last._replace(value=best), True
            elif on_given and best == on_given.value:
                node.is_rated = False
                return on_given
            else:
                return last

    def _try_plan(self, node: Node, last: Round) -> None:
        lines, offers = self.lines, node.region.offers
        if (found := last.programme.commit()) is None:
            return
        chosen, outputs = found
        worth = np.ones_like(node.given) if node.is_rated else lines.gain * node.flows.v
        build = offers.build(chosen, outputs / worth)
        flows = lines.flows(build.outputs, node.flows, lines.is_impedance)
        if flows and offers.allow(build.sizes) and lines.excess(flows).max() <= 0:
            cost = offers.price(build.sizes) + lines.loss_cost(flows)
            if cost < self.cost * (1 - CLOSE / 2):
                self.build, self.cost = build, cost
