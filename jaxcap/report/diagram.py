"""The one-line diagram."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from jaxcap.model import Feeder, InputError, Plan
from jaxcap.model.feeder import Floats
from jaxcap.report import style
from jaxcap.report.decision import kvar_decimals
from jaxcap.report.document import number
from jaxcap.report.labels import Labels
from jaxcap.report.layout import map_positions, tree_positions

# Viridis reads in grey and to colour-blind eyes. Its palest end would vanish on white paper.
VOLTAGE_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
# In pu. A narrower colour scale would make a flat feeder look alarming.
LEAST_VOLTAGE_SPAN = 0.01
MOST_NAMED_BUSES = 150
MOST_KEY_LABELS = 80
MARK_POINTS = 9.0


class _Mark(NamedTuple):
    """One kind of symbol, and the words beside each bus that has it."""

    legend: str
    marker: str
    colour: str
    words: dict[int, str]
    on_branch: bool = False
    size: float = MARK_POINTS


def plot_feeder(
    feeder: Feeder,
    plan: Plan | None = None,
    *,
    level: int | None = None,
    before: bool = False,
    coordinates: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the feeder; with a plan, coloured by voltage and with banks and regulators marked.

    Args:
        level: Index into `plan.levels`. Default: where the voltage is lowest before the plan.
        before: Show the feeder with nothing built. The colour scale is the same either way.
        coordinates: Use the file's coordinates if it has them. Otherwise lay out the tree.
        ax: Where to draw. Default: a new figure.
    """
    if plan is not None:
        style.check_same_feeder(plan, feeder)
        level = style.pick_level(plan, level)
    elif level is not None:
        raise InputError("level picks one of a plan's levels. Pass the plan too.")
    positions, is_map = _positions(feeder, coordinates)
    ax = style.axes(ax, _height(positions, is_map))
    labels, (x, y) = Labels(ax), positions.T
    paths = _branch_paths(feeder, positions, is_map)
    labels.avoid_lines(paths)
    dot = float(np.clip(60 / np.sqrt(len(feeder.buses)), 0.8, 6.5))
    common: dict[str, Any] = {"rasterized": len(feeder.buses) > style.MOST_VECTOR_BUSES}
    lines = LineCollection(list(paths), linewidths=max(0.4, dot / 3), **common)
    ax.add_collection(lines)
    marks = [_Mark("Source", "s", style.INK, dict.fromkeys(feeder.indices(feeder.sources), ""))]
    if plan is None or level is None:
        lines.set_color(style.GREY)
        ax.scatter(x, y, s=dot**2, color=style.BLUE, linewidths=0, zorder=3, **common)
    else:
        voltage = np.array((plan.base_levels if before else plan.levels)[level].voltage)
        scale = _colour_scale(plan, level)
        lines.set_color(VOLTAGE_COLOURS(scale(voltage[~feeder.is_source])))
        common |= {"cmap": VOLTAGE_COLOURS, "norm": scale}
        dots = ax.scatter(x, y, s=dot**2, c=voltage, linewidths=0, zorder=3, **common)
        _colour_bar(ax, dots, f"Voltage {'before' if before else 'after'}, level {level + 1} (pu)")
        marks += _plan_marks(feeder, plan, voltage, before)
    _draw_marks(ax, labels, feeder, positions, paths, marks)
    if len(feeder.buses) <= MOST_NAMED_BUSES:
        named = {bus for mark in marks if not mark.on_branch for bus in mark.words}
        labels.avoid_markers(positions, dot / 2)
        for bus in sorted(set(range(len(feeder.buses))) - named):
            name = style.short(feeder.buses[bus])
            labels.add(name, positions[bus], dot / 2, key=False, fontsize=6.5, color="#555555")
    _frame(ax, positions, is_map)
    return ax


def diagram_height(feeder: Feeder) -> float:
    """Inches that `plot_feeder` needs, at the width of a page."""
    return _height(*_positions(feeder, coordinates=True))


def _positions(feeder: Feeder, coordinates: bool) -> tuple[Floats, bool]:
    located = map_positions(feeder) if coordinates else None
    return (tree_positions(feeder), False) if located is None else (located, True)


def _height(positions: Floats, is_map: bool) -> float:
    width, height = np.ptp(positions, axis=0)
    inches = 6.5 * height / max(width, height / 2) if is_map else 1.6 + 0.38 * height
    return float(np.clip(inches, 2.2, 8.0))


