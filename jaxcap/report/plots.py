"""Voltage along the feeder, and cost by cause, before and after a plan."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcap.model import Feeder, Plan
from jaxcap.model.feeder import Floats
from jaxcap.report import style
from jaxcap.report.document import number, trimmed
from jaxcap.report.layout import depths
from jaxcap.report.operation import level_name
from jaxcap.report.sections import causes

# In pu. A limit further than this from every voltage is named, not drawn: it would flatten them.
FARTHEST_LIMIT = 0.15


def plot_voltages(
    plan: Plan, feeder: Feeder, *, level: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the voltage along every path from the source, before and after, with the limits.

    Args:
        level: Index into `plan.levels`. Default: where the voltage is lowest before the plan.
        ax: Where to draw. Default: a new figure.
    """
    style.check_same_feeder(plan, feeder)
    level = style.pick_level(plan, level)
    ax = style.axes(ax)
    distance = depths(feeder)
    before, after = (np.array(side[level].voltage) for side in (plan.base_levels, plan.levels))
    width = float(np.clip(12 / np.sqrt(len(feeder.buses)), 0.5, 1.5))
    look: dict[str, Any] = {"lw": width, "rasterized": len(feeder.buses) > style.MOST_VECTOR_BUSES}
    along = _strokes(feeder, distance.astype(float))
    ax.plot(along, _strokes(feeder, before), color=style.GREY, ls="--", label="Before", **look)
    ax.plot(along, _strokes(feeder, after), color=style.BLUE, label="After", **look)
    marks: list[tuple[str, Any, dict[str, Any]]] = [
        ("New bank", plan.banks, {"marker": "^", "mfc": style.VERMILLION}),
        ("Regulator", plan.regulators, {"marker": "D", "mfc": "white", "ms": 4.5}),
    ]
    for legend, devices, shape in marks:
        if devices:
            at = feeder.indices(device.bus for device in devices)
            ax.plot(distance[at], after[at], ls="", mec=style.INK, mew=0.6, label=legend, **shape)
    _draw_limits(ax, plan)

    result = plan.levels[level]
    title = f"load × {trimmed(result.scale, 3)}, {trimmed(result.hours)} h"
    name = style.short(level_name(plan, level))
    ax.set_title(f"Level {name}: {title}", loc="left", fontsize=9, **style.LITERAL)
    ax.set(xlabel="Branches from the source", ylabel="Voltage (pu)")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.ticklabel_format(useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def _strokes(feeder: Feeder, values: Floats) -> Floats:
    """A value for each bus as one line, with the pen lifted between laterals."""
    buses = feeder.order
    previous = np.append(-1, buses[:-1])
    lifts = np.flatnonzero(feeder.parent[buses] != previous)
    # After a lift, the line starts again at the parent; a source has none.
    restarts = np.append(values, np.nan)[feeder.parent[buses[lifts]]]
    inserted = np.column_stack([np.full(len(lifts), np.nan), restarts]).ravel()
    return np.insert(values[buses], np.repeat(lifts, 2), inserted)


def _draw_limits(ax: Axes, plan: Plan) -> None:
    results = plan.base_levels + plan.levels
    lowest, highest = min(r.v_min for r in results), max(r.v_max for r in results)
    low, high = (plan.study["voltage"][key] for key in ("min", "max"))
    look: dict[str, Any] = {"color": style.INK, "ls": ":", "lw": 1.1}
    ax.plot([], [], label=f"Limits: {low:g} and {high:g}", **look)
    for limit in (low, high):
        if lowest - FARTHEST_LIMIT <= limit <= highest + FARTHEST_LIMIT:
            ax.axhline(limit, **look)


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
