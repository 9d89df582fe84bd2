"""A sheet as rows of readings, without its titles, totals and notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import BLANKS, Exact, decimal_marks, is_total, looks_numeric, to_number
from jaxcap.io.text.rows import Row
from jaxcap.io.text.sheets import COMMENT_MARKS, Sheet
from jaxcap.io.text.stamps import is_stamp
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats
from jaxcap.model.levels import MAX_PROFILE_ROWS

_MOST_FAULTS = 100
_FEWEST_GROUPED = 3
_LARGEST_READING = 1e15
_MISSING = re.compile(r"[-+]?(?:nan|inf(?:inity)?)|#?n/?a|null|none|#\w+[/!?].{0,3}|=.*", re.I)


@dataclass(frozen=True)
class Series:
    """The rows of data under a sheet's headings.

    Attributes:
        headings: Of each column that has a heading or data, by position.
        skipped: Totals and notes.
        above: The rows over the data: its titles and headings.
        notes, warnings: What has been assumed and doubted so far. Copies share them.
    """

    place: str
    headings: dict[int, str]
    rows: list[Row]
    skipped: list[Row]
    above: Sequence[Row] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.place}: {text}")

    def warn(self, text: str) -> None:
        self.note(text)
        self.warnings.append(self.notes[-1])

    def texts(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def label(self, position: int) -> str:
        return self.headings[position] or str(position + 1)

    def numbers(self, position: int, may_be_empty: bool) -> Floats:
        """A column's values; NaN where it has none."""
        problems: list[str] = []
        texts, empty = self.texts(position), []
        values, label = np.full(len(texts), np.nan), self.label(position)
        marks = decimal_marks(texts) if any("," in text for text in texts) else {"."}
        if not marks:
            marks = decimal_marks(cell for row in self.rows[:1000] for cell in row.cells)
        if grouping := _thousands_mark(texts, self.headings[position]):
            self.note(f"In column {label!r}, {grouping!r} was taken to part the thousands.")
            marks = {".", ","} - {grouping}
        for i, (row, text) in enumerate(zip(self.rows, texts, strict=True)):
            try:
                values[i] = to_number(text, marks)
                if abs(values[i]) > _LARGEST_READING:
                    raise ValueError(f"{text} is too large for a reading. Correct it.")
            except ValueError as error:
                if is_missing(text):
                    empty.append((row.number, text))
                elif len(problems) < _MOST_FAULTS:
                    problems.append(f"{self.place}, row {row.number}, column {label}: {error}")
        if empty and not may_be_empty:
            found = "is empty" if empty[0][1] in BLANKS else f"holds {empty[0][1][:20]!r}"
            others = some((str(number) for number, _ in empty[1:]), 4)
            problems.append(
                f"{self.place}, row {empty[0][0]}, column {label}: the cell {found}, so a reading "
                f"is missing{f', as in row {others}' if others else ''}. Give a number, delete the "
                "row, or put skip_empty = true in the study's [profile]."
            )
        if problems:
            raise InputError(*problems)
        return values

    def is_numeric(self, position: int) -> bool:
        return any(looks_numeric(row.cell(position)) for row in self.rows)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that there is no reading."""
    return cell in BLANKS or (cell[0] != "=" and bool(_MISSING.fullmatch(cell)))


def _thousands_mark(texts: Sequence[str], heading: str) -> str | None:
    """The mark in 1,037 or 1.037, where the other readings or the unit show that it is no point."""
    distinct = {text for text in texts if not is_missing(text)}
    plain = [int(text) for text in distinct if len(text) < 20 and text.isdecimal()]
    if len(distinct) - len(plain) < _FEWEST_GROUPED:
        return None
    for mark in ",.":
        grouped = re.compile(rf"[1-9]\d?(?:[{mark}]\d{{3}})+")
        marked = (text for text in distinct if not text.isdecimal())
        if all(grouped.fullmatch(text) and not isinstance(text, Exact) for text in marked):
            is_in_kw = mark == "," and re.search(
                r"(?<![a-z])k?(?:wh?|va)(?![a-z])", heading[:200].lower()
            )
            return mark if (500 <= max(plain) < 1000 if plain else is_in_kw) else None
    return None


def check_length(place: str, readings: int) -> None:
    if readings > MAX_PROFILE_ROWS:
        raise InputError(
            f"{place}: the profile is over the limit of {MAX_PROFILE_ROWS:,} rows of readings. "
            "Average it to quarter hours, or keep one year."
        )


def _first_cell(row: Row) -> str:
    return next(cell for cell in row.cells if cell)


def is_data(row: Row) -> bool:
    first = _first_cell(row)
    if _MISSING.fullmatch(first) or (first in BLANKS and len(row.cells) == 1):
        return True
    if first.startswith(COMMENT_MARKS) or is_total(first):
        return False
    return any(map(looks_numeric, row.cells)) or (first[0].isdigit() and is_stamp(first))


def find_series(sheet: Sheet) -> Series:
    """The sheet's data, without its titles, totals and notes."""
    rows = sheet.rows
    check_length(sheet.place, len(rows) - _MOST_FAULTS)
    flags = [is_data(row) for row in rows]
    # A line such as "Year, 2024" is a title if a heading follows it.
    titles = (not _opens_with_figure(r) and not all(flags[i : i + 8]) for i, r in enumerate(rows))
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
    check_length(sheet.place, len(data))
    kept = {row.number for row in data}
    skipped = [row for row in rows[start:] if row.number not in kept]
    if len(data) == 1 and sum(map(looks_numeric, data[0].cells)) >= 24:
        data = [Row(data[0].number, [cell]) for cell in data[0].cells if looks_numeric(cell)]
        return Series(sheet.place, {0: ""}, data, skipped)
    used = sorted({i for row in data for i, cell in enumerate(row.cells) if cell})
    return Series(
        sheet.place, _headings(sheet, rows[:start], data, used), data, skipped, rows[:start]
    )


def _opens_with_figure(row: Row) -> bool:
    first = _first_cell(row)
    return first[0].isdigit() or looks_numeric(first) or (is_stamp(first) and len(row.cells) > 1)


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
