"""`power_flow` and `power_flow_batch`, for either kind of feeder."""

import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

from jaxcap import distflow
from jaxcap.model import InputError
from jaxcap.model.three_phase import ThreePhaseFeeder


def _for_either(balanced: Callable[..., Any], module: str) -> Callable[..., Any]:
    """The unbalanced function is imported late, since it needs SciPy's sparse matrices."""

    @functools.wraps(balanced)
    def either(feeder: Any, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(feeder, ThreePhaseFeeder):
            return balanced(feeder, *arguments, **keywords)
        unbalanced = getattr(importlib.import_module(module), balanced.__name__)
        if keywords.get("capacitor_model") == "constant-impedance":
            del keywords["capacitor_model"]
        _, *known = inspect.signature(unbalanced).parameters
        if unknown := [name for name in keywords if name not in known]:
            raise InputError(
                f"{unknown[0]} is not for a three-phase feeder, whose new banks are constant "
                f"impedance and whose loads and lines are its model's. It takes {', '.join(known)}."
            )
        return unbalanced(feeder, *arguments, **keywords)

    more = f"For a `ThreePhaseFeeder`, this is `{module}.{balanced.__name__}`."
    either.__doc__, either.__module__ = f"{inspect.getdoc(balanced)}\n\n{more}", __name__
    return either


power_flow = _for_either(distflow.power_flow, "jaxcap.threephase.flow")
power_flow_batch = _for_either(distflow.power_flow_batch, "jaxcap.threephase.many")
