"""Capacitor and load models, against reference figures, other tools and finite differences."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxcap
from jaxcap import Study
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder
from tests.support.references import reference_study
from tests.support.rescore import by_bus, level_flows

FEEDER = random_feeder(3, 12)
BANKS = [{"bus": "7", "settings": [900, 600, 300]}, {"bus": "12", "settings": [300, 300, 0]}]


@pytest.mark.parametrize(
    ("model", "exponents", "cost", "lowest", "base_cost"),
    [
        ("constant-power", (0, 0), 99505.94, 0.916569, 139642.33),
        ("constant-impedance", (0, 0), 101521.64, 0.911874, 139642.33),
        ("constant-impedance", (1, 2), 88992.67, 0.926287, 112405.83),
        ("constant-impedance", (2, 2), 81244.99, 0.932794, 102834.05),
    ],
)
def test_the_reference_table_to_the_cent(model, exponents, cost, lowest, base_cost):
    loads = dict(zip(("p_exponent", "q_exponent"), exponents, strict=True))
    study = reference_study("ts2-switched").replace(capacitors={"model": model}, loads=loads)
    banks = [{"bus": 18, "settings": [300] * 3}, {"bus": 61, "settings": [1800, 1200, 600]}]
    plan = jaxcap.evaluate(matpower_feeder("case69"), study, {"banks": banks})
    assert (round(plan.cost, 2), round(plan.base_cost, 2)) == (cost, base_cost)
    assert round(min(level.v_min for level in plan.levels), 6) == lowest


def power_grid_model(feeder, scale, kvar, ratio, shares):
    """Voltages, loss and load. `shares` gives each bus's Z, I and P shares of P, and of Q."""
    pgm = pytest.importorskip("power_grid_model")
    count, fed = len(feeder.buses), np.flatnonzero(~feeder.is_source)
    ids = iter(range(count, 10**6))

    def table(kind, rows, **columns):
        array = pgm.initialize_array("input", kind, rows)
        for name, values in ({"id": [next(ids) for _ in range(rows)]} | columns).items():
            array[name] = values
        return array

    volts, buses = 1e3 * feeder.kv, np.arange(count)
    ends = {"from_node": feeder.parent[fed], "to_node": fed, "from_status": 1, "to_status": 1}
    impedance = {"r1": feeder.r_ohm[fed], "x1": feeder.x_ohm[fed], "g1": 0, "b1": 0}
    kinds = pgm.LoadGenType
    p, q = (
        1e3 * scale * own * part.T
        for own, part in zip((feeder.p_kw, feeder.q_kvar), shares, strict=True)
    )
    data = {
        "node": table("node", count, id=buses, u_rated=volts),
        "source": table("source", 1, node=0, status=1, u_ref=ratio[0], sk=1e30),
        "generic_branch": table(
            "generic_branch", len(fed), k=1 / ratio[fed], theta=0, **ends, **impedance
        ),
        "shunt": table("shunt", count, node=buses, status=1, g1=0, b1=1e3 * kvar / volts**2),
        "sym_load": table(
            "sym_load",
            3 * count,
            node=np.tile(buses, 3),
            status=1,
            type=np.repeat([kinds.const_impedance, kinds.const_current, kinds.const_power], count),
            p_specified=p.ravel(),
            q_specified=q.ravel(),
        ),
    }
    result = pgm.PowerGridModel(data).calculate_power_flow(error_tolerance=1e-12)
    branches = result["generic_branch"]
    loss_w, load_w = (branches["p_from"] + branches["p_to"]).sum(), result["sym_load"]["p"].sum()
    return result["node"]["u_pu"], loss_w / 1e3, load_w / 1e3


def test_impedance_banks_zip_loads_exponents_and_ratios_agree_with_power_grid_model():
    feeder = dataclasses.replace(FEEDER, ratio=np.where(np.arange(12) == 8, 0.975, 1))
    loads = {"p_zip": [0.2, 0.3, 0.5], "q_zip": [0.7, 0.4, -0.1]}
    study = Study(
        capacitors={"model": "constant-impedance"},
        loads=loads | {"at": [{"buses": [5, 6, 7], "p_exponent": 1, "q_exponent": 2}]},
        regulator=[{"bus": 1}, {"bus": 4, "step": 0.01}],
    )
    taps = [{"bus": 1, "taps": [4, 0, -2]}, {"bus": 4, "taps": [3, 1, -1]}]
    plan = jaxcap.evaluate(feeder, study, {"banks": BANKS, "regulators": taps})

    shares = np.array([[loads["p_zip"]] * 12, [loads["q_zip"]] * 12])
    shares[:, 4:7] = [[[0, 1, 0]], [[1, 0, 0]]]
    kvar = by_bus(feeder, [(bank["bus"], bank["settings"]) for bank in BANKS], 3)
    boost = by_bus(feeder, [("1", [0.025, 0, -0.0125]), ("4", [0.03, 0.01, -0.01])], 3)
    delivered_mwh = 0
    for i, level in enumerate(plan.levels):
        ratio = feeder.ratio * (1 + boost[i])
        voltage, loss_kw, load_kw = power_grid_model(feeder, level.scale, kvar[i], ratio, shares)
        np.testing.assert_allclose(level.voltage, voltage, rtol=0, atol=1e-8)
        assert (level.loss_kw, level.load_kw) == pytest.approx((loss_kw, load_kw), rel=1e-7)
        *_, before_kw = power_grid_model(feeder, level.scale, 0 * kvar[i], feeder.ratio, shares)
        delivered_mwh += level.hours * (load_kw - before_kw) / 1e3
    assert plan.delivered_change_mwh == pytest.approx(delivered_mwh, rel=1e-6)


