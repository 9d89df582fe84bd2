"""Voltage along the feeder, and cost by cause, before and after a plan."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcap.model import Plan
from jaxcap.model.feeder import Floats
from jaxcap.report import style
from jaxcap.report.document import Units, number, trimmed
from jaxcap.report.labels import Labels
from jaxcap.report.layout import depths
from jaxcap.report.operation import level_name
from jaxcap.report.outline import AnyFeeder, Outline, outline
from jaxcap.report.sections import causes

# In pu. A limit further than this from every voltage is named, not drawn: it would flatten them.
FARTHEST_LIMIT = 0.15
# From the same palette as `style`'s colours.
PHASE_COLOURS = style.BLUE, "#e69f00", "#009e73"
PHASES = "Phase A", "Phase B", "Phase C"
PHASE_PAIRS = "A, or A–B with no ground", "B, or B–C", "C, or C–A"
BEFORE_GREY = "#c4c4c4"


def plot_voltages(
    plan: Plan, feeder: AnyFeeder, *, level: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the voltage along every path from the source, before and after, with the limits.

    A three-phase feeder is drawn by phase, and against distance if its lines have lengths.

    Args:
        level: Index into `plan.levels`. Default: where the voltage is lowest before the plan.
        ax: Where to draw. Default: a new figure.
    """
    tree, level = outline(feeder, plan), style.pick_level(plan, level)
    ax, units = style.axes(ax), Units.of(plan)
    distance = depths(tree).astype(float) if tree.distance_km is None else tree.distance_km
    one_pu = units.voltage_base or 1
    before, after = (
        one_pu * tree.by_phase(side[level]) for side in (plan.base_levels, plan.levels)
    )
    width = float(np.clip(12 / np.sqrt(len(tree.buses)), 0.5, 1.5))
    look: dict[str, Any] = {"lw": width, "rasterized": len(tree.buses) > style.MOST_VECTOR_BUSES}
    along, phases = _strokes(tree, distance), after.shape[1]
    grey, dashes = (style.GREY, "--") if phases == 1 else (BEFORE_GREY, "-")
    lifted = np.tile(np.append(along, np.nan), phases)[:-1]
    every = np.concatenate([np.append(_strokes(tree, phase), np.nan) for phase in before.T])[:-1]
    ax.plot(lifted, every, label="Before", color=grey, ls=dashes, **look)
    names = PHASES if plan.levels[level].judged_voltage is None else PHASE_PAIRS
    for voltage, name, colour in zip(after.T, names, PHASE_COLOURS, strict=False):
        label = name if phases == 3 else "After"
        ax.plot(along, _strokes(tree, voltage), color=colour, label=label, **look)
    if phases == 3:
        _name_phases(ax, distance, after)
    standing = [old.bus for old in plan.existing if old.action in ("keep", "change control")]
    moved = [old.to_bus for old in plan.existing if old.to_bus]
    marks: list[tuple[str, list[str], dict[str, Any]]] = [
        ("Existing bank", standing, {"marker": "v", "mfc": "white"}),
        ("Moved bank", moved, {"marker": "v", "mfc": style.VERMILLION}),
        ("New bank", [b.bus for b in plan.new_banks], {"marker": "^", "mfc": style.VERMILLION}),
        ("Regulator", [r.bus for r in plan.regulators], {"marker": "D", "mfc": "white", "ms": 4.5}),
    ]
    for legend, buses, shape in marks:
        points = [
            (distance[bus], voltage)
            for bus, phase in tree.places(buses)
            for voltage in (after[bus] if phase is None else after[bus, phase : phase + 1])
        ]
        if points:
            shape |= {"ms": 4} if phases == 3 else {}
            ax.plot(*np.transpose(points), ls="", mec=style.INK, mew=0.6, label=legend, **shape)
    _draw_limits(ax, plan, one_pu)

    result = plan.levels[level]
    title = f"load × {trimmed(result.scale, 3)}, {trimmed(result.hours)} h"
    name = style.short(level_name(plan, level))
    ax.set_title(f"Level {name}: {title}", loc="left", fontsize=9, **style.LITERAL)
    ax.set(xlabel="Distance from the source (km)", ylabel=f"Voltage ({units.voltage_unit})")
    if tree.distance_km is None:
        ax.set(xlabel="Branches from the source")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.ticklabel_format(useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    legend_box = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    for line in legend_box.get_lines():
        line.set_linewidth(max(line.get_linewidth(), 1.1))
    return ax


def _name_phases(ax: Axes, distance: Floats, after: Floats) -> None:
    """A letter at each phase's far end, so that the plot reads without colour."""
    labels = Labels(ax)
    for voltage, letter, colour in zip(after.T, "ABC", PHASE_COLOURS, strict=True):
        if np.isfinite(voltage).any():
            end = np.argmax(np.where(np.isfinite(voltage), distance, -1))
            at = np.array([distance[end], voltage[end]])
            labels.add(letter, at, 1, key=False, color=colour, fontsize=8, fontweight="bold")


def _strokes(tree: Outline, values: Floats) -> Floats:
    """A value for each bus as one line, with the pen lifted between laterals."""
    buses = tree.order
    previous = np.append(-1, buses[:-1])
    lifts = np.flatnonzero(tree.parent[buses] != previous)
    # After a lift, the line starts again at the parent; a source has none.
    restarts = np.append(values, np.nan)[tree.parent[buses[lifts]]]
    inserted = np.column_stack([np.full(len(lifts), np.nan), restarts]).ravel()
    return np.insert(values[buses], np.repeat(lifts, 2), inserted)


def _draw_limits(ax: Axes, plan: Plan, one_pu: float) -> None:
    results = plan.base_levels + plan.levels
    lowest, highest = min(r.v_min for r in results), max(r.v_max for r in results)
    low, high = (plan.study["voltage"][key] for key in ("min", "max"))
    look: dict[str, Any] = {"color": style.INK, "ls": ":", "lw": 1.1}
    ax.plot([], [], label=f"Limits: {low * one_pu:g} and {high * one_pu:g}", **look)
    for limit in (low, high):
        if lowest - FARTHEST_LIMIT <= limit <= highest + FARTHEST_LIMIT:
            ax.axhline(limit * one_pu, **look)


def plot_costs(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the yearly cost by cause, before and after.

    Args:
        ax: Where to draw. Default: a new figure.
    """
    rows = causes(plan)
    if len(rows) > 1:
        rows.append(("Total", plan.base_cost, plan.cost))
    ax = style.axes(ax, costs_height(plan))
    names, before, after = zip(*rows, strict=True)
    places = np.arange(len(rows))
    sides = [("Before", before, -0.2, "#c4c4c4"), ("After", after, 0.2, style.BLUE)]
    for side, values, shift, colour in sides:
        bars = ax.barh(places + shift, values, 0.38, color=colour, label=side)
        ax.bar_label(bars, [number(value) for value in values], padding=3, fontsize=8)
    ax.set_yticks(places, names)
    ax.set(xlabel="Yearly cost", xticks=[], ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlim(0, 1.2 * max(*before, *after) or 1)
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def costs_height(plan: Plan) -> float:
    """Inches that `plot_costs` needs."""
    return 0.9 + 0.42 * len(causes(plan))
