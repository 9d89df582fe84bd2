"""A plan's sensitivities as sections of text and tables."""

from jaxcap.model.sensitivity import Sensitivity
from jaxcap.report.document import Section, Table, listing, money, number, trimmed
from jaxcap.report.limits import LIMIT_NAMES

SMALL_STEP = 0.001
"""Of voltage or power factor: a whole unit is far beyond where a shadow price holds."""


def sensitivity_sections(found: Sensitivity, most: int = 10) -> list[Section]:
    """Every section, with up to `most` buses in each ranking."""
    sections = [_plan(found), _next_kvar(found, most), _binding(found), _inputs(found)]
    sections.append(_loads(found, most))
    if found.warnings:
        sections.append(Section("Warnings", items=found.warnings))
    return sections


def _plan(found: Sensitivity) -> Section:
    banks = listing(f"{trimmed(b.kvar)} kvar {b.type} at bus {b.bus}" for b in found.banks)
    sentences = [
        f"It builds {banks or 'no capacitor'}, and costs {money(found.cost)} a year.",
        "The figures below are yearly rates for small changes, with these sites kept.",
    ]
    return Section("The plan", sentences)


def _next_kvar(found: Sensitivity, most: int) -> Section:
    title = "Where the next kvar is worth most"
    if not found.next_kvar:
        return Section(title, ["The study allows no site."])
    rows = [
        [
            k.bus,
            k.type,
            *(number(v, 3) for v in (k.worth, k.price, k.worth - k.price)),
            money(k.site_cost),
        ]
        for k in found.next_kvar[:most]
    ]
    table = Table(["Bus", "Type", "Worth", "Price", "Net", "Site cost"], rows, 2)
    footnote = (
        "Worth: loss saved and limits eased by one more kvar. It falls as the bank grows, and a "
        "new site must also earn its site cost."
    )
    return Section(title, table=table, footnote=footnote)


def _binding(found: Sensitivity) -> Section:
    title = "Limits that bind"
    if not found.binding:
        return Section(title, ["None: easing a limit a little saves nothing."])
    rows = []
    for limit in found.binding:
        name, unit = LIMIT_NAMES.get(limit.kind, (limit.kind, ""))
        step = SMALL_STEP if unit == "pu" or "power factor" in name else 1
        saving = None if limit.shadow_price is None else limit.shadow_price * step
        where = [limit.bus or "-", str(limit.level or "-")]
        figures = [trimmed(limit.limit, 6), number(limit.shadow_price, 3)]
        rows.append([name, *where, *figures, f"{step:g} {unit}".strip(), money(saving)])
    header = ["Limit", "Bus", "Level", "Allowed", "Shadow price", "Eased by", "Saves"]
    return Section(title, table=Table(header, rows, 2))


def _inputs(found: Sensitivity) -> Section:
    rows = [
        [e.key, trimmed(e.value, 6), number(e.derivative, 3), money(e.derivative * e.value / 100)]
        for e in found.inputs
    ]
    header = ["Input", "Value", "Cost per unit", "Cost of 1% more"]
    return Section("How the cost moves with each input", table=Table(header, rows))


def _loads(found: Sensitivity, most: int) -> Section:
    per_kw, per_kvar = found.cost_per_load_kw, found.cost_per_load_kvar
    buses = sorted(per_kw, key=lambda bus: -per_kw[bus])[:most]
    rows = [[bus, number(per_kw[bus], 3), number(per_kvar[bus], 3)] for bus in buses]
    table = Table(["Bus", "Cost per kW", "Cost per kvar"], rows)
    footnote = "Of loss and equipment, for load that follows the levels' scales."
    return Section("Where more load costs most", table=table, footnote=footnote)
