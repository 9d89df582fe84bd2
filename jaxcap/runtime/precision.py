"""Tolerances that follow JAX's floating-point type."""

import functools
import warnings

import jax


def is_double() -> bool:
    """Whether JAX computes in float64. If not, one warning says what that costs."""
    double = bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]
    if not double:
        _warn_once()
    return double


def by_precision(double: float, single: float) -> float:
    """The tolerance for float64, or the one that float32 can reach."""
    return double if is_double() else single


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "JAX is in float32, so jaxcap loosens its tolerances and may not tell close plans apart. "
        "Unset JAX_ENABLE_X64 for full precision.",
        stacklevel=2,
    )
