"""Which buses of a table feeder are its sources, and at which end of a branch its load is."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import compress

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.lines import Lines, depths, neighbours
from jaxcap.io.tables.table import PHASE_ROLES
from jaxcap.io.tables.values import Log, Values, row_list
from jaxcap.io.text.cells import bus_name, is_nothing
from jaxcap.model.errors import some

_SOURCE_WORDS = {"slack", "swing", "source", "ref", "reference", "substation", "sl", "root", "grid"}
_SOURCE_MARKS = _SOURCE_WORDS | {"1", "true", "yes", "y", "x"}
# MATPOWER marks a source as type 3; most textbooks, as type 1.
_SOURCE_CODES = ("3", "1")


def bus_types(tables: Sequence[Values]) -> dict[str, str]:
    """Each bus's type, as a code or a word in lower case."""
    types: dict[str, str] = {}
    for values in tables:
        buses = values.names(values.keys[0])
        for column in reversed(values.table.all("type")):
            words = {t: squash(bus_name(t)).removesuffix("bus") for t in set(values.texts(column))}
            if set(words.values()) & {*_SOURCE_WORDS, *_SOURCE_CODES}:
                values.table.used.add(column.position)
                types |= {bus: words[t] for bus, t in zip(buses, values.texts(column), strict=True)}
        if flag := values.column("source"):
            marks = [squash(text) in _SOURCE_MARKS for text in values.names(flag)]
            # A column that marks every bus, or none, holds the substation's name or number.
            if any(marks) and (len(marks) == 1 or not all(marks)):
                types |= {bus: "source" for bus, mark in zip(buses, marks, strict=True) if mark}
            else:
                values.note(f"Ignored column {flag.text!r}: it singles out no source.")
    for values in (values for values in tables if values.table.purpose == "source"):
        status = values.column("status")
        on = values.flags(status, blank=True) if status else [True] * len(values.rows)
        types |= dict.fromkeys(filter(None, compress(values.names(values.keys[0]), on)), "source")
    return types


def _roots(ends: Sequence[tuple[str, str]]) -> list[str]:
    receiving = {end for _, end in ends}
    return list(dict.fromkeys(start for start, _ in ends if start not in receiving))


def find_sources(
    ends: Sequence[tuple[str, str]],
    closed: Sequence[bool],
    types: dict[str, str],
    loaded: Collection[str],
    place: str,
    log: Log,
) -> list[str]:
    """The buses marked as sources, or else the one bus that is never a receiving end."""
    roots = _roots([pair for pair, is_closed in zip(ends, closed, strict=True) if is_closed])
    if len(roots) > 1:
        # Where a feeder has been switched, a bus may receive only from a branch that is now open.
        first = set(_roots([pair for pair in ends if all(pair)]))
        roots = [bus for bus in roots if bus in first] or roots
    if named := [bus for bus, word in types.items() if word in _SOURCE_WORDS]:
        return named
    coded = {code: [bus for bus in types if types[bus] == code] for code in _SOURCE_CODES}
    fitting = [code for code, buses in coded.items() if buses and set(buses) <= set(roots)]
    fitting += [code for code, buses in coded.items() if len(buses) == 1]
    # Where rows run both ways, a root may be any bus; a lone mark is the better evidence.
    for code in sorted(fitting, key=lambda code: len(coded[code])):
        bus = coded[code][0]
        if len(roots) == 1 and bus != roots[0] and bus in loaded and roots[0] not in loaded:
            continue
        log.notes.append(f"Took bus {some(coded[code])} as the source: its type is {code}.")
        return coded[code]
    if len(roots) == 1:
        log.notes.append(f"Took bus {roots[0]} as the source: it is never a receiving end.")
        return roots
    cause = "every bus is a receiving end, so the branches form a loop"
    if roots:
        cause = (
            f"buses {some(roots)} are each never a receiving end, so a branch is reversed, or "
            "missing and leaves an island"
        )
    log.fault(f"{place}: the source is not marked, and {cause}. Name the source with --source.")
    return []


def load_buses(table: Lines, sources: Sequence[str], every: Sequence[Lines]) -> list[str]:
    """Where the load in each row of a table of branches is: at the end that receives power."""
    lines, ends, closed = table.values, table.ends, table.closed.tolist()
    buses = [end for _, end in ends]
    if not lines.table.has_loads:
        return buses
    joined = {pair for pair, is_closed in zip(ends, closed, strict=True) if is_closed}
    depth = depths(neighbours(pair for t in every for pair in compress(t.ends, t.closed)), sources)
    positions = [c.position for c in lines.table.all("p", "q", "s", *PHASE_ROLES)]
    loaded = [not all(map(is_nothing, map(row.cell, positions))) for row in lines.rows]
    counts = Counter(bus for bus, has_load in zip(buses, loaded, strict=True) if has_load)
    if len(joined) < sum(closed) and (twice := [bus for bus in counts if counts[bus] > 1]):
        lines.note(f"Added up the loads in several rows to bus {some(twice)}. Is a row repeated?")
    if kept := [row for i, row in enumerate(lines.rows) if loaded[i] and not closed[i]]:
        # The feeder has been switched since the table was made, and loads stay where they were.
        lines.note(f"Kept every load at its row's second bus, those in {row_list(kept)} too.")
        return buses
    backward = [
        i
        for i, (start, end) in enumerate(ends)
        if loaded[i] and depth.get(end, math.inf) < depth.get(start, 0)
    ]
    if not backward:
        return buses
    rows = row_list(lines.rows[i] for i in backward)
    if max(Counter(end for _, end in joined).values()) == 1:
        lines.log.fault(
            f"{lines.place}, {rows}: the branch runs towards the source {some(sources)}, so its "
            "load may be at either end. Check the source, swap the ends, or use --loads."
        )
    lines.note(f"The branches in {rows} are reversed; put their loads at the far end.")
    for i in backward:
        buses[i] = ends[i][0]
    return buses
