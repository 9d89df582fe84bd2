"""Whether a column that was not read could change the flow, and what to do about it."""

import re
from contextlib import suppress

import numpy as np

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.table import ZIP_ROLES, Column, Table
from jaxcap.io.tables.topics import NOT_INPUT, subjects, topics, words_of
from jaxcap.io.text.cells import decimal_marks, is_nothing, looks_numeric, to_number
from jaxcap.model.feeder import Floats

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

# These are sought in a heading's words, of which the last may be a unit.
_END = r"(?: (?:pu|p u|percent|per \w+|km))*$"
_IMPEDANCE = re.compile(
    r"ohm|ω|imped|resist|reacta|inducta|\bm ?h\b|^[xz] ?s" + _END + "|"
    r"^[rxz] ?(?:c|cap|ser|series|t|tr|trafo|xfmr|extra|added|n|neutral)" + _END
)
_ADMITTANCE = re.compile(
    r"admitt|suscep|conducta|capacit(?:an|iv)|^(?:line |total )*charging\b|mho|siemens|"
    r"\b(?:[uµμ] ?s|[nuµμ] ?f)\b|^[gby] ?(?:c|sh|shunt)?(?: [uµμm]? ?s)?" + _END
)
_CAPACITIVE = re.compile(r"^x ?c\b|\bcap|comp|shunt|charging")
_OF_NO_FLOW = re.compile(
    r"negative|earth|ground|soil|fault|short|\b(?:[rxz] ?)?(?:sc|th|dc)\b|thev|base|cumul|"
    r"resistivity|angle|ratio|surge|temp|coeff"
)
_OF_UNBALANCE = re.compile(r"zero|neutral|mutual|return|^[rxz] ?n\b")
_CHARGING = ("b", "half_b", "c")
# Printed figures are rounded: by this share of each, and of the largest.
_ROUNDING = 0.05, 0.02

_HEADS_VOLTAGE_LAW = re.compile(
    "[zi]ct|const(?:ant)?(?:z|i|imp|curr).*|zip[zi].*|.*(?:exponent|cvr).*"
)
# Either of a pair may mean anything without the other.
_PAIRS = {"z": "i", "zp": "ip", "zq": "iq", "alpha": "beta", "np": "nq", "kp": "kq", "kpv": "kqv"}
_VOLTAGE_LAW = re.compile(r"[yd]-[zi]|const(?:ant|\.)?[ _-]?(?:z|i|impedance|current)", re.I)
_MODEL = re.compile("z|i|zip|impedance|current|[2-8]", re.I)


def remedy(table: Table, column: Column, is_balanced: bool) -> str | None:
    """What to do about a column that was not read, if it could change the flow."""
    if topics(column.text) & (NOT_INPUT - {"results"}):
        return None
    if _is_voltage_law(table, column):
        return (
            "Give the loads' shares in columns Zct and Ict beside them, or in the study's [loads]"
        )
    if _is_lost_impedance(table, column, is_balanced):
        if table.kind == "bus":
            return "Give it as Qc (kvar), negative for a reactor"
        return "Include it in R and X, or R0 and X0; if it is charging, head it B (uS) or B (pu)"
    heading = _power_heading(table, column)
    return heading and f"Head it {heading}"


def _numbers(table: Table, column: Column) -> Floats:
    """Zero where a cell holds none."""
    cells = table.cells(column)
    marks, values = decimal_marks(cells) or {"."}, dict.fromkeys(cells, 0.0)
    for cell in values:
        with suppress(ValueError):
            values[cell] = to_number(cell, marks)
    return np.array([values[cell] for cell in cells])


def _used(table: Table, *roles: str) -> list[Column]:
    return [column for column in table.all(*roles) if column.position in table.used]


