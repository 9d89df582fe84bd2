"""The best plan at given sites: their types, sizes and taps, in whole steps if the study asks."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from jaxcap.model import InputError, SolveError
from jaxcap.search.explorer import Explorer, Node, best_of
from jaxcap.search.menu import Choice, Kind, Slot, capacitors_in
from jaxcap.search.rounds import Rounds
from jaxcap.search.stock import Draft, Stock
from jaxcap.sizing.engine import final_tolerance

MOST_SITES_ENUMERATED = 6
"""Up to here every assignment of mixed types is sized; past it, one change at a time."""
MOST_NODES_MADE_WHOLE = 32
GIVEN_SITES_SHARE = 0.4
"""Of a search's usual effort, since there are no sites to choose."""


def size_at(explorer: Explorer, places: Sequence[int], taps: Choice | None = None) -> Node:
    """Sites whose best size is zero are dropped. `taps` defaults to the study's regulators."""
    menu = explorer.menu
    regulators = menu.nothing_new if taps is None else taps
    if menu.has_banks:
        rounds = Rounds(explorer, Stock.of(menu, places, menu.kinds, (p for p, _ in regulators)))
        rounds.stock.most[:] = len(places) + len(regulators)
        rounds.run(share=GIVEN_SITES_SHARE)
        return solved(rounds.best())
    is_final = len(menu.kinds) == 1 and not regulators
    sized: dict[tuple[Kind, ...], Node] = {}

    def size(assignments: Iterable[tuple[Kind, ...]]) -> None:
        jobs = {}
        for kinds in assignments:
            choice = tuple(sorted([*regulators, *map(Slot, map(int, places), kinds)]))
            if kinds not in sized and (
                job := menu.job(choice, None, menu.bounds(choice, may_be_empty=True))
            ):
                jobs[kinds] = job
        nodes = explorer.solve(
            list(jobs.values()), None, "start", final_tolerance() if is_final else None
        )
        sized.update(zip(jobs, nodes, strict=True))

    if len(places) <= MOST_SITES_ENUMERATED:
        size(itertools.product(menu.kinds, repeat=len(places)))
    else:
        size((kind,) * len(places) for kind in menu.kinds)
        count = 0
        while count < (count := len(sized)):
            best = min(sized, key=lambda kinds: sized[kinds].score)
            size((*best[:i], kind, *best[i + 1 :]) for i in range(len(best)) for kind in menu.kinds)
    if not sized:
        raise InputError(
            "capacitors.budget does not cover the cost of these sites. Raise it, or name fewer."
        )
    if is_final:
        return explorer.trimmed(solved(best_of(sized.values())))
    return settle(explorer, sized.values())


def with_best_types(explorer: Explorer, node: Node) -> Node:
    """The best plan at a node's sites, as its child."""
    typed = size_at(explorer, [node.choice[k].place for k in capacitors_in(node.choice)])
    typed.parent, typed.step = node, "choose the types"
    return typed


def settle(explorer: Explorer, nodes: Iterable[Node]) -> Node:
    """The best plan that can be built within the bounds of any of these nodes."""
    return explorer.polished(solved(best_whole(explorer, nodes)))


def best_whole(explorer: Explorer, nodes: Iterable[Node], best: Node | None = None) -> Node | None:
    """The best of `best` and the plans of whole banks and taps within these nodes' bounds.

    No such plan beats its node, so most nodes need no search.
    """
    menu = explorer.menu
    ranked = sorted((node for node in nodes if node.score < np.inf), key=lambda node: node.score)
    for node in ranked[: max(round(MOST_NODES_MADE_WHOLE * explorer.effort), 1)]:
        if best and node.score >= best.to_beat:
            break
        whole: Node | None = node
        if node.choice and (menu.has_banks or menu.has_taps):
            rounds = Rounds(explorer, Stock.within(menu, node.job))
            rounds.run(Draft(np.arange(len(node.choice)), node.variables), GIVEN_SITES_SHARE)
            whole = rounds.best(node)
        if whole:
            best = best_of([best, whole]) if best else whole
    return best


def solved(node: Node | None) -> Node:
    if node is None or node.score == np.inf:
        raise SolveError(
            "no sizing could be found at these sites: the power flow has no solution with them. "
            "Lower the load, or allow smaller banks."
        )
    return node
