"""The default search: regulators on top of sites and types, on top of whole banks and taps."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from jaxcap.search.estimates import LossModel
from jaxcap.search.exchange import Exchange
from jaxcap.search.explorer import Child, Explorer, Node, best_of
from jaxcap.search.given import settle
from jaxcap.search.menu import Choice, Kind, Slot, capacitors_in
from jaxcap.search.seeds import whole_seeds
from jaxcap.search.whole import WholeSearch

FEW_SITES = 4
"""With more, branch and bound has little hope of coming to an end."""


def exchange_search(explorer: Explorer) -> Node:
    """The best plan that the study allows."""
    menu = explorer.menu
    if len(menu.kinds) == 1:
        return explorer.polished(best_of_kinds(explorer, menu.kinds))
    # Starting from the best plan of each pure type, a mixed plan is never worse than either.
    pure = [best_of_kinds(explorer, (kind,)) for kind in (Kind.FIXED, Kind.SWITCHED)]
    mixed = best_of_kinds(explorer, menu.kinds, pure)
    return explorer.polished(best_of([*pure, mixed]))


def best_of_kinds(explorer: Explorer, kinds: tuple[Kind, ...], known: Iterable[Node] = ()) -> Node:
    """The best plan whose sites are of these kinds, or the best of the `known` plans."""
    return _Search(explorer, kinds, known).run()


class _Search:
    """One capacitor search for each set of new regulators that is worth one."""

    def __init__(self, explorer: Explorer, kinds: tuple[Kind, ...], known: Iterable[Node]) -> None:
        self.explorer, self.menu, self.kinds = explorer, explorer.menu, kinds
        self.known = list(known)
        self.best: Node | None = best_of(self.known) if self.known else None
        self.tried: set[Choice] = set()

    def run(self) -> Node:
        menu, new = self.menu, self.menu.statement.study.new_regulators
        self._try([()])
        places = menu.new_regulator_places
        most = min(new.max_count if new else 0, len(places))
        counts = range(1, most + 1)
        if sum(math.comb(len(places), count) for count in counts) <= self.explorer.allowance(40, 2):
            self._try(c for count in counts for c in itertools.combinations(places, count))
        else:
            before = None
            while self.best is not before:
                before = self.best
                self._try(self._promising_regulators(most))
        return self.best or settle(self.explorer, self.explorer.visit([Child(menu.nothing_new)]))

    def _try(self, regulator_sets: Iterable[Iterable[int]]) -> None:
        explorer, menu = self.explorer, self.menu
        roots = [
            tuple(sorted([*menu.nothing_new, *(Slot(p, Kind.TAP) for p in places)]))
            for places in regulator_sets
        ]
        roots = [root for root in roots if root not in self.tried]
        self.tried.update(roots)
        exchanges = []
        for root in explorer.visit(map(Child, roots)):
            if root.score < np.inf:
                exchanges.append(Exchange(explorer, self.kinds, root))
                exchanges[-1].run(self._starts(root))
        for rank, exchange in enumerate(sorted(exchanges, key=lambda each: each.best.score)):
            self.best = self._made_whole(exchange, share=1 / (1 + rank) ** 2)

    def _made_whole(self, exchange: Exchange, share: float) -> Node | None:
        """The best plan that can be built, near this search's or found before.

        It spends this `share` of the usual effort, since each set of regulators comes here.
        """
        explorer, free, nodes = self.explorer, exchange.best, exchange.nodes.values()

        def allowance(small: int, least: int) -> int:
            return explorer.allowance(round(small * share), least)

        whole = WholeSearch(explorer, self.best)
        whole.search([free], allowance(100, 20))
        if whole.cutoff <= free.score:
            return whole.best
        # Whole steps cost something, so other sites may now be better.
        has_banks = self.menu.has_banks and free.site_count > 0
        if has_banks and share == 1:
            whole.start_from(seeds := whole_seeds(explorer, free, self.kinds))
            exchange.visit(seeds)
        for sizings in (allowance(100, 8), allowance(400, 8)):
            whole.search(nodes, sizings)
            exchange.widen(whole.cutoff, sizings)
        whole.search(nodes, allowance(400, 40))
        if has_banks and not whole.is_exhausted:
            whole.restart(nodes, allowance(24, 1))
        if free.site_count <= FEW_SITES:
            whole.search(nodes, allowance(800, 1))
        return whole.best

    def _starts(self, root: Node) -> list[Child]:
        """The sites of the best plans so far, under this root's regulators."""
        starts = []
        for node in [*self.known, *([self.best] if self.best else [])]:
            sites = []
            for k in capacitors_in(node.choice):
                place, kind = node.choice[k]
                kind = self.kinds[-1] if kind == Kind.SWITCHED else kind
                sites.append((Slot(place, kind), node.variables[:, k]))
            starts.append(self.explorer.child(root, add=sites))
        return starts

    def _promising_regulators(self, most: int) -> list[list[int]]:
        """The adds, moves and drops of a new regulator that do best with the present sites."""
        explorer, menu = self.explorer, self.menu
        if self.best is None or not (
            nodes := explorer.visit([Child(self.best.choice, self.best.variables)])
        ):
            return []
        node = nodes[0]
        taps = {slot.place: k for k, slot in enumerate(node.choice) if slot.kind == Kind.TAP}
        new = [k for place, k in taps.items() if place not in menu.regulators]
        free = np.array([place for place in menu.new_regulator_places if place not in taps], int)
        gradient = LossModel(explorer, node).tap_gradient
        assert gradient is not None
        # The gradient knows nothing of the upper limit just beyond a regulator, so its best
        # are joined by a sample from all along its ranking.
        ranked, count = (
            free[np.argsort(-np.abs(gradient[:, free]).sum(axis=0), kind="stable")],
            explorer.allowance(100, 8),
        )
        screened = dict.fromkeys(
            [*ranked[:count].tolist(), *ranked[:: max(len(ranked) // count, 1)].tolist()]
        )
        neutral = np.zeros(len(node.variables))
        neutral[2:] = -menu.bounds((Slot(int(ranked[0]), Kind.TAP),))[0][0, 0] if len(ranked) else 0
        drops = [[k] for k in new] + [[]] * (len(new) < most)
        children = [
            explorer.child(node, drop, [(Slot(place, Kind.TAP), neutral)])
            for drop in drops
            for place in screened
        ]
        sized = sorted(explorer.visit(children), key=lambda child: child.score)
        choices = [child.choice for child in sized[: explorer.allowance(6, 2)]]
        choices += [explorer.child(node, [k]).choice for k in new]
        return [
            [p for p, kind in choice if kind == Kind.TAP and p not in menu.regulators]
            for choice in choices
        ]
