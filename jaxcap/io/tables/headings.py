"""What the heading of a column says: which quantity it holds, and in which unit."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Literal, NamedTuple

Kind = Literal["branch", "bus"]


class Unit(NamedTuple):
    """`factor` takes a value to ohms, kW, km, kV, amperes or siemens; or to pu, if `per_unit`."""

    name: str
    factor: float = 1.0
    per_unit: bool = False
    per_km: float | None = None
    """For an impedance per length, that length in km."""


class Heading(NamedTuple):
    role: str
    unit: Unit | None = None


PU = Unit("pu", per_unit=True)
_KM = {
    "km": 1.0,
    "m": 1e-3,
    "mi": 1.609344,
    "kft": 0.3048,
    "ft": 0.0003048,
    "1000ft": 0.3048,
    "100m": 0.1,
}
_LENGTH_WORDS = {
    "kilomet(?:er|re)s?": "km",
    "met(?:er|re)s?": "m",
    "miles?": "mi",
    "feet|foot": "ft",
}


def _scaled(*units: tuple[str, float]) -> dict[str, Unit]:
    return {name.lower(): Unit(name, factor) for name, factor in units}


def _also_per_length(units: dict[str, Unit]) -> dict[str, Unit]:
    return units | {
        f"{key}{per}{length}": unit._replace(name=f"{unit.name}/{length}", per_km=km)
        for key, unit in units.items()
        for length, km in _KM.items()
        for per in ("per", "")
    }


_SHARES = {"pu": PU, "percent": Unit("%", 0.01, per_unit=True)}
_IMPEDANCE = _also_per_length(_scaled(("ohm", 1), ("mohm", 1e-3)) | _SHARES)
_IMPEDANCE |= {f"per{length}": _IMPEDANCE[f"ohmper{length}"] for length in _KM}
_ACTIVE = _scaled(("kW", 1), ("MW", 1e3), ("W", 1e-3))
_REACTIVE = _scaled(("kvar", 1), ("Mvar", 1e3), ("var", 1e-3))
_APPARENT = _scaled(("kVA", 1), ("MVA", 1e3), ("VA", 1e-3))
# People label reactive power in kW or kVA; only the prefix matters.
_ANY_REACTIVE = _REACTIVE | _ACTIVE | _APPARENT | {"pu": PU}

UNITS: dict[str, Mapping[str, Unit]] = {
    "r": _IMPEDANCE,
    "x": _IMPEDANCE,
    "b": _also_per_length(_scaled(("S", 1), ("mS", 1e-3), ("uS", 1e-6)) | {"pu": PU}),
    "length": _scaled(*_KM.items()),
    "rating": _scaled(("A", 1), ("kA", 1e3), ("amp", 1), ("amps", 1)),
    "power_rating": _APPARENT,
    "p": _ACTIVE | {"pu": PU},
    "q": _ANY_REACTIVE,
    "s": _APPARENT | {"pu": PU},
    "power_factor": _SHARES,
    "gen_p": _ACTIVE | {"pu": PU},
    "gen_q": _ANY_REACTIVE,
    "shunt_p": _ACTIVE | {"pu": PU},
    "shunt_q": _REACTIVE | {"pu": PU},
    "kv": _scaled(("kV", 1), ("V", 1e-3), ("volts", 1e-3)),
    "voltage": {"pu": PU},
    "set_voltage": {"pu": PU},
    "z_share": _SHARES,
    "i_share": _SHARES,
}

# Patterns are matched against a heading in lower case, with all but letters and digits removed.
_BUS = "(?:bus(?:es|bar)?|nodes?|pole)"
_NO = "(?:no|nr|num|number|id|name|index|idx|label|code)"
_FROM = "(?:from|send(?:ing|er)?|start(?:ing)?|source|src|parent|upstream|begin|origin|head)"
_TO = "(?:to|rec(?:v|eive|eiver|eiving|ieving)?|end(?:ing)?|target|dst|dest(?:ination)?|child|"
_TO += "downstream|tail|sink)"
_FILLER = "in|of|at|the|total|value|data|nominal|rated"
_LINE_FILLER = f"{_FILLER}|line|branch|br|series|section|impedance|ij|positivesequence|pos"
_LOAD_FILLER = f"{_FILLER}|loads?|demand|consumption|peak|base|nom|connected|power|"
_LOAD_FILLER += f"bus|node|{_TO}|3ph(?:ase)?|threephase|max(?:imum)?(?=load|demand)"
# As in Pd, PL and Pj; but the k of PkW belongs to the unit.
_INDEX = "(?:[dlijnr0]|k(?!w|va)|set)"
_LOAD = "(?:load|demand)"
_GEN = "(?:(?<=[pq])g|gen|generation|generated|generator|dg|der|pv|solar)"


def _end(side: str, letters: str, suffixes: str, alone: str) -> str:
    named = f"(?:line|branch)?{side}(?:end)?{_BUS}?|(?:{letters})(?:end)?{_BUS}"
    return f"(?:{named}|(?:{_BUS}|terminal|end|n){_NO}?(?:{side}|{suffixes})){_NO}?[ij]?|{alone}"


# For each role: its names, and the words that may stand around them. The first match wins.
_SHARED = {
    "unbalanced": ("(?!qc)(?:p|q|kw|kvar|pd|pl|pload)(?:ph|phase)?[abc](?:kw|mw|kvar|mvar)?|"
                   "(?:ph|phase)[abc123](?:p|q)?(?:kw|kvar)|[rx](?:aa|ab|11|12)", ""),
    "phases": ("(?:n|num|noof)?phas(?:es?|ing)", ""),
    "gen_p": (f"p{_GEN}|{_GEN}p?|(?:active|real)(?:power)?{_GEN}", f"{_FILLER}|power"),
    "gen_q": (f"q{_GEN}|{_GEN}q?|reactive(?:power)?{_GEN}", f"{_FILLER}|power"),
    "p": (f"p{_INDEX}?|(?:active|real)p?|kw|mw|{_LOAD}(?=(?:in)?[km]?w$|$)", _LOAD_FILLER),
    "q": (f"q{_INDEX}?|reactiveq?|kvar|mvar|{_LOAD}(?=(?:in)?[km]?var$)", _LOAD_FILLER),
    "base_mva": ("(?:base|sbase|sb)mva|mvabase|sbase", ""),
    "s": (f"s(?=.)|sd|sl|apparents?|kva|mva|{_LOAD}(?=(?:in)?[km]?va$)", _LOAD_FILLER),
    "power_factor": ("pf|powerfactor|cos(?:phi|fi|φ|ϕ)?", f"{_LOAD_FILLER}|lag(?:ging)?"),
    "shunt_p": ("gs|gsh|gshunt", _FILLER),
    "shunt_q": ("bs|bsh|bshunt|q(?:c|sh|cap|shunt)|(?:cap|capacitors?|shunt)(?=.*var$)",
                f"{_FILLER}|existing|bank"),
    "kv": ("kv|[vu](?:n|nom|base|b|ll)|(?:base|nominal|rated)(?:v|voltage)|"
           "(?:v|u|voltage)(?=(?:level)?(?:in)?(?:kv|v|volts)$)",
           f"{_FILLER}|base|nom|bus|ll|level|line"),
    "status": ("(?:br|branch|line|switch|sw|gen|initial)?(?:status|state)|inservice|closed|"
               "(?:is|normally)closed|enabled|flag|onoff", ""),
}  # fmt: skip
_NAMES: dict[Kind, dict[str, tuple[str, str]]] = {
    "branch": {
        "from": (_end(_FROM, "f|fr|frm|s|sen|i|first", "1|a|i|f", "i|f|fr|fb|sb|se|u"), ""),
        "to": (_end(_TO, "t|r|j|e|second", "2|b|j|k|t", "j|k|t|tb|rb|re|v"), ""),
        "bus": (f"(?:load|at)?{_BUS}{_NO}?|at|id", ""),
        "r": ("r[1l]?|res|resist[ae]nce(?:r)?", _LINE_FILLER),
        "x": ("x[1l]?|react|react[ae]nce(?:x)?", _LINE_FILLER),
        "b": ("b[1c]?|susceptance|charging", _LINE_FILLER),
        "length": ("l|len|length|dist|distance|km", _LINE_FILLER),
        "open": ("(?:is|normally)?open|(?:is)?tie(?:line|switch)?", ""),
        "type": ("(?:line|branch|switch)?(?:type|kind)", ""),
        "tap": ("tap|ratio|tapratio|turnsratio", ""),
        "shift": ("shift|angle|phaseshift", "deg|degrees?"),
        "circuits": ("parallel|circuits", ""),
        "rating": ("imax|maxi|ampacity|amps|(?:max|rated)current|current(?:rating|limit)|"
                   "(?:rat(?:e|ing)|limit|capacity)(?=(?:in)?(?:k?a|amps?)$)", _LINE_FILLER),
        "power_rating": ("smax|rat(?:ea?|ing)|limit|capacity", f"{_LINE_FILLER}|max(?:imum)?"),
    }
    | _SHARED,
    "bus": {
        "bus": (f"(?:load|at|gen|{_TO}(?:end)?)?{_BUS}(?:{_NO}|i|j)?|(?!code){_NO}|{_NO}{_BUS}|"
                f"at|i|j|n|location|{_TO}", ""),
        "type": (f"{_BUS}?(?:type|kind|code)|tb|type{_BUS}", ""),
        "source": (f"(?:is)?(?:source|slack|swing|substation|ref|root){_BUS}?", ""),
        "set_voltage": ("v(?:g|gen|set|sp|spec|sch|sched|scheduled)|voltagesetpoint", ""),
        "scaling": ("scaling", ""),
        "z_share": ("zct|constz(?:p)?", ""),
        "i_share": ("ict|consti(?:p)?", ""),
        "east": ("x|lon|lng|long|longitude|easting", "coord|coordinate|pos|m|km|ft"),
        "north": ("y|lat|latitude|northing", "coord|coordinate|pos|m|km|ft"),
    }
    | _SHARED
    | {"voltage": ("v|vm|u|voltage|volt", "mag|magnitude|in(?=pu)|bus")},
}  # fmt: skip
_LONGEST_HEADING = 80


def squash(text: str) -> str:
    """A heading or unit in lower case, with one spelling of each unit and no punctuation."""
    text = unicodedata.normalize("NFKC", text).casefold().lstrip("%# ") or text
    text = re.sub(r"\\omega|ω|ohms", "ohm", text).replace("μ", "u").replace("%", "percent")
    text = re.sub(r"[\W_]", "", text.replace("/", "per"))
    for words, short in _LENGTH_WORDS.items():
        text = re.sub(f"(?:{words})$", short, text)
    text = re.sub("perphase|perph$", "", text.replace("perunit", "pu").replace("milli", "m"))
    text = text.replace("micro", "u").replace("siemens", "s").replace("mega", "m")
    return re.sub("(var|watt)s$", r"\1", text).replace("watt", "w").replace("kilo", "k")


@cache
def _patterns(kind: Kind) -> list[tuple[str, re.Pattern[str]]]:
    patterns = []
    for role, (names, fillers) in _NAMES[kind].items():
        around = f"(?:{fillers}){{0,5}}" if fillers else ""
        # "(?!)" never matches, for the roles that have no unit.
        units = "|".join(sorted(UNITS.get(role, ["(?!)"]), key=len, reverse=True))
        before = f"(?:(?P<before>{units})(?<=\\w\\w){around})??"
        pattern = f"{around}{before}(?P<name>{names}){around}"
        pattern += f"(?:(?:per)??(?P<after>{units}){around})?"
        patterns.append((role, re.compile(pattern)))
    return patterns


@lru_cache(maxsize=4096)
def parse_heading(text: str, kind: Kind) -> Heading | None:
    """The meaning of a heading in a table of branches or of buses, if it is known."""
    if not text or len(text) > _LONGEST_HEADING:
        return None
    word = squash(text)
    # These two pairs differ only in punctuation: B (uS) and bus, Rate (A) and MATPOWER's rateA.
    if word == "bus" and re.match(r"[bB][\W_]", text):
        return Heading("b", UNITS["b"]["us"])
    if word == "ratea" and not re.search(r"[(\[]", text):
        return Heading("power_rating", _APPARENT["mva"]) if kind == "branch" else None
    for role, pattern in _patterns(kind):
        if found := pattern.fullmatch(word):
            # A name such as "kW" is its own unit.
            unit = found["after"] or found["before"] or found["name"]
            return Heading(role, UNITS.get(role, {}).get(unit))
    return None
