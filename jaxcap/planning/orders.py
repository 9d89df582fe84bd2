"""A plan's work orders, and its most loaded branches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.model import Bank, ThreePhaseFeeder
from jaxcap.model.changes import ExistingBank
from jaxcap.model.paperwork import BranchLoad, WorkOrder
from jaxcap.network import Response
from jaxcap.network.statement import Statement

MOST_BRANCHES = 5
SAME_LOAD = 1e-3
"""Branches in a row with no load between them are one to a reader, so only the first is listed."""


def work_orders(
    statement: Statement, banks: Sequence[Bank], existing: Sequence[ExistingBank]
) -> list[WorkOrder]:
    """One for each new bank, then for each that changes, and then for each that is kept."""
    finance = statement.study.finance
    share = finance.yearly_share if finance else 1.0
    orders = [
        WorkOrder(
            bank=k,
            type=bank.type,
            kvar=bank.kvar,
            connection=bank.connection,
            price=round((bank.cost or 0) / share, 6),
            **site(statement, bank.bus),
        )
        for k, bank in enumerate(banks)
        if bank.kvar and bank.existing is None
    ]
    position = {bank.existing: k for k, bank in enumerate(banks)}
    for old in sorted(existing, key=lambda old: old.action == "keep"):
        k, where = position.get(old.name), site(statement, old.to_bus or old.bus)
        where["kv"] = old.rated_kv or where["kv"]
        kind = old.type if k is None else banks[k].type
        orders.append(
            WorkOrder(
                action=old.action,
                existing=old.name,
                from_bus=old.to_bus and old.bus,
                bank=k,
                type=kind,
                gets_control=(old.type, kind) == ("fixed", "switched"),
                kvar=old.rated_kvar,
                connection=old.connection if k is None else banks[k].connection,
                price=round(old.cost / share, 6),
                **where | ({} if old.to_bus else {"phases": old.phases}),
            )
        )
    return orders


def site(statement: Statement, bus: str) -> dict[str, Any]:
    """The `bus`, `phases` and `kv` of a work order at a bus, or at a node such as 675.2."""
    feeder: Any = statement.feeder
    if not isinstance(feeder, ThreePhaseFeeder):
        return {"bus": bus, "phases": "ABC", "kv": feeder.kv[feeder.indices([bus])[0]]}
    at, phases = feeder.site(bus)
    letters = "".join("ABC"[phase - 1] for phase in feeder.node_phase[phases])
    return {"bus": bus, "phases": letters, "kv": feeder.kv[at] / 3 ** (0.5 * (len(phases) == 1))}


def loaded_branches(
    statement: Statement, response: Response, today: Statement, base: Response
) -> list[BranchLoad]:
    """By share of the rating; where the feeder gives no ratings, by current."""
    after, before = statement.branch_loads(response), today.branch_loads(base)
    if after is None or before is None:
        return []
    is_rated = np.isfinite(after.rating_a)
    load = after.amps.max(axis=0) / (after.rating_a if is_rated.any() else 1)
    found: list[BranchLoad] = []
    last = np.inf
    for k in np.argsort(-load, kind="stable").tolist():
        if len(found) == MOST_BRANCHES or not load[k] > 0:
            break
        if load[k] < last * (1 - SAME_LOAD):
            last, level = load[k], int(after.amps[:, k].argmax())
            found.append(
                BranchLoad(
                    name=after.name(k),
                    level=level + 1,
                    amps=after.amps[level, k],
                    base_amps=before.amps[level, k],
                    rating_a=after.rating_a[k] if is_rated[k] else None,
                )
            )
    return found
