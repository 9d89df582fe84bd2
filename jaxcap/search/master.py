"""The paper's master search (section V), which starts from every candidate and only drops sites.

A node's children each lack one of its sites. They are sorted by that site's *contribution*: what
the plan would cost without it, the others unchanged, less what it costs now.

As in the paper, sizes may take any value while sites are chosen. Whole banks and taps come last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcap.model import InputError
from jaxcap.model.feeder import Floats
from jaxcap.search.explorer import Explorer, Node, best_of
from jaxcap.search.given import settle, with_best_types
from jaxcap.search.menu import MAX_SITES, Choice, Job, Menu, Slot, capacitors_in
from jaxcap.sizing.engine import Engine

FEW_SLOTS = 16
"""With no more than these, a search takes less time than compiling for fewer would."""


class _Drop(NamedTuple):
    """A child that is sorted but not yet sized."""

    job: Job
    step: str
    contribution: float


_Visit = Callable[[Explorer, Node, list[_Drop]], list[Node]]
"""Sizes those of a node's sorted children that a search looks at."""


def depth_first(explorer: Explorer) -> Node:
    """Go on from the first child, in sorted order, that is better than its parent."""
    return _search(explorer, _until_better)


def breadth_first(explorer: Explorer) -> Node:
    """Go on from the best of all the children."""
    return _search(explorer, _size)


def pruned_breadth_first(explorer: Explorer) -> Node:
    """Size only the children whose site contributes less than nothing. It can stop too early."""
    return _search(explorer, _negative_only)


def refuse_new_regulators(menu: Menu, search: str) -> None:
    """For a search that places only capacitors, and would leave the table unread."""
    new = menu.statement.study.new_regulators
    if new is not None and new.max_count and menu.new_regulator_places:
        raise InputError(
            f"new_regulators: {search} places only capacitors. Use the default search, or give "
            "each regulator's bus in a [[regulator]] table."
        )


def note_if_infeasible(explorer: Explorer, node: Node) -> Node:
    """The node; a search that cannot look everywhere does not claim that no plan exists."""
    if not node.feasible:
        explorer.note(
            "This search found no plan within the limits, but the default search may.", "hope"
        )
    return node


def _search(explorer: Explorer, visit: _Visit) -> Node:
    menu, node = explorer.menu, _root(explorer)
    explorer.trace.append(node)
    while node.site_count:
        _narrow(explorer.engine, len(node.choice))
        children = visit(explorer, node, _sorted_children(explorer, node))
        explorer.trace += children
        must_drop = node.site_count > menu.max_sites
        if not children or not (must_drop or best_of(children).score < node.to_beat):
            break
        node = best_of(children)
        explorer.progress(f"{node.site_count} sites left")
    if len(menu.kinds) == 1:
        # In whole banks, a node that lost narrowly may win.
        others = [other for other in explorer.trace if other.site_count <= menu.max_sites]
        return note_if_infeasible(explorer, settle(explorer, [node, *others]))
    return note_if_infeasible(explorer, with_best_types(explorer, node))


def _narrow(engine: Engine, slots: int) -> None:
    """Sizing time grows with the cube of the slots, so halving many is worth compiling again."""
    if engine.slots >= 2 * max(slots, FEW_SLOTS):
        engine.slots = FEW_SLOTS
        engine.reserve(slots)


def _job(menu: Menu, choice: Choice, start: Floats | None = None) -> Job | None:
    return menu.job(choice, start, menu.bounds(choice, may_be_empty=True))


def _root(explorer: Explorer) -> Node:
    menu = explorer.menu
    refuse_new_regulators(menu, "the paper's search")
    if len(menu.candidates) > MAX_SITES:
        raise InputError(
            f"capacitors.candidates: the paper's search starts with a bank at every candidate, so "
            f"it takes at most {MAX_SITES}, not {len(menu.candidates):,}. List fewer, or use the "
            "default search."
        )
    sites = [Slot(int(place), menu.kinds[-1]) for place in menu.candidates]
    if (job := _job(menu, tuple(sorted([*menu.nothing_new, *sites])))) is None:
        raise InputError(
            "capacitors.budget: the paper's search starts with a bank at every candidate, and the "
            "budget does not cover their sites. List fewer candidates, or use the default search."
        )
    return explorer.trimmed(explorer.solve([job], None, "start")[0])


def _sorted_children(explorer: Explorer, node: Node) -> list[_Drop]:
    """Least contribution first. A child's warm start is its parent without the site, so vmapped
    power flows at those starts give every contribution."""
    children = [explorer.child(node, [k]) for k in capacitors_in(node.choice)]
    # A child costs less to build than its parent, so the budget always has room for it.
    jobs = [job for child in children if (job := _job(explorer.menu, child.choice, child.start))]
    cost, _ = explorer.engine.score([job.sites for job in jobs])
    change = np.nan_to_num(cost + [job.overhead for job in jobs] - node.cost, nan=np.inf)
    drops = [
        _Drop(job, child.step, float(contribution))
        for job, child, contribution in zip(jobs, children, change, strict=True)
    ]
    return sorted(drops, key=lambda drop: drop.contribution)


def _size(explorer: Explorer, parent: Node, drops: list[_Drop]) -> list[Node]:
    sized = explorer.solve([drop.job for drop in drops], parent, "drop")
    children = [explorer.trimmed(child) for child in sized]
    for child, drop in zip(children, drops, strict=True):
        child.step, child.contribution = drop.step, drop.contribution
    return children


def _until_better(explorer: Explorer, parent: Node, drops: list[_Drop]) -> list[Node]:
    """One vmapped call's worth at a time, since the first child is most often the one."""
    children: list[Node] = []
    for start in range(0, len(drops), chunk := explorer.engine.chunk):
        for child in _size(explorer, parent, drops[start : start + chunk]):
            children.append(child)
            if child.score < parent.to_beat:
                return children
    return children


def _negative_only(explorer: Explorer, parent: Node, drops: list[_Drop]) -> list[Node]:
    negative = [drop for drop in drops if drop.contribution < 0]
    must_drop = parent.site_count > explorer.menu.max_sites
    return _size(explorer, parent, drops if must_drop else negative)
