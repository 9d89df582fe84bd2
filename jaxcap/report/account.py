"""How a feeder's file was read: what each sheet was taken for, and what was left out."""

from typing import Any

import numpy as np

from jaxcap.model import Feeder, ThreePhaseFeeder
from jaxcap.model.errors import some
from jaxcap.model.inventory import Reading
from jaxcap.report.document import Section, facts, number

_MOST_COLUMNS = 30


def totals(feeder: Feeder | ThreePhaseFeeder) -> dict[str, float]:
    """The sums by which a planner checks that nothing was lost or counted twice."""
    if isinstance(feeder, Feeder):
        load = feeder.p_kw, feeder.q_kvar
    else:
        load = _powers(feeder, generates=False)
    sums: Any = *load, *_generation(feeder), [kvar for _, kvar in _banks(feeder)]
    names = "load_kw", "load_kvar", "generation_kw", "generation_kvar", "installed_kvar"
    return {name: float(np.sum(values)) for name, values in zip(names, sums, strict=True)}


def _powers(feeder: ThreePhaseFeeder, generates: bool) -> tuple[Any, Any]:
    own = [load for load in feeder.loads if load.generates == generates]
    return np.array([load.kw for load in own]), np.array([load.kvar for load in own])


def _generation(feeder: Feeder | ThreePhaseFeeder) -> tuple[Any, Any]:
    if isinstance(feeder, Feeder):
        return feeder.gen_kw, feeder.gen_kvar
    kw, kvar = _powers(feeder, generates=True)
    return 0 - kw, 0 - kvar


def _banks(feeder: Feeder | ThreePhaseFeeder) -> list[tuple[str, float]]:
    if isinstance(feeder, Feeder):
        return [(bank.bus, bank.kvar) for bank in feeder.installed]
    return [(feeder.buses[feeder.node_bus[max(b.nodes)]], sum(b.kvar)) for b in feeder.banks]


def account(feeder: Feeder | ThreePhaseFeeder) -> Section:
    """The totals, and a line for each sheet, file or field."""
    total = {key: number(value, 1) for key, value in totals(feeder).items()}
    buses = some(dict.fromkeys(bus for bus, _ in _banks(feeder)))
    generation = f"{total['generation_kw']} kW, {total['generation_kvar']} kvar"
    rows = [
        ("Total load", f"{total['load_kw']} kW, {total['load_kvar']} kvar"),
        (
            "Total generation",
            generation if np.any(_generation(feeder)) else "none",
        ),
        (
            "Installed capacitors",
            f"{total['installed_kvar']} kvar, at bus {buses}" if buses else "none",
        ),
    ]
    return Section("What was read", table=facts(rows), items=[*map(_line, feeder.account)])


def _line(reading: Reading) -> str:
    if not reading.read_as:
        return f"{reading.place}: left out ({reading.reason})."
    used, left = (some(names, _MOST_COLUMNS) for names in (reading.used, reading.left_out))
    line = f"{reading.place}: {reading.read_as}{', from ' if used else ''}{used}."
    return f"{line} Left out: {left}." if left else line
