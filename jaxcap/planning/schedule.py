"""Between a search's node, a `Schedule` in the user's terms, and the controls that it sets."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcap.model import Bank, InputError, Plan, Schedule
from jaxcap.model.errors import some
from jaxcap.model.plan import RegulatorSetting, ScheduledBank
from jaxcap.search.explorer import ZERO_SIZE, Node
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing.problem import FIXED, ON, SWITCHED, Controls

KVAR_DECIMALS = 5
"""Enough to keep a binding limit, and few enough to give whole banks as whole numbers."""
SAME_KVAR = 0.01


def schedule_of(menu: Menu, node: Node) -> Schedule:
    """What a node builds, in the feeder's order of buses."""
    statement = menu.statement
    banks: list[dict[str, Any]] = []
    regulators = []
    by_bus = sorted(enumerate(node.choice), key=lambda pair: statement.layout.order[pair[1].place])
    for k, (place, kind) in by_bus:
        bus, x = statement.bus_name(place), node.variables[:, k].astype(float)
        if kind == Kind.TAP:
            taps = np.rint((x[FIXED] + x[ON]) / menu.tap_range(place).step).astype(int)
            regulators.append(RegulatorSetting(bus=bus, taps=taps.tolist()))
            continue
        x = np.where(x > ZERO_SIZE, np.minimum(x, menu.largest[place]), 0)
        if menu.parts[SWITCHED].sizes is None:
            x[SWITCHED] = x[ON].max()
        kvar = x * statement.base_kva
        if step := statement.study.capacitors.step_kvar:
            kvar = np.rint(kvar / step) * step
        fixed, switched, *on = np.round(kvar, KVAR_DECIMALS).tolist()
        if fixed:
            banks.append(
                {"bus": bus, "type": "fixed", "kvar": fixed, "settings": [fixed] * len(on)}
            )
        if switched:
            banks.append({"bus": bus, "type": "switched", "kvar": switched, "settings": on})
    return Schedule(banks=banks, regulators=regulators)


def as_schedule(plan: Plan | Schedule | Mapping[str, Any]) -> Schedule:
    """What `evaluate` needs of a plan, or of its dict."""
    if isinstance(plan, Schedule):
        return plan
    data = plan.to_dict() if isinstance(plan, Plan) else plan
    if not isinstance(data, Mapping) or not isinstance(data.get("banks"), Sequence):
        raise InputError(
            'a plan needs a list of banks: {"banks": [{"bus": "7", "settings": [300]}]}.'
        )
    results = set(Bank.model_fields) - set(ScheduledBank.model_fields)
    banks = [
        {key: value for key, value in bank.items() if key not in results}
        if isinstance(bank, Mapping)
        else bank
        for bank in data["banks"]
    ]
    return Schedule(banks=banks, regulators=data.get("regulators", ()))


def priced_banks(menu: Menu, schedule: Schedule) -> list[Bank]:
    """The schedule's banks, checked, with their types, sizes and yearly costs."""
    statement = menu.statement
    capacitors, problems, banks = statement.study.capacitors, [], []
    for i, given in enumerate(schedule.banks, 1):
        top, varies = max(given.settings), max(given.settings) - min(given.settings) > SAME_KVAR
        kvar = top if given.kvar is None else given.kvar
        kind = given.type or ("switched" if varies or capacitors.type == "switched" else "fixed")
        if len(given.settings) != len(statement.levels):
            problems.append(
                f"banks[{i}].settings: it has {len(given.settings)}, but the study has "
                f"{len(statement.levels)} levels. Give one for each."
            )
        if top > kvar + SAME_KVAR:
            problems.append(
                f"banks[{i}]: a setting ({top:g}) is above kvar ({kvar:g}). Correct one."
            )
        if kind == "fixed" and kvar - min(given.settings) > SAME_KVAR:
            problems.append(f'banks[{i}]: a fixed bank is always at its kvar. Make it "switched".')
        sizes = [entry.kvar for entry in capacitors.catalogue]
        if sizes and kvar and not any(abs(size - kvar) <= SAME_KVAR for size in sizes):
            problems.append(
                f"banks[{i}]: {kvar:g} kvar has no price. Add it to capacitors.catalogue."
            )
        banks.append((given, kind, kvar, int(statement.places([given.bus], f"banks[{i}].bus")[0])))
    if problems:
        raise InputError(*problems)

    priced, paid = {}, set()
    for i, (given, kind, kvar, place) in sorted(enumerate(banks), key=lambda b: b[1][1] == "fixed"):
        part = SWITCHED if kind == "switched" else FIXED
        cost = menu.parts[part].cost(kvar / statement.base_kva)
        if kvar and place not in paid:
            paid.add(place)
            cost += menu.site_cost[part, place]
        priced[i] = Bank(
            bus=given.bus,
            type=kind,
            kvar=kvar,
            settings=given.settings,
            cost=cost * statement.cost_unit,
        )
    return [priced[i] for i in sorted(priced)]


