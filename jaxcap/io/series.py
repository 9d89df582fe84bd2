"""A sheet as a time series: its columns of numbers, and the time between its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import BLANKS, decimal_marks, is_total, looks_numeric, to_number
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import COMMENT_MARKS, Sheet
from jaxcap.model.errors import InputError, some
from jaxcap.model.levels import MAX_PROFILE_ROWS

MINUTES_A_DAY = 1440
# Clock changes and a few lost readings leave a series regular; a table of durations is not.
_REGULAR_SHARE = 0.9
_MOST_FAULTS = 100
_STEP_BY_ROWS = {48: 30, 96: 15, 144: 10, 288: 5, 672: 15, 1440: 1} | {
    days * MINUTES_A_DAY // step: step for days in (365, 366) for step in (1, 5, 10, 15, 30)
}
_TIME_HEADING = re.compile(
    r"(?:date|time|datetime|timestamp|stamp|zeit|datum|fecha|hora|heure|stunde|hours?|hr|he|h|t|"
    r"minutes?|min|month|day|weekday|year|period|interval|step|timestep|slot|index|idx|no|n|row|"
    r"unnamed0)(?:of(?:the)?(?:day|year)|ending|utc|local|start|end|no|id|index|h|hours?|min|s)*"
)
_CLOCK = re.compile(r"(?<![\d+:])(\d{1,2}):(\d\d)(?::(\d\d))?(?:[.,]\d+)? ?([ap]m)?", re.I)
_DATE = re.compile(r"\d{1,4}[-/. ](?:\d\d?|[^\W\d]{3,9})[-/. ]\d{1,4}")
_MISSING = re.compile(r"[-+]?(?:nan|inf(?:inity)?)|#?n/?a|null|none|#\w+[/!?].{0,3}|=.*", re.I)


@dataclass(frozen=True)
class Series:
    """The rows of data under a sheet's headings.

    Attributes:
        headings: Of each column that has a heading or data, by position.
        skipped: Totals and notes.
    """

    place: str
    headings: dict[int, str]
    rows: list[Row]
    skipped: list[Row]

    def texts(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def label(self, position: int) -> str:
        return self.headings[position] or str(position + 1)

    def numbers(self, position: int) -> list[float]:
        """A column's values, none of them missing or negative."""
        texts, values, problems = self.texts(position), [], []
        marks = decimal_marks(texts) if any("," in text for text in texts) else {"."}
        if not marks:
            marks = decimal_marks(cell for row in self.rows[:1000] for cell in row.cells)
        for row, text in zip(self.rows, texts, strict=True):
            try:
                values.append(to_number(text, marks))
                if values[-1] < 0:
                    raise ValueError(f"{text} is negative. Give generation a column of its own.")
            except ValueError as error:
                place = f"{self.place}, row {row.number}, column {self.label(position)}"
                problems.append(f"{place}: {error}")
                if len(problems) == _MOST_FAULTS:
                    break
        if problems:
            raise InputError(*problems)
        return values

    def is_numeric(self, position: int) -> bool:
        return any(looks_numeric(row.cell(position)) for row in self.rows)

    def is_time(self, position: int) -> bool:
        """Whether a column holds dates, times, or the number of the row."""
        sample = [row.cell(position) for row in self.rows[:50]]
        if heading := self.headings[position]:
            stamped = all(_is_stamp(text) for text in sample)
            return stamped or bool(_TIME_HEADING.fullmatch(squash(heading[:80])))
        if len(self.headings) == 1 or position != min(self.headings):
            return all(map(_is_stamp, sample))
        steps = _differences(sample[:12])
        return all(map(_is_stamp, sample)) or (len(set(steps)) == 1 and steps[0] > 0)


def _is_stamp(text: str) -> bool:
    return len(text) < 60 and bool(_CLOCK.search(text) or _DATE.search(text))


def _first_cell(row: Row) -> str:
    return next(cell for cell in row.cells if cell)


def _is_data(row: Row) -> bool:
    first = _first_cell(row)
    if _MISSING.fullmatch(first) or (first in BLANKS and len(row.cells) == 1):
        return True
    if first.startswith(COMMENT_MARKS) or is_total(first):
        return False
    return any(map(looks_numeric, row.cells)) or (first[0].isdigit() and _is_stamp(first[:59]))


