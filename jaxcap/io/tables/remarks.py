"""What a file's titles and notes say of its units."""

import re
from collections.abc import Iterable

from jaxcap.io.tables.headings import PER_PHASE, squash
from jaxcap.io.tables.quantities import PU, UNITS, Unit
from jaxcap.io.tables.topics import topics
from jaxcap.io.text.rows import Row

_LONGEST_REMARK = 300
_IMPEDANCE = r"(?:impedances?|resistances?|reactances?|\b[rx]\b)"
_SAYS_PER_UNIT = re.compile(
    r"(?:impedance|resistance|reactance|\br\b|all values|data|units).{0,30}(?:per.unit|\bp\.?u\b)"
)
_SAYS_UNIT = re.compile(
    rf"{_IMPEDANCE}(?:[\s:(\[]|values|are|is|all|given|expressed|in){{1,12}}"
    r"(?P<unit>(?:m(?:illi)?)?(?:ohms?|ω)(?: ?(?:/|per) ?(?:1000? ?)?[a-z]+)?|percent|%|per [a-z]+)"
)
_SAYS_POWER = re.compile(r"load|demand|power|k(?:w|va)|m(?:w|va)|values", re.IGNORECASE)


def impedance_unit(rows: Iterable[Row]) -> Unit | None:
    """The unit that these rows give for R and X, unless it is the ohm.

    Per-unit impedances, or ohms per km, can look plausible when they are taken for ohms.
    """
    for row in rows:
        text = " ".join(row.cells)[:_LONGEST_REMARK].lower()
        if _SAYS_PER_UNIT.search(text) and not re.search("ohm|ω", text):
            return PU
        if (found := _SAYS_UNIT.search(text)) and "total" not in text:
            unit = UNITS["r"].get(squash(found["unit"]))
            if unit and unit.name != "ohm":
                return unit
    return None


def says_per_phase(text: str, purpose: str) -> bool:
    """Whether some clause says that the power of such a table, and not its ohms, is per phase."""
    return any(
        PER_PHASE.search(clause)
        and _SAYS_POWER.search(clause)
        and topics(clause) & {"generation", "capacitors"} <= {purpose}
        and not re.search(r"ohm|Ω|imped|resist|\bnot\b", clause, re.IGNORECASE)
        for clause in re.split(r"[;.,](?:\s|$)", text[:_LONGEST_REMARK])
    )
