"""The feeder as it stands, with the controllers that its study gives its existing banks."""

from typing import NamedTuple

import numpy as np

from jaxcap.model import InputError
from jaxcap.model.controllers import ControlRules
from jaxcap.model.feeder import Floats
from jaxcap.network.statement import Statement
from jaxcap.operation.controllers.commission import lacking
from jaxcap.operation.controllers.replay import replay
from jaxcap.operation.controllers.settings import Panel, dial_of, staggered
from jaxcap.operation.controllers.timeline import Timeline
from jaxcap.operation.devices import Device
from jaxcap.operation.year import Flows


class Today(NamedTuple):
    settings: Floats
    """The kvar that each controller comes to at each level, shape (banks, levels)."""
    flows: Flows
    """In each row of the year."""


def replayed_today(statement: Statement) -> Today:
    """A level's setting is the one that a rising load leaves, unless only falling keeps limits."""
    study, base = statement.study, statement.base_kva
    others = tuple(old for old in study.existing if not old.controller)
    bare = statement.restated(study.model_copy(update={"existing": others}), statement.levels)
    devices, controllers, off = [], [], np.zeros(len(statement.levels))
    for i, old in enumerate(study.existing, 1):
        if not (given := old.controller):
            continue
        (place,) = statement.places([old.bus], f"existing[{i}].bus").tolist()
        pole = statement.pole(place)
        if given.sensor and given.sensor.from_bus.lower() != (pole.from_bus or "").lower():
            raise InputError(
                f"existing[{i}].controller.sensor: only one on the line that feeds bus {old.bus} "
                "can be replayed. Remove the key, or give the bank's settings instead."
            )
        if lack := lacking(statement, pole, given):
            raise InputError(
                f"existing[{i}].controller: it follows the {given.type}, but {lack}. "
                "Give the bank's settings instead."
            )
        devices.append(Device(old.bus, place, False, off, None, 1 / base))
        controllers.append(given)
    timeline = Timeline(bare, devices, [], [])
    panel = Panel([bare.pole(device.place) for device in devices], controllers, base)
    counts = [len(controller.stages) for controller in controllers]
    delays = staggered(counts, range(len(counts)), (study.controls or ControlRules()).delay_seconds)
    switches = panel.switches(list(map(dial_of, controllers, delays)))
    course = replay(timeline, timeline.loading, switches, None, len(timeline))
    is_own = switches.bank[:, None] == np.arange(len(devices))
    kvar = course.closed @ (switches.kvar[:, None] * is_own) * base
    rising, falling = timeline.visits
    is_out = course.flows.out_of_limits
    rows = np.where(is_out[rising] & ~is_out[falling], falling, rising)
    return Today(kvar[rows].T, Flows(*(x[: timeline.year] for x in course.flows)))
