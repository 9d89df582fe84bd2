"""The limits that a plan breaks, and those that bind it."""

from collections.abc import Sequence

from jaxcap.model.plan import Limit, Plan
from jaxcap.report.document import Section, Table, Units, number, trimmed

# The words and the unit for each kind of limit whose own name does not serve.
LIMIT_NAMES = {
    "voltage.min": ("lowest voltage", "pu"),
    "voltage.max": ("highest voltage", "pu"),
    "voltage.secondary_min": ("lowest secondary voltage", "pu"),
    "voltage.secondary_max": ("highest secondary voltage", "pu"),
    "current": ("branch current", "A"),
    "resonance": ("resonance", "order"),
    "max_kvar": ("largest size", "kvar"),
}


def violations(plan: Plan) -> Section | None:
    """The worst breach of each kind at each level."""
    if not plan.violations:
        return None
    return Section("Limits broken", table=_limit_table(plan, plan.violations), alert=True)


def binding_limits(plan: Plan) -> Section | None:
    """The limits that shape the plan."""
    if not plan.binding:
        return None
    priced = any(limit.shadow_price is not None for limit in plan.binding)
    footnote = (
        "The last column is what a year would save if the limit were eased, at a rate for each "
        f"{Units.of(plan).voltage_unit}, A or unit of power factor. It holds for small changes."
    )
    table = _limit_table(plan, plan.binding)
    return Section("Limits that shape the plan", table=table, footnote=footnote if priced else "")


def breach(plan: Plan) -> str:
    """One sentence on a plan that is not feasible, naming the bus and level."""
    was_chosen = plan.solve is not None  # Rather than given, to be scored.
    lead = "No plan was found that meets" if was_chosen else "This plan does not meet"
    if not plan.violations:
        return f"{lead} the limits."
    worst = max(plan.violations, key=lambda v: abs(v.value - v.limit) / (abs(v.limit) or 1))
    units = Units.of(plan)
    value, limit = _figures(worst, units)
    nearest = " In the nearest, shown here," if was_chosen else " At worst,"
    if worst.kind == "resonance":
        state = f"bus {worst.bus} resonates at order {value} at level {worst.level}"
        return f"{lead} the limits.{nearest} {state}, too near to {limit}."
    if worst.kind == "voltage step":
        state = f"switching the bank at bus {worst.bus} moves the voltage by {value}%"
        return f"{lead} the limits.{nearest} {state}, against {limit}%."
    state = {
        "voltage": f"bus {worst.bus} is at {value} {units.voltage_unit}",
        "unbalance": f"bus {worst.bus} has a voltage unbalance of {value}%",
        "current": f"the branch to bus {worst.bus} carries {value} A",
    }.get(worst.kind.partition(".")[0], f"bus {worst.bus} has a {worst.kind} of {value}")
    return f"{lead} the limits.{nearest} {state} at level {worst.level}, against {limit}."


def _scale(kind: str, units: Units) -> tuple[float, str, int]:
    """What a limit's figures are multiplied by, their unit, and the fewest decimals."""
    if kind in ("voltage step", "unbalance"):
        return 100, "%", 2
    if kind.startswith("voltage") and units.voltage_base:
        return units.voltage_base, "V", 2
    return 1, LIMIT_NAMES.get(kind, ("", ""))[1], {"current": 1, "resonance": 2}.get(kind, 4)


def _figures(limit: Limit, units: Units) -> tuple[str, str]:
    """The value and its limit, with enough decimals to tell a small breach from none."""
    scale, _, least = _scale(limit.kind, units)
    value, allowed = scale * limit.value, scale * limit.limit
    apart = (d for d in range(least, 7) if round(value, d) != round(allowed, d))
    return number(value, next(apart, least)), trimmed(allowed, 6)


def _limit_table(plan: Plan, limits: Sequence[Limit]) -> Table:
    units, rows = Units.of(plan), []
    for limit in limits:
        scale, unit, _ = _scale(limit.kind, units)
        name = LIMIT_NAMES.get(limit.kind, [limit.kind])[0] + f" ({unit})" * bool(unit)
        value, allowed = _figures(limit, units)
        allowed = f"not near {allowed}" if limit.kind == "resonance" else allowed
        saving = units.money(limit.shadow_price and limit.shadow_price / scale, 0)
        rows.append([name, limit.bus, str(limit.level), value, allowed, saving])
    table = Table(["Limit", "Bus", "Level", "Value", "Allowed", "Saving if eased"], rows, 2)
    priced = any(limit.shadow_price is not None for limit in limits)
    return table if priced else table.columns(range(5))
