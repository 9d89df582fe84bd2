"""A bank's controller as OpenDSS `CapControl`s: one for each stage, on a capacitor of its own."""

import re
from collections.abc import Iterator

from jaxcap.io.opendss.child.words import quoted
from jaxcap.model import Bank, Plan
from jaxcap.model.controllers import Controller, Stage

SPARE_ITERATIONS = 100
"""For the model's own controls. Each operation of ours takes one more."""
MOVES_OF_A_SWITCH = 3


def control_preamble(plan: Plan) -> list[str]:
    """What must come before the first control."""
    stages = sum(len(bank.controller.stages) for bank in plan.banks if bank.controller)
    if not stages:
        return []
    return [
        "! Banks with controllers start closed, and their controls set them at the first solve.",
        "! One switch moves in each control iteration, so the default of 10 may be too few.",
        f"Set MaxControlIter={SPARE_ITERATIONS + MOVES_OF_A_SWITCH * stages}",
        "MakeBusList",
    ]


def staged_bank(bank: Bank, name: str, connection: str, bus: str) -> Iterator[str]:
    """`connection` is the capacitors' Bus1, Phases and kV, and `bus` its name in OpenDSS."""
    controller = bank.controller
    assert controller is not None
    line = None
    if sensor := controller.sensor:
        guess = re.sub(r"\W", "_", f"{sensor.from_bus}_{bank.bus}", flags=re.ASCII)
        line = quoted(sensor.line or f"Line.{guess}")
        if not sensor.line:
            yield f"! Rename {line} below to the line that feeds this bus from its first terminal."
    for number, stage in enumerate(controller.stages, 1):
        own = f"{name}_{number}" if len(controller.stages) > 1 else name
        yield f"New Capacitor.{own} {connection} kvar={stage.kvar:.10g}"
        if stage.close is not None:
            meter = _meter(controller, line or f"Capacitor.{own}", bus)
            yield f"New CapControl.{own} Capacitor={own} {meter} {_rule(controller, stage)}"


def _meter(controller: Controller, element: str, bus: str) -> str:
    terminal = controller.sensor.terminal if controller.sensor else 0
    text = f"PTRatio={controller.pt_ratio or 1:.10g} PTPhase=avg"
    if controller.type == "current":
        text += " CTRatio=1 CTPhase=avg"
    if controller.type == "kvar":
        # OpenDSS reads what flows into a terminal, which at the pole's end has the wrong sign.
        terminal = int(terminal == 0)
        text += f" VBus={quoted(bus)}"
    return f"Element={element} Terminal={terminal + 1} Type={controller.type} {text}"


def _rule(controller: Controller, stage: Stage) -> str:
    keys = {
        "OnSetting": stage.close,
        "OffSetting": stage.open,
        "Delay": stage.close_delay,
        "DelayOff": stage.open_delay,
        "VMin": controller.low_volts,
        "VMax": controller.high_volts,
    }
    text = " ".join(f"{key}={value:.10g}" for key, value in keys.items() if value is not None)
    return text + " VoltOverride=Yes" * (controller.low_volts is not None)
