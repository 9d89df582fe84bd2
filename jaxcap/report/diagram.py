"""The one-line diagram."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from jaxcap.model import InputError, Plan
from jaxcap.model.feeder import Floats
from jaxcap.report import style
from jaxcap.report.decision import kvar_decimals
from jaxcap.report.document import Units, number, trimmed
from jaxcap.report.existing import changed
from jaxcap.report.labels import Labels
from jaxcap.report.layout import map_positions, tree_positions
from jaxcap.report.outline import AnyFeeder, Outline, outline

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
    feeder: AnyFeeder,
    plan: Plan | None = None,
    *,
    level: int | None = None,
    before: bool = False,
    coordinates: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the feeder; with a plan, coloured by voltage and with banks and regulators marked.

    A three-phase feeder is coloured by each bus's lowest phase. Its dead buses are left out, and
    so are its secondaries if it is large.

    Args:
        level: Index into `plan.levels`. Default: where the voltage is lowest before the plan.
        before: Show the feeder with nothing built. The colour scale is the same either way.
        coordinates: Use the file's coordinates if it has them. Otherwise lay out the tree.
        ax: Where to draw. Default: a new figure.
    """
    tree = outline(feeder, plan)
    if plan is not None:
        level = style.pick_level(plan, level)
    elif level is not None:
        raise InputError("level picks one of a plan's levels. Pass the plan too.")
    positions, is_map = _positions(tree, coordinates)
    ax = style.axes(ax, _height(positions, is_map))
    labels, (x, y) = Labels(ax), positions.T
    paths = _branch_paths(tree, positions, is_map)
    labels.avoid_lines(paths)
    dot = float(np.clip(60 / np.sqrt(len(tree.buses)), 0.8, 6.5))
    common: dict[str, Any] = {"rasterized": len(tree.buses) > style.MOST_VECTOR_BUSES}
    widths = _widths(ax, tree, dot)
    lines = LineCollection(list(paths), linewidths=widths, capstyle="round", **common)
    ax.add_collection(lines)
    marks = [_Mark("Source", "s", style.INK, dict.fromkeys(np.flatnonzero(tree.is_source), ""))]
    if plan is None or level is None:
        lines.set_color(style.GREY)
        ax.scatter(x, y, s=dot**2, color=style.BLUE, linewidths=0, zorder=3, **common)
        marks += _device_marks(tree, None, before)
    else:
        units = Units.of(plan)
        one_pu, results = units.voltage_base or 1, (plan.base_levels[level], plan.levels[level])
        both = one_pu * np.array([tree.lowest(result) for result in results])
        voltage, scale = both[0 if before else 1], _colour_scale(both, one_pu)
        lines.set_color(VOLTAGE_COLOURS(scale(voltage[~tree.is_source])))
        common |= {"cmap": VOLTAGE_COLOURS, "norm": scale}
        dots = ax.scatter(x, y, s=dot**2, c=voltage, linewidths=0, zorder=3, **common)
        what = "Voltage" if tree.entries.shape[1] == 1 else "Lowest phase's voltage"
        when = f"{'before' if before else 'after'}, level {level + 1}"
        _colour_bar(ax, dots, f"{what} {when} ({units.voltage_unit})")
        result = results[0 if before else 1]
        words = {tree.places([result.v_min_bus])[0][0]: units.with_unit(result.v_min)}
        marks += [_Mark("Lowest voltage", "o", "none", words, size=13)]
        marks += _device_marks(tree, plan, before)
    if len(tree.ties):
        ties = np.pad(positions[tree.ties], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        ax.plot(*ties.reshape(-1, 2).T, color=style.GREY, ls="--", lw=0.8, label="Closes a loop")
    named = _draw_marks(ax, labels, tree, positions, paths, marks)
    if len(tree.buses) <= MOST_NAMED_BUSES:
        labels.avoid_markers(positions, dot / 2)
        for bus in sorted(set(range(len(tree.buses))) - named):
            name = style.short(tree.buses[bus])
            labels.add(name, positions[bus], dot / 2, key=False, fontsize=6.5, color="#555555")
    _frame(ax, positions, is_map)
    return ax


def diagram_height(feeder: AnyFeeder) -> float:
    """Inches that `plot_feeder` needs, at the width of a page."""
    return _height(*_positions(outline(feeder), coordinates=True))


def _positions(tree: Outline, coordinates: bool) -> tuple[Floats, bool]:
    located = map_positions(tree) if coordinates else None
    return (tree_positions(tree), False) if located is None else (located, True)


def _widths(ax: Axes, tree: Outline, dot: float) -> Floats | float:
    """Of each branch. Where some have fewer than three phases, the legend says so."""
    width = max(0.4, dot / 3)
    is_whole = (tree.entries[~tree.is_source] >= 0).all(axis=1)
    if is_whole.all():
        return width
    thick, thin = max(1.9, 1.4 * width), max(0.6, 0.5 * width)
    ax.plot([], [], color=style.GREY, lw=thick, label="Three phases")
    ax.plot([], [], color=style.GREY, lw=thin, label="One or two")
    return np.where(is_whole, thick, thin)


def _height(positions: Floats, is_map: bool) -> float:
    width, height = np.ptp(positions, axis=0)
    inches = 6.5 * height / max(width, height / 2) if is_map else 1.6 + 0.38 * height
    return float(np.clip(inches, 2.2, 8.0))


def _branch_paths(tree: Outline, positions: Floats, is_map: bool) -> Floats:
    """Shape (branches, points, 2): straight on a map, and with a corner in a schematic."""
    start, end = positions[tree.parent[~tree.is_source]], positions[~tree.is_source]
    corner = np.column_stack([start[:, 0], end[:, 1]])
    return np.stack([start, end] if is_map else [start, corner, end], axis=1)


def _colour_scale(voltages: Floats, one_pu: float) -> Normalize:
    low, high = float(np.nanmin(voltages)), float(np.nanmax(voltages))
    return Normalize(min(low, high - LEAST_VOLTAGE_SPAN * one_pu), high)


def _colour_bar(ax: Axes, dots: Any, title: str) -> None:
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes((1.01, 0.05, 0.018, 0.9)))
    bar.set_label(title, fontsize=8)
    bar.ax.tick_params(labelsize=8)
    bar.ax.ticklabel_format(useOffset=False)
    bar.outline.set_visible(False)


