"""Schedules: read off a search's node, and checked and priced under a study."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcap.model import Bank, InputError, Schedule
from jaxcap.model.equipment import BankType
from jaxcap.model.plan import RegulatorSetting
from jaxcap.model.schedule import KVAR_DECIMALS, SAME_KVAR, ScheduledBank
from jaxcap.network.statement import Statement
from jaxcap.search.explorer import ZERO_SIZE, Node
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing.problem import FIXED, ON, SWITCHED


def schedule_of(menu: Menu, node: Node) -> Schedule:
    """What a node builds, in the feeder's order of buses."""
    statement = menu.statement
    banks: list[dict[str, Any]] = []
    regulators = []
    slots = zip(node.choice, node.variables.T.tolist(), strict=True)
    for (place, kind), x in sorted(slots, key=lambda pair: statement.rank[pair[0].place]):
        bus = statement.bus_name(place)
        if kind == Kind.TAP:
            taps = np.rint((x[FIXED] + np.array(x[ON])) / menu.tap_range(place).step)
            regulators.append({"bus": bus, "taps": taps.tolist()})
            continue
        fixed, switched, *on = (_as_built(menu, place, size) for size in x)
        if not statement.study.capacitors.catalogue:
            switched = max(on)
        if fixed:
            banks.append({"bus": bus, "type": "fixed", "settings": [fixed] * len(on)})
        if switched:
            banks.append({"bus": bus, "type": "switched", "kvar": switched, "settings": on})
    return Schedule(banks=banks, regulators=regulators)


def _as_built(menu: Menu, place: int, size: float) -> float:
    """In kvar, without what a solver's tolerance leaves."""
    if size <= ZERO_SIZE:
        return 0.0
    kvar = min(size, float(menu.largest[place])) * menu.statement.base_kva
    step = menu.statement.study.capacitors.step_kvar
    return round(round(kvar / step) * step if step else kvar, KVAR_DECIMALS)


def priced_banks(menu: Menu, schedule: Schedule) -> list[Bank]:
    """The schedule's banks, checked, with their types and sizes, and new ones' yearly costs."""
    statement = menu.statement
    completed, problems = [], []
    for i, given in enumerate(schedule.banks, 1):
        kind, kvar = _type_and_size(statement, given)
        problems += [f"banks[{i}]{fault}" for fault in _faults(statement, given, kind, kvar)]
        try:
            (place,) = statement.places([given.bus], f"banks[{i}].bus").tolist()
            completed.append((given, kind, kvar, place))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)

    # Each bank costs what it adds to its site, the switched ones first.
    banks = [
        Bank(
            bus=statement.bus_name(place),
            connection=statement.connection(place),
            type=kind,
            kvar=kvar,
            settings=b.settings,
            controller=b.controller,
            existing=b.existing,
        )
        for b, kind, kvar, place in completed
    ]
    built: dict[int, list[tuple[int, float]]] = defaultdict(list)
    new = [k for k, bank in enumerate(banks) if bank.existing is None]
    for k in sorted(new, key=lambda k: banks[k].type != "switched"):
        place = completed[k][-1]
        before = menu.site_price(place, built[place])
        built[place].append(part_of(statement, banks[k]))
        cost = (menu.site_price(place, built[place]) - before) * statement.cost_unit
        banks[k] = banks[k].model_copy(update={"cost": cost})
    return banks


def part_of(statement: Statement, bank: Bank) -> tuple[int, float]:
    """A bank as a part of its site, with its size in pu."""
    return SWITCHED if bank.type == "switched" else FIXED, bank.kvar / statement.base_kva


def _type_and_size(statement: Statement, bank: ScheduledBank) -> tuple[BankType, float]:
    top = sum(s.kvar for s in bank.controller.stages) if bank.controller else max(bank.settings)
    kvar = top if bank.kvar is None else bank.kvar
    is_switched = statement.study.capacitors.type == "switched" or bool(bank.controller)
    is_switched |= kvar - min(bank.settings) > SAME_KVAR
    return bank.type or ("switched" if is_switched else "fixed"), kvar


def _faults(
    statement: Statement, bank: ScheduledBank, kind: BankType, kvar: float
) -> Iterator[str]:
    """Each continues the bank's key."""
    if len(bank.settings) != len(statement.levels):
        yield (
            f".settings: it has {len(bank.settings)}, but the study has {len(statement.levels)} "
            "levels. Give one for each."
        )
    if max(bank.settings) > kvar + SAME_KVAR:
        yield f": a setting ({max(bank.settings):g}) is above kvar ({kvar:g}). Correct one."
    if kind == "fixed" and kvar - min(bank.settings) > SAME_KVAR:
        yield ': a fixed bank is always at its kvar. Make it "switched".'
    if bank.controller and kind == "fixed":
        yield ': a fixed bank has no controller. Make it "switched".'
    staged = sum(stage.kvar for stage in bank.controller.stages) if bank.controller else kvar
    if abs(staged - kvar) > SAME_KVAR:
        yield f".controller: its stages add up to {staged:g} kvar, not {kvar:g}. Correct one."
    catalogue = statement.study.capacitors.catalogue
    is_priced = bank.existing is not None or not catalogue or not kvar
    if not is_priced and all(abs(entry.kvar - kvar) > SAME_KVAR for entry in catalogue):
        yield f": {kvar:g} kvar has no price. Add it to capacitors.catalogue."


def priced_regulators(menu: Menu, schedule: Schedule) -> list[RegulatorSetting]:
    """The schedule's regulators, checked, with their steps and yearly costs."""
    statement, count = menu.statement, len(menu.statement.levels)
    priced: dict[int, RegulatorSetting] = {}
    for i, given in enumerate(schedule.regulators, 1):
        if given.name is not None:
            continue  # A feeder's own regulator follows its control.
        key = f"regulators[{i}]"
        (place,) = statement.places([given.bus], f"{key}.bus").tolist()
        is_new = place not in menu.regulators
        if place in priced:
            raise InputError(f"{key}: bus {given.bus} is listed twice. Remove one.")
        if is_new and statement.study.new_regulators is None:
            raise InputError(
                f"{key}: the study has no regulator at bus {given.bus}. Add a [[regulator]] or a "
                "[new_regulators] table for it."
            )
        allowed = menu.tap_range(place)
        low, high, step = allowed.min_tap, allowed.max_tap, allowed.step
        if len(given.taps) != count or not all(low <= tap <= high for tap in given.taps):
            raise InputError(
                f"{key}.taps: give one for each of the {count} levels, from {low} to {high}."
            )
        if given.step not in (None, step):
            raise InputError(
                f"{key}.step is {given.step:g}, but the study's is {step:g}. Make them agree."
            )
        cost = menu.slot_cost(Slot(place, Kind.TAP)) * statement.cost_unit
        priced[place] = given.replace(step=step, new=is_new, cost=cost)
    return list(priced.values())
