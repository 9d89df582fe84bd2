"""From a column of readings to factors of the feeder's own figures."""

import re
from typing import NamedTuple

import numpy as np

from jaxcap.io.profile.columns import UNIT, words
from jaxcap.io.profile.faults import FEWEST_ROWS, LARGEST_PER_UNIT
from jaxcap.io.profile.series import Series
from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import unit_in
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats

# A larger figure with no unit is as likely to be in MW.
USUAL_PER_UNIT = 1.5
# A load falls from one row to the next about as often as it rises.
_RISES_FOR_A_FALL = 10
_MOST_TITLE_ROWS = 30
_KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
_SPELLING = {
    name.lower(): name
    for unit in ("W", "Wh", "VA", "VAh", "var", "varh")
    for name in (unit, f"k{unit}", f"M{unit}", f"G{unit}")
} | {"a": "A", "amp": "A", "amps": "A", "ka": "kA"}
_RELATIVE = ("pu", "percent")
_HEADS_UNITS = re.compile("(?:eng(?:ineering)?)?units?(?:ofmeasure(?:ment)?)?|uom")
_SAYS_UNIT = re.compile(r"(?:\bin |\(|\[|^(?:units?|uom)\W+)(?P<unit>[a-z]+)\W*$")
_SAYS_FACTOR = re.compile("scale|mult|factor|shape")
_SAYS_ENERGY = re.compile("reading|register|cumul|energy")


class Factors(NamedTuple):
    values: Floats
    how: str
    """How they were made, as the end of a sentence."""
    base: float | None = None
    """The reading at a factor of 1, if the readings are of power."""
    unit: str | None = None


def stated_unit(series: Series, position: int) -> str | None:
    """That of the column's heading, or of its cells."""
    typed = {squash(unit_in(text)) for text in set(series.texts(position))} - {""}
    headed = UNIT.search(words(series.headings[position]))
    stated = typed | ({squash(headed[0])} if headed else set())
    if len(stated) > 1 or not typed <= {*_SPELLING, *_RELATIVE}:
        raise InputError(
            f"{series.place}: column {series.label(position)} mixes units "
            f"({some(sorted(stated))}). Use one."
        )
    return min(stated, default=None)


def unit_beside(series: Series) -> str | None:
    """The unit of power that a column of units or a title gives, for a table of one series."""
    columns = (
        i for i, text in series.headings.items() if _HEADS_UNITS.fullmatch(squash(text[:80]))
    )
    found = {squash(text[:80]) for i in columns for text in set(series.texts(i))}
    for row in series.above[-_MOST_TITLE_ROWS:-1] if not found else ():
        title = " ".join(filter(None, row.cells))[:200].lower()
        if (said := _SAYS_UNIT.search(title)) and len(said["unit"]) > 1:
            found.add(squash(said["unit"]))
    found &= _SPELLING.keys()
    return found.pop() if len(found) == 1 else None


def _check_register(series: Series, position: int, values: Floats, unit: str | None) -> None:
    """A register counts up all the energy so far, until it rolls over or is reset."""
    label, steps = series.label(position), np.diff(values)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    is_energy = unit.endswith("h") if unit else _SAYS_ENERGY.search(words(label))
    if not is_energy or rises < max(FEWEST_ROWS, _RISES_FOR_A_FALL * falls):
        return
    remedy = "the energy of each interval: the difference between rows."
    if not falls:
        raise InputError(
            f"{series.place}: column {label} only ever rises, as a meter's register does. "
            f"Give {remedy}"
        )
    series.warn(f"Column {label!r} seldom falls. If it is a meter's register, give {remedy}")


def is_relative(values: Floats, unit: str | None) -> bool:
    """Whether readings are factors already, and not power."""
    return unit in _RELATIVE or (unit is None and np.abs(values).max() <= LARGEST_PER_UNIT)


def as_factors(
    series: Series, position: int, values: Floats, unit: str | None, base_kw: float | None = None
) -> Factors:
    """`values` are the column's readings, in time order."""
    peak, label = float(values.max()), series.label(position)
    _check_register(series, position, values, unit)
    if base_kw and unit not in _KW:
        raise InputError(f"{series.place}: profile.base_kw needs a column in kW, MW or W.")
    if unit == "percent" and 0 < peak <= USUAL_PER_UNIT:
        return Factors(values, "in shares of 1, which a spreadsheet shows as percent")
    if unit == "percent":
        return Factors(values / 100, "in percent")
    if (
        not unit
        and USUAL_PER_UNIT < peak <= LARGEST_PER_UNIT
        and not _SAYS_FACTOR.search(words(label))
    ):
        series.warn(
            f"Column {label!r} has no unit, and was taken as up to {peak:g} times the feeder's own "
            "figures. If it is in MW, say so in its heading or in profile.unit; or else say pu."
        )
    if is_relative(values, unit):
        return Factors(values, f"{'in' if unit else 'taken as'} per-unit, with a peak of {peak:g}")
    spelt = _SPELLING.get(unit or "")
    if base_kw and unit:
        how = f"over {base_kw:g} kW"
        return Factors(values * _KW[unit] / base_kw, how, base_kw / _KW[unit], spelt)
    how = f"over its peak of {peak:g}, which stands for the feeder's own figures"
    return Factors(values / (peak or 1.0), how, peak or None, spelt)
