from dataclasses import dataclass, replace

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap import InputError, SolveError
from jaxcap.network.balanced import distflow
from jaxcap.network.build import state
from jaxcap.search.menu import Menu
from jaxcap.sensitivity import OptimalSizing, SizingInputs
from jaxcap.sensitivity.inputs import frame_of, own_inputs, stated
from jaxcap.sensitivity.optimum import _sized
from jaxcap.sizing import Sizing, phase_i_ii
from jaxcap.sizing.problem import respond, settings_of
from tests.support.cases import matpower_feeder
from tests.support.own_methods import Heavier
from tests.support.references import PLACEMENTS, TS1, reference_study

NINE = matpower_feeder("case10ba")
STEP = 2e-5


def ts1(**keys):
    return reference_study("ts1-switched").replace(**keys)


def figures(optimum):
    return np.concatenate([[optimum.cost], optimum.kvar, np.ravel(optimum.settings)])


def along(sizing, name, way=1.0, **changes):
    """The derivative by one input. Tangents for all of them keep to one compiled program."""
    zeros = SizingInputs(*map(np.zeros_like, sizing.inputs))
    point = sizing.inputs._replace(**{k: v + getattr(zeros, k) for k, v in changes.items()})
    tangent = zeros._replace(**{name: way + getattr(zeros, name)})
    return jax.tree.map(np.asarray, jax.jvp(sizing, (point,), (tangent,))[1])


def assert_matches_finite_differences(sizing):
    """Every input, along a seeded direction that changes each of its entries by its own share."""
    rng, inputs = np.random.default_rng(0), sizing.inputs
    at = sizing().check()
    gradient = jax.grad(lambda x: sizing(x).cost)(inputs)
    slopes = {}
    for name, value in inputs._asdict().items():
        if not np.isfinite(value).all():
            continue
        way = value * rng.uniform(0.5, 1.5, value.shape)
        slopes[name] = figures(along(sizing, name, way))
        up, down = (figures(sizing(**{name: value + h * way})) for h in (STEP, -STEP))
        expected = (up - down) / (2 * STEP)
        # A derivative of zero has no relative error: allow the rounding of the differences.
        rounding = 1e-7 * np.r_[at.cost, np.full(len(expected) - 1, at.kvar.max())]
        assert (abs(slopes[name] - expected) <= 1e-4 * abs(expected) + rounding).all(), name
        reverse = np.sum(getattr(gradient, name) * way)
        assert reverse == pytest.approx(expected[0], rel=1e-4, abs=rounding[0]), name
    return slopes


@pytest.mark.parametrize("name", ["ts1-fixed", "ts1-switched", "ts2-fixed", "ts2-switched"])
def test_derivatives_match_finite_differences_on_the_papers_systems(name):
    known = PLACEMENTS[name]
    feeder, study = matpower_feeder(known.case), reference_study(name)
    assert OptimalSizing(feeder, study, known.buses)().cost == pytest.approx(known.cost, abs=0.01)
    study = study.replace(prices={"peak_per_kw": 5})
    slopes = assert_matches_finite_differences(OptimalSizing(feeder, study, known.buses))
    binds = name.startswith("ts1")
    assert (slopes["v_min"][0] > 1e3) if binds else abs(slopes["v_min"]).max() < 1e-6


def test_each_input_means_what_the_study_and_the_feeder_mean_by_it():
    feeder = replace(NINE, gen_kw=np.eye(10)[7] * 300, gen_kvar=np.eye(10)[7] * 50)
    levels = [TS1[0], TS1[1] | {"factors": {"mill": 0.9}}, TS1[2] | {"energy_per_kwh": 0.02}]
    study = ts1(
        level=levels,
        classes=[{"name": "mill", "buses": ["4", "9"]}],
        existing=[{"bus": "3", "kvar": 200}],
        finance={"lifetime_years": 2},
    )
    other_feeder = replace(feeder, p_kw=feeder.p_kw * 1.02, q_kvar=feeder.q_kvar * 1.3)
    changes = {
        "scale": [1.05, 0.7, 0.2],
        "hours": [900, 6000, 1500],
        "source_voltage": [1.04, 1.01, 0.99],
        "generation": [0.5, 1.2, 0.1],
        "energy_per_kwh": [0.08, 0.07, 0.03],
    }
    prices = {"site_cost": 700, "cost_per_kvar": 2.5, "max_kvar": 1500}
    other_study = study.replace(
        level=[old | {k: v[i] for k, v in changes.items()} for i, old in enumerate(levels)],
        prices={"peak_per_kw": 9},
        voltage={"min": 0.905},
        capacitors=prices,
    )
    plan = jaxcap.size(other_feeder, other_study, ["6", "10"])
    loads = {"p_kw": other_feeder.p_kw, "q_kvar": other_feeder.q_kvar}
    sizing = OptimalSizing(feeder, study, ["6", "10"])
    optimum = sizing(peak_per_kw=9, v_min=0.905, **changes, **prices, **loads)
    assert optimum.cost == pytest.approx(plan.cost, rel=1e-7)
    np.testing.assert_allclose(optimum.settings, [b.settings for b in plan.banks], atol=0.05)


