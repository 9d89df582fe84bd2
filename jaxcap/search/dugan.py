"""Two baselines from R. C. Dugan's discussion of the paper.

He gives the incremental method in three steps and the exhaustive search in a few sentences, and
leaves the details open. Here both use the study's own sizes: whole banks if it has them.
"""

from collections.abc import Iterator

import jax
import numpy as np

from jaxcap.model.feeder import Ints
from jaxcap.network import Network
from jaxcap.search.explorer import TIE, Child, Explorer, Node
from jaxcap.search.given import best_whole, settle
from jaxcap.search.master import note_if_infeasible, refuse_new_regulators
from jaxcap.search.menu import NO_BUDGET, Choice, Job, Kind, Slot
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import FIXED, SIZES, SWITCHED

MOST_LOAD_STEPS = 12
"""With more levels than this, the incremental method raises the load several levels at a time."""
MOST_SIZINGS = 20_000
"""Of the exhaustive search, at an effort of 1."""


def dugan_incremental(explorer: Explorer) -> Node:
    """Raise the load from the lightest level, and at each add the best bank while one is needed.

    A bank is needed if it brings the levels so far nearer their limits, or would pay for itself
    were the load never to rise further. No bank is ever moved or made smaller. With mixed types,
    those of the lightest level are fixed and the rest switched.
    """
    menu, problem = explorer.menu, explorer.engine.network
    refuse_new_regulators(menu, "Dugan's incremental method")
    order = np.argsort(np.asarray(problem.reactive_demand), kind="stable")
    ranks = np.linspace(0, len(order) - 1, min(len(order), MOST_LOAD_STEPS)).round().astype(int)
    (plan,) = explorer.visit([Child(menu.nothing_new)])
    for rank in ranks:
        stage = Explorer(_engine_for(explorer, _no_heavier_than(problem, order, rank)), menu)
        kind = menu.kinds[0] if rank == 0 else menu.kinds[-1]
        extended: set[int] = set()
        while added := _best_addition(stage, plan, kind, extended):
            place, bigger = added
            extended.add(place)
            step = f"add {menu.statement.bus_name(place)} at level {order[rank] + 1}"
            # His third step: with the banks as built, find what is on at each real level.
            (plan,) = explorer.solve([_as_built(explorer, bigger)], plan, step)
            explorer.progress(f"{plan.site_count} sites by level {order[rank] + 1}")
        explorer.engine.sizings += stage.engine.sizings
    return note_if_infeasible(explorer, settle(explorer, [plan]))


def _engine_for(explorer: Explorer, problem: Network) -> Engine:
    """For another problem of the same shape, which therefore runs the same compiled programs."""
    return Engine(jax.tree.map(np.asarray, problem), explorer.engine.solver)


def _no_heavier_than(problem: Network, order: Ints, rank: int) -> Network:
    """The heavier levels keep their hours and prices, but have the loading of this one."""
    levels = np.arange(len(order))
    levels[order[rank:]] = order[rank]
    return problem.with_loading(problem.at_levels(levels).loading, problem.loss_price)


def _as_built(explorer: Explorer, plan: Node) -> Job:
    """The plan with its sizes held, and its settings and taps free."""
    lower, upper = explorer.menu.bounds(plan.choice, may_be_empty=True)
    lower[SIZES] = upper[SIZES] = plan.variables[SIZES]
    job = explorer.menu.job(plan.choice, plan.variables, (lower, upper))
    assert job is not None, "a plan that was sized fits the budget"
    return job


def _best_addition(
    stage: Explorer, plan: Node, kind: Kind, extended: set[int]
) -> tuple[int, Node] | None:
    """The place of the bank that improves the plan most, and the plan with it."""
    before = best_whole(stage, stage.solve([_as_built(stage, plan)], None, "start"))
    places = [place for place in stage.menu.candidates.tolist() if place not in extended]
    jobs = {place: job for place in places if (job := _with_more(stage, plan, place, kind))}
    options = dict(zip(stage.solve(list(jobs.values()), None, "add"), jobs, strict=True))
    best = best_whole(stage, options, before)
    if best is None or best is before:
        return None
    return options[best.lineage()[0]], stage.trimmed(best)


