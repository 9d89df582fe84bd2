"""The quadratic programme that gives the phase I–II solver its direction.

Over a step d in the variables, which changes level l's settings by y_l, and a violation t ≥ 0:

    minimise    Σ_l (gradient_l · y_l + ½ y_lᵀ hessian_l y_l) + price · d + VIOLATION_PRICE t
    subject to  excess_l + jacobian_l y_l ≤ t,  and the bounds of `Sites`

Mehrotra's interior-point method solves it. Levels are coupled only through the sizes and t, so each
is eliminated on its own, and the work grows linearly with their number.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxcap.runtime.kernels import row
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.problem import FIXED, ON, SIZES, SWITCHED, VIOLATION_PRICE, Sites, settings_of

MOST_STEPS = 60
TO_BOUNDARY = 0.995
"""Share of the way to the boundary that a step may go."""
LIBRARY_PRODUCT = 4000
"""Multiplications from which a library call beats a fused loop."""
LIBRARY_FACTOR = 16
"""The same for the rows of a matrix to factorise."""


class Model(NamedTuple):
    """Cost and the nearest limits around a point, as functions of each level's settings."""

    gradient: Array
    """Shape (levels, slots)."""
    hessian: Array
    """Shape (levels, slots, slots)."""
    excess: Array
    """Shape (levels, k)."""
    jacobian: Array
    """Shape (levels, k, slots)."""


class Direction(NamedTuple):
    step: Array
    violation: Array
    """What the step leaves, to first order."""
    multipliers: Array
    budget_multiplier: Array


class _Rows(NamedTuple):
    """One value for each inequality, in groups."""

    lower: Array
    upper: Array
    within_size: Array
    largest: Array
    budget: Array
    limits: Array
    violation: Array


class _Iterate(NamedTuple):
    step: Array
    violation: Array
    slack: Array
    multiplier: Array
    error: Array
    steps: Array


def times(matrix: Array, vector: Array) -> Array:
    """Matrix times vector. For small matrices this fuses, where `@` calls a library."""
    return jnp.sum(matrix * vector[..., None, :], axis=-1)


def _transposed_times(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[..., :, None], axis=-2)


def _gram(a: Array, b: Array) -> Array:
    if a.shape[-1] * b.size > LIBRARY_PRODUCT:
        return a.mT @ b
    return jnp.sum(a[..., :, :, None] * b[..., :, None, :], axis=-3)


def _diagonal(values: Array) -> Array:
    return values[..., None] * jnp.eye(values.shape[-1], dtype=values.dtype)


