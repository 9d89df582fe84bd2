"""A plan's sensitivities, in the planner's terms: what `jaxcap sensitivity` reports."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcap.model import Bank, Feeder, InputError, Plan, Study
from jaxcap.model.errors import some
from jaxcap.model.schedule import KVAR_DECIMALS
from jaxcap.model.sensitivity import InputEffect, NextKvar, Sensitivity, ShadowPrice
from jaxcap.network.build import state
from jaxcap.network.survey import survey
from jaxcap.operation.devices import controls_of, devices_of
from jaxcap.planning import limits
from jaxcap.planning.verbs import place
from jaxcap.search.menu import Kind, Menu
from jaxcap.sensitivity.inputs import PARTS, SizingInputs, frame_of, own_inputs, site_names
from jaxcap.sensitivity.optimum import equipment, optimum
from jaxcap.sizing.engine import multipliers_of
from jaxcap.sizing.problem import FIXED, SWITCHED

SAME_COST = 1e-6
"""Relative. A plan this close to the optimum at its sites is that optimum."""
NO_EFFECT = 1e-9
"""In the problem's units. A smaller derivative is rounding."""

_SHARED_KEYS = (
    "prices.energy_per_kwh",
    "prices.peak_per_kw",
    "voltage.min",
    "voltage.max",
    "capacitors.cost_per_kvar",
    "capacitors.switched_cost_per_kvar",
    "capacitors.site_cost",
    "capacitors.switched_site_cost",
    "capacitors.max_kvar",
    "capacitors.budget",
)


def plan_sensitivity(
    feeder: Feeder, study: Study | None = None, plan: Plan | None = None
) -> Sensitivity:
    """Where the next kvar is worth most, what each limit costs, and how each input moves the cost.

    Args:
        plan: Gives the sites, types, taps and whole banks, which are held. Default: `place`'s.

    Raises:
        SolveError: No sizes at the plan's sites keep the limits.
    """
    statement = state(feeder, study)
    plan = place(feeder, study) if plan is None else plan
    if not isinstance(plan, Plan):
        raise InputError(f"plan is a {type(plan).__name__}. Give a Plan from place or size.")
    menu, given, regulators = equipment(statement, plan)
    statement = menu.statement
    frame, inputs = frame_of(menu, given, regulators), own_inputs(menu, given)

    def cost(inputs: SizingInputs) -> tuple[Any, Any]:
        found = optimum(frame, inputs)
        return found[0].cost, found

    slopes, (best, sizing) = jax.tree.map(np.asarray, jax.grad(cost, has_aux=True)(inputs))
    best.check()
    kvar, settings = (np.round(v, KVAR_DECIMALS).tolist() for v in (best.kvar, best.settings))
    banks = [
        Bank(bus=bank.bus, connection=bank.connection, type=bank.type, kvar=size, settings=by_level)
        for bank, size, by_level in zip(given, kvar, settings, strict=True)
        if size
    ]
    controls = controls_of(statement, devices_of(statement, banks, regulators))
    priced = survey(statement.network, controls, multipliers_of(statement.network, sizing))
    network_limits = [
        ShadowPrice(**limit.model_dump(exclude={"value"}))
        for limit in limits.binding(statement, priced.response, sizing)
    ]
    return Sensitivity(
        feeder=feeder.name,
        cost=float(best.cost),
        banks=banks,
        next_kvar=_next_kvar(menu, banks, priced.gradient.kvar),
        binding=[*network_limits, *_binding_rules(menu, given, inputs, slopes)],
        inputs=[*_shared_keys(menu, given, inputs, slopes), *_level_keys(menu, inputs, slopes)],
        cost_per_load_kw=dict(zip(feeder.buses, slopes.p_kw.tolist(), strict=True)),
        cost_per_load_kvar=dict(zip(feeder.buses, slopes.q_kvar.tolist(), strict=True)),
        warnings=list(_warnings(menu, plan, float(best.cost))),
    )


