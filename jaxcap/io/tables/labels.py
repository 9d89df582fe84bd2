"""What the words in and over a row say: that it is of another kind or case, or switched off."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.topics import subjects
from jaxcap.io.tables.values import Values, row_list
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools

# A longer label is a remark, as in "Lateral to solar farm".
_MOST_WORDS = 3
_HEADS_KINDS = re.compile(
    "(?:element|component|device|equipment|object|asset)(?:type)?|type|kind|category|class|"
    "technology|description"
)
_HEADS_PRESENCE = re.compile("(?:is)?(?:installed|existing|connected|energi[sz]ed|on|inuse)")
_HEADS_CASES = re.compile(
    "(?:load)?(?:year|season|month|date|hour|time|period|level|snapshot|scenario|case|feeder)"
    "(?:no|id|name)?"
)
_ABSENT = re.compile(
    "outofservice|disconnected|open|offline|failed|removed|retired|decommissioned|"
    "(?:proposed|planned|candidate|future|recommended).*"
)
# For a table of each purpose, what its rows must not be.
_OTHER_KINDS = {
    "generation": {"loads", "capacitors"},
    "capacitors": {"loads", "generation", "shunts"},
}
_NOT_LOADS = {"generation", "capacitors", "storage"}
# Cold storage, a bank and a farm with solar are loads, and a shunt may be a capacitor.
_VAGUE = re.compile("(?!.*(?:batter|energy)).*storage|bank|.+with.+|shunts?")


def _subheadings(values: Values) -> list[str]:
    """For each row, the last lone label over it that is within the table."""
    lone = [row for row in values.asides if sum(map(bool, row.cells)) == 1]
    texts, numbers = ["", *("".join(row.cells) for row in lone)], [row.number for row in lone]
    return [texts[bisect_left(numbers, row.number)] for row in values.rows]


def _kind_labels(values: Values) -> Iterator[list[str]]:
    table = values.table
    yield from map(values.texts, table.all("type"))
    if table.kind == "bus":
        yield _subheadings(values)
        yield from (
            values.texts(c) for c in table.unknown if _HEADS_KINDS.fullmatch(squash(c.text))
        )


def check_kinds(values: Values, counted: Bools) -> None:
    """A generator must not pass for a load, nor a reactor for a capacitor, in a `counted` row."""
    purpose = values.table.purpose if values.table.purpose in _OTHER_KINDS else "loads"
    others, noun = _OTHER_KINDS.get(purpose, _NOT_LOADS), purpose.removesuffix("s")
    for labels in _kind_labels(values):
        words = {text: squash(text) for text in set(labels) if len(text.split()) <= _MOST_WORDS}
        # Beside PQ, PV is a type of bus.
        bus_types = {"pv", "pvbus"} if {"pq", "pqbus"} & {*words.values()} else set()
        misplaced = {
            text
            for text, word in words.items()
            if subjects(text) & others and word not in bus_types and not _VAGUE.fullmatch(word)
        }
        for row, text, counts in zip(values.rows, labels, counted.tolist(), strict=True):
            if counts and text in misplaced:
                values.log.fault(
                    f"{values.place}, row {row.number}: {text!r} is no {noun}. Move it to a table "
                    "that is named for its kind, or change that word."
                )


def in_service(values: Values) -> Bools:
    """Whether each row of a table of buses is there and switched on."""
    table, on = values.table, np.ones(len(values.rows), bool)
    if table.kind != "bus":
        return on
    if status := values.column("status"):
        on &= values.flags(status, blank=True)
    if table.purpose in _OTHER_KINDS:
        for column in table.unknown:
            if _HEADS_PRESENCE.fullmatch(squash(column.text)) and values.has_flags(column):
                on &= values.flags(column, blank=True)
        for remarks in (None, *table.unknown):
            labels = values.texts(remarks) if remarks else _subheadings(values)
            short = (text for text in set(labels) if len(text.split()) <= _MOST_WORDS)
            if absent := {text for text in short if _ABSENT.fullmatch(squash(text))}:
                on &= [
                    text not in absent for text in (values.names(remarks) if remarks else labels)
                ]
    if not on.all():
        off = row_list(values.rows[i] for i in np.flatnonzero(~on))
        values.note(f"Left out the power in {off}: not in service.")
    return on


def check_one_case(values: Values, keys: Sequence[Hashable]) -> None:
    """Rows for one bus or branch add up, unless they are for other years or feeders."""
    for column in values.table.unknown:
        if not _HEADS_CASES.fullmatch(squash(column.text)):
            continue
        cases, most = values.texts(column), max(Counter(keys).values(), default=0)
        names = dict.fromkeys(cases)
        if 1 < len(names) <= most and len(set(zip(keys, cases, strict=True))) == len(keys):
            values.log.fault(
                f"{values.place}: it has rows for each {column.text} ({some(names, 3)}). Keep "
                "those of one; or, if they are to be added up, remove that column."
            )
