"""A sparse linear map as a list of steps, each of which adds a multiple of one row to another.

Both triangular solves, and the sums before and after them, are such a list. Its transpose is the
same list backwards, so one primitive gives derivatives of any order.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.distflow.layout import AnyArray, bucket
from jaxcap.model.elements import Complexes
from jaxcap.model.feeder import Ints
from jaxcap.runtime.kernels import as_one_kernel, row, with_row
from jaxcap.runtime.primitives import linear_primitive

FEWEST_STEPS = 2048
"""Spare steps are never run, so small feeders can all share one shape."""


class Steps(NamedTuple):
    """No step reads a row that another in its block writes, so a block can run at once."""

    rows: AnyArray
    """The row added to and the row read, shape (blocks, width, 2)."""
    factor: AnyArray
    """Shape (blocks, width)."""
    blocks: AnyArray
    """How many are in use."""

    def __call__(self, values: Array) -> Array:
        """Run them on the first axis of `values`."""
        return _run(*self, values, transposed=False)


def in_blocks(target: Ints, source: Ints, factor: Complexes, width: int) -> Steps:
    """From steps in the order in which they must act."""
    slot = np.arange(len(target)) if width == 1 else _slots(target, source, width)
    used = int(slot.max(initial=0)) // width + 1
    size = bucket(max(used, FEWEST_STEPS // width)) * width
    rows, factors = np.zeros((size, 2), np.int32), np.zeros(size, complex)
    rows[slot], factors[slot] = np.c_[target, source], factor
    return Steps(rows.reshape(-1, width, 2), factors.reshape(-1, width), np.int32(used))


def _slots(target: Ints, source: Ints, width: int) -> Ints:
    """Each step goes as early as it can, and each stage begins a new block."""
    count = int(max(target.max(initial=0), source.max(initial=0))) + 1
    written, read, stages = [0] * count, [0] * count, []
    for to, of in zip(target.tolist(), source.tolist(), strict=True):
        stage = max(written[of], read[to])
        written[to], read[of] = max(written[to], stage + 1), max(read[of], stage + 1)
        stages.append(stage)
    sizes = np.bincount(stages)
    spare = -sizes % width
    return np.argsort(stages, kind="stable").argsort() + (spare.cumsum() - spare)[stages]


def one_by_one(
    rows: Array, factor: Array, blocks: Array, values: Array, transposed: bool = False
) -> Array:
    """The form for a CPU: one compiled loop, with the cases side by side in each row."""

    def loop(rows: Array, factor: Array, count: Array, values: Array) -> Array:
        def add(step: Array, values: Array) -> Array:
            step = count - 1 - step if transposed else step
            to, of = row(rows, step)[::-1] if transposed else row(rows, step)
            return with_row(values, to, row(values, to) + row(factor, step) * row(values, of))

        return lax.fori_loop(0, count, add, values)

    flat = rows.reshape(-1, 2), factor.ravel(), blocks * factor.shape[1]
    # XLA aborts if constants are folded into such a kernel, as a caller's `jit` would have it.
    rows, factor, count = lax.optimization_barrier(flat)
    return as_one_kernel(loop)(rows, factor, count, values.reshape(len(values), -1)).reshape(
        values.shape
    )


def block_by_block(
    rows: Array, factor: Array, blocks: Array, values: Array, transposed: bool = False
) -> Array:
    """The form for an accelerator: one gather and one scatter for each block."""

    def add(block: Array, values: Array) -> Array:
        block = blocks - 1 - block if transposed else block
        to, of = row(rows, block).T[::-1] if transposed else row(rows, block).T
        return values.at[to].add(row(factor, block)[:, None] * values[of])

    return lax.fori_loop(0, blocks, add, values.reshape(len(values), -1)).reshape(values.shape)


def _batch(operands: Any, axes: Any, *, transposed: bool) -> tuple[Array, int]:
    *steps, values = operands
    if all(axis is None for axis in axes[:-1]):
        return _run(
            *steps, jnp.moveaxis(values, axes[-1], -1), transposed=transposed
        ), values.ndim - 1
    mapped = {k: jnp.moveaxis(operands[k], a, 0) for k, a in enumerate(axes) if a is not None}

    def one(own: dict[int, Array]) -> Array:
        return _run(*(own.get(k, x) for k, x in enumerate(operands)), transposed=transposed)

    return lax.map(one, mapped), 0


_run = linear_primitive("sparse_steps", on_cpu=one_by_one, elsewhere=block_by_block, batch=_batch)
