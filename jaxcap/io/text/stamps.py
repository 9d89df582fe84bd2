"""Dates and times of day, however they are written."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

LONGEST_STAMP = 80
MINUTES_A_DAY = 1440
NO_YEAR = 4
"""Stands in where no year is given. It is a leap year, so that 29 February is a date."""

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "jan(?:uary?|v|vier|eiro|uari|ner)?|ene(?:ro)?|gen(?:naio)?",
    "feb(?:r|ruary?|rero|braio|ruari)?|fev(?:r|rier|ereiro)?",
    "mar(?:ch|z|s|zo|co)?|mrz|mrt|maerz|maart",
    "apr(?:ile?)?|avr(?:il)?|abr(?:il)?",
    "ma[yi]o?|mag(?:gio)?|mei",
    "jun(?:e|i|io|ho)?|juin|giu(?:gno)?",
    "jul(?:y|i|io|ho)?|juil(?:let)?|lug(?:lio)?",
    "aug(?:ust|ustus)?|aout?|ago(?:sto)?",
    "sep(?:t|tember|tembre|tiembre)?|set(?:tembre|embro)?",
    "o[ck]t(?:ober|obre|ubre)?|ott(?:obre)?|out(?:ubro)?",
    "nov(?:ember|embre|iembre|embro)?",
    "de[cz](?:ember|embre|embro)?|dic(?:iembre|embre)?",
)
_MONTH = re.compile("|".join(f"({names})" for names in _MONTHS))
_CLOCK = re.compile(
    r"(?<![\d+:])(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,]\d+)?"
    r"|(?=\s?[ap]\.?m\b))\s?(?:(?P<half>[ap])\.?\s?m\b\.?)?"
    r"(?:(?<=:\d\d:\d\d)(?P<iso>[-+]\d\d:?\d\d)\b|\s?(?P<offset>\+\d\d:?\d\d|-\d{4})\b)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T :_-]?([0-2]\d)(?:([0-5]\d)([0-5]\d)?)?)?Z?"
)
_COLON_AFTER_YEAR = re.compile(r"(?<=[A-Za-z/]\d{4}):")
_FIELD = re.compile(r"[0-9]+|[a-z]+")
_NUMERIC_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|^\d\d?/\d\d?$")

_IN_A_LINE = re.compile(
    r"(?<![^\s,;|])(?:\d\d?\.?[-/ ](?P<after>[^\W\d]{3,10})\.?[-/ ](?:\d{4}|\d\d(?![\d:.,]))"
    r"|(?P<before>[^\W\d]{3,10})\.? \d\d?,? \d{4}|\d[-/.\d]{5,9}(?= \d\d?:)|\d\d?:[\d:]{2,5})"
    r"(?: \d\d?:[\d:]{2,5})?(?: [AaPp][Mm]\b)?"
)


class Stamp(NamedTuple):
    day: str
    """What is left for the date."""
    minute: float | None
    """Of the day, by the clock."""
    offset: int = 0
    """Minutes ahead of UTC."""


def split_stamp(text: str) -> Stamp:
    """A cell's date and time. Of an interval, such as `00:00 - 00:15`, its start."""
    text = text[:LONGEST_STAMP]
    if compact := _COMPACT.fullmatch(text):
        year, month, day, *clock = compact.groups()
        return Stamp(f"{year}-{month}-{day}", _minutes(*clock) if clock[0] else None)
    text = _COLON_AFTER_YEAR.sub(" ", text)
    if not (found := _CLOCK.search(text)):
        dated = _NUMERIC_DATE.match(text)
        rest = re.fullmatch(
            r"[ T](\d\d?)(?:\.(\d\d))?(?:\.(\d\d))?", text[dated.end() :] if dated else ""
        )
        return Stamp(dated[0], _minutes(*rest.groups())) if dated and rest else Stamp(text, None)
    minute = _minutes(found["hour"], found["minute"], found["second"])
    if found["half"]:
        minute = minute % 720 + 720 * (found["half"].lower() == "p")
    offset = 0
    if zone := found["iso"] or found["offset"]:
        offset = int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    before, after = text[: found.start()], text[found.end() :]
    has_date = any(map(str.isdigit, before))
    if has_date and len(_fields(before)[0]) == 1 and (year_last := re.search(r"\d{4}$", after)):
        before += f" {year_last[0]}"
    return Stamp(before if has_date else "" if _CLOCK.search(after) else after, minute, offset)


def _minutes(hour: str, minute: str | None, second: str | None) -> float:
    return 60 * int(hour) + int(minute or 0) + int(second or 0) / 60


def month_number(word: str) -> int | None:
    """From a month's name or its abbreviation."""
    found = _MONTH.fullmatch(_plain(word).rstrip("."))
    return found.lastindex if found else None


def with_stamps_whole(line: str, joiner: str) -> str:
    """The line with `joiner` for each space within a date and time, so that none parts them."""

    def joined(found: re.Match[str]) -> str:
        word = found["after"] or found["before"]
        return found[0] if word and not month_number(word) else found[0].replace(" ", joiner)

    return _IN_A_LINE.sub(joined, line)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()


@lru_cache(maxsize=4096)
def _fields(text: str) -> tuple[tuple[str, ...], int | None]:
    """A date's numbers, and the month that it names. A weekday may come first, as `mar` does."""
    fields = _FIELD.findall(_plain(text))
    months = [month for field in fields if (month := month_number(field))]
    return tuple(filter(str.isdigit, fields)), months[-1] if months else None


def is_date(text: str) -> bool:
    numbers, month = _fields(text[:LONGEST_STAMP])
    return bool(numbers) if month else bool(_NUMERIC_DATE.search(text[:LONGEST_STAMP].strip()))


def is_stamp(text: str) -> bool:
    """Whether a cell is a date or a time of day, and could not be a number."""
    if len(text) > LONGEST_STAMP or text.isdigit():
        return False
    day, minute, _ = split_stamp(text)
    return minute is not None or is_date(day)


def _date(text: str, order: str) -> date | None:
    """`order` is such as "dmy". A year of four digits, or a month's name, is known anywhere."""
    numbers, month = _fields(text)
    known = {"m": month} if month else {}
    if years := [n for n in numbers[:3] if len(n) == 4]:
        known["y"] = int(years[0])
        order = "ymd" if numbers[0] == years[0] else order.replace("y", "")
    short = [int(n) for n in numbers[:3] if len(n) <= 2]
    wanted = [part for part in order if part not in known]
    if len(short) < len(wanted):
        wanted = [part for part in wanted if part != "y"]
    parts = {"d": 1} | dict(zip(wanted, short, strict=False))
    parts = parts | {"y": 2000 + parts["y"] if "y" in parts else NO_YEAR} | known
    try:
        return date(parts["y"], parts["m"], parts["d"])
    except (KeyError, ValueError):
        return None


def read_dates(texts: Sequence[str]) -> list[date | None]:
    """In the order of day, month and year that makes dates of the most, and then the closest."""
    distinct = set(texts)
    readings = ({text: _date(text, order) for text in distinct} for order in ("dmy", "mdy", "ymd"))
    best = min(readings, key=lambda dates: _misfit(dates.values()))
    return [best[text] for text in texts]


def _misfit(dates: Iterable[date | None]) -> tuple[int, int]:
    days = [day.toordinal() for day in dates if day]
    return -len(days), max(days, default=0) - min(days, default=0)
