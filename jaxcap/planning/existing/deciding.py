"""Which existing banks to keep, control anew, move or remove.

One search takes those decisions together with the new banks, on a feeder that the banks are taken
out of. Its best few are then each planned on the feeder as they would leave it, where a kept bank
follows its own control again and new ones may take any size. Keeping everything is always among
them, so that no change is made unless it beats that.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model import Bank, InputError, JaxcapError, Plan, Schedule
from jaxcap.model.equipment import ExistingCapacitor
from jaxcap.model.feeder import Bools, Ints
from jaxcap.model.schedule import ScheduledBank
from jaxcap.model.standing import OldBank
from jaxcap.network.statement import Statement
from jaxcap.planning.existing.inventory import Inventory
from jaxcap.planning.existing.stock import (
    RELUCTANCE,
    Adopting,
    Movable,
    MovableRounds,
    MovableStock,
)
from jaxcap.planning.existing.terms import Allowed, allowed_changes, destinations
from jaxcap.search.annealing import NEVER
from jaxcap.search.default import GUARDED_SHARE, resonance_guard, whole_stock
from jaxcap.search.explorer import Explorer, Node, best_of
from jaxcap.search.menu import Menu
from jaxcap.search.prices import SAME_SIZE
from jaxcap.search.stock import Draft
from jaxcap.sizing.problem import SWITCHED, feasibility_tolerance

MOST_OPEN = 64
"""Banks. A local model holds some columns for each, and is dense in them."""
FINALISTS = 3
"""At an effort of 1."""
MOST_RESTARTS, RESTART_SHARE = 5, 0.25
"""Shorter searches, each without one thing that the best plan spends on."""
MOST_SEARCHES = 3
"""For one finalist, while the controllers of kept banks answer its plans differently."""
LEAST_GAIN = 0.005
"""Half a cent. Of plans that are closer, the one that changes less comes first."""


class Finalist(NamedTuple):
    """Decisions on the existing banks, and the best new equipment to go with them."""

    changes: Schedule
    price: float
    """Of the changes, for a year."""
    explorer: Explorer
    node: Node

    @property
    def rank(self) -> tuple[int, float]:
        cost = self.node.cost * self.explorer.menu.statement.cost_unit + self.price
        cost += LEAST_GAIN * (len(self.changes.banks) + len(self.changes.removed))
        return int(np.ceil(self.node.violation / feasibility_tolerance())), cost


def open_banks(inventory: Inventory) -> list[Allowed]:
    """Those that a plan may change."""
    return [each for each in allowed_changes(inventory) if each.terms.allows_any]


def decided(
    inventory: Inventory,
    first: Explorer,
    explorer_of: Callable[[Statement], Explorer],
    search: Callable[[Explorer], Node],
    planned: Callable[[Finalist], Plan],
) -> Plan:
    """`first` is on the feeder as it stands, and `search` chooses what is new.

    Where controllers fall short on a plan that switches an existing bank anew, the best plan that
    switches none is tried too.
    """
    if (count := len(open_banks(inventory))) > MOST_OPEN:
        raise InputError(
            f"changes: {count:,} banks are open to change, and jaxcap decides on at most "
            f"{MOST_OPEN} together. List some under changes.keep."
        )
    unchanged, plans = Finalist(Schedule(), 0.0, first, search(first)), []
    for may_switch in (True, False):
        ranked = _finalists(inventory, unchanged, explorer_of, search, may_switch)
        plans.append(plan := best_plan(inventory, ranked, explorer_of, search, planned))
        changed = {old.name for old in plan.existing if old.action != "keep"}
        switches_one = any(bank.controller and bank.existing in changed for bank in plan.banks)
        if _is_followed(plan) or not switches_one:
            break
    return min(plans, key=_in_service)


def _finalists(
    inventory: Inventory,
    unchanged: Finalist,
    explorer_of: Callable[[Statement], Explorer],
    search: Callable[[Explorer], Node],
    may_switch: bool,
) -> list[Finalist]:
    """The best first."""
    allowed, today, found = open_banks(inventory), inventory.today, [unchanged]
    sites = [[old.record.bus, *destinations(today, old, terms)] for old, terms, _ in allowed]
    named = list(dict.fromkeys(site for own in sites for site in own))
    joint = explorer_of(inventory.without([each.old for each in allowed], named))
    joint.progress("Deciding on the existing banks")
    banks = [_movable(joint.menu, *pair) for pair in zip(allowed, sites, strict=True)]
    for bank in () if may_switch else banks:
        bank.prices[SWITCHED] = NEVER
    stock = MovableStock(joint.menu, banks)
    rounds = _searched(joint, stock)
    for draft in rounds.decisions(max(round(FINALISTS * joint.effort), 1)):
        new, old = stock.parts(draft)
        changes, gone = _changes(stock, [each.old for each in allowed], old)
        price = (stock.equipment_costs([old])[0] - RELUCTANCE * len(gone)) / joint.menu.money
        other = explorer_of(inventory.without(gone, named, _held(changes.banks), round(price, 6)))
        try:
            nodes = [search(other)] if gone else []
        except JaxcapError:
            continue
        if other.menu.has_banks and not rounds.tried[draft.key].violation:
            nodes += _adopted(other, new)
        if nodes:
            yearly = price * other.menu.money * other.menu.statement.cost_unit
            found.append(Finalist(changes, yearly, other, best_of(nodes)))
    tried = joint.engine.sizings + sum(each.explorer.engine.sizings for each in found)
    for each in found:
        each.explorer.engine.sizings = tried
        for text in _remarks(allowed, banks) if may_switch or each is not unchanged else ():
            each.explorer.note(text)
    return sorted(found, key=lambda each: each.rank)


def best_plan(
    inventory: Inventory,
    ranked: Sequence[Finalist],
    explorer_of: Callable[[Statement], Explorer],
    search: Callable[[Explorer], Node],
    planned: Callable[[Finalist], Plan],
) -> Plan:
    """Of the first finalist whose plan does in service what its search expected, or the best.

    A search holds a kept bank at the settings that its controller gives today. Where the plan makes
    it give others, the search runs again at those.
    """
    plans: list[Plan] = []
    for each in ranked:
        assumed = {old.record.name: old.record.settings for old in inventory.banks}
        for number in range(MOST_SEARCHES):
            plans.append(plan := planned(each))
            kept = {old.name for old in plan.existing if old.action == "keep"}
            found = {b.existing: b.settings for b in plan.banks if b.existing in kept}
            if found.items() <= assumed.items() or number == MOST_SEARCHES - 1:
                break
            assumed |= found
            other = explorer_of(_held_as_in(inventory, plan, each.price))
            other.notes += each.explorer.notes
            each = each._replace(explorer=other, node=search(other))
        if number == 0 and _is_sound(plan, each.node):
            break
    return min(plans, key=_in_service)


def _held_as_in(inventory: Inventory, plan: Plan, price: float) -> Statement:
    old = [bank for bank in plan.banks if bank.existing]
    names = {bank.existing for bank in old} | {e.name for e in plan.existing if e.action != "keep"}
    gone = [each for each in inventory.banks if each.record.name in names]
    finance = inventory.today.study.finance
    spent = price / (finance.yearly_share if finance else 1)
    return inventory.without(gone, [bank.bus for bank in old], _held(old), spent)


def _held(banks: Iterable[Bank | ScheduledBank]) -> list[ExistingCapacitor]:
    return [ExistingCapacitor(bus=b.bus, kvar=b.kvar, settings=b.settings) for b in banks]


def _is_sound(plan: Plan, node: Node) -> bool:
    year = plan.year
    if year is None or year.perfect_hours_out_of_limits is None:
        return plan.feasible or not node.feasible
    return plan.feasible and _is_followed(plan)


def _is_followed(plan: Plan) -> bool:
    """Whether its controllers, if it has any, do about as well as perfect switching."""
    if (year := plan.year) is None or year.perfect_hours_out_of_limits is None:
        return True
    is_within = year.hours_out_of_limits <= year.perfect_hours_out_of_limits + 1e-9
    return is_within and not (year.shortfall or year.hours_hunting)


def _in_service(plan: Plan) -> tuple[bool, float, float]:
    """Under controllers the year decides, as it does among their own plans."""
    if (year := plan.year) and year.perfect_saving is not None:
        hours = year.hours_out_of_limits + (year.hours_hunting or 0)
        return not plan.feasible, round(hours, 6), year.cost
    return not plan.feasible, 0, plan.cost if plan.feasible else 0


def _movable(menu: Menu, allowed: Allowed, sites: Sequence[str]) -> Movable:
    (old, terms, _), statement = allowed, menu.statement
    rungs, places = old.rungs / statement.base_kva, statement.places(sites, "changes.move_to")
    places = places[np.append(True, menu.largest[places[1:]] >= rungs[-1] - SAME_SIZE)]
    control, move, removal = (
        NEVER if price is None else price * menu.money
        for price in (terms.control_cost, terms.move_cost, terms.remove_cost)
    )
    moved = (move, move + control) if old.record.type == "fixed" else (NEVER, move)
    prices = np.transpose([(NEVER, control), *[moved] * (len(places) - 1)]).astype(float)
    prices[SWITCHED, ~_may_switch(statement, places, float(np.diff(rungs).max()))] = NEVER
    prices[prices > menu.budget * (1 + 1e-9)] = NEVER
    standing = np.array(old.record.settings) / statement.base_kva
    return Movable(rungs, standing, places, prices, removal)


def _may_switch(statement: Statement, places: Ints, step: float) -> Bools:
    """Whether a step of this size at each place keeps the study's limit on the voltage step."""
    if statement.study.limits.voltage_step is None:
        return np.ones(len(places), bool)
    # Only here: sparse algebra takes a while to load.
    from jaxcap.network.steps import largest_steps

    return largest_steps(statement, places, np.full(len(places), step)) >= step


