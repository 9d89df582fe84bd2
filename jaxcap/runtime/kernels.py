"""Loops that XLA's CPU backend runs well: compiled whole, and updating one array in place."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax import Array, lax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def as_one_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Ask XLA's CPU backend to compile a loop whole, not to dispatch each operation in it.

    XLA does so by itself only for the narrowest loops. This is a hint: results do not change.
    """
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return function

    def hinted(*arguments: Any, **keywords: Any) -> Result:
        result = jax.jit(function)(*arguments, **keywords)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return hinted


def row(values: Array, index: Array) -> Array:
    """`values[index]`, without the handling of negative indices."""
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def with_row(values: Array, index: Array, new: Array) -> Array:
    """`values` with one row replaced; in place, inside a loop."""
    return lax.dynamic_update_index_in_dim(values, new, index, 0, allow_negative_indices=False)
