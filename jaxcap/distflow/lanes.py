"""DistFlow for many cases on a CPU: a loop over buses, with the cases side by side in vector lanes.

These are the equations of `equations.py`, written at each branch's receiving end. Walking the buses
one by one lets a branch's loss reach its parent within the same pass, which saves a third of the
sweeps. It has no derivatives.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcap.distflow.equations import Circuit, Solution, demand
from jaxcap.runtime.kernels import row, with_row

LANES = 64
"""LLVM unrolls a narrower row instead of vectorising it, and a wider one leaves the cache."""
MOST_SWEEPS = 40
"""Enough for all but the last few percent of load before collapse."""


class _Sweeps(NamedTuple):
    v: Array
    arriving: Array
    """P and Q at the receiving end of each branch, shape (n, 2, lanes)."""
    change: Array
    """The largest change of v in the last sweep, for each lane."""
    steps: Array


def solve_in_lanes(circuit: Circuit, tolerance: Array) -> tuple[Solution, Array]:
    """The solution, and whether each lane converged. Arrays have shape (n, LANES) or (n, 1).

    Sweeps end when no voltage changes by more than `tolerance`, in pu.
    """
    c = circuit
    zero = jnp.zeros((len(c.parent), LANES), c.p.dtype)
    first = _Sweeps(zero + 1, jnp.stack([zero, zero], 1), zero[0] + jnp.inf, jnp.int32(0))
    # Near 1 pu, v = V² changes twice as much as V.
    v, arriving, change, _ = lax.while_loop(
        lambda now: (now.change > 2 * tolerance).any() & (now.steps < MOST_SWEEPS),
        lambda now: _sweep(c, now),
        first,
    )
    current = _current_squared(arriving, v)
    p, q = arriving[:, 0] + c.r * current, arriving[:, 1] + c.x * current
    loss = jnp.sum(c.r * current + c.g_loss * v, axis=0)
    return Solution(loss, v, p, q, current), (change <= 2 * tolerance) & (v > 0).all(axis=0)


def _current_squared(arriving: Array, v: Array) -> Array:
    return (arriving[..., 0, :] ** 2 + arriving[..., 1, :] ** 2) / v


def _sweep(circuit: Circuit, now: _Sweeps) -> _Sweeps:
    """Each loop updates one array in place. With more, XLA copies them whole at every bus."""
    parent, count = circuit.parent, len(circuit.parent)
    impedance, gain = jnp.stack([circuit.r, circuit.x], axis=1), circuit.ratio**2

    def ascend(step: Array, arriving: Array) -> Array:
        bus = count - step
        above, here = row(parent, bus), row(arriving, bus)
        sent = here + row(impedance, bus) * _current_squared(here, row(now.v, bus))
        return with_row(arriving, above, row(arriving, above) + sent)

    p, q = demand(circuit, now.v)
    # Unlike `stack`, this vectorises.
    own = jnp.where(jnp.arange(2)[:, None] == 0, p[:, None], q[:, None])
    arriving = lax.fori_loop(1, count, ascend, own)

    def descend(bus: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        v, change = carry
        (r, x), here, old = row(impedance, bus), row(arriving, bus), row(now.v, bus)
        drop = 2 * (r * here[0] + x * here[1]) + (r**2 + x**2) * _current_squared(here, old)
        v = with_row(v, bus, row(gain, bus) * row(v, row(parent, bus)) - drop)
        moved = jnp.abs(row(v, bus) - old)
        return v, jnp.where(moved < change, change, moved)

    start = jnp.ones_like(now.v), jnp.zeros_like(now.change)
    v, change = lax.fori_loop(1, count, descend, start)
    return _Sweeps(v, arriving, change, now.steps + 1)
