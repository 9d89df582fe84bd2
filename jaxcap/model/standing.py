"""The banks that are already there, from a feeder and its study, as one list."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcap.model.changes import ExistingBank
from jaxcap.model.controllers import Controller
from jaxcap.model.elements import GROUND, ShuntBank
from jaxcap.model.equipment import ExistingCapacitor
from jaxcap.model.existing import AnyFeeder
from jaxcap.model.feeder import Bools, Feeder, Floats
from jaxcap.model.inventory import InstalledBank
from jaxcap.model.schedule import KVAR_DECIMALS, SAME_KVAR
from jaxcap.model.three_phase import ThreePhaseFeeder

_ALIKE = 1e-4
"""Admittances that differ by a smaller share are the same."""


class OldBank(NamedTuple):
    """A bank as it stands, and the entry that it comes from."""

    record: ExistingBank
    entry: ExistingCapacitor | InstalledBank | ShuntBank
    oddity: str | None = None
    """Why it is unlike any bank that a plan could set down, to follow "it"."""

    @property
    def controller(self) -> Controller | None:
        """One that the study gives it."""
        return self.entry.controller if isinstance(self.entry, ExistingCapacitor) else None

    @property
    def rungs(self) -> Floats:
        """The kvar that its switches can give, rising from 0."""
        return np.append(0, np.cumsum(self.record.steps)).round(KVAR_DECIMALS)

    def given(self, closed: Bools) -> list[float]:
        """Its kvar at each level, from its switches' states, of shape (levels, steps)."""
        return list(np.dot(closed, self.record.steps).round(KVAR_DECIMALS).tolist())


def old_banks(
    feeder: Feeder | ThreePhaseFeeder,
    listed: Sequence[ExistingCapacitor],
    settings: Sequence[Sequence[float]],
    states: Mapping[str, Bools],
    levels: int,
) -> list[OldBank]:
    """The `listed` banks, at their `settings` by level; and then the feeder's own.

    `states` are of the steps that the feeder's controls switch, by the bank's name.
    """
    found = [_listed(feeder, *pair) for pair in zip(listed, settings, strict=True)]
    if isinstance(feeder, ThreePhaseFeeder):
        found += [_modelled(feeder, bank, states, levels) for bank in feeder.banks]
    else:
        for bank in feeder.installed:
            keys = {"bus": bank.bus, "listed_in": "feeder", "type": "fixed"}
            found.append(OldBank(_record([bank.kvar], [bank.kvar] * levels, **keys), bank))
    return list(_named_apart(found))


def _record(steps: Any, settings: Any, **keys: Any) -> ExistingBank:
    rungs = np.append(0, np.cumsum(steps)).round(KVAR_DECIMALS)
    settings = np.round(settings, KVAR_DECIMALS).tolist()
    figures = {"kvar": rungs[-1], "rated_kvar": rungs[-1], "name": keys["bus"]}
    steps = np.diff(rungs).round(KVAR_DECIMALS).tolist()
    return ExistingBank(steps=steps, base_settings=settings, settings=settings, **figures | keys)


def _listed(
    feeder: Feeder | ThreePhaseFeeder, old: ExistingCapacitor, settings: Sequence[float]
) -> OldBank:
    """With no controller to say, it has a switch for each setting that it is known to take."""
    keys: dict[str, Any] = {"bus": old.bus, "listed_in": "study", "type": "switched"}
    if isinstance(feeder, ThreePhaseFeeder):
        keys["phases"] = _letters(feeder, feeder.site(old.bus)[1])
    if old.controller:
        steps: Any = [stage.kvar for stage in old.controller.stages]
        return OldBank(_record(steps, settings, control=old.controller.type, **keys), old)
    if min(settings) > old.kvar - SAME_KVAR:
        keys["type"] = "fixed"
    steps = np.diff(np.unique([0, *settings, old.kvar]))
    return OldBank(_record(steps, settings, **keys), old)