def _next_kvar(menu: Menu, banks: Sequence[Bank], gradient: Any) -> list[NextKvar]:
    statement = menu.statement
    per_kvar = statement.cost_unit / statement.base_kva
    # A switched kvar is on only at the levels where it helps.
    worth = {FIXED: -gradient.sum(axis=0), SWITCHED: np.maximum(-gradient, 0).sum(axis=0)}
    types = {"fixed" if kind == Kind.FIXED else "switched" for kind in menu.kinds}
    paid: dict[int, float] = {}
    for bank in banks:
        at = int(statement.places([bank.bus], "bus")[0])
        paid[at] = max(paid.get(at, 0.0), menu.site_cost[PARTS[bank.type], at])

    def offer(at: int, kind: str) -> NextKvar:
        part = PARTS[kind]
        return NextKvar(
            bus=statement.bus_name(at),
            type=kind,
            worth=float(worth[part][at]) * per_kvar,
            price=menu.parts[part].average * per_kvar,
            site_cost=max(menu.site_cost[part, at] - paid.get(at, 0), 0) * statement.cost_unit,
        )

    def net(kvar: NextKvar) -> float:
        return kvar.worth - kvar.price

    places = sorted({*menu.candidates.tolist(), *paid})
    best = [max((offer(at, kind) for kind in sorted(types)), key=net) for at in places]
    return sorted(best, key=net, reverse=True)


def _binding_rules(
    menu: Menu, banks: Sequence[Bank], inputs: SizingInputs, slopes: SizingInputs
) -> Iterator[ShadowPrice]:
    per_kvar = menu.statement.cost_unit / menu.statement.base_kva
    for bus, largest, slope in zip(
        site_names(banks), inputs.max_kvar, slopes.max_kvar, strict=True
    ):
        if -slope > NO_EFFECT * per_kvar:
            yield ShadowPrice(kind="max_kvar", bus=bus, limit=largest, shadow_price=-slope)
    if -slopes.budget > NO_EFFECT:
        price = -float(slopes.budget)
        yield ShadowPrice(kind="budget", limit=float(inputs.budget), shadow_price=price)


def _shared_keys(
    menu: Menu, banks: Sequence[Bank], inputs: SizingInputs, slopes: SizingInputs
) -> Iterator[InputEffect]:
    """The keys that several levels or banks may follow, and that others may override.

    Inputs are linear in each key, so stating the study with the key a little higher tells exactly
    which of them follow it.
    """
    study = menu.statement.study
    for dotted in _SHARED_KEYS:
        table, key = dotted.split(".")
        if (value := getattr(getattr(study, table), key)) is None:
            continue
        step = 1e-3 * (value or 1)
        raised = getattr(study, table).model_copy(update={key: value + step})
        statement = replace(menu.statement, study=study.model_copy(update={table: raised}))
        moved = zip(own_inputs(Menu(statement), banks), inputs, slopes, strict=True)
        change = sum(np.sum((new - old) * slope) for new, old, slope in moved if np.any(new != old))
        yield InputEffect(key=dotted, value=value, derivative=change / step)


def _level_keys(menu: Menu, inputs: SizingInputs, slopes: SizingInputs) -> Iterator[InputEffect]:
    generates = menu.statement.has_power("generation")
    for i, level in enumerate(menu.statement.levels):
        keys = ["scale", "hours", "source_voltage"] + ["generation"] * generates
        for key in keys + ["energy_per_kwh"] * (level.energy_per_kwh is not None):
            value, slope = getattr(inputs, key)[i], getattr(slopes, key)[i]
            yield InputEffect(
                key=f"level[{i + 1}].{key}", value=np.mean(value), derivative=np.sum(slope)
            )


def _warnings(menu: Menu, plan: Plan, cost: float) -> Iterator[str]:
    if abs(plan.cost - cost) > SAME_COST * cost:
        is_regulated = np.any(menu.statement.network.own_taps)
        flow = "with each regulator at its set point" if is_regulated else "on the exact flow"
        yield (
            f"The plan costs {plan.cost:,.2f}. These figures are for the best sizes at its sites "
            f"under this study, {flow}, which cost {cost:,.2f}."
        )
    is_free = np.asarray(menu.statement.network.loss_price) == 0
    if is_free.any() and not menu.has_banks and any(b.type == "switched" for b in plan.banks):
        yield (
            f"Loss costs nothing at level {some(map(str, np.flatnonzero(is_free) + 1))}, so the "
            "settings there are arbitrary. The cost of giving it hours or a price is overstated."
        )
    if menu.has_banks:
        yield (
            "Whole banks do not follow a small change, so they are held as they are, and no "
            "limit has a shadow price. Remove step_kvar and the catalogue to see those."
        )
    if menu.has_taps:
        yield "Taps move in whole steps, so they are held as they are."
