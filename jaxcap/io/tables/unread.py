"""Rows under no known heading: passed over by name, or refused if they could change the flow."""

import re
from collections.abc import Collection
from itertools import pairwise

from jaxcap.io.tables.finding import is_text
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.purposes import LEAVE_OUT, PRICE, equipment_refusal, reason_by_name
from jaxcap.io.tables.stated import figures
from jaxcap.io.tables.table import Table
from jaxcap.io.tables.topics import NOT_INPUT, topics
from jaxcap.io.tables.values import OPEN
from jaxcap.io.text.cells import bus_name
from jaxcap.io.text.sheets import SPACES
from jaxcap.model.errors import InputError

_MOST_ROWS = 200
_WANTED = {
    "capacitors": "Head its columns Bus and kvar.",
    "shunts": "Head its columns Bus and Qc (kvar), negative for a reactor.",
    "generation": "Head its columns Bus, kW, and kvar or PF.",
    "storage": "Head its columns Bus and Pg (kW), negative when charging.",
    "switches": "Head its columns From, To and Status.",
    "scaling": "Put the factors in a column scaling of the loads, or in the study's levels.",
    "source": "Head its columns Bus and V (pu), or write a row such as: Source voltage, 1.03 pu.",
}


def why_unread(table: Table, about: set[str], buses: Collection[str]) -> str:
    """Why these rows can be left out.

    Raises:
        InputError: If their name and contents say that they could change the flow.
    """
    if reason := reason_by_name(about):
        return reason
    rows = table.rows[:_MOST_ROWS]
    heading = [column.text for column in table.every_column] or next(
        ([*filter(None, a.cells)] for a, b in pairwise(rows) if is_text(a) and not is_text(b)), []
    )
    first = topics(heading[0]) if len(heading) > 1 and table.sheet.separator != SPACES else set()
    about = about or first
    if "catalogue" in about or first & NOT_INPUT:
        return "not about buses or branches"
    stating = {figure.key for figure in figures(rows)}
    data = [row for row in rows if not is_text(row) and not any(figures([row]))]
    cells = {cell for row in data if sum(map(bool, row.cells)) > 1 for cell in row.cells}
    if cells and about & {"transformers", "regulators"}:
        raise InputError(equipment_refusal(table, about))
    is_priced = any(map(PRICE.search, heading))
    names_a_bus = not is_priced and any(bus_name(cell) in buses for cell in cells)
    matters = dict.fromkeys(("capacitors", "shunts", "generation", "storage"), names_a_bus) | {
        "switches": "ties" not in about and any(squash(c) in OPEN for r in rows for c in r.cells),
        "scaling": bool(data) and "scaling" not in stating,
        "source": not stating & {"source_pu", "source_kv"}
        and any(re.fullmatch(r"0[.,]9\d*|1[.,]0*[1-9]\d*", cell) for cell in cells),
    }
    for topic in (topic for topic in _WANTED if topic in about and matters[topic]):
        raise InputError(
            f"{table}: it is named for {topic}, which would change the flow, but its headings are "
            f"not known. {_WANTED[topic]} Or name them with --columns. {LEAVE_OUT}"
        )
    return "no line names them" if table.purpose == "conductors" else "no known headings"
