"""Small changes to a plan of whole banks: one step more or less, a nearby bus, or both.

They are tried two at a time too, since under a binding limit one change must make room for another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.survey import survey
from jaxcap.search.estimates import CURVATURE_DISCOUNT, LossModel
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Job, Kind, Menu, Slot
from jaxcap.search.prices import SAME_SIZE
from jaxcap.sizing.engine import multipliers_of
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED, VIOLATION_PRICE

NEARBY_BUSES = 8
MOST_PAIRED = 500
TIGHT_LIMITS = 3
"""At each level, how many limits the changes are screened against."""
TIGHT, LINEAR_ERROR = 0.02, 5e-5
"""In pu: the slack that a change could use up, and how far off its estimate may be."""


class _Changes(NamedTuple):
    """Each gives one site a new place and new variables. The first changes nothing."""

    site: Ints
    place: Ints
    column: Floats
    price: Floats
    """What it adds to the cost of equipment."""


def neighbours(explorer: Explorer, node: Node, most: int, may_move: bool) -> list[Job]:
    """The whole plans near this one that the loss model expects to be better, best first."""
    model = LossModel(explorer, node, with_limits=False)
    if not model.slots:
        return []
    changes = _changes(explorer.menu, model, NEARBY_BUSES * may_move)
    jobs = []
    for pair in _best_pairs(model, changes, most):
        taken = [_Changes(*(values[i] for values in changes)) for i in pair if i]
        slots = [model.slots[int(change.site)] for change in taken]
        add = [
            (Slot(int(change.place), node.choice[k].kind), change.column)
            for k, change in zip(slots, taken, strict=True)
            if change.column[SIZES].any()
        ]
        choice, start, *_ = explorer.child(node, slots, add)
        if start is not None and (job := explorer.menu.job(choice, start, (start, start))):
            jobs.append(job)
    return jobs


def _changes(menu: Menu, model: LossModel, nearby: int) -> _Changes:
    node, free = model.node, np.setdiff1d(menu.candidates, model.places)
    found = [(0, model.places[0], node.variables[:, model.slots[0]], 0.0)]
    for site, (k, home) in enumerate(zip(model.slots, model.places, strict=True)):
        kind, now = node.choice[k].kind, node.variables[:, k]
        site_cost = menu.site_cost[int(kind != Kind.FIXED)]
        distance = model.own[free] - 2 * model.shared[site, free]
        places = [home, *free[np.argsort(distance, kind="stable")[:nearby]]]
        for column in (now, *_one_step_away(menu, kind, now)):
            price = sum(p.cost(column[i]) - p.cost(now[i]) for i, p in enumerate(menu.parts))
            size = column[SIZES].sum()
            found += [
                (site, place, column, price + site_cost[place] * (size > 0) - site_cost[home])
                for place in places[column is now : None if size else 1]
                if size <= menu.largest[place] + SAME_SIZE
            ]
    return _Changes(*map(np.array, zip(*found, strict=True)))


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


def _best_pairs(model: LossModel, changes: _Changes, most: int) -> Ints:
    """Indices into `changes`, shape (pairs, 2)."""
    new = changes.column[:, FIXED, None] + changes.column[:, ON]
    old, home = model.settings.T[changes.site], model.places[changes.site]

    def by_level(gradient: Floats) -> Floats:
        return new * gradient.T[changes.place] - old * gradient.T[home]

    places, index = np.unique([changes.place, home], return_inverse=True)
    shared = model.tree.path_sum(model.tree.feeds(places) * model.curvature)[:, places]
    terms = list(zip((new, -old), index.reshape(2, -1), strict=True))

    def curvature(rows: Ints, columns: Ints) -> Floats:
        total = sum(
            np.einsum("...l,...l->...", a[rows] * model.weight, b[columns])
            * shared[i[rows], j[columns]]
            for a, i in terms
            for b, j in terms
        )
        return CURVATURE_DISCOUNT * np.asarray(total)

    every = np.arange(len(new))
    cost = changes.price + by_level(model.gradient).sum(axis=1) + curvature(every, every) / 2
    limits = [(excess, by_level(rise)[:, level]) for level, excess, rise in _tight_limits(model)]
    # The cheapest changes, and the cheapest of those that ease a limit.
    eased = sum((np.minimum(rise, 0) for _, rise in limits), np.full(len(new), -1e-9))
    ranked = np.column_stack([np.argsort(cost), np.argsort(-cost / eased)]).ravel()
    kept = np.unique([0, *ranked[:MOST_PAIRED]]) if len(new) > MOST_PAIRED else every

    a, b = kept[:, None], kept[None, :]
    violation = np.zeros((len(kept), len(kept)))
    for excess, rise in limits:
        np.maximum(violation, excess - LINEAR_ERROR + rise[a] + rise[b], out=violation)
    change = cost[a] + cost[b] + curvature(a, b)
    change += VIOLATION_PRICE * (violation - violation[0, 0])
    are_apart = (changes.site[a] != changes.site[b]) & (changes.place[a] != changes.place[b])
    pairs = np.argwhere((change < 0) & (a < b) & (are_apart | (a == 0)))
    return kept[pairs[np.argsort(change[tuple(pairs.T)], kind="stable")[:most]]]


def _tight_limits(model: LossModel) -> Iterator[tuple[int, float, Floats]]:
    """Each one's level, its excess, and its rise for a unit of kvar at each bus."""
    explorer, node, excess = model.explorer, model.node, model.excess
    around = np.pad(excess, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = np.where((excess > around[:, :-2]) & (excess >= around[:, 2:]), excess, -np.inf)
    controls = explorer.menu.controls(node.choice, node.variables)
    for limits in np.argsort(-peaks, axis=1, kind="stable").T[:TIGHT_LIMITS, :, None]:
        over = np.take_along_axis(peaks, limits, axis=1)[:, 0]
        if over.max() > -TIGHT:
            priced = node.sizing._replace(limits=limits, multipliers=np.ones(limits.shape))
            network = explorer.engine.network
            rise = (
                survey(network, controls, multipliers_of(network, priced)).gradient.kvar
                - model.gradient
            )
            yield from ((int(k), over[k], rise) for k in np.flatnonzero(over > -TIGHT))
