"""From a schedule to a `Plan`. Whatever found it, costs and voltages are from exact DistFlow."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcap.distflow.flow import FAILURES
from jaxcap.distflow.solver import FlowStatus, full_accuracy, solve
from jaxcap.model import Plan, Schedule, SolveError, Study
from jaxcap.model.plan import Costs, LevelResult, Money
from jaxcap.planning import limits, remarks
from jaxcap.planning.effects import controls_of, devices_of, exact_engine, measure_effects
from jaxcap.planning.field import in_the_field
from jaxcap.planning.schedule import priced_banks, priced_regulators
from jaxcap.search.menu import Menu
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import Controls, Problem, flows
from jaxcap.sizing.statement import Statement

CHECK_THE_PLAN = "The feeder alone solves, so check the taps, and that the settings are in kvar."


class Assessor:
    """Scores schedules against the feeder as it stands, which must have a power flow."""

    def __init__(self, engine: Engine, menu: Menu) -> None:
        self.engine, self.menu, self.statement = exact_engine(engine), menu, menu.statement
        self.base = self._survey(controls_of(self.statement, []), "with nothing built")

    def plan(
        self, schedule: Schedule, sizing: Any = None, warnings: Sequence[str] = (), **found: Any
    ) -> Plan:
        """`sizing` gives the binding limits, and `found` any other fields of the plan."""
        statement, study, menu = self.statement, self.statement.study, self.menu
        banks, regulators = priced_banks(menu, schedule), priced_regulators(menu, schedule)
        devices = devices_of(statement, banks, regulators)
        controls = controls_of(statement, devices)
        survey = self._survey(controls, "with this plan", CHECK_THE_PLAN)
        effects = measure_effects(self.engine, devices, controls, survey)
        field = in_the_field(self.engine, menu, banks, regulators, devices, effects)

        on_banks = sum(bank.cost or 0.0 for bank in banks)
        on_regulators = sum(regulator.cost for regulator in regulators)
        costs, base_costs = self._costs(survey, on_banks, on_regulators), self._costs(self.base)
        levels, base_levels = (_level_results(statement, side) for side in (survey, self.base))
        violations = limits.violations(statement, survey)
        is_held = sizing is not None and not violations
        loads_follow_voltage = statement.elements.dependence is not None
        delivered_mwh = _yearly_mwh(levels, "load_kw") - _yearly_mwh(base_levels, "load_kw")

        return Plan(
            feasible=not violations,
            cost=costs.total,
            base_cost=base_costs.total,
            saving=base_costs.total - costs.total,
            banks=field.banks,
            regulators=field.regulators,
            levels=levels,
            base_levels=base_levels,
            base_feasible=bool(self.base.excess.max() <= limits.plan_tolerance()),
            costs=costs,
            base_costs=base_costs,
            loss_saved_mwh=_yearly_mwh(base_levels, "loss_kw") - _yearly_mwh(levels, "loss_kw"),
            delivered_change_mwh=delivered_mwh if loads_follow_voltage else None,
            violations=violations,
            binding=limits.binding(statement, survey, sizing) if is_held else (),
            money=_money(study, costs, base_costs),
            year=field.year,
            warnings=[*warnings, *remarks.warnings(menu, banks, regulators), *field.warnings],
            assumptions=remarks.assumptions(statement),
            feeder=statement.feeder.name,
            buses=statement.feeder.buses,
            capacitor_model=study.capacitors.model,
            study=_study_keys(statement),
            **found,
        )

    def _survey(self, controls: Controls, case: str, remedy: str | None = None) -> Any:
        """The exact flows, or an error that names the level and the `case`."""
        survey = self.engine.survey(controls)
        for level, loss in enumerate(survey.solution.loss.tolist()):
            if not math.isfinite(loss):
                collapsed = _has_no_solution(self.statement.problem, controls)[level]
                cause = FAILURES[FlowStatus.NO_SOLUTION if collapsed else FlowStatus.NOT_CONVERGED]
                if remedy:
                    cause = f"{'has no solution' if collapsed else 'did not converge'}. {remedy}"
                scale = self.statement.levels[level].scale
                raise SolveError(
                    f"at level {level + 1} (scale {scale:g}), {case}, the power flow {cause}"
                )
        return survey

    def _costs(self, survey: Any, capacitors: float = 0.0, regulators: float = 0.0) -> Costs:
        statement = self.statement
        loss_kw = survey.solution.loss.astype(float) * statement.base_kva
        energy, peak = statement.energy_price @ loss_kw, statement.peak_price @ loss_kw
        return Costs(energy=energy, peak=peak, capacitors=capacitors, regulators=regulators)


@jax.jit
def _has_no_solution(problem: Problem, controls: Controls) -> Any:
    """By level. Only a failed run compiles this, with the Newton steps that can tell."""

    def collapses(circuit: Any) -> Any:
        return solve(circuit, full_accuracy())[1] == FlowStatus.NO_SOLUTION

    return flows(problem, controls, collapses)


def _level_results(statement: Statement, survey: Any) -> list[LevelResult]:
    feeder, solution, base = statement.feeder, survey.solution, statement.base_kva
    v = solution.v[:, statement.layout.position].astype(float)
    voltages = np.sqrt(v[:, : len(feeder.buses)])
    lowest = np.where(feeder.is_source, np.inf, voltages).argmin(axis=1).tolist()
    highest = np.where(feeder.is_source, 0, voltages).argmax(axis=1).tolist()
    demand = statement.elements.p_kw
    if statement.elements.dependence is not None:
        impedance, varying, exponent = statement.elements.dependence[0]
        demand = demand * (1 + impedance * (v - 1) + varying * (v ** (exponent / 2) - 1))
    load_kw = demand.sum(axis=1).tolist()
    loss, p, q = solution.loss.tolist(), solution.p[:, 0].tolist(), solution.q[:, 0].tolist()
    return [
        LevelResult(
            scale=level.scale,
            hours=level.hours,
            loss_kw=loss[i] * base,
            v_min=voltage[lowest[i]],
            v_max=voltage[highest[i]],
            v_min_bus=feeder.buses[lowest[i]],
            v_max_bus=feeder.buses[highest[i]],
            load_kw=load_kw[i],
            source_kw=p[i] * base,
            source_kvar=q[i] * base,
            voltage=voltage,
        )
        for i, (level, voltage) in enumerate(zip(statement.levels, voltages.tolist(), strict=True))
    ]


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
