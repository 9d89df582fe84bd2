"""Capacitor placement on radial distribution feeders, compiled with JAX.

Public names load on first use, so that `jaxcap --help` does not wait for JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcap.model import Feeder as Feeder

_PUBLIC = {
    "model": ("Feeder", "InputError", "JaxcapError", "Plan", "SolveError", "Study"),
    "distflow": ("Flow", "power_flow", "power_flow_batch"),
    "planning": ("evaluate", "place", "size"),
    "io": ("read_feeder", "read_study"),
    "batch": ("place_batch", "place_for_scenarios"),
}
_HOME = {name: package for package, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)

# Plans differ by parts in a million, which float32 cannot tell apart.
if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'jaxcap' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"jaxcap.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
