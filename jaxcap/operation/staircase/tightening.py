"""Moving thresholds past the rows of a profile that broke a limit.

Thresholds are set on the straight way between two levels. With generation or classes, rows lie off
that way, and some break a limit that the next step would keep.
"""

from collections.abc import Sequence

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.network.protocol import plan_tolerance
from jaxcap.operation.devices import Device
from jaxcap.operation.effects import Effects
from jaxcap.operation.rows import Rows
from jaxcap.operation.staircase.rules import Rule, Step, threshold_decimals
from jaxcap.operation.staircase.signals import SIGNAL_DECIMALS


def tightened(
    rows: Rows,
    devices: Sequence[Device],
    rules: Sequence[Rule],
    effects: Effects,
    broken: Ints,
    worst_limits: Ints,
) -> list[Rule]:
    """Each `broken` row takes the one neighbouring step that most relieves its worst limit.

    No threshold passes a level, so the rules still give the plan's settings.
    """
    switching = [k for k, device in enumerate(devices) if device.switches]
    slopes = effects.excess_slope[rows.nearest[broken], :, worst_limits].T
    offers = []
    for k, slope in zip(switching, slopes, strict=True):
        gauge = rules[k].gauge
        assert gauge is not None
        at_levels = np.unique(rows.statement.signal(gauge).round(SIGNAL_DECIMALS))
        values = rows.read(gauge)[broken].round(SIGNAL_DECIMALS)
        offers += [(k, way, *_offer(rules[k], at_levels, values, slope, way)) for way in (-1, 1)]
    if not offers:
        return list(rules)

    reliefs = np.array([relief for *_, relief in offers])
    steps = [list(rule.steps) for rule in rules]
    for i, (k, way, step, at, relief) in enumerate(offers):
        taken = (reliefs.argmax(axis=0) == i) & (relief > plan_tolerance())
        for j in np.unique(step[taken]).tolist():
            wanted = at[taken & (step == j)]
            furthest = wanted.min() if way > 0 else wanted.max()
            steps[k][j] = steps[k][j]._replace(at=float(furthest), reason="limit")
    return [Rule(rule.gauge, _in_order(own)) for rule, own in zip(rules, steps, strict=True)]


def _offer(
    rule: Rule, at_levels: Floats, values: Floats, slope: Floats, way: int
) -> tuple[Ints, Floats, Floats]:
    """For rows to take the next step up the signal (`way` 1) or down it (−1).

    That is the step whose threshold moves, its new threshold, and how far the row's excess falls.
    """
    settings = np.array([step.setting for step in rule.steps])
    thresholds = np.array([-np.inf, *(step.at for step in rule.steps[1:])])
    now = thresholds.searchsorted(values, side="right") - 1
    then = (now + way).clip(0, len(settings) - 1)
    moved = np.maximum(now, then)
    if len(at_levels) < 2:
        return moved, values, np.zeros(len(values))
    above = at_levels.searchsorted(thresholds[moved]).clip(1, len(at_levels) - 1)
    low, high = at_levels[above - 1], at_levels[above]
    per_one = 10.0 ** np.array(list(map(threshold_decimals, low, high)))
    at = (np.floor(values * per_one) + (way < 0)) / per_one
    relief = slope * (settings[now] - settings[then])
    return moved, at, np.where((low < at) & (at < high), relief, 0)


def _in_order(steps: list[Step]) -> list[Step]:
    """Without the steps that the next one has overtaken."""
    kept = steps[:1]
    for step in steps[1:]:
        while len(kept) > 1 and (kept[-1].at or 0) >= (step.at or 0):
            kept.pop()
        kept.append(step)
    return kept
