"""A table's readings as numbers: one for each time, in time order, without the false ones."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcap.io.profile.columns import Columns
from jaxcap.io.profile.faults import spikes
from jaxcap.io.profile.keys import ProfileFile
from jaxcap.io.profile.series import Series
from jaxcap.io.profile.timeline import timeline
from jaxcap.io.profile.times import Times
from jaxcap.io.profile.units import is_relative
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats, Ints

Numbers = dict[int, Floats]
"""By the position of their column. NaN is an empty cell."""


class Readings(NamedTuple):
    values: Numbers
    rows: Ints
    """Where each is in the file."""
    hour_of_day: Floats
    step_minutes: float


def tidy_readings(
    series: Series,
    times: Times | None,
    columns: Columns,
    units: dict[int, str | None],
    keys: ProfileFile,
    meters: int | None,
) -> Readings:
    """`meters` is the column to sum over, if any."""
    values = {i: series.numbers(i, keys.skip_empty) for i in columns.used}
    if columns.reactive is not None and columns.reactive not in values:
        # It is only for comparison, so its faults stop nothing.
        with suppress(InputError):
            values[columns.reactive] = series.numbers(columns.reactive, True)
    if meters is not None:
        series, times, values = _summed(series, times, values, units, meters)
    order, step_minutes, clock = timeline(series, times, keys.step_minutes)
    values = {i: column[order] for i, column in values.items()}
    rows = np.array([row.number for row in series.rows])[order]

    kept = np.isfinite(np.sum([values[i] for i in columns.used], axis=0))
    if not kept.any():
        raise InputError(f"{series.place}: no time has all its readings. Check the columns.")
    if not kept.all():
        series.warn(
            f"The readings have gaps: {(~kept).sum():,} of {len(kept):,} times lack one, from row "
            f"{rows[~kept][0]} on, and were left out. The rest stand for the whole year."
        )
    for i in columns.used:
        found = values[i][kept], rows[kept]
        kept[kept] = ~spikes(series, series.label(i), *found, keys.keep_spikes)
    values = {i: column[kept] for i, column in values.items()}
    return Readings(values, rows[kept], clock[kept], step_minutes)


def _summed(
    series: Series, times: Times | None, values: Numbers, units: dict[int, str | None], meters: int
) -> tuple[Series, Times, Numbers]:
    """One row for each time. A time that lacks a meter's reading has no sum."""
    label = series.label(meters)
    if times is None:
        raise InputError(f"{series.place}: profile.sum_over needs a column of times. Add one.")
    names, meter = np.unique(series.texts(meters), return_inverse=True)
    # A time that comes again for one meter is the next day's, or follows a change of the clocks.
    seen: dict[tuple[float, int], int] = {}
    groups: dict[tuple[float, int], int] = {}
    group = np.zeros(len(meter), int)
    for row, own in enumerate(
        zip((times.values - times.offsets).tolist(), meter.tolist(), strict=True)
    ):
        seen[own] = seen.get(own, 0) + 1
        group[row] = groups.setdefault((own[0], seen[own]), len(groups))
    first, counts = np.unique(group, return_index=True, return_counts=True)[1:]
    if not (whole := counts == len(names)).any():
        raise InputError(
            f"{series.place}: no time has a row for every {label} ({some(names, 3)}). Check that "
            "profile.sum_over names the column of buses or meters."
        )
    sums = {}
    for i, column in values.items():
        total = np.where(whole, np.bincount(group, column), np.nan)
        sums[i] = total / len(names) if is_relative(np.nan_to_num(column), units.get(i)) else total
    series.note(f"Added up the {len(names):,} rows of each time, one for each {label}.")
    offsets = np.broadcast_to(times.offsets, len(group))[first]
    return (
        replace(series, rows=[series.rows[i] for i in first]),
        times._replace(values=times.values[first], offsets=offsets),
        sums,
    )
