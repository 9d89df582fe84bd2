"""The banks and regulators of a plan, as things that are set."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model import Bank
from jaxcap.model.feeder import Floats
from jaxcap.model.plan import RegulatorSetting
from jaxcap.model.schedule import SAME_KVAR, in_whole_steps
from jaxcap.network import Controls
from jaxcap.network.statement import Statement
from jaxcap.network.survey import controls_from


class Device(NamedTuple):
    """A bank or a regulator. Its unit is a kvar or a tap."""

    bus: str
    place: int
    is_tap: bool
    settings: Floats
    """At each level."""
    step: float | None
    """What it can switch at a time; None if it has only its `settings`."""
    per_unit: float
    """One of its units, as a control of the problem."""

    @property
    def switches(self) -> bool:
        settings = self.settings.tolist()
        return max(settings) - min(settings) > SAME_KVAR


def devices_of(
    statement: Statement, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]
) -> list[Device]:
    """The banks, and then the regulators."""
    buses = [bank.bus for bank in banks] + [regulator.bus for regulator in regulators]
    places = statement.places(buses, "bus").tolist()
    step_kvar, per_kvar = statement.study.capacitors.step_kvar, 1 / statement.base_kva
    devices = []
    for bank, place in zip(banks, places, strict=False):
        is_new_and_switched = bank.type == "switched" and bank.existing is None
        is_stepped = is_new_and_switched and in_whole_steps(bank.settings, step_kvar)
        step = step_kvar if is_stepped else None
        devices.append(Device(bank.bus, place, False, np.array(bank.settings), step, per_kvar))
    for regulator, place in zip(regulators, places[len(banks) :], strict=True):
        taps = np.array(regulator.taps, float)
        devices.append(Device(regulator.bus, place, True, taps, 1.0, regulator.step or 0.0))
    return devices


def existing_devices(statement: Statement) -> list[Device]:
    """The study's existing capacitors, which the statement's circuits already hold."""
    devices, levels = [], np.ones(len(statement.levels))
    for old in statement.study.existing:
        place = int(statement.places([old.bus], "existing.bus")[0])
        settings = levels * (old.settings or old.kvar)
        devices.append(Device(old.bus, place, False, settings, None, 1 / statement.base_kva))
    return devices


def controls_of(
    statement: Statement, devices: Sequence[Device], settings: Floats | None = None
) -> Controls:
    """Each bus's controls, from the devices' own settings or others of shape (devices, cases)."""
    cases = len(statement.levels) if settings is None else settings.shape[1]
    by_bus = np.zeros((2, cases, statement.network.place_count))
    for k, device in enumerate(devices):
        values = device.settings if settings is None else settings[k]
        by_bus[int(device.is_tap), :, device.place] += values * device.per_unit
    return controls_from(by_bus, bool(statement.study.regulator or statement.study.new_regulators))


def largest_step(bank: Device) -> float:
    """The most kvar that a bank switches at once, counting from off."""
    if bank.step is not None:
        return bank.step if bank.settings.any() else 0.0
    used = sorted({0.0, *bank.settings.tolist()})
    return max((high - low for low, high in itertools.pairwise(used)), default=0.0)
