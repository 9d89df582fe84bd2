"""Whole banks and whole taps, by branch and bound over the sizing.

A node with free sizes is a lower bound on every whole plan at its sites. So all the choices that
could still win share one queue, and the sites are chosen by what their whole banks cost. Given
enough sizings the result is exact for those choices; dives and single steps keep it good otherwise.
"""

import heapq
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Bools, Floats
from jaxcap.search.explorer import Child, Explorer, Node, best_of
from jaxcap.search.menu import Job, Kind, Menu, capacitors_in
from jaxcap.search.prices import SAME_SIZE, bracket_steps
from jaxcap.search.whole_steps import neighbours
from jaxcap.sizing.problem import ON, SIZES, SWITCHED

SIZINGS_BETWEEN_DIVES = 200
DIVE_GROUPS = 6
"""A dive fixes this share of the open variables at once, so that long ones stay short."""


class _Bracket(NamedTuple):
    """The whole values on either side of each variable; equal where it is whole already."""

    below: Floats
    above: Floats
    urgency: Floats
    """Zero where whole. Taps come first, then sizes, then settings; each by how far off it is."""
    unpinned: Bools
    """Catalogue sizes that are whole, but whose price or on-off settings need them to be fixed."""

    @property
    def is_whole(self) -> bool:
        return not self.urgency.any() and not self.unpinned.any()


def _bracket(menu: Menu, node: Node) -> _Bracket:
    x, sites, caps = node.variables, node.job.sites, capacitors_in(node.choice)
    below, above, rank = x.copy(), x.copy(), np.ones_like(x)
    rank[SIZES] = 2
    for part, prices in enumerate(menu.parts):
        below[part, caps], above[part, caps] = prices.bracket(x[part, caps])
    switched = menu.parts[SWITCHED]
    if switched.step:
        below[ON, caps], above[ON, caps] = bracket_steps(x[ON, caps], switched.step)
    elif switched.sizes is not None:
        on, size = x[ON, caps], above[SWITCHED, caps]
        below[ON, caps], above[ON, caps] = size * (on > size - SAME_SIZE), size * (on > SAME_SIZE)
    for k, (place, kind) in enumerate(node.choice):
        if kind == Kind.TAP:
            below[ON, k], above[ON, k] = bracket_steps(x[ON, k], menu.tap_range(place).step)
            rank[ON, k] = 3
    is_open = above - below > SAME_SIZE
    off = np.minimum(x - below, above - x) / np.where(is_open, above - below, 1)
    unpinned = np.zeros(x.shape, bool)
    for k, (part, prices) in itertools.product(
        caps if switched.sizes is not None else (), enumerate(menu.parts)
    ):
        low, high, start = sites.lower[part, k], sites.upper[part, k], sites.start[part, k]
        slope, intercept = prices.line_below(low, high, start)
        underpriced = prices.cost(below[part, k]) > slope * below[part, k] + intercept + 1e-12
        switches_whole = part == SWITCHED and not prices.step and is_open[ON, k].any()
        unpinned[part, k] = high > low and not is_open[part, k] and (underpriced or switches_whole)
    return _Bracket(below, above, np.where(is_open, rank + off, 0), unpinned)


