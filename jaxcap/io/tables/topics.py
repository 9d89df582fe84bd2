"""What the name of a sheet, the title of a table or an unknown heading speaks of."""

import re

from jaxcap.io.tables.table import Table

_TOPICS = {
    "results": r"results?|res|solutions?|(?<!load )(?<!power )flows?|measure\w*|outputs?",
    "aside": r"profiles?|summary|forecasts?|read ?me|notes?|about|licen[cs]e|limits?|unused|"
    r"curves?|shapes?|history",
    "occasion": r"levels?|hours?|hourly|time\w*|dates?|months?|years?|(?:load|power) flows?",
    "offer": r"pric\w+|costs?|candidates?|propos\w+|plan(?:ned|s)?|future|options?|optim\w+|"
    r"recommend\w*|new|retired|removed",
    "catalogue": r"catalog\w*|available|standard|std|sizes|types|library",
    "existing": r"existing|installed",
    "buses": r"bus(?:es|data)?|nodes?",
    "loads": r"loads?(?:data)?|demand",
    "customers": r"customers?|consumers?",
    "generation": r"s?gens?(?:data)?|gensets?|generat\w+|dgs?|ders?|pvs?|solar|photovoltaics?|"
    r"wind|hydro|chp|cogen\w*|diesel|biogas|biomass|renewables?|inverters?|turbines?|"
    r"p ?inj\w*|injections?",
    "storage": r"batter\w+|storage|b?ess",
    "capacitors": r"capacitors?|caps?|cap ?banks?|banks?|comp(?:ensation)?|pfc|"
    r"[ck]ondens(?:ers?|ator\w*|ador\w*|ateurs?)",
    "shunts": r"shunts?|reactors?|svcs?|d?statcoms?|q ?inj\w*|injected [km]?var",
    "source": r"sources?|slack|swing|ext(?:ernal)? grid|substation|supply|infeed",
    "transformers": r"transformers?|trafos?|xfmrs?|xfm|step ?downs?",
    "regulators": r"regulators?|v?regs?|oltcs?|ltcs?|boosters?|taps?",
    "switches": r"switch(?:es|gear)?|breakers?|reclosers?|sectionali[sz]ers?|disconnect\w*",
    "ties": r"ties?|tie ?(?:lines?|switch\w*)|open points?|normally open",
    "scaling": r"scal(?:e|ing)|mult(?:ipliers?)?|allocation|^factor$|"
    r"(?:diversity|demand|coincidence|simultaneity|utili[sz]ation) factors?",
}
_PATTERNS = {topic: re.compile(rf"\b(?:{words})\b") for topic, words in _TOPICS.items()}
_BETWEEN_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|[\W\d_]+")
# A longer title describes the study, as in "Capacitor placement on a feeder with solar".
_MOST_TITLE_WORDS = 5
_OPENING_WORDS = 3
# These add nothing at the end of a name: a "solar farm" is solar, and a "tap position" a tap.
_TRAILING = re.compile(
    r"(?: (?:system|plant|farm|park|array|unit|size|rating|capacity|power|output|position|"
    r"setting|value|data|list|table|nominal|rated|installed|existing|total|[pqs]|pu|percent|"
    r"[km]?(?:wp?|var?))s?)+$"
)

NOT_INPUT = frozenset({"results", "aside", "occasion", "offer"})
"""What is said of these is not the feeder as it stands."""
EQUIPMENT = frozenset({"generation", "capacitors", "storage", "shunts"})


def words_of(text: str) -> str:
    return _BETWEEN_WORDS.sub(" ", text[:200]).lower().strip()


def topics(text: str) -> set[str]:
    """What a name such as `ExistingCaps` or `pv_units2` speaks of."""
    words = words_of(text)
    found = {topic for topic, pattern in _PATTERNS.items() if pattern.search(words)}
    if "generation" in found and "output" in words:
        found.discard("results")
    if found & {"transformers", "regulators", "shunts", "storage"} and "cap" not in words:
        found.discard("capacitors")
    if "customers" in found and not found & EQUIPMENT:
        found.add("loads")
    return found - NOT_INPUT - {"catalogue"} if "existing" in found else found


def subjects(text: str) -> set[str]:
    """What a name is of, by its last word: "rooftop solar" is generation; "solar zone" is not."""
    words = words_of(text)
    return {
        topic
        for ending in (words, _TRAILING.sub("", words))
        for topic in topics(text)
        if any(found.end() == len(ending) for found in _PATTERNS[topic].finditer(ending))
    }


def topics_of(table: Table, shared: set[str]) -> set[str]:
    """What a table's sheet is named for, if it is the first there; or else what its title says.

    Args:
        shared: What every sheet's name speaks of, as in `solar_lines` and `solar_buses`.
    """
    titles = [" ".join(filter(None, row.cells)) for row in reversed(table.title)]
    short = [topics(title) for title in titles if len(title.split()) <= _MOST_TITLE_WORDS]
    if not table.is_first:
        # Further down a sheet, a title of any length is the table's, and opens with its subject.
        short += [topics(" ".join(t.split()[:_OPENING_WORDS])) & EQUIPMENT for t in titles[:1]]
    titled, named = next(filter(None, short), set()), topics(table.sheet.name) - shared
    if table.is_first and named - {"buses"}:
        return named | (titled & {"offer", "existing"})
    return titled or (named if table.is_first else named & NOT_INPUT)
