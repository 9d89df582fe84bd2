"""A caller's function as an argument of compiled code."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class Static:
    """A function with no parameters. Each one compiles its own programs."""

    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __repr__(self) -> str:
        # Kept programs are found by this, so jaxcap's own must not show an address.
        module = getattr(self.function, "__module__", None) or ""
        is_own = module.startswith("jaxcap.")
        return f"{module}.{self.function.__qualname__}" if is_own else repr(self.function)


def as_pytree(function: Callable[..., Any]) -> Callable[..., Any]:
    """A pytree that can be called as `function` is."""
    return Static(function) if jax.tree_util.all_leaves([function]) else function
