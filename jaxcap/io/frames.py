"""Feeders from data in memory: arrays, or data frames."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcap.io.from_sheets import feeder_from_sheets
from jaxcap.io.options import Columns, Options, Sources
from jaxcap.io.text.cells import Exact
from jaxcap.io.text.rows import kept_rows
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Feeder, InputError, ThreePhaseFeeder


def feeder_from_frames(
    branches: Any,
    loads: Any = None,
    *,
    kv: float | None = None,
    source: Sources | None = None,
    base_mva: float | None = None,
    columns: Columns | None = None,
    fixed_generators: bool = False,
    name: str = "feeder",
) -> Feeder | ThreePhaseFeeder:
    """A feeder from data frames, or dicts of columns, headed as in a table file.

    Messages count rows from 0, as `iloc` does. The options are those of `read_feeder`.

    Args:
        branches: Columns such as from, to, r_ohm and x_ohm; with p_kw and q_kvar if there is no
            `loads`.
        loads: Columns such as bus, p_kw and q_kvar. The buses may be the frame's index.
    """
    options = Options(kv, source, base_mva, columns, fixed_generators=fixed_generators)
    sheets = [_sheet(branches, "branches")]
    load_sheets = [] if loads is None else [_sheet(loads, "loads")]
    return feeder_from_sheets(name, sheets, load_sheets, options)


def feeder_from_arrays(
    from_bus: ArrayLike,
    to_bus: ArrayLike,
    r_ohm: ArrayLike,
    x_ohm: ArrayLike,
    p_kw: ArrayLike,
    q_kvar: ArrayLike,
    *,
    kv: float,
    load_bus: ArrayLike | None = None,
    source: Sources | None = None,
    source_voltage: float = 1.0,
    name: str = "feeder",
) -> Feeder:
    """A feeder from one value for each branch.

    Args:
        from_bus, to_bus: Names or numbers of each branch's ends.
        p_kw, q_kvar: Three-phase load at each branch's receiving end, or at each `load_bus`.
        kv: Line-to-line voltage.
        source: Default: the one bus that is never a receiving end.
        source_voltage: In pu.
    """
    branches = {"from_bus": from_bus, "to_bus": to_bus, "r_ohm": r_ohm, "x_ohm": x_ohm}
    loads = {"p_kw": p_kw, "q_kvar": q_kvar}
    tables = [branches | loads] if load_bus is None else [branches, {"load_bus": load_bus} | loads]
    feeder = feeder_from_frames(*tables, kv=kv, source=source, name=name)
    assert isinstance(feeder, Feeder)
    return replace(feeder, source_voltage=np.asarray(source_voltage))


def _sheet(frame: Any, place: str) -> Sheet:
    if not hasattr(frame, "items"):
        raise InputError(f"{place} must be a data frame, or a dict of columns by their headings.")
    named = list(frame.items())
    # An index that pandas made up is only the row's position, and names no bus.
    index = getattr(frame, "index", None)
    if index is not None and index.nlevels > 1:
        named = list(frame.reset_index(allow_duplicates=True).items())
    elif index is not None and (index.name or (place == "loads" and _has_labels(index))):
        named.append((index.name or "index", index))
    columns = []
    for heading, column in named:
        values = np.asarray(column, object)
        if values.ndim != 1:
            raise InputError(f"{place}: {heading} must be a list of values, one for each row.")
        # A frame with no headings has numbers for them, which must not pass for a row of data.
        columns.append([heading if isinstance(heading, str) else "", *map(_text, values.tolist())])
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{column[0]} has {len(column) - 1}" for column in columns)
        raise InputError(f"{place}: the columns differ in length ({lengths}). Make them agree.")
    rows = kept_rows(enumerate(map(list, zip(*columns, strict=True)), -1))
    if not rows:
        raise InputError(f"{place} is empty. Give it columns and rows.")
    return Sheet(place, place, rows)


def _has_labels(index: Any) -> bool:
    return list(index) != list(range(len(index)))


def _text(value: object) -> str:
    if value is None:
        return ""
    return Exact(value) if isinstance(value, Real) else str(value).strip()
