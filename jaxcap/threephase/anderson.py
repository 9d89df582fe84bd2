"""Anderson's acceleration of a fixed-point iteration, with the cases side by side in lanes.

A feeder has few slow modes, so a short history removes them. The least squares are solved on a
sketch of the residual, which leaves only one sum of full length in each step.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcap.runtime.kernels import down_rows, with_row
from jaxcap.runtime.precision import by_precision

SKETCH = 32
"""Rows of the sketch. The unknowns are a multiple of it."""
DEPTH = 5
PATIENCE = 6


class History(NamedTuple):
    image: Array
    """The last step's result, shape (n, lanes)."""
    residual: Array
    """The sketch of its change."""
    images: Array
    """Differences between steps, shape (depth, n, lanes); `residuals` likewise."""
    residuals: Array


def no_history(start: Array, depth: int = DEPTH) -> History:
    sketch = jnp.zeros((2 * SKETCH, start.shape[1]), start.real.dtype)
    return History(start, sketch, *(jnp.zeros((depth, *x.shape), x.dtype) for x in (start, sketch)))


def largest_change(guess: Array, image: Array) -> Array:
    """In each lane; NaN if any is."""
    change = image - guess
    return jnp.sqrt(down_rows(jnp.maximum, change.real**2 + change.imag**2))


class Progress(NamedTuple):
    closest: Array
    """The least change so far, to within a half."""
    stalls: Array
    """Steps since then."""

    @classmethod
    def none(cls, lanes: int) -> Self:
        return cls(jnp.full(lanes, jnp.inf, float), jnp.zeros(lanes, jnp.int32))

    def after(self, change: Array) -> Self:
        gains = change < self.closest / 2
        return type(self)(
            jnp.where(gains, change, self.closest), jnp.where(gains, 0, self.stalls + 1)
        )

    def allows(self, change: Array, tolerance: Array | float) -> Array:
        """A section with hardly any ground magnifies rounding, so that the change stops falling."""
        is_rounding = (self.stalls >= PATIENCE) & (change <= by_precision(1e-7, 1e-3))
        return (change <= tolerance) | is_rounding


@jax.jit
def accelerate(
    past: History, step: Array, guess: Array, image: Array, follows: Array
) -> tuple[Array, History]:
    """The next guess. `follows` marks lanes where the same map gave the last image."""
    summed = down_rows(jnp.add, (image - guess).reshape(-1, SKETCH, guess.shape[1]))
    residual = jnp.concatenate([summed.real, summed.imag])
    oldest = step % len(past.images)
    images = with_row(past.images, oldest, image - past.image)
    residuals = with_row(past.residuals, oldest, jnp.where(follows, residual - past.residual, 0))
    weights = _least_squares(residuals, residual)
    better = image
    for weight, each in zip(weights, images, strict=True):
        better -= lax.complex(weight * each.real, weight * each.imag)
    return better, History(image, residual, images, residuals)


def _least_squares(columns: Array, target: Array) -> Array:
    """Gauss-Jordan on the normal equations, in every lane. A column of zeros gets no weight."""
    depth = len(columns)
    both = jnp.concatenate([columns, target[None]])
    system = (columns[:, None] * both).sum(axis=2)
    diagonal = jnp.eye(depth, depth + 1, dtype=bool)[..., None]
    damped = system * (1 + by_precision(1e-10, 1e-4)) + (system == 0)
    system = jnp.where(diagonal, damped, system)
    for k in range(depth):
        pivot = system[k] / system[k, k]
        system = jnp.where(diagonal[:, k, None], pivot, system - system[:, k, None] * pivot)
    return system[:, -1]
