"""From a schedule to a `Plan`. Whatever found it, every figure here is from exact DistFlow."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcap.distflow.flow import FAILURES
from jaxcap.distflow.solver import FlowStatus, full_accuracy, solve
from jaxcap.model import Bank, Plan, Schedule, SolveError, Study
from jaxcap.model.feeder import Floats
from jaxcap.model.levels import HOURS_IN_YEAR
from jaxcap.model.plan import Costs, LevelResult, Money, RegulatorSetting
from jaxcap.planning import limits
from jaxcap.planning.schedule import broken_rules, controls_of, priced_banks, priced_regulators
from jaxcap.search.menu import Menu
from jaxcap.sizing.engine import Engine
from jaxcap.sizing.problem import Problem, distflow, flows
from jaxcap.sizing.statement import Statement

HOURS_IN_LEAP_YEAR = 8784


class Assessor:
    """Scores schedules against the feeder as it stands, which must have a power flow."""

    def __init__(self, engine: Engine, menu: Menu) -> None:
        self.engine, self.menu, self.statement = engine, menu, menu.statement
        self.base = self.survey([], [], "with nothing built")

    def survey(
        self, banks: Sequence[Bank], regulators: Sequence[RegulatorSetting], case: str | None = None
    ) -> Any:
        """The exact flows. If there are none: NaN, or an error if the `case` is named."""
        controls = controls_of(self.menu, banks, regulators)
        survey = self.engine.survey(controls, network=distflow)
        failed = np.flatnonzero(~np.isfinite(survey.solution.loss))
        if case and len(failed):
            level = int(failed[0])
            collapsed = _has_no_solution(self.statement.problem, controls)[level]
            cause = FAILURES[FlowStatus.NO_SOLUTION if collapsed else FlowStatus.NOT_CONVERGED]
            scale = self.statement.levels[level].scale
            raise SolveError(
                f"at level {level + 1} (scale {scale:g}), {case}, the power flow {cause}"
            )
        return survey

    def loss_costs(self, survey: Any) -> tuple[float, float]:
        """The yearly cost of lost energy, and of the loss at peak."""
        statement = self.statement
        loss_kw = survey.solution.loss.astype(float) * statement.base_kva
        return float(statement.energy_price @ loss_kw), float(statement.peak_price @ loss_kw)

    def plan(
        self, schedule: Schedule, sizing: Any = None, warnings: Sequence[str] = (), **found: Any
    ) -> Plan:
        """`sizing` gives the binding limits, and `found` any other fields of the plan."""
        statement, study = self.statement, self.statement.study
        banks, regulators = (
            priced_banks(self.menu, schedule),
            priced_regulators(self.menu, schedule),
        )
        survey = self.survey(banks, regulators, "with this plan")
        energy, peak = self.loss_costs(survey)
        costs = Costs(
            energy=energy,
            peak=peak,
            capacitors=sum(bank.cost or 0 for bank in banks),
            regulators=sum(regulator.cost for regulator in regulators),
        )
        base_energy, base_peak = self.loss_costs(self.base)
        cost, base_cost = (
            energy + peak + costs.capacitors + costs.regulators,
            base_energy + base_peak,
        )
        levels, base_levels = (
            _level_results(statement, survey),
            _level_results(statement, self.base),
        )
        hours = np.array([level.hours for level in levels])

        def change_mwh(figure: str) -> float:
            change = [
                getattr(a, figure) - getattr(b, figure)
                for a, b in zip(levels, base_levels, strict=True)
            ]
            return float(hours @ change) / 1e3

        violations = limits.violations(statement, survey)
        return Plan(
            feasible=not violations,
            cost=cost,
            base_cost=base_cost,
            saving=base_cost - cost,
            banks=[self._with_contribution(banks, i, regulators, cost) for i in range(len(banks))],
            regulators=regulators,
            levels=levels,
            base_levels=base_levels,
            base_feasible=bool(self.base.excess.max() <= limits.plan_tolerance()),
            costs=costs,
            base_costs=Costs(energy=base_energy, peak=base_peak),
            loss_saved_mwh=-change_mwh("loss_kw"),
            delivered_change_mwh=None
            if statement.elements.dependence is None
            else change_mwh("load_kw"),
            violations=violations,
            binding=[]
            if sizing is None or violations
            else limits.binding(statement, survey, sizing),
            money=_money(study, costs, base_cost),
            warnings=[
                *warnings,
                *broken_rules(self.menu, banks, regulators),
                *_hours_warning(hours),
            ],
            assumptions=_assumptions(statement),
            feeder=statement.feeder.name,
            buses=statement.feeder.buses,
            capacitor_model=study.capacitors.model,
            study=_study_keys(statement),
            **found,
        )

    def _with_contribution(
        self, banks: list[Bank], index: int, regulators: list[RegulatorSetting], cost: float
    ) -> Bank:
        others = priced_banks(
            self.menu,
            Schedule(
                banks=[
                    bank.model_dump(include={"bus", "type", "kvar", "settings"})
                    for i, bank in enumerate(banks)
                    if i != index
                ]
            ),
        )
        without = sum(self.loss_costs(self.survey(others, regulators)))
        without += sum(bank.cost or 0 for bank in others) + sum(r.cost for r in regulators)
        return banks[index].replace(contribution=without - cost if np.isfinite(without) else None)


@jax.jit
def _has_no_solution(problem: Problem, controls: Any) -> Any:
    """By level. Only a failed run compiles this, with the Newton steps that can tell."""
    return flows(
        problem, controls, lambda c: solve(c, full_accuracy())[1] == FlowStatus.NO_SOLUTION
    )  # type: ignore[arg-type,return-value]


def _level_results(statement: Statement, survey: Any) -> list[LevelResult]:
    feeder, solution, base = statement.feeder, survey.solution, statement.base_kva
    v = solution.v[:, statement.layout.position].astype(float)
    voltage = np.sqrt(v[:, : len(feeder.buses)])
    limited = np.flatnonzero(~feeder.is_source)
    lowest, highest = (
        limited[voltage[:, limited].argmin(axis=1)],
        limited[voltage[:, limited].argmax(axis=1)],
    )
    load_kw = statement.elements.p_kw
    if statement.elements.dependence is not None:
        impedance, varying, exponent = statement.elements.dependence[0]
        load_kw = load_kw * (1 + impedance * (v - 1) + varying * (v ** (exponent / 2) - 1))
    return [
        LevelResult(
            scale=level.scale,
            hours=level.hours,
            loss_kw=solution.loss[i] * base,
            v_min=voltage[i, lowest[i]],
            v_max=voltage[i, highest[i]],
            v_min_bus=feeder.buses[lowest[i]],
            v_max_bus=feeder.buses[highest[i]],
            load_kw=load_kw[i].sum(),
            source_kw=solution.p[i, 0] * base,
            source_kvar=solution.q[i, 0] * base,
            voltage=voltage[i].tolist(),
        )
        for i, level in enumerate(statement.levels)
    ]


def _money(study: Study, costs: Costs, base_cost: float) -> Money | None:
    if (finance := study.finance) is None:
        return None
    investment = (costs.capacitors + costs.regulators) / finance.yearly_share
    upkeep = investment * finance.upkeep
    net = base_cost - costs.energy - costs.peak - upkeep
    return Money(
        investment=investment,
        upkeep=upkeep,
        net_yearly_saving=net,
        payback_years=investment / net if net > 0 else None,
        net_present_value=net * finance.annuity - investment,
    )


def _hours_warning(hours: Floats) -> list[str]:
    if hours.sum() <= HOURS_IN_LEAP_YEAR + 1e-6:
        return []
    return [
        f"The levels add up to {hours.sum():,.0f} hours, but prices are for a year of {HOURS_IN_YEAR:,.0f}."
    ]


def _assumptions(statement: Statement) -> list[str]:
    study = statement.study
    defaults = [f"{key} = {value} (default)" for key, value in study.defaults_used().items()]
    taps = ["Figures with nothing built have every regulator at tap 0."] * bool(study.regulator)
    return [
        *defaults,
        *taps,
        *statement.feeder.notes,
        *(study.profile.notes if study.profile else ()),
    ]


def _study_keys(statement: Statement) -> dict[str, Any]:
    keys = statement.study.model_dump(mode="json", exclude_none=True, exclude={"profile"})
    return keys | {"level": [level.to_dict() for level in statement.levels]}
