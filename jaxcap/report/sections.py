"""A plan as sections of text and tables, most important first."""

from jaxcap.model.errors import count
from jaxcap.model.plan import Plan
from jaxcap.report.controllers import against_perfect, controllers
from jaxcap.report.decision import decision, paper_note
from jaxcap.report.document import Section, Table, Units, facts, number, trimmed
from jaxcap.report.existing import existing_banks
from jaxcap.report.harmonics import duty, harmonic_scan
from jaxcap.report.limits import binding_limits, violations
from jaxcap.report.loading import loaded_branches, source_power
from jaxcap.report.operation import bank_checks, level_name, schedule, switching_rule, year


def plan_sections(plan: Plan) -> dict[str, Section]:
    """Each section that has something to say, by the name of the function that wrote it."""
    writers = (
        decision,
        violations,
        existing_banks,
        levels,
        source_power,
        loaded_branches,
        costs,
        investment,
        schedule,
        controllers,
        switching_rule,
        year,
        against_perfect,
        bank_checks,
        harmonic_scan,
        duty,
        binding_limits,
        warnings,
        method,
        assumptions,
    )
    return {write.__name__: section for write in writers if (section := write(plan))}


def causes(plan: Plan) -> list[tuple[str, float, float]]:
    """Each cause of cost that applies, with its yearly cost before and after."""
    before, after = plan.base_costs, plan.costs
    rows = [
        ("Energy lost", before.energy, after.energy),
        ("Peak loss", before.peak, after.peak),
        ("Capacitors", before.capacitors, after.capacitors),
        ("Regulators", before.regulators, after.regulators),
    ]
    return [rows[0], *(row for row in rows[1:] if row[1] or row[2])]


def levels(plan: Plan) -> Section:
    units = Units.of(plan)
    unit = units.voltage_unit
    header = ["Level", "Load\nscale", "Hours", "Loss kW\nbefore", "Loss kW\nafter"]
    header += [f"Min {unit}\nbefore", f"Min {unit}\nafter", "at bus", f"Max {unit}\nafter"]
    rows = [
        [
            level_name(plan, i),
            trimmed(after.scale, 3),
            trimmed(after.hours),
            number(before.loss_kw, 2),
            number(after.loss_kw, 2),
            units.voltage(before.v_min),
            units.voltage(after.v_min),
            after.v_min_bus,
            units.voltage(after.v_max),
        ]
        for i, (before, after) in enumerate(zip(plan.base_levels, plan.levels, strict=True))
    ]
    footnote, base = "", units.voltage_base
    if limits := plan.study.get("voltage"):
        low, high = (limits[side] * (base or 1) for side in ("min", "max"))
        on_base = f", on a {base:g} V base" if base else ""
        footnote = f"Voltage limits: {low:g} to {high:g} {unit}{on_base}."
    return Section("Loss and voltage, before and after", (), Table(header, rows), footnote=footnote)


def costs(plan: Plan) -> Section:
    money = Units.of(plan).money
    figures = [*causes(plan), ("Total", plan.base_cost, plan.cost)]
    rows = [[name, money(old), money(new), money(old - new)] for name, old, new in figures]
    changes = {"Loss": -plan.loss_saved_mwh, "Energy delivered": plan.delivered_change_mwh}
    footnote = " ".join(
        f"{name} {'rises' if mwh > 0 else 'falls'} by {number(abs(mwh), 2)} MWh a year."
        for name, mwh in changes.items()
        if mwh and round(mwh, 2)
    )
    table = Table(["Cause", "Before", "After", "Saving"], rows, total=True)
    return Section("Yearly cost by cause", table=table, footnote=footnote)


def investment(plan: Plan) -> Section | None:
    money = Units.of(plan).money
    if plan.money is None:
        return None
    years = plan.money.payback_years
    rows = [
        ["Investment", money(plan.money.investment)],
        ["Upkeep, yearly", money(plan.money.upkeep)],
        ["Loss saved less upkeep, yearly", money(plan.money.net_yearly_saving)],
        ["Payback in years, undiscounted", "never" if years is None else number(years, 1)],
        ["Net present value", money(plan.money.net_present_value)],
    ]
    return Section(
        "As an investment", table=Table((), rows if plan.money.investment else rows[2::2])
    )


def warnings(plan: Plan) -> Section | None:
    return Section("Warnings", items=plan.warnings, alert=True) if plan.warnings else None


def method(plan: Plan) -> Section | None:
    if (solve := plan.solve) is None:
        return None
    last = f"the last ended {solve.status}, in {count(solve.iterations, 'iteration')}"
    sizing = f"{solve.sizing}, {count(solve.sizings, 'run')}; {last}"
    flow = "exact" if solve.network == "distflow" else f"{solve.network}, and then exact"
    rows = [("Search", solve.search), ("Power flow", flow), ("Sizing", sizing)]
    return Section("How it was found", table=facts(rows))


def assumptions(plan: Plan) -> Section | None:
    unsaid = [said for said in plan.assumptions if said not in paper_note(plan)]
    return Section("Assumptions", items=unsaid) if unsaid else None
