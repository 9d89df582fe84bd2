"""Capacitors that both a feeder's file and its study list, which must count once."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jaxcap.model.elements import ShuntBank
from jaxcap.model.equipment import ExistingCapacitor
from jaxcap.model.errors import some
from jaxcap.model.feeder import Feeder, Floats
from jaxcap.model.inventory import InstalledBank
from jaxcap.model.three_phase import ThreePhaseFeeder

AnyFeeder = TypeVar("AnyFeeder", Feeder, ThreePhaseFeeder)

# A study gives a bank's nameplate, and a table may rate the same bank at another voltage.
_SAME_SIZE = 0.2


def same_banks(
    installed: Iterable[InstalledBank], existing: Sequence[ExistingCapacitor]
) -> list[InstalledBank]:
    """The banks in a feeder's list of capacitors that the study lists too, by bus and size."""
    same = []
    listed = [bank for bank in installed if bank.is_listed]
    for bus in dict.fromkeys(old.bus for old in existing):
        here = [bank for bank in listed if bank.bus == bus]
        sizes = [old.kvar for old in existing if old.bus == bus]
        if math.isclose(sum(bank.kvar for bank in here), sum(sizes), rel_tol=_SAME_SIZE):
            same += here
            continue
        for kvar in sizes:
            nearest = min(here, key=lambda bank: abs(bank.kvar - kvar), default=None)
            if nearest and math.isclose(nearest.kvar, kvar, rel_tol=_SAME_SIZE):
                here.remove(nearest)
                same.append(nearest)
    return same


def counted_once(feeder: AnyFeeder, existing: Sequence[ExistingCapacitor]) -> AnyFeeder:
    """The feeder without the banks that the study describes, and with a note of what was done."""
    shared = {old.bus for old in existing} & {bank.bus for bank in feeder.installed}
    if not shared:
        return feeder
    same = same_banks(feeder.installed, existing)
    kept, kvar = list(feeder.installed), np.zeros(len(feeder.buses))
    for bank in same:
        kept.remove(bank)
        kvar[feeder.indices([bank.bus])] += bank.kvar
    notes = list(feeder.notes)
    if same:
        notes.append(
            f"The feeder and [[existing]] both list the bank at bus {_buses(same)}: counted it "
            "once, as the study describes it."
        )
    if others := [bank for bank in kept if bank.bus in shared]:
        notes.append(
            f"The feeder has its own capacitor at bus {_buses(others)}, and [[existing]] adds to "
            "it. If they are one bank, remove it from either."
        )
    changes: dict[str, Any] = {"installed": kept, "notes": dict.fromkeys(notes)}
    if isinstance(feeder, Feeder):
        changes["shunt_kvar"] = feeder.shunt_kvar - kvar
    else:
        changes["banks"] = tuple(_banks_less(feeder, kvar))
    return replace(feeder, **changes)


def _banks_less(feeder: ThreePhaseFeeder, kvar: Floats) -> Iterator[ShuntBank]:
    """Only a table's banks are taken for the study's, and it has one `ShuntBank` at a bus."""
    for bank in feeder.banks:
        if not (taken := kvar[feeder.node_bus[max(bank.nodes)]]):
            yield bank
        elif (share := 1 - taken / sum(bank.kvar)) > 1e-9:
            yield replace(bank, y_steps=share * bank.y_steps, kvar=(share * sum(bank.kvar),))


def _buses(banks: Iterable[InstalledBank]) -> str:
    return some(dict.fromkeys(bank.bus for bank in banks))
