"""The sets of sites that the search sized, as a tree."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from jaxcap.model import InputError, Plan
from jaxcap.model.feeder import NO_PARENT, Floats, Ints
from jaxcap.report import style
from jaxcap.report.document import number
from jaxcap.report.labels import Labels

MOST_LABELS = 80


def plot_search_tree(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the search's trace from left to right, with each step and the cost that it reached.

    Args:
        ax: Where to draw. Default: a new figure.
    """
    if not plan.trace:
        raise InputError("this plan has no search trace to draw. Plans from place() have one.")
    parent = np.array([NO_PARENT if node.parent is None else node.parent for node in plan.trace])
    positions = _positions(parent)
    rows = positions[:, 1].max() + 1
    ax = style.axes(ax, float(np.clip(1.4 + 0.22 * rows, 2.5, 8)))
    chosen = np.array([node.chosen for node in plan.trace])
    feasible = np.array([node.feasible for node in plan.trace])

    labels = Labels(ax)
    led = parent != NO_PARENT
    start, end = positions[parent[led]], positions[led]
    fork = start[:, 0] + 0.3
    corners = [np.column_stack([fork, side[:, 1]]) for side in (start, end)]
    paths = np.stack([start, *corners, end], axis=1)
    ax.add_collection(LineCollection(list(paths), colors="#c4c4c4", linewidths=0.7))
    ax.add_collection(LineCollection(list(paths[chosen[led]]), colors=style.BLUE, linewidths=1.8))
    size = float(np.clip(250 / rows, 1.5, 5))
    kinds: list[tuple[str, Any, dict[str, Any]]] = [
        ("Sized", ~chosen, {"marker": "o", "ms": size, "color": style.GREY, "mfc": "white"}),
        ("Chosen", chosen, {"marker": "o", "ms": 6, "color": style.BLUE}),
        ("Breaks a limit", ~feasible, {"marker": "x", "ms": size, "color": style.VERMILLION}),
    ]
    for name, which, look in kinds:
        if which.any():
            ax.plot(*positions[which].T, ls="", zorder=3, label=name, **look)

    labels.avoid_lines(paths)
    labels.avoid_markers(positions, size / 2)
    for i in np.argsort(~chosen, kind="stable")[:MOST_LABELS]:
        node = plan.trace[i]
        text = f"{style.short(node.step)}: {'no flow' if node.cost is None else number(node.cost)}"
        colour = style.INK if node.chosen else "#555555"
        labels.add(text, positions[i], 3, key=node.chosen, fontsize=7, color=colour)

    ax.set(xlabel="Steps from the start", yticks=[], ylim=(rows + 0.03 * rows, -1 - 0.03 * rows))
    deepest = positions[:, 0].max()
    ax.set_xlim(-0.3 - 0.08 * deepest, 0.6 + 1.12 * deepest)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=8)
    return ax


def _positions(parent: Ints) -> Floats:
    """Depth and row of each node. Each leaf has its own row, and a parent its first child's."""
    children = defaultdict(list)
    for node, above in enumerate(parent.tolist()):
        children[above].append(node)
    positions, row = np.zeros((len(parent), 2)), 0
    stack = [(root, 0) for root in reversed(children[NO_PARENT])]
    while stack:
        node, depth = stack.pop()
        positions[node] = depth, row
        row += not children[node]
        stack += [(child, depth + 1) for child in reversed(children[node])]
    return positions