def test_derivatives_under_those_models_match_finite_differences():
    feeder = dataclasses.replace(FEEDER, p_zip=[0.2, 0.3])
    kvar, ratio = np.linspace(0, 200, 12), np.where(np.arange(12) == 3, 1.04, 1)

    def ours(x):
        flow = jaxcap.power_flow(
            feeder, x[:12], ratio=x[12:24], q_exponent=x[24], capacitor_model="constant-impedance"
        )
        return jax.numpy.append(flow.voltage, flow.loss_kw / 1e3)

    def theirs(x):
        changed = dataclasses.replace(feeder, ratio=x[12:24])
        flow = complex_flow(changed, x[:12], impedance=True, exponents=(0, x[24]))
        return np.append(flow.voltage, flow.loss_kw / 1e3)

    x, steps = np.concatenate([kvar, ratio, [1.4]]), np.diag([1.0] * 12 + [1e-4] * 12 + [1e-3])
    differences = np.transpose([theirs(x + step) - theirs(x - step) for step in steps]) / 2
    np.testing.assert_allclose(jax.jacrev(ours)(x) @ steps, differences, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("model", ["constant-power", "constant-impedance"])
def test_existing_capacitors_classes_and_generation(model):
    sun = np.where(np.isin(np.arange(12), [5, 10]), 700.0, 0)
    feeder = dataclasses.replace(FEEDER, gen_kw=sun, gen_kvar=-sun / 5)
    study = Study(
        level=[
            {"scale": 1, "generation": 0.1, "factors": {"mill": 0.2}},
            {"scale": 0.6, "generation": 0.9, "factors": {"mill": 1.5, "wind": 0}},
            {"scale": 0.3, "generation": 0.5},
        ],
        classes=[
            {"name": "mill", "buses": [9, 12]},
            {"name": "wind", "buses": [11], "kind": "generation"},
        ],
        existing=[{"bus": 4, "kvar": 200}, {"bus": 7, "kvar": 150, "settings": [150, 0, 50]}],
        capacitors={"model": model},
    )
    plan = jaxcap.evaluate(feeder, study, {"banks": BANKS})

    scale, generation = np.outer([1, 0.6, 0.3], np.ones(12)), np.outer([0.1, 0.9, 0.5], np.ones(12))
    scale[:2, [8, 11]], generation[1, 10] = [[0.2], [1.5]], 0
    existing = by_bus(feeder, [("4", 200), ("7", [150, 0, 50])], 3)
    for levels, banks in ((plan.levels, None), (plan.base_levels, [])):
        flows = level_flows(feeder, plan, banks, existing, scale=scale, generation=generation)
        np.testing.assert_allclose([k.voltage for k in levels], flows.voltage, rtol=0, atol=1e-9)
        np.testing.assert_allclose([k.loss_kw for k in levels], flows.loss_kw, rtol=1e-8)
        supplied = [k.source_kw + 1j * k.source_kvar for k in levels]
        np.testing.assert_allclose(supplied, flows.source_kva, rtol=1e-8)
    assert plan.costs.capacitors == pytest.approx(2 * 1000 + 3 * 1200)
    assert plan.delivered_change_mwh is None


def test_the_level_that_sizes_a_bank_need_not_be_the_first_or_the_heaviest():
    # A wind farm's induction machines draw reactive power on a mild, windy day.
    wind = np.where(np.arange(12) == 11, 1500.0, 0)
    feeder = dataclasses.replace(FEEDER, gen_kw=wind, gen_kvar=-wind)
    rows = (1, 0), (0.6, 1), (0.3, 0)
    levels = [{"scale": scale, "generation": generation} for scale, generation in rows]
    plan = jaxcap.size(feeder, Study(level=levels, capacitors={"cost_per_kvar": 0.5}), ["12"])

    def best(scale, generation, price):
        def cost(kvar):
            flow = complex_flow(feeder, kvar * (wind > 0), scale, generation=generation)
            return 0.06 * 2920 * flow.loss_kw + price * kvar

        return minimize_scalar(cost, bounds=(0, 3000), options={"xatol": 1e-3}).x

    (bank,) = plan.banks
    expected = [best(*row, price) for row, price in zip(rows, (0, 0.5, 0), strict=True)]
    assert bank.settings == pytest.approx(expected, abs=0.05)
    assert bank.kvar == bank.settings[1] > bank.settings[0]
