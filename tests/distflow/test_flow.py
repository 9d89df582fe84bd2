import dataclasses
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, SolveError, power_flow, power_flow_batch
from jaxcap.distflow import FlowStatus
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder, rich_feeder
from tests.support.grid_model import GridModel
from tests.support.references import POWER_FLOWS


@pytest.mark.parametrize("case", sorted(set(POWER_FLOWS) - {"case4_dist"}))
def test_matpower_cases_match_its_newton_method(case):
    buses, loss_kw, lowest, _, mean = POWER_FLOWS[case]
    feeder = matpower_feeder(case)
    batch = jax.tree.map(lambda values: np.asarray(values)[0], power_flow_batch(feeder))
    for flow in (power_flow(feeder), batch):
        voltage = np.asarray(flow.voltage)
        assert voltage.shape == (buses,)
        # The references are rounded to six decimals of a kW.
        assert float(flow.loss_kw) == pytest.approx(loss_kw, rel=1e-6, abs=5e-7)
        assert (voltage.min(), voltage.mean()) == pytest.approx((lowest, mean), abs=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_agree_with_power_grid_model(seed):
    feeder = random_feeder(seed, 39, branching=seed % 4 / 4, drop=0.15, sources=1 + seed % 3)
    model = GridModel(feeder)
    loss_kw, voltage = model.solve(model.update([1.0]), "newton_raphson")
    flow = power_flow(feeder)
    assert float(flow.loss_kw) == pytest.approx(loss_kw[0], rel=1e-8)
    np.testing.assert_allclose(flow.voltage, voltage[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_every_kind_of_element_agrees_with_a_complex_power_flow(seed):
    feeder, impedance = rich_feeder(seed), bool(seed % 2)
    kvar, generation = np.random.default_rng(seed).uniform(0, 200, 14), seed % 4
    model = "constant-impedance" if impedance else "constant-power"
    flow = power_flow(feeder, kvar, 0.8, generation=generation, capacitor_model=model)
    expected = complex_flow(feeder, kvar, 0.8, generation=generation, impedance=impedance)
    fed = ~feeder.is_source
    assert float(flow.loss_kw) == pytest.approx(expected.loss_kw, rel=1e-9)
    assert complex(flow.source_kw, flow.source_kvar) == pytest.approx(expected.source_kva)
    np.testing.assert_allclose(flow.voltage, expected.voltage, rtol=0, atol=1e-10)
    np.testing.assert_allclose(np.asarray(flow.current_a)[fed], expected.current_a[fed], atol=1e-6)
    assert generation < 3 or flow.source_kw < 0, "the last cases are to have reverse flow"


@pytest.mark.parametrize("seed", range(6))
def test_renumbering_the_buses_changes_nothing(seed):
    feeder, order = rich_feeder(seed), np.random.default_rng(seed).permutation(14)
    arrays = {k: v[order] for k, v in vars(feeder).items() if k in _per_bus_fields(feeder)}
    parent = np.where(feeder.is_source, -1, np.argsort(order)[feeder.parent])[order]
    names = [feeder.buses[bus] for bus in order]
    renumbered = dataclasses.replace(feeder, buses=names, parent=parent, **arrays)
    flow, again = power_flow(feeder), power_flow(renumbered)
    assert float(again.loss_kw) == pytest.approx(float(flow.loss_kw), rel=1e-11)
    np.testing.assert_allclose(again.voltage, np.asarray(flow.voltage)[order], rtol=1e-12)


def _per_bus_fields(feeder):
    return [column.name for column in dataclasses.fields(feeder) if "shape" in column.metadata]


@pytest.mark.parametrize(("volts", "power"), [(10, 1), (1, 1e3), (0.03, 1e-4)])
def test_a_change_of_base_changes_nothing_in_per_unit(volts, power):
    feeder = rich_feeder(5)
    powers = [k for k in _per_bus_fields(feeder) if k.endswith(("_kw", "_kvar"))]
    rebased = dataclasses.replace(
        feeder,
        kv=feeder.kv * volts,
        r_ohm=feeder.r_ohm * volts**2 / power,
        x_ohm=feeder.x_ohm * volts**2 / power,
        **{name: getattr(feeder, name) * power for name in powers},
    )
    flow, again = power_flow(feeder), power_flow(rebased)
    assert float(again.loss_kw) == pytest.approx(float(flow.loss_kw) * power, rel=1e-11)
    np.testing.assert_allclose(again.voltage, flow.voltage, rtol=1e-12)


def test_it_converges_close_to_collapse_and_says_when_there_is_no_solution():
    feeder = matpower_feeder("case69")
    flow = power_flow(feeder, scale=3.2).check()
    assert float(flow.loss_kw) == pytest.approx(6269.335, abs=1e-3)
    assert float(flow.voltage.min()) == pytest.approx(0.501931, abs=1e-6)
    for scale in (3.3, 10, 1e6):
        flow = power_flow(feeder, scale=scale)
        assert flow.status == FlowStatus.NO_SOLUTION
        assert not flow.converged
        assert np.isnan(flow.loss_kw)
        assert np.isnan(flow.voltage).all()
    with pytest.raises(SolveError, match="voltage collapse"):
        flow.check()


@pytest.mark.parametrize("share", [0.9, 0.999, 0.99999, 1.0001])
def test_one_line_follows_its_closed_form_to_the_nose_of_the_curve(share):
    # With r = 0 and Q = 0, v² − v + (x P)² = 0 in per unit, which has a root up to x P = 1/2.
    line = jaxcap.Feeder(("a", "b"), [-1, 0], 1.0, x_ohm=[0, 1], p_kw=[0, 500 * share])
    flow = power_flow(line)
    assert bool(flow.converged) == (share < 1)
    if share < 1:
        v = (1 + np.sqrt(1 - share**2)) / 2
        assert float(flow.voltage[1]) == pytest.approx(np.sqrt(v), abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kvar": np.zeros(3)}, "kvar has shape .3,., but needs one value for each of the .* 69"),
        ({"kvar": 100}, "kvar has shape"),
        ({"scale": np.ones(5)}, "use power_flow_batch"),
        ({"scale": "heavy"}, "scale must be numbers"),
        ({"capacitor_model": "impedance"}, "Use 'constant-power' or 'constant-impedance'"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        power_flow(matpower_feeder("case69"), **arguments)


def test_float32_warns_once_and_still_places():
    script = (
        "import jaxcap\n"
        "feeder = jaxcap.read_feeder('baran-wu-69')\n"
        "flow = jaxcap.power_flow_batch(feeder)\n"
        "plan = jaxcap.place(feeder)\n"
        "print(flow.voltage.dtype, flow.loss_kw[0], plan.feasible, plan.cost)"
    )
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    feeder = jaxcap.read_feeder("baran-wu-69")
    dtype, loss_kw, feasible, cost = done.stdout.split()
    assert (dtype, feasible) == ("float32", "True")
    assert float(loss_kw) == pytest.approx(complex_flow(feeder).loss_kw, rel=1e-4)
    assert float(cost) == pytest.approx(jaxcap.place(feeder).cost, rel=1e-3)
    assert done.stderr.count("JAX is in float32") == 1
