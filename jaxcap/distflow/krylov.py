"""A small Krylov solver, for the linearised flow close to collapse.

It is the generalised conjugate residual method. JAX's GMRES gives the same answers, but takes
several times as long to trace and compile, and every derivative of a power flow would pay for that.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

BASIS_SIZE = 16
"""Close to collapse few modes are slow, so a small basis serves."""
MOST_STEPS = 200

Vector = TypeVar("Vector")


class _Search(NamedTuple):
    answer: Array
    residual: Array
    directions: Array
    images: Array
    """The matrix times each direction. They are orthonormal."""
    steps: Array


def krylov_solve(
    matvec: Callable[[Vector], Vector],
    target: Vector,
    tolerance: float,
    needed: Array | bool = True,
) -> tuple[Vector, Array]:
    """The x with `matvec(x) = target`, and its relative residual. If not `needed`, no step runs."""
    flat, unflatten = ravel_pytree(target)
    # At a size of 1, no square underflows.
    size = jnp.abs(flat).sum()
    unit = flat / jnp.where(size > 0, size, 1)

    def step(now: _Search) -> _Search:
        image = ravel_pytree(matvec(unflatten(now.residual)))[0]
        overlap = now.images @ image
        image, direction = image - overlap @ now.images, now.residual - overlap @ now.directions
        image, direction = (vector / jnp.linalg.norm(image) for vector in (image, direction))
        length, oldest = image @ now.residual, now.steps % BASIS_SIZE
        return _Search(
            answer=now.answer + length * direction,
            residual=now.residual - length * image,
            directions=now.directions.at[oldest].set(direction),
            images=now.images.at[oldest].set(image),
            steps=now.steps + 1,
        )

    def goes_on(now: _Search) -> Array:
        return needed & (jnp.abs(now.residual).sum() > tolerance) & (now.steps < MOST_STEPS)

    basis = jnp.zeros((BASIS_SIZE, len(flat)), flat.dtype)
    first = _Search(jnp.zeros_like(unit), unit, basis, basis, jnp.int32(0))
    last = lax.while_loop(goes_on, step, first)
    return unflatten(last.answer * size), jnp.abs(last.residual).sum()
