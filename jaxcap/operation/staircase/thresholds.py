"""Where, between two levels, each step should be taken.

The loading moves in a straight line from one level to the other; a *share* is how far it has come.
For any settings, the loss gradient and the limits are estimated at both ends from the plan's
measured `Effects`, and taken as linear in between. Steps are then taken in turn, each where it
starts to lower the loss: later if it would break a limit there, and sooner if a limit needs it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.network.protocol import plan_tolerance
from jaxcap.operation.devices import Device
from jaxcap.operation.effects import Effects

MOST_STEPS = 32
"""Between two levels: a regulator's whole range. Finer steps are taken several at a time."""
DOUBT = 0.05
"""Share of a limit's movement by which its estimate may be out. Nearer ones get exact flows."""

Reason = Literal["saving", "limit", "level"]


@dataclass
class Event:
    """One device goes to a new setting."""

    share: float
    device: int
    setting: float
    reason: Reason
    near_limit: bool


@dataclass
class Span:
    """The way from one level to another."""

    levels: tuple[int, int]
    events: list[Event]
    """In order."""
    allowance: Floats
    """The excess that counts as none: no rule can do better than the levels themselves."""
    drift: Floats
    """How much each limit's excess rises over the span if nothing switches."""


def walk(
    devices: Sequence[Device], settings: Floats, effects: Effects, levels: tuple[int, int]
) -> Span:
    """Take the devices from their `settings` (devices, levels) at one level to another's."""
    ends = list(levels)
    state, last = settings[:, ends].T
    change = last - state
    ladders = [_ladder(*each) for each in zip(devices, state.tolist(), last.tolist(), strict=True)]

    # Each of these holds both ends of the span, for the settings that are now in force.
    gradient, gradient_slope = effects.gradient[ends], effects.gradient_slope[ends]
    gradient[1] -= change @ gradient_slope[1]
    curvature = gradient_slope.diagonal(axis1=1, axis2=2)
    weight = _weights(devices, curvature)
    over, slope = effects.excess[ends].astype(float), effects.excess_slope[ends]
    allowance = over.max(axis=0, initial=0) + plan_tolerance() / 2
    over -= allowance
    swing = np.abs(change) @ np.abs(slope)
    highest = (over + swing).max(axis=0)
    over[1] -= change @ slope[1]
    span = Span(levels, [], allowance, drift=over[1] - over[0])
    doubt = DOUBT * (swing.max(axis=0) + np.abs(span.drift))
    at_stake = np.flatnonzero(highest + doubt > 0)
    over, slope, doubt = over[:, at_stake], slope[..., at_stake], doubt[at_stake]

    share = 0.0
    while any(ladders):
        step = np.array([ladder[-1] if ladder else np.nan for ladder in ladders]) - state
        extra_loss = step * (gradient + curvature * step / 2)
        due = np.array([_pays_from(a, b, share) for a, b in (extra_loss * weight).T.tolist()])
        if len(at_stake):
            k, share, reason = _next_within_limits(share, due, extra_loss, over, slope, step)
        else:
            k = int(due.argmin())
            share, reason = float(due[k]), _free_reason(due[k])
        gradient += gradient_slope[:, k] * step[k]
        near_limit = False
        if len(at_stake):
            before, over = over, over + slope[:, k] * step[k]
            worse = np.maximum(_between(before, share), _between(over, share))
            near_limit = bool((worse + doubt > 0).any())
        state[k] = ladders[k].pop()
        span.events.append(Event(share, k, float(state[k]), reason, near_limit))
    return span


def _weights(devices: Sequence[Device], curvature: Floats) -> Floats:
    """What makes a step's loss at the two ends comparable, shape (2, devices).

    A bank's gradient is its distance from the best setting, times a curvature that grows as the
    voltage sags. It is the distance that is nearly linear in the load.
    """
    is_bank = np.array([not device.is_tap for device in devices])
    return 1 / np.where(is_bank & (curvature.min(axis=0) > 0), curvature, 1)


def _ladder(device: Device, first: float, last: float) -> list[float]:
    """The settings that a device passes through, as a stack: `last` is at the bottom."""
    if first == last:
        return []
    if device.step is None:
        return [last]
    count = max(round(abs(last - first) / device.step), 1)
    rungs = min(count, MOST_STEPS)
    return [last + (first - last) * (k * count // rungs) / count for k in range(rungs)]


def _pays_from(at_start: float, at_end: float, now: float) -> float:
    """The best share for a step, given the loss that it adds at each end; inf for no step."""
    at_now = at_start + now * (at_end - at_start)
    if at_now > 0 > at_end:
        return at_start / (at_start - at_end)
    if at_now + at_end < 0:
        return now
    return 1.0 if at_now + at_end >= 0 else np.inf


def _free_reason(share: float) -> Reason:
    return "saving" if 0 < share < 1 else "level"


def _between(ends: Floats, share: float) -> Floats:
    return ends[0] + share * (ends[1] - ends[0])


def _crossing(ends: Floats) -> Floats:
    """The share at which each line passes zero; meaningless for one that is flat."""
    fall = ends[0] - ends[1]
    return ends[0] / np.where(fall == 0, 1, fall)


def _next_within_limits(
    now: float, due: Floats, extra_loss: Floats, over: Floats, slope: Floats, step: Floats
) -> tuple[int, float, Reason]:
    """The device to step next, the share, and why."""
    rise = slope * np.nan_to_num(step)[:, None]
    after, mean_rise = over[:, None] + rise, rise.mean(axis=0)
    must_wait = (mean_rise > 0) & (after[0] > 0) & (after[1] < after[0])
    allowed = np.where(must_wait, _crossing(after), 0).max(axis=1).clip(max=1)
    ready = np.maximum(due, allowed)

    helps = mean_rise < -plan_tolerance()
    breaks = np.where(_between(over, now) > 0, now, np.where(over[1] > 0, _crossing(over), np.inf))
    breaks[~helps.any(axis=0)] = np.inf
    limit, first = int(breaks.argmin()), int(ready.argmin())
    if breaks[limit] >= ready[first]:
        is_held = allowed[first] > due[first]
        return first, float(ready[first]), "limit" if is_held else _free_reason(ready[first])

    share, helpers = float(breaks[limit]), np.flatnonzero(helps[:, limit])
    loss_for_help = _between(extra_loss, share)[helpers] / -mean_rise[helpers, limit]
    cheapest_harmless = np.lexsort((loss_for_help, allowed[helpers] > share))[0]
    return int(helpers[cheapest_harmless]), share, "limit"
