"""The options that say what a feeder's file leaves unsaid."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from jaxcap.io.text.cells import bus_name
from jaxcap.io.text.files import PathLike
from jaxcap.model import Feeder, InputError, ThreePhaseFeeder

Columns = str | Sequence[str]
Sources = str | int | Sequence[str | int]
_Feeder = TypeVar("_Feeder", bound=Feeder | ThreePhaseFeeder)

# Above the highest voltage in service anywhere, so a larger figure is in volts.
MAX_KV = 1200.0


@dataclass
class Options:
    """The keywords of `read_feeder`, checked."""

    kv: float | None = None
    source: Sources | None = None
    base_mva: float | None = None
    columns: Columns | None = None
    loads: PathLike | None = None
    fixed_generators: bool = False

    def __post_init__(self) -> None:
        bases = {"--kv": self.kv, "--base-mva": self.base_mva}
        self.kv, self.base_mva = numbers = [*map(_number, bases.values())]
        problems = [
            f"{flag} is {given!s:.30}. Give one number above zero."
            for (flag, given), number in zip(bases.items(), numbers, strict=True)
            if number is not None and not 0 < number < math.inf
        ]
        if self.kv and MAX_KV < self.kv < math.inf:
            problems.append(f"--kv {self.kv:g} is in volts. Give it in kV: {self.kv / 1e3:g}.")
        if problems:
            raise InputError(*problems)

    @property
    def column_lists(self) -> list[list[str]]:
        """`a,b;c,d` names the columns of two tables."""
        if self.columns is None:
            return []
        text = self.columns if isinstance(self.columns, str) else ",".join(map(str, self.columns))
        lists = text.split(";") if "," in text else [text.replace(";", ",").replace(" ", ",")]
        return [[name.strip() for name in names.split(",")] for names in lists if names.strip()]

    def named_sources(self, known: Collection[str]) -> list[str]:
        """One bus or several; `1,40` is two, unless a bus has that name."""
        source = self.source
        if isinstance(source, str) and bus_name(source.strip()) not in known:
            source = source.split(",")
        listed = source if isinstance(source, list | tuple) else [source]
        return [bus_name(str(bus).strip()) for bus in listed]

    def not_used(self, kind: str, *applying: str) -> list[str]:
        """A note for each option that was given, but is not among those that this kind takes."""
        return [
            f"--{key.replace('_', '-')} was not used: it does not apply to {kind}."
            for key, value in vars(self).items()
            if value is not None and value is not False and key not in applying
        ]


def noting(feeder: _Feeder, notes: Sequence[str]) -> _Feeder:
    """The feeder with these notes after its own."""
    return replace(feeder, notes=(*feeder.notes, *notes)) if notes else feeder


def _number(value: float | None) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        return math.nan
