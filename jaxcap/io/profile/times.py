"""The time that each row states: by stamps, by Unix or spreadsheet numbers, or by counters."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxcap.io.profile.series import Series
from jaxcap.io.tables.headings import squash
from jaxcap.io.text.stamps import (
    MINUTES_A_DAY,
    NO_YEAR,
    is_date,
    is_stamp,
    month_number,
    read_dates,
    split_stamp,
)
from jaxcap.model.feeder import Floats

_KINDS = {
    "year": "year|yr|jahr",
    "month": "month|monat|mo",
    "day": "day|tag|doy",
    "hour": "hours?|hr|he|h|hora|heure|stunde",
    "minute": "minutes?|min",
    "stamp": "date|time|datetime|timestamp|stamp|ts|t|zeit|uhrzeit|datum|fecha|unix|epoch|utc",
    "period": "period|interval|step|timestep|slot|quarter|halfhour|weekday|week",
    "row": "index|idx|no|n|row|unnamed0",
}
_HEADING = re.compile(
    "(?:settlement|trading|read(?:ing)?|start|local|utc)?"
    f"(?:{'|'.join(f'(?P<{kind}>{words})' for kind, words in _KINDS.items())})"
    "(?:of(?:the)?(?:day|month|year)|ending|beginning|utc|local|start|end|no|number|id|index|time"
    "|stamp|unix|epoch|h|hours?|min|m?s|sec(?:onds)?)*"
)
_UNIX_SECONDS = (3e8, 4.2e9)
"""From 1979 to 2103."""
_SPREADSHEET_DAYS = (29_000, 74_000)
_UNIX_DAY_0, _SPREADSHEET_DAY_0 = date(1970, 1, 1).toordinal(), date(1899, 12, 30).toordinal()
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_SAMPLE = 50


class Times(NamedTuple):
    """What the rows say of their times. They may repeat, and be in any order."""

    values: Floats
    """In minutes, if `in_minutes`. With dates, from midnight before the calendar's day 0."""
    column: int
    """The finest of the columns that they come from."""
    in_minutes: bool = True
    has_days: bool = False
    """Otherwise the values start again each day, or are a count."""
    is_dated: bool = False
    has_clock: bool = False
    offsets: Floats | float = 0.0
    """Minutes ahead of UTC."""


