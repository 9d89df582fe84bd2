"""The feeder as it stands, its banks, and the same feeder with some of them taken out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from jaxcap.model import InputError, ThreePhaseFeeder
from jaxcap.model.equipment import ExistingCapacitor
from jaxcap.model.errors import some, suggestion
from jaxcap.model.schedule import KVAR_DECIMALS
from jaxcap.model.standing import OldBank, old_banks, without
from jaxcap.network.statement import Statement
from jaxcap.network.survey import settled
from jaxcap.operation.devices import controls_of
from jaxcap.operation.year import Flows, unbuilt_flows

if TYPE_CHECKING:
    from jaxcap.operation.controllers.standing import Today


class Inventory:
    """`asked` is the caller's statement, and `today` has settings in place of its controllers."""

    def __init__(self, asked: Statement) -> None:
        self.asked = self.today = asked
        self._feeders: dict[frozenset[str], Any] = {}
        if any(old.controller for old in asked.study.existing):
            found = iter(self._replayed.settings.round(KVAR_DECIMALS).tolist())
            listed = tuple(
                old.model_copy(update={"controller": None, "settings": tuple(next(found))})
                if old.controller
                else old
                for old in asked.study.existing
            )
            self.today = asked.restated(
                asked.study.model_copy(update={"existing": listed}), asked.levels
            )

    @cached_property
    def _replayed(self) -> "Today":
        from jaxcap.operation.controllers.standing import replayed_today

        return replayed_today(self.asked)

    @cached_property
    def year(self) -> Flows | None:
        """The rows of the year as the feeder stands, in a study that has one."""
        study = self.asked.study
        if study.controls:
            return self._replayed.flows
        return unbuilt_flows(self.today, study.profile) if study.profile else None

    @cached_property
    def banks(self) -> list[OldBank]:
        """Those of the study, in its order, and then the feeder's own."""
        today, states = self.today, {}
        count = len(today.levels)
        if isinstance(today.feeder, ThreePhaseFeeder) and today.feeder.cap_controls:
            states = dict(today.own_bank_states(settled(today.network, controls_of(today, []))))
        settings = [old.settings or (old.kvar,) * count for old in today.study.existing]
        found = old_banks(today.feeder, self.asked.study.existing, settings, states, count)
        for k, old in enumerate(found[: len(settings)]):
            if connection := today.connection_at(old.record.bus):
                found[k] = old._replace(record=old.record.replace(connection=connection))
        return found

    def named(self, name: str, key: str, or_bus: bool = False) -> list[OldBank]:
        """The bank of this name, in any letter case; or, if allowed, those at this bus."""
        wanted = name.lower().removeprefix("capacitor.")
        found = [old for old in self.banks if old.record.name == name]
        found = found or [old for old in self.banks if old.record.name.lower() == wanted]
        if or_bus:
            found += [old for old in self.banks if _stands_at(old, wanted, self.today.feeder)]
        if found:
            return found
        names = [old.record.name for old in self.banks]
        there = f"They are {some(names)}." if names else "The feeder and the study list none."
        raise InputError(f"{key}: no existing bank is {name!r}.{suggestion(name, names)} {there}")

    def without(
        self,
        gone: Sequence[OldBank],
        sites: Iterable[str] = (),
        held: Sequence[ExistingCapacitor] = (),
        spent: float = 0.0,
    ) -> Statement:
        """Today's statement with places at `sites`, banks `held` in place of those `gone`, and so
        much of its budget `spent`."""
        today, study = self.today, self.today.study
        names = frozenset(old.record.name for old in gone)
        own = frozenset(old.record.name for old in gone if old.record.listed_in == "feeder")
        if own not in self._feeders:
            self._feeders[own] = without(today.feeder, gone)
        pairs = zip(study.existing, self.banks, strict=False)
        listed = (*(entry for entry, old in pairs if old.record.name not in names), *held)
        changes: dict[str, Any] = {"existing": listed}
        if spent and (budget := study.capacitors.budget) is not None:
            left = {"budget": max(budget - spent, 0.0)}
            changes["capacitors"] = study.capacitors.model_copy(update=left)
        wider = replace(today, feeder=self._feeders[own]).with_sites(sites)
        return wider.restated(study.model_copy(update=changes), today.levels)


def _stands_at(old: OldBank, bus: str, feeder: object) -> bool:
    """A bank on one node is at its bus too."""
    own = old.record.bus.lower()
    is_on_node = isinstance(feeder, ThreePhaseFeeder) and len(old.record.phases) == 1
    return bus == own or (is_on_node and bus == own.rpartition(".")[0])
