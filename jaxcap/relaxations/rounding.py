"""From a relaxation's scores to an exactly sized plan that keeps the study's rules.

A row of scores ranks the buses. Its best bus, its best two, and so on are sized while that helps,
and the best plan of any row wins. No bus is used that the relaxation did not score above zero.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.search.explorer import Child, Explorer, Node, best_of
from jaxcap.search.given import settle, with_best_types
from jaxcap.search.master import note_if_infeasible
from jaxcap.search.menu import Kind, Slot
from jaxcap.sizing.engine import SLOT_BUCKETS

Scorer = Callable[[Kind], Floats]
"""Gives scores of shape (rows, n), in the circuit's order, for banks of one type."""

COUNTS_IN_A_WAVE = 4
PATIENCE = 2
"""A ranking is left once this many longer lists of sites have done no better."""
PATIENCE_WHILE_INFEASIBLE = 8
"""The bus that mends a limit may come far down a ranking."""


def rounded(explorer: Explorer, scorer: Scorer) -> Node:
    """The best plan on the sites that `scorer` favours. With mixed types it is asked for each."""
    menu = explorer.menu
    (root,) = explorer.visit([Child(menu.nothing_new)])
    is_mixed = len(menu.kinds) > 1
    kinds = (Kind.FIXED, Kind.SWITCHED) if is_mixed else menu.kinds
    plans = []
    for kind in kinds if len(menu.candidates) and menu.max_sites else ():
        explorer.progress(f"solving the relaxation for {kind.name.lower()} banks")
        rankings = _rankings(scorer(kind), menu.max_sites)
        plans.append(settle(explorer, [root, *_sized_heads(explorer, root, rankings, kind)]))
    if is_mixed:
        plans += [with_best_types(explorer, plan) for plan in plans if plan.site_count]
    best = best_of(plans) if plans else settle(explorer, [root])
    if menu.new_regulator_places:
        explorer.note(
            "A relaxation chooses capacitor sites only, so no new regulator was considered. "
            "The default search places them."
        )
    return note_if_infeasible(explorer, best)


def _rankings(scores: Floats, most: int) -> list[tuple[int, ...]]:
    """Each row's places with a score above zero, the best first; without repeats."""
    ranked = (np.argsort(-row, kind="stable")[: min(np.sum(row > 0), most)] for row in scores)
    return list(dict.fromkeys(tuple(places.tolist()) for places in ranked))


def _waves(taps: int) -> Iterator[list[int]]:
    """Rising numbers of sites, in groups that each share one compiled shape."""
    done = 0
    for slots in SLOT_BUCKETS[1:]:
        if (most := slots - taps) > done:
            counts = np.linspace(done, most, COUNTS_IN_A_WAVE + 1)[1:]
            yield sorted(set(np.ceil(counts).astype(int).tolist()))
            done = most


def _sized_heads(
    explorer: Explorer, root: Node, rankings: list[tuple[int, ...]], kind: Kind
) -> list[Node]:
    """The sized leading parts of each ranking."""
    sized: dict[tuple[int, ...], list[Node]] = {ranking: [root] for ranking in rankings}
    live, off = [ranking for ranking in rankings if ranking], np.zeros(len(root.variables))
    for counts in _waves(len(root.choice)):
        heads = {
            ranking: [
                explorer.child(root, add=[(Slot(place, kind), off) for place in ranking[:count]])
                for count in sorted({min(count, len(ranking)) for count in counts})
            ]
            for ranking in live
        }
        # One visit sizes them all side by side; the later ones only look them up.
        explorer.visit(child for children in heads.values() for child in children)
        for ranking, children in heads.items():
            sized[ranking] += explorer.visit(children)
        live = [r for r in live if len(r) > counts[-1] and _still_improves(sized[r])]
    return list(dict.fromkeys(node for nodes in sized.values() for node in nodes))


def _still_improves(nodes: list[Node]) -> bool:
    best = best_of(nodes)
    since = len(nodes) - 1 - nodes.index(best)
    return since < (PATIENCE if best.feasible else PATIENCE_WHILE_INFEASIBLE)
