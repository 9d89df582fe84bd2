"""Which column is the load, which the generation, and which each class."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from jaxcap.io.profile.keys import ProfileFile
from jaxcap.io.profile.series import Series
from jaxcap.io.tables.headings import squash
from jaxcap.model.errors import InputError, some, suggestion

UNIT = re.compile(
    r"(?<![a-z])(?:p\.?u\.?|per.?unit|percent|[kmg]?wh?|[km]var?h?|(?:kilo|mega)?watts?|ka|amps?)"
    r"(?![a-z])|(?<=\()a(?=\))|(?:(?<=load)|(?<=\bp))[km]wh?\b|%"
)
_LOAD = re.compile(
    "(?:total|feeder|system|active|real|net)?(?:load|demand|scale|p|pd|pload|power|mult|multiplier|"
    "factor|value|consumption)*(?:profile|shape)?"
)


def _any_word(words: str) -> str:
    return rf"(?<![a-z])(?:{words})(?![a-z])"


_GENERATION = re.compile(_any_word("p?gen(?:eration)?|pv|solar|wind|dg|der"))
_REACTIVE = re.compile(
    "[km]var|r[eé]a[ck]?tiv|blind|" + _any_word("q(?:load|d|l|g|gen|mult|tot|total)?|varh?")
)
_NOT_POWER = re.compile(
    "price|cost|tariff|temp|volt|irrad|speed|freq|power.?factor|status|quality|flag|direction|gust|"
    + _any_word("pf|cos.?(?:phi|φ)?|k?v|hz|id|m/s|km/h|mph|knots|w/m[2²]?")
)
_NOT_REAL_POWER = re.compile("apparent|current|" + _any_word("[km]vah?|amps?|amperes?") + r"|\(a\)")
_NET = re.compile(r"\bnet")
_OF_THE_METER = re.compile("(?:meter|account|ct|loss)?(?:no|number|multiplier|factor|ratio)?")


class Columns(NamedTuple):
    """Positions in the table."""

    load: int | None
    generation: int | None
    by_class: dict[str, int]
    reactive: int | None
    """That of the load, which is only compared with it."""

    @property
    def used(self) -> list[int]:
        return [i for i in (self.load, self.generation, *self.by_class.values()) if i is not None]


def words(heading: str) -> str:
    """A heading in lower case, with `pLoad` and `p_load` as two words."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200]).lower().replace("_", " ")


def _bare(heading: str) -> str:
    return squash(UNIT.sub("", words(heading)))


def _is_meters_own(series: Series, position: int) -> bool:
    """Whether the column only repeats the meter's number or its multiplier."""
    word = re.sub(r"\W", "", words(series.headings[position]))
    return bool(word and _OF_THE_METER.fullmatch(word)) and len(set(series.texts(position))) == 1


def named(series: Series, key: str, name: str) -> int:
    """The column that a key of the study names, by its heading or its number."""
    for same in (str, squash, _bare):
        for position, heading in series.headings.items():
            if heading and same(heading) == same(name):
                return position
    if name.isdecimal() and len(name) < 9 and int(name) - 1 in series.headings:
        return int(name) - 1
    labels = [series.label(position) for position in series.headings]
    hint = suggestion(name, labels) or f" Its columns are {some(labels)}."
    raise InputError(f"{series.place} has no column {name!r}, which profile.{key} names.{hint}")


def choose_columns(
    series: Series, keys: ProfileFile, classes: Mapping[str, str], aside: Collection[int]
) -> Columns:
    """`aside` are the columns of time, and any other that holds no readings."""
    free = {i: h for i, h in series.headings.items() if i not in aside and series.is_numeric(i)}
    reactive = [i for i, heading in free.items() if _REACTIVE.search(words(heading))]
    by_class = _class_columns({i: h for i, h in free.items() if i not in reactive}, classes)
    load = named(series, "column", keys.column) if keys.column else None
    generation = named(series, "generation", keys.generation) if keys.generation else None
    taken = (load, generation, *by_class.values(), *reactive)
    free = {i: words(h) for i, h in free.items() if i not in taken}
    free = {i: heading for i, heading in free.items() if not _NOT_POWER.search(heading)}
    generating = [i for i, heading in free.items() if _GENERATION.search(heading)]

    def only(key: str, positions: list[int]) -> int:
        positions = [i for i in positions if not _is_meters_own(series, i)] or positions
        real = [i for i in positions if not _NOT_REAL_POWER.search(free[i])] or positions
        plain = [i for i in real if free[i] and _LOAD.fullmatch(_bare(free[i]))] or real
        if len(plain) == 1:
            return plain[0]
        raise InputError(
            f"{series.place}: the {'load' if key == 'column' else key} may be any of columns "
            f"{some(map(series.label, plain))}. Choose one with profile.{key} in a study file, or "
            "give each a [[class]] of its name."
        )

    if keys.generation is None and generating:
        generation = only("generation", generating)
    if load is None:
        if rest := [i for i in free if i not in generating]:
            load = only("column", rest)
        elif "load" not in (classes[name] for name in by_class):
            raise InputError(
                f"{series.place}: found no readings of load in column "
                f"{some(map(series.label, series.headings))}. Add them, or choose a column with "
                "profile.column."
            )
    beside = [i for i in reactive if i != load and not _GENERATION.search(words(series.label(i)))]
    columns = Columns(load, generation, by_class, beside[0] if len(beside) == 1 else None)
    if unused := [series.label(i) for i in series.headings if i not in (*columns.used, *aside)]:
        series.note(f"Ignored column {some(unused)}.")
    if load is not None and generation is not None and _NET.search(words(series.label(load))):
        series.warn(
            f"Column {series.label(load)!r} is taken as the load before generation. If the "
            'generation is already netted off, add it back, or put generation = "" in [profile].'
        )
    if absent := [name for name in classes if name not in by_class]:
        series.note(
            f"Class {some(absent)} has no column. It follows the nearest level's factor for it, "
            "or else the other buses."
        )
    return columns


def _class_columns(headings: Mapping[int, str], classes: Mapping[str, str]) -> dict[str, int]:
    """A class's column has its name, perhaps with a word for real power: `shops_pload`."""
    bare = {_bare(heading): i for i, heading in headings.items() if heading}
    found: dict[str, int] = {}
    for name in classes:
        for form in ("{}", "{}pload", "{}p", "p{}", "{}load", "load{}"):
            if (heading := form.format(_bare(name))) in bare:
                found.setdefault(name, bare[heading])
    return found
