"""The two sums over a tree that a DistFlow sweep is made of.

Buses are ordered parents first, along axis 0, and bus 0 is the root. Each sum is linear and is the
other's transpose, so one primitive gives both, and derivatives of any order cost O(n).
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcap.runtime.kernels import as_one_kernel, row, with_row
from jaxcap.runtime.primitives import linear_primitive


def subtree_sum(parent: ArrayLike, values: ArrayLike) -> Array:
    """At each bus, the sum of `values` (n, ...) over it and every bus that it feeds."""
    return _tree_sum(parent, values, transposed=True)


def path_sum(parent: ArrayLike, values: ArrayLike) -> Array:
    """At each bus, the sum of `values` (n, ...) over it and every bus that feeds it."""
    return _tree_sum(parent, values, transposed=False)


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


def _batch(
    operands: tuple[Array, Array], axes: tuple[int | None, int | None], *, transposed: bool
) -> tuple[Array, int]:
    (parent, values), (parent_axis, values_axis) = operands, axes
    if parent_axis is None:
        assert values_axis is not None
        # With the batch last, each step of the loop is one vector addition.
        sums = _tree_sum(parent, jnp.moveaxis(values, values_axis, -1), transposed=transposed)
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
    return _tree_sum(forest, rows, transposed=transposed)[1:].reshape(values.shape), 0


_tree_sum = linear_primitive(
    "tree_sum",
    on_cpu=lambda parent, values, transposed: sequential_sum(
        parent, values, towards_root=transposed
    ),
    elsewhere=lambda parent, values, transposed: parallel_sum(
        parent, values, towards_root=transposed
    ),
    batch=_batch,
)
