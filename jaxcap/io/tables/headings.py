"""What the heading of a column says: which quantity it holds, and in which unit."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from jaxcap.io.tables.quantities import LENGTH_WORDS, UNITS, Unit

Kind = Literal["branch", "bus"]


class Heading(NamedTuple):
    role: str
    unit: Unit | None = None


# Patterns are matched against a heading in lower case, with all but letters and digits removed.
_BUS = "(?:bus(?:es|bar)?|nodes?|pole)"
_NO = "(?:no|nr|num|number|id|name|index|idx|label|code)"
_FROM = "(?:from|send(?:ing|er)?|start(?:ing)?|source|src|parent|upstream|begin|origin|head)"
_TO = "(?:to|rec(?:v|eive|eiver|eiving|ieving)?|end(?:ing)?|target|dst|dest(?:ination)?|child|"
_TO += "downstream|tail|sink)"
_HIGH, _LOW = "(?:hv|high|pri|primary)(?:side)?", "(?:lv|low|sec|secondary)(?:side)?"
_FILLER = "in|of|at|the|total|value|data|nominal|rated"
_LINE_FILLER = f"{_FILLER}|line|branch|br|series|section|impedance|ij|positivesequence|pos"
_LOAD_FILLER = f"{_FILLER}|loads?|demand|consumption|peak|base|nom|connected|power|"
_LOAD_FILLER += f"bus|node|{_TO}|20[0-9][0-9]|3ph(?:ase)?|threephase|max(?:imum)?(?=load|demand)"
# As in Pd, PL and Pj; but the k of PkW belongs to the unit.
_INDEX = "(?:[dlijnr0]|k(?!w|va)|set)"
_LOAD = "(?:load|demand)"
_GEN = "(?:(?<=[pq])g|gen|generation|generated|generator|dg|der|(?:solar)?pv|solar|wind)"
_GEN_FILLER = f"{_FILLER}|power|output|size|capacity|rating|installed"
_POWER_FACTOR = "(?:pf|powerfactor|cos(?:phi|fi|φ|ϕ)?)"
_HOW_MANY = "(?:n|num|no|noof|numberof)?"
_CIRCUITS = "(?:circuits|lines|cables|runs|units)"
_ZERO = "zero(?:seq(?:uence)?)?"


def _end(side: str, letters: str, suffixes: str, alone: str) -> str:
    named = f"(?:line|branch)?{side}(?:end)?{_BUS}?|(?:{letters})(?:end)?{_BUS}"
    return f"(?:{named}|(?:{_BUS}|terminal|end|n){_NO}?(?:{side}|{suffixes})){_NO}?[ij]?|{alone}"


def _side_kv(side: str) -> str:
    return f"(?:{side})(?:voltage|(?=kv$))|(?:kv|[uv]n?|voltage)(?:{side})"


def _by_phase(power: str, letter: str, number: int) -> str:
    """As in `Pa`, `kW phase B` and `L3 kvar`. `Qc` is a capacitor, unless Qa is beside it."""
    phase = f"(?:(?:ph|phase)?{letter}|(?:ph|phase|(?<![pq])l){number})"
    return f"(?!qc)(?:{power}){_LOAD}?{phase}|{phase}{_LOAD}?(?:{power})"


# For each role: its names, and the words that may stand around them. The first match wins.
_SHARED = {
    **{f"p_{a}": (_by_phase("p[dl]?|kw|mw", a, n), _LOAD) for n, a in enumerate("abc", 1)},
    **{f"q_{a}": (_by_phase("q[dl]?|kvar|mvar", a, n), _LOAD) for n, a in enumerate("abc", 1)},
    "matrix": ("[rx](?:aa|ab|11|12)(?:ohm.*)?", ""),
    "phases": (f"(?:{_HOW_MANY}|connected)phas(?:es?|ing)|ph", ""),
    "gen_p": (f"p{_GEN}|{_GEN}p?|(?:active|real)(?:power)?{_GEN}", _GEN_FILLER),
    "gen_q": (f"q{_GEN}|{_GEN}q?|reactive(?:power)?{_GEN}", _GEN_FILLER),
    "gen_s": (f"s{_GEN}(?=.)|{_GEN}s?(?=.*va$)", _GEN_FILLER),
    "gen_power_factor": (f"{_GEN}{_POWER_FACTOR}|{_POWER_FACTOR}(?:of)?{_GEN}|pfg", ""),
    "p": (f"p{_INDEX}?|(?:active|real)p?|kw|mw|{_LOAD}(?=(?:in)?[km]?w$|$)", _LOAD_FILLER),
    "q": (f"q{_INDEX}?|reactiveq?|kvar|mvar|{_LOAD}(?=(?:in)?[km]?var$)", _LOAD_FILLER),
    "base_mva": ("(?:base|sbase|sb)mva|mvabase|sbase", ""),
    "s": (f"s(?!$|bus|node)|sd|sl|apparents?|kva|mva|{_LOAD}(?=(?:in)?[km]?va$)", _LOAD_FILLER),
    "power_factor": (_POWER_FACTOR, f"{_LOAD_FILLER}|lag(?:ging)?|lead(?:ing)?"),
    "scaling": ("(?:load)?(?:scal(?:e|ing)(?:factor)?|multiplier)", ""),
    "z_share": ("zct|const(?:ant)?(?:z|impedance)p?|zshare", "share|fraction|load"),
    "i_share": ("ict|const(?:ant)?(?:i|current)p?|ishare", "share|fraction|load"),
    "shunt_p": ("gs|gsh|gshunt", _FILLER),
    "shunt_q": ("bs|bsh|bshunt|q(?:c|sh|cap|shunt)|(?:caps?|capacitors?|shunt|bank)(?=.*var$)",
                f"{_FILLER}|existing|installed|shunt|bank|size|rating"),
    "kv": ("kv|[vu](?:n|nom|base|b|ll)|(?:base|nominal|rated)(?:v|voltage)|"
           "(?:v|u|voltage)(?=(?:level)?(?:in)?(?:kv|v|volts)$)",
           f"{_FILLER}|base|nom|bus|ll|level|line"),
    "status": ("(?:br|branch|line|switch|sw|gen|initial|normal)?(?:status|state)|inservice|closed|"
               "(?:is|normally)closed|enabled|online|flag|onoff|"
               "(?:switch|normal)position", ""),
}  # fmt: skip
_NAMES: dict[Kind, dict[str, tuple[str, str]]] = {
    "branch": {
        "from": (_end(_FROM, f"f|fr|frm|s|sen|i|first|{_HIGH}", "1|a|i|f",
                      "i|f|fr|fb|sb|se|u"), ""),
        "to": (_end(_TO, f"t|r|j|e|second|{_LOW}", "2|b|j|k|t", "j|k|t|tb|rb|re|v"), ""),
        "bus": (f"(?:load|at)?{_BUS}{_NO}?|at|id", ""),
        "r": ("r[1l]?|rac|[uv]kr|res|resist[ae]nce(?:r)?", _LINE_FILLER),
        "x": ("x[1l]?|react|react[ae]nce(?:x)?", _LINE_FILLER),
        "r0": (f"r0|(?:r|resistance){_ZERO}|{_ZERO}(?:r0?|resistance)", _LINE_FILLER),
        "x0": (f"x0|(?:x|reactance){_ZERO}|{_ZERO}(?:x0?|reactance)", _LINE_FILLER),
        "c": ("(?:c1?|capacitance)(?=(?:in)?[nu]f)", _LINE_FILLER),
        "z": ("z1?|[uv](?:k|sc|cc)|impedance", f"{_FILLER}|percent(?=z|imp)|shortcircuit"),
        "x_over_r": ("x(?:per|over|to)?r(?:ratio)?", ""),
        "no_load_loss": ("pfe|(?:noload|iron|core)loss(?:es)?", _FILLER),
        "load_loss": ("pcu|(?:(?:full)?load|copper)loss(?:es)?", _FILLER),
        "from_kv": (_side_kv(f"{_HIGH}|from"), _FILLER),
        "to_kv": (_side_kv(f"{_LOW}|to"), _FILLER),
        "half_b": ("bper2|halfb|1per2b", _LINE_FILLER),
        "length_unit": ("(?:length)?units?", ""),
        "b": ("b[1c]?|susceptance|charging", _LINE_FILLER),
        "length": ("l|len|length|dist|distance|km", _LINE_FILLER),
        "open": ("(?:is|normally)?open|(?:is)?tie(?:line|switch)?", ""),
        "type": ("(?:line|branch|section|switch|device)?(?:type|kind)", ""),
        "conductor": ("(?:conductor|cond|cable|wire|config(?:uration)?|construction)"
                      "(?:type|name|code|id|size|no)?|(?:line|type)?code|(?:std|standard)type|"
                      "type(?:name|id)", ""),
        "tap": ("tap|ratio|tapratio|turnsratio", ""),
        "shift": ("shift|angle|phaseshift", "deg|degrees?"),
        "circuits": (f"{_HOW_MANY}(?:parallel{_CIRCUITS}?|{_CIRCUITS}inparallel|circuits)", ""),
        "rating": ("imax|maxi|ampacity|amps|(?:max|rated)current|current(?:rating|limit)|"
                   "(?:rat(?:e|ing)|limit|capacity)(?=(?:in)?(?:k?a|amps?)$)", _LINE_FILLER),
        "power_rating": ("smax|rat(?:ea?|ing)|limit|capacity|size(?=.*va$)",
                         f"{_LINE_FILLER}|max(?:imum)?"),
    }
    | _SHARED,
    "bus": {
        "bus": (f"(?:load|at|{_GEN}|cap|capacitor|connect(?:ed|ion)(?:to|at)?|"
                f"{_TO}(?:end)?)?{_BUS}(?:{_NO}|i|j)?|(?!code){_NO}|{_NO}{_BUS}|"
                f"at|i|j|n|location|{_TO}", ""),
        "lagging": ("lead(?:ing)?(?:per|or)?lag(?:ging)?|lag(?:ging)?(?:per|or)?lead(?:ing)?", ""),
        "steps_on": ("steps?(?:on|in|closed|inservice)|(?:active|closed|present)steps?|step", ""),
        "count": (f"qty|quantity|count|{_HOW_MANY}(?:units|banks|steps)", ""),
        "type": (f"{_BUS}?(?:type|kind|code)|tb|type{_BUS}", ""),
        "source": (f"(?:is)?(?:source|slack|swing|substation|ref|root){_BUS}?", ""),
        "set_voltage": ("v(?:g|gen|set|sp|spec|sch|sched|scheduled)|voltagesetpoint", ""),
        "east": ("x|lon|lng|long|longitude|easting", "coord|coordinate|pos|m|km|ft"),
        "north": ("y|lat|latitude|northing", "coord|coordinate|pos|m|km|ft"),
    }
    | _SHARED
    | {
        "voltage": ("v|vm|u|voltage|volt", "mag|magnitude|in(?=pu)|bus|source|setpoint"),
        "size": ("size|rating|capacity|output|installed|nameplate|qn(?=.)|kvar|mvar|kwp?|mwp?",
                 f"{_FILLER}|installed|bank|unit|power|each|per(?:step|bank)|step|(?<=[rw])pu"),
    },
}  # fmt: skip
_LONGEST_HEADING = 80
PER_PHASE = re.compile(r"(?:per|/|each)[\W_]*(?:ph(?:ase)?(?![a-z])|[φϕø])|perphase", re.I)


def squash(text: str) -> str:
    """A heading or unit in lower case, with one spelling of each unit and no punctuation."""
    text = unicodedata.normalize("NFKC", text).casefold().lstrip("%# ") or text
    text = PER_PHASE.sub("", text)
    text = re.sub(r"\\omega|ω|ohms", "ohm", text).replace("μ", "u").replace("%", "percent")
    text = re.sub(r"[\W_]", "", text.replace("/", "per"))
    for words, short in LENGTH_WORDS.items():
        text = re.sub(f"(?:{words})$", short, text)
    text = text.replace("perunit", "pu").replace("milli", "m")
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
        return Heading("power_rating", UNITS["s"]["mva"]) if kind == "branch" else None
    for role, pattern in _patterns(kind):
        if found := pattern.fullmatch(word):
            if found["before"] == "pu" and not re.search(r"(?i:p\W?u)(?:[\W_]|(?<=u)[A-Z])", text):
                # With nothing to set it apart, it is no unit: Pup is an upper limit.
                continue
            # A name such as "kW" is its own unit.
            unit = found["after"] or found["before"] or found["name"]
            return Heading(role, UNITS.get(role, {}).get(unit))
    return None