def _device_marks(tree: Outline, plan: Plan | None, before: bool) -> list[_Mark]:
    """The feeder's own banks and regulators, and those of a plan."""
    # The legend names the feeder's own, which leaves the room for labels to the plan's.
    existing, regulators = dict.fromkeys(tree.banks, ""), dict.fromkeys(tree.regulators, "")
    sizes: dict[int, dict[int | None, float]] = defaultdict(lambda: defaultdict(float))
    banks: dict[int, str] = {}
    moved: dict[int, str] = {}
    gone: dict[int, str] = {}
    if plan is not None:
        listed = tree.places(entry["bus"] for entry in plan.study.get("existing", ()))
        existing |= {bus: "existing bank" for bus, _ in listed}
        if not before and changed(plan):
            existing, moved, gone = _changed_marks(tree, plan)
        shown = [each for each in plan.regulators if not (before and each.new)]
        for each, (bus, _) in zip(shown, tree.places(each.bus for each in shown), strict=True):
            if each.new or not tree.regulators:
                regulators[bus] = "new regulator" if each.new else "regulator"
        built = [] if before else sorted(plan.new_banks, key=lambda bank: -bank.kvar)
        for bank, (bus, phase) in zip(built, tree.places(b.bus for b in built), strict=True):
            sizes[bus][phase] += bank.kvar
        decimals = kvar_decimals(plan)
        for bus, by_phase in sizes.items():
            banks[bus] = "\n".join(
                f"{number(kvar, decimals)} kvar" + ("" if phase is None else f" on {'ABC'[phase]}")
                for phase, kvar in by_phase.items()
            )
    return [
        _Mark("Regulator", "D", "white", regulators, on_branch=True, size=7),
        _Mark("Existing bank", "v", "white", existing),
        _Mark("Bank taken away", "X", "white", gone),
        _Mark("Moved bank", "v", style.VERMILLION, moved),
        _Mark("New bank", "^", style.VERMILLION, banks),
    ]


def _changed_marks(tree: Outline, plan: Plan) -> list[dict[int, str]]:
    """The words at the banks that stay, at those that arrive, and where banks are taken away."""
    stay, moved, gone = marks = [defaultdict[int, list[str]](list) for _ in range(3)]
    for old in plan.existing:
        (home, _), (to, _) = tree.places([old.bus, old.to_bus or old.bus])
        size = f"{trimmed(old.rated_kvar)} kvar"
        if old.to_bus:
            moved[to].append(f"{size} from {old.bus}")
            gone[home].append(f"moved to {old.to_bus}")
        elif old.action == "remove":
            gone[home].append(f"{size} removed")
        else:
            stay[home] += ["new control"] * (old.action != "keep")
    return [{bus: "\n".join(words) for bus, words in mark.items()} for mark in marks]


def _draw_marks(
    ax: Axes, labels: Labels, tree: Outline, positions: Floats, paths: Floats, marks: list[_Mark]
) -> set[int]:
    """Draw the symbols, their words and the legend, and return the buses so named."""
    # A regulator is on the branch into its bus, so it stands just short of the bus.
    ahead = positions.copy()
    ahead[~tree.is_source] = paths[:, -2:].mean(axis=1)
    lines: dict[tuple[int, bool], list[str]] = defaultdict(list)
    for mark in filter(lambda mark: mark.words, marks):
        at = (ahead if mark.on_branch else positions)[list(mark.words)]
        look: dict[str, Any] = {"marker": mark.marker, "ms": mark.size, "mfc": mark.colour}
        ax.plot(*at.T, ls="", mec=style.INK, mew=0.9, zorder=5, label=mark.legend, **look)
        labels.avoid_markers(at, mark.size / 2)
        for bus, words in mark.words.items():
            if words or tree.is_source[bus]:
                lines[bus, mark.on_branch and not tree.is_source[bus]].append(words)
    for (bus, on_branch), said in list(lines.items())[:MOST_KEY_LABELS]:
        name = style.short(tree.buses[bus])
        text = "\n".join(filter(None, [*said, f"ahead of {name}"] if on_branch else [name, *said]))
        at = (ahead if on_branch else positions)[bus]
        labels.add(text, at, 7, key=True, fontsize=7.5, color=style.INK, fontweight="bold")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    columns = 5 if len(ax.get_legend_handles_labels()[1]) <= 5 else 4
    ax.legend(ncols=columns, frameon=False, fontsize=8, handletextpad=0.4, **place)
    return {bus for bus, on_branch in lines if not on_branch}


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
