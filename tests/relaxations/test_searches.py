import itertools

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxcap
from jaxcap.network.build import state
from jaxcap.planning.run import Run
from jaxcap.relaxations import gates, weighted
from jaxcap.relaxations.relaxed import relax, rule_count
from jaxcap.search.menu import Kind
from tests.relaxations.exact import NINE, assert_exact, level_columns
from tests.support.complex_flow import complex_flow
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, TYPICAL, reference_study

SEARCHES = "continuous", "reweighted-l1", "gates"
TS1 = reference_study("ts1-switched")


@pytest.mark.parametrize("name", ["ts1-fixed", "ts1-switched"])
@pytest.mark.parametrize("search", SEARCHES)
def test_on_the_papers_first_system(search, name):
    study = reference_study(name).replace(method={"search": search})
    plan, proven = jaxcap.place(NINE, study), PLACEMENTS[name].cost
    assert_exact(NINE, study, plan)
    assert plan.feasible
    assert plan.solve.search == search
    # The continuous relaxation hardly feels the cost of a site, and builds one too many.
    assert proven - 0.01 <= plan.cost <= proven + (1000 if search == "continuous" else 0.01)


def test_the_continuous_relaxation_is_solved_to_its_optimum():
    study = reference_study("ts1-fixed")
    scale, source, hours = level_columns(study)

    def flow(mvar):
        return complex_flow(NINE, np.r_[0, 1e3 * mvar], scale, source)

    best = minimize(
        lambda mvar: (
            (0.06 * hours @ flow(mvar).loss_kw + (3 + 1000 / 3000) * 1e3 * mvar.sum()) / 1e3
        ),
        np.full(9, 0.2),
        method="SLSQP",
        bounds=[(0, 3)] * 9,
        constraints={"type": "ineq", "fun": lambda mvar: flow(mvar).voltage[0, 1:] - 0.9},
        options={"ftol": 1e-9, "eps": 1e-6},
    )
    explorer = Run(statement := state(NINE, study)).explorer
    found = weighted.WeightedProblem(explorer, Kind.FIXED).solve()
    assert found.cost * statement.cost_unit == pytest.approx(1e3 * best.fun, rel=1e-5)
    kvar = found.size[statement.layout.position[1:10]] * statement.base_kva
    assert kvar == pytest.approx(1e3 * best.x, abs=5)


@pytest.mark.parametrize("seed", range(3))
def test_gates_come_near_the_enumerated_optimum_of_seeded_feeders(seed):
    feeder = random_feeder(seed, 10, drop=0.08)
    study = jaxcap.Study(level=TYPICAL, capacitors={"max_sites": 2, "site_cost": 300})
    pairs = itertools.combinations(feeder.buses[1:], 2)
    choices = [*pairs, *([bus] for bus in feeder.buses[1:])]
    best = min(jaxcap.size(feeder, study, buses).cost for buses in choices)
    plan = jaxcap.place(feeder, study, search="gates")
    assert best * (1 - 1e-6) <= plan.cost <= best * 1.005


def test_gates_give_the_same_plan_every_time():
    feeder = random_feeder(5, 14)
    study = jaxcap.Study(level=TYPICAL, capacitors={"max_sites": 3}, method={"effort": 2})
    assert jaxcap.place(feeder, study, search="gates") == jaxcap.place(
        feeder, study, search="gates"
    )


@pytest.mark.parametrize(
    "rules",
    [
        {"max_sites": 1},
        {"budget": 4000},
        {"candidates": ["4", "7", "9"], "at": [{"buses": ["9"], "max_kvar": 600}]},
        {"exclude": ["6", "10"], "step_kvar": 300},
        {"type": "mixed", "switched_cost_per_kvar": 3.2, "max_sites": 2},
        {"type": "fixed", "catalogue": [{"kvar": 450, "cost": 1500}, {"kvar": 900, "cost": 2500}]},
    ],
    ids=lambda rules: next(iter(rules)),
)
@pytest.mark.parametrize("search", SEARCHES)
def test_plans_keep_the_studys_rules(search, rules):
    study = TS1.replace(capacitors=rules, voltage={"min": 0.885})
    plan = jaxcap.place(NINE, study, search=search)
    assert plan.feasible
    assert plan.banks
    # Scoring a plan warns of each rule on equipment that it breaks.
    assert not jaxcap.evaluate(NINE, study, plan).warnings


@pytest.mark.parametrize(
    "rules", [{"max_sites": 0}, {"exclude": NINE.buses[1:]}, {"cost_per_kvar": 900}]
)
@pytest.mark.parametrize("search", SEARCHES)
def test_nothing_is_built_where_nothing_may_be_or_pays(search, rules):
    plan = jaxcap.place(NINE, TS1.replace(capacitors=rules, voltage={"min": 0.8}), search=search)
    assert not plan.banks
    assert plan.cost == pytest.approx(156908.43, abs=0.01)


@pytest.mark.parametrize("search", SEARCHES)
def test_limits_that_cannot_be_kept_are_said_aloud(search):
    study = TS1.replace(capacitors={"max_kvar": 50, "max_sites": 2})
    plan = jaxcap.place(NINE, study, search=search)
    assert not plan.feasible
    assert plan.levels[0].v_min > plan.base_levels[0].v_min
    assert any("the default search may" in warning for warning in plan.warnings)


@pytest.mark.parametrize("search", ["reweighted-l1", "gates"])
def test_a_regulator_is_set_along_with_the_banks(search):
    study = TS1.replace(
        regulator=[{"bus": "7"}], new_regulators={"cost": 1}, capacitors={"max_sites": 2}
    )
    plan = jaxcap.place(NINE, study, search=search)
    assert plan.feasible
    assert plan.banks
    assert plan.regulators[0].taps[0] > 0
    assert any("no new regulator" in warning for warning in plan.warnings)


def largest_array(jaxpr):
    sizes = [getattr(out.aval, "size", 0) for step in jaxpr.eqns for out in step.outvars]
    inner = (largest_array(sub) for sub in jax.extend.core.subjaxprs(jaxpr))
    return max([0, *sizes, *inner])


def test_no_array_grows_with_the_square_of_the_buses():
    menu = Run(state(random_feeder(0, 3000), None)).explorer.menu
    relaxed, n = relax(menu.statement.network, menu, Kind.SWITCHED), len(menu.largest)
    multipliers, point = np.zeros(rule_count(relaxed)), np.zeros((7, n))
    starts = gates._starts(relaxed, np.random.default_rng(0))
    annealing = jax.make_jaxpr(gates._anneal_all)(relaxed, multipliers, starts)
    update = jax.make_jaxpr(weighted._update)(relaxed, np.ones(n), multipliers, point, point)
    assert n < largest_array(annealing.jaxpr) < 200 * n
    assert n < largest_array(update.jaxpr) < 20 * n
