"""The options that say what a table leaves unsaid, checked and put in one form."""

import math
from collections.abc import Collection, Sequence
from typing import Any

from jaxcap.io.text.cells import bus_name
from jaxcap.model.errors import InputError

Columns = str | Sequence[str]
Sources = str | int | Sequence[str | int]

# Above the highest voltage in service anywhere, so a larger figure is in volts.
MAX_KV = 1200.0


def checked_bases(kv: Any, base_mva: Any) -> tuple[float | None, float | None]:
    """The two numeric options, as numbers."""
    numbers, problems = [], []
    for flag, value in (("--kv", kv), ("--base-mva", base_mva)):
        try:
            number = None if value is None else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if number is not None and not 0 < number < math.inf:
            problems.append(f"{flag} is {str(value)[:30]}. Give one number above zero.")
        elif flag == "--kv" and number and number > MAX_KV:
            problems.append(f"--kv {number:g} is in volts. Give it in kV: {number / 1e3:g}.")
        numbers.append(number)
    if problems:
        raise InputError(*problems)
    return numbers[0], numbers[1]


def column_lists(columns: Columns | None) -> list[list[str]]:
    """`a,b;c,d` names the columns of two tables."""
    if columns is None:
        return []
    text = columns if isinstance(columns, str) else ",".join(map(str, columns))
    lists = text.split(";") if "," in text else [text.replace(";", ",").replace(" ", ",")]
    return [[name.strip() for name in names.split(",")] for names in lists if names.strip()]


def named_sources(source: Sources, known: Collection[str]) -> list[str]:
    """One bus or several; `1,40` is two, unless a bus has that name."""
    if isinstance(source, str) and bus_name(source.strip()) not in known:
        source = source.split(",")
    listed = source if isinstance(source, list | tuple) else [source]
    return [bus_name(str(bus).strip()) for bus in listed]


def not_used(keys: Sequence[str], kind: str) -> list[str]:
    """A note for each option that was given, but does not apply to this kind of file."""
    return [f"--{key.replace('_', '-')} was not used: it does not apply to {kind}." for key in keys]