def _inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹, where matrix = L Lᵀ. Applied twice it is far more stable than the plain inverse."""
    size = len(matrix)
    index = jnp.arange(size)
    floor = jnp.finfo(matrix.dtype).eps * jnp.diagonal(matrix)
    if size >= LIBRARY_FACTOR:
        root = lax.linalg.cholesky(matrix + _diagonal(size * floor), symmetrize_input=False)
        return lax.linalg.triangular_solve(root, jnp.eye(size), left_side=True, lower=True)

    def eliminate(k: Array, table: Array) -> Array:
        pivot_row = row(table, k)
        pivot_row = pivot_row * lax.rsqrt(jnp.maximum(row(pivot_row, k), row(floor, k)))
        reduced = table - jnp.where(index > k, pivot_row[:size], 0)[:, None] * pivot_row
        return jnp.where((index == k)[:, None], pivot_row, reduced)

    table = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1)
    return lax.fori_loop(0, size, eliminate, table)[:, size:]


def _factorise(
    model: Model, sites: Sites, free: Array, weight: _Rows
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """A solver for (hessian + Aᵀ diag(weight) A) (d, t) = target; A holds the inequalities."""
    slots = free.shape[1]
    weighted = model.jacobian * weight.limits[..., None]
    curvature = model.hessian + _gram(model.jacobian, weighted)
    with_violation = -weighted.sum(axis=1)
    own = weight.lower + weight.upper + (1 - free)
    shared_free = jnp.append(free[SIZES].ravel(), 1)

    level = curvature * free[ON, :, None] * free[ON, None, :]
    level_root = jax.vmap(_inverse_cholesky)(level + _diagonal(own[ON] + weight.within_size))
    coupling = jnp.concatenate(
        [curvature, -_diagonal(weight.within_size), with_violation[..., None]], axis=-1
    )
    coupling = _gram(level_root.mT, coupling * free[ON, :, None] * shared_free)

    both = _diagonal(weight.largest)
    column = with_violation.sum(axis=0)[:, None]
    corner = (weight.limits.sum() + weight.violation).reshape(1, 1)
    zero = jnp.zeros_like(column)
    shared = jnp.block(
        [
            [curvature.sum(axis=0) + both, both, column],
            [both, both + _diagonal(weight.within_size.sum(axis=0)), zero],
            [column.T, zero.T, corner],
        ]
    )
    price = jnp.append(sites.price.ravel(), 0)
    shared = (shared + weight.budget * price[:, None] * price) * shared_free[:, None] * shared_free
    coupling = coupling.reshape(-1, 2 * slots + 1)
    shared += _diagonal(jnp.append(own[SIZES].ravel(), 0)) - _gram(coupling, coupling)
    shared_root = _inverse_cholesky(shared)

    def solve(target: Array, violation_target: Array) -> tuple[Array, Array]:
        half = times(level_root, target[ON])
        rest = jnp.append(target[SIZES].ravel(), violation_target)
        rest -= _transposed_times(coupling, half.ravel())
        rest = _transposed_times(shared_root, times(shared_root, rest))
        on = _transposed_times(level_root, half - times(coupling, rest).reshape(half.shape))
        return jnp.concatenate([rest[:-1].reshape(2, slots), on]) * free, rest[-1]

    return solve


def find_direction(model: Model, sites: Sites, x: Array, tolerance: Array) -> Direction:
    """The best step from `x`, to within `tolerance` in cost."""
    free = (sites.upper > sites.lower).astype(x.dtype)
    one = jnp.ones((), x.dtype)
    # An inequality on variables that cannot move has no interior, so it is left out.
    applies = _Rows(
        lower=free,
        upper=free,
        within_size=free[ON] * free[SWITCHED],
        largest=free[FIXED] * free[SWITCHED],
        budget=one * (jnp.sum(sites.price * sites.upper[SIZES]) > sites.budget) * free[SIZES].max(),
        limits=jnp.ones_like(model.excess),
        violation=one,
    )
    room = _Rows(
        lower=x - sites.lower,
        upper=sites.upper - x,
        within_size=x[SWITCHED] - x[ON],
        largest=sites.largest - x[FIXED] - x[SWITCHED],
        budget=jnp.maximum(sites.budget - jnp.sum(sites.price * x[SIZES]), 0),
        limits=-model.excess,
        violation=0 * one,
    )
    used, unflatten = ravel_pytree(applies)
    right = jnp.where(used > 0, ravel_pytree(room)[0], 1)

    def forward(d: Array, t: Array) -> Array:
        limits = times(model.jacobian, settings_of(d)) - t
        spent = jnp.sum(sites.price * d[SIZES])
        rows = _Rows(-d, d, d[ON] - d[SWITCHED], d[FIXED] + d[SWITCHED], spent, limits, -t)
        return ravel_pytree(rows)[0] * used

    def backward(flat: Array, pull: Array) -> tuple[Array, Array]:
        """The gradient of `flat` · `forward`, plus a cost whose gradient by settings is `pull`."""
        w = unflatten(flat)
        pull += _transposed_times(model.jacobian, w.limits)
        sizes = jnp.stack([pull.sum(axis=0), -w.within_size.sum(axis=0)])
        sizes += w.largest + (1 + w.budget) * sites.price
        by_step = jnp.concatenate([sizes, pull + w.within_size]) + w.upper - w.lower
        return by_step * free, VIOLATION_PRICE - w.limits.sum() - w.violation

    # Slightly soft constraints bound the weights, and so the condition of the linear system.
    softness = by_precision(1e-11, 1e-5)

    def iterate(now: _Iterate) -> _Iterate:
        slack, multiplier = now.slack, now.multiplier
        shortfall = forward(now.step, now.violation) + slack - right
        pull = model.gradient + times(model.hessian, settings_of(now.step))
        inverse = used / (slack + softness * multiplier)
        solve = _factorise(model, sites, free, unflatten(multiplier * inverse))
        gap = jnp.sum(slack * multiplier)

        def newton(_: Array, last: tuple[Array, _Iterate]) -> tuple[Array, _Iterate]:
            """Run twice: the predictor aims at a gap of zero, and gives the corrector its aim."""
            shift = inverse * (last[0] + multiplier * (shortfall - slack))
            by_step, by_violation = backward(multiplier + shift, pull)
            d, t = solve(-by_step, -by_violation)
            moved = forward(d, t)
            d_multiplier = shift + multiplier * inverse * moved
            d_slack = (softness * d_multiplier - shortfall - moved) * used
            fastest = jnp.maximum(-d_slack / slack, -d_multiplier / (multiplier + (1 - used))).max()
            keep = jnp.maximum(TO_BOUNDARY, 1 - jnp.maximum(gap, softness**0.5))
            length = keep / jnp.maximum(fastest, keep)
            new_slack, new_multiplier = slack + length * d_slack, multiplier + length * d_multiplier
            new_gap = jnp.sum(new_slack * new_multiplier)
            aim = (new_gap / gap) ** 3 * gap / used.sum() - length * d_slack * d_multiplier
            error = jnp.maximum(new_gap, (1 - length) * now.error)
            step, violation = now.step + length * d, now.violation + length * t
            return aim, _Iterate(step, violation, new_slack, new_multiplier, error, now.steps + 1)

        new = lax.fori_loop(0, 2, newton, (jnp.zeros_like(slack), now))[1]
        # Rounding can break the factorisation at the very end. The last iterate then stands.
        last = now._replace(steps=jnp.int32(MOST_STEPS))
        return jax.tree.map(partial(jnp.where, jnp.isfinite(new.error)), new, last)

    violation = jnp.maximum(model.excess.max(), 0)
    slack = jnp.maximum(right - forward(jnp.zeros_like(x), violation), 0.03)
    slack = slack.at[-1].set(jnp.maximum(violation, 0.003 / VIOLATION_PRICE))
    multiplier = (used * 0.003 / slack).at[-1].set(VIOLATION_PRICE)
    first = _Iterate(jnp.zeros_like(x), violation, slack, multiplier, one, jnp.int32(0))
    last = lax.while_loop(lambda s: (s.error > tolerance) & (s.steps < MOST_STEPS), iterate, first)
    # An inequality with more slack than multiplier is not binding.
    prices = unflatten(jnp.where(last.multiplier > last.slack, last.multiplier, 0))
    return Direction(last.step, jnp.maximum(last.violation, 0), prices.limits, prices.budget)
