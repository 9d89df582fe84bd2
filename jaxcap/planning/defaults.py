"""The defaults that shaped a plan, without those that its study or its verb never used."""

import functools
from collections.abc import Iterator, Sequence

from jaxcap.model import Bank, Feeder, Study
from jaxcap.model.harmonics import Harmonics
from jaxcap.model.paperwork import PAPER_NOTE
from jaxcap.network.statement import Statement
from jaxcap.planning.quality import is_scanned

_PAPERS = {
    "prices.energy_per_kwh": "the price of energy",
    "capacitors.site_cost": "the price of a site",
    "capacitors.cost_per_kvar": "the price of a kvar",
    "voltage.min": "the voltage limits",
    "voltage.max": "the voltage limits",
}
_FOR_A_SEARCH = (
    "capacitors.candidates",
    "capacitors.max_kvar",
    "capacitors.step_kvar",
    "new_regulators.max_count",
)


def defaults_used(statement: Statement, banks: Sequence[Bank], search: str | None) -> list[str]:
    """One line for each. `search` is None for a plan that was given."""
    used = statement.study.defaults_used()
    for key in _unused(statement, banks, search):
        used.pop(key, None)
    shown = used | _of_feeder(statement, used) | _of_scan(statement)
    lines = [
        f"{key} = {', '.join(value) if isinstance(value, tuple) else value} (default)"
        for key, value in shown.items()
    ]
    return [*_paper_note(statement.study, used), *lines]


def _unused(statement: Statement, banks: Sequence[Bank], search: str | None) -> Iterator[str]:
    study, capacitors = statement.study, statement.study.capacitors
    kinds = {bank.type for bank in banks}
    if search is None:
        yield from _FOR_A_SEARCH
    else:
        kinds = {"fixed", "switched"} if capacitors.type == "mixed" else {capacitors.type}
    if search == "given sites":
        yield "capacitors.candidates"
    if not kinds:
        yield "capacitors.type"
    if not kinds and not study.existing:
        yield "capacitors.model"
    if not kinds or (kinds == {"switched"} and capacitors.switched_site_cost is not None):
        yield "capacitors.site_cost"
    has_own = kinds == {"switched"} and capacitors.switched_cost_per_kvar is not None
    if not kinds or has_own or capacitors.catalogue:
        yield "capacitors.cost_per_kvar"
    sizes = [entry.kvar for entry in capacitors.catalogue]
    if sizes and len(kinds) * max(sizes) <= capacitors.max_kvar:
        yield "capacitors.max_kvar"
    if all(level.energy_per_kwh is not None for level in statement.levels):
        yield "prices.energy_per_kwh"
    if "switched" not in kinds and study.controls:
        yield from (f"controls.{key}" for key in type(study.controls).model_fields)


def _of_feeder(statement: Statement, used: dict[str, object]) -> dict[str, str]:
    """What the feeder gave, where the study left a choice to it."""
    feeder: object = statement.feeder
    found = {}
    if "loads" in used:
        follows = statement.loads_follow_voltage
        found["loads"] = "following voltage as the feeder says" if follows else "constant power"
    if "capacitors.candidates" in used and not isinstance(feeder, Feeder):
        kinds = {"single": "phase", "any": "phase and three-phase bus"}
        kind = kinds.get(statement.study.capacitors.phases or "", "three-phase bus")
        found["capacitors.candidates"] = f"every {kind} of the primary"
    if "level.source_voltage" in used:
        if isinstance(feeder, Feeder):
            held = feeder.source_voltage[feeder.is_source].tolist()
        else:
            held = [feeder.supplies[0].voltage]  # type: ignore[attr-defined]
        figures = ", ".join(f"{voltage:g}" for voltage in sorted(set(held))[:6])
        found["level.source_voltage"] = f"the feeder's own, {figures} pu"
    return found


def _of_scan(statement: Statement) -> dict[str, str]:
    if not is_scanned(statement):
        return {}
    study, found = statement.study, {}
    terms = study.harmonics or Harmonics()
    if terms.series_share is None:
        is_balanced = isinstance(statement.feeder, Feeder)
        found["harmonics.series_share"] = "0.5" if is_balanced else "each load's own"
    if terms.source_x_r is None and study.source.short_circuit_mva:
        found["harmonics.source_x_r"] = "no resistance"
    if terms.avoid and "margin" not in terms.model_fields_set:
        found["harmonics.margin"] = f"{terms.margin:g}"
    return found


@functools.cache
def _paper() -> Study:
    return Study()


def _paper_note(study: Study, used: dict[str, object]) -> Iterator[str]:
    """A study that spells out all of the paper's figures, as the built-in ones do, gets it too."""

    def value(of: Study, key: str) -> object:
        table, name = key.split(".")
        return getattr(getattr(of, table), name)

    paper = _paper()
    is_papers = all(value(study, key) == value(paper, key) for key in _PAPERS)
    is_papers &= not study.capacitors.catalogue
    if parts := list(
        dict.fromkeys(name for key, name in _PAPERS.items() if is_papers or key in used)
    ):
        named = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        yield f"{PAPER_NOTE} for {named}. For a utility's study, start from `jaxcap init`."
