import jax
import numpy as np
import pytest

from jaxcap import read_feeder
from jaxcap.threephase.grid import build, wiring_of
from jaxcap.threephase.steps import block_by_block, in_blocks, one_by_one
from tests.support.dss_models import write_model


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("transposed", [False, True])
def test_both_forms_are_the_product_of_the_steps(transposed):
    rng, matrix = np.random.default_rng(0), np.eye(30, dtype=complex)
    target, source = np.array([rng.choice(30, 2, replace=False) for _ in range(200)]).T
    factor, values = complex_normal(rng, 200) / 4, complex_normal(rng, 30, 3)
    for to, of, by in zip(target, source, factor, strict=True):
        matrix[to] += by * matrix[of]
    expected = (matrix.T if transposed else matrix) @ values
    for form, width in ((one_by_one, 1), (block_by_block, 8)):
        found = jax.jit(form, static_argnums=4)(
            *in_blocks(target, source, factor, width), values, transposed
        )
        np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_an_accelerator_solves_a_long_feeder_in_few_blocks_and_as_the_cpu_does(tmp_path):
    chain = "\n".join(
        f"New Line.n{k} Bus1={f'n{k - 1}' if k else 'd'} Bus2=n{k} LineCode=main Length=0.01\n"
        f"New Load.n{k} Bus1=n{k}.{k % 3 + 1} Phases=1 kV=7.2 kW=2"
        for k in range(300)
    )
    feeder = read_feeder(write_model(tmp_path, more=f"{chain}\nCalcVoltageBases"))
    cpu, wide = (build(feeder, width=width).grid.linear for width in (1, 512))
    ports = cpu.open_ports.shape[1]
    drawn = complex_normal(np.random.default_rng(1), ports, 2) / 1e3

    def readings(form, linear):
        rows = np.pad(drawn, ((0, len(linear.core_nodes)), (0, 0)))
        return np.asarray(jax.jit(form)(*linear.core, rows))[:ports] - drawn

    expected = readings(one_by_one, cpu)
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(readings(block_by_block, wide), expected, atol=1e-12)
    # Bus by bus, the two solves would take three stages each for every one of the 300.
    assert wide.core.blocks < 120
    assert not wiring_of(feeder).floats.any()
