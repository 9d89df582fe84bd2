"""Switching rules: a staircase in one measure of load, which gives the settings at the levels."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats
from jaxcap.model.schedule import SAME_KVAR
from jaxcap.network.statement import Gauge, Statement
from jaxcap.operation.devices import Device
from jaxcap.operation.effects import Effects
from jaxcap.operation.staircase.limit_checks import ROUNDING, keep_limits
from jaxcap.operation.staircase.signals import (
    SIGNAL_DECIMALS,
    best_gauge,
    clashes_and_reversal,
    move_together,
)
from jaxcap.operation.staircase.thresholds import Reason, Span, walk


class Step(NamedTuple):
    setting: float
    at: float | None = None
    reason: Reason | None = None


class Rule(NamedTuple):
    """The first step has no threshold. A device that never switches has no other, and no gauge."""

    gauge: Gauge | None
    steps: list[Step]

    def settings_at(self, values: Floats) -> Floats:
        """What the rule sets for each value of its gauge."""
        thresholds = np.array([step.at for step in self.steps[1:]], float)
        reached = thresholds.searchsorted(values.round(SIGNAL_DECIMALS), side="right")
        return np.array([step.setting for step in self.steps])[reached]


def switching_rules(
    statement: Statement, devices: Sequence[Device], effects: Effects
) -> tuple[list[Rule], list[str]]:
    """A rule for each device, and a warning for whatever such rules cannot do."""
    rules = [Rule(None, [Step(max(device.settings.tolist()))]) for device in devices]
    positions = [k for k, device in enumerate(devices) if device.switches]
    if not positions:
        return rules, []
    switching = [devices[k] for k in positions]
    settings = np.array([_without_noise(device.settings.tolist()) for device in switching])
    followed = [best_gauge(statement, device, effects.excess) for device in switching]
    orders = [_rising_levels(statement, values.tolist()) for _, values in followed]

    spans: dict[tuple[int, int], Span] = {}
    for order, own in zip(orders, settings.tolist(), strict=True):
        for low, high in itertools.pairwise(order):
            if own[low] != own[high] and (low, high) not in spans:
                spans[low, high] = walk(switching, settings, effects, (low, high))
    others = [device for device in devices if not device.switches]
    warnings = keep_limits(statement, switching, others, settings, list(spans.values()))
    if statement.study.profile:
        # The replay tells what happens at the loads that really occur.
        warnings = []

    steps = [[Step(own[order[0]])] for order, own in zip(orders, settings.tolist(), strict=True)]
    own_spans = [set(itertools.pairwise(order)) for order in orders]
    for span in spans.values():
        for event in span.events:
            if span.levels in own_spans[event.device]:
                low, high = followed[event.device][1][list(span.levels)].tolist()
                at = _threshold(low, high, event.share)
                steps[event.device].append(Step(event.setting, at, event.reason))
    for k, (gauge, _), (first, *rest) in zip(positions, followed, steps, strict=True):
        # Of the steps at one threshold, the last is what stays.
        by_threshold = {step.at or 0.0: step for step in rest}
        rules[k] = Rule(gauge, [first, *(by_threshold[at] for at in sorted(by_threshold))])
    return rules, warnings + _misfits(switching, [values for _, values in followed], statement)


def _without_noise(settings: list[float]) -> list[float]:
    """Settings that differ only by a solver's tolerance become the largest of them."""
    same, top = {}, math.inf
    for setting in sorted(settings, reverse=True):
        same[setting] = top = top if top - setting <= SAME_KVAR else setting
    return [same[setting] for setting in settings]


def _rising_levels(statement: Statement, values: list[float]) -> list[int]:
    """The levels by their signal. Of several at one value, only the longest."""
    by_hours = sorted(range(len(values)), key=lambda level: statement.levels[level].hours or 0)
    level_at = {values[level]: level for level in by_hours}
    return [level_at[value] for value in sorted(level_at)]


def threshold_decimals(low: float, high: float) -> int:
    """The decimals of a threshold between two levels' signals."""
    return -math.floor(math.log10(ROUNDING * (high - low)))


def _threshold(low: float, high: float, share: float) -> float:
    """A round figure, strictly between the levels so that each keeps its own setting."""
    decimals = threshold_decimals(low, high)
    half = 10.0**-decimals / 2
    inside = min(max(low + share * (high - low), low + 1.01 * half), high - 1.01 * half)
    return float(round(inside, decimals))


def _misfits(
    devices: Sequence[Device], values: Sequence[Floats], statement: Statement
) -> list[str]:
    faults = list(map(clashes_and_reversal, devices, values))
    names = [f"the {'regulator' if d.is_tap else 'bank'} at bus {d.bus}" for d in devices]
    warnings = []
    if clashing := [name for name, (clashes, _) in zip(names, faults, strict=True) if clashes]:
        warnings.append(
            f"No rule on load can follow {some(clashing)}: levels with the same load have "
            "different settings. The rule gives the longest level's; switch by the clock instead."
        )
    if turning := [name for name, (_, turns) in zip(names, faults, strict=True) if turns]:
        cause = "" if move_together(statement) else ", as generation or classes move apart from it"
        warnings.append(
            f"The settings of {some(turning)} do not rise steadily with the load{cause}. The rule "
            "steps back at some loads, which a control with one threshold a step cannot do."
        )
    return warnings
