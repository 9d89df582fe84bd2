"""One plan for many scenarios: least mean cost, within the limits in every one.

The equipment is shared, and settings follow each scenario's load. That is just one study whose
levels are all the scenarios' levels, with their hours weighted, so the usual search solves it.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from jaxcap.batch.merging import merged_study
from jaxcap.batch.results import Case, paired
from jaxcap.model import (
    Bank,
    Feeder,
    InputError,
    Level,
    Plan,
    Schedule,
    SolveError,
    Study,
    ThreePhaseFeeder,
)
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats
from jaxcap.model.levels import MAX_LEVELS
from jaxcap.network.build import state
from jaxcap.network.statement import Statement
from jaxcap.planning.run import Progress, Run
from jaxcap.planning.verbs import evaluate

_FEEDER_MAY_DIFFER = (
    *("p_kw", "q_kvar", "gen_kw", "gen_kvar", "shunt_kvar", "source_voltage"),
    *("name", "notes", "coordinates", "installed", "account"),
)
_STUDY_MAY_DIFFER = ("level", "profile", "prices", "classes", "existing")
TUNED_APART = (
    "These banks were chosen for perfect switching. Their controllers are tuned in each scenario "
    "apart, so see each scenario's own plan for the settings, and for what they save."
)


@dataclass(frozen=True)
class SharedPlan:
    """The same equipment in every scenario.

    Attributes:
        average: The plan over all the scenarios' levels in turn. Its costs are weighted means.
        plans: The equipment as it is run and scored in each scenario.
        weights: The scenarios' probabilities, which add up to 1.
        names: What each scenario is called in `average`'s levels.
    """

    average: Plan
    plans: tuple[Plan, ...]
    weights: tuple[float, ...]
    names: tuple[str, ...]

    @property
    def cost(self) -> float:
        """The mean yearly cost."""
        return self.average.cost

    @property
    def feasible(self) -> bool:
        """Whether every limit is met in every scenario."""
        return self.average.feasible and all(plan.feasible for plan in self.plans)

    @property
    def banks(self) -> tuple[Bank, ...]:
        return self.average.banks

    def to_dict(self) -> dict[str, Any]:
        """The keys of `average`, and under "scenarios" each one's name, weight and plan."""
        each = zip(self.names, self.weights, self.plans, strict=True)
        scenarios = [{"name": n, "weight": w, "plan": plan.to_dict()} for n, w, plan in each]
        return self.average.to_dict() | {"scenarios": scenarios}

    def __str__(self) -> str:
        from jaxcap.report.batch import scenario_sections
        from jaxcap.report.terminal import render

        return render(scenario_sections(self.average, self.plans, self.weights, self.names))


def place_for_scenarios(
    feeder: Feeder | Iterable[Feeder],
    studies: Study | Iterable[Study | None] | None = None,
    *,
    weights: Iterable[float] | None = None,
    names: Iterable[str] | None = None,
    progress: Progress | None = None,
) -> SharedPlan:
    """The one plan that costs least on average, and meets the limits in every scenario.

    Args:
        feeder, studies: Paired as in `place_batch`. Feeders may differ in their loads, generation,
            shunts and source voltage; studies in levels, profile, prices, classes, existing and
            the source's voltage.
        weights: How likely each scenario is. Default: all alike. One of weight 0 costs nothing,
            but its limits still hold.
        names: For messages and for the plan's levels. Default: "scenario 0", and so on.

    Raises:
        InputError: A scenario is faulty, or differs from the first in something else.
        SolveError: A scenario has no power flow, even with nothing built.
    """
    given = paired(feeder, studies)
    if not given:
        raise InputError("there is no scenario. Give at least one.")
    shares = _shares(weights, len(given))
    titles = [f"scenario {i}" for i in range(len(given))] if names is None else [*map(str, names)]
    if len(titles) != len(given):
        raise InputError(f"names: give one for each of the {len(given):,} scenarios.")
    statements: list[Statement] = []
    for title, case in zip(titles, given, strict=True):
        try:
            if isinstance(case, InputError):
                raise case
            if statements:
                _check_alike(cast(Case, given[0]), case)
            statements.append(state(*case))
            statements[-1].study.require_banks_as_given("one plan for several scenarios")
            # Done here, a flow that fails is told by its scenario, not by a level among hundreds.
            Run(statements[-1])
        except InputError as error:
            raise error.within(title) from None
        except SolveError as error:
            raise SolveError(f"{title}: {error}") from None

    has_controls = statements[0].study.controls is not None
    # Controllers are tuned on one year, which only a lone scenario has.
    is_tuned = has_controls and len(statements) == 1
    whole = statements[0] if is_tuned else _stacked(statements, shares, titles)
    average = Run(whole, progress=progress).place()
    if has_controls and not is_tuned and any(bank.type == "switched" for bank in average.banks):
        average = average.replace(warnings=[*average.warnings, TUNED_APART])
    plans, start = [], 0
    for each in statements:
        levels = slice(start, start := start + len(each.levels))
        plans.append(evaluate(each.feeder, each.study, _schedule_at(average, levels)))
    return SharedPlan(average, tuple(plans), tuple(shares.tolist()), tuple(titles))


