"""A plan replayed over every row of the study's profile, under its switching rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxcap.model import Profile
from jaxcap.model.errors import count, some
from jaxcap.model.feeder import Bools, Floats
from jaxcap.model.plan import Year
from jaxcap.network import Controls, Network, Response
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.statement import Statement, is_peak
from jaxcap.operation.devices import Device, controls_of, existing_devices
from jaxcap.operation.effects import Effects
from jaxcap.operation.rows import Rows
from jaxcap.operation.staircase.rules import Rule
from jaxcap.operation.staircase.tightening import tightened
from jaxcap.runtime.machine import call_width
from jaxcap.runtime.programs import program

WIDEST_CHUNK = 128
"""Rows in one call: enough to fill the vector units, and few enough to stay in the cache."""
CHUNK_ELEMENTS = 500_000
"""Rows times buses, which bounds the memory on a large feeder."""
MOST_ROWS_LISTED = 100
MOST_TIGHTENINGS = 4
"""Each moves a row by one step, and costs one more replay."""


class Flows(NamedTuple):
    """One figure for each row; NaN where the power flow has no solution."""

    loss: Any
    v_min: Any
    v_max: Any
    worst_excess: Any
    worst_limit: Any

    @property
    def out_of_limits(self) -> Bools:
        """A row with no power flow keeps no limit."""
        return ~(self.worst_excess <= plan_tolerance())

    @property
    def harm(self) -> tuple[int, float]:
        """How many rows are out of limits, and by how much in all."""
        broken = self.out_of_limits
        return int(broken.sum()), float(np.nansum(self.worst_excess[broken]))


class Replay(NamedTuple):
    year: Year | None
    """None if no row has a power flow."""
    rules: list[Rule]
    warnings: list[str]


def replay(
    statement: Statement,
    profile: Profile,
    devices: Sequence[Device],
    rules: list[Rule],
    effects: Effects,
    equipment_cost: float,
    before: Flows | None = None,
) -> Replay:
    """The year with the plan, under rules that its rows have tightened, beside the one `before`.

    That is by default the statement's with nothing built.
    """
    rows = Rows(statement, profile)
    after = _solve(rows, devices, rules)
    for _ in range(MOST_TIGHTENINGS):
        broken = np.flatnonzero(after.worst_excess > plan_tolerance())
        worst_limits = after.worst_limit[broken].astype(int)
        tighter = tightened(rows, devices, rules, effects, broken, worst_limits)
        if tighter == rules:
            break
        trial = _solve(rows, devices, tighter)
        if trial.harm >= after.harm:
            break
        rules, after = tighter, trial
    before = before or _solve(rows, [], [])

    hours = np.full(len(rows), rows.hours_each)
    prices = rows.energy_per_kwh() * hours, rows.gross_kw
    year = year_of(statement, hours, *prices, after, before, equipment_cost)
    switchings, tap_changes = _moves(rows, devices, rules)
    year = year and year.replace(switchings=switchings, tap_changes=tap_changes)
    return Replay(year, rules, year_warnings(statement, after, before, hours))


def unbuilt_flows(statement: Statement, profile: Profile) -> Flows:
    return _solve(Rows(statement, profile), [], [])


def year_of(
    statement: Statement,
    hours: Floats,
    energy_price: Floats,
    gross_kw: Floats,
    after: Flows,
    before: Flows,
    equipment_cost: float,
) -> Year | None:
    """The figures of rows that last these `hours`, with no switching counted yet."""
    solved = np.isfinite(after.loss + before.loss)
    if not solved.any():
        return None
    price = energy_price[solved] + statement.study.prices.peak_per_kw * is_peak(gross_kw[solved])
    loss_kw, base_loss_kw = (side.loss[solved] * statement.base_kva for side in (after, before))
    cost, base_cost = price @ loss_kw + equipment_cost, price @ base_loss_kw
    return Year(
        rows=len(hours),
        cost=cost,
        base_cost=base_cost,
        saving=base_cost - cost,
        loss_mwh=loss_kw @ hours[solved] / 1e3,
        base_loss_mwh=base_loss_kw @ hours[solved] / 1e3,
        hours_out_of_limits=hours[after.out_of_limits].sum(),
        base_hours_out_of_limits=hours[before.out_of_limits].sum(),
        rows_out_of_limits=_numbers(after.out_of_limits)[:MOST_ROWS_LISTED],
        hours_without_flow=hours[~solved].sum(),
        v_min=np.nanmin(after.v_min),
        v_max=np.nanmax(after.v_max),
        switchings=0,
    )


def _settings(rows: Rows, rules: Sequence[Rule]) -> Floats:
    """Shape (rules, rows)."""
    settings = np.zeros((len(rules), len(rows)))
    for own, rule in zip(settings, rules, strict=True):
        own[:] = rule.settings_at(rows.read(rule.gauge)) if rule.gauge else rule.steps[0].setting
    return settings


def _moves(rows: Rows, devices: Sequence[Device], rules: Sequence[Rule]) -> tuple[int, int]:
    """How often a bank changes its setting, and how many taps the regulators move."""
    changes = np.abs(np.diff(_settings(rows, rules)))
    is_tap = np.array([device.is_tap for device in devices], bool)
    return int(np.count_nonzero(changes[~is_tap])), round(changes[is_tap].sum())


def _solve(rows: Rows, devices: Sequence[Device], rules: Sequence[Rule]) -> Flows:
    """Every row, in chunks of one shape. The last chunk is filled with copies of the last row."""
    statement = rows.statement
    settings, existing = _settings(rows, rules), existing_devices(statement)
    width = rows_in_a_call(statement.network)
    chunks = []
    for start in range(0, len(rows), width):
        part = np.minimum(np.arange(start, start + width), len(rows) - 1)
        old = [device.settings[rows.nearest[part]] for device in existing]
        every = np.vstack([settings[:, part], *old])
        controls = controls_of(statement, [*devices, *existing], every)
        flows = program(_summarise)(rows.basis.network, rows.weights[part], controls)
        chunks.append(Flows(*map(np.asarray, flows)))
    columns = zip(*chunks, strict=True)
    return Flows(*(np.concatenate(column, dtype=float)[: len(rows)] for column in columns))


def rows_in_a_call(network: Network, most: int = WIDEST_CHUNK) -> int:
    return call_width(min(CHUNK_ELEMENTS // network.work, most), WIDEST_CHUNK)


def _summarise(basis: Network, weights: Array, controls: Controls) -> Flows:
    return flows_of(basis.blend(weights).settle(controls))


def flows_of(response: Response) -> Flows:
    assert response.extremes is not None
    # A reduction need not pass NaN on, so the loss carries it.
    failed = 0 * response.loss
    return Flows(
        loss=response.loss,
        v_min=response.extremes[:, 0] + failed,
        v_max=response.extremes[:, 1] + failed,
        worst_excess=response.excess.max(axis=1) + failed,
        worst_limit=response.excess.argmax(axis=1),
    )


def _numbers(chosen: Bools) -> list[int]:
    return (np.flatnonzero(chosen) + 1).tolist()


def year_warnings(statement: Statement, after: Flows, before: Flows, hours: Floats) -> list[str]:
    warnings = []
    if (broken := after.worst_excess > plan_tolerance()).any():
        worst = int(np.nanargmax(after.worst_excess))
        limit = statement.limit_name(int(after.worst_limit[worst]))
        warnings.append(
            f"Over the profile, the plan breaks a limit for {count(hours[broken].sum(), 'hour')} "
            f"a year. The worst breach is of {limit}, in row {worst + 1}. Plan on more levels, or "
            "on one like that row."
        )
    for case, side in {"with the plan": after, "with nothing built": before}.items():
        if failed := _numbers(np.isnan(side.loss)):
            warnings.append(
                f"In row {some(map(str, failed))} of the profile, the power flow has no solution "
                f"{case}. Such rows count as out of limits, and the year's costs and losses leave "
                "them out. Check their loads."
            )
    return warnings
