"""The two sums over a tree that a DistFlow sweep is made of.

Buses are ordered parents first, along axis 0, and bus 0 is the root. Each sum is linear and is the
other's transpose, so one primitive gives both, and derivatives of any order cost O(n).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

_tree_sum = Primitive("tree_sum")


def subtree_sum(parent: ArrayLike, values: ArrayLike) -> Array:
    """At each bus, the sum of `values` (n, ...) over it and every bus that it feeds."""
    return _tree_sum.bind(parent, values, towards_root=True)


def path_sum(parent: ArrayLike, values: ArrayLike) -> Array:
    """At each bus, the sum of `values` (n, ...) over it and every bus that feeds it."""
    return _tree_sum.bind(parent, values, towards_root=False)


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ask XLA's CPU backend to compile a loop whole, not to dispatch each operation in it.

    XLA does so by itself only for the narrowest loops. This is a hint: results do not change.
    """

    def hinted(*arguments: Any) -> Any:
        result = jax.jit(function)(*arguments)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return hinted


def row(values: Array, bus: Array) -> Array:
    """`values[bus]`, without the handling of negative indices."""
    return lax.dynamic_index_in_dim(values, bus, keepdims=False, allow_negative_indices=False)


def with_row(values: Array, bus: Array, new: Array) -> Array:
    """`values` with one row replaced; in place, inside a loop."""
    return lax.dynamic_update_index_in_dim(values, new, bus, 0, allow_negative_indices=False)


def sequential_sum(parent: Array, values: Array, *, towards_root: bool) -> Array:
    """The form for a CPU: one pass over the buses, O(n) work."""
    count = len(parent)

    def loop(parent: Array, rows: Array) -> Array:
        def add(step: Array, rows: Array) -> Array:
            bus = count - step if towards_root else step
            above = row(parent, bus)
            return with_row(rows, above if towards_root else bus, row(rows, bus) + row(rows, above))

        return lax.fori_loop(1, count, add, rows)

    return as_one_kernel(loop)(parent, values.reshape(count, -1)).reshape(values.shape)


def parallel_sum(parent: Array, values: Array, *, towards_root: bool) -> Array:
    """The form for an accelerator: pointer jumping, O(log n) steps over all buses at once."""
    count = len(parent)

    def jump(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ancestor, sums = state
        if towards_root:
            sums = sums.at[ancestor].add(sums, mode="drop")
        else:
            sums = sums + sums.at[ancestor].get(mode="fill", fill_value=0)
        return ancestor.at[ancestor].get(mode="fill", fill_value=count), sums

    # An index past the end stands for "no ancestor".
    start = jnp.asarray(parent).at[0].set(count), values
    return lax.fori_loop(0, (count - 1).bit_length(), jump, start)[1]


def _transpose(cotangent: Any, parent: Array, _: Any, *, towards_root: bool) -> list[Any]:
    cotangent = ad.instantiate_zeros(cotangent)
    return [None, _tree_sum.bind(parent, cotangent, towards_root=not towards_root)]


def _batch(
    operands: tuple[Array, Array], axes: tuple[int | None, int | None], *, towards_root: bool
) -> tuple[Array, int]:
    (parent, values), (parent_axis, values_axis) = operands, axes
    if parent_axis is None:
        assert values_axis is not None
        # With the batch last, each step of the loop is one vector addition.
        sums = _tree_sum.bind(
            parent, jnp.moveaxis(values, values_axis, -1), towards_root=towards_root
        )
        return sums, values.ndim - 1
    # Different trees become one, by hanging them all from a new, empty root.
    parent = jnp.moveaxis(parent, parent_axis, 0)
    trees, count = parent.shape
    if values_axis is None:
        values = jnp.broadcast_to(values, (trees, *values.shape))
    else:
        values = jnp.moveaxis(values, values_axis, 0)
    offsets = 1 + count * jnp.arange(trees, dtype=parent.dtype)[:, None]
    forest = jnp.pad((parent + offsets).at[:, 0].set(0).ravel(), (1, 0))
    rows = jnp.pad(values.reshape(trees * count, -1), ((1, 0), (0, 0)))
    return _tree_sum.bind(forest, rows, towards_root=towards_root)[1:].reshape(values.shape), 0


@partial(jax.jit, static_argnames="towards_root")
def _eager(parent: Array, values: Array, *, towards_root: bool) -> Array:
    return _tree_sum.bind(parent, values, towards_root=towards_root)


def _run(parent: Array, values: Array, *, towards_root: bool) -> Array:
    with jax.disable_jit(False):
        return _eager(parent, values, towards_root=towards_root)


_tree_sum.def_impl(_run)
_tree_sum.def_abstract_eval(lambda _, values, *, towards_root: values)
ad.defjvp(_tree_sum, None, lambda tangent, parent, _, **way: _tree_sum.bind(parent, tangent, **way))
ad.primitive_transposes[_tree_sum] = _transpose
batching.primitive_batchers[_tree_sum] = _batch
mlir.register_lowering(_tree_sum, mlir.lower_fun(parallel_sum, multiple_results=False))
mlir.register_lowering(
    _tree_sum, mlir.lower_fun(sequential_sum, multiple_results=False), platform="cpu"
)
