import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcap import power_flow
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder, rich_feeder

FEEDER = rich_feeder(2)
ARGUMENTS = {
    "kvar": np.linspace(0, 150, 14),
    "scale": np.float64(0.9),
    "source_voltage": np.float64(1.02),
    **{name: getattr(FEEDER, name) for name in ("p_kw", "q_kvar", "r_ohm", "x_ohm", "ratio")},
}


def figures(arguments):
    flow = power_flow(FEEDER, **arguments)
    return jnp.append(flow.voltage, flow.loss_kw / 1e3)


def independent_figures(arguments):
    loading = [arguments[name] for name in ("kvar", "scale", "source_voltage")]
    elements = {name: arguments[name] for name in ("p_kw", "q_kvar", "r_ohm", "x_ohm", "ratio")}
    flow = complex_flow(dataclasses.replace(FEEDER, **elements), *loading)
    return np.append(flow.voltage, flow.loss_kw / 1e3)


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_first_derivatives_match_finite_differences(jacobian):
    derivatives = jax.jit(jacobian(figures))(ARGUMENTS)
    for name, value in ARGUMENTS.items():
        direction = np.random.default_rng(0).normal(size=value.shape) * value
        ahead, behind = (
            independent_figures(ARGUMENTS | {name: value + step * direction})
            for step in (1e-5, -1e-5)
        )
        slope = np.dot(derivatives[name], direction)
        np.testing.assert_allclose(slope, (ahead - behind) / 2e-5, rtol=1e-6, atol=1e-8)


def test_the_hessian_matches_finite_differences():
    feeder, kvar, step = random_feeder(1, 14), np.full(14, 50.0), 2.0
    hessian = jax.jit(jax.hessian(lambda q: power_flow(feeder, q).loss_kw))(kvar)
    a, b = step * np.eye(14)[:, None], step * np.eye(14)[None]
    corners = [complex_flow(feeder, kvar + move).loss_kw for move in (a + b, a - b, b - a, -a - b)]
    expected = np.tensordot([1, -1, -1, 1], corners, 1) / (4 * step**2)
    np.testing.assert_allclose(hessian, expected, rtol=1e-5, atol=1e-11)


@pytest.fixture(scope="module")
def slopes():
    """Of case69's loss and of bus 65's voltage, by kvar, at some scale."""
    feeder = matpower_feeder("case69")

    def both(kvar, scale):
        flow = power_flow(feeder, kvar, scale)
        return jnp.stack([flow.loss_kw, flow.voltage[64]])

    run = jax.jit(jax.vmap(jax.jacrev(both), (None, 0)))
    scales = [1.0, 3.2, 3.3, 0.0]
    return dict(zip(scales, np.asarray(run(np.zeros(69), np.array(scales))), strict=True))


def test_case69_has_the_reference_sensitivities(slopes):
    loss, voltage = slopes[1.0][:, [17, 60, 64]]
    assert loss == pytest.approx([-0.0484215, -0.1125164, -0.1169564], abs=1e-7)
    assert voltage == pytest.approx([3.64295e-6, 1.76294e-5, 2.47988e-5], rel=1e-5)


def test_derivatives_hold_close_to_collapse(slopes):
    feeder, nudge = matpower_feeder("case69"), 0.01 * (np.arange(69) == 60)
    ahead, behind = (float(power_flow(feeder, q, 3.2).loss_kw) for q in (nudge, -nudge))
    assert slopes[3.2][0, 60] == pytest.approx((ahead - behind) / 0.02, rel=1e-5)


def test_a_flow_with_no_solution_has_no_derivative(slopes):
    assert np.isnan(slopes[3.3][:, 1:]).all()


def test_at_no_load_the_loss_is_flat_and_voltage_follows_the_reactance(slopes):
    feeder, bus, reactance = matpower_feeder("case69"), 64, 0.0
    while bus >= 0:
        reactance, bus = reactance + feeder.x_ohm[bus], feeder.parent[bus]
    np.testing.assert_array_equal(slopes[0.0][0], 0)
    assert slopes[0.0][1, 64] == pytest.approx(reactance / (1e3 * 12.66**2))


def test_no_derivative_is_nan_with_no_load_and_no_impedance():
    feeder = random_feeder(1, 14)

    def everything(arguments):
        flow = power_flow(feeder, **arguments)
        return flow.loss_kw + flow.voltage.sum() + flow.current_a.sum() + flow.source_kvar

    zero = {name: np.zeros(14) for name in ("kvar", "p_kw", "q_kvar", "r_ohm", "x_ohm")}
    derivatives = jax.jit(jax.grad(everything))(zero)
    assert all(np.isfinite(values).all() for values in derivatives.values())
    np.testing.assert_allclose(derivatives["kvar"], -1)
