"""Rows in time order: the step between them, the clock at each, and what is missing."""

import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from jaxcap.io.profile.series import Series
from jaxcap.io.profile.times import Times
from jaxcap.io.text.stamps import MINUTES_A_DAY, NO_YEAR
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats, Ints

REGULAR_SHARE = 0.75
"""Clock changes and lost readings leave a series regular; a table of durations is not."""
JITTER = 0.2
"""Of a step. Loggers' stamps wander, and months differ in length."""
PART_OF_A_YEAR = (28, 350)
"""In days. Less is a typical day or week, which is meant to stand for the year."""
_STEP_BY_ROWS = {48: 30, 96: 15, 144: 10, 288: 5, 672: 15, 1440: 1} | {
    days * MINUTES_A_DAY // step: step for days in (365, 366) for step in (1, 5, 10, 15, 30)
}
_PARTS_OF_HOUR_OR_DAY = (2, 4, 6, 12, 24, 48, 60, 96, 144, 288, 1440)
_DURATION = re.compile(r"hours|duration", re.IGNORECASE)


class Timeline(NamedTuple):
    order: Ints
    """The rows to keep, the earliest first."""
    step_minutes: float
    hour_of_day: Floats
    """In that order."""


def timeline(series: Series, times: Times | None, step: float | None) -> Timeline:
    """`step` is the user's, and lets uneven times pass."""
    order: Ints = np.arange(len(series.rows))
    if times is not None and np.ptp(times.values):
        if step is None:
            _check_shared_times(series, times)
        order, minutes = (_by_date if times.has_days else _by_count)(series, times)
        usual = _usual_step(minutes)
        if usual is None and step is None:
            raise InputError(
                f"{series.place}: the times in column {series.label(times.column)} are not evenly "
                "spaced. Resample them, or give step_minutes to weigh all rows alike. "
                "For loads with their durations, write [[level]] tables."
            )
        if usual is None:
            order = order if times.has_days else np.sort(order)
        else:
            _report_gaps(series, times, order, minutes, usual)
        if usual and times.in_minutes:
            if step is None:
                series.note(f"Rows are {usual:g} minutes apart, by {series.label(times.column)!r}.")
            clock = minutes + np.broadcast_to(times.offsets, len(times.values))[order]
            return Timeline(order, step or usual, (clock / 60).round(6) % 24)
    if step is None:
        step = _STEP_BY_ROWS.get(len(order), 60)
        series.note(f"Took the rows as {step} minutes apart; step_minutes says otherwise.")
    return Timeline(order, step, (np.arange(len(order)) * step / 60).round(6) % 24)


def _check_shared_times(series: Series, times: Times) -> None:
    """Rows in turn may share a date or an hour, but only as many as divide it in a usual way."""
    starts = np.flatnonzero(np.diff(times.values, prepend=np.nan) != 0)
    each = int(np.median(np.diff(starts, append=len(times.values))))
    if each > 1 and not times.has_clock and each in _PARTS_OF_HOUR_OR_DAY:
        series.note(f"The {each} rows of each {series.label(times.column)!r} follow one another.")
    elif each > 1 and not (times.has_clock and times.has_days):
        raise InputError(
            f"{series.place}: each time in column {series.label(times.column)} has {each} rows. "
            "Keep one row for each time; or, if they follow one another, give step_minutes."
        )


def _by_date(series: Series, times: Times) -> tuple[Ints, Floats]:
    """The order of rows that say their day, and their times in it."""
    minutes = times.values - times.offsets
    order: Ints = np.arange(len(minutes))
    if (np.diff(minutes) < 0).sum() > (np.diff(minutes) > 0).sum():
        series.note("The newest row comes first; the rows were turned round.")
        order = order[::-1]
    # When the clocks go back, the file's own order is the true one.
    back = np.flatnonzero(np.diff(minutes[order]) < 0)
    if not all(_is_clock_change(minutes[order[i + 1]], minutes[order[i]]) for i in back):
        series.note("The rows were sorted by time.")
        order = order[np.argsort(minutes[order], kind="stable")]
    if not times.has_clock and _repeats_mostly(minutes):
        return order, _spread(minutes[order])
    order = _without_copies(series, order, minutes)
    repeated = order[1:][minutes[order][1:] <= np.maximum.accumulate(minutes[order])[:-1]]
    if len(repeated):
        rows = some(dict.fromkeys(str(series.rows[i].number) for i in repeated))
        if all(_is_clock_change(minutes[i], minutes[i]) for i in repeated):
            series.note(f"The clocks go back at row {rows}; both readings of each time count.")
        elif len(repeated) > (1 - REGULAR_SHARE) * len(order):
            raise InputError(
                f"{series.place}: row {rows} repeats the time of another, with another reading. "
                "Keep one meter's readings, with one row for each time."
            )
        else:
            series.warn(f"Row {rows} repeats the time of another. Both readings count; check them.")
    return order, minutes[order]


def _without_copies(series: Series, order: Ints, minutes: Floats) -> Ints:
    """Exports that overlap hold some rows twice."""
    if len(np.unique(minutes)) == len(minutes):
        return order
    firsts: dict[tuple[float, tuple[str, ...]], int] = {}
    for i in order.tolist():
        is_twice = _is_clock_change(minutes[i], minutes[i])
        firsts.setdefault((minutes[i], (str(i),) if is_twice else tuple(series.rows[i].cells)), i)
    if copies := len(order) - len(firsts):
        series.note(f"Left out {copies:,} rows that are copies of others.")
    return np.array(list(firsts.values()))


