"""Profiles: a column of load, and perhaps one of generation and one for each class."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcap.io.profile.columns import Columns, choose_columns, named
from jaxcap.io.profile.faults import FEWEST_ROWS, check_load, check_quality, compare_reactive
from jaxcap.io.profile.keys import ProfileFile
from jaxcap.io.profile.layouts import as_series, refuse_durations, refuse_several_meters
from jaxcap.io.profile.readings import Readings, tidy_readings
from jaxcap.io.profile.series import Series
from jaxcap.io.profile.times import read_times, time_columns
from jaxcap.io.profile.units import Factors, as_factors, stated_unit, unit_beside
from jaxcap.io.text.files import PathLike, naming
from jaxcap.io.text.sheets import Sheet, read_sheets
from jaxcap.model import InputError, Profile
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats


def read_profile(
    path: PathLike,
    *,
    column: str | int | None = None,
    generation: str | int | None = None,
    unit: str | None = None,
    base_kw: float | None = None,
    step_minutes: float | None = None,
    levels: int | None = None,
    classes: Mapping[str, str] | None = None,
    sum_over: str | int | None = None,
    skip_empty: bool = False,
    keep_spikes: bool = False,
) -> Profile:
    """Read a time series of load from a table. What was assumed is in its `notes`.

    Spikes and gaps are in its `warnings` too, and a plan repeats those.

    Args:
        column: Heading or number of the column of load, where there are several.
        generation: The same, for generation; "" for none.
        unit: Of every column: pu, percent, kW, MW or W. Default: as the heading says; or else
            pu, unless the figures are too large for that.
        base_kw: The load that stands for the feeder's own. Default: the column's peak.
        step_minutes: Length of a row. Default: from the times, or the number of rows.
        levels: How many levels to reduce it to.
        classes: "load" or "generation" for each class that may have a column of its name.
        sum_over: The column of buses or meters, in a table with a row for each time and each.
        skip_empty: Leave out the rows that lack a reading, which are otherwise refused.
        keep_spikes: Keep readings that are plainly false, which are otherwise left out.
    """
    keys = ProfileFile(
        file=str(path),
        column=column,
        generation=generation,
        unit=unit,
        base_kw=base_kw,
        step_minutes=step_minutes,
        levels=levels,
        sum_over=sum_over,
        skip_empty=skip_empty,
        keep_spikes=keep_spikes,
    )
    return load_profile(path, keys, classes or {})


def load_profile(path: PathLike, keys: ProfileFile, classes: Mapping[str, str]) -> Profile:
    """The profile that a study's keys describe."""
    sheets = read_sheets(path)
    sheet = _one_sheet(sheets)
    series = as_series(sheet)
    series.notes[:0] = sheet.notes
    _note_rows(series)
    if others := some(other.name for other in sheets if other is not sheet):
        series.note(f"Did not read sheet {others}.")
    kinds = time_columns(series)
    times, meters = read_times(series, kinds), None
    if not keys.step_minutes and not (times and times.is_dated):
        refuse_durations(series)
    if keys.sum_over:
        meters = named(series, "sum_over", keys.sum_over)
    else:
        refuse_several_meters(series, times, [i for i in series.headings if i not in kinds])
    columns = choose_columns(series, keys, classes, [*kinds, *([] if meters is None else [meters])])
    units = _units(series, columns, keys)
    readings = tidy_readings(series, times, columns, units, keys, meters)
    check_quality(series)
    return _profile(series, readings, columns, units, keys, classes)


def _units(series: Series, columns: Columns, keys: ProfileFile) -> dict[int, str | None]:
    """The unit of each column that is used, where anything gives one."""
    stated = {i: stated_unit(series, i) for i in columns.used}
    units = {i: keys.unit or unit for i, unit in stated.items()}
    if columns.load is not None and not units[columns.load]:
        units[columns.load] = unit_beside(series) or ("kw" if keys.base_kw else None)
    return units


