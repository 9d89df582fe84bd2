"""Every method by its name. Each is imported only when it is asked for."""

import importlib
from collections.abc import Callable
from typing import Any

from jaxcap.model import InputError
from jaxcap.model.errors import suggestion
from jaxcap.runtime.pytrees import pin

METHODS: dict[str, dict[str, str | None]] = {
    "search": {
        "exchange": "search.default:exchange_search",
        "depth-first": "search.master:depth_first",
        "breadth-first": "search.master:breadth_first",
        "pruned-breadth-first": "search.master:pruned_breadth_first",
        "paper-mixed": "search.mixed:paper_mixed",
        "dugan-incremental": "search.dugan:dugan_incremental",
        "dugan-exhaustive": "search.dugan:dugan_exhaustive",
        "continuous": "relaxations.weighted:continuous",
        "reweighted-l1": "relaxations.weighted:reweighted_l1",
        "gates": "relaxations.gates:gates",
        "cone": "relaxations.cone:cone_search",
    },
    "sizing": {
        "phase-i-ii": "sizing.phases:phase_i_ii",
        "decomposition": "sizing.decomposition:decomposition",
        "benders": "sizing.benders:benders",
        "jaxopt": "sizing.with_jaxopt:jaxopt_sizing",
    },
    "network": {
        "distflow": None,
        "lindistflow": "distflow.equations:lindistflow",
    },
}


def resolve(role: str, method: str | Callable[..., Any]) -> tuple[str, Any]:
    """The name and the function of a built-in method, or of the caller's own."""
    if callable(method):
        name = getattr(method, "__name__", type(method).__name__)
        # A solver is a constant of compiled programs. A network makes a pytree of its model.
        return name, pin(method) if role == "sizing" else method
    known = METHODS[role]
    if not isinstance(method, str):
        raise InputError(
            f"{role} is {method!r:.60}, which cannot be called. Give a function, an "
            f"object with __call__, or one of the names {', '.join(known)}."
        )
    if method not in known:
        raise InputError(
            f"method.{role}: there is no {method!r}.{suggestion(method, known)} "
            f"The choices are {', '.join(known)}."
        )
    if (home := known[method]) is None:
        # Each kind of feeder has its own exact flow.
        return method, None
    module, _, name = home.partition(":")
    return method, getattr(importlib.import_module(f"jaxcap.{module}"), name)
