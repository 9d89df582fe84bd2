"""The opening of every report: what to build, what that saves, and whether it meets the limits."""

from collections.abc import Sequence

from jaxcap.model.errors import count
from jaxcap.model.paperwork import PAPER_NOTE
from jaxcap.model.plan import Plan
from jaxcap.model.plausible import OVERLOADED
from jaxcap.report.document import Section, Table, Units, listing, number, trimmed
from jaxcap.report.existing import changed, what_to_change
from jaxcap.report.harmonics import past_standards
from jaxcap.report.limits import breach

# Half a cent: a smaller saving prints as 0.00.
NO_SAVING = 0.005


def decision(plan: Plan) -> Section:
    """What to build, where, what it costs and what it saves."""
    sentences = [_what_to_build(plan), what_to_change(plan), _what_to_set(plan)]
    sentences += [_what_it_saves(plan), _what_controllers_save(plan), _payback(plan)]
    sentences = [*sentences, _limits_met(plan)] if plan.feasible else [breach(plan), *sentences]
    sentences.append(past_standards(plan))
    return Section(
        "Decision",
        list(filter(None, [*sentences, _proof(plan)])),
        _purchases(plan),
        footnote=" ".join(filter(None, [_what_worth_means(plan), *paper_note(plan)])),
        alert=not plan.feasible,
    )


def paper_note(plan: Plan) -> list[str]:
    return [said for said in plan.assumptions if said.startswith(PAPER_NOTE)]


def kvar_decimals(plan: Plan) -> int:
    """The same throughout a plan, so that columns line up: none for whole banks."""
    figures = [figure for bank in plan.banks for figure in (bank.kvar, *bank.settings)]
    decimals = 1 if max(figures, default=0) >= 10 else 2
    return 0 if all(round(figure, decimals).is_integer() for figure in figures) else decimals


def total_kvar(plan: Plan) -> str:
    return number(sum(bank.kvar for bank in plan.new_banks), kvar_decimals(plan))


def _what_to_build(plan: Plan) -> str:
    is_advice = plan.feasible and plan.solve is not None
    parts = []
    if banks := plan.new_banks:
        sites = list(dict.fromkeys(bank.bus for bank in banks))
        kvar = total_kvar(plan)
        size = f", {kvar} kvar in all," if len(banks) > 1 else f" of {kvar} kvar"
        parts.append(f"{count(len(banks), 'capacitor bank')}{size} at {_buses(sites)}")
    if new := [regulator.bus for regulator in plan.regulators if regulator.new]:
        parts.append(f"{count(len(new), 'regulator')} ahead of {_buses(new)}")
    if parts:
        verb = "Build" if is_advice else "This plan builds"
        return f"{verb} {', and '.join(parts)}."
    if not is_advice:
        return "This plan builds nothing."
    allowed = plan.study.get("capacitors", {})
    if allowed.get("max_sites") == 0:
        return "Build nothing: the study allows no site."
    if changed(plan):
        return "Build nothing new."
    within = "" if allowed.get("budget") is None else " within the budget"
    where = " at the given sites," if plan.solve and plan.solve.search == "given sites" else ""
    return f"Build nothing: no capacitor pays for itself{where} at these prices{within}."


def _what_to_set(plan: Plan) -> str:
    """Regulators that are already there earn a part of the saving, or all of it."""
    moved = [each.bus for each in plan.regulators if not (each.new or each.name) and any(each.taps)]
    if not moved:
        return ""
    which = "regulator" if len(moved) == 1 else "regulators"
    return f"The existing {which} at {_buses(moved)} must follow the switching schedule."


def _buses(names: Sequence[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listing(names)}"


def _what_it_saves(plan: Plan) -> str:
    money = Units.of(plan).money
    if abs(plan.saving) < NO_SAVING:
        return f"The yearly cost stays at {money(plan.cost)}."
    change = f"from {money(plan.base_cost)} to {money(plan.cost)}"
    if plan.saving < 0:
        return f"The yearly cost rises {change}, by {money(-plan.saving)}."
    share = plan.saving / plan.base_cost
    return f"The yearly cost falls {change}, a saving of {money(plan.saving)} ({share:.1%})."


def _what_controllers_save(plan: Plan) -> str:
    """Where they fall short, the levels' saving may promise too much."""
    if not ((year := plan.year) and year.shortfall and year.perfect_saving is not None):
        return ""
    money = Units.of(plan).money
    return (
        f"Over the replayed year the controllers save {money(year.saving)}, where perfect "
        f"switching would save {money(year.perfect_saving)}."
    )


def _payback(plan: Plan) -> str:
    money = Units.of(plan).money
    if plan.money is None or not plan.money.investment:
        return ""
    years = plan.money.payback_years
    when = "is never paid back" if years is None else f"is paid back in {number(years, 1)} years"
    return f"The investment of {money(plan.money.investment)} {when}."


def _proof(plan: Plan) -> str:
    money = Units.of(plan).money
    if plan.lower_bound is None:
        return ""
    proven = f"Proven: no plan costs less than {money(plan.lower_bound)}"
    if plan.gap is None:
        return f"{proven}."
    share = trimmed(100 * plan.gap, 4 if plan.gap < 0.01 else 1)
    beside = f", beside this plan's saving of {money(plan.saving)}" if plan.saving > 0 else ""
    return (
        f"{proven}, a gap of {share}%. "
        f"No other plan saves more than a further {money(plan.cost - plan.lower_bound)}{beside}."
    )


def _what_worth_means(plan: Plan) -> str:
    worths = [bank.contribution for bank in plan.new_banks if bank.contribution is not None]
    if not worths:
        return ""
    note = "Net benefit: what that bank saves in a year after its cost, with the others in place."
    if min(worths) <= -NO_SAVING:
        note += " Below zero, the bank does not pay for itself, though a limit may need it."
    return note


def _limits_met(plan: Plan) -> str:
    sentence = "Every limit of the study is met at every level"
    if not plan.base_feasible:
        sentence += ", which is not so today"
    if any(OVERLOADED in warning for warning in plan.warnings):
        sentence += f". But a branch {OVERLOADED}, which the study does not limit: see the warnings"
    if plan.year and plan.year.hours_out_of_limits:
        hours = count(round(plan.year.hours_out_of_limits, 2), "hour")
        return f"{sentence}. Over the whole profile, though, limits are broken for {hours}."
    return f"{sentence}."


def _purchases(plan: Plan) -> Table | None:
    money = Units.of(plan).money
    decimals = kvar_decimals(plan)
    rows = [
        [b.bus, b.type, number(b.kvar, decimals), money(b.cost), money(b.contribution)]
        for b in plan.new_banks
    ]
    rows += [[r.bus, "regulator", "-", money(r.cost), "-"] for r in plan.regulators if r.new]
    if not rows:
        return None
    if changes := changed(plan):
        rows.append(["Existing", "changes", "-", money(sum(old.cost for old in changes)), "-"])
    if total := len(rows) > 1:
        kvar = total_kvar(plan)
        rows.append(["Total", "", kvar, money(plan.costs.capacitors + plan.costs.regulators), ""])
    table = Table(["Bus", "Type", "Size (kvar)", "Yearly cost", "Net benefit"], rows, 2, total)
    if not plan.new_banks:
        return table.columns([0, 1, 3])
    has_worth = any(bank.contribution is not None for bank in plan.new_banks)
    return table if has_worth else table.columns(range(4))
