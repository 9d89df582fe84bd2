"""The measures of load that a switching rule may follow."""

import itertools

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.model.schedule import SAME_KVAR
from jaxcap.network.statement import Gauge, Statement
from jaxcap.operation.devices import Device

SIGNAL_DECIMALS = 6
"""Loads that differ only in how they were added up are then equal."""


def move_together(statement: Statement) -> bool:
    """Whether every signal is the levels' scale in another unit."""
    return not (statement.study.classes or statement.has_power("generation"))


def best_gauge(statement: Statement, device: Device, excess: Floats) -> tuple[Gauge, Floats]:
    """The gauge that a device's settings follow most simply, and its values at the levels."""
    plain = Gauge("feeder kW", device.place)
    if move_together(statement) and (kw := statement.signal(plain).round(SIGNAL_DECIMALS)).any():
        return plain, kw
    gauges = statement.gauges(device.place, device.is_tap, excess)
    measured = [(gauge, statement.signal(gauge).round(SIGNAL_DECIMALS)) for gauge in gauges]
    return min(measured, key=lambda pair: _misfit(device, pair[1]))


def clashes_and_reversal(device: Device, values: Floats) -> tuple[int, float]:
    """How often the settings differ at one value of a signal, and how far they go the wrong way.

    For a bank that is down as the signal rises. Taps may go either way, but only one.
    """
    pairs = sorted(zip(values.tolist(), device.settings.tolist(), strict=True))
    clashes, up, down = 0, 0.0, 0.0
    for (value, setting), (next_value, next_setting) in itertools.pairwise(pairs):
        change = next_setting - setting
        if abs(change) <= SAME_KVAR:
            continue
        if next_value == value:
            clashes += 1
        else:
            up, down = up + max(change, 0), down + max(-change, 0)
    return clashes, min(up, down) if device.is_tap else down


def _misfit(device: Device, values: Floats) -> tuple[int, float, float]:
    # Rounded, so that a signal that is easier to measure wins a near tie.
    correlation = np.corrcoef(values, device.settings)[0, 1] if np.ptp(values) else 0.0
    return *clashes_and_reversal(device, values), -round(abs(correlation), 2)
