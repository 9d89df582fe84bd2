"""One study that holds the levels of several, each with its own classes and existing capacitors."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model import Level, Study
from jaxcap.model.equipment import ExistingCapacitor
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.study import BusClass


class _Part(NamedTuple):
    """Buses that share a class in every study."""

    group: BusClass
    names: tuple[str | None, ...]
    """Of their class in each study."""


def merged_study(studies: Sequence[Study], levels: Sequence[Level], peak_per_kw: float) -> Study:
    """The first study, at `levels`: those of all the studies in turn, weighted and priced."""
    owners = [k for k, study in enumerate(studies) for _ in study.levels]
    parts = _common_classes(studies)

    def renamed(level: Level, owner: int) -> Level:
        own = {part.group.name: level.factors.get(part.names[owner] or "") for part in parts}
        return level.replace(factors={name: f for name, f in own.items() if f is not None})

    return studies[0].replace(
        profile=None,
        # These levels are no one's year, so each scenario's own plan tunes the controllers.
        controls=None,
        level=list(map(renamed, levels, owners)),
        classes=[part.group for part in parts],
        existing=_existing(studies, np.array(owners)),
        source={"voltage": None},
        **({"prices": {"peak_per_kw": peak_per_kw}} if peak_per_kw else {}),
    )


def _common_classes(studies: Sequence[Study]) -> list[_Part]:
    """The fewest classes of which every study's are made."""
    memberships: dict[tuple[str, str], list[str | None]] = defaultdict(
        lambda: [None] * len(studies)
    )
    for k, study in enumerate(studies):
        for group in study.classes:
            for bus in group.buses:
                memberships[group.kind, bus][k] = group.name
    alike = defaultdict(list)
    for (kind, bus), names in memberships.items():
        alike[kind, tuple(names)].append(bus)
    parts: dict[str, _Part] = {}
    for (kind, shared), buses in alike.items():
        name = stem = next(filter(None, shared), "")
        count = 1
        while name in parts:
            name = f"{stem} ({(count := count + 1)})"
        parts[name] = _Part(BusClass(name=name, buses=buses, kind=kind), shared)
    return list(parts.values())


def _existing(studies: Sequence[Study], owners: Ints) -> list[ExistingCapacitor]:
    """Each capacitor of any study, off at the levels of those that lack it."""
    settings: dict[tuple[str, float, int], Floats] = defaultdict(lambda: np.zeros(len(owners)))
    for k, study in enumerate(studies):
        seen: list[tuple[str, float]] = []
        for old in study.existing:
            same = old.bus, old.kvar
            settings[*same, seen.count(same)][owners == k] = old.settings or old.kvar
            seen.append(same)
    return [
        ExistingCapacitor(bus=bus, kvar=kvar, settings=None if (on == kvar).all() else on.tolist())
        for (bus, kvar, _), on in settings.items()
    ]