def _is_voltage_law(table: Table, column: Column) -> bool:
    """Whether it says that the loads follow their voltage, in a way that was not read."""
    if table.purpose not in ("loads", "buses", "branches"):
        return False

    def stem(column: Column) -> str:
        return squash(column.text).replace("percent", "")

    cells, word = table.cells(column), stem(column)
    is_model = word == "loadmodel" or (word == "model" and table.kind == "bus")
    if any(_VOLTAGE_LAW.fullmatch(c) or (is_model and _MODEL.fullmatch(c)) for c in set(cells)):
        return True
    others = {stem(c) for c in table.every_column if c.position not in table.used}
    # Among branches, Z and I are an impedance and a current.
    is_paired = _PAIRS.get(word) in others and (word != "z" or table.kind == "bus")
    return (
        bool(is_paired or _HEADS_VOLTAGE_LAW.fullmatch(word) or column.role in ZIP_ROLES)
        and cells not in map(table.cells, _used(table, *ZIP_ROLES))
        and bool(_numbers(table, column).any())
    )


def _is_lost_impedance(table: Table, column: Column, is_balanced: bool) -> bool:
    """Whether it holds ohms or siemens that bear on the flow, and do not repeat R and X."""
    words, word = words_of(column.text), squash(column.text)
    if column.role in _CHARGING:
        is_admittance = not _used(table, *_CHARGING)
    elif column.role in ("", "z"):
        is_admittance = bool(_ADMITTANCE.search(words))
    else:
        return False
    is_capacitive = bool(_CAPACITIVE.search(words))
    is_impedance = column.role == "z" or bool(_IMPEDANCE.search(words))
    if table.kind == "bus":
        # A bus's other ohms are those of a fault there, or of the branch that feeds it.
        is_shunt = (is_admittance and words != "y") or (is_impedance and is_capacitive)
        matters = is_shunt and table.purpose in ("loads", "buses")
    else:
        matters = (is_admittance or is_impedance) and table.purpose != "ties"
    if not matters or _OF_NO_FLOW.search(words) or re.match("[rxz]2|[gbyc]0", word):
        return False
    if not (values := np.abs(_numbers(table, column))).any():
        return False
    if _OF_UNBALANCE.search(words) or word.startswith("z0"):
        return not (is_balanced or _used(table, "r0"))
    if is_admittance and _used(table, *_CHARGING) and not re.match("g|.*conducta", words):
        return False
    return is_capacitive or not _repeats(table, values, is_admittance)


def _repeats(table: Table, values: Floats, is_admittance: bool) -> bool:
    """Whether these are R, X or their magnitude, or the admittance, in some unit."""
    columns = (_used(table, role) or table.all(role) for role in ("r", "x", "length"))
    r, x, length = (np.abs(_numbers(table, c[0])) if c else 0 * values for c in columns)
    size = np.hypot(r, x)
    forms = (r / size**2, x / size**2, 1 / size) if is_admittance else (r, x, size)
    for form in forms:
        for like in (form, form * length, form / length):
            finite = np.nan_to_num(like, posinf=0)
            scaled = finite * values.sum() / finite.sum()
            if np.allclose(values, scaled, rtol=_ROUNDING[0], atol=_ROUNDING[1] * values.max()):
                return True
    return False


def _power_heading(table: Table, column: Column) -> str | None:
    """How to head a column that speaks of equipment, or multiplies what was read."""
    figures = {cell.replace(",", ".") for cell in table.cells(column) if looks_numeric(cell)}
    word, about = re.sub(r"[\W_]", "", column.text.lower()), topics(column.text)
    if _HARMLESS.search(column.text.replace("_", " ")):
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
    powers = _used(table, "p", "s", "gen_p", "gen_s")
    if table.purpose == "loads" and [column.role for column in powers] == ["s"]:
        return True
    is_rated = any(_NAMEPLATE.search(squash(column.text)) for column in powers)
    return is_rated and table.purpose in ("loads", "generation", "branches")


def _is_by_type(table: Table) -> bool:
    """Whether the impedances that were read are of one cable or transformer, and not totals."""
    return bool(_used(table, "length") if table.purpose == "branches" else _used(table, "z", "x"))