def priced_regulators(menu: Menu, schedule: Schedule) -> list[RegulatorSetting]:
    """The schedule's regulators, checked, with their steps and yearly costs."""
    statement, priced = menu.statement, {}
    for i, given in enumerate(schedule.regulators, 1):
        place = int(statement.places([given.bus], f"regulators[{i}].bus")[0])
        is_new = place not in menu.regulators
        if place in priced or (is_new and statement.study.new_regulators is None):
            raise InputError(
                f"regulators[{i}]: the study has no regulator at bus {given.bus} to spare. "
                "List each once, and add a [[regulator]] or [new_regulators] table for it."
            )
        taps = menu.tap_range(place)
        if (
            len(given.taps) != len(statement.levels)
            or not taps.min_tap <= min(given.taps) <= max(given.taps) <= taps.max_tap
        ):
            raise InputError(
                f"regulators[{i}].taps: give one for each of the {len(statement.levels)} levels, "
                f"from {taps.min_tap} to {taps.max_tap}."
            )
        if given.step not in (None, taps.step):
            raise InputError(
                f"regulators[{i}].step is {given.step:g}, but the study's is {taps.step:g}. Make them agree."
            )
        cost = menu.slot_cost(Slot(place, Kind.TAP)) * statement.cost_unit
        priced[place] = given.replace(step=taps.step, new=is_new, cost=cost)
    return list(priced.values())


def controls_of(
    menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]
) -> Controls:
    """Each bus's settings at each level, in the problem's units."""
    statement = menu.statement
    by_bus: Any = np.zeros((2, *statement.problem.circuits.p.shape))
    for bank in banks:
        by_bus[0, :, statement.places([bank.bus], "bus")[0]] += np.divide(
            bank.settings, statement.base_kva
        )
    for regulator in regulators:
        by_bus[1, :, statement.places([regulator.bus], "bus")[0]] = np.multiply(
            regulator.taps, regulator.step or 0
        )
    return Controls(by_bus[0], by_bus[1] if menu.has_taps else None)


def broken_rules(
    menu: Menu, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]
) -> list[str]:
    """A warning for each of the study's rules on equipment that a plan does not keep."""
    statement, capacitors = menu.statement, menu.statement.study.capacitors
    installed: dict[str, float] = defaultdict(float)
    for bank in banks:
        if bank.kvar:
            installed[bank.bus] += bank.kvar
    places = dict(zip(installed, statement.places(list(installed), "bus").tolist(), strict=True))
    step, allowed = capacitors.step_kvar, set(menu.candidates.tolist())
    at_buses = {
        "is above max_kvar": [
            bus
            for bus, kvar in installed.items()
            if kvar > menu.largest[places[bus]] * statement.base_kva + SAME_KVAR
        ],
        "is not at a candidate": [bus for bus in installed if places[bus] not in allowed],
        "is not in whole steps of step_kvar": [
            bank.bus
            for bank in banks
            if step
            and any(
                abs(v - round(v / step) * step) > SAME_KVAR for v in (bank.kvar, *bank.settings)
            )
        ],
        f"is not of the study's type, {capacitors.type}": [
            bank.bus for bank in banks if capacitors.type not in ("mixed", bank.type)
        ],
    }
    warnings = [
        f"The bank at bus {some(buses)} {fault}." for fault, buses in at_buses.items() if buses
    ]
    if capacitors.max_sites is not None and len(installed) > capacitors.max_sites:
        warnings.append(
            f"The plan has {len(installed)} sites, more than max_sites ({capacitors.max_sites})."
        )
    spent = sum(bank.cost or 0 for bank in banks) + sum(regulator.cost for regulator in regulators)
    if spent > menu.budget * statement.cost_unit + 0.01:
        warnings.append(f"The plan costs more than the budget of {capacitors.budget:,.2f}.")
    return warnings
