"""What each bank and regulator of a plan does, from one exact power flow with it changed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.network import Controls, Response
from jaxcap.network.statement import Statement
from jaxcap.network.survey import Survey, survey
from jaxcap.operation.devices import Device, largest_step


class Effects(NamedTuple):
    """Slopes are secants, for each of a device's units. NaN marks a power flow that failed."""

    extra_loss_without: Floats
    """In pu, with each bank off in turn, shape (devices, levels)."""
    voltage_slope: Floats
    """Of the voltage at each device's own bus, shape (devices, levels).

    A bank's includes what it moves the source's bus by, where the source has an impedance."""
    excess: Floats
    """Of the plan, shape (levels, limits)."""
    gradient: Floats
    """Of the loss, shape (levels, m). From here on, only the m devices that switch."""
    gradient_slope: Floats
    """Shape (levels, m, m): how each device changes `gradient`."""
    excess_slope: Floats
    """Shape (levels, m, limits)."""


def measure_effects(
    statement: Statement,
    devices: Sequence[Device],
    controls: Controls,
    own: Survey,
    at_rest: Response,
) -> Effects:
    """One more survey for each device, next to the plan's `own` under `controls`.

    A voltage step starts from the flow `at_rest`, and is over before the feeder's controls move.
    """
    network, weak = statement.network, statement.behind_source(at_rest)
    switching = [device for device in devices if device.switches]
    places = [device.place for device in switching]
    is_tap = np.array([device.is_tap for device in switching], bool)
    per_unit = np.array([device.per_unit for device in switching])

    def gradient_of(surveyed: Survey) -> Floats:
        of_kvar, of_boost = surveyed.gradient
        gradient = np.asarray(of_kvar)[:, places]
        if of_boost is not None:
            gradient = np.where(is_tap, of_boost[:, places], gradient)
        return gradient * per_unit

    levels, response = len(controls.kvar), own.response
    gradient, loss = gradient_of(own), response.loss
    extra_loss, voltage_slope = np.zeros((2, len(devices), levels))
    gradient_slope = np.empty((levels, len(switching), len(switching)))
    excess_slope = np.empty((levels, len(switching), response.excess.shape[1]))
    measured = 0
    for k, device in enumerate(devices):
        switches = device.switches
        if device.is_tap and not switches:
            continue
        change = _probe(device)
        changed = _changed(controls, device, change)
        probed = survey(network, changed)
        slope = (probed.response.excess - response.excess) / change[:, None]
        extra_loss[k] = np.where(device.settings > 0, probed.response.loss - loss, 0)
        stepped = (probed if weak is network or device.is_tap else survey(weak, changed)).response
        if at_rest.voltage is not None and stepped.voltage is not None:
            rise = stepped.voltage[:, device.place] - at_rest.voltage[:, device.place]
            voltage_slope[k] = rise / change
            if not device.is_tap:
                voltage_slope[k] += statement.source_rise(device.place) * device.per_unit
        if switches:
            gradient_slope[:, measured] = (gradient_of(probed) - gradient) / change[:, None]
            excess_slope[:, measured] = slope
            measured += 1
    # A slope that could not be measured only makes the thresholds rougher.
    gradient_slope[np.isnan(gradient_slope)] = excess_slope[np.isnan(excess_slope)] = 0
    return Effects(
        extra_loss,
        voltage_slope,
        np.asarray(response.excess),
        gradient,
        gradient_slope,
        excess_slope,
    )


def _probe(device: Device) -> Floats:
    """A change at every level: one tap up, a bank off, or a step of it on where it is off."""
    if device.is_tap:
        return np.ones_like(device.settings)
    return np.where(device.settings > 0, -device.settings, largest_step(device) or 1.0)


def _changed(controls: Controls, device: Device, change: Floats) -> Controls:
    name = "boost" if device.is_tap else "kvar"
    values = getattr(controls, name).copy()
    values[:, device.place] += change * device.per_unit
    return controls._replace(**{name: values})
