"""Local search over sites by add, drop, move and swap steps, with no candidate list.

The loss model ranks every step, and only those that it cannot rule out are sized. The search keeps
the best node for each number of sites, and descends from those next to the best of all. So it also
finds the plans that need an add or a drop and then several moves before they pay.
"""

from collections.abc import Iterable

import numpy as np

from jaxcap.search.estimates import NOTHING, LossModel
from jaxcap.search.explorer import INFEASIBLE_COST, Child, Explorer, Node, best_of
from jaxcap.search.menu import Choice, Kind
from jaxcap.search.seeds import Seeder, other_site_factors

MANY_SITES = 6
"""From here on, steps at different sites are also tried together."""
PLATEAU = 4
"""While limits are broken: how many sites may be added before the worst one must improve."""


def _estimate_to_beat(node: Node) -> float:
    """Estimates price a violation, but not the mere fact of one."""
    return node.to_beat - INFEASIBLE_COST * (not node.feasible)


class _Expansion:
    """A node's steps, and how far the search has gone through them."""

    def __init__(
        self, explorer: Explorer, node: Node, kinds: tuple[Kind, ...], seen: set[Choice]
    ) -> None:
        self.model, self.seen = LossModel(explorer, node), seen
        self.steps = self.model.steps(kinds, explorer.allowance(64, 8))
        self.site_count = (
            node.site_count + (self.steps.added != NOTHING) - (self.steps.dropped != NOTHING)
        )
        self.open = np.ones(len(self.site_count), bool)
        self.spent = 0

    def take(self, wanted: np.ndarray, most: int, planned: dict[Choice, Child]) -> None:
        """Plan up to `most` of the wanted steps that lead somewhere new."""
        before = len(planned)
        for i in np.flatnonzero(wanted & self.open).tolist():
            if len(planned) - before >= most:
                break
            self.open[i] = False
            if (child := self.model.child(self.steps, i)).choice not in self.seen:
                planned.setdefault(child.choice, child)
        self.spent += len(planned) - before

    def together(self, cutoff: float) -> list[Child]:
        """Children that take many promising steps at once, no two on one site or bus."""
        steps, node = self.steps, self.model.node
        room = self.model.explorer.menu.max_sites - node.site_count
        # Adds repair a broken limit side by side; for loss, each would spoil the next.
        adds = min(room, 0 if node.feasible else node.site_count)
        chosen, sites, places = [], set(), set()
        for i in np.flatnonzero((steps.estimate < cutoff) & (steps.added != NOTHING)).tolist():
            is_add = steps.dropped[i] == NOTHING
            if steps.added[i] in places or (
                adds <= 0 if is_add else not node.feasible or steps.dropped[i] in sites
            ):
                continue
            adds -= is_add
            chosen.append(i)
            sites.add(steps.dropped[i])
            places.add(steps.added[i])
        counts = sorted({len(chosen), len(chosen) // 2, len(chosen) // 4} - {0, 1})
        return [self.model.child(steps, *chosen[:count]) for count in counts]


class Exchange:
    """One search, for fixed regulators and types. Sizes and taps may take any value."""

    def __init__(self, explorer: Explorer, kinds: tuple[Kind, ...], root: Node) -> None:
        self.explorer, self.kinds, self.root = explorer, kinds, root
        self.best = root
        self.nodes: dict[Choice, Node] = {root.choice: root}
        self._seen = {root.choice}
        self._leaders: dict[int, Node] = {root.site_count: root}
        self._expansions: dict[Choice, _Expansion] = {}

    def run(self, starts: Iterable[Child] = ()) -> Node:
        """Descend from the model's best plan and from `starts`, until no step promises more."""
        if not len(self.explorer.menu.candidates) or not self.explorer.menu.max_sites:
            return self.best
        seeds = self._seeds(LossModel(self.explorer, self.root, with_limits=False))
        # Growing into more slots later would compile the solver again.
        self.explorer.engine.reserve(max((len(child.choice) + 1 for child in seeds), default=0))
        self.visit([*seeds, *starts])
        reseeded = None
        while True:
            children = self._next_children()
            if not children and reseeded is not self.best and self.best.feasible:
                reseeded = self.best
                factors = other_site_factors(self.explorer)
                children = self._seeds(self._expansion(self.best).model, factors)
                children = [c for c in children if len(c.choice) <= self.explorer.engine.slots + 1]
            if not children:
                return self.best
            self.visit(children)

    def widen(self, cutoff: float, most: int) -> None:
        """Size up to `most` more choices that may cost less than `cutoff`, from any such node."""
        limit, looked = len(self._seen) + most, 0
        highest = cutoff - INFEASIBLE_COST * (not self.best.feasible)
        while len(self._seen) < limit and len(self.explorer.menu.candidates):
            planned: dict[Choice, Child] = {}
            for node in sorted(self.nodes.values(), key=lambda node: node.score):
                if node.score >= cutoff or len(planned) >= min(32, most):
                    break
                if node.choice not in self._expansions and (looked := looked + 1) > most // 2:
                    break
                expansion = self._expansion(node)
                expansion.take(expansion.steps.estimate < highest, 16, planned)
            if not planned:
                return
            self.visit(planned.values())

    def visit(self, children: Iterable[Child]) -> None:
        """Size these choices, and take them into the search."""
        children = list(children)
        self._seen.update(child.choice for child in children)
        for node in self.explorer.visit(children):
            if node.score < np.inf:
                self.nodes.setdefault(node.choice, node)
                self._leaders[node.site_count] = best_of(
                    [self._leaders.get(node.site_count, node), node]
                )
                self.best = best_of([self.best, node])
        menu, best = self.explorer.menu, self.best
        state = f"{best.cost * menu.statement.cost_unit:,.0f} a year"
        state += " before rounding to whole steps" * (menu.has_banks or menu.has_taps)
        state = state if best.feasible else "limits not yet met"
        self.explorer.progress(
            f"{self.explorer.engine.sizings:,} sizings; trying {best.site_count} sites, {state}"
        )

    def _expansion(self, node: Node) -> _Expansion:
        if node.choice not in self._expansions:
            self._expansions[node.choice] = _Expansion(self.explorer, node, self.kinds, self._seen)
        return self._expansions[node.choice]

    def _seeds(self, model: LossModel, site_factors: tuple[float, ...] = ()) -> list[Child]:
        """The model's best plan of each kind, and its best if sites cost more or less."""
        seeds = [child for kind in self.kinds for child in Seeder(model, kind).seeds(site_factors)]
        return [child for child in seeds if child.choice not in self._seen]

    def _next_children(self) -> list[Child]:
        """The best node's steps first; once those are spent, its rivals'."""
        planned: dict[Choice, Child] = {}
        width = self.explorer.allowance(8, 4)
        self._plan_from_best(planned, width)
        if len(planned) < width:
            self._plan_from_leaders(planned, width)
        if not planned:
            self._plan_from_runners_up(planned, width)
        return list(planned.values())

    def _plan_from_best(self, planned: dict[Choice, Child], width: int) -> None:
        expansion, cutoff = self._expansion(self.best), _estimate_to_beat(self.best)
        if expansion.spent == 0 and self.best.site_count >= MANY_SITES:
            together = expansion.together(cutoff)
            planned.update((c.choice, c) for c in together if c.choice not in self._seen)
        self._branch_out(expansion, planned)
        if expansion.spent < self.explorer.allowance(256, 12):
            # The longer its steps fail, the more are tried at once.
            most = max(width - len(planned), 2, expansion.spent // 8 * 8)
            expansion.take(expansion.steps.estimate < cutoff, most, planned)

    def _plan_from_leaders(self, planned: dict[Choice, Child], width: int) -> None:
        """From the best nodes with a site fewer and a site more; further, if limits are broken."""
        best = self.best
        most_sites = best.site_count + (1 if best.feasible else PLATEAU)
        for count in (best.site_count - 1, *range(best.site_count + 1, most_sites + 1)):
            if (leader := self._leaders.get(count)) is None:
                continue
            expansion = self._expansion(leader)
            if not best.feasible and count < most_sites:
                self._branch_out(expansion, planned)
            if expansion.spent < self.explorer.allowance(24 if leader.feasible else 12, 2):
                estimate = expansion.steps.estimate
                wanted = (estimate < _estimate_to_beat(leader)) & (expansion.site_count == count)
                if leader.feasible:
                    wanted |= estimate < _estimate_to_beat(best)
                expansion.take(wanted, width // 2, planned)

    def _plan_from_runners_up(self, planned: dict[Choice, Child], width: int) -> None:
        ranked = sorted(self.nodes.values(), key=lambda node: node.score)
        for node in ranked[1 : 1 + self.explorer.allowance(4, 1)]:
            if node.feasible != self.best.feasible:
                continue
            expansion = self._expansion(node)
            if expansion.spent < self.explorer.allowance(32, 4):
                hopeful = expansion.steps.estimate < _estimate_to_beat(self.best)
                expansion.take(hopeful, width, planned)

    def _branch_out(self, expansion: _Expansion, planned: dict[Choice, Child]) -> None:
        """Plan the best add and the best drop, if either may lead its number of sites."""
        own = expansion.model.node.site_count
        for count in (own - 1, own + 1):
            leader = self._leaders.get(count)
            first = np.flatnonzero(expansion.site_count == count)[:2]
            wanted = np.zeros(len(expansion.open), bool)
            wanted[first] = expansion.steps.estimate[first] < (leader.score if leader else np.inf)
            expansion.take(wanted, 1, planned)
