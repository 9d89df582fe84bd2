"""Work orders and the approval block in a crew's words, for the page and the workbook alike."""

import datetime
import itertools
import os
from typing import Literal

from jaxcap.model import Bank, Plan
from jaxcap.model.controllers import Controller, Stage
from jaxcap.model.paperwork import WorkOrder
from jaxcap.model.plan import RegulatorSetting

SIGNATORIES = ("Prepared by", "Checked by", "Approved by")
_WATCHED = {
    "kvar": "kvar, of all phases together",
    "voltage": "voltage, on a 120 V base",
    "current": "line current",
    "time": "the time of day",
}
_CONNECTIONS = {"wye": "grounded wye", "ungrounded-wye": "ungrounded wye"}


def today() -> datetime.date:
    """Or the day of `SOURCE_DATE_EPOCH`, so that a report can be made again byte for byte."""
    if (seconds := os.environ.get("SOURCE_DATE_EPOCH", "")).isdecimal() and len(seconds) < 12:
        return datetime.datetime.fromtimestamp(int(seconds), datetime.UTC).date()
    return datetime.date.today()


def _figure(value: float, decimals: int = 1) -> str:
    return f"{value:z,.{decimals}f}".rstrip("0").rstrip(".")


def task(order: WorkOrder) -> str:
    """Such as "Install a 600 kvar switched bank at bus 18"."""
    bank = f"{_figure(order.kvar)} kvar {'fixed' if order.gets_control else order.type} bank"
    if order.action == "change control" and not order.gets_control:
        bank = f"{_figure(order.kvar)} kvar bank"
    if order.existing and order.existing != (order.from_bus or order.bus):
        bank += f" {order.existing}"
    if order.gets_control and order.action == "change control":
        return f"Fit a switch and control to the {bank} at bus {order.bus}"
    return {
        "install": f"Install one {bank} at bus {order.bus}",
        "keep": f"Keep the {bank} at bus {order.bus}",
        "change control": f"Change the control of the {bank} at bus {order.bus}",
        "move": f"Move the {bank} from bus {order.from_bus} to bus {order.bus}",
        "remove": f"Remove the {bank} at bus {order.bus}",
    }[order.action] + ", and fit a switch and control" * order.gets_control


def action(order: WorkOrder) -> str:
    """In a table's few words."""
    if not order.gets_control:
        return order.action
    return "move and " * (order.action == "move") + "add control"


def phases(order: WorkOrder) -> str:
    connection = _CONNECTIONS.get(order.connection or "", order.connection)
    return ", ".join(filter(None, [*order.phases, connection]))


def rating(order: WorkOrder) -> str:
    count, kvar, kv = len(order.phases), _figure(order.kvar), _figure(order.kv, 3)
    if count == 1:
        return f"{kvar} kvar at {kv} kV to ground"
    return f"{kvar} kvar ({_figure(order.kvar / count)} a phase) at {kv} kV line to line"


def settings(plan: Plan, order: WorkOrder) -> list[str]:
    """A line for each."""
    if order.bank is None or order.bank >= len(plan.banks):
        return ["As they are."] * (order.action != "remove")
    bank = plan.banks[order.bank]
    if bank.controller:
        return _controller_lines(bank.controller)
    if not bank.switching_signal:
        if (kvar := max(bank.settings)) == bank.kvar:
            return ["Always closed."]
        return [f"Always {_figure(kvar)} kvar on."]
    watched = bank.switching_signal + f" to bus {bank.switching_bus}" * bool(bank.switching_bus)
    ranges = zip(load_ranges(bank, "at"), load_ranges(bank, "reading"), strict=True)
    return [
        (f"{_figure(step.kvar)} kvar on" if step.kvar else "Open")
        + f" when {watched} is {modelled}"
        + (f" (the meter reads {read})." if read else ".")
        for step, (modelled, read) in zip(bank.switching, ranges, strict=True)
    ]


def _controller_lines(controller: Controller) -> list[str]:
    lines = [f"Control on {_WATCHED[controller.type]}."]
    if sensor := controller.sensor:
        line = f" ({sensor.line})" if sensor.line else ""
        lines.append(f"Sensor on the line from bus {sensor.from_bus}{line}, ahead of the bank.")
    if controller.pt_ratio:
        lines.append(f"PT ratio {_figure(controller.pt_ratio, 2)} to 1.")
    for number, stage in enumerate(controller.stages, 1):
        name = f"Switch {number}, {_figure(stage.kvar)} kvar: " * (len(controller.stages) > 1)
        rule = _stage_rule(controller, stage)
        lines.append(f"{name}{rule}." if name else f"{rule[0].upper()}{rule[1:]}.")
    if controller.low_volts and controller.high_volts:
        low, high = _figure(controller.low_volts, 2), _figure(controller.high_volts, 2)
        lines.append(f"Voltage override: close below {low} V, and open above {high} V.")
    return lines


def _stage_rule(controller: Controller, stage: Stage) -> str:
    if stage.close is None or stage.open is None:
        return "always closed"
    sides = ("below", "above") if controller.type == "voltage" else ("above", "below")
    halves = []
    moves = ("close", stage.close, stage.close_delay), ("open", stage.open, stage.open_delay)
    for (verb, setting, delay), side in zip(moves, sides, strict=True):
        when = f"{side} {_figure(setting, 2)} {controller.unit}"
        if controller.type == "time":
            when = "at {:02d}:{:02d}".format(*divmod(round(60 * setting), 60))
        halves.append(f"{verb} {when}" + (f" after {_figure(delay)} s" if delay else ""))
    return ", and ".join(halves)


def load_ranges(device: Bank | RegulatorSetting, field: Literal["at", "reading"]) -> list[str]:
    """Where each step of a switching rule holds, such as "below 900"; empty with no threshold."""
    starts = [getattr(step, field) for step in device.switching]
    ends = [None if start is None else _figure(start, 9) for start in (*starts, None)]
    return [
        f"{low} to {high}"
        if low and high
        else f"{low} or more"
        if low
        else f"below {high}" * bool(high)
        for low, high in itertools.pairwise(ends)
    ]