@pytest.mark.parametrize("kind", ["fixed", "switched"])
def test_a_size_of_zero_stays_zero_and_its_site_costs_nothing(kind):
    study = ts1(capacitors={"type": kind})
    sizing = OptimalSizing(NINE, study, ["2", "10"])
    slopes = assert_matches_finite_differences(sizing)
    assert sizing().kvar[0] == 0
    assert sizing().cost == pytest.approx(jaxcap.size(NINE, study, ["10"]).cost, rel=1e-7)
    assert not any(slope[1] for slope in slopes.values())
    assert abs(slopes["v_min"][2]) > 100


def test_a_setting_that_equals_its_size_at_two_levels_moves_with_it():
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    optimum = sizing()
    slope = jax.tree.map(np.asarray, jax.jacfwd(lambda p: sizing(cost_per_kvar=p))(3.0))
    assert optimum.settings[0, :2] == pytest.approx([1125.9, 1125.9], abs=0.05)
    assert slope.kvar[0] < -10
    assert slope.settings[0, :2] == pytest.approx([slope.kvar[0]] * 2, rel=1e-9)
    # The envelope theorem: a dearer kvar costs as much as there are kvar.
    assert slope.cost == pytest.approx(float(optimum.kvar.sum()), rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "binding"),
    [
        ({"capacitors": {"max_kvar": 800}}, "max_kvar"),
        ({"capacitors": {"budget": 5600}}, "budget"),
        ({"capacitors": {"cost_per_kvar": 0.01, "model": "constant-impedance"}}, "scale"),
    ],
)
def test_derivatives_where_other_rules_bind(keys, binding):
    sizing = OptimalSizing(NINE, ts1(**keys), ["6", "10"])
    slopes = assert_matches_finite_differences(sizing)
    assert abs(slopes[binding][0]) > 10


def test_settings_that_cost_nothing_do_not_disturb_the_sizes():
    sizing = OptimalSizing(NINE, ts1(level=[*TS1[:2], TS1[2] | {"hours": 0}]), ["6", "10"])
    slope = along(sizing, "v_min")
    up, down = sizing(v_min=0.9 + STEP), sizing(v_min=0.9 - STEP)
    assert slope.kvar == pytest.approx(np.array(up.kvar - down.kvar) / (2 * STEP), rel=1e-4)


def test_two_buses_that_share_a_binding_voltage():
    def longer(values, last):
        return np.append(values, last)

    feeder = jaxcap.Feeder(
        (*NINE.buses, "spur"),
        longer(NINE.parent, 9),
        23.0,
        longer(NINE.r_ohm, 1),
        longer(NINE.x_ohm, 1),
        p_kw=longer(NINE.p_kw, 0),
        q_kvar=longer(NINE.q_kvar, 0),
    )
    slopes = assert_matches_finite_differences(OptimalSizing(feeder, ts1(), ["6", "10"]))
    alone = assert_matches_finite_differences(OptimalSizing(NINE, ts1(), ["6", "10"]))
    assert slopes["energy_per_kwh"] == pytest.approx(alone["energy_per_kwh"], rel=1e-4, abs=1e-6)


def test_both_parts_of_a_mixed_site_are_sized():
    study = ts1(capacitors={"type": "mixed", "switched_cost_per_kvar": 3.1})
    plan = jaxcap.size(NINE, study, ["6", "10"])
    sizing = OptimalSizing(NINE, study, plan)
    assert {("6", "fixed"), ("6", "switched")} <= set(sizing.banks)
    assert sizing().cost == pytest.approx(plan.cost, rel=1e-7)
    assert_matches_finite_differences(sizing)


def test_whole_banks_are_held():
    study = ts1(capacitors={"step_kvar": 300})
    plan = jaxcap.size(NINE, study, ["6", "10"])
    sizing = OptimalSizing(NINE, study, ["6", "10"])
    optimum, slope = sizing(), along(sizing, "energy_per_kwh")
    assert optimum.cost == pytest.approx(plan.cost, rel=1e-9)
    np.testing.assert_allclose(optimum.settings, [bank.settings for bank in plan.banks])
    assert slope.cost == pytest.approx(plan.costs.energy / 0.06, rel=1e-9)
    assert not slope.kvar.any()
    assert sizing(max_kvar=600).status == sizing(budget=4000).status == 1


def test_a_plans_taps_are_held():
    study = ts1(regulator=[{"bus": "8"}], capacitors={"step_kvar": 300})
    typed = {
        "banks": [{"bus": "6", "settings": [1200, 900, 600]}],
        "regulators": [{"bus": "8", "taps": [6, 2, -1]}],
    }
    plan = jaxcap.evaluate(NINE, study, typed)
    menu = Menu(state(NINE, study))
    banks = plan.banks
    frame = frame_of(menu, banks, plan.regulators)
    problem, sites, *_ = jax.jit(stated)(frame, own_inputs(menu, banks))
    assert (sites.lower == sites.upper).all()
    loss_cost, _ = jax.jit(respond, static_argnums=3)(
        problem, sites, settings_of(sites.lower), distflow
    )
    assert loss_cost.sum() * menu.statement.cost_unit == pytest.approx(plan.costs.energy)


