"""What to do in the field: each bank's worth, voltage step and resonance, and the rules."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxcap.model import Bank
from jaxcap.model.plan import RegulatorSetting, SwitchingStep, TapStep
from jaxcap.planning.effects import Device, Effects, largest_step
from jaxcap.planning.resonance import resonances
from jaxcap.planning.switching import Rule, switching_rules
from jaxcap.search.menu import Menu
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import FIXED, SWITCHED


class Field(NamedTuple):
    """The banks and regulators with every field filled in, and their rules in that order."""

    banks: list[Bank]
    regulators: list[RegulatorSetting]
    rules: list[Rule]
    warnings: list[str]


def in_the_field(
    engine: Engine,
    menu: Menu,
    banks: Sequence[Bank],
    regulators: Sequence[RegulatorSetting],
    devices: Sequence[Device],
    effects: Effects,
) -> Field:
    """`devices` are the banks and then the regulators, as in `effects`."""
    statement, count = menu.statement, len(banks)
    rules, warnings = switching_rules(engine, devices, effects)
    orders, of_resonance = resonances(statement, devices[:count], rules[:count])
    loss_price = (statement.energy_price + statement.peak_price) * statement.base_kva
    loss_saved = (effects.extra_loss_without @ loss_price).tolist()
    voltage_slopes = effects.voltage_slope.tolist()
    avoided = _avoidable_costs(menu, banks, devices)

    filled = []
    for k, bank in enumerate(banks):
        slope = max(filter(math.isfinite, map(abs, voltage_slopes[k])), default=None)
        signal, steps = rules[k] if bank.type == "switched" else (None, [])
        figures = {
            "contribution": loss_saved[k] - avoided[k] if math.isfinite(loss_saved[k]) else None,
            "voltage_step": slope and slope * largest_step(devices[k]),
            "resonance_orders": orders[k],
            "switching_signal": signal,
            "switching": tuple(SwitchingStep(kvar=s, at=at, reason=why) for s, at, why in steps),
        }
        filled.append(bank.model_copy(update=figures))
        if figures["contribution"] is None:
            warnings.append(f"Without the bank at bus {bank.bus}, the power flow has no solution.")
    ruled = list(map(_with_rule, regulators, rules[count:]))
    return Field(filled, ruled, rules, warnings + of_resonance)


def _with_rule(regulator: RegulatorSetting, rule: Rule) -> RegulatorSetting:
    steps = tuple(TapStep(tap=round(tap), at=at, reason=why) for tap, at, why in rule.steps)
    return regulator.model_copy(update={"switching_signal": rule.signal, "switching": steps})


def _avoidable_costs(menu: Menu, banks: Sequence[Bank], devices: Sequence[Device]) -> list[float]:
    """What leaving each bank out would save. Another part at its site still pays for the site."""
    statement = menu.statement
    parts = [SWITCHED if bank.type == "switched" else FIXED for bank in banks]
    at_site: dict[str, list[int]] = {bank.bus: [] for bank in banks}
    for bank, part in zip(banks, parts, strict=True):
        at_site[bank.bus] += [part] * (bank.kvar > 0)

    def site_cost(built: list[int], place: int) -> float:
        return float(menu.site_cost[max(built), place]) if built else 0.0

    avoided = []
    for bank, part, device in zip(banks, parts, devices, strict=False):
        others = at_site[bank.bus].copy()
        if bank.kvar:
            others.remove(part)
        cost = site_cost(at_site[bank.bus], device.place) - site_cost(others, device.place)
        cost += menu.parts[part].cost(bank.kvar / statement.base_kva)
        avoided.append(cost * statement.cost_unit)
    return avoided
