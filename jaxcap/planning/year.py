"""A plan replayed over every row of the study's profile, under its switching rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcap.distflow.programs import program
from jaxcap.model import Profile
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools, Floats
from jaxcap.model.levels import HOURS_IN_YEAR
from jaxcap.model.plan import Year
from jaxcap.planning import limits
from jaxcap.planning.effects import Device, controls_of, existing_devices
from jaxcap.planning.rows import Rows
from jaxcap.planning.switching import Rule
from jaxcap.sizing.problem import NO_LIMIT, Controls, Problem, distflow, excess, flows
from jaxcap.sizing.statement import Statement

WIDEST_CHUNK = 128
"""Rows in one call: enough to fill the vector units, and few enough to stay in the cache."""
CHUNK_ELEMENTS = 500_000
"""Rows times buses, which bounds the memory on a large feeder."""
MOST_ROWS_LISTED = 100


class _Flows(NamedTuple):
    """One figure for each row; NaN where the power flow has no solution."""

    loss: Any
    v_min: Any
    v_max: Any
    worst_excess: Any
    worst_limit: Any

    @property
    def out_of_limits(self) -> Bools:
        """A row with no power flow keeps no limit."""
        return ~(self.worst_excess <= limits.plan_tolerance())


def replay(
    statement: Statement,
    profile: Profile,
    devices: Sequence[Device],
    rules: Sequence[Rule],
    equipment_cost: float,
) -> tuple[Year | None, list[str]]:
    """The year with the plan and with nothing built, and what must be said of it."""
    rows = Rows(statement, profile)
    settings = np.zeros((len(devices), len(rows)))
    for own, device, rule in zip(settings, devices, rules, strict=True):
        values = rows.signal(rule.signal, device.place) if rule.signal else np.zeros(1)
        own[:] = rule.settings_at(values)
    after, before = _solve(rows, devices, settings), _solve(rows, [], settings[:0])

    solved = np.isfinite(after.loss + before.loss)
    hours = HOURS_IN_YEAR / len(rows)
    warnings = _warnings(statement, after, before, hours)
    if not solved.any():
        return None, warnings
    price = rows.energy_per_kwh()[solved] * hours
    price[rows.load_kw[solved].argmax()] += statement.study.prices.peak_per_kw
    loss_kw, base_loss_kw = (side.loss[solved] * statement.base_kva for side in (after, before))
    cost, base_cost = price @ loss_kw + equipment_cost, price @ base_loss_kw
    moves = np.abs(np.diff(settings))
    is_tap = np.array([device.is_tap for device in devices], bool)
    year = Year(
        rows=len(rows),
        cost=cost,
        base_cost=base_cost,
        saving=base_cost - cost,
        loss_mwh=loss_kw.sum() * hours / 1e3,
        base_loss_mwh=base_loss_kw.sum() * hours / 1e3,
        hours_out_of_limits=after.out_of_limits.sum() * hours,
        base_hours_out_of_limits=before.out_of_limits.sum() * hours,
        rows_out_of_limits=_numbers(after.out_of_limits)[:MOST_ROWS_LISTED],
        hours_without_flow=(~solved).sum() * hours,
        v_min=np.nanmin(after.v_min),
        v_max=np.nanmax(after.v_max),
        switchings=int(np.count_nonzero(moves[~is_tap])),
        tap_changes=round(moves[is_tap].sum()),
    )
    return year, warnings


def _solve(rows: Rows, devices: Sequence[Device], settings: Floats) -> _Flows:
    """Every row, in chunks of one shape. The last chunk is filled with copies of the last row."""
    statement = rows.statement
    existing = existing_devices(statement)
    fits = max(CHUNK_ELEMENTS // len(statement.layout.order), 1)
    width = min(WIDEST_CHUNK, 1 << (fits.bit_length() - 1))
    problem: Any = statement.problem
    chunks = []
    for start in range(0, len(rows), width):
        part = np.minimum(np.arange(start, start + width), len(rows) - 1)
        old = [device.settings[rows.nearest[part]] for device in existing]
        every = np.vstack([settings[:, part], *old])
        controls = controls_of(statement, [*devices, *existing], every)
        chunk = problem._replace(circuits=rows.circuits(part), loss_price=None)
        chunks.append(_Flows(*map(np.asarray, program(_summarise)(chunk, controls))))
    columns = zip(*chunks, strict=True)
    return _Flows(*(np.concatenate(column, dtype=float)[: len(rows)] for column in columns))


def _summarise(problem: Problem, controls: Controls) -> _Flows:
    solution = flows(problem, controls, distflow)
    over, is_limited = excess(problem, solution), problem.v_min > -NO_LIMIT
    # A reduction need not pass NaN on, so the loss carries it.
    failed = 0 * solution.loss
    return _Flows(
        loss=solution.loss,
        v_min=jnp.sqrt(jnp.where(is_limited, solution.v, jnp.inf).min(axis=1)) + failed,
        v_max=jnp.sqrt(jnp.where(is_limited, solution.v, 0).max(axis=1)) + failed,
        worst_excess=over.max(axis=1) + failed,
        worst_limit=over.argmax(axis=1),
    )


def _numbers(chosen: Bools) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def _warnings(statement: Statement, after: _Flows, before: _Flows, hours: float) -> list[str]:
    warnings = []
    if (broken := after.worst_excess > limits.plan_tolerance()).any():
        worst = int(np.nanargmax(after.worst_excess))
        warnings.append(
            f"Over the profile, the plan breaks a limit for {broken.sum() * hours:,.6g} hours a "
            f"year. The worst breach is of {limits.name(statement, int(after.worst_limit[worst]))}, "
            f"in row {worst + 1}. Plan on more levels, or on one like that row."
        )
    for case, side in {"with the plan": after, "with nothing built": before}.items():
        if failed := _numbers(np.isnan(side.loss)):
            warnings.append(
                f"In row {some(map(str, failed))} of the profile, the power flow has no solution "
                f"{case}. Such rows count as out of limits, and the year's costs and losses leave "
                "them out. Check their loads."
            )
    return warnings
