import dataclasses

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxcap
from jaxcap.network.build import state
from jaxcap.search.menu import Kind, Menu, Slot
from jaxcap.sizing import SizingStatus
from jaxcap.sizing.engine import Engine
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study

LEVELS = [{"scale": 0.6, "hours": 6760}, {"scale": 1, "hours": 1000}, {"scale": 0.2, "hours": 1000}]


def slsqp_cost(feeder, study, buses):
    """The optimum of SciPy's SLSQP on the independent power flow, in Mvar and thousands."""
    rules, sites, count = study.capacitors, feeder.indices(buses), len(buses)
    scale = np.array([[level.scale] for level in study.levels])
    price = np.array([0.06 * level.hours for level in study.levels])
    price[scale.argmax()] += study.prices.peak_per_kw
    rows = 1 if rules.type == "fixed" else 4

    def figures(points):
        """The cost and then the slack of every limit, for each point."""
        x = points.reshape(len(points), rows, count)
        kvar = np.zeros((len(x), 3, len(feeder.buses)))
        kvar[..., sites] = 1e3 * x[:, -3:]
        flow = complex_flow(feeder, kvar, scale)
        cost = flow.loss_kw @ price / 1e3 + rules.cost_per_kvar * x[:, 0].sum(axis=1)
        voltage = flow.voltage[..., ~feeder.is_source]
        slack = [100 * (voltage - study.voltage.min), 100 * (study.voltage.max - voltage)]
        slack += [x[:, :1] - x[:, 1:]]
        return np.column_stack([cost, *(part.reshape(len(x), -1) for part in slack)])

    def slopes(x):
        steps = 1e-5 * np.eye(len(x))
        return np.ascontiguousarray((figures(x + steps) - figures(x - steps)).T / 2e-5)

    answer = minimize(
        lambda x: figures(x[None])[0, 0],
        np.zeros(rows * count),
        jac=lambda x: slopes(x)[0],
        bounds=[(0, rules.max_kvar / 1e3)] * (rows * count),
        constraints={
            "type": "ineq",
            "fun": lambda x: figures(x[None])[0, 1:],
            "jac": lambda x: slopes(x)[1:],
        },
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 300},
    )
    return 1e3 * answer.fun if figures(answer.x[None])[0, 1:].min() > -1e-6 else np.inf


def seeded_problem(seed, sites):
    feeder, rng = random_feeder(seed, 15, drop=0.08), np.random.default_rng(seed)
    before = complex_flow(feeder).voltage
    buses = dict.fromkeys([feeder.buses[before.argmin()], *rng.permutation(feeder.buses[1:])])
    study = jaxcap.Study(
        level=LEVELS,
        prices={"peak_per_kw": 40 * (seed % 3)},
        voltage={"min": before.min() + rng.uniform(0, 0.05), "max": rng.uniform(1.003, 1.03)},
        capacitors={"type": "switched" if seed % 2 else "fixed", "site_cost": 0, "max_kvar": 1500},
    )
    return feeder, study, list(buses)[:sites]


@pytest.mark.parametrize("sites", [2, 7])
def test_sizes_equal_those_of_a_general_solver(sites):
    problems = [seeded_problem(seed, sites) for seed in range(8)]
    plans = [jaxcap.size(*problem) for problem in problems]
    expected = [slsqp_cost(*problem) for problem in problems]
    assert [p.cost if p.feasible else np.inf for p in plans] == pytest.approx(expected, rel=1e-6)
    assert {limit.kind for plan in plans for limit in plan.binding} >= {"voltage.min"}
    assert {plan.solve.status for plan in plans} <= {"optimal", "infeasible"}


@pytest.mark.parametrize("name", ["ts1-fixed", "ts1-switched", "ts2-fixed", "ts2-switched"])
def test_the_reference_sites_are_sized_to_the_cent(name):
    reference = PLACEMENTS[name]
    plan = jaxcap.size(matpower_feeder(reference.case), reference_study(name), reference.buses)
    assert plan.cost == pytest.approx(reference.cost, abs=0.011)


def test_a_shadow_price_is_the_slope_of_the_cost_by_its_limit():
    feeder, study = matpower_feeder("case10ba"), reference_study("ts1-switched")
    (limit,) = jaxcap.size(feeder, study, ["6", "10"]).binding
    tighter, looser = (
        jaxcap.size(feeder, study.replace(voltage={"min": v}), ["6", "10"]).cost
        for v in (0.9001, 0.8999)
    )
    assert (limit.kind, limit.bus, limit.level) == ("voltage.min", "10", 1)
    assert limit.shadow_price == pytest.approx((tighter - looser) / 2e-4, rel=1e-3)


