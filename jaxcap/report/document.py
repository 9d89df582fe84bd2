"""What a terminal, a notebook and the page all show: sections of plain text and tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from jaxcap.model import Plan

# Joiners shape Persian and Indic names, and neither moves nor hides other text.
_HARMLESS = "\u00a0\u200c\u200d\u3000"
_PLAIN_SIGNS = str.maketrans(
    {"×": "x", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "Ω": "ohm", "\u00a0": " "}
)


@dataclass(frozen=True)
class Table:
    """Cells of text. The first `text_columns` name a row; the rest are figures.

    Attributes:
        header: A line break in a heading stacks it. Empty for a list of names and values.
        total: Whether the last row is a total.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    total: bool = False

    def columns(self, chosen: Sequence[int]) -> "Table":
        """The same table with only some columns, in rising order."""
        return replace(
            self,
            header=[self.header[i] for i in chosen] if self.header else (),
            rows=[[row[i] for i in chosen] for row in self.rows],
            text_columns=sum(i < self.text_columns for i in chosen),
        )


@dataclass(frozen=True)
class Section:
    """A heading, then sentences, a table, a list and a footnote, each if there is one."""

    title: str
    sentences: Sequence[str] = ()
    table: Table | None = None
    items: Sequence[str] = ()
    footnote: str = ""
    alert: bool = False


def facts(rows: Iterable[tuple[str, str]]) -> Table:
    """A table of names and values."""
    return Table((), list(rows), text_columns=2)


def printable(text: str, encoding: str = "utf-8") -> str:
    """One line that cannot act on a terminal.

    Control characters are spelled out, and so is whatever the encoding lacks.
    """
    if not text.isprintable():
        text = "".join(c if c.isprintable() or c in _HARMLESS else ascii(c)[1:-1] for c in text)
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(_PLAIN_SIGNS).encode(encoding, "backslashreplace").decode(encoding)
    return text


def number(value: float | None, decimals: int = 0) -> str:
    """With thousands marked, never a negative zero, and a dash where there is no value."""
    return "-" if value is None else f"{value:z,.{decimals}f}"


def trimmed(value: float, decimals: int = 1) -> str:
    """A number without trailing zeros: whole banks read 300, not 300.0."""
    return number(value, decimals).rstrip("0").rstrip(".")


def money(value: float | None) -> str:
    """In the currency of the study's prices, without its name."""
    return number(value, 2)


@dataclass(frozen=True)
class Units:
    """The currency and the voltage base that a study asks its report to be written in."""

    currency: str = ""
    voltage_base: float | None = None

    @classmethod
    def of(cls, plan: Plan) -> Self:
        terms = plan.study.get("report", {})
        return cls(terms.get("currency", ""), terms.get("voltage_base"))

    def money(self, value: float | None, decimals: int = 2) -> str:
        """A sign comes before the figure, and a code after it: -$5.00, and -5.00 EUR."""
        figure = number(value, decimals)
        if value is None or not self.currency:
            return figure
        if self.currency[-1].isalpha() or self.currency.endswith("."):
            return f"{figure}\u00a0{self.currency}"
        return "-" * figure.startswith("-") + self.currency + figure.removeprefix("-")

    @property
    def voltage_unit(self) -> str:
        return "V" if self.voltage_base else "pu"

    def voltage(self, per_unit: float) -> str:
        """Without its unit."""
        return number(per_unit * self.voltage_base, 2) if self.voltage_base else number(per_unit, 4)

    def with_unit(self, per_unit: float) -> str:
        return f"{self.voltage(per_unit)} {self.voltage_unit}"


def listing(names: Iterable[str], most: int = 12) -> str:
    """Such as "12, 19 and 63"."""
    words = list(names)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
