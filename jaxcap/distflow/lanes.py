"""DistFlow for many cases on a CPU: a loop over buses, with the cases side by side in vector lanes.

These are the equations of `equations.py`, written at each branch's receiving end. Walking the buses
one by one lets a branch's loss reach its parent within the same pass, which saves a third of the
sweeps. It has no derivatives.

So that large feeders stay in the cache, the few arrays with a value for each bus and lane are
updated in place, and a bus's demand is worked out where it is needed.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcap.distflow.equations import Circuit, demand
from jaxcap.runtime.kernels import row, with_row

LANES = 64
"""LLVM unrolls a narrower row instead of vectorising it, and a wider one leaves the cache."""
MOST_SWEEPS = 40
"""Enough for all but the last few percent of load before collapse."""

Pair = tuple[Array, Array]
Scratch = tuple[Pair, Array]
"""Working arrays that one solve hands to the next on the same tree, to save clearing them."""


class Walk(NamedTuple):
    """A circuit, one bus at a time."""

    at: Callable[[Array], Circuit]
    """The values of one bus, each of shape (LANES,) or (1,), and its parent."""
    is_last_child: Array
    """Shape (n,): whether no later bus has the same parent."""
    used: Array
    """The number of buses, with the root. The rest are padding."""


class Solved(NamedTuple):
    """Shape (LANES,), but for `v`, which has a row for each bus."""

    v: Array
    loss: Array
    source_p: Array
    source_q: Array
    converged: Array


class _Sweeps(NamedTuple):
    v: Array
    onward: Pair
    """P and Q into all the branches that leave each bus."""
    needed: Array
    """The v at the head of each branch that would leave its bus's v as it is."""
    moving: Array
    """For each lane, how many voltages the last sweep changed by more than the tolerance."""
    steps: Array


def new_scratch(size: int) -> Scratch:
    zero = jnp.zeros((size, LANES))
    return (zero, zero), zero


def solve_in_lanes(walk: Walk, tolerance: Array, scratch: Scratch) -> tuple[Solved, Scratch]:
    """Sweep until no voltage changes by more than `tolerance`, in pu."""
    flat = jnp.ones_like(scratch[1])
    v, onward, needed, moving, _ = lax.while_loop(
        lambda now: (now.moving > 0).any() & (now.steps < MOST_SWEEPS),
        lambda now: _sweep(walk, tolerance, now),
        _Sweeps(flat, *scratch, jnp.ones(LANES), jnp.int32(0)),
    )

    def add_loss(bus: Array, loss: Array) -> Array:
        c, here = walk.at(bus), row(v, bus)
        *_, current = _arriving(c, onward, bus, here)
        return jnp.where(here > 0, loss + c.r * current + c.g_loss * here, jnp.nan)

    # XLA would run a `sum` over the buses one lane at a time.
    loss = lax.fori_loop(1, walk.used, add_loss, jnp.zeros(LANES))
    converged = (moving == 0) & ~jnp.isnan(loss)
    return Solved(v, loss, onward[0][0], onward[1][0], converged), (onward, needed)


def _arriving(c: Circuit, onward: Pair, bus: Array, v: Array) -> tuple[Array, ...]:
    """P, Q and the squared current at the receiving end of the branch that feeds a bus."""
    p, q = (own + row(flow, bus) for own, flow in zip(demand(c, v), onward, strict=True))
    return p, q, (p**2 + q**2) / v


def _sweep(walk: Walk, tolerance: Array, now: _Sweeps) -> _Sweeps:
    """Each step reads what the next one needs, after its own updates.

    If it read an array beside updating it, XLA could copy the whole array at every bus.
    """

    def reach(bus: Array, onward: Pair, needed: Array) -> tuple[Pair, Array, Pair]:
        """With all its children's flows in, find what a bus draws from its parent."""
        c, v = walk.at(bus), row(now.v, bus)
        p, q, current = _arriving(c, onward, bus, v)
        drop = 2 * c.r * p + 2 * c.x * q + (c.r**2 + c.x**2) * current
        return onward, with_row(needed, bus, v + drop), (p + c.r * current, q + c.x * current)

    def ascend(step: Array, carry: tuple[Pair, Array, Pair]) -> tuple[Pair, Array, Pair]:
        ((p, q), needed, sent), bus = carry, walk.used - step
        # The last child comes first, and wipes out the sweep before.
        above, wipes = walk.at(bus).parent, row(walk.is_last_child, bus)
        p = _changed(p, above, lambda so_far: jnp.where(wipes, 0, so_far) + sent[0])
        q = _changed(q, above, lambda so_far: jnp.where(wipes, 0, so_far) + sent[1])
        return reach(bus - 1, (p, q), needed)

    bottom = reach(walk.used - 1, now.onward, now.needed)
    onward, needed, _ = lax.fori_loop(1, walk.used, ascend, bottom)

    def descend(bus: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        v, step, moving = carry
        v = _changed(v, bus, lambda old: old + step)
        # Near 1 pu, v = V² changes twice as much as V. A count is cheaper than a maximum.
        moving += jnp.where(jnp.abs(step) > 2 * tolerance, 1.0, 0.0)
        return v, surplus(v, bus + 1), moving

    def surplus(v: Array, bus: Array) -> Array:
        c = walk.at(bus)
        return c.ratio**2 * row(v, c.parent) - row(needed, bus)

    top = now.v, surplus(now.v, jnp.int32(1)), jnp.zeros(LANES)
    v, _, moving = lax.fori_loop(1, walk.used, descend, top)
    return _Sweeps(v, onward, needed, moving, now.steps + 1)


def _changed(values: Array, index: Array, change: Callable[[Array], Array]) -> Array:
    """`values` with one row changed. XLA does it in one pass only if the row keeps its axis."""
    old = lax.dynamic_slice_in_dim(values, index, 1, allow_negative_indices=False)
    return with_row(values, index, change(old))