@pytest.fixture(scope="module")
def statement():
    return state(matpower_feeder("case69"), reference_study("ts2-switched"))


@pytest.fixture(scope="module")
def engine(statement):
    return Engine(statement.network)


def sites_at(statement, *buses):
    places = statement.places(buses, "bus")
    return Menu(statement).job(tuple(Slot(int(p), Kind.SWITCHED) for p in places)).sites


def test_a_warm_start_takes_fewer_iterations_to_the_same_cost(statement, engine):
    sites = sites_at(statement, "18", "61")
    (cold,) = engine.size([sites])
    (warm,) = engine.size([sites._replace(start=cold.variables)])
    assert warm.iterations <= 2 < cold.iterations
    assert warm.cost == pytest.approx(cold.cost, abs=1e-7)


def test_each_case_of_a_batch_has_its_own_status(statement, engine):
    good, useless = sites_at(statement, "18", "61"), sites_at(statement, "2")
    pinned = np.full_like(good.upper, 1e3)
    collapsed = good._replace(lower=pinned, upper=pinned, start=pinned, largest=2 * pinned[0])
    (alone,), together = engine.size([good]), engine.size([useless, collapsed, good])
    expected = [SizingStatus.INFEASIBLE, SizingStatus.NO_FLOW, SizingStatus.OPTIMAL]
    assert [sizing.status for sizing in together] == expected
    assert together[2].cost == pytest.approx(alone.cost, abs=1e-9)


def test_new_figures_and_other_feeders_of_one_bucket_compile_nothing():
    feeder, study = matpower_feeder("case69"), reference_study("ts2-switched")
    jaxcap.place(feeder, study)
    jaxcap.power_flow_batch(feeder, scale=[1.0, 0.5])
    others = [
        (feeder, study.replace(prices={"energy_per_kwh": 0.07, "peak_per_kw": 10})),
        (feeder, study.replace(voltage={"min": 0.915, "max": 1.06})),
        (feeder, study.replace(level=[level | {"hours": 2000} for level in LEVELS])),
        (feeder, study.replace(capacitors={"type": "fixed", "model": "constant-impedance"})),
        (feeder, study.replace(capacitors={"step_kvar": 300, "max_sites": 2, "budget": 9000})),
        (random_feeder(0, 55), study),
    ]
    compiled = []

    def count(event, duration, **_):
        if event == "/jax/core/compile/backend_compile_duration":
            compiled.append(duration)

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        assert all(jaxcap.place(*other).banks for other in others)
        jaxcap.power_flow_batch(random_feeder(0, 55), scale=np.linspace(0, 1, 3000))
        assert compiled == []
        jax.jit(lambda x: x + 1)(np.ones(7))
        assert len(compiled) == 1, "the count is to see a compilation"
    finally:
        jax.monitoring.unregister_event_duration_listener(count)


@pytest.mark.parametrize("kind", ["fixed", "switched"])
def test_two_neighbouring_buses_can_bind_together(kind):
    # With banks at both, buses 64 and 65 are at almost one voltage.
    rules = {"type": kind, "site_cost": 100, "cost_per_kvar": 3, "max_kvar": 900}
    study = jaxcap.Study(voltage={"min": 0.945}, capacitors=rules)
    feeder, buses = matpower_feeder("case69"), ["21", "59", "61", "64", "65"]
    plan = jaxcap.size(feeder, study, buses)
    assert plan.solve.status == "optimal"
    expected = slsqp_cost(feeder, study, buses) + 100 * len(plan.banks)
    assert plan.cost == pytest.approx(expected, rel=1e-6)


def test_the_peak_is_the_heaviest_level_even_where_load_is_negative():
    feeder = random_feeder(0, 15)
    exporting = dataclasses.replace(feeder, p_kw=-feeder.p_kw)
    study = jaxcap.Study(level=LEVELS, prices={"peak_per_kw": 100})
    plan = jaxcap.evaluate(exporting, study, {"banks": []})
    assert plan.costs.peak == pytest.approx(100 * complex_flow(exporting).loss_kw)
