"""The account of a reading: every sheet and column is used, named as left out, or refused."""

from jaxcap.io.tables.choosing import Chosen
from jaxcap.io.tables.consequences import remedy
from jaxcap.io.tables.finding import is_text
from jaxcap.io.tables.stated import figures
from jaxcap.io.tables.table import Table
from jaxcap.io.tables.values import Log
from jaxcap.model.errors import some
from jaxcap.model.inventory import Reading

MOST_STATING_ROWS = 200


def account(chosen: Chosen, log: Log, is_balanced: bool) -> list[Reading]:
    """Note what was left out, and log a fault for any column that could change the flow."""
    readings = []
    read_sheets = {table.sheet for table in chosen.tables if table not in chosen.left_out}
    for table in chosen.tables:
        if table not in chosen.left_out:
            readings.append(_reading(table, log, is_balanced))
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


def _reading(table: Table, log: Log, is_balanced: bool) -> Reading:
    used = [column for column in table.columns if column.position in table.used]
    left = [column for column in table.every_column if column not in used]
    if left:
        log.notes.append(f"{table.place}: Ignored column {some(repr(c.text[:30]) for c in left)}.")
    for column in left:
        if column.position not in table.used and (advice := remedy(table, column, is_balanced)):
            log.fault(
                f"{table.place}: column {column.text!r} would change the flow, but its meaning is "
                f"not certain. {advice}; or add 'unused' to its heading."
            )
    read, unread = (tuple(" ".join(c.text.split()) for c in part) for part in (used, left))
    return Reading(table.place, table.purpose, read, unread)
