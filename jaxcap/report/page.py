"""The report: one HTML page that holds everything it shows."""

import io
import math
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxcap.io import work_orders
from jaxcap.io.text.files import write_whole
from jaxcap.model import Plan
from jaxcap.model.errors import count
from jaxcap.model.paperwork import WorkOrder
from jaxcap.report import style
from jaxcap.report.decision import total_kvar
from jaxcap.report.diagram import diagram_height, plot_feeder
from jaxcap.report.document import Section, Units, facts, number
from jaxcap.report.existing import changed
from jaxcap.report.impedance import plot_harmonics, sites_by_height
from jaxcap.report.inputs import study_toml, versions
from jaxcap.report.markup import fill
from jaxcap.report.plots import costs_height, plot_costs, plot_voltages
from jaxcap.report.sections import plan_sections
from jaxcap.report.summary import AnyFeeder, bus_table, feeder_before

WIDTH_INCHES = 7.5
RASTER_DPI = 170
# Two pages' worth of half-hourly levels. Past it, the most extreme are drawn and all are listed.
MOST_VOLTAGE_PANELS = 48
PANELS_IN_A_FIGURE = 12
MOST_LISTED_BUSES = 2000
MOST_HARMONIC_PANELS = 6

# Text stays text, so that it can be searched, and the browser supplies any script's glyphs.
_PAGE_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxcap",
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
}


def write_report(
    plan: Plan,
    feeder: AnyFeeder,
    path: str | os.PathLike[str],
    *,
    inputs: Mapping[str, str] | None = None,
) -> None:
    """Write the plan as one self-contained HTML page, whole or not at all.

    Args:
        feeder: The feeder that the plan was made for.
        inputs: More lines for "Inputs", such as the command and its files.
    """
    style.check_same_feeder(plan, feeder)
    level = style.pick_level(plan, None)
    drawn = _levels_to_draw(plan)
    with matplotlib.style.context(["default", _PAGE_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figures = {
            "diagram": _diagram(plan, feeder),
            "voltages": [
                _voltage_panels(plan, feeder, drawn[start : start + PANELS_IN_A_FIGURE])
                for start in range(0, len(drawn), PANELS_IN_A_FIGURE)
            ],
            "costs": _costs(plan),
            "harmonics": _harmonic_panels(plan),
        }
    repeat = facts([("Feeder", plan.feeder), *(inputs or {}).items(), ("Versions", versions())])
    page = fill(
        "page.html",
        plan=plan,
        date=work_orders.today().isoformat(),
        headlines=_headlines(plan),
        orders=[_order(plan, order) for order in plan.work_orders],
        signatories=work_orders.SIGNATORIES,
        sections=plan_sections(plan),
        figures=figures,
        level=level + 1,
        levels_drawn=len(drawn),
        summary=feeder_before(plan, feeder),
        repeat=Section("Inputs", table=repeat),
        study=study_toml(plan.study),
        buses=bus_table(plan, feeder, level) if len(feeder.buses) <= MOST_LISTED_BUSES else None,
    )
    write_whole(path, page.encode())


def _headlines(plan: Plan) -> list[tuple[str, str, str]]:
    """A name, a figure and a remark for each tile."""
    units = Units.of(plan)
    money = units.money
    lowest, was = (min(r.v_min for r in side) for side in (plan.levels, plan.base_levels))
    equipment = plan.costs.capacitors + plan.costs.regulators
    price = f"{money(plan.money.investment)} to buy" if plan.money else f"{money(equipment)} a year"
    built = f"{total_kvar(plan)} kvar" if plan.new_banks else "Nothing"
    if new := sum(regulator.new for regulator in plan.regulators):
        regulators = count(new, "regulator")
        built, price = (
            (built, f"and {regulators}; {price}") if plan.new_banks else (regulators, price)
        )
    if changes := len(changed(plan)):
        price = f"{count(changes, 'bank')} to change; {price.replace(' to buy', ' in all')}"
    return [
        ("To build", built, price),
        ("Yearly saving", money(plan.saving), "after paying for equipment"),
        ("Loss saved", f"{number(plan.loss_saved_mwh, 1)} MWh", "a year"),
        ("Lowest voltage", units.with_unit(lowest), f"{units.with_unit(was)} before"),
    ]


def _order(plan: Plan, order: WorkOrder) -> dict[str, Any]:
    """A work order's heading, and its lines by name. A bank that stays as it is needs no crew."""
    place = f"Bus {order.bus}" + f", from bus {order.from_bus}" * bool(order.from_bus)
    price = Units.of(plan).money(order.price) + " a year" * (plan.money is None)
    is_work = order.action != "keep"
    lines = {
        "Action": [work_orders.action(order).capitalize()] * is_work,
        "Place": [f"{place}, on {plan.feeder}"] * is_work,
        "Phases": [work_orders.phases(order)],
        "Rating": [work_orders.rating(order)],
        "Price": [price] * is_work,
        "Settings": work_orders.settings(plan, order),
    }
    return {"title": work_orders.task(order), "lines": lines, "is_work": is_work}


def _harmonic_panels(plan: Plan) -> Markup | None:
    sites = sites_by_height(plan.harmonics)[:MOST_HARMONIC_PANELS] if plan.harmonics else []
    if not sites:
        return None
    columns = min(len(sites), 2)
    rows = math.ceil(len(sites) / columns)
    figure = _figure(0.8 + 1.7 * rows)
    for place, bus in enumerate(sites):
        ax = plot_harmonics(plan, bus=bus, ax=figure.add_subplot(rows, columns, place + 1))
        ax.legend().remove()
        ax.set(xlabel="", ylabel="" if place % columns else ax.get_ylabel())
    figure.supxlabel("Harmonic order", fontsize="medium")
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return _svg(figure, "Impedance at each bank, against harmonic order")


def _levels_to_draw(plan: Plan) -> list[int]:
    if len(plan.levels) <= MOST_VOLTAGE_PANELS:
        return list(range(len(plan.levels)))
    half = PANELS_IN_A_FIGURE // 2
    lowest = np.argsort([result.v_min for result in plan.levels], kind="stable")[:half]
    highest = np.argsort([-result.v_max for result in plan.levels], kind="stable")[:half]
    return sorted({*lowest.tolist(), *highest.tolist()})


def _figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height), layout="constrained")


