"""Figures that a file states beside its tables, as in `Base kV, 12.66`."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxcap.io.tables.headings import squash
from jaxcap.io.text.cells import looks_numeric
from jaxcap.io.text.rows import Row

_STATED = re.compile(
    r"(?P<name>[^\W\d][^\d=:]{0,40})[=:]? ?(?P<number>\d+(?:[.,]\d+)?) ?"
    r"(?P<unit>kv|mva|p\.?u\.?|hz|%)?;?",
    re.IGNORECASE,
)
_SOURCE = "(?:source|slack|swing|substation|busbar|supply|sending(?:end)?)(?:bus)?"
_AT_SOURCE = (
    f"{_SOURCE}(?:voltage|v|vm)(?:setpoint|magnitude)?|"
    f"v{_SOURCE}|vs|vsub|voltageat(?:the)?{_SOURCE}"
)
_NAMES = {
    "kv": "(?:base|nominal|rated|system)?(?:kv|voltage|v|u)(?:base|b|n|nom)?(?:kv)+|basekv|kv|"
    "kvb(?:ase)?",
    "base_mva": "(?:base|system)?(?:mva|power|s)(?:base|b)?(?:mva)+|basemva|mvab(?:ase)?",
    "source_kv": f"(?:{_AT_SOURCE}|{_SOURCE})(?:kv)+",
    "source_pu": f"(?:{_AT_SOURCE})(?:pu|percent)*|{_SOURCE}pu",
    "scaling": "(?:load(?:scal(?:e|ing)|mult(?:iplier)?)(?:factor)?|scalingfactor)(?:pu|percent)*",
    "hz": "(?:base|nominal|system)?(?:frequency(?:hz)*|f(?:hz)+)",
}
_WIDEST = 40
# As in "Feeder 7, with the substation bus held at 1.04 pu".
_HELD_AT = re.compile(
    rf"(?P<name>{_SOURCE})(?:[\s:=]|bus|voltage|is|held|set|fixed|at|to|of){{1,12}}"
    r"(?P<number>[01][.,]\d+) ?p\.?u\b",
    re.IGNORECASE,
)
_SAYS_BOUND = re.compile(r"\b(?:min|max|limit|range|least|most)|u\.? ?(?:to|or|-) ?[01]", re.I)


class Figure(NamedTuple):
    """`key` is kv, base_mva, source_kv, source_pu, scaling or hz."""

    key: str
    value: float
    name: str


def _figure(*cells: str) -> Figure | None:
    found = _STATED.fullmatch(" ".join(cells).lstrip("#% "))
    word = squash(found["name"] + (found["unit"] or "")) if found else ""
    for key, names in _NAMES.items():
        if found and re.fullmatch(names, word):
            value = float(found["number"].replace(",", "."))
            return Figure(key, value / 100 if "percent" in word else value, found["name"].strip())
    return None


def stated(row: Row) -> Figure | None:
    """The figure that is all of a row."""
    return _figure(*filter(None, row.cells))


def figures(rows: Sequence[Row]) -> Iterator[Figure]:
    """Every figure that has its name before it, or over it in a table of one row."""
    for row in rows:
        cells = [cell for cell in row.cells[:_WIDEST] if cell]
        for start in range(len(cells)):
            # The longest reading has the unit, and a row of several numbers is a table's.
            for end in range(min(start + 3, len(cells)), start, -1):
                if found := _figure(*cells[start:end]):
                    if not any(map(looks_numeric, cells[end : end + 1])):
                        yield found
                    break
            else:
                text = cells[start][:300]
                if (held := _HELD_AT.search(text)) and not _SAYS_BOUND.search(text):
                    yield Figure("source_pu", float(held["number"].replace(",", ".")), held["name"])
    numeric = [any(map(looks_numeric, row.cells)) for row in rows]
    for i, (names, values) in enumerate(pairwise(rows)):
        if numeric[i : i + 3] in ([False, True], [False, True, False]):
            yield from filter(None, map(_figure, names.cells[:_WIDEST], values.cells))
