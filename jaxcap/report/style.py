"""What the plots share: colours, and the checks on their arguments."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxcap.model import Feeder, InputError, Plan, ThreePhaseFeeder
from jaxcap.report.document import printable

# From Okabe and Ito's palette for colour-blind readers. No plot relies on colour alone.
BLUE, VERMILLION, GREY, INK = "#0072b2", "#d55e00", "#8c8c8c", "#222222"

# Past this many buses, lines are stored as an image, to keep a saved plot small.
MOST_VECTOR_BUSES = 2000
LONGEST_NAME = 24

# A name with dollar signs is a name, not a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None, height: float = 3.6) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Only here: it starts a window system if there is one.

    return plt.subplots(figsize=(7.5, height), layout="constrained")[1]


def short(name: str) -> str:
    """A name that fits on a plot. Both ends stay, since either may tell two names apart."""
    name, half = printable(name), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def check_same_feeder(plan: Plan, feeder: Feeder | ThreePhaseFeeder) -> None:
    if plan.buses != (feeder.buses if isinstance(feeder, Feeder) else feeder.nodes):
        raise InputError(
            f"the plan was made for {plan.feeder}, and its buses are not those of {feeder.name}. "
            "Pass the plan's own feeder, or evaluate the plan on this one first."
        )


def pick_level(plan: Plan, level: int | None) -> int:
    """An index into the plan's levels. Default: where the voltage is lowest before the plan."""
    if level is None:
        return int(np.argmin([result.v_min for result in plan.base_levels]))
    if not 0 <= level < len(plan.levels):
        raise InputError(
            f"level is {level}, but it is an index into plan.levels: 0 to {len(plan.levels) - 1}."
        )
    return level