def _profile(
    series: Series,
    readings: Readings,
    columns: Columns,
    units: Mapping[int, str | None],
    keys: ProfileFile,
    classes: Mapping[str, str],
) -> Profile:
    """The readings as factors of the feeder's own figures."""

    def factors(position: int, meaning: str, kind: str, base_kw: float | None = None) -> Factors:
        values = _signed(series, position, readings, kind)
        found = as_factors(series, position, values, units[position], base_kw)
        series.note(f"Column {series.label(position)!r} is {meaning}, {found.how}.")
        return found

    by_class = {
        name: factors(i, f"class {name}", classes[name]).values
        for name, i in columns.by_class.items()
    }
    if columns.load is not None:
        load = factors(columns.load, "the load", "load", keys.base_kw)
    else:
        loads = [values for name, values in by_class.items() if classes[name] == "load"]
        load = Factors(np.mean(loads, axis=0), "")
        series.note("Loads in no class follow the mean of the classes of load.")
        if keys.base_kw:
            series.note("base_kw was not used: it is for the column of load.")
    if not load.values.any():
        raise InputError(f"{series.place}: the load is zero in every row. Check the column.")
    if columns.load is not None:
        _check_meter(series, readings, columns.load, columns.reactive)
    generation = None
    if columns.generation is not None:
        generation = factors(columns.generation, "the generation", "generation").values

    hours = readings.step_minutes / 60
    every = [load.values, *by_class.values(), *([] if generation is None else [generation])]
    from_midnight = np.allclose(readings.hour_of_day, np.arange(len(load.values)) * hours % 24)
    values: dict[str, Any] = {
        "scale": load.values.tolist(),
        "generation": None if generation is None else generation.tolist(),
        "factors": {name: column.tolist() for name, column in by_class.items()},
        "step_hours": hours,
        "notes": series.notes,
        "warnings": series.warnings or None,
        "hour_of_day": None if from_midnight else readings.hour_of_day.tolist(),
        "net": bool(np.min(every) < 0) or None,
        "base": load.base,
        "base_unit": load.unit,
    }
    with naming(series.place):
        return Profile.from_dict(values | ({"levels": keys.levels} if keys.levels else {}))


def _note_rows(series: Series) -> None:
    series.note(f"Read {len(series.rows):,} rows.")
    if series.skipped:
        series.note(f"Skipped row {some(str(r.number) for r in series.skipped)}: a total or note.")
    numbers = {row.number for row in series.rows}
    if (empty := max(numbers) - min(numbers) + 1 - len(numbers)) > len(series.skipped):
        series.note(f"{empty:,} lines among the data hold no reading, and were passed over.")


def _signed(series: Series, position: int, readings: Readings, kind: str) -> Floats:
    """A column's readings, with load and generation each counted as positive."""
    values, label = readings.values[position], series.label(position)
    if values.min() >= 0:
        return values
    if kind == "generation":
        # At night an inverter draws a little, so either sign has a few readings of the other.
        if -values.min() <= values.max():
            return values
        series.note(f"Column {label!r} counts generation as negative; its sign was turned.")
        return 0.0 - values
    if values.max() <= 0:
        raise InputError(
            f"{series.place}: column {label} is never above zero. Load is positive: turn its "
            "sign, or name it in profile.generation."
        )
    negative = np.flatnonzero(values < 0)
    series.warn(
        f"Column {label!r} is negative in {len(negative):,} of {len(values):,} rows, from row "
        f"{readings.rows[negative[0]]} on, and was read as net load. There every load runs "
        "backwards, its kvar too. For truer kvar, give the load and the generation a column each."
    )
    return values


def _check_meter(series: Series, readings: Readings, load: int, reactive: int | None) -> None:
    kw = readings.values[load]
    check_load(series, series.label(load), kw, readings.rows, readings.step_minutes / 60)
    kvar = None if reactive is None else readings.values.get(reactive)
    if reactive is not None and kvar is not None and kw[known := ~np.isnan(kvar)].any():
        compare_reactive(series, series.label(reactive), kw[known], kvar[known])


def _one_sheet(sheets: list[Sheet]) -> Sheet:
    longest = max(len(sheet.rows) for sheet in sheets)
    long = [sheet for sheet in sheets if 2 * len(sheet.rows) > longest]
    enough = [sheet for sheet in sheets if sheet in long or len(sheet.rows) >= FEWEST_ROWS]
    titled = [sheet for sheet in enough if re.search("profile|shape|curve", sheet.name, re.I)]
    for fitting in (titled, long):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(
        f"any of these may be the profile: {some(sheet.place for sheet in long)}. Name one, as in "
        f"book.xlsx#{long[0].name}."
    )
