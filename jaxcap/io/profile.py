"""Profiles: a column of load, and perhaps one of generation and one for each class."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from jaxcap.io.series import Series, find_series, step_minutes
from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import unit_in
from jaxcap.io.text.files import PathLike
from jaxcap.io.text.sheets import Sheet, read_sheets
from jaxcap.model import InputError, Profile
from jaxcap.model.errors import some, suggestion
from jaxcap.model.record import BusName, Positive, Record, Whole

# No feeder carries more than this many times its own loads, so a larger figure is a power.
LARGEST_PER_UNIT = 3.0

_KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
_UNIT = re.compile(r"(?<![a-z])(?:p\.?u\.?|per.?unit|[km]?w|[km]wh|[km]va|percent)(?![a-z])|%")
_LOAD = re.compile(
    "(?:total|feeder|system|active|real)?(?:load|demand|scale|p|pd|pload|power|mult|multiplier|"
    "factor|value|consumption)*(?:profile|shape)?"
)
_GENERATION = re.compile(r"(?<![a-z])(?:p?gen(?:eration)?|pv|solar|wind|dg|der)(?![a-z])")
_NOT_POWER = re.compile("price|cost|tariff|temp|volt|[km]var|^q(?:load|d)?$|reactive|irrad|speed")


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class ProfileFile(Record):
    """The keys of a study's `[profile]` table."""

    file: str
    column: BusName | None = None
    generation: BusName | None = None
    unit: Annotated[Literal["pu", "percent", "kw", "mw", "w"], BeforeValidator(_lower)] | None = (
        None
    )
    base_kw: Positive | None = None
    step_minutes: Positive | None = None
    levels: Annotated[Whole, Field(ge=1, le=100)] | None = None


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
) -> Profile:
    """Read a time series of load from a table. What was assumed is in its `notes`.

    Args:
        column: Heading or number of the column of load, where there are several.
        generation: The same, for generation; "" for none.
        unit: Of every column: pu, percent, kW, MW or W. Default: as the heading says; or else
            pu, unless the figures are too large for that.
        base_kw: The load that stands for the feeder's own. Default: the column's peak.
        step_minutes: Length of a row. Default: from the times, or the number of rows.
        levels: How many levels to reduce it to.
        classes: "load" or "generation" for each class that may have a column of its name.
    """
    keys = ProfileFile(
        file=str(path),
        column=column,
        generation=generation,
        unit=unit,
        base_kw=base_kw,
        step_minutes=step_minutes,
        levels=levels,
    )
    return load_profile(path, keys, classes or {})


def load_profile(path: PathLike, keys: ProfileFile, classes: Mapping[str, str]) -> Profile:
    """The profile that a study's keys describe."""
    sheet = _one_sheet(read_sheets(path))
    series = find_series(sheet)
    notes = [f"Read {len(series.rows):,} rows."]
    if series.skipped:
        notes.append(f"Skipped row {some(str(r.number) for r in series.skipped)}: a total or note.")
    first, last = series.rows[0].number, series.rows[-1].number
    if (empty := last - first + 1 - len(series.rows)) > len(series.skipped):
        notes.append(f"{empty:,} lines among the data hold no reading, and were passed over.")
    load, generation, by_class = _choose_columns(series, keys, classes, notes)

    def per_unit(position: int, meaning: str, base_kw: float | None = None) -> list[float]:
        values, how = _per_unit(series, position, keys.unit, base_kw)
        notes.append(f"Column {series.label(position)!r} is {meaning}, {how}.")
        return values

    factors = {name: per_unit(i, f"class {name}") for name, i in by_class.items()}
    if load is not None:
        scale = per_unit(load, "the load", keys.base_kw)
    else:
        loads = [values for name, values in factors.items() if classes[name] == "load"]
        scale = [sum(row) / len(row) for row in zip(*loads, strict=True)]
        notes.append("Loads in no class follow the mean of the classes of load.")
        notes += ["base_kw was not used: it is for the column of load."] * bool(keys.base_kw)
    if not any(scale):
        raise InputError(f"{series.place}: the load is zero in every row. Check the column.")
    values = {
        "scale": scale,
        "generation": None if generation is None else per_unit(generation, "the generation"),
        "factors": factors,
        "step_hours": (keys.step_minutes or step_minutes(series, notes)) / 60,
        "notes": [*sheet.notes, *(f"{series.place}: {note}" for note in notes)],
    }
    return Profile.from_dict(values | ({"levels": keys.levels} if keys.levels else {}))


