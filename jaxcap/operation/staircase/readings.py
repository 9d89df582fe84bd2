"""A staircase's thresholds as the profile's meter would read them."""

import math
from collections.abc import Sequence

import numpy as np

from jaxcap.network.statement import Statement
from jaxcap.operation.rows import Rows
from jaxcap.operation.staircase.rules import Rule

SAME_SHARE = 1e-6
DIGITS = 5


def meter_readings(
    statement: Statement, rules: Sequence[Rule]
) -> tuple[list[list[float | None]], list[str]]:
    """Each step's reading, where its signal follows the meter alone; and what must be said of it.

    A profile's readings are scaled to the feeder's own loads, so the two kW are seldom the same.
    """
    readings: list[list[float | None]] = [[None] * len(rule.steps) for rule in rules]
    profile = statement.study.profile
    if not (profile and profile.base and any(rule.gauge for rule in rules)):
        return readings, []
    rows, metered = Rows(statement, profile), profile.base * np.array(profile.scale)
    is_told = True
    for own, rule in zip(readings, rules, strict=True):
        if rule.gauge is None:
            continue
        signal = rows.read(rule.gauge)
        line = np.linalg.lstsq(np.vander(signal, 2), metered)[0]
        if (
            line[0] <= 0
            or np.abs(np.polyval(line, signal) - metered).max() > SAME_SHARE * profile.base
        ):
            is_told = False
            continue
        # Rounded up, a threshold puts each reading of fewer digits on the same side.
        tick = 10.0 ** (math.floor(math.log10(profile.base)) + 1 - DIGITS)
        at = np.polyval(line, [step.at for step in rule.steps[1:]])
        own[1:] = (np.ceil(at / tick - SAME_SHARE) * tick).round(12).tolist()
    unit = f" {profile.base_unit}" if profile.base_unit else ""
    model_kw = rows.load_kw[metered.argmax()]
    note = (
        "Switching thresholds are in the model's load, not the meter's: where the meter reads "
        f"{metered.max():,.6g}{unit}, the model's load is {model_kw:,.6g} kW. "
    )
    if is_told:
        return readings, [note + "To switch by the meter, use the readings given beside them."]
    return readings, [note + "The meter's reading alone does not tell when to switch."]
