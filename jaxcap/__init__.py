"""Capacitor placement on radial distribution feeders, compiled with JAX.

Public names load on first use, so that `jaxcap --help` does not wait for JAX.
"""

import os
import sys
from typing import TYPE_CHECKING

from jaxcap._display import RENDERERS
from jaxcap._lazy import on_first_call, on_first_use
from jaxcap._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxcap.batch import place_batch as place_batch
    from jaxcap.batch import place_for_scenarios as place_for_scenarios
    from jaxcap.distflow import Flow as Flow
    from jaxcap.io import read_feeder as read_feeder
    from jaxcap.io import read_plan as read_plan
    from jaxcap.io import read_study as read_study
    from jaxcap.io import write_plan as write_plan
    from jaxcap.model import Feeder as Feeder
    from jaxcap.model import InputError as InputError
    from jaxcap.model import JaxcapError as JaxcapError
    from jaxcap.model import Plan as Plan
    from jaxcap.model import SolveError as SolveError
    from jaxcap.model import Study as Study
    from jaxcap.network import power_flow as power_flow
    from jaxcap.network import power_flow_batch as power_flow_batch
    from jaxcap.planning import evaluate as evaluate
    from jaxcap.planning import place as place
    from jaxcap.planning import size as size
    from jaxcap.report import write_report as write_report

_PUBLIC = {
    "batch": ("place_batch", "place_for_scenarios"),
    "distflow": ("Flow",),
    "io": ("read_feeder", "read_plan", "read_study", "write_plan"),
    "model": ("Feeder", "InputError", "JaxcapError", "Plan", "SolveError", "Study"),
    "planning": ("evaluate", "place", "size"),
    "report": ("write_report",),
    "network": ("power_flow", "power_flow_batch"),
    "relaxations": (),
    "sensitivity": (),
    "sizing": (),
}
_HOME = {name: package for package, names in _PUBLIC.items() for name in (package, *names)}
__all__ = sorted(set(_HOME) - set(_PUBLIC))
__getattr__, __dir__ = on_first_use(__name__, _HOME)
RENDERERS["plan text"] = on_first_call("jaxcap.report.terminal", "plan_text")
RENDERERS["plan html"] = on_first_call("jaxcap.report.markup", "plan_html")

# Plans differ by parts in a million, which float32 cannot tell apart.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