def _one_sheet(sheets: list[Sheet]) -> Sheet:
    longest = max(len(sheet.rows) for sheet in sheets)
    long = [sheet for sheet in sheets if 2 * len(sheet.rows) > longest]
    named = [sheet for sheet in sheets if re.search("profile|shape|curve", sheet.name, re.I)]
    for fitting in (named, long):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(
        f"any of these may be the profile: {some(sheet.place for sheet in long)}. Name one, as in "
        f"book.xlsx#{long[0].name}."
    )


def _bare(heading: str) -> str:
    return squash(_UNIT.sub("", heading[:200].lower().replace("_", " ")))


def _named(series: Series, key: str, name: str) -> int:
    for same in (str, _bare):
        for position, heading in series.headings.items():
            if heading and same(heading) == same(name):
                return position
    if name.isdecimal() and len(name) < 9 and int(name) - 1 in series.headings:
        return int(name) - 1
    labels = [series.label(position) for position in series.headings]
    hint = suggestion(name, labels) or f" Its columns are {some(labels)}."
    raise InputError(f"{series.place} has no column {name!r}, which profile.{key} names.{hint}")


def _choose_columns(
    series: Series, keys: ProfileFile, classes: Mapping[str, str], notes: list[str]
) -> tuple[int | None, int | None, dict[str, int]]:
    """The positions of the load, the generation and each class."""
    free = {i: h for i, h in series.headings.items() if series.is_numeric(i)}
    free = {i: h for i, h in free.items() if len(series.headings) == 1 or not series.is_time(i)}
    bare = {_bare(heading): i for i, heading in free.items() if heading}
    by_class = {name: bare[_bare(name)] for name in classes if _bare(name) in bare}
    load = _named(series, "column", keys.column) if keys.column else None
    generation = _named(series, "generation", keys.generation) if keys.generation else None
    free = {i: h for i, h in free.items() if i not in (load, generation, *by_class.values())}
    generating = [i for i, h in free.items() if _GENERATION.search(h.lower())]
    other = [i for i, h in free.items() if _NOT_POWER.search(squash(h[:80]))]

    def only(key: str, positions: list[int]) -> int:
        if len(positions) == 1:
            return positions[0]
        raise InputError(
            f"{series.place}: the {'load' if key == 'column' else key} may be any of columns "
            f"{some(map(series.label, positions))}. Choose one with profile.{key}, or give each "
            "a [[class]] of its name."
        )

    if keys.generation is None and (powers := [i for i in generating if i not in other]):
        generation = only("generation", powers)
    if load is None:
        rest = [i for i in free if i not in generating and i not in other]
        plain = [i for i in rest if free[i] and _LOAD.fullmatch(_bare(free[i]))]
        if rest:
            load = only("column", plain or rest)
        elif "load" not in (classes[name] for name in by_class):
            raise InputError(
                f"{series.place}: found no column of load among "
                f"{some(map(series.label, series.headings))}. Choose one with profile.column."
            )
    taken = (load, generation, *by_class.values())
    if unused := [
        series.label(i) for i in series.headings if i not in taken and not series.is_time(i)
    ]:
        notes.append(f"Ignored column {some(unused)}.")
    if absent := [name for name in classes if name not in by_class]:
        notes.append(f"Class {some(absent)} has no column, and follows the other buses.")
    return load, generation, by_class


def _per_unit(
    series: Series, position: int, unit: str | None, base_kw: float | None
) -> tuple[list[float], str]:
    """A column as factors, and how it was made so."""
    values, label = series.numbers(position), series.label(position)
    peak = max(values)
    typed = {squash(unit_in(text)) for text in series.texts(position)} - {""}
    headed = _UNIT.search(series.headings[position].lower().replace("_", " "))
    stated = typed | ({squash(headed[0])} if headed else set())
    if len(stated) > 1 or (typed and not typed <= {*_KW, "pu", "percent"}):
        raise InputError(
            f"{series.place}: column {label} mixes units ({some(sorted(stated))}). Use one."
        )
    unit = unit or min(stated, default="kw" if base_kw else None)
    if base_kw and unit not in _KW:
        raise InputError(f"{series.place}: profile.base_kw needs a column in kW, MW or W.")
    if unit == "pu" or (unit is None and peak <= LARGEST_PER_UNIT):
        return values, f"{'in' if unit else 'taken as'} per-unit, with a peak of {peak:g}"
    if unit == "percent":
        return [value / 100 for value in values], "in percent"
    if base_kw and unit:
        return [value * _KW[unit] / base_kw for value in values], f"over {base_kw:g} kW"
    how = f"over its peak of {peak:g}, which stands for the feeder's own figures"
    return [value / (peak or 1.0) for value in values], how
