"""Small changes to a plan of whole banks: one step more or less, or the same bank elsewhere."""

from collections.abc import Iterator

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.search.estimates import CURVATURE_DISCOUNT, LossModel
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Job, Kind, Menu, Slot
from jaxcap.search.prices import SAME_SIZE
from jaxcap.sizing.problem import FIXED, ON, SWITCHED

MOST_PAIRED = 200
"""Changes that are also tried two at a time, such as one step moved from a site to the next."""


def neighbours(explorer: Explorer, node: Node, most: int) -> list[Job]:
    """The whole plans near this one that the loss model expects to be cheaper, best first."""
    menu, model = explorer.menu, LossModel(explorer, node)
    if not model.slots:
        return []
    options = sorted([*_resizings(menu, model), *_relocations(menu, model)], key=lambda o: o[0])
    jobs = []
    for _, changes in options[:most]:
        add = [(slot, column) for _, slot, column in changes]
        child = explorer.child(node, [k for k, _, _ in changes], add)
        if (start := child.start) is not None and (
            job := menu.job(child.choice, start, (start, start))
        ):
            jobs.append(job)
    return jobs


_Option = tuple[float, list[tuple[int, Slot, Floats]]]
"""The estimated change in cost, and the new slot and variables for some positions."""


def _resizings(menu: Menu, model: LossModel) -> Iterator[_Option]:
    node = model.node
    changes = [
        (site, k, column)
        for site, k in enumerate(model.slots)
        for column in _one_step_away(menu, node.choice[k].kind, node.variables[:, k])
    ]
    if not changes:
        return
    sites, columns = np.array([c[0] for c in changes]), np.array([c[2] for c in changes])
    moved = columns[:, FIXED, None] + columns[:, ON] - model.settings.T[sites]
    shared = CURVATURE_DISCOUNT * model.shared[:, model.places]
    change = np.sum(moved * model.gradient[:, model.places[sites]].T, axis=1)
    change += shared[sites, sites] * (moved**2 @ model.weight) / 2
    for part, prices in enumerate(menu.parts):
        change += [
            prices.cost(new[part]) - prices.cost(node.variables[part, k]) for _, k, new in changes
        ]
    best = np.argsort(change, kind="stable")[:MOST_PAIRED]
    cross = (moved[best] * model.weight) @ moved[best].T * shared[np.ix_(sites[best], sites[best])]
    paired = np.triu(change[best, None] + change[best] + cross, 1) * (
        sites[best, None] != sites[best]
    )
    steps = [(k, node.choice[k], column) for _, k, column in changes]
    for i in np.flatnonzero(change < 0):
        yield change[i], [steps[i]]
    for a, b in np.argwhere(paired < 0):
        yield paired[a, b], [steps[best[a]], steps[best[b]]]


def _one_step_away(menu: Menu, kind: Kind, column: Floats) -> Iterator[Floats]:
    parts = {Kind.FIXED: [FIXED], Kind.SWITCHED: [SWITCHED], Kind.BOTH: [FIXED, SWITCHED]}[kind]
    for part in parts:
        prices, size = menu.parts[part], column[part : part + 1]
        for (new,) in (
            prices.bracket(size - 3 * SAME_SIZE)[0],
            prices.bracket(size + 3 * SAME_SIZE)[1],
        ):
            if 0 <= new < np.inf and new != column[part]:
                changed = column.copy()
                changed[part] = new
                if part == SWITCHED:
                    at_top = column[ON] > min(column[part], new) - SAME_SIZE
                    changed[ON] = np.where(at_top, new, column[ON])
                yield changed
    if SWITCHED in parts:
        step = menu.parts[SWITCHED].step or column[SWITCHED]
        for row in range(2, len(column)):
            for new in (column[row] - step, column[row] + step):
                if -SAME_SIZE < new < column[SWITCHED] + SAME_SIZE:
                    changed = column.copy()
                    changed[row] = np.clip(new, 0, column[SWITCHED])
                    yield changed


def _relocations(menu: Menu, model: LossModel) -> Iterator[_Option]:
    node, free = model.node, np.setdiff1d(menu.candidates, model.places)
    for site, (k, place) in enumerate(zip(model.slots, model.places, strict=True)):
        settings, kind = model.settings[:, site], node.choice[k].kind
        distance = model.own[free] - 2 * model.shared[site, free] + model.own[place]
        change = settings @ (model.gradient[:, free] - model.gradient[:, [place]])
        change += CURVATURE_DISCOUNT * distance * (model.weight @ settings**2) / 2
        site_cost = menu.site_cost[int(kind != Kind.FIXED)]
        change += site_cost[free] - site_cost[place]
        for i in np.argsort(change, kind="stable")[:3]:
            if change[i] < 0:
                yield change[i], [(k, Slot(int(free[i]), kind), node.variables[:, k])]
