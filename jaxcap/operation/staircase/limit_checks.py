"""Exact power flows at the thresholds that lie near a limit, which move any that break it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.network.statement import Statement
from jaxcap.network.survey import settled
from jaxcap.operation.devices import Device, controls_of
from jaxcap.operation.staircase.thresholds import Event, Span

ROUNDING = 1e-3
"""Share of a span. Thresholds are rounded by at most half of it, so limits must hold that far."""
OVERSHOOT = 1.2
"""A limit's drift is an estimate. Moving a little further than it asks saves a round."""
MOST_ROUNDS = 5


class _Threshold(NamedTuple):
    """The steps taken at one share, the settings before and after them, and the steps beside."""

    span: Span
    events: list[Event]
    settings: tuple[Floats, Floats]
    neighbours: tuple[Event | None, Event | None]

    @property
    def share(self) -> float:
        return self.events[0].share

    @property
    def key(self) -> tuple[Any, ...]:
        return id(self.events[0]), len(self.events), self.share


def keep_limits(
    statement: Statement,
    devices: Sequence[Device],
    others: Sequence[Device],
    settings: Floats,
    spans: Sequence[Span],
) -> list[str]:
    """Move the spans' events to keep the limits, and warn where none does. `others` stay put."""
    spans = [span for span in spans if any(event.near_limit for event in span.events)]
    broken: dict[tuple[Any, ...], int | None] = {}
    for rounds_left in reversed(range(MOST_ROUNDS)):
        thresholds = [each for span in spans for each in _near_limits(span, settings)]
        unchecked = [each for each in thresholds if each.key not in broken]
        if not unchecked:
            break
        excess = _excess_either_side(statement, devices, others, unchecked)
        for threshold in unchecked:
            before, after = next(excess), next(excess)
            over = np.array([before, after]) - threshold.span.allowance
            # At the very ends, one side is the level itself.
            over[[threshold.share == 0, threshold.share == 1]] = 0
            over[np.isnan(over)] = 0
            broken[threshold.key] = int(over.max(axis=0).argmax()) if over.max() > 0 else None
            if rounds_left:
                _move(threshold, over)
    faults = {each.span.levels: k for each in thresholds if (k := broken[each.key]) is not None}
    if not faults:
        return []
    (first, second), index = next(iter(faults.items()))
    more = f", and between {len(faults) - 1} more pairs of levels" * (len(faults) > 1)
    return [
        f"At some loads between levels {first + 1} and {second + 1}{more}, the switching rule "
        f"breaks {statement.limit_name(index)}. Add a level there, or finer steps."
    ]


def _near_limits(span: Span, settings: Floats) -> Iterator[_Threshold]:
    groups = [list(events) for _, events in itertools.groupby(span.events, lambda e: e.share)]
    leaders = [None, *(events[0] for events in groups), None]
    after = settings[:, span.levels[0]]
    for i, events in enumerate(groups):
        before, after = after, after.copy()
        for event in events:
            after[event.device] = event.setting
        if any(event.near_limit for event in events):
            yield _Threshold(span, events, (before, after), (leaders[i], leaders[i + 2]))


def _move(threshold: _Threshold, over: Floats) -> None:
    """Sooner if the settings before it break a limit, later if those after it do; not if both."""
    drift = threshold.span.drift
    sooner, later = (over[0] > 0) & (drift > 0), (over[1] > 0) & (drift < 0)
    if sooner.any() == later.any():
        return
    side, broken = (0, sooner) if sooner.any() else (1, later)
    shifts = -over[side, broken] / drift[broken]
    share = threshold.share + OVERSHOOT * shifts[np.abs(shifts).argmax()]
    # Order is kept: a threshold that reaches its neighbour joins it.
    previous, following = threshold.neighbours
    share = np.clip(share, previous.share if previous else 0, following.share if following else 1)
    for event in threshold.events:
        event.share, event.reason = float(share), "limit"


def _excess_either_side(
    statement: Statement,
    devices: Sequence[Device],
    others: Sequence[Device],
    thresholds: Sequence[_Threshold],
) -> Iterator[Floats]:
    """The excess under each threshold's settings before, and then after; in the survey's shape."""
    fixed = [device.settings[0] for device in others]
    cases = [
        (*each.span.levels, np.clip(each.share + sign * ROUNDING / 2, 0, 1), [*settings, *fixed])
        for each in thresholds
        for sign, settings in zip((1, -1), each.settings, strict=True)
    ]
    lanes = len(statement.levels)
    for start in range(0, len(cases), lanes):
        part = cases[start : start + lanes]
        padded = part + part[:1] * (lanes - len(part))
        first, second, share, settings = map(np.array, zip(*padded, strict=True))
        ends = np.eye(lanes)
        between = statement.network.blend(
            ends[first] + share[:, None] * (ends[second] - ends[first])
        )
        controls = controls_of(statement, [*devices, *others], settings.T)
        yield from settled(between, controls).excess[: len(part)]