class WholeSearch:
    """Keeps the best whole plan found, and the queue of nodes that might beat it."""

    def __init__(self, explorer: Explorer, best: Node | None = None, may_move: bool = True) -> None:
        self.may_move = may_move
        """Whether a bank may go to a site that no root has."""
        self.explorer, self.menu, self.best = explorer, explorer.menu, best
        self._queue: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        self._offered: set[Node] = set()

    @property
    def is_exhausted(self) -> bool:
        """Whether the best plan is proven best at the sites offered."""
        return not self._queue or self._queue[0][0] >= self.cutoff

    @property
    def cutoff(self) -> float:
        return self.best.to_beat if self.best else np.inf

    def search(self, roots: Iterable[Node], sizings: int) -> None:
        """Branch on these nodes, and on any left from before, for about this many sizings."""
        engine = self.explorer.engine
        for root in roots:
            if root not in self._offered:
                self._offered.add(root)
                self._consider(root)
        limit = engine.sizings + sizings
        next_dive = engine.sizings + (SIZINGS_BETWEEN_DIVES if self.best else 0)
        while not self.is_exhausted:
            if engine.sizings >= next_dive:
                self.dive(self._queue[0][2])
                next_dive = engine.sizings + SIZINGS_BETWEEN_DIVES
            if engine.sizings >= limit:
                self._descend()
                return
            jobs: list[Job] = []
            parents = []
            while not self.is_exhausted and len(jobs) < max(engine.chunk - 1, 1):
                node = heapq.heappop(self._queue)[2]
                jobs += (halves := self._split(node))
                parents += [node if node in self._offered else node.parent] * len(halves)
            for child, parent in zip(
                self.explorer.solve(jobs, None, "whole banks"), parents, strict=True
            ):
                child.parent = parent
                self._consider(child)
            self.explorer.progress(f"{engine.sizings:,} sizings; choosing whole banks and taps")

    def start_from(self, seeds: Sequence[Child]) -> None:
        """Make whole plans of the most promising seeds."""
        jobs = [job for seed in seeds if (job := self._at_its_sizes(seed))]
        nodes = self.explorer.solve(jobs, seeds[0].parent, seeds[0].step) if jobs else []
        self._descend_apart(
            sorted(nodes, key=lambda node: node.score), self.explorer.allowance(8, 2)
        )

    def restart(self, nodes: Iterable[Node], count: int) -> None:
        """Make whole plans of some of the nodes that could still win, spread over their ranking."""
        hopeful = sorted((n for n in nodes if n.score < self.cutoff), key=lambda node: node.score)
        self._descend_apart(hopeful[:: max(len(hopeful) // count, 1)], count)

    def _descend_apart(self, nodes: Sequence[Node], count: int) -> None:
        """Whole plans have many local optima, so each start goes its own way."""
        for node in nodes[:count]:
            apart = WholeSearch(self.explorer)
            apart.dive(node)
            apart._descend()
            if apart.best:
                self._consider(apart.best)

    def _at_its_sizes(self, seed: Child) -> Job | None:
        """A seed's job, with its sizes fixed at the next whole ones."""
        assert seed.start is not None
        (lower, upper), sites = self.menu.bounds(seed.choice), capacitors_in(seed.choice)
        for part, prices in enumerate(self.menu.parts):
            size = prices.bracket(seed.start[part, sites])[1]
            size = np.clip(size, lower[part, sites], upper[part, sites])
            lower[part, sites] = upper[part, sites] = size
        return self.menu.job(seed.choice, seed.start, (lower, upper))

    def dive(self, node: Node) -> None:
        """Fix variables a few at a time, sizing the rest again, until the plan is whole."""
        root = node
        while node.score < self.cutoff and not (bracket := _bracket(self.menu, node)).is_whole:
            x, urgency = node.variables, bracket.urgency
            first = np.flatnonzero(urgency >= max(np.floor(urgency.max()), 1))
            first = first[np.argsort(urgency.flat[first], kind="stable")]
            group = np.zeros(x.shape, bool)
            group.flat[first[: max(np.count_nonzero(urgency) // DIVE_GROUPS, 1)]] = True
            if urgency.max() < 2 and self.menu.has_banks:
                group[SIZES] = True
            nearest = np.where(x - bracket.below < bracket.above - x, bracket.below, bracket.above)
            options = {v[group].tobytes(): v for v in (nearest, bracket.above, bracket.below)}
            jobs = [self._within(node, group, values, values) for values in options.values()]
            if not (children := self.explorer.solve([j for j in jobs if j], root, "whole banks")):
                return
            node = best_of(children)
        self._consider(node)

    def _descend(self) -> None:
        """Single steps from the best plan, for when the queue could not be emptied."""
        explorer, before = self.explorer, None
        limit = explorer.engine.sizings + explorer.allowance(600, 60)
        while self.menu.has_banks and self.best is not before and explorer.engine.sizings < limit:
            assert self.best is not None
            before = self.best
            jobs = neighbours(explorer, before, explorer.allowance(8, 4), self.may_move)
            for node in explorer.solve(jobs, before, "change whole banks"):
                self._consider(node)

    def _consider(self, node: Node) -> None:
        if node.score >= self.cutoff:
            return
        bracket = _bracket(self.menu, node)
        if not bracket.is_whole:
            heapq.heappush(self._queue, (node.score, next(self._order), node))
            return
        node.sizing = node.sizing._replace(variables=bracket.below)
        self.best = node

    def _split(self, node: Node) -> list[Job]:
        """Two jobs that between them hold every whole plan of the node, but not its optimum."""
        bracket, sites = _bracket(self.menu, node), node.job.sites
        urgency = np.maximum(bracket.urgency, 1.9 * bracket.unpinned)
        at = np.unravel_index(np.argmax(urgency), urgency.shape)
        below, above = bracket.below[at], bracket.above[at]
        if bracket.unpinned[at]:
            # The job's bounds move on to the next size in the catalogue.
            is_top = above > sites.upper[at] - SAME_SIZE
            below, above = (
                (below - 3 * SAME_SIZE, above) if is_top else (below, above + 3 * SAME_SIZE)
            )
        only = np.zeros(urgency.shape, bool)
        only[at] = True
        halves = (
            self._within(node, only, sites.lower, below),
            self._within(node, only, above, sites.upper),
        )
        return [job for job in halves if job]

    def _within(self, node: Node, where: Bools, lower: Floats, upper: Floats) -> Job | None:
        sites = node.job.sites
        bounds = np.where(where, lower, sites.lower), np.where(where, upper, sites.upper)
        return self.menu.job(node.choice, node.variables, bounds)
