"""What the source supplies, and what the most loaded branches carry."""

from jaxcap.model.plan import LevelResult, Plan
from jaxcap.report.document import Section, Table, number
from jaxcap.report.operation import level_name


def source_power(plan: Plan) -> Section:
    header = ["Level", "kW\nbefore", "kW\nafter", "kvar\nbefore", "kvar\nafter"]
    header += ["Power factor\nbefore", "Power factor\nafter"]
    rows = [
        [
            level_name(plan, i),
            *(number(side.source_kw) for side in both),
            *(number(side.source_kvar) for side in both),
            *map(factor_text, both),
        ]
        for i, both in enumerate(zip(plan.base_levels, plan.levels, strict=True))
    ]
    return Section("Power and power factor at the source", table=Table(header, rows))


def factor_text(level: LevelResult) -> str:
    """Such as "0.952 lagging"."""
    factor, sense = level.power_factor, "leading" if level.source_kvar < 0 else "lagging"
    return number(factor, 3) if factor is None or factor > 0.9995 else f"{factor:.3f} {sense}"


def loaded_branches(plan: Plan) -> Section | None:
    if not plan.loaded_branches:
        return None
    header = ["Branch", "Level", "Amperes\nbefore", "Amperes\nafter", "Rating\n(A)"]
    header += ["% of rating\nbefore", "% of rating\nafter"]
    rows = []
    for branch in plan.loaded_branches:
        amps, rating = (branch.base_amps, branch.amps), branch.rating_a
        figures = [*(number(each, 1) for each in amps), number(rating)]
        shares = [number(rating and 100 * each / rating, 1) for each in amps]
        rows.append([branch.name, str(branch.level), *figures, *shares])
    table, note = Table(header, rows), "Each is shown at the level where it carries the most."
    if not any(branch.rating_a for branch in plan.loaded_branches):
        table, note = table.columns(range(4)), f"{note} The feeder gives no ratings."
    return Section("The most loaded branches", table=table, footnote=note)
