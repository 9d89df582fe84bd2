"""What a schedule does to the existing banks: checked, priced, and stated without them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxcap.model import Bank, InputError, Schedule
from jaxcap.model.changes import PRICE_KEYS, ChangeTerms, ExistingBank
from jaxcap.model.controllers import Controller
from jaxcap.model.paperwork import Action
from jaxcap.model.schedule import SAME_KVAR, ScheduledBank
from jaxcap.model.standing import OldBank
from jaxcap.network import Response
from jaxcap.network.survey import settled
from jaxcap.operation.devices import Device, controls_of
from jaxcap.planning.existing.inventory import Inventory
from jaxcap.planning.existing.terms import allowed_changes, destinations, fits


class Altered:
    """The feeder as a schedule leaves it.

    Attributes:
        statement: Without the banks that the schedule names, which its own banks stand in for.
        schedule: With those banks' sizes and types, and with every bank that is kept under a
            controller of the study's, since the plan changes what that reads.
        fates: By name, for each bank that the statement is without.
    """

    def __init__(self, inventory: Inventory, schedule: Schedule) -> None:
        self.inventory, self.fates = inventory, dict[str, ExistingBank]()
        self._allowed = {each.old.record.name: each for each in allowed_changes(inventory)}
        self.warnings = [each.hindrance for each in self._allowed.values() if each.hindrance]
        if inventory.asked.study.changes and not inventory.banks:
            self.warnings.append("[changes] has no effect: the feeder and the study list no bank.")
        for name in schedule.removed:
            old = self._taken(name, "removed")
            self._settle(old, "remove", self._price(old, "remove", "removed"))
        banks = [
            bank if bank.existing is None else self._completed(bank, f"banks[{i}]")
            for i, bank in enumerate(schedule.banks, 1)
        ]
        for old in inventory.banks:
            if old.controller and (record := old.record).name not in self.fates:
                keys = {"bus": record.bus, "settings": record.settings, "existing": record.name}
                banks.append(self._completed(ScheduledBank(controller=old.controller, **keys), ""))
        self.schedule = schedule.model_copy(update={"banks": tuple(banks)})
        self.statement = inventory.today
        if gone := [old for old in inventory.banks if old.record.name in self.fates]:
            sites = [*(bank.bus for bank in banks), *(old.record.bus for old in gone)]
            self.statement = inventory.without(gone, sites)

    @property
    def removal_cost(self) -> float:
        return sum(fate.cost for fate in self.fates.values() if fate.action == "remove")

    def _taken(self, name: str, key: str) -> OldBank:
        old = self.inventory.named(name, key)[0]
        if old.record.name in self.fates:
            raise InputError(f"{key}: bank {name} is named twice in the plan. Keep one.")
        return old

    def _price(self, old: OldBank, action: Action, key: str) -> float:
        """For a year."""
        _, terms, hindrance = self._allowed[old.record.name]
        if (price := getattr(terms, PRICE_KEYS[action])) is None:
            remedy = f"Give it changes.{PRICE_KEYS[action]}, and see that changes.keep omits it."
            what = "change the control of" if action == "change control" else action
            raise InputError(
                f"{key}: the study has no price to {what} bank {old.record.name}. "
                f"{hindrance or remedy}"
            )
        finance = self.inventory.asked.study.finance
        return float(price) * (finance.yearly_share if finance else 1.0)

    def _settle(self, old: OldBank, action: Action, cost: float, **keys: Any) -> None:
        off = [0.0] * len(old.record.settings)
        self.fates[old.record.name] = old.record.replace(
            action=action, cost=cost, settings=off, **keys
        )

    def _completed(self, given: ScheduledBank, key: str) -> ScheduledBank:
        old, today = self._taken(given.existing or "", f"{key}.existing"), self.inventory.today
        record, settings = old.record, _on_rungs(old, given, key)
        is_home = given.bus.lower() == record.bus.lower()
        is_switched = is_home or record.type == "switched" or bool(given.controller)
        kind = given.type or ("switched" if is_switched or min(settings) < record.kvar else "fixed")
        if is_home and given.controller and _is_same(given.controller, old.controller):
            self._settle(old, "keep", 0.0)
        elif is_home:
            self._settle(old, "change control", self._price(old, "change control", key))
        else:
            cost = self._price(old, "move", key)
            if kind == "switched" and record.type == "fixed":
                cost += self._price(old, "change control", key)
            today.with_sites([given.bus]).site_places([given.bus], f"{key}.bus")
            if not fits(today, old, given.bus):
                raise InputError(
                    f"{key}.bus: bank {record.name} cannot stand at bus {given.bus}, which differs "
                    f"from bus {record.bus} in voltage, phases or grounding. Choose another."
                )
            self.warnings += self._strays(old, self._allowed[record.name].terms, given.bus)
            self._settle(old, "move", cost, to_bus=given.bus)
        return given.replace(existing=record.name, type=kind, kvar=record.kvar, settings=settings)

    def _strays(self, old: OldBank, terms: ChangeTerms, bus: str) -> Iterator[str]:
        if bus.lower() not in map(str.lower, destinations(self.inventory.today, old, terms)):
            yield f"Bank {old.record.name} moves to bus {bus}, where the study does not allow it."

    def priced(self, banks: Sequence[Bank]) -> list[Bank]:
        """With the cost and the switches of those that are not new."""
        return [
            bank.model_copy(update={"cost": fate.cost, "steps": fate.steps})
            if (fate := self.fates.get(bank.existing or ""))
            else bank
            for bank in banks
        ]

    @property
    def kept(self) -> set[str]:
        """Names of the banks that are kept under a controller of the study's."""
        return {name for name, fate in self.fates.items() if fate.action == "keep"}

    def finished(
        self, banks: Sequence[Bank], devices: Sequence[Device], response: Response
    ) -> tuple[list[Bank], list[ExistingBank]]:
        """The plan's banks, and every existing one with what it gives in the plan's `response`."""
        states = self.statement.own_bank_states(response) if self.inventory.banks else {}
        planned, found = {bank.existing: k for k, bank in enumerate(banks)}, {}
        for old in self.inventory.banks:
            record = self.fates.get(old.record.name, old.record)
            if (k := planned.get(record.name)) is not None:
                to_bus = record.to_bus and banks[k].bus
                record = record.replace(settings=banks[k].settings, to_bus=to_bus)
            elif (closed := states.get(getattr(old.entry, "name", ""))) is not None:
                record = record.replace(settings=old.given(closed))
            if record.action != "keep":
                others = [device for i, device in enumerate(devices) if i != k]
                record = record.replace(contribution=self._worth(record, others, response))
            found[record.name] = record
        return [
            bank.model_copy(update={"contribution": found[bank.existing].contribution})
            if bank.existing
            else bank
            for bank in banks
        ], list(found.values())

    def _worth(
        self, record: ExistingBank, others: Sequence[Device], response: Response
    ) -> float | None:
        statement = self.statement
        place, settings = statement.places([record.bus], "bus")[0], np.array(record.base_settings)
        unchanged = Device(record.bus, place, False, settings, None, 1 / statement.base_kva)
        loss = settled(statement.network, controls_of(statement, [*others, unchanged])).loss
        saved = float(statement.pricing.loss_price @ (loss - response.loss)) * statement.cost_unit
        return saved - record.cost if np.isfinite(saved) else None


