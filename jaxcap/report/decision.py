"""The opening of every report: what to build, what that saves, and which limits it breaks."""

from collections.abc import Sequence

from jaxcap.model.plan import Limit, Plan
from jaxcap.report.document import Section, Table, count, listing, money, number, trimmed

# Half a cent: a smaller saving prints as 0.00.
NO_SAVING = 0.005

_LIMIT_NAMES = {
    "voltage.min": "lowest voltage (pu)",
    "voltage.max": "highest voltage (pu)",
    "current": "branch current (A)",
}


def decision(plan: Plan) -> Section:
    """What to build, where, what it costs and what it saves."""
    sentences = [_what_to_build(plan), _what_it_saves(plan), _whether_limits_hold(plan)]
    if not plan.feasible:
        sentences.insert(0, sentences.pop())
    table = _purchases(plan)
    footnote = ""
    if any(bank.contribution is not None for bank in plan.banks):
        footnote = "Worth: how much more a year would cost without that bank, the others unchanged."
    return Section("Decision", sentences, table, footnote=footnote, alert=not plan.feasible)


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
    lead = "No plan was found that meets" if _was_chosen(plan) else "This plan does not meet"
    if not plan.violations:
        return f"{lead} the limits."
    worst = max(plan.violations, key=lambda v: abs(v.value - v.limit) / (abs(v.limit) or 1))
    value, limit = _figures(worst)
    state = {
        "voltage.min": f"bus {worst.bus} is at {value} pu",
        "voltage.max": f"bus {worst.bus} is at {value} pu",
        "current": f"the branch to bus {worst.bus} carries {value} A",
    }.get(worst.kind, f"bus {worst.bus} has a {worst.kind} of {value}")
    nearest = " In the nearest, shown here," if _was_chosen(plan) else " At worst,"
    return f"{lead} the limits.{nearest} {state} at level {worst.level}, against {limit}."


def kvar_decimals(plan: Plan) -> int:
    """The same throughout a plan, so that columns line up: none for whole banks."""
    figures = [figure for bank in plan.banks for figure in (bank.kvar, *bank.settings)]
    if all(round(figure, 2).is_integer() for figure in figures):
        return 0
    return 1 if max(figures) >= 10 else 2


def total_kvar(plan: Plan) -> str:
    return number(sum(bank.kvar for bank in plan.banks), kvar_decimals(plan))


def _was_chosen(plan: Plan) -> bool:
    """Whether a solver chose the plan, rather than scored one that it was given."""
    return plan.solve is not None


def _what_to_build(plan: Plan) -> str:
    parts = []
    if plan.banks:
        sites = list(dict.fromkeys(bank.bus for bank in plan.banks))
        kvar = total_kvar(plan)
        size = f", {kvar} kvar in all," if len(plan.banks) > 1 else f" of {kvar} kvar"
        parts.append(f"{count(len(plan.banks), 'capacitor bank')}{size} at {_buses(sites)}")
    if new := [regulator.bus for regulator in plan.regulators if regulator.new]:
        parts.append(f"{count(len(new), 'regulator')} ahead of {_buses(new)}")
    if parts:
        verb = "Build" if _was_chosen(plan) and plan.feasible else "This plan builds"
        return f"{verb} {', and '.join(parts)}."
    if not (_was_chosen(plan) and plan.feasible):
        return "This plan builds nothing."
    allowed = plan.study.get("capacitors", {})
    if allowed.get("max_sites") == 0:
        return "Build nothing: the study allows no site."
    within = "" if allowed.get("budget") is None else " within the budget"
    where = " at the given sites," if plan.solve and plan.solve.search == "given sites" else ""
    return f"Build nothing: no capacitor pays for itself{where} at these prices{within}."


def _buses(names: Sequence[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listing(names)}"


def _what_it_saves(plan: Plan) -> str:
    if abs(plan.saving) < NO_SAVING:
        return f"The yearly cost stays at {money(plan.cost)}."
    change = f"from {money(plan.base_cost)} to {money(plan.cost)}"
    if plan.saving < 0:
        return f"The yearly cost rises {change}, by {money(-plan.saving)}."
    share = plan.saving / plan.base_cost
    return f"The yearly cost falls {change}, a saving of {money(plan.saving)} ({share:.1%})."


def _whether_limits_hold(plan: Plan) -> str:
    if not plan.feasible:
        return breach(plan)
    sentence = "Every limit is met at every level"
    if not plan.base_feasible:
        sentence += ", which is not so today"
    if plan.year and plan.year.hours_out_of_limits:
        hours = trimmed(plan.year.hours_out_of_limits, 2)
        return f"{sentence}. Over the whole profile, though, limits are broken for {hours} hours."
    return f"{sentence}."


def _purchases(plan: Plan) -> Table | None:
    decimals = kvar_decimals(plan)
    rows = [
        [b.bus, b.type, number(b.kvar, decimals), money(b.cost), money(b.contribution)]
        for b in plan.banks
    ]
    rows += [[r.bus, "regulator", "-", money(r.cost), "-"] for r in plan.regulators if r.new]
    if not rows:
        return None
    if total := len(rows) > 1:
        kvar = total_kvar(plan)
        rows.append(["Total", "", kvar, money(plan.costs.capacitors + plan.costs.regulators), ""])
    table = Table(["Bus", "Type", "Size (kvar)", "Yearly cost", "Worth"], rows, 2, total)
    has_worth = any(bank.contribution is not None for bank in plan.banks)
    return table if has_worth else table.columns(range(4))


def _figures(limit: Limit) -> tuple[str, str]:
    """The value and its limit, with enough decimals to tell a small breach from none."""
    least = 1 if limit.kind == "current" else 4
    apart = (d for d in range(least, 7) if round(limit.value, d) != round(limit.limit, d))
    return number(limit.value, next(apart, least)), trimmed(limit.limit, 6)


def _limit_table(limits: Sequence[Limit]) -> Table:
    rows = [
        [
            _LIMIT_NAMES.get(limit.kind, limit.kind),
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
