"""The banks that were already there, and what a plan does with each."""

from jaxcap.model.changes import ExistingBank
from jaxcap.model.plan import Plan
from jaxcap.report.document import Section, Table, Units, listing, trimmed

MOST_NAMED = 4
"""Changes that the decision spells out. More are left to the table."""


def changed(plan: Plan) -> list[ExistingBank]:
    return [old for old in plan.existing if old.action != "keep"]


def what_to_change(plan: Plan) -> str:
    """A sentence for the decision."""
    if not (changes := changed(plan)):
        is_chosen = plan.solve is not None and plan.solve.search == "exchange" and plan.feasible
        return "Keep every existing bank." * bool(
            is_chosen and plan.existing and "changes" in plan.study
        )
    parts = [_change(old, _gets_control(plan, old)) for old in changes]
    if len(parts) > MOST_NAMED:
        parts = [f"change {len(parts)} existing banks, as listed below"]
    text = listing(parts)
    if plan.feasible and plan.solve is not None:
        return f"{text[0].upper()}{text[1:]}."
    return f"This plan would {text}."


def _gets_control(plan: Plan, old: ExistingBank) -> bool:
    return any(order.gets_control and order.existing == old.name for order in plan.work_orders)


def _change(old: ExistingBank, gets_control: bool) -> str:
    bank = f"the {trimmed(old.rated_kvar)} kvar bank"
    fitted = " with a new switch and control" * gets_control
    verb = "fit a switch and control to" if gets_control else "change the control of"
    return {
        "move": f"move {bank} from bus {old.bus} to bus {old.to_bus}{fitted}",
        "remove": f"remove {bank} at bus {old.bus}",
        "change control": f"{verb} {bank} at bus {old.bus}",
    }[old.action]


def existing_banks(plan: Plan) -> Section | None:
    if not plan.existing:
        return None
    money, rows = Units.of(plan).money, []
    for old in plan.existing:
        action = f"move to {old.to_bus}" if old.to_bus else old.action
        if _gets_control(plan, old):
            action = f"{action}, " * bool(old.to_bus) + "add control"
        control = f"{old.control} control" if old.control else old.type
        figures = [trimmed(old.rated_kvar), money(old.cost), money(old.contribution)]
        rows.append([old.name, old.bus, control, action, *figures])
    header = ["Bank", "Bus", "Today", "Decision", "Size (kvar)", "Yearly cost", "Net benefit"]
    has_names = any(old.name != old.bus for old in plan.existing)
    columns = [*[0] * has_names, 1, 2, 3, 4, *[5, 6] * bool(changed(plan))]
    table = Table(
        [header[k] for k in columns], [[r[k] for k in columns] for r in rows], 3 + has_names
    )
    footnote = ""
    if changed(plan):
        footnote = (
            "Net benefit: what that change saves in a year after its cost, with the rest made."
        )
    elif "changes" not in plan.study:
        footnote = "To let a plan move, remove or switch them, add [changes] to the study."
    return Section("Existing banks", table=table, footnote=footnote)
