"""What a cell of a table means, as a number or as the name of a bus."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


class Exact(str):
    """The text of a cell that was stored as a number, so that its point is a decimal point."""

    __slots__ = ()


BLANKS = frozenset({"", "-", "--", "---", "–", "—"})
# No number is this long, and the patterns below stay quick on what is shorter.
_LONGEST_NUMBER = 60

_NUMBER = re.compile(
    r"(?P<sign>[-+]?)"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+|\d+)(?:[.,]\d+)*\.?|[.,]\d+)"
    r"(?P<exponent>[eEdD][-+]?\d+)?"
    r" ?(?P<unit>(?:[^\W\d_]|%)(?:[^\W\d_]|[./])*)?"
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_WHOLE = re.compile(r"-?\d{1,15}[.,]0+|\d\.\d{1,30}[eE]\+?\d{1,2}")
_TOTAL = re.compile(
    r"(?:(?:grand|sub)[- ]?)?(?:totals?|sum|σ|max|min|mean|average)(?:\W.{0,30})?", re.IGNORECASE
)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})


def cell_text(value: object) -> str:
    """A value from a workbook or a matrix, as a cell."""
    if value is None:
        return ""
    return Exact(value) if type(value) in (int, float) else str(value).strip()


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_NUMBER:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    # Accountants' formats write -5 as (5) or 5-, and a leading apostrophe marks text in Excel.
    if cell[:1] + cell[-1:] == "()":
        cell = f"-{cell[1:-1]}"
    elif cell.endswith("-"):
        cell = f"-{cell[:-1]}"
    return _NUMBER.fullmatch(cell.removeprefix("'"))


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number in some country's spelling, with or without a unit."""
    if cell.replace(".", "", 1).isdecimal():
        return True
    return bool(cell) and not cell[0].isalpha() and bool(_parts(cell))


def is_nothing(cell: str) -> bool:
    """Whether the cell is empty, a dash, or zero in any spelling."""
    return not cell.strip("0.,-")


def is_total(cell: str) -> bool:
    """Whether the cell is the label of a row of totals, or of other statistics."""
    return bool(_TOTAL.fullmatch(cell))


def unit_in(cell: str) -> str:
    """The unit typed after a number, as in `60 kW`, or nothing."""
    parts = _parts(cell) if cell and not cell[-1].isdigit() else None
    return (parts and parts["unit"]) or ""


@lru_cache(maxsize=4096)
def _decimal_mark(digits: str) -> str | None:
    """The mark that these digits prove to be the decimal one; `1,234` proves nothing."""
    marks = [c for c in digits if c in ".,"]
    if not marks:
        return None
    if len(marks) == 1:
        return None if _GROUPED[marks[0]].fullmatch(digits) else marks[0]
    if marks[0] != marks[-1]:
        return marks[-1]
    return "." if marks[0] == "," else ","


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells are proven to use."""
    found = (_parts(c) for c in set(cells) if not isinstance(c, Exact) and not c.isdigit())
    return {mark for parts in found if parts and (mark := _decimal_mark(parts["digits"]))}


def to_number(cell: str, marks: set[str]) -> float:
    """The cell's value, given the decimal marks in use around it.

    Raises:
        ValueError: With the cause and the remedy.
    """
    if "," not in marks and len(cell) <= _LONGEST_NUMBER and _PLAIN.fullmatch(cell):
        return float(cell)
    parts = _parts(cell)
    if parts is None:
        raise ValueError(_why_not(cell))
    digits = parts["digits"].replace(" ", "").replace("'", "")
    mark = "." if isinstance(cell, Exact) else _decimal_mark(parts["digits"])
    if mark is None and len(marks) == 1:
        (mark,) = marks
    elif mark is None and ("," in digits or ("." in digits and marks)):
        plain = re.sub("[.,]", "", digits)
        raise ValueError(
            f"{cell!r} may mean {plain} or {digits.replace(',', '.')}0. Write it as one of those."
        )
    group = "." if mark == "," else ","
    whole, _, fraction = digits.partition(mark or ".")
    if (group in whole and not _GROUPED[group].fullmatch(whole)) or re.search("[.,]", fraction):
        raise ValueError(_why_not(cell))
    exponent = (parts["exponent"] or "e0")[1:]
    value = float(f"{parts['sign']}{whole.replace(group, '')}.{fraction}e{exponent}")
    if not math.isfinite(value):
        raise ValueError(_why_not(cell))
    return value


def _why_not(cell: str) -> str:
    if cell in BLANKS:
        return "the cell is empty. Give a number."
    if cell.startswith("="):
        return (
            f"the formula {cell[:40]!r} has no saved result. Open the file in a spreadsheet "
            "program and save it, or type the number."
        )
    return f"{cell[:40]!r} is not a finite number. Correct it."


def bus_name(cell: str) -> str:
    """One spelling for each bus: `7.0` is `7`, but `007` and `2e` stay as they are."""
    if cell.isalnum() and cell.isascii():
        return str(cell)
    if _WHOLE.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
        return str(int(value))
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
