"""The limits that a plan breaks, and those that bind it."""

from collections.abc import Sequence

from jaxcap.model.plan import Limit, Plan
from jaxcap.report.document import Section, Table, number, trimmed

# The words and the unit for each kind of limit whose own name does not serve.
LIMIT_NAMES = {
    "voltage.min": ("lowest voltage", "pu"),
    "voltage.max": ("highest voltage", "pu"),
    "current": ("branch current", "A"),
    "max_kvar": ("largest size", "kvar"),
}


def violations(plan: Plan) -> Section | None:
    """The worst breach of each kind at each level."""
    if not plan.violations:
        return None
    return Section("Limits broken", table=_limit_table(plan.violations), alert=True)


def binding_limits(plan: Plan) -> Section | None:
    """The limits that shape the plan."""
    if not plan.binding:
        return None
    priced = any(limit.shadow_price is not None for limit in plan.binding)
    footnote = "Shadow price: the rate of yearly saving, per pu, A or unit of power factor eased."
    return Section(
        "Limits that bind", table=_limit_table(plan.binding), footnote=footnote if priced else ""
    )


def breach(plan: Plan) -> str:
    """One sentence on a plan that is not feasible, naming the bus and level."""
    was_chosen = plan.solve is not None  # Rather than given, to be scored.
    lead = "No plan was found that meets" if was_chosen else "This plan does not meet"
    if not plan.violations:
        return f"{lead} the limits."
    worst = max(plan.violations, key=lambda v: abs(v.value - v.limit) / (abs(v.limit) or 1))
    value, limit = _figures(worst)
    state = {
        "voltage.min": f"bus {worst.bus} is at {value} pu",
        "voltage.max": f"bus {worst.bus} is at {value} pu",
        "current": f"the branch to bus {worst.bus} carries {value} A",
    }.get(worst.kind, f"bus {worst.bus} has a {worst.kind} of {value}")
    nearest = " In the nearest, shown here," if was_chosen else " At worst,"
    return f"{lead} the limits.{nearest} {state} at level {worst.level}, against {limit}."


def _figures(limit: Limit) -> tuple[str, str]:
    """The value and its limit, with enough decimals to tell a small breach from none."""
    least = 1 if limit.kind == "current" else 4
    apart = (d for d in range(least, 7) if round(limit.value, d) != round(limit.limit, d))
    return number(limit.value, next(apart, least)), trimmed(limit.limit, 6)


def _limit_table(limits: Sequence[Limit]) -> Table:
    rows = [
        [
            _name_and_unit(limit.kind),
            limit.bus,
            str(limit.level),
            *_figures(limit),
            number(limit.shadow_price),
        ]
        for limit in limits
    ]
    table = Table(["Limit", "Bus", "Level", "Value", "Allowed", "Shadow price"], rows, 2)
    priced = any(limit.shadow_price is not None for limit in limits)
    return table if priced else table.columns(range(5))


def _name_and_unit(kind: str) -> str:
    return "{} ({})".format(*LIMIT_NAMES[kind]) if kind in LIMIT_NAMES else kind