def _modelled(
    feeder: ThreePhaseFeeder, bank: ShuntBank, states: Mapping[str, Bools], levels: int
) -> OldBank:
    nodes = np.array(bank.nodes)
    phase = np.where(nodes == GROUND, 0, feeder.node_phase[nodes])
    is_phase = (phase >= 1) & (phase <= 3)
    volts = is_phase * feeder.base_volts[nodes] * np.exp(-2j * np.pi / 3 * phase)
    steps = (volts.conj() @ bank.y_steps @ volts).imag / 1e3
    live, other = np.unique(nodes[is_phase]), set(nodes[~is_phase]) - _earthed(feeder, bank)
    is_on_one = len(live) == 1
    controls = [control for control in feeder.cap_controls if control.bank == bank.name]
    record = _record(
        steps,
        np.ones(levels) * np.dot(states.get(bank.name, bank.states), steps),
        name=bank.name.partition(".")[2] or bank.name,
        listed_in="feeder",
        bus=feeder.nodes[live[0]] if is_on_one else feeder.buses[feeder.node_bus[nodes[0]]],
        type="switched" if controls else "fixed",
        control=controls[0].type if controls else None,
        rated_kvar=round(sum(bank.kvar), KVAR_DECIMALS),
        phases=_letters(feeder, live.tolist()),
        connection="ungrounded-wye" if other and len(live) == 3 else bank.connection,
    )
    oddity = _oddity(feeder, bank, is_phase, steps)
    if not oddity and abs(steps[0] - bank.kvar[0]) > 10**-KVAR_DECIMALS:
        kv = feeder.kv[feeder.node_bus[nodes[0]]] / (3**0.5 if is_on_one else 1)
        record = record.replace(rated_kv=round(kv * (bank.kvar[0] / steps[0]) ** 0.5, 6))
    return OldBank(record, bank, oddity)


def _earthed(feeder: ThreePhaseFeeder, bank: ShuntBank) -> set[int]:
    """Those of its nodes that are ground, or a neutral wire."""
    return set(bank.nodes) & {GROUND, int(feeder.neutrals[feeder.node_bus[max(bank.nodes)]])}


def _oddity(
    feeder: ThreePhaseFeeder, bank: ShuntBank, is_phase: Bools, steps: Floats
) -> str | None:
    nodes, y = np.array(bank.nodes), bank.y_steps
    live, size = np.unique(nodes[is_phase]), np.abs(y).max()
    if len(set(feeder.node_bus[nodes[nodes != GROUND]].tolist())) != 1:
        return "is in series with a line or a reactor"
    if len(live) not in (1, 3) or (len(live) == 1 and not _earthed(feeder, bank)):
        return "is neither on all three phases nor from one phase to ground"
    at_eleventh = 11 * y if bank.y_steps_eleventh is None else bank.y_steps_eleventh
    if max(np.abs(y.real).max(), np.abs(at_eleventh / 11 - y).max()) > _ALIKE * size:
        return "has a reactor or a resistance of its own"
    by_phase = [y.sum(axis=0)[np.ix_(nodes == node, nodes == node)].sum().imag for node in live]
    if np.ptp(by_phase) > _ALIKE * size or steps.min() <= 0:
        return "differs from phase to phase"
    if any(c.element == bank.name != c.bank for c in feeder.cap_controls):
        return "is where another bank's control measures"
    return None


def _letters(feeder: ThreePhaseFeeder, nodes: Sequence[int]) -> str:
    return "".join(sorted({"ABC"[phase - 1] for phase in feeder.node_phase[list(nodes)]}))


def _named_apart(banks: Sequence[OldBank]) -> Iterator[OldBank]:
    """A model's own banks keep their names."""
    seen = Counter(old.record.name for old in banks if isinstance(old.entry, ShuntBank))
    for old in banks:
        if not isinstance(old.entry, ShuntBank):
            seen[name := old.record.name] += 1
            if seen[name] > 1:
                old = old._replace(record=old.record.replace(name=f"{name} ({seen[name]})"))
        yield old


def without(feeder: AnyFeeder, banks: Collection[OldBank]) -> AnyFeeder:
    """The feeder with those of these banks that are its own taken out, and their controls."""
    own = [old.entry for old in banks if old.record.listed_in == "feeder"]
    if not own:
        return feeder
    if isinstance(feeder, ThreePhaseFeeder):
        gone = {bank.name for bank in own if isinstance(bank, ShuntBank)}
        model: Any = feeder
        return replace(
            model,
            banks=tuple(bank for bank in feeder.banks if bank.name not in gone),
            cap_controls=tuple(c for c in feeder.cap_controls if c.bank not in gone),
        )
    kept, kvar = list(feeder.installed), feeder.shunt_kvar.copy()
    for bank in own:
        assert isinstance(bank, InstalledBank)
        kept.remove(bank)
        kvar[feeder.indices([bank.bus])] -= bank.kvar
    return replace(feeder, shunt_kvar=kvar, installed=tuple(kept))
