"""From a schedule to a `Plan`. Whatever found it, costs and voltages are from the exact flow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcap.model import Bank, Plan, Schedule, SolveError, Study
from jaxcap.model.errors import some
from jaxcap.model.plan import Costs, LevelResult, Money, RegulatorSetting
from jaxcap.model.plausible import check_voltages
from jaxcap.network import Controls, Response
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.statement import Statement
from jaxcap.network.survey import Survey, settled, survey
from jaxcap.operation.devices import Device, controls_of, devices_of
from jaxcap.operation.effects import Effects, measure_effects
from jaxcap.planning import limits, orders, quality, remarks
from jaxcap.planning.existing.altered import Altered
from jaxcap.planning.existing.inventory import Inventory
from jaxcap.planning.field import Operation, in_the_field, operated
from jaxcap.planning.schedule import priced_banks, priced_regulators
from jaxcap.search.menu import Menu
from jaxcap.sizing.result import Sizing

CHECK_THE_PLAN = "The feeder alone solves, so check the taps, and that the settings are in kvar."
NOT_FOLLOWED = (
    "The controller at bus {} does not give the plan's setting at every level. The levels' figures "
    "are for the plan's settings, and the year's for the controller's."
)


class Assessor:
    """Scores schedules against the feeder as it stands, which must have a power flow."""

    def __init__(self, menu: Menu, inventory: Inventory | None = None) -> None:
        self.menu, self.statement = menu, menu.statement
        self.inventory = inventory or Inventory(menu.statement)
        self.operation: Operation | None = None
        """Of the last plan."""
        quality.is_scanned(self.statement)  # It may refuse the study, which is best done early.
        _, self.base = _flows(self.statement, controls_of(self.statement, []), "with nothing built")
        self.base_levels = self.statement.level_results(self.base)
        self._check_plausible(self.base_levels, "with nothing built")

    def plan(
        self,
        schedule: Schedule,
        sizing: Sizing | None = None,
        warnings: Sequence[str] = (),
        is_final: bool = True,
        **found: Any,
    ) -> Plan:
        """`sizing` gives the binding limits, and `found` any other fields of the plan.

        One that may yet be passed over is left for `Operation.explained` to finish.
        """
        altered, today, study = (
            Altered(self.inventory, schedule),
            self.statement,
            self.statement.study,
        )
        statement, schedule = altered.statement, altered.schedule
        menu = self.menu if statement is today else Menu(statement)
        banks = altered.priced(priced_banks(menu, schedule))
        regulators = priced_regulators(menu, schedule)
        on_banks = sum(bank.cost or 0.0 for bank in banks) + altered.removal_cost
        on_regulators = sum(regulator.cost for regulator in regulators)
        devices, surveyed, response, effects = _measured(statement, banks, regulators)
        before = None if statement is today else self.inventory.year
        operation = self.operation = operated(
            statement, banks, devices, effects, on_banks + on_regulators, before
        )
        followed = operation.service.banks if operation.service else banks
        # A search's settings give way to what controllers can do, and a kept bank's always do.
        pairs = list(zip(banks, followed, strict=True))
        given = [f if sizing or b.existing in altered.kept else b for b, f in pairs]
        if strays := [
            f.bus for g, f in zip(given, followed, strict=True) if g.settings != f.settings
        ]:
            warnings = [*warnings, NOT_FOLLOWED.format(some(strays))]
        if any(b.settings != g.settings for b, g in zip(banks, given, strict=True)):
            banks, sizing = given, None
            devices, surveyed, response, effects = _measured(statement, banks, regulators)
        field = in_the_field(menu, banks, regulators, devices, effects, operation)

        costs = _costs(statement, response, on_banks, on_regulators)
        base_costs = _costs(today, self.base)
        levels, base_levels = statement.level_results(response), self.base_levels
        flows = response, self.base
        judged = quality.judged(
            statement,
            field.banks,
            field.regulators,
            operation.occurring,
            flows,
            today,
            altered.kept,
        )
        banks, existing = altered.finished(judged.banks, devices, response)
        violations = [*limits.violations(statement, response), *judged.violations]
        if not violations:
            self._check_plausible(levels, "with this plan")
        binding = limits.binding(statement, surveyed.response, sizing) if sizing else ()
        delivered_mwh = _yearly_mwh(levels, "load_kw") - _yearly_mwh(base_levels, "load_kw")

        plan = Plan(
            feasible=not violations,
            cost=costs.total,
            base_cost=base_costs.total,
            saving=base_costs.total - costs.total,
            banks=banks,
            existing=existing,
            regulators=[*field.regulators, *statement.own_regulators(response)],
            levels=levels,
            base_levels=base_levels,
            base_feasible=bool(self.base.excess.max() <= plan_tolerance())
            and quality.keeps_resonance_away(today, self.base),
            costs=costs,
            base_costs=base_costs,
            loss_saved_mwh=_yearly_mwh(base_levels, "loss_kw") - _yearly_mwh(levels, "loss_kw"),
            delivered_change_mwh=delivered_mwh if statement.loads_follow_voltage else None,
            violations=violations,
            binding=() if violations else binding,
            money=_money(study, costs, base_costs),
            year=operation.year,
            work_orders=orders.work_orders(statement, banks, existing),
            loaded_branches=orders.loaded_branches(statement, response, today, self.base),
            harmonics=judged.scan,
            warnings=[
                *warnings,
                *altered.warnings,
                *remarks.warnings(menu, banks, regulators, on_banks + on_regulators),
                *statement.warnings(response, self.base, today),
                *field.warnings,
                *judged.warnings,
            ],
            assumptions=[
                *remarks.assumptions(self.inventory.asked, banks, found.get("solve")),
                *field.assumptions,
            ],
            feeder=statement.feeder.name,
            buses=statement.buses,
            capacitor_model=study.capacitors.model,
            study=_study_keys(self.inventory.asked),
            **found,
        )
        return operation.explained(plan) if is_final else plan

    def _check_plausible(self, levels: Sequence[LevelResult], case: str) -> None:
        for number, level in enumerate(levels, 1):
            extremes = np.array([level.v_min, level.v_max])
            buses = [level.v_min_bus, level.v_max_bus]
            check_voltages(buses, extremes, f"at level {number}, {case}, ")


def _measured(
    statement: Statement, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting]
) -> tuple[list[Device], Survey, Response, Effects]:
    devices = devices_of(statement, banks, regulators)
    controls = controls_of(statement, devices)
    surveyed, response = _flows(statement, controls, "with this plan", CHECK_THE_PLAN)
    effects = measure_effects(statement, devices, controls, surveyed, response)
    return devices, surveyed, response, effects


def _flows(
    statement: Statement, controls: Controls, case: str, remedy: str | None = None
) -> tuple[Survey, Response]:
    """The slopes and the flows at rest, or an error that names the level and the `case`."""
    surveyed = survey(statement.network, controls)
    response = settled(statement.network, controls, surveyed)
    for level, loss in enumerate(response.loss.tolist()):
        if not math.isfinite(loss):
            failure, advised = statement.failure(controls, level)
            cause = f"{failure}. {remedy}" if remedy else advised
            scale = statement.levels[level].scale
            raise SolveError(
                f"at level {level + 1} (scale {scale:g}), {case}, the power flow {cause}"
            )
    return surveyed, response


def _costs(
    statement: Statement, response: Response, capacitors: float = 0.0, regulators: float = 0.0
) -> Costs:
    pricing = statement.pricing
    loss_kw = response.loss.astype(float) * pricing.base_kva
    energy, peak = pricing.energy @ loss_kw, pricing.peak @ loss_kw
    return Costs(energy=energy, peak=peak, capacitors=capacitors, regulators=regulators)


def _yearly_mwh(levels: Sequence[LevelResult], power: str) -> float:
    return sum(level.hours * getattr(level, power) for level in levels) / 1e3


def _money(study: Study, costs: Costs, base_costs: Costs) -> Money | None:
    if (finance := study.finance) is None:
        return None
    investment = (costs.capacitors + costs.regulators) / finance.yearly_share
    upkeep = investment * finance.upkeep
    net = base_costs.total - costs.energy - costs.peak - upkeep
    return Money(
        investment=investment,
        upkeep=upkeep,
        net_yearly_saving=net,
        payback_years=investment / net if net > 0 else None,
        net_present_value=net * finance.annuity - investment,
    )


def _study_keys(statement: Statement) -> dict[str, Any]:
    keys = statement.study.model_dump(mode="json", exclude_none=True, exclude={"profile"})
    return keys | {"level": [level.to_dict() for level in statement.levels]}