def test_second_derivatives_match_differences_of_the_first():
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])

    def slope(limit):
        return jax.jvp(lambda v: sizing(v_min=v).kvar, (limit,), (1.0,))[1]

    up, down = (along(sizing, "v_min", v_min=0.9 + h).kvar for h in (1e-4, -1e-4))
    np.testing.assert_allclose(jax.jvp(slope, (0.9,), (1.0,))[1], (up - down) / 2e-4, rtol=1e-3)


def test_it_can_be_traced_by_jit_and_vmap():
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    sweep = jax.jit(jax.vmap(lambda limit: sizing(v_min=limit).settings))
    assert jax.eval_shape(sweep, np.linspace(0.89, 0.9, 5)).shape == (5, 2, 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v_min": 0.99, "max_kvar": 500}, "keep the limits"),
        ({"budget": 1500}, "and the budget"),
        ({"scale": 9}, "voltage collapse"),
    ],
)
def test_without_an_optimum_there_is_no_number(change, cause):
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    optimum, slope = sizing(**change), along(sizing, "hours", **change)
    assert np.isnan(figures(optimum)).all()
    assert np.isnan(figures(slope)).all()
    with pytest.raises(SolveError, match=cause):
        optimum.check()


def test_bad_inputs_are_named():
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    with pytest.raises(InputError, match="Did you mean 'v_min'"):
        sizing(vmin=0.9)
    with pytest.raises(InputError, match=r"hours has shape \(2,\)"):
        sizing(hours=[1, 2])
    with pytest.raises(InputError, match="cost_per_kvar must be zero or more"):
        sizing(cost_per_kvar=-1)
    with pytest.raises(InputError, match="bus 1 is a source"):
        OptimalSizing(NINE, ts1(), ["1"])


def test_impedances_mean_what_the_feeder_means_by_them():
    other = replace(NINE, r_ohm=NINE.r_ohm * np.linspace(0.8, 1, 10), x_ohm=NINE.x_ohm * 1.05)
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    optimum = sizing(r_ohm=other.r_ohm, x_ohm=other.x_ohm)
    assert optimum.cost == pytest.approx(jaxcap.size(other, ts1(), ["6", "10"]).cost, rel=1e-7)
    assert sizing(SizingInputs(*sizing.inputs[:14])).cost == sizing().cost


def test_a_case_with_no_optimum_adds_nothing_to_a_gradient_once_it_is_masked():
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    found, pull = jax.vjp(
        lambda inputs: sizing(inputs).cost, sizing.inputs._replace(scale=np.full(3, 9.0))
    )
    assert np.isnan(found) and np.isnan(pull(np.float64(1))[0].hours).all()
    assert not any(np.any(slope) for slope in pull(np.float64(0))[0])


def test_a_small_sizing_compiles_under_vmap():
    sizing = OptimalSizing(NINE, ts1(), ["6", "10"])
    problem, sites, *_ = jax.jit(stated)(sizing._frame, sizing.inputs)
    budgets = np.array([sites.budget, 0.0])
    sized = jax.vmap(lambda budget: _sized(phase_i_ii, problem, sites._replace(budget=budget)))
    assert sized(budgets).status.tolist() == [0, 1]


def test_a_model_of_ones_own_is_sized_on_and_differentiated_by():
    """The model raises the reactive load, as the feeder's own `q_kvar` does."""
    own = OptimalSizing(NINE, ts1(), ["6", "10"], network=Heavier(0.02))
    exact = OptimalSizing(NINE, ts1(), ["6", "10"])()
    as_load = own(network=Heavier(0.0), q_kvar=NINE.q_kvar + 0.02 * NINE.p_kw)
    np.testing.assert_allclose(figures(own().check()), figures(as_load), rtol=1e-6, atol=1e-3)
    assert as_load.cost < 0.95 * exact.cost  # LinDistFlow leaves out part of the loss.
    _, slope = jax.jvp(lambda share: own(network=Heavier(share)), (0.02,), (1.0,))
    up, down = (figures(own(network=Heavier(0.02 + step))) for step in (STEP, -STEP))
    np.testing.assert_allclose(figures(slope), (up - down) / (2 * STEP), rtol=1e-4, atol=1e-3)


def test_a_solver_of_ones_own_is_refined_and_its_failure_is_kept():
    @dataclass
    class Rough:
        status: int

        def __call__(self, problem, sites, network, tolerance):
            none = np.zeros((3, 1))
            return Sizing(sites.upper / 3, 0.0, 0.0, self.status, 0, none.astype(int), none, 0.0)

    solver = Rough(0)
    own = OptimalSizing(NINE, ts1(), ["6", "10"], sizing=solver)
    assert own().cost == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.01)
    solver.status = 1
    assert own().status == 1
