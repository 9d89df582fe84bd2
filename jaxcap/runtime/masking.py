"""Derivatives of a failed solve that are NaN where they are used, and only there.

Under `vmap`, lanes add their gradients into the arguments that they share. A lane that the caller
has masked gets a cotangent of zero, but zero times its NaN would spoil the sum for all the others.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

Result = TypeVar("Result")


def maskable(solve: Callable[..., Result]) -> Callable[..., Result]:
    """`solve` gives a pytree with a `status`, which is 0 unless it failed."""
    wrapped = jax.custom_jvp(solve)
    wrapped.defjvp(functools.partial(_tangent, solve), symbolic_zeros=True)
    return wrapped


def _tangent(solve: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    structure: Any
    leaves, structure = jax.tree.flatten(primals)
    changes = {
        k: change
        for k, change in enumerate(structure.flatten_up_to(tangents))
        if not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
    }

    def varied(values: dict[int, Array]) -> Any:
        return solve(*structure.unflatten(values.get(k, leaf) for k, leaf in enumerate(leaves)))

    result, slope = jax.linearize(varied, {k: leaves[k] for k in changes})
    is_solved = result.status == 0
    # Transposed, this choice drops the NaN of a failure, where a product would keep it.
    solved = slope({k: jnp.where(is_solved, change, 0) for k, change in changes.items()})
    any_change = sum((change.real.sum() for change in changes.values()), jnp.zeros(()))

    def chosen(change: Array) -> Array:
        if change.dtype == jax.dtypes.float0:
            return change
        failed = _nan_if_used(jnp.broadcast_to(any_change, change.shape).astype(change.dtype))
        return jnp.where(is_solved, change, failed)

    return result, jax.tree.map(chosen, solved)


def _nan_if_used(change: Array) -> Array:
    """NaN, whose transpose keeps a zero. JAX lets a linear solve state its own transpose."""
    return lax.custom_linear_solve(
        lambda values: values,
        change,
        solve=lambda _, values: values * jnp.nan,
        transpose_solve=lambda _, values: jnp.where(values == 0, values, jnp.nan),
    )