def find_series(sheet: Sheet) -> Series:
    """The sheet's data, without its titles, totals and notes."""
    rows = sheet.rows
    if len(rows) > MAX_PROFILE_ROWS + _MOST_FAULTS:
        raise InputError(
            f"{sheet.place}: over the limit of {MAX_PROFILE_ROWS:,} rows. Average it to quarter "
            "hours."
        )
    flags = [_is_data(row) for row in rows]
    # A line such as "Year, 2024" is a title if a heading follows it.
    titles = (
        not _first_cell(r)[0].isdigit() and not all(flags[i : i + 8]) for i, r in enumerate(rows)
    )
    start = next((i for i, is_title in enumerate(titles) if flags[i] and not is_title), None)
    start = flags.index(True) if start is None and any(flags) else start
    if start is None:
        raise InputError(f"{sheet.place}: there are no numbers. Give one value a row.")
    end = len(rows) - flags[::-1].index(True)
    while end > start + 1 and _first_cell(rows[start])[0].isdigit() and _is_note(rows[end - 1]):
        end -= 1
    # Other text among the data stays, so that it is reported as a value that is missing.
    aside = {r.number for r, ok in zip(rows, flags, strict=True) if not ok and _is_remark(r)}
    data = [row for row in rows[start:end] if row.number not in aside]
    kept = {row.number for row in data}
    skipped = [row for row in rows[start:] if row.number not in kept]
    if len(data) == 1 and sum(map(looks_numeric, data[0].cells)) >= 24:
        data = [Row(data[0].number, [cell]) for cell in data[0].cells if looks_numeric(cell)]
        return Series(sheet.place, {0: ""}, data, skipped)
    used = sorted({i for row in data for i, cell in enumerate(row.cells) if cell})
    return Series(sheet.place, _headings(sheet, rows[:start], data, used), data, skipped)


def _is_note(row: Row) -> bool:
    first = _first_cell(row)
    return first[0].isalpha() and not _MISSING.fullmatch(first)


def _is_remark(row: Row) -> bool:
    return _first_cell(row).startswith(COMMENT_MARKS) or is_total(_first_cell(row))


def _headings(
    sheet: Sheet, above: Sequence[Row], data: Sequence[Row], used: Sequence[int]
) -> dict[int, str]:
    """The row above the data, joined to the one above that if it gives only units."""
    if not above or (
        len(used) > 1 and sum(map(bool, above[-1].cells)) == 1 and not above[-1].cell(used[-1])
    ):
        return dict.fromkeys(used, "")
    units = {"", "kw", "mw", "w", "pu", "percent", "kvar", "mvar", "kva", "h", "min", "hhmm"}
    only_units = len(above) > 1 and {squash(cell[:80]) for cell in above[-1].cells} <= units
    rows = above[-2:] if only_units else above[-1:]
    width = max(len(row.cells) for row in rows)
    for row in data if sheet.separator == "," else ():
        if looks_numeric(row.cell(width)):
            raise InputError(
                f"{sheet.place}, row {row.number}: there are more cells than headings. Name every "
                "column, and write decimals with a point."
            )
    headings = {
        i: " ".join(row.cell(i) for row in rows).strip() for i in range(max(width, used[-1] + 1))
    }
    return {i: text.lstrip("#% ") or text for i, text in headings.items() if text or i in used}


def _differences(texts: Sequence[str]) -> list[float]:
    try:
        values = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return []
    return [round(b - a, 4) for a, b in pairwise(values)]


def _minute_of_day(text: str) -> int:
    clock = _CLOCK.search(text[:60])
    if clock is None:
        return 0
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return 60 * hour + int(clock[2]) + (int(clock[3] or 0) >= 30)


def step_minutes(series: Series, notes: list[str]) -> float:
    """The time between rows: from a clock, or a column of hours, or else the number of rows.

    Only the time of day is read, so the order of day and month never matters.
    """
    times = [i for i in series.headings if series.is_time(i)]
    clocks = [i for i in times if any(_CLOCK.search(row.cell(i)[:60]) for row in series.rows[:3])]
    counters = {i: _differences(series.texts(i)) for i in times if i not in clocks}
    steps: list[float] = []
    if clocks:
        position, scale = clocks[0], 1.0
        minutes = map(_minute_of_day, series.texts(position))
        steps = [(b - a) % MINUTES_A_DAY or MINUTES_A_DAY for a, b in pairwise(minutes)]
    elif any(counters.values()):
        position = max(counters, key=lambda i: sum(map(bool, counters[i])))
        word, steps = squash(series.headings[position][:80]), counters[position]
        scale = 1.0 if "min" in word else 60.0 if re.match("h|stunde|.*h$", word) else 0.0
    if steps and (forward := [step for step in steps if step > 0]):
        step, count = Counter(forward).most_common(1)[0]
        # A counter falls back at each new day; a table of durations falls as often as it rises.
        if count < _REGULAR_SHARE * len(forward) or len(forward) <= 2 * sum(s < 0 for s in steps):
            raise InputError(
                f"{series.place}: the times in column {series.label(position)} are not evenly "
                "spaced. Sort and resample them, or give step_minutes to weigh all rows alike. "
                "For loads with their durations, write [[level]] tables."
            )
        odd = [str(r.number) for r, s in zip(series.rows[1:], steps, strict=True) if 0 < s != step]
        if odd:
            notes.append(f"The time jumps at row {some(odd)}; every row was given the same weight.")
        if clocks and MINUTES_A_DAY / 2 < step < MINUTES_A_DAY:
            notes.append("The newest row comes first; the rows were kept in that order.")
            step = MINUTES_A_DAY - step
        if scale and 0 not in steps:
            notes.append(f"Rows are {step * scale:g} minutes apart, by {series.label(position)!r}.")
            return step * scale
    step = _STEP_BY_ROWS.get(len(series.rows), 60)
    notes.append(f"Took the rows as {step} minutes apart; step_minutes says otherwise.")
    return step
