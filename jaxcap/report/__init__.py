"""Plans and feeders for people: terminal tables, plots and the HTML page.

Names load on first use, so that printing a plan does not wait for matplotlib.
"""

from typing import TYPE_CHECKING

from jaxcap._lazy import on_first_use

if TYPE_CHECKING:
    from jaxcap.report.diagram import plot_feeder as plot_feeder
    from jaxcap.report.impedance import plot_harmonics as plot_harmonics
    from jaxcap.report.page import write_report as write_report
    from jaxcap.report.plots import plot_costs as plot_costs
    from jaxcap.report.plots import plot_voltages as plot_voltages
    from jaxcap.report.search_tree import plot_search_tree as plot_search_tree

_HOME = {
    "plot_costs": "plots",
    "plot_feeder": "diagram",
    "plot_harmonics": "impedance",
    "plot_search_tree": "search_tree",
    "plot_voltages": "plots",
    "write_report": "page",
}
__all__ = sorted(_HOME)
__getattr__, __dir__ = on_first_use(__name__, _HOME)