def _branch_paths(feeder: Feeder, positions: Floats, is_map: bool) -> Floats:
    """Shape (branches, points, 2): straight on a map, and with a corner in a schematic."""
    start, end = positions[feeder.parent[~feeder.is_source]], positions[~feeder.is_source]
    corner = np.column_stack([start[:, 0], end[:, 1]])
    return np.stack([start, end] if is_map else [start, corner, end], axis=1)


def _colour_scale(plan: Plan, level: int) -> Normalize:
    both = plan.base_levels[level].voltage + plan.levels[level].voltage
    return Normalize(min(min(both), max(both) - LEAST_VOLTAGE_SPAN), max(both))


def _colour_bar(ax: Axes, dots: Any, title: str) -> None:
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes((1.01, 0.05, 0.018, 0.9)))
    bar.set_label(title, fontsize=8)
    bar.ax.tick_params(labelsize=8)
    bar.ax.ticklabel_format(useOffset=False)
    bar.outline.set_visible(False)


def _plan_marks(feeder: Feeder, plan: Plan, voltage: Floats, before: bool) -> list[_Mark]:
    def by_index(words: dict[str, str]) -> dict[int, str]:
        return dict(zip(feeder.indices(words).tolist(), words.values(), strict=True))

    sizes: dict[str, float] = defaultdict(float)
    for bank in () if before else sorted(plan.banks, key=lambda bank: -bank.kvar):
        sizes[bank.bus] += bank.kvar
    decimals = kvar_decimals(plan)
    banks = {bus: f"{number(kvar, decimals)} kvar" for bus, kvar in sizes.items()}
    existing = {entry["bus"]: "existing bank" for entry in plan.study.get("existing", ())}
    regulators = {
        regulator.bus: "new regulator" if regulator.new else "regulator"
        for regulator in plan.regulators
        if not (before and regulator.new)
    }
    lowest = int(np.argmin(np.where(feeder.is_source, np.inf, voltage)))
    return [
        _Mark("Lowest voltage", "o", "none", {lowest: f"{voltage[lowest]:.4f} pu"}, size=13),
        _Mark("Regulator", "D", "white", by_index(regulators), on_branch=True, size=7),
        _Mark("Existing bank", "v", "white", by_index(existing)),
        _Mark("New bank", "^", style.VERMILLION, by_index(banks)),
    ]


def _draw_marks(
    ax: Axes, labels: Labels, feeder: Feeder, positions: Floats, paths: Floats, marks: list[_Mark]
) -> None:
    # A regulator is on the branch into its bus, so it stands just short of the bus.
    ahead = positions.copy()
    ahead[~feeder.is_source] = paths[:, -2:].mean(axis=1)
    lines: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for mark in filter(lambda mark: mark.words, marks):
        at = (ahead if mark.on_branch else positions)[list(mark.words)]
        look: dict[str, Any] = {"marker": mark.marker, "ms": mark.size, "mfc": mark.colour}
        ax.plot(*at.T, ls="", mec=style.INK, mew=0.9, zorder=5, label=mark.legend, **look)
        labels.avoid_markers(at, mark.size / 2)
        for bus, words in mark.words.items():
            lines[bus, mark.on_branch and not feeder.is_source[bus]].append(words)
    for (bus, on_branch), said in list(lines.items())[:MOST_KEY_LABELS]:
        name = style.short(feeder.buses[bus])
        text = "\n".join(filter(None, [*said, f"ahead of {name}"] if on_branch else [name, *said]))
        at = (ahead if on_branch else positions)[bus]
        labels.add(text, at, 7, key=True, fontsize=7.5, color=style.INK, fontweight="bold")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    ax.legend(ncols=5, frameon=False, fontsize=8, handletextpad=0.2, **place)


def _frame(ax: Axes, positions: Floats, is_map: bool) -> None:
    low, high = positions.min(axis=0), positions.max(axis=0)
    if is_map:
        ax.set_aspect("equal", adjustable="datalim")
        ax.margins(0.07)
    else:
        margin = np.maximum(0.05 * (high - low), (0.5, 0.9))
        ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]))
        ax.set(ylim=(low[1] - margin[1], high[1] + margin[1]))
    ax.set_axis_off()
