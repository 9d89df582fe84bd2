"""Which buses of a table feeder are its sources, and at what voltage."""

from collections.abc import Collection, Sequence

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.values import Log, Values
from jaxcap.model.errors import some

_SOURCE_WORDS = {"slack", "swing", "source", "ref", "reference", "substation", "sl", "root", "grid"}
_SOURCE_MARKS = _SOURCE_WORDS | {"1", "true", "yes", "y", "x"}
# MATPOWER marks a source as type 3; most textbooks, as type 1.
_SOURCE_CODES = ("3", "1")
# A figure outside this range is not a substation's voltage in pu.
_PER_UNIT_RANGE = (0.8, 1.2)


def bus_types(tables: Sequence[Values]) -> dict[str, str]:
    """Each bus's type, as a code or a word in lower case."""
    types: dict[str, str] = {}
    for values in tables:
        buses = values.names(values.keys[0])
        for column in reversed(values.table.all("type")):
            texts = values.names(column)
            words = {text: squash(text).removesuffix("bus") for text in set(texts)}
            if set(words.values()) & {*_SOURCE_WORDS, *_SOURCE_CODES}:
                types |= {bus: words[text] for bus, text in zip(buses, texts, strict=True)}
        if flag := values.column("source"):
            marks = [squash(text) in _SOURCE_MARKS for text in values.names(flag)]
            # A column that marks every bus, or none, holds the substation's name or number.
            if any(marks) and (len(marks) == 1 or not all(marks)):
                types |= {bus: "source" for bus, mark in zip(buses, marks, strict=True) if mark}
            else:
                values.note(f"Ignored column {flag.text!r}: it singles out no source.")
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


def source_voltages(tables: Sequence[Values], sources: Sequence[str]) -> dict[str, float]:
    """The voltage held at each source: a set point, or the bus's own voltage, or 1 pu."""
    voltages = dict.fromkeys(sources, 1.0)
    low, high = _PER_UNIT_RANGE
    for role in ("voltage", "set_voltage"):
        for values in tables:
            if (column := values.column(role)) is None:
                continue
            pairs = zip(values.names(values.keys[0]), values.numbers(column, 0.0), strict=True)
            for bus, voltage in pairs:
                if bus in voltages and low <= voltage <= high:
                    voltages[bus] = float(voltage)
                    values.note(f"Source {bus} is at {voltage:g} pu, from column {column.text!r}.")
                elif bus in voltages and voltage:
                    values.note(f"Ignored column {column.text!r}: {voltage:g} is not in pu.")
    return voltages