def time_columns(series: Series) -> dict[int, str]:
    """The kind of each column that holds dates, times, or the number of the row."""
    kinds = {}
    spread = series.rows[:: len(series.rows) // _SAMPLE + 1]
    for position, heading in series.headings.items():
        sample = [row.cell(position) for row in spread]
        named = _HEADING.fullmatch(squash(heading[:80]))
        if 2 * sum(map(is_stamp, sample)) > len(sample):
            kinds[position] = "stamp"
        elif len(series.headings) == 1 and not (named and _counts(series.texts(position))):
            break
        elif named:
            kinds[position] = str(named.lastgroup)
        elif _is_number_of_time(sample):
            kinds[position] = "stamp"
        elif not heading and position == min(series.headings) and _counts(series.texts(position)):
            kinds[position] = "row"
    return kinds


def _counts(texts: Sequence[str]) -> bool:
    """Whether the first cells rise in even steps."""
    steps = np.diff(plain_numbers(texts[:12])).round(4)
    return len(set(steps)) == 1 and steps[0] > 0


def plain_numbers(texts: Sequence[str]) -> Floats:
    """Empty unless all are plain numbers."""
    try:
        values = np.array([float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return np.zeros(0)
    return values if (np.abs(values) < 1e20).all() else np.zeros(0)


def _is_compact(texts: Sequence[str]) -> bool:
    """Whether all are such as 202503120000."""
    return all(text.isdigit() and split_stamp(text).day != text for text in texts)


def _is_number_of_time(sample: Sequence[str]) -> bool:
    """Under any heading, whole minutes of Unix time are no readings."""
    seconds = _unix_seconds(plain_numbers(sample))
    whole = seconds is not None and not (np.diff(seconds).round() % 60).any()
    return len(set(sample)) > 1 and (whole or _is_compact(sample))


def _unix_seconds(values: Floats) -> Floats | None:
    """From seconds, or from thousandths down to billionths of one."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if _within(values / per_second, _UNIX_SECONDS):
            return values / per_second
    return None


def _within(values: Floats, bounds: tuple[float, float]) -> bool:
    return bool(len(values) and bounds[0] <= values.min() and values.max() <= bounds[1])


class _Parts:
    """The days and the times of day that the columns give, gathered one column at a time."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self.days: Floats | None = None
        self.day_column = 0
        self.clock: Times | None = None
        self.counters: dict[str, tuple[int, Floats]] = {}

    def add(self, position: int, kind: str) -> None:
        texts = self.series.texts(position)
        if kind == "month":
            numbers = {text: str(month_number(text[:20]) or text) for text in set(texts)}
            texts = [numbers[text] for text in texts]
        values = plain_numbers(texts)
        if not len(values) or _is_compact(texts):
            self._add_stamps(position, texts)
        elif (seconds := _unix_seconds(values)) is not None:
            self.series.note(f"Column {self.series.label(position)!r} is Unix time, in UTC.")
            self._add_minutes(position, seconds / 60 + _UNIX_DAY_0 * MINUTES_A_DAY)
        elif kind in ("stamp", "day") and _within(values, _SPREADSHEET_DAYS):
            self._add_minutes(position, (values + _SPREADSHEET_DAY_0) * MINUTES_A_DAY)
        else:
            if kind == "stamp":
                if re.search(r"\Ws\W|_s$|sec", self.series.headings[position][:80].lower()):
                    kind, values = "minute", values / 60
                word = squash(self.series.headings[position][:80])
                kind = "minute" if "min" in word else "hour" if re.search("h$|hour", word) else kind
            self.counters.setdefault(kind, (position, values))

    def _add_minutes(self, position: int, minutes: Floats) -> None:
        days, clock = np.divmod((minutes * 60).round() / 60, MINUTES_A_DAY)
        self._keep(position, days, Times(clock, position, has_clock=True))

    def _add_stamps(self, position: int, texts: Sequence[str]) -> None:
        known = {text: split_stamp(text) for text in set(texts)}
        written, minutes, offsets = zip(*map(known.__getitem__, texts), strict=True)
        days = None
        if self.days is None and is_date(written[len(written) // 2]):
            days = self._days(position, read_dates(written), texts)
        # A spreadsheet leaves the time out at midnight.
        clock = np.array([minute or 0.0 for minute in minutes])
        self._keep(
            position, days, Times(clock, position, has_clock=True, offsets=np.array(offsets))
        )

    def _keep(self, position: int, days: Floats | None, clock: Times) -> None:
        if self.days is None and days is not None:
            self.days, self.day_column = days, position
        if self.clock is None and np.ptp(clock.values):
            self.clock = clock

    def _days(
        self, position: int, dates: Sequence[date | None], texts: Sequence[str]
    ) -> Floats | None:
        """The number of each day in the calendar, unless some are not dates."""
        if None in dates:
            bad = dates.index(None)
            self.series.warn(
                f"{texts[bad][:40]!r} in row {self.series.rows[bad].number}, column "
                f"{self.series.label(position)}, is not a date, so the dates were not read and "
                "missing days cannot be told. Write them as 2025-03-12."
            )
            return None
        return _without_false_years([day for day in dates if day])

    def add_calendar_columns(self) -> None:
        """Dates from columns of year, month and day."""
        if self.days is not None or not {"month", "day"} <= self.counters.keys():
            return
        position, day = self.counters["day"]
        year = self.counters["year"][1] if "year" in self.counters else None
        year = 0 * day + NO_YEAR if year is None else year + 2000 * (year < 100)
        each = zip(year.tolist(), self.counters["month"][1].tolist(), day.tolist(), strict=True)
        texts = [f"{y:04.0f}-{m:.0f}-{d:.0f}" for y, m, d in each]
        if day.max() <= 31:
            self.days, self.day_column = self._days(position, read_dates(texts), texts), position

    def time_of_day(self, has_days: bool) -> Times | None:
        """From a clock, or else the finest counter. Hours and periods from 1 end at that number."""
        counters = {k: c for k, c in self.counters.items() if np.ptp(c[1])}
        if self.clock is not None:
            return self.clock
        if "hour" in counters:
            position, hours = counters["hour"]
            position, minutes = counters.get("minute", (position, 0 * hours))
            from_one = hours.min() == 1 and not (hours % 1).any()
            if minutes.max() <= 60:
                return Times((60 * (hours - from_one) + minutes).round(1), position)
        if "minute" in counters:
            return Times(*counters["minute"][::-1])
        for kind in ("stamp", "period", *(() if has_days else ("day", "row"))):
            if kind in counters:
                return _counted(*counters[kind], has_days)
        return None


def _counted(position: int, count: Floats, has_days: bool) -> Times:
    """Beside days, a count that fills one is the time of day; so are figures such as 2330."""
    if has_days and 2300 <= count.max() <= 2400 and (count % 100 < 60).all():
        return Times(count // 100 * 60 + count % 100, position)
    periods = np.ptp(count) + 1
    for usual in _PERIODS_A_DAY if has_days else ():
        # The day on which the clocks go back has an hour more.
        if periods in (usual, usual * 25 // 24):
            return Times((count - count.min()) * MINUTES_A_DAY / usual, position)
    return Times(count, position, in_minutes=False)


def _without_false_years(dates: Sequence[date]) -> Floats:
    """Day numbers. A typical year's months are of several years, and undated rows may span two."""
    calendar = [(day.month, day.day) for day in dates]
    years = {day.year for day in dates}
    is_typical = len(years) > 2 and calendar == sorted(calendar)
    if years == {NO_YEAR} or (is_typical and len(set(calendar)) == len(set(dates))):
        turns = np.cumsum([0, *(a[0] - b[0] == 11 for a, b in pairwise(calendar))])
        if turns[-1] > 1:
            turns *= 0
        leap = turns[calendar.index((2, 29))] if (2, 29) in calendar else 2
        each = zip(turns.tolist(), calendar, strict=True)
        dates = [date(NO_YEAR - leap + turn, *day) for turn, day in each]
    return np.array([day.toordinal() for day in dates], float)


def read_times(series: Series, kinds: dict[int, str]) -> Times | None:
    """The times of all the rows, from the columns that `time_columns` found."""
    parts = _Parts(series)
    for position, kind in kinds.items():
        parts.add(position, kind)
    parts.add_calendar_columns()
    days, is_dated = parts.days, parts.days is not None
    if days is None and "day" in parts.counters:
        position, count = parts.counters["day"]
        if (np.diff(count) >= 0).all() and not (count % 1).any() and len(set(count)) < len(count):
            days, parts.day_column = count, position
    within = parts.time_of_day(days is not None)
    if days is None:
        return within
    midnights = days * MINUTES_A_DAY
    if within is None or not within.in_minutes:
        return Times(midnights, parts.day_column, has_days=True, is_dated=is_dated)
    if within.values.max() > 25 * 60:
        # Hours that run on through the year.
        return within
    return within._replace(values=midnights + within.values, has_days=True, is_dated=is_dated)