def _diagram(plan: Plan, feeder: AnyFeeder) -> Markup:
    figure = _figure(diagram_height(feeder))
    plot_feeder(feeder, plan, ax=figure.add_subplot())
    return _svg(figure, "One-line diagram of the feeder")


def _costs(plan: Plan) -> Markup:
    figure = _figure(costs_height(plan))
    plot_costs(plan, ax=figure.add_subplot())
    return _svg(figure, "Yearly cost by cause, before and after")


def _voltage_panels(plan: Plan, feeder: AnyFeeder, levels: list[int]) -> Markup:
    named = any(level.get("name") for level in plan.study.get("level", ()))
    columns = min(len(plan.levels), 2 if named or len(plan.levels) == 4 else 3)
    # Three phases along every lateral are a tangle in a small panel.
    is_phased = plan.buses != feeder.buses
    if is_phased:
        columns = 1 if len(plan.levels) <= 3 else 2
    rows = math.ceil(len(levels) / columns)
    tallest = 2.5 if is_phased else 2.3 if len(plan.levels) <= 3 else 1.9
    figure = _figure(0.7 + min(tallest, 7.6 / rows) * rows)
    first = None
    for place, level in enumerate(levels):
        ax = figure.add_subplot(rows, columns, place + 1, sharey=first)
        first = first or ax
        plot_voltages(plan, feeder, level=level, ax=ax).legend().remove()
        along = ax.get_xlabel()
        ax.set(xlabel="", ylabel="" if place % columns else ax.get_ylabel())
        ax.tick_params(labelleft=place % columns == 0)
    figure.supxlabel(along, fontsize="medium")
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        *entries, loc="outside upper center", ncols=5 if len(entries[0]) <= 5 else 4, frameon=False
    )
    return _svg(figure, "Voltage along the feeder, before and after")


def _svg(figure: Figure, description: str) -> Markup:
    """The figure as an element of the page. Matplotlib has escaped its text."""
    buffer = io.StringIO()
    undated = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", dpi=RASTER_DPI, metadata=undated)
    document = buffer.getvalue()
    opening = re.search(r'<svg[^>]*(viewBox="[^"]*")[^>]*>', document)
    assert opening is not None
    # Each figure numbers its groups from 1, and a page may not repeat an id.
    content = re.sub(r'<g id="[^"]*"', "<g", document[opening.end() :])
    return Markup(f'<svg {opening[1]} role="img" aria-label="{description}">{content}')
