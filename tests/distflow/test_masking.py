"""A lane with no solution, masked by `converged`, leaves the other lanes' derivatives whole."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcap
from tests.support.cases import matpower_feeder


@pytest.mark.parametrize("name", ["case10ba", "ieee-13"])
def test_a_masked_lane_adds_nothing_and_an_unmasked_one_is_nan(name):
    feeder = jaxcap.read_feeder(name) if name == "ieee-13" else matpower_feeder(name)
    # OpenDSS's loads turn into impedances at low voltage, so no scale makes them collapse.
    scales = np.array([1, np.nan if name == "ieee-13" else 9, 0.5])
    kvar, way = np.full(len(feeder.buses), 10.0), np.linspace(0, 1, len(feeder.buses))
    options = {"controls": False} if name == "ieee-13" else {}

    def total(kvar, masks):
        flows = jax.vmap(lambda scale: jaxcap.power_flow(feeder, kvar, scale, **options))(scales)
        kept = flows.converged | ~masks
        voltage = jnp.where(kept[:, None], flows.voltage, 1)
        return jnp.where(kept, flows.loss_kw, 0).sum() + 1e3 * jnp.sum((voltage - 1) ** 2)

    both = jax.jit(jax.value_and_grad(total))
    ahead, behind = (float(both(kvar + step * way, np.True_)[0]) for step in (0.1, -0.1))
    slope = float(both(kvar, np.True_)[1] @ way)
    assert slope == pytest.approx((ahead - behind) / 0.2, rel=1e-6)
    assert np.isnan(both(kvar, np.False_)[1]).any()
