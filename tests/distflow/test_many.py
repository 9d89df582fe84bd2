import jax
import numpy as np
import pytest

from jaxcap import InputError, SolveError, power_flow_batch
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import rich_feeder
from tests.support.grid_model import GridModel


def test_a_year_of_hours_agrees_with_power_grid_model():
    feeder = matpower_feeder("case69")
    scales, model = np.random.default_rng(0).uniform(0.1, 1.8, 8760), GridModel(feeder)
    loss_kw, voltage = model.solve(model.update(scales))
    flows = power_flow_batch(feeder, scale=scales).check()
    assert isinstance(flows.voltage, jax.Array)
    np.testing.assert_allclose(flows.loss_kw, loss_kw, rtol=1e-7)
    np.testing.assert_allclose(flows.voltage, voltage, rtol=0, atol=1e-8)


@pytest.mark.parametrize("traced", [False, True])
def test_each_argument_may_vary_by_case_or_by_bus(traced):
    feeder, rng = rich_feeder(1), np.random.default_rng(1)
    kvar, scale = rng.uniform(0, 200, 14), rng.uniform(0, 1.5, (70, 14))
    held, generation = rng.uniform(0.95, 1.08, 70), rng.uniform(0, 3, 70)

    def run(scale):
        model = "constant-impedance"
        return power_flow_batch(
            feeder, kvar, scale, held, generation=generation, capacitor_model=model
        )

    flows = jax.jit(run)(scale) if traced else run(scale)
    expected = complex_flow(
        feeder, kvar, scale, held[:, None], generation=generation[:, None], impedance=True
    )
    np.testing.assert_allclose(flows.loss_kw, expected.loss_kw, rtol=1e-7)
    np.testing.assert_allclose(flows.voltage, expected.voltage, rtol=0, atol=1e-8)
    np.testing.assert_allclose(flows.source_kvar, expected.source_kva.imag, atol=1e-4)


def test_a_case_is_solved_alike_wherever_it_falls_among_the_blocks():
    """The feeder and its root fill their bucket, and the cases end partway through a chunk."""
    feeder, rng = rich_feeder(2, 15), np.random.default_rng(2)
    scale = rng.uniform(0, 1.5, (37, 15))
    which = rng.integers(37, size=40_001)
    flows = power_flow_batch(feeder, scale=scale[which]).check()
    expected = complex_flow(feeder, scale=scale)
    np.testing.assert_allclose(flows.voltage, expected.voltage[which], rtol=0, atol=1e-8)
    np.testing.assert_allclose(flows.loss_kw, expected.loss_kw[which], rtol=1e-7)


def test_loads_may_be_given_outright():
    feeder, scales = matpower_feeder("case69"), np.array([[0.5], [1.2]])
    held = np.ones((2, 69))
    flows = power_flow_batch(
        feeder, source_voltage=held, p_kw=scales * feeder.p_kw, q_kvar=scales * feeder.q_kvar
    )
    np.testing.assert_allclose(flows.loss_kw, complex_flow(feeder, scale=scales).loss_kw, rtol=1e-7)


def test_a_case_with_no_solution_spoils_no_other():
    flows = power_flow_batch(matpower_feeder("case69"), scale=[1, 3.3, 3.2, np.nan, 0, 1e9])
    assert flows.converged.tolist() == [True, False, True, False, True, False]
    expected = [224.991694, np.nan, 6269.335, np.nan, 0, np.nan]
    np.testing.assert_allclose(flows.loss_kw, expected, rtol=1e-7)
    with pytest.raises(SolveError, match=r"of case 1, 3.* 5 has no solution"):
        flows.check()


def test_a_failed_case_leaves_nothing_in_its_lane():
    feeder, scales = matpower_feeder("case69"), np.ones(2000)
    clean = power_flow_batch(feeder, scale=scales)
    scales[:2] = np.nan, 1e9
    # Had Newton steps been needed to mend them, the later cases would differ in their last digits.
    np.testing.assert_array_equal(
        power_flow_batch(feeder, scale=scales).voltage[64:], clean.voltage[64:]
    )


def test_no_cases_give_no_flows():
    assert power_flow_batch(matpower_feeder("case69"), scale=[]).voltage.shape == (0, 69)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kvar": np.zeros((5, 3))}, r"kvar has shape \(5, 3\).*\(cases, 69\)"),
        ({"kvar": np.zeros((5, 69)), "scale": np.ones(4)}, "scale has 4, kvar has 5"),
        ({"tolerance": 0}, "tolerance is 0"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        power_flow_batch(matpower_feeder("case69"), **arguments)
