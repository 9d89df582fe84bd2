"""The harmonic scan, drawn."""

import numpy as np
from matplotlib.axes import Axes

from jaxcap.model import InputError, Plan
from jaxcap.model.errors import some
from jaxcap.model.harmonics import COMMON_ORDERS, HIGHEST_ORDER, SCANNED_ORDERS, Harmonics, Scan
from jaxcap.report import style


def sites_by_height(scan: Scan) -> list[str]:
    """Those that have a curve, the one with the highest first."""
    highest: dict[str, float] = {}
    for site in (site for each in scan.combinations for site in each.sites if site.ohm):
        highest[site.bus] = max(highest.get(site.bus, 0), *site.ohm)
    return sorted(highest, key=highest.__getitem__, reverse=True)


def plot_harmonics(plan: Plan, *, bus: str | int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the impedance at one bank against harmonic order, for each combination of banks.

    Args:
        bus: Where the bank is. Default: the one with the highest impedance.
        ax: Where to draw. Default: a new figure.
    """
    if plan.harmonics is None or not (sites := sites_by_height(plan.harmonics)):
        raise InputError("the plan has no harmonic scan. It needs a bank, and [harmonics].")
    if (name := sites[0] if bus is None else str(bus)) not in sites:
        raise InputError(f"the scan has no curve at bus {name}. Choose from {some(sites)}.")
    found = [
        (sum(each.kvar), site)
        for each in plan.harmonics.combinations
        for site in each.sites
        if site.bus == name and site.ohm
    ]
    ax, terms = style.axes(ax), Harmonics.from_dict(plan.study.get("harmonics", {}))
    near = "Orders to avoid" if terms.avoid else "Common harmonics"
    for k, order in enumerate(terms.avoid or COMMON_ORDERS):
        ends = order - terms.margin, order + terms.margin
        ax.axvspan(*ends, color=style.VERMILLION, alpha=0.13, lw=0, label=None if k else near)
    curves = np.array([site.ohm for _, site in found]).T
    lines = ax.plot(SCANNED_ORDERS, curves, color=style.GREY, lw=0.6)
    lines[0].set_label("Each combination")
    fullest = max(found, key=lambda each: (each[0], max(each[1].ohm)))[1]
    ax.plot(SCANNED_ORDERS, fullest.ohm, color=style.BLUE, lw=1.6, label="Most kvar on")
    ax.set_title(f"Bus {style.short(name)}", loc="left", fontsize=9, **style.LITERAL)
    ax.set(xlabel="Harmonic order", ylabel="Impedance (ohm)", xlim=(1, HIGHEST_ORDER))
    ax.set(xticks=[1, 3, 5, 7, 9, 11, 13, 17, 19, 23, 25], ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax
