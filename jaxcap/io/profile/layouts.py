"""Tables that are not one row for each time: a row for each day, or for each time and bus."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from jaxcap.io.profile.series import Series, check_length, find_series, is_data, is_missing
from jaxcap.io.profile.times import Times, plain_numbers, read_times, time_columns
from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import is_total, looks_numeric
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import Sheet
from jaxcap.io.text.stamps import MINUTES_A_DAY, is_date, is_stamp, split_stamp
from jaxcap.model.errors import InputError, some

_READINGS_A_DAY = (24, 48, 96, 144, 288)
_DAYS_IN_BARE_TABLE = (365, 366)
_TITLE_ROWS = 30
_EVEN_SHARE = 0.75
_SLOT = re.compile(
    r"(?:he?|hr|hh|hour(?:ending|beginning)?|hora|heure|stunde|t|period|int(?:erval)?|slot|k?wh?"
    r"|mwh?|value)*(\d{1,4})(?:h|uhr)?(?:[km]?wh?|pu)?"
)
_UNIT = re.compile(r"(?<![a-z])(?:[km]wh?|pu)(?![a-z])", re.IGNORECASE)
_PLACE = re.compile(r"(?:load)?(?:bus|node|knoten|nodo)(?:id|no|number|name|i)?")
_IDENTITY = re.compile(
    r"(?:meter|customer|consumer|house(?:hold)?|feeder|circuit|transformer|site|station|substation"
    r"|phase|channel|zone|region|class|variable|device|account|name|mpan|nmi|id)"
    r"(?:id|no|number|name)?|.*(?:name|id)"
)
_WEIGHT = re.compile(
    r"(?:noof|numberof|annual)?(?:days|duration|probability|weight(?:ing)?|(?:hours|hrs|h)(?=per))"
    r"(?:h|hrs|hours|percent|pery(?:ea)?r)*|(?:noof|numberof|annual)hours"
)
_OCCASION = re.compile("sea?son|saison|day|tag|week|month|year|period|typ|scenario|case|unnamed")


def as_series(sheet: Sheet) -> Series:
    """The sheet with one reading of each column in a row."""
    for index, row in enumerate(sheet.rows[:_TITLE_ROWS]):
        if (slots := _slots(row)) and (days := _days_under(sheet, index, slots)):
            unit = _UNIT.search(row.cell(min(slots))[:80])
            return _unfolded(days, slots, unit[0] if unit else "")
    series = find_series(sheet)
    kinds = time_columns(series)
    values = [i for i in series.headings if i not in kinds and series.is_numeric(i)]
    if len(values) > 1 and kinds and all(is_date(series.headings[i]) for i in values):
        return _by_columns(series, list(kinds), values)
    if len(values) in _READINGS_A_DAY and not any(series.headings[i] for i in values):
        times = read_times(replace(series, notes=[], warnings=[]), kinds)
        is_dated = times is not None and times.is_dated and not times.has_clock
        if is_dated or len(series.rows) in _DAYS_IN_BARE_TABLE:
            step = MINUTES_A_DAY // len(values)
            return _unfolded(series, {i: k * step for k, i in enumerate(values)}, "")
    return series


def _slots(row: Row) -> dict[int, int]:
    """If the row heads a column for each part of a day: the minute at which each starts."""
    if len(row.cells) < min(_READINGS_A_DAY):
        return {}
    labels = enumerate(map(_slot, row.cells))
    for is_slot, group in groupby(labels, key=lambda label: label[1] is not None):
        run = [(position, label or 0.0) for position, label in group] if is_slot else []
        if len(run) > 2 and run[1][1] > run[2][1]:
            run.reverse()
        # The day on which the clocks go back has an hour more.
        count = next((n for n in _READINGS_A_DAY if len(run) in (n, n * 25 // 24)), 0)
        if not count:
            continue
        step, values = MINUTES_A_DAY // count, np.array([label for _, label in run[:count]])
        if (np.diff(values) == 1).all() and values[0] in (0, 1):
            start = 0
        elif (np.diff(values) % MINUTES_A_DAY == step).all() and not looks_numeric(
            row.cell(run[1][0])
        ):
            start = 0 if values[0] == step else int(values[0])
        elif (np.diff(values // 100 * 60 + values % 100) == step).all() and values[0] <= 100:
            start = 0
        else:
            continue
        return {position: start + k * step for k, (position, _) in enumerate(run)}
    return {}


def _slot(heading: str) -> float | None:
    """The time of day in minutes, or the number of the hour or period."""
    day, minute, _ = split_stamp(heading)
    if minute is not None:
        return None if is_date(day) else minute
    found = _SLOT.fullmatch(squash(re.sub(r"\.0+$", "", heading[:40])))
    return float(found[1]) if found and not re.search(r"\d[.,]\d*[1-9]", heading[:40]) else None


def _days_under(sheet: Sheet, index: int, slots: dict[int, int]) -> Series | None:
    """The rows under such headings, unless they are times themselves and the columns are buses."""
    heading, below = sheet.rows[index], sheet.rows[index + 1 :]
    rows = [row for row in below if is_data(row) and any(looks_numeric(row.cell(i)) for i in slots)]
    if not rows:
        return None
    kept = {row.number for row in rows}
    skipped = [row for row in below if row.number not in kept]
    after = [i for i in range(max(slots) + 1, len(heading.cells)) if is_stamp(rows[0].cell(i))]
    before = [i for i in range(min(slots)) if not is_total(heading.cell(i))]
    headings = {i: heading.cell(i) for i in before + after}
    days = Series(sheet.place, headings, rows, skipped, sheet.rows[: index + 1])
    leading = replace(days, headings=days.headings | {min(slots): "load"}, notes=[], warnings=[])
    kinds = time_columns(leading)
    times = read_times(leading, kinds)
    has_hours = times is not None and times.in_minutes and (times.values % MINUTES_A_DAY).any()
    is_numbered = looks_numeric(heading.cell(min(slots))) and not (times and times.is_dated)
    if has_hours or (is_numbered and {"stamp", "period"} & set(kinds.values())):
        return None
    return days


def _unfolded(days: Series, slots: dict[int, int], unit: str) -> Series:
    """An empty cell is a time with no reading, such as the hour that the clocks skip."""
    check_length(days.place, len(days.rows) * len(slots))
    lead = [i for i in days.headings if i not in slots]
    clocks = {i: f"{minute // 60}:{minute % 60:02}" for i, minute in slots.items()}
    rows = [
        Row(row.number, [*map(row.cell, lead), clock, row.cell(i)])
        for row in days.rows
        for i, clock in clocks.items()
        if not is_missing(row.cell(i))
    ]
    headings = [*(days.headings[i] for i in lead), "time", f"load {unit}".strip()]
    days.note(f"Each of its {len(days.rows):,} rows is a day.")
    if (empty := len(days.rows) * len(slots) - len(rows)) and len(slots) in _READINGS_A_DAY:
        days.note(f"{empty:,} of their cells hold no reading, and were passed over.")
    if not rows:
        raise InputError(f"{days.place}: there are no readings. Check the table.")
    return replace(days, headings=dict(enumerate(headings)), rows=rows)


def _by_columns(series: Series, times: Sequence[int], days: Sequence[int]) -> Series:
    """From a column for each date."""
    check_length(series.place, len(series.rows) * len(days))
    rows = [
        Row(row.number, [series.headings[i], *map(row.cell, times), row.cell(i)])
        for i in days
        for row in series.rows
        if not is_missing(row.cell(i))
    ]
    headings = ["date", *(series.headings[i] for i in times), "load"]
    series.note(f"Each of its {len(days):,} columns of readings is a day.")
    return replace(series, headings=dict(enumerate(headings)), rows=rows)


def refuse_durations(series: Series) -> None:
    """Refuse rows that say how long they last, if not all alike: each would count the same."""
    for position, heading in series.headings.items():
        if not _WEIGHT.fullmatch(squash(heading[:80])):
            continue
        texts = series.texts(position)
        values = plain_numbers([text for text, _ in groupby(texts)])
        steps = np.diff(values)
        # Days 1, 2, 3 or 10%, 20%, 30% of the year count along, and are no weights.
        is_even = len(steps) > 1 and np.isclose(steps, steps[0]).mean() > _EVEN_SHARE
        if not is_even and steps.tolist() not in ([], [1]):
            raise InputError(
                f"{series.place}: by column {heading} its rows last unequal times, but a profile's "
                "rows all count alike. Write them as [[level]] tables, with their hours; or give "
                "step_minutes to weigh them alike."
            )


def refuse_several_meters(series: Series, times: Times | None, others: Sequence[int]) -> None:
    """Refuse rows that are for several buses or meters. `others` are the columns not of time."""
    for position in _telling_apart(series, times, others):
        label, names = series.label(position), dict.fromkeys(series.texts(position))
        if times is None or times.values.size == len(names):
            raise InputError(
                f"{series.place}: its rows are for each {label} ({some(names, 3)}), not for each "
                "time. A profile has one row for each time; loads by bus belong in the feeder."
            )
        raise InputError(
            f"{series.place}: it has a row for each time and each {label} ({some(names, 3)}), so "
            f'it is not one series. To add up the rows of each time, put sum_over = "{label}" in '
            "the study's [profile]. Or give each [[class]] a column."
            + " If they are typical days, head that column Day type."
            * (not times.has_days)
        )


def _telling_apart(series: Series, times: Times | None, others: Sequence[int]) -> Iterator[int]:
    """The columns that say whose reading a row is, the likeliest first."""
    count = len(series.rows)
    words = {i: squash(series.headings[i][:80]) for i in others}
    distinct = {i: len(set(series.texts(i))) for i in others if len(others) > 1}
    varying = [i for i, found in distinct.items() if found > 1]
    places = [i for i in varying if _PLACE.fullmatch(words[i])]
    named = places + [i for i in varying if _IDENTITY.fullmatch(words[i]) and distinct[i] < count]
    if times is None or not (times.has_days or times.in_minutes):
        yield from named
    if times is None:
        return
    moments = (times.values - times.offsets).tolist()
    shared = sum(rows for rows in Counter(moments).values() if rows > 1)
    if 4 * shared <= count:
        yield from places
        return
    yield from named
    # Without days, a time that comes again later may be the next day's.
    if times.has_days or 2 * (np.diff(moments) == 0).sum() >= count - 1:
        for i in sorted(varying, key=distinct.__getitem__)[:-1]:
            pairs = len(set(zip(moments, series.texts(i), strict=True)))
            is_name = distinct[i] <= 2 * max(Counter(moments).values())
            if (
                pairs > 0.99 * count
                and is_name
                and (times.has_clock or _recurs(series, i, moments))
            ):
                yield i
    else:
        # Typical days follow one another, and their column says so. Anything else is a meter.
        restarts = np.flatnonzero(np.diff(moments) < 0).tolist()
        for i in varying:
            texts = series.texts(i)
            changes = [k for k in range(count - 1) if texts[k] != texts[k + 1]]
            is_named_once = distinct[i] == len(restarts) + 1 < count / 2
            is_reading = words[i] in ("", "price") or _UNIT.search(series.headings[i][:80])
            if (
                changes == restarts
                and is_named_once
                and not (is_reading or _OCCASION.search(words[i]))
            ):
                yield i


def _recurs(series: Series, position: int, moments: Sequence[float]) -> bool:
    """Whether the column has the same entries at the first time and at the last."""
    pairs = list(zip(moments, series.texts(position), strict=True))
    first, last = (
        {text for at, text in pairs if at == end} for end in (min(moments), max(moments))
    )
    return first == last