def _on_rungs(old: OldBank, given: ScheduledBank, key: str) -> list[float]:
    """Settings that its switches can give. They may be typed by its nameplate."""
    record, rungs = old.record, old.rungs
    typed = np.concatenate([rungs, rungs * record.rated_kvar / record.kvar])
    apart = np.abs(typed - np.array(given.settings)[:, None])
    sizes = np.array([record.kvar, record.rated_kvar])
    if given.kvar is not None and np.abs(sizes - given.kvar).min() > SAME_KVAR:
        raise InputError(
            f"{key}.kvar: bank {record.name} has {record.rated_kvar:g} kvar, not {given.kvar:g}. "
            "Leave the key out."
        )
    if apart.min(axis=1).max() > SAME_KVAR:
        raise InputError(
            f"{key}.settings: the switches of bank {record.name} give "
            f"{', '.join(f'{kvar:g}' for kvar in rungs)} kvar. Choose among those."
        )
    return list(rungs[apart.argmin(axis=1) % len(rungs)].tolist())


def _is_same(given: Controller, own: Controller | None) -> bool:
    """In all that the study states. A plan adds figures of its own, such as operations."""
    if own is None or len(own.stages) != len(given.stages):
        return False
    pairs = [(own, given), *zip(own.stages, given.stages, strict=True)]
    needed = {"type", "low_volts", "high_volts", "kvar", "close", "open"}
    optional = {"pt_ratio", "close_delay", "open_delay"}
    return all(
        value == (theirs := getattr(other, name)) or _is_near(value, theirs)
        for record, other in pairs
        for name, value in record
        if name in needed or (name in optional and value is not None and _has_rule(record))
    )


def _has_rule(record: object) -> bool:
    """A stage that stays closed has no delays in a plan."""
    return getattr(record, "close", 0) is not None


def _is_near(a: object, b: object) -> bool:
    return isinstance(a, float) and isinstance(b, float) and abs(a - b) < 1e-4
