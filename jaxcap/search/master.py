"""The paper's master search (section V), which starts from every candidate and only drops sites.

A node's children each lack one of its sites. They are sorted by that site's *contribution*: what
the plan would cost without it, the others unchanged, less what it costs now.
"""

from collections.abc import Callable

import numpy as np

from jaxcap.model import InputError
from jaxcap.search.explorer import Child, Explorer, Node, best_of
from jaxcap.search.given import settle, size_at
from jaxcap.search.menu import MAX_SITES, Slot, capacitors_in


def depth_first(explorer: Explorer) -> Node:
    """Go on from the first child, in sorted order, that is better than its parent."""

    def first_better(parent: Node, children: list[Node]) -> list[Node]:
        better = [i for i, child in enumerate(children) if child.score < parent.to_beat]
        return children[: better[0] + 1] if better else children

    return _search(explorer, first_better, prune=False)


def breadth_first(explorer: Explorer) -> Node:
    """Go on from the best of all the children."""
    return _search(explorer, lambda _, children: children, prune=False)


def pruned_breadth_first(explorer: Explorer) -> Node:
    """Size only the children whose site contributes less than nothing. It can stop too early."""
    return _search(explorer, lambda _, children: children, prune=True)


def _search(
    explorer: Explorer, visited: Callable[[Node, list[Node]], list[Node]], prune: bool
) -> Node:
    menu = explorer.menu
    if len(menu.candidates) > MAX_SITES:
        raise InputError(
            f"capacitors.candidates: the paper's search starts with a bank at every candidate, so "
            f"it takes at most {MAX_SITES}, not {len(menu.candidates):,}. List fewer, or use the "
            "default search."
        )
    sites = [Slot(int(place), menu.kinds[-1]) for place in menu.candidates]
    choice = tuple(sorted([*menu.nothing_new, *sites]))
    if (job := menu.job(choice, None, menu.bounds(choice, may_be_empty=True))) is None:
        raise InputError(
            "capacitors.budget: the paper's search starts with a bank at every candidate, and the "
            "budget does not cover their sites. List fewer candidates, or use the default search."
        )
    node = explorer.trimmed(explorer.solve([job], None, "start")[0])
    explorer.trace.append(node)
    while node.site_count:
        must_drop = node.site_count > menu.max_sites
        ranked = _sorted_children(explorer, node)
        ranked = [(c, gain) for c, gain in ranked if gain < 0 or must_drop or not prune]
        children = explorer.visit(child for child, _ in ranked)
        for child, (_, contribution) in zip(children, ranked, strict=False):
            child.contribution = contribution
        explorer.trace += (children := visited(node, children))
        if not children or not (must_drop or best_of(children).score < node.to_beat):
            break
        node = best_of(children)
        explorer.progress(f"{node.site_count} sites left")
    if len(menu.kinds) == 1:
        return settle(explorer, [node])
    final = size_at(explorer, [node.choice[k].place for k in capacitors_in(node.choice)])
    final.parent, final.step = node, "choose the types"
    return final


def _sorted_children(explorer: Explorer, node: Node) -> list[tuple[Child, float]]:
    """Each child with its site's contribution, least first. One vmapped power flow finds them."""
    menu, sites = explorer.menu, capacitors_in(node.choice)
    # Row k is the parent with site k turned off.
    kept = np.arange(len(node.choice)) != np.array(sites)[:, None]
    starts = node.variables * kept[:, None, :]
    cost, _ = explorer.engine.score([node.job.sites._replace(start=start) for start in starts])
    site_cost = np.array([menu.slot_cost(node.choice[k]) for k in sites])
    contribution = np.nan_to_num(cost - float(node.sizing.cost) - site_cost, nan=np.inf)
    order = np.argsort(contribution, kind="stable")
    return [(explorer.child(node, [sites[i]]), float(contribution[i])) for i in order]
