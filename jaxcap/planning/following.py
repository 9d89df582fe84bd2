"""Where controllers cannot follow the cheapest plan, the best plan that they can."""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxcap.model import JaxcapError, Plan
from jaxcap.model.controllers import GOOD_SHARE
from jaxcap.model.feeder import Floats
from jaxcap.network.survey import curvatures
from jaxcap.planning.field import Operation
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Kind, Menu

MOST_MOVES = 3
"""Times that the bank which falls shortest is sent elsewhere."""
SAME_PATH = 0.85
"""Poles that share this much of a bank's path from the source read much the same, or less."""


class Tried(NamedTuple):
    node: Node
    plan: Plan
    operation: Operation

    @property
    def faults(self) -> float:
        return self.operation.service.faults if self.operation.service else 0.0

    @property
    def worst_bus(self) -> str | None:
        return self.operation.service.worst_bus if self.operation.service else None

    @property
    def is_followed(self) -> bool:
        return not (self.faults or (self.operation.service and self.operation.service.causes))

    @property
    def rank(self) -> tuple[bool, float, float]:
        year = self.plan.year
        hours, cost = (year.hours_out_of_limits, year.cost) if year else (np.inf, np.inf)
        return not self.plan.feasible, round(hours + self.faults, 6), cost


def followable(
    explorer: Explorer,
    first: Tried,
    search: Callable[[Explorer], Node],
    tune: Callable[[Explorer, Node], Tried],
) -> Plan:
    """`search` runs again with less freedom for switched banks, and the years' results decide."""
    menu, tried, best = explorer.menu, [first], first
    seen = {_identity(first.node)}
    for largest in _restrictions(menu, tried):
        if best.is_followed and best.rank[:2] == (False, 0) and _is_near(best, first):
            break
        narrower = copy.copy(menu)
        narrower.largest_switched = largest
        other = Explorer(explorer.engine, narrower, explorer.progress)
        other.progress("Looking for a plan that controllers can follow")
        try:
            node = search(other)
            if _identity(node) in seen or not _could_win(menu, node, first, best):
                continue
            seen.add(_identity(node))
            tried.append(tune(other, node))
        except JaxcapError:
            continue
        best = min(tried, key=lambda each: each.rank)
    plan = best.operation.explained(best.plan)
    return plan if best is first else plan.replace(warnings=[*plan.warnings, _passed_over(first)])


def _is_near(best: Tried, first: Tried) -> bool:
    """Whether a plan does about as well as the first would under perfect switching."""
    ours, theirs = best.plan.year, first.plan.year
    perfect = theirs.perfect_saving or 0 if theirs else 0
    return best is first or (
        ours is not None and perfect - ours.saving < (1 - GOOD_SHARE) * abs(perfect)
    )


def _identity(node: Node) -> tuple[object, ...]:
    return node.choice, node.variables[:2].round(6).tobytes()


def _could_win(menu: Menu, node: Node, first: Tried, best: Tried) -> bool:
    """Under perfect switching. Tuning costs more than a search, so the others are spared it."""
    ours, theirs = best.plan.year, first.plan.year
    if node.score > first.node.score and not node.feasible:
        return False
    if best.faults or not best.plan.feasible or ours is None or theirs is None:
        return True
    dearer = (node.cost - first.node.cost) * menu.statement.cost_unit
    return (theirs.perfect_saving or 0) - dearer > ours.saving


def _restrictions(menu: Menu, tried: list[Tried]) -> Iterator[Floats]:
    """Largest switched banks by place: none where one fell short; then smaller ones; then none.

    The caller adds to `tried` in between.
    """
    statement, largest = menu.statement, menu.largest_switched
    # Where no plan keeps the limits, less freedom will not keep them either.
    if tried[0].is_followed or tried[0].worst_bus is None or not tried[0].node.feasible:
        return
    for count in range(MOST_MOVES):
        if len(tried) <= count or tried[-1].is_followed or tried[-1].worst_bus is None:
            break
        place = statement.places([tried[-1].worst_bus], "bus")
        shared, own = curvatures(statement.network, place)
        largest = np.where(shared[0] >= SAME_PATH * own[place], 0, largest)
        yield largest
    sizes = [bank.kvar for bank in tried[0].plan.banks if bank.bus == tried[0].worst_bus]
    yield np.minimum(menu.largest_switched, max(sizes) / 2 / statement.base_kva)
    if Kind.FIXED in menu.kinds:
        yield 0 * largest


def _passed_over(first: Tried) -> str:
    year = first.plan.year
    outcome = "would break a limit or a rule of [controls]"
    if year and not first.faults:
        outcome = f"would give up {(year.perfect_saving or 0) - year.saving:,.2f} a year"
    return (
        f"The search first chose a plan with a switched bank at bus {first.worst_bus}, but beside "
        f"perfect switching its controllers {outcome}. This plan does better under controllers."
    )
