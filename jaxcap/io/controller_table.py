"""A plan's controllers as a sheet, with a row for each switch."""

from typing import Any

from jaxcap.model import Plan

_OF_STAGE = "kvar", "close", "open", "close_delay", "open_delay", "operations", "most_in_a_day"
_OF_CONTROLLER = "low_volts", "high_volts", "pt_ratio"


def controller_rows(plan: Plan) -> list[list[Any]]:
    """The headings, and then the rows. Times of day are in hours."""
    header = ["bus", "switch", "control", "unit", *_OF_STAGE, *_OF_CONTROLLER, "from_bus", "line"]
    rows: list[list[Any]] = [header]
    for bank in plan.banks:
        if (controller := bank.controller) is None:
            continue
        sensor = controller.sensor
        shared = [getattr(controller, key) for key in _OF_CONTROLLER]
        shared += [sensor and sensor.from_bus, sensor and sensor.line]
        for number, stage in enumerate(controller.stages, 1):
            own = (getattr(stage, key) for key in _OF_STAGE)
            rows.append([bank.bus, number, controller.type, controller.unit, *own, *shared])
    return rows
