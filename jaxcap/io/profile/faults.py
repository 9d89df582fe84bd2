"""Readings that a meter gets wrong: spikes, drop-outs, and a value that sticks."""

import re

import numpy as np

from jaxcap.io.profile.series import Series
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools, Floats, Ints

FEWEST_ROWS = 12
"""Fewer do not show what is usual."""
RARE_SHARE = 0.01
MOST_SPIKES = 5
"""This many are rare in any profile."""
DOUBTFUL_JUMP, FALSE_JUMP = 1.5, 5.0
"""Times every other reading. The largest of real loads lie close together."""
DOUBTFUL_PLACEHOLDER = 1.05
LARGEST_PER_UNIT = 3.0
"""No feeder carries more than this many times its own loads, so a larger figure is a power."""
LONGEST_ZERO_HOURS, LONGEST_STUCK_HOURS = 24, 72
UNLIKE_SHAPE = 0.2
"""Of the largest reactive power: the root mean square of what the load does not explain."""
_NO_READING = re.compile(r"9{3,}(?:\.9+)?|32767|32768|65535")
"""What loggers write for want of a value."""
_MOST_PLACEHOLDERS = 3
_HEADS_QUALITY = re.compile("quality|status|flag|valid", re.IGNORECASE)
_BAD_QUALITY = re.compile("bad|invalid|err|fail|miss|suspect|question|no.?data", re.IGNORECASE)


def _apart(sizes: Floats, jump: float, few: int = 1) -> Bools:
    """The rare ones, or at most `few`, that are `jump` times all the rest."""
    falling = np.sort(sizes)[::-1][: max(int(RARE_SHARE * len(sizes)), few) + 1]
    cuts = np.flatnonzero((falling[:-1] > jump * falling[1:]) & (falling[1:] > 0))
    return sizes >= falling[cuts[-1]] if len(cuts) else np.zeros(len(sizes), bool)


def _placeholders(values: Floats, jump: float) -> Bools:
    """Such as 99999 or -999, where they are over `jump` times the other readings."""
    distinct = np.unique(values).tolist()
    ends = distinct[:_MOST_PLACEHOLDERS] + distinct[-_MOST_PLACEHOLDERS:]
    suspects = [value for value in ends if _NO_READING.fullmatch(f"{abs(value):.12g}")]
    rest = values[~np.isin(values, suspects)]
    if 2 * len(rest) <= len(values):
        return np.zeros(len(values), bool)
    low, high = jump * min(rest.min(), 0), jump * max(rest.max(), 0)
    return np.isin(values, [value for value in suspects if not low <= value <= high])


def spikes(series: Series, label: str, values: Floats, rows: Ints, keep: bool) -> Bools:
    """Warn of readings far beyond all the others, and say which of them to leave out."""
    false = np.zeros(len(values), bool)
    if len(values) < FEWEST_ROWS:
        return false
    false = _placeholders(values, DOUBTFUL_JUMP)
    sizes = np.where(false, 0, np.abs(values))
    false |= _apart(sizes, FALSE_JUMP, min(len(sizes) // 8, MOST_SPIKES)) & (
        sizes > LARGEST_PER_UNIT
    )
    doubtful = _apart(np.where(false, 0, sizes), DOUBTFUL_JUMP)
    doubtful |= _placeholders(values, DOUBTFUL_PLACEHOLDER) & ~false
    usual = values[~(false | doubtful)]

    def described(which: Bools) -> str:
        found = some((f"{values[i]:.10g} in row {rows[i]}" for i in np.flatnonzero(which)), 3)
        return (
            f"Column {label!r} has a spike: {found}, where the other readings run from "
            f"{usual.min():g} to {usual.max():g}."
        )

    if keep:
        false, doubtful = false & False, false | doubtful
    if false.any():
        series.warn(f"{described(false)} It was left out; profile.keep_spikes = true keeps it.")
    if doubtful.any():
        series.warn(f"{described(doubtful)} It was kept, and shapes the plan. If false, delete it.")
    return false


def check_load(series: Series, label: str, load: Floats, rows: Ints, hours: float) -> None:
    """Warn of what looks like an outage of the meter. `hours` is the length of a row."""
    if len(load) < FEWEST_ROWS:
        return
    starts = np.flatnonzero(np.diff(load, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(load))
    longest = np.where(load[starts] == 0, LONGEST_ZERO_HOURS, LONGEST_STUCK_HOURS)
    stuck = np.flatnonzero((lengths * hours >= longest) & (lengths >= FEWEST_ROWS))
    # A profile made of a few steps stays level on purpose.
    if len(stuck) and np.median(lengths) == 1:
        run = stuck[lengths[stuck].argmax()]
        series.warn(
            f"Column {label!r} stays at {load[starts[run]]:g} for {lengths[run] * hours:,.0f} "
            f"hours from row {rows[starts[run]]}, which looks like a gap in the readings. They "
            "were kept. If they are false, delete those rows."
        )
    elif load.min() >= 0:
        # A load that varies from row to row takes every value between its extremes.
        _check_groups(series, label, load, rows, len(load) // 2 if np.median(lengths) == 1 else 1)


def _check_groups(series: Series, label: str, load: Floats, rows: Ints, few: int) -> None:
    """Warn of up to `few` readings that are far below, or far above, all the others."""

    def where(which: Bools) -> str:
        return some((str(rows[i]) for i in np.flatnonzero(which)), 3)

    if (low := _apart(1 / (load + 1e-9 * load.max()), FALSE_JUMP, few)).any():
        series.warn(
            f"Column {label!r} drops to {load.min():g} in row {where(low)}, where the other "
            f"readings are {load[~low].min():g} or more. It was kept as the lightest load. If it "
            "is an outage, delete it."
        )
    # `spikes` has told of the rare ones.
    if (high := _apart(load, FALSE_JUMP, few)).sum() > max(RARE_SHARE * len(load), MOST_SPIKES):
        series.warn(
            f"Column {label!r} jumps to {load.max():g} in row {where(high)}, where the other "
            f"readings are {load[~high].max():g} or less. They were kept, and shape the plan. If "
            "they are false, or in another unit, correct them."
        )


def check_quality(series: Series) -> None:
    """Warn of readings that the export itself marks as bad."""
    for position, heading in series.headings.items():
        texts = series.texts(position) if _HEADS_QUALITY.search(heading) else []
        marks = {text for text in set(texts) if _BAD_QUALITY.match(text)}
        if bad := [row for row, text in zip(series.rows, texts, strict=False) if text in marks]:
            series.warn(
                f"Column {heading!r} marks row {some((str(row.number) for row in bad), 3)} as "
                f"{min(marks)[:20]!r}. Those readings were kept. If they are false, delete them."
            )


def compare_reactive(series: Series, label: str, load: Floats, reactive: Floats) -> None:
    """Say that kvar follows kW, and warn where the meter shows that it does not."""
    said = "Each load keeps the feeder's power factor, so its kvar follows the column of load"
    if not reactive.any():
        return
    shape, own = load / np.abs(load).max(), reactive / np.abs(reactive).max()
    unexplained = np.sqrt(np.mean((own - shape * (shape @ own) / (shape @ shape)) ** 2))
    if unexplained > UNLIKE_SHAPE:
        series.warn(
            f"{said}. Column {label!r} has another shape, by {unexplained:.0%} of its peak. If "
            "that is not the work of switched banks, plan on it instead, with profile.column."
        )
    else:
        series.note(f"{said}; {label!r} departs from that by {unexplained:.0%} of its peak.")
