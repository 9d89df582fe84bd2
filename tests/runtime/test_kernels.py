"""Hand-made loops, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcap.runtime.kernels import down_rows


@pytest.mark.parametrize("shape", [(40, 3), (40, 16), (37, 32), (1, 32), (6, 32, 16)])
def test_rows_are_reduced_as_numpy_reduces_them(shape):
    values = np.random.default_rng(0).normal(size=shape)
    values[-1, ..., 1] = np.nan

    @jax.jit
    def reduced(x):
        return down_rows(jnp.maximum, x), down_rows(jnp.add, x), down_rows(jnp.logical_or, x > 2)

    expected = values.max(axis=0), values.sum(axis=0), (values > 2).any(axis=0)
    for found, wanted in zip(reduced(values), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-13)
