"""From a column of readings to factors of the feeder's own figures."""

from typing import NamedTuple

import numpy as np

from jaxcap.io.profile.columns import UNIT, words
from jaxcap.io.profile.faults import FEWEST_ROWS, LARGEST_PER_UNIT
from jaxcap.io.profile.series import Series
from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import unit_in
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats

_KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
_SPELLING = {
    "kw": "kW",
    "mw": "MW",
    "w": "W",
    "kwh": "kWh",
    "mwh": "MWh",
    "kva": "kVA",
    "mva": "MVA",
}


class Factors(NamedTuple):
    values: Floats
    how: str
    """They were made, as the end of a sentence."""
    base: float | None = None
    """The reading at a factor of 1, if the readings are of power."""
    unit: str | None = None


def stated_unit(series: Series, position: int) -> str | None:
    """That of the column's heading, or of its cells."""
    typed = {squash(unit_in(text)) for text in set(series.texts(position))} - {""}
    headed = UNIT.search(words(series.headings[position]))
    stated = typed | ({squash(headed[0])} if headed else set())
    if len(stated) > 1 or not typed <= {*_SPELLING, "pu", "percent"}:
        raise InputError(
            f"{series.place}: column {series.label(position)} mixes units "
            f"({some(sorted(stated))}). Use one."
        )
    return min(stated, default=None)


def is_relative(values: Floats, unit: str | None) -> bool:
    """Whether readings are factors already, and not power."""
    return unit in ("pu", "percent") or (unit is None and np.abs(values).max() <= LARGEST_PER_UNIT)


def as_factors(
    series: Series, position: int, values: Floats, unit: str | None, base_kw: float | None = None
) -> Factors:
    """`values` are the column's readings, in time order."""
    peak, rises = float(values.max()), np.diff(values)
    if unit in ("kwh", "mwh") and (rises >= 0).all() and (rises > 0).sum() >= FEWEST_ROWS:
        raise InputError(
            f"{series.place}: column {series.label(position)} only ever rises, as a meter's "
            "register does. Give the energy of each interval: the difference between rows."
        )
    if base_kw and unit not in _KW:
        raise InputError(f"{series.place}: profile.base_kw needs a column in kW, MW or W.")
    if unit == "percent":
        return Factors(values / 100, "in percent")
    if is_relative(values, unit):
        return Factors(values, f"{'in' if unit else 'taken as'} per-unit, with a peak of {peak:g}")
    spelt = _SPELLING.get(unit or "")
    if base_kw and unit:
        how = f"over {base_kw:g} kW"
        return Factors(values * _KW[unit] / base_kw, how, base_kw / _KW[unit], spelt)
    how = f"over its peak of {peak:g}, which stands for the feeder's own figures"
    return Factors(values / (peak or 1.0), how, peak or None, spelt)