def _with_more(explorer: Explorer, plan: Node, place: int, kind: Kind) -> Job | None:
    """The plan as built, but with one part of the site at `place` free to grow."""
    menu, part = explorer.menu, FIXED if kind == Kind.FIXED else SWITCHED
    slot = Slot(place, Kind.FIXED if part == FIXED else Kind.SWITCHED)
    there = [k for k, old in enumerate(plan.choice) if old.place == place and old.kind != Kind.TAP]
    if not there and plan.site_count >= menu.max_sites:
        return None
    if there and plan.choice[there[0]] != slot:
        slot = Slot(place, Kind.BOTH)
    column = plan.variables[:, there].sum(axis=1)
    choice, start, *_ = explorer.child(plan, there, [(slot, column)])
    assert start is not None
    lower, upper = menu.bounds(choice, may_be_empty=True)
    k = choice.index(slot)
    lower[SIZES] = upper[SIZES] = start[SIZES]
    lower[part, k] = max(lower[part, k], menu.parts[part].smallest)
    upper[part, k] = menu.largest[place]
    return menu.job(choice, start, (lower, upper))


def dugan_exhaustive(explorer: Explorer) -> Node:
    """Try every set of one site, then of two, and so on, until one more site brings nothing.

    Sets are discarded by what is known of feeders: a bank saves no more when others are there
    before it. So the gains of single additions bound what several can gain together.
    """
    refuse_new_regulators(explorer.menu, "Dugan's exhaustive search")
    return _Exhaustive(explorer).run()


class _Exhaustive:
    """Sets are ranked and discarded by their cost with no limits, which limits can only raise."""

    def __init__(self, explorer: Explorer) -> None:
        self.explorer, self.menu = explorer, explorer.menu
        self.unlimited = _engine_for(explorer, explorer.engine.network.without_limits())
        self.best: Node | None = None
        self.bounds: dict[Choice, Node] = {}

    @property
    def cutoff(self) -> float:
        return self.best.to_beat if self.best else np.inf

    def run(self) -> Node:
        explorer, menu = self.explorer, self.menu
        options = [Slot(int(place), kind) for place in menu.candidates for kind in menu.kinds]
        (root,) = self._bound([Child(menu.nothing_new)])
        assert root is not None
        self._size([root])
        count, before = 0, None
        while self.best is not before and count < menu.max_sites:
            count, before = count + 1, self.best
            for sets in self._extend(root, options, count):
                self._size(sets)
                sizings = explorer.engine.sizings + self.unlimited.sizings
                explorer.progress(f"{sizings:,} sizings; sets of {count} sites")
                if sizings > MOST_SIZINGS * explorer.effort:
                    explorer.note(
                        f"The exhaustive search stopped among the sets of {count} sites. List "
                        "fewer capacitors.candidates or raise method.effort to go further."
                    )
                    return self._result(root)
        return self._result(root)

    def _result(self, root: Node) -> Node:
        explorer, best = self.explorer, self.best
        explorer.engine.sizings += self.unlimited.sizings
        plan = explorer.polished(best) if best else settle(explorer, [root])
        return note_if_infeasible(explorer, plan)

    def _extend(self, node: Node, options: list[Slot], more: int) -> Iterator[list[Node]]:
        """In batches, the sets that add `more` of the options to the node's, and might win."""
        empty = np.zeros(len(node.variables))
        bounds = self._bound([self.explorer.child(node, add=[(slot, empty)]) for slot in options])
        ranked = [(child, slot) for child, slot in zip(bounds, options, strict=True) if child]
        ranked.sort(key=lambda pair: pair[0].cost)
        if more == 1:
            yield [child for child, _ in ranked]
            return
        gains = np.array([node.cost - child.cost for child, _ in ranked])
        for i, (child, added) in enumerate(ranked[: max(len(ranked) - more + 1, 0)]):
            # An option can be in a winning set only if it wins beside the best of the others.
            lowest = child.cost - gains[i + 1 : i + more - 1].sum() - gains[i + 1 :]
            hopeful = [
                slot
                for (_, slot), cost in zip(ranked[i + 1 :], lowest, strict=True)
                if cost < self.cutoff + TIE and slot.place != added.place
            ]
            if len(hopeful) >= more - 1:
                yield from self._extend(child, hopeful, more - 1)

    def _bound(self, children: list[Child]) -> list[Node | None]:
        """Each child sized with no limits; None if the budget or the power flow rules it out."""
        new = [child for child in children if child.choice not in self.bounds]
        jobs = [job for child in new if (job := self.menu.job(child.choice, child.start))]
        free = [job.sites._replace(budget=NO_BUDGET) for job in jobs]
        for job, sizing in zip(jobs, self.unlimited.size(free), strict=True):
            if (node := Node(job, sizing)).score < np.inf:
                self.bounds[job.choice] = node
        return [self.bounds.get(child.choice) for child in children]

    def _size(self, bounds: list[Node]) -> None:
        """Size within the limits, and in whole banks, those sets that might win."""
        hopeful = [Child(n.choice, n.variables) for n in bounds if n.cost < self.cutoff]
        self.best = best_whole(self.explorer, self.explorer.visit(hopeful), self.best)
