"""The account of a reading: every sheet and column is used, named as left out, or refused."""

import re

from jaxcap.io.tables.choosing import Chosen
from jaxcap.io.tables.finding import is_text
from jaxcap.io.tables.stated import figures
from jaxcap.io.tables.table import Column, Table
from jaxcap.io.tables.topics import NOT_INPUT, topics
from jaxcap.io.tables.values import Log
from jaxcap.io.text.cells import looks_numeric
from jaxcap.model.errors import some
from jaxcap.model.inventory import Reading

MOST_STATING_ROWS = 200
_HOW_TO_HEAD = {
    "scaling": "scaling, beside the loads",
    "capacitors": "Qc (kvar)",
    "shunts": "Qc (kvar), negative for a reactor",
    "generation": "Pg (kW) or Qg (kvar)",
    "storage": "Pg (kW), negative when charging",
    "regulators": "tap, as a ratio in pu beside the branches",
}
# A bound, a price, a label or a line's own capacity changes no flow.
_HARMLESS = re.compile(
    r"max|min|lim|[$€£₹]|kwh|mwh|[nuµ]f\b|\bk?a\b|amp|\b(?:id|no|name|type|range|steps?)\b", re.I
)


def account(chosen: Chosen, log: Log) -> list[Reading]:
    """Note what was left out, and log a fault for any column that could change the flow."""
    readings = []
    read_sheets = {table.sheet for table in chosen.tables if table not in chosen.left_out}
    for table in chosen.tables:
        if table not in chosen.left_out:
            readings.append(_reading(table, log))
            continue
        rows = table.rows[:MOST_STATING_ROWS]
        stated = [figure.name for figure in figures(rows)] if is_stating(table, chosen) else []
        rest = [row for row in rows if not is_text(row) and not any(figures([row]))]
        if stated:
            others = tuple(" ".join(filter(None, row.cells))[:40] for row in rest[:20])
            readings.append(Reading(table.place, "settings", tuple(stated), others))
            log.notes += [f"{table.place}: Ignored {some(map(repr, others))}."] if others else []
        elif table.purpose != "unknown" or table.sheet not in read_sheets or rest[1:]:
            # A title is no loss, but rows of numbers beside a table are.
            place = str(table) if table.sheet in read_sheets else table.place
            readings.append(Reading(place, reason=chosen.left_out[table]))
    return readings


def is_stating(table: Table, chosen: Chosen) -> bool:
    """Whether rows outside the feeder's tables may state its bases and settings."""
    is_other = table.purpose != "unknown" and len(table.rows) > 1
    return not is_other and not chosen.about[table] & {"results", "offer"}


def _reading(table: Table, log: Log) -> Reading:
    used = [column for column in table.columns if column.position in table.used]
    left = [column for column in table.every_column if column not in used]
    if left:
        log.notes.append(f"{table.place}: Ignored column {some(repr(c.text[:30]) for c in left)}.")
    for column in left:
        if column.position not in table.used and (topic := _consequence(table, column)):
            log.fault(
                f"{table.place}: column {column.text!r} would change the flow, but its meaning is "
                f"not certain. Head it {_HOW_TO_HEAD[topic]}; or add 'unused' to its heading."
            )
    read, unread = (tuple(" ".join(c.text.split()) for c in part) for part in (used, left))
    return Reading(table.place, table.purpose, read, unread)


def _consequence(table: Table, column: Column) -> str | None:
    """What a column that was not read speaks of, if that could change the flow."""
    about = topics(column.text) - {table.purpose}
    if column.role == "size" and column.unit and column.unit.name.endswith("var"):
        about |= {"capacitors"} - {table.purpose}
    if about & NOT_INPUT or _HARMLESS.search(column.text.replace("_", " ")):
        return None
    figures = {cell.replace(",", ".") for cell in table.cells(column) if looks_numeric(cell)}
    for topic in (topic for topic in _HOW_TO_HEAD if topic in about):
        neutral = {"scaling": r"1(?:\.0*)?|100 ?%?", "regulators": r"[01](?:\.0*)?"}.get(
            topic, "[0.]+"
        )
        if not all(re.fullmatch(neutral, figure) for figure in figures):
            return topic
    return None