def _shares(weights: Iterable[float] | None, count: int) -> Floats:
    try:
        values = np.ones(count) if weights is None else np.array(list(weights), float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (count,) or not (values >= 0).all() or not 0 < values.sum() < np.inf:
        raise InputError(
            f"weights: give a number for each of the {count:,} scenarios. "
            "None may be below zero, and one must be above."
        )
    return values / values.sum()


def _check_alike(first: Case, other: Case) -> None:
    ours, theirs = _network_of(first.feeder), _network_of(other.feeder)
    differing = [
        f"the feeder's {name}"
        for name in ours
        if not np.array_equal(ours[name], theirs.get(name, ()))
    ]
    differing += [
        f"[{name}]"
        for name in Study.model_fields
        if name not in _STUDY_MAY_DIFFER
        and _shared(first.study, name) != _shared(other.study, name)
    ]
    if differing:
        raise InputError(
            f"it differs from the first in {some(differing)}. Scenarios share one network, its "
            "limits and its equipment: vary only loads, generation, levels and [prices]."
        )


def _network_of(feeder: Feeder | ThreePhaseFeeder) -> dict[str, Any]:
    """What the feeders of all scenarios share."""
    if isinstance(feeder, Feeder):
        names = [field.name for field in dataclasses.fields(Feeder)]
        return {name: getattr(feeder, name) for name in names if name not in _FEEDER_MAY_DIFFER}
    first, *others = feeder.supplies
    bare = dataclasses.replace(
        feeder,
        loads=tuple(dataclasses.replace(load, kw=0.0, kvar=0.0) for load in feeder.loads),
        supplies=(dataclasses.replace(first, voltage=1.0), *others),
        load_multiplier=1.0,
        name="",
        notes=(),
        warnings=(),
        account=(),
    )
    return {"circuit, beyond its loads' kW and kvar": bare.digest}


def _shared(study: Study, name: str) -> Any:
    """A table of the study. The source's voltage is the levels', so it may differ."""
    return study.source.replace(voltage=None) if name == "source" else getattr(study, name)


def _stacked(statements: Sequence[Statement], shares: Floats, titles: Sequence[str]) -> Statement:
    """One statement, whose cost is the weighted mean of theirs."""
    levels = tuple(
        _weighted(level, statement.study, share, f"{title}: {level.name or f'level {number}'}")
        for statement, share, title in zip(statements, shares, titles, strict=True)
        for number, level in enumerate(statement.levels, 1)
    )
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"the scenarios have {len(levels):,} levels in all, and {MAX_LEVELS:,} is the most. "
            "Use fewer scenarios, or fewer levels in each."
        )

    first = statements[0]
    # Each scenario pays for the loss at its own peak.
    peak_price = np.concatenate(
        [s.pricing.peak * w for s, w in zip(statements, shares, strict=True)]
    )
    mean_peak_price = float(peak_price.sum())
    study = merged_study([each.study for each in statements], levels, mean_peak_price)
    peak_share = peak_price / (mean_peak_price or 1)
    return first.stacked(statements, study, study.levels, peak_share)


def _weighted(level: Level, study: Study, share: float, name: str) -> Level:
    price = study.prices.energy_per_kwh if level.energy_per_kwh is None else level.energy_per_kwh
    return level.replace(name=name, hours=(level.hours or 0) * share, energy_per_kwh=price)


def _schedule_at(plan: Plan, levels: slice) -> Schedule:
    """The plan's equipment, with its settings and taps at some of its levels."""
    banks = [
        {"bus": bank.bus, "type": bank.type, "kvar": bank.kvar, "settings": bank.settings[levels]}
        for bank in plan.banks
    ]
    regulators = [each.replace(taps=each.taps[levels]) for each in plan.regulators]
    return Schedule(banks=banks, regulators=regulators)