def _by_count(series: Series, times: Times) -> tuple[Ints, Floats]:
    """The same for a clock or a count, which may start again: the file's order is all there is."""
    values, order = times.values, np.arange(len(times.values))
    steps = np.diff(values)
    is_duration = _DURATION.fullmatch(series.headings[times.column])
    if (steps < 0).sum() > 2 * (steps > 0).sum() and not is_duration:
        series.note("The newest row comes first; the rows were turned round.")
        order = order[::-1]
    values = values[order]
    steps = np.diff(values)
    if (steps > 0).sum() <= 2 * (steps < 0).sum() and not times.has_clock:
        # A count falls back at each new day; a table of durations falls as often as it rises.
        return order, 0 * values
    rises = steps[steps > 0]
    one = float(np.median(rises)) if len(rises) else 0.0
    is_daily = times.in_minutes and values.max() <= 25 * 60
    if is_daily and times.has_clock:
        # An hour or less backwards is the clocks' change.
        steps = np.where(steps <= -60, steps % MINUTES_A_DAY, steps)
    values = values[0] + np.cumsum([0, *np.where(steps < 0, one, steps)])
    return order, _spread(values) if _repeats_mostly(values) else values


def _repeats_mostly(values: Floats) -> bool:
    return len(np.unique(values)) <= REGULAR_SHARE * len(values)


def _spread(sorted_times: Floats) -> Floats:
    """Rows that share a day or an hour, spaced evenly through it."""
    distinct, first, counts = np.unique(sorted_times, return_index=True, return_counts=True)
    span = np.diff(distinct).min() if len(distinct) > 1 else MINUTES_A_DAY
    rank = np.arange(len(sorted_times)) - np.repeat(first, counts)
    return sorted_times + rank * span / np.median(counts)


def _usual_step(minutes: Floats) -> float | None:
    """None if the times are uneven."""
    steps = np.diff(np.unique(minutes))
    if not len(steps):
        return None
    middle = np.sort(steps)[(len(steps) - 1) // 2]
    regular = np.abs(steps / middle - 1) <= JITTER
    whole = np.abs(steps / middle - (steps / middle).round()) <= JITTER
    if regular.mean() < REGULAR_SHARE and not (
        whole.all() and (~regular).sum() == 1 < regular.sum()
    ):
        return None
    mean = float(steps[regular].mean())
    return float(round(mean) if abs(mean - round(mean)) < 0.02 * mean else f"{mean:.6g}")


def _moment(minutes: float) -> datetime:
    days = min(max(minutes / MINUTES_A_DAY - 1, 0), date.max.toordinal() - 2)
    return datetime.min + timedelta(seconds=round(days * 86_400))


def _has_year(moment: datetime) -> bool:
    return moment.year > NO_YEAR + 1


def _is_clock_change(start: float, end: float) -> bool:
    """Whether this is at most an hour, in the small hours of a Sunday in spring or autumn."""
    at = _moment(start)
    is_sunday = at.weekday() == 6 or not _has_year(at)
    return end - start <= 60 and is_sunday and at.hour <= 3 and at.month in (3, 4, 9, 10, 11)


def _is_leap_day(start: float, end: float) -> bool:
    middle = _moment((start + end) / 2)
    return end - start == MINUTES_A_DAY and (middle.month, middle.day) == (2, 29)


def _report_gaps(series: Series, times: Times, order: Ints, minutes: Floats, step: float) -> None:
    reached = np.maximum.accumulate(minutes)
    lost = ((minutes[1:] - reached[:-1]) / step).round() - 1
    gaps = []
    for i in np.flatnonzero(lost > 0):
        span = reached[i] + step, minutes[i + 1]
        if not (times.is_dated and (_is_clock_change(*span) or _is_leap_day(*span))):
            gaps.append(i)
    if gaps:
        longest = max(gaps, key=lambda i: lost[i])
        missing, row = lost[gaps].sum(), series.rows[order[longest + 1]].number
        where = f"before row {row}"
        if times.is_dated:
            where = f"from {_day(reached[longest] + step)} to {_day(minutes[longest + 1])}, {where}"
        count = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps"
        series.warn(
            f"The readings have {count}, with {missing:,.0f} of {missing + len(order):,.0f} "
            f"missing. The longest is of {lost[longest]:,.0f}, {where}. The rest stand for the "
            "whole year, so check that they hold its peak and its lightest load."
        )
    days = (reached[-1] - minutes[0] + step) / MINUTES_A_DAY
    if times.is_dated and PART_OF_A_YEAR[0] <= days < PART_OF_A_YEAR[1]:
        series.warn(
            f"The readings cover only {days:.0f} days, from {_day(minutes[0])} to "
            f"{_day(reached[-1])}. They stand for the whole year, so check that they hold its "
            "peak and its lightest load."
        )


def _day(minutes: float) -> str:
    at = _moment(minutes)
    return f"{at.day} {at:%B}" + f" {at.year}" * _has_year(at)
