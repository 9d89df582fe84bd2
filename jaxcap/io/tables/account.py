"""The account of a reading: every sheet and column is used, named as left out, or refused."""

import re

from jaxcap.io.tables.choosing import Chosen
from jaxcap.io.tables.finding import is_text
from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.stated import figures
from jaxcap.io.tables.table import Column, Table
from jaxcap.io.tables.topics import NOT_INPUT, subjects, topics
from jaxcap.io.tables.values import Log
from jaxcap.io.text.cells import is_nothing, looks_numeric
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
_NEUTRAL = {"scaling": r"1(?:\.0*)?|100 ?%?", "regulators": r"[01](?:\.0*)?"}
# A bound, a price, a loss or a part of the load changes no flow.
_HARMLESS = re.compile(
    r"\b[pqs]?(?:max|min)(?:imum)?\b|lim|hosting|potential|[$€£₹]|[km]wh|loss|critical|flexib|shed",
    re.IGNORECASE,
)
# On every row and with no unit, these are a capacity and a component.
_AMBIGUOUS = re.compile(r"(?:line|branch)?(?:cap|comp)")
_NAMEPLATE = re.compile("connected|rat(?:ed|ing)|installed|capacity|size|nameplate|[km]wp$")
_IN_USE = re.compile("actual|measured|dispatch|output|atpeak|load(?:ing|ed)|utili[sz]|diversity")
_SEVERAL = re.compile(
    "(?:noof|numberof)?(?:runs|cables|qty|quantity)|(?:cables|conductors)perphase"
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
        if column.position not in table.used and (remedy := _consequence(table, column)):
            log.fault(
                f"{table.place}: column {column.text!r} would change the flow, but its meaning is "
                f"not certain. Head it {remedy}; or add 'unused' to its heading."
            )
    read, unread = (tuple(" ".join(c.text.split()) for c in part) for part in (used, left))
    return Reading(table.place, table.purpose, read, unread)


def _consequence(table: Table, column: Column) -> str | None:
    """How to head a column that was not read, if it could change the flow."""
    figures = {cell.replace(",", ".") for cell in table.cells(column) if looks_numeric(cell)}
    word, about = re.sub(r"[\W_]", "", column.text.lower()), topics(column.text)
    if _HARMLESS.search(column.text.replace("_", " ")) or about & (NOT_INPUT - {"results"}):
        return None
    if _IN_USE.search(word) and figures and _is_by_nameplate(table):
        return "kW or kVA in place of the rating, or scaling if it is a share of that"
    if _SEVERAL.fullmatch(word) and figures - {"1"} and _is_by_type(table):
        return "parallel, if it counts the circuits"
    if "results" in about:
        return None
    cells = [cell for cell in table.cells(column) if looks_numeric(cell) and not is_nothing(cell)]
    is_sparse = 0 < 2 * len(cells) < len(table.rows)
    if _AMBIGUOUS.fullmatch(word) and not is_sparse:
        return None
    is_power = re.search("[km](?:wp?|var)$", word)
    about = about if is_power else subjects(column.text)
    if column.role == "size" and column.unit and column.unit.name.endswith("var"):
        about |= {"capacitors"}
    for topic in (topic for topic in _HOW_TO_HEAD if topic in about - {table.purpose}):
        neutral = "[0.]+" if "position" in word else _NEUTRAL.get(topic, "[0.]+")
        if not all(re.fullmatch(neutral, figure) for figure in figures):
            return _HOW_TO_HEAD[topic]
    # Whatever its heading, power at only a few of the buses is some equipment's.
    if is_power and is_sparse and not column.role and table.has_loads:
        return "Pg (kW) or Qc (kvar) if it is given, or add it to the loads"
    return None


def _is_by_nameplate(table: Table) -> bool:
    """Whether the power that was read may be a rating, and not what flows."""
    powers = [c for c in table.all("p", "s", "gen_p", "gen_s") if c.position in table.used]
    if table.purpose == "loads" and [column.role for column in powers] == ["s"]:
        return True
    is_rated = any(_NAMEPLATE.search(squash(column.text)) for column in powers)
    return is_rated and table.purpose in ("loads", "generation", "branches")


def _is_by_type(table: Table) -> bool:
    """Whether the impedances that were read are of one cable or transformer, and not totals."""
    sizes = table.all("length") if table.purpose == "branches" else table.all("z", "x")
    return any(column.position in table.used for column in sizes)
