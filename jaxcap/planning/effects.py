"""What each bank and regulator of a plan does, from one exact power flow with it changed."""

import copy
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.distflow import Circuit
from jaxcap.model import Bank
from jaxcap.model.feeder import Floats
from jaxcap.model.plan import RegulatorSetting
from jaxcap.planning.schedule import SAME_KVAR, in_whole_steps
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import Controls, distflow
from jaxcap.sizing.statement import Statement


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
        is_stepped = bank.type == "switched" and in_whole_steps(bank.settings, step_kvar)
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


def controls_of(statement: Statement, devices: Sequence[Device], settings: Any = None) -> Controls:
    """Each bus's controls, from the devices' own settings or others of shape (devices, cases)."""
    cases = len(statement.levels) if settings is None else settings.shape[1]
    by_bus: Any = np.zeros((2, cases, len(statement.layout.order)))
    for k, device in enumerate(devices):
        values = device.settings if settings is None else settings[k]
        by_bus[int(device.is_tap), :, device.place] += values * device.per_unit
    has_taps = statement.study.regulator or statement.study.new_regulators
    return Controls(by_bus[0], by_bus[1] if has_taps else None)


def exact_engine(engine: Engine, circuits: Circuit | None = None) -> Engine:
    """A copy on exact DistFlow, whose gradients are of the loss even where it has no price.

    Shapes do not change, so it shares the search's compiled survey, on other `circuits` too.
    """
    problem: Any = engine.statement.problem
    problem = problem._replace(
        circuits=circuits or problem.circuits, loss_price=np.ones(len(problem.loss_price))
    )
    exact = copy.copy(engine)
    exact.statement = dataclasses.replace(engine.statement, problem=problem)
    exact.problem, exact.network = problem, distflow
    return exact


class Effects(NamedTuple):
    """Slopes are secants, for each of a device's units. NaN marks a power flow that failed."""

    extra_loss_without: Floats
    """In pu, with each bank off in turn, shape (devices, levels)."""
    voltage_slope: Floats
    """Of the voltage at each device's own bus, shape (devices, levels)."""
    excess: Floats
    """Of the plan, shape (levels, limits)."""
    gradient: Floats
    """Of the loss, shape (levels, m). From here on, only the m devices that switch."""
    gradient_slope: Floats
    """Shape (levels, m, m): how each device changes `gradient`."""
    excess_slope: Floats
    """Shape (levels, m, limits)."""


def measure_effects(
    engine: Engine, devices: Sequence[Device], controls: Controls, survey: Any
) -> Effects:
    """One more survey for each device, next to the plan's own `survey` under `controls`."""
    switching = [device for device in devices if device.switches]
    places = [device.place for device in switching]
    is_tap = np.array([device.is_tap for device in switching], bool)
    per_unit = np.array([device.per_unit for device in switching])

    def gradient_of(survey: Any) -> Floats:
        of_kvar, of_boost = survey.gradient
        gradient = of_kvar[:, places]
        if of_boost is not None:
            gradient = np.where(is_tap, of_boost[:, places], gradient)
        return gradient * per_unit

    levels, buses = controls.kvar.shape
    gradient, loss = gradient_of(survey), survey.solution.loss
    extra_loss, voltage_slope = np.zeros((2, len(devices), levels))
    gradient_slope = np.empty((levels, len(switching), len(switching)))
    excess_slope = np.empty((levels, len(switching), survey.excess.shape[1]))
    measured = 0
    for k, device in enumerate(devices):
        switches = device.switches
        if device.is_tap and not switches:
            continue
        change = _probe(device)
        probed = engine.survey(_changed(controls, device, change))
        slope = (probed.excess - survey.excess) / change[:, None]
        extra_loss[k] = np.where(device.settings > 0, probed.solution.loss - loss, 0)
        # The second block of limits is the voltage less a constant.
        voltage_slope[k] = slope[:, buses + device.place]
        if switches:
            gradient_slope[:, measured] = (gradient_of(probed) - gradient) / change[:, None]
            excess_slope[:, measured] = slope
            measured += 1
    # A slope that could not be measured only makes the thresholds rougher.
    gradient_slope[np.isnan(gradient_slope)] = excess_slope[np.isnan(excess_slope)] = 0
    return Effects(extra_loss, voltage_slope, survey.excess, gradient, gradient_slope, excess_slope)


def largest_step(bank: Device) -> float:
    """The most kvar that a bank switches at once, counting from off."""
    if bank.step is not None:
        return bank.step if bank.settings.any() else 0.0
    used = sorted({0.0, *bank.settings.tolist()})
    return max((high - low for low, high in itertools.pairwise(used)), default=0.0)


def _probe(device: Device) -> Floats:
    """A change at every level: one tap up, a bank off, or a step of it on where it is off."""
    if device.is_tap:
        return np.ones_like(device.settings)
    return np.where(device.settings > 0, -device.settings, largest_step(device) or 1.0)


def _changed(controls: Any, device: Device, change: Floats) -> Controls:
    name = "boost" if device.is_tap else "kvar"
    values = getattr(controls, name).copy()
    values[:, device.place] += change * device.per_unit
    return controls._replace(**{name: values})
