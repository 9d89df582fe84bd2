"""Loops that XLA's CPU backend runs well: compiled whole, and updating one array in place."""

import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.runtime.machine import on_cpu

FEWEST_LANES, BLOCK = 16, 256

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


def differs(new: Array, old: Array) -> Array:
    """In each lane, whether any row does. XLA would otherwise work out `new` a second time."""
    return down_rows(jnp.logical_or, as_one_kernel(jnp.not_equal)(new, old))


def down_rows(combine: Any, values: Array) -> Array:
    """`combine.reduce` over the first axis, for a ufunc such as `jnp.maximum`. It has no slope.

    XLA's CPU backend would walk down each column in turn. With many lanes, a loop over blocks of
    rows is four times quicker.
    """
    if values.shape[-1] < FEWEST_LANES or not on_cpu():
        return combine.reduce(values)
    block = math.gcd(len(values), max(BLOCK // values[0].size, 1))

    def loop(blocks: Array) -> Array:
        return lax.fori_loop(1, len(blocks), lambda k, x: combine(x, row(blocks, k)), blocks[0])

    return combine.reduce(as_one_kernel(loop)(values.reshape(-1, block, *values.shape[1:])))


def row(values: Array, index: Array) -> Array:
    """`values[index]`, without the handling of negative indices."""
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def with_row(values: Array, index: Array, new: Array) -> Array:
    """`values` with one row replaced; in place, inside a loop."""
    return lax.dynamic_update_index_in_dim(values, new, index, 0, allow_negative_indices=False)
