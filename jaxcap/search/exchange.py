"""Add, drop and move steps among sites whose sizes may take any value.

The loss model ranks every step from the best few nodes, and only those that it cannot rule out are
sized.
"""

from collections.abc import Iterable

import numpy as np

from jaxcap.search.estimates import NOTHING, LossModel
from jaxcap.search.explorer import INFEASIBLE_COST, Child, Explorer, Node, best_of
from jaxcap.search.menu import Choice, Kind
from jaxcap.sizing.engine import elements

MANY_SITES = 6
"""From here on, moves of different sites are also tried together."""
LEADERS, WIDTH = 4, 8
"""How many nodes are stepped from, and how many steps are sized at once."""
NARROW, HUGE = 2, 60_000
"""The width from this many buses times levels and phases on. Patience shrinks with it."""
PATIENCE = 12
"""At an effort of 1, the search ends after this many batches of steps that bring nothing."""


class _Expansion:
    """A node's steps, and how far the search has gone through them."""

    def __init__(self, explorer: Explorer, node: Node, kinds: tuple[Kind, ...]) -> None:
        self.model = LossModel(explorer, node)
        self.steps, self.taken = self.model.steps(kinds, 4 * WIDTH), 0

    def hopeful(self, cutoff: float) -> Iterable[Child]:
        """The children not yet given that may cost less than `cutoff`, the likeliest first."""
        if self.taken == 0 and self.model.node.site_count >= MANY_SITES:
            yield from self._together(cutoff)
        while self.taken < len(self.steps.estimate) and self.steps.estimate[self.taken] < cutoff:
            self.taken += 1
            if self.model.choice(self.steps, self.taken - 1) not in self.model.explorer.visited:
                yield self.model.child(self.steps, self.taken - 1)

    def detours(self) -> list[Child]:
        """The best adds, though they lose: a move may then complete the split of a site in two."""
        adds = np.flatnonzero(self.steps.dropped == NOTHING)
        if not len(adds):
            return []
        # The likeliest for each site that an add takes most from.
        relieved = self.model.relieved(self.steps.added[adds])
        first = np.sort(np.unique(relieved, return_index=True)[1])
        return [self.model.child(self.steps, i) for i in adds[first].tolist()]

    def _together(self, cutoff: float) -> list[Child]:
        """Children that make many promising moves at once, no two of one site or to one bus."""
        steps, chosen, sites, places = self.steps, [], set(), set()
        is_move = (steps.added != NOTHING) & (steps.dropped != NOTHING)
        for i in np.flatnonzero((steps.estimate < cutoff) & is_move).tolist():
            if steps.added[i] not in places and steps.dropped[i] not in sites:
                chosen.append(i)
                sites.add(steps.dropped[i])
                places.add(steps.added[i])
        counts = sorted({len(chosen), len(chosen) // 2, len(chosen) // 4} - {0, 1})
        return [self.model.child(steps, *chosen[:count]) for count in counts]


def batch_width(explorer: Explorer) -> int:
    """How many nodes to size at once: few, where each sizing takes about a second."""
    network = explorer.engine.network
    return NARROW if elements(network) * network.phase_count > HUGE else WIDTH


def exchange(explorer: Explorer, kinds: tuple[Kind, ...], starts: Iterable[Child]) -> list[Node]:
    """The best nodes reached from these starts, the best first. Taps may take any value too."""
    nodes: dict[Choice, Node] = {}
    expansions: dict[Choice, _Expansion] = {}
    children, failures = list(starts), 0
    leaders: list[Node] = []
    detours: list[Child] = []
    width = batch_width(explorer)
    while children and failures < PATIENCE * explorer.effort * width / WIDTH:
        nodes |= {node.choice: node for node in explorer.visit(children) if node.score < np.inf}
        if not nodes:
            break
        best = best_of([*leaders[:1], *nodes.values()])
        failures = failures + 1 if leaders and best is leaders[0] else 0
        others = sorted((n for n in nodes.values() if n is not best), key=lambda node: node.score)
        leaders = [best, *others[: LEADERS - 1]]
        explorer.report(best.site_count, best.cost, best.feasible)
        # Estimates price a violation, but not the mere fact of one.
        cutoff = best.to_beat - INFEASIBLE_COST * (not best.feasible)
        planned: dict[Choice, Child] = {}
        asides = [node for child in detours if (node := nodes.get(child.choice))]
        for node in [*leaders, *asides] if len(explorer.menu.candidates) else ():
            if len(planned) >= width:
                break
            if node.choice not in expansions:
                expansions[node.choice] = _Expansion(explorer, node, kinds)
            for child in expansions[node.choice].hopeful(cutoff):
                if child.choice not in explorer.visited:
                    planned.setdefault(child.choice, child)
                if len(planned) >= width:
                    break
        children = list(planned.values())
        is_new = not detours or detours[0].parent is not best
        if not children and is_new and best.site_count > 2 and best.choice in expansions:
            children = detours = expansions[best.choice].detours()[:width]
    return leaders