def _searched(explorer: Explorer, stock: MovableStock) -> MovableRounds:
    guard = resonance_guard(explorer.menu.statement, stock.controls(stock.idle()))
    rounds = MovableRounds(explorer, stock, guard)
    rounds.run(share=GUARDED_SHARE if guard else 1)
    done: list[int] = []
    for _ in range(round(MOST_RESTARTS * explorer.effort) if rounds.path else 0):
        if not (left := [group for group in rounds.spending().tolist() if group not in done]):
            break
        best = rounds.path[-1]
        rounds.run_without(left[0], RESTART_SHARE)
        done = [*done, left[0]] if rounds.path[-1] is best else left[:1]
    return rounds


def _changes(
    stock: MovableStock, banks: Sequence[OldBank], draft: Draft
) -> tuple[Schedule, list[OldBank]]:
    """What the existing banks' columns of a draft say, and the banks that are not kept."""
    statement, changed = stock.menu.statement, []
    for k, column in enumerate(draft.columns.tolist()):
        if column in stock.kept:
            continue
        old, kvar = banks[stock.owner[column]], draft.settings[:, k] * statement.base_kva
        changed.append(
            ScheduledBank(
                bus=statement.bus_name(stock.place[column]),
                settings=old.rungs[np.abs(old.rungs - kvar[:, None]).argmin(axis=1)].tolist(),
                type="switched" if draft.variables[SWITCHED, k] else "fixed",
                kvar=old.record.kvar,
                existing=old.record.name,
            )
        )
    left = set(stock.owner[draft.columns].tolist())
    removed = [old.record.name for k, old in enumerate(banks) if k not in left]
    gone = [old for old, kept in zip(banks, stock.kept, strict=True) if kept not in draft.columns]
    return Schedule(banks=changed, removed=removed), gone


def _adopted(explorer: Explorer, new: Draft) -> Iterator[Node]:
    """The new equipment that the joint search chose, scored on the feeder as it would be."""
    menu = explorer.menu
    rounds = Adopting(explorer, whole_stock(menu, menu.kinds))
    rounds.adopt(new)
    if (node := rounds.best()) and node.score < np.inf:
        yield explorer.trimmed(node)


def _remarks(allowed: Sequence[Allowed], banks: Sequence[Movable]) -> Iterator[str]:
    for (old, terms, _), bank in zip(allowed, banks, strict=True):
        if terms.move_cost is not None and len(bank.places) == 1:
            yield (
                f"Bank {old.record.name} has nowhere to move: no bus that the study allows has its "
                "voltage and phases, and room for it under max_kvar."
            )
