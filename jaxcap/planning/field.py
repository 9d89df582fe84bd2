"""What to do in the field: each bank's worth and voltage step, and the rules."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxcap.model import Bank, Plan, ThreePhaseFeeder
from jaxcap.model.errors import some
from jaxcap.model.plan import RegulatorSetting, SwitchingStep, TapStep, Year
from jaxcap.network.statement import Statement
from jaxcap.operation.combinations import Cases, under_rules
from jaxcap.operation.devices import Device, largest_step
from jaxcap.operation.effects import Effects
from jaxcap.operation.staircase.readings import meter_readings
from jaxcap.operation.staircase.rules import Rule, switching_rules
from jaxcap.operation.year import Flows, replay
from jaxcap.planning.quality import is_scanned
from jaxcap.planning.schedule import part_of
from jaxcap.search.menu import Menu

if TYPE_CHECKING:
    from jaxcap.operation.controllers.service import Service


class Operation(NamedTuple):
    """How a plan is switched, and its year."""

    rules: list[Rule]
    """Of the banks and then the regulators. A bank with a controller has one of no steps."""
    year: Year | None
    warnings: list[str]
    occurring: Cases | None
    """The combinations of banks that occur, in a study with a harmonic scan."""
    service: "Service | None" = None

    def explained(self, plan: Plan) -> Plan:
        """With what keeps its controllers from the saving of perfect switching, if much does."""
        if not (self.service and self.service.causes and plan.year):
            return plan
        year = plan.year.replace(shortfall=self.service.causes())
        return plan.model_copy(update={"year": year})


def operated(
    statement: Statement,
    banks: Sequence[Bank],
    devices: Sequence[Device],
    effects: Effects,
    cost: float,
    before: Flows | None,
) -> Operation:
    """Under controllers if the study asks for them, and otherwise under staircases of the load.

    `devices` are the banks and then the regulators, as in `effects`, and `cost` is of all the
    equipment. `before` is the year today, if that is not the statement's with nothing built.
    """
    study, count, year = statement.study, len(banks), None
    rules, warnings = switching_rules(statement, devices, effects)
    if study.profile and (not study.controls or any(d.switches for d in devices[count:])):
        year, rules, of_year = replay(
            statement, study.profile, devices, rules, effects, cost, before
        )
        warnings = of_year + warnings
    if not study.controls:
        if unused := [bank.bus for bank in banks if bank.controller]:
            warnings.append(
                f"The controller at bus {some(unused)} is left out: the study has no [controls]."
            )
        occurring = under_rules(statement, rules[:count]) if is_scanned(statement) else None
        return Operation(rules, year, warnings, occurring)
    from jaxcap.operation.controllers.service import in_service

    service = in_service(statement, banks, devices, effects, rules[count:], cost, before)
    rules[:count] = [Rule(None, [])] * count
    occurring = service.occurring if is_scanned(statement) else None
    warnings = [*service.warnings, *_held_clocks(statement)]
    return Operation(rules, service.year, warnings, occurring, service)


def _held_clocks(statement: Statement) -> list[str]:
    feeder = statement.feeder
    own = feeder.cap_controls if isinstance(feeder, ThreePhaseFeeder) else ()
    if not (clocks := [control.name for control in own if control.type == "time"]):
        return []
    return [
        f"The model's own time control {some(clocks)} stays at the model's hour all year, so the "
        "replay does not switch its bank."
    ]


class Field(NamedTuple):
    """The banks and regulators with every field filled in."""

    banks: list[Bank]
    regulators: list[RegulatorSetting]
    warnings: list[str]
    assumptions: list[str]


def in_the_field(
    menu: Menu,
    banks: Sequence[Bank],
    regulators: Sequence[RegulatorSetting],
    devices: Sequence[Device],
    effects: Effects,
    operation: Operation,
) -> Field:
    """`devices` are the banks and then the regulators, as in `effects`."""
    statement, count = menu.statement, len(banks)
    rules, warnings = operation.rules, list(operation.warnings)
    readings, assumptions = meter_readings(statement, rules)
    loss_price = statement.pricing.loss_price * statement.cost_unit
    loss_saved = (effects.extra_loss_without @ loss_price).tolist()
    voltage_slopes = effects.voltage_slope.tolist()
    avoided = _avoidable_costs(menu, banks, devices)

    filled = []
    for k, bank in enumerate(banks):
        slope = max(filter(math.isfinite, map(abs, voltage_slopes[k])), default=None)
        steps = zip(rules[k].steps, readings[k], strict=True) if bank.type == "switched" else ()
        controller = operation.service and operation.service.banks[k].controller
        step = max(s.kvar for s in controller.stages) if controller else largest_step(devices[k])
        figures: dict[str, Any] = {
            "controller": controller,
            "contribution": loss_saved[k] - avoided[k] if math.isfinite(loss_saved[k]) else None,
            "voltage_step": slope and slope * step,
            "switching": tuple(
                SwitchingStep(kvar=s, at=at, reason=why, reading=read)
                for (s, at, why), read in steps
            ),
        }
        filled.append(bank.model_copy(update=figures | _signal_of(statement, rules[k])))
        if figures["contribution"] is None:
            warnings.append(f"Without the bank at bus {bank.bus}, the power flow has no solution.")
    ruled = [
        _with_rule(statement, *each)
        for each in zip(regulators, rules[count:], readings[count:], strict=True)
    ]
    return Field(filled, ruled, warnings, assumptions + _of_controls(statement, regulators))


def _of_controls(statement: Statement, regulators: Sequence[RegulatorSetting]) -> list[str]:
    study, said = statement.study, []
    if study.controls and not study.profile:
        said.append("With no profile, each day of the year rises and falls through the levels.")
    if study.controls and regulators:
        said.append("Under controllers, the study's regulators still move their taps by the load.")
    return said


def _with_rule(
    statement: Statement, regulator: RegulatorSetting, rule: Rule, readings: list[float | None]
) -> RegulatorSetting:
    steps = tuple(
        TapStep(tap=round(tap), at=at, reason=why, reading=read)
        for (tap, at, why), read in zip(rule.steps, readings, strict=True)
    )
    return regulator.model_copy(update={"switching": steps} | _signal_of(statement, rule))


def _signal_of(statement: Statement, rule: Rule) -> dict[str, Any]:
    signal, place = rule.gauge or (None, 0)
    bus = statement.bus_name(place) if signal == "voltage drop %" else None
    return {"switching_signal": signal, "switching_bus": bus}


def _avoidable_costs(menu: Menu, banks: Sequence[Bank], devices: Sequence[Device]) -> list[float]:
    """What leaving each bank out would save. Another part at its site still pays for the site."""
    statement, avoided = menu.statement, []
    new = [(i, bank) for i, bank in enumerate(banks) if bank.existing is None]
    for k, device in enumerate(devices[: len(banks)]):
        here = {i: part_of(statement, b) for i, b in new if b.bus == device.bus}
        whole = menu.site_price(device.place, here.values())
        here.pop(k, None)
        avoided.append((whole - menu.site_price(device.place, here.values())) * statement.cost_unit)
    return avoided
