import dataclasses
import time

import numpy as np
import pytest

from experiments.proof import plain_scip
from jaxcap import SolveError
from jaxcap.network.build import state
from jaxcap.relaxations.conic.convex import solve_convex
from jaxcap.relaxations.conic.cuts import tighten
from jaxcap.relaxations.conic.grid import Grid, limit_allowance
from jaxcap.relaxations.conic.model import ConeModel
from jaxcap.relaxations.conic.ranges import implied_ranges
from jaxcap.relaxations.proof import prove
from jaxcap.search.menu import Menu
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.every_plan import OPTIONS, cheapest_cost, small_case
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study

NO_HURRY = 600


def grid_of(feeder, study):
    return Grid(Menu(state(feeder, study)), limit_allowance())


def bound_of(feeder, study, seconds=NO_HURRY, exact=False):
    grid = grid_of(feeder, study)
    return prove(grid, None, time.monotonic() + seconds, exact).bound * grid.statement.cost_unit


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("option", OPTIONS)
def test_the_bound_is_just_under_the_cheapest_of_all_plans(option, seed):
    feeder, study = small_case(option, seed)
    cheapest = cheapest_cost(feeder, study)
    # Free sizes are enumerated on a grid, so there the true optimum is a little lower.
    closeness = 1e-3 if option == "any size" else 1e-5
    # Slack cones can hide an overvoltage, which only the exact equations then rule out.
    bound = bound_of(feeder, study, exact=option == "overvoltage")
    assert cheapest * (1 - closeness) <= bound <= cheapest


def test_exact_equations_close_the_gap_that_slack_cones_leave():
    feeder, study = small_case("rating", 111)
    for option in ("catalogue in steps", "high voltage"):
        changes, keys = OPTIONS[option](feeder)
        feeder, study = dataclasses.replace(feeder, **changes), study.replace(**keys)
    cheapest = cheapest_cost(feeder, study)
    assert bound_of(feeder, study) < 0.99 * cheapest
    assert cheapest * (1 - 1e-5) <= bound_of(feeder, study, exact=True) <= cheapest


def test_with_no_time_there_is_still_a_bound():
    feeder, study = small_case("switched banks", 0)
    cheapest = cheapest_cost(feeder, study)
    assert 0.3 * cheapest < bound_of(feeder, study, seconds=0) < 0.99 * cheapest


def test_loads_that_can_grow_without_limit_have_no_bound():
    feeder, study = small_case("negative exponent", 0)
    with pytest.raises(SolveError, match=r"Raise voltage\.min"):
        bound_of(feeder, study.replace(voltage={"min": 0}))


@pytest.mark.parametrize("energy_per_kwh", [0.06, 0])
@pytest.mark.parametrize("seed", range(10))
def test_the_ranges_for_a_cost_hold_a_plan_of_that_cost(seed, energy_per_kwh):
    rng, feeder = np.random.default_rng(seed), random_feeder(seed, 40)
    feeder = dataclasses.replace(
        feeder,
        x_ohm=feeder.x_ohm * rng.choice([1, 1, 1, -1], 40),
        gen_kw=rng.choice([0, 0, 0, 500], 40),
        ratio=rng.uniform(0.995, 1.005, 40),
    )
    study = reference_study("33-fixed").replace(
        voltage={"min": 0.7, "max": 1.3}, prices={"energy_per_kwh": energy_per_kwh}
    )
    kvar = np.zeros(40)
    kvar[rng.choice(np.arange(1, 40), seed % 4, replace=False)] = rng.uniform(0, 1500, seed % 4)
    flows = [complex_flow(feeder, kvar, k.scale, k.source_voltage) for k in study.levels]
    loss_kwh = sum(k.hours * flow.loss_kw for k, flow in zip(study.levels, flows, strict=True))
    cost = energy_per_kwh * loss_kwh + 1000 * np.count_nonzero(kvar) + 3 * kvar.sum()

    grid = grid_of(feeder, study)
    ranges, layout = implied_ranges(grid, cost / grid.statement.cost_unit), grid.statement.layout
    v = np.array([flow.voltage for flow in flows]) ** 2
    current = (np.array([flow.current_a for flow in flows]) / layout.base_a[:40]) ** 2
    for interval, values in ((ranges.v, v), (ranges.current, current)):
        low, high = interval[..., layout.position[:40]]
        assert (low <= values).all() and (values <= high).all()
    assert np.count_nonzero(kvar) <= ranges.most_sites
    assert kvar.max() <= ranges.largest.max() * layout.base_kva


@pytest.mark.parametrize("name", ["ts2-fixed", "ts2-switched"])
def test_the_cuts_close_most_of_the_relaxations_gap_and_no_more(name):
    optimum, grid = PLACEMENTS[name].cost, grid_of(matpower_feeder("case69"), reference_study(name))
    unit = grid.statement.cost_unit
    model = ConeModel(grid, implied_ranges(grid, optimum / unit))
    relaxed = solve_convex(model.program)
    without_cuts = model.program.cost @ relaxed * unit
    tighten(model, relaxed)
    with_cuts = model.program.cost @ solve_convex(model.program) * unit
    assert (without_cuts + optimum) / 2 < with_cuts < optimum


def test_the_plain_model_reaches_the_reference():
    attempt = plain_scip(matpower_feeder("case10ba"), reference_study("ts1-switched"))
    assert attempt.closed
    assert attempt.lower_bound == pytest.approx(PLACEMENTS["ts1-switched"].cost, rel=2e-6)
