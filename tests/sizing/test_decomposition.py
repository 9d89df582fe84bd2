"""What both decompositions must do, and then what is special to that of section 4.2."""

import jax
import numpy as np
import pytest

import jaxcap
from jaxcap.network.balanced import distflow
from jaxcap.sizing import SizingStatus, project
from jaxcap.sizing.benders import benders
from jaxcap.sizing.decomposition import decomposition
from jaxcap.sizing.engine import Engine, final_tolerance, multipliers_of, stack_sites
from jaxcap.sizing.problem import FIXED, ON, SWITCHED
from tests.support.cases import matpower_feeder
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study
from tests.support.sizings import (
    BUSES,
    dollars,
    job_at,
    off_peak_sizes_job,
    seeded_job,
    sized,
    ts1_job,
)

both = pytest.mark.parametrize("solver", [decomposition, benders])


@both
@pytest.mark.parametrize("name", ["ts1-fixed", "ts1-switched"])
def test_ts1_has_the_proven_cost_and_the_joint_solvers_shadow_price(solver, name):
    statement, job = ts1_job(name)
    sizing, joint = sized(statement, job, solver), sized(statement, job)
    assert sizing.status == SizingStatus.OPTIMAL
    assert dollars(statement, job, sizing) == pytest.approx(PLACEMENTS[name].cost, abs=0.02)
    prices = [multipliers_of(statement.network, each) for each in (sizing, joint)]
    assert prices[1].max() > 0
    assert prices[0] == pytest.approx(prices[1], rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("method", ["decomposition", "benders"])
@pytest.mark.parametrize(
    ("name", "saving", "settings"),
    [
        ("ts2-fixed", 37_503, [[313.3] * 3, [1229.8] * 3]),
        ("ts2-switched", 39_177, [[331.3, 331.3, 175.4], [1724.9, 1229.8, 604.6]]),
    ],
)
def test_ts2_from_a_study_file_has_ipopts_figures(tmp_path, method, name, saving, settings):
    (tmp_path / "study.toml").write_text(f'[method]\nsizing = "{method}"\n')
    study = reference_study(name).replace(method=jaxcap.read_study(tmp_path / "study.toml").method)
    plan = jaxcap.size(matpower_feeder("case69"), study, ["19", "63"])
    assert (plan.solve.sizing, plan.solve.status) == (method, "optimal")
    assert plan.saving == pytest.approx(saving, abs=0.5)
    assert [bank.settings for bank in plan.banks] == pytest.approx(np.array(settings), abs=0.1)


@both
def test_seeded_studies_end_where_the_joint_solver_does(solver):
    kinds = set()
    for seed in range(60):
        statement, job = seeded_job(seed)
        sizing, joint = sized(statement, job, solver), sized(statement, job)
        assert sizing.status == joint.status, seed
        assert sizing.violation == pytest.approx(joint.violation, abs=1e-5), seed
        assert np.allclose(sizing.variables, project(job.sites, sizing.variables), atol=1e-8), seed
        if joint.status == SizingStatus.OPTIMAL:
            assert sizing.cost == pytest.approx(joint.cost, rel=1e-5), seed
        kinds.add((int(joint.status), bool(joint.multipliers.any())))
    assert kinds >= {(0, False), (0, True), (1, True)}, "free, binding and infeasible"


@both
def test_a_lighter_level_can_set_the_sizes(solver):
    statement, job = off_peak_sizes_job()
    sizing = sized(statement, job, solver)
    assert sizing.status == SizingStatus.OPTIMAL
    assert sizing.cost == pytest.approx(sized(statement, job).cost, rel=1e-6)
    assert sizing.multipliers.any(axis=1).tolist() == [False, True, False]
    assert sizing.variables[ON][1] == pytest.approx(sizing.variables[SWITCHED], abs=1e-6)


@both
def test_a_job_with_no_power_flow_spoils_no_other(solver):
    statement, job = ts1_job("ts1-fixed")
    huge = np.zeros_like(job.sites.lower)
    huge[FIXED] = 100
    collapsed = job.sites._replace(lower=huge, upper=huge, start=huge, largest=huge[FIXED])
    bad, good = Engine(statement.network, solver).size([collapsed, job.sites], final_tolerance())
    assert (bad.status, good.status) == (SizingStatus.NO_FLOW, SizingStatus.OPTIMAL)
    assert dollars(statement, job, good) == pytest.approx(PLACEMENTS["ts1-fixed"].cost, abs=0.02)


@both
def test_one_level_leaves_nothing_off_peak(solver):
    statement, job = job_at(random_feeder(0, BUSES), jaxcap.Study(level=[{}]), ["9"])
    sites = jax.tree.map(lambda values: values[0], stack_sites([job.sites], 1, 2))
    shapes = jax.eval_shape(lambda p, s: solver(p, s, distflow, 1e-7), statement.network, sites)
    assert shapes.variables.shape == (3, 2)
    assert len(shapes.multipliers) == 1


def test_two_levels_and_two_sites_compile_and_agree():
    # This shape once made the compiler abort the process.
    feeder, study = matpower_feeder("case10ba"), reference_study("ts1-switched")
    joint, decomposed = (
        jaxcap.size(feeder, study.replace(level=study.level[:2]), ["6", "10"], sizing=method)
        for method in ("phase-i-ii", "decomposition")
    )
    assert decomposed.cost == pytest.approx(joint.cost, abs=0.01)


def test_the_order_of_the_levels_changes_nothing():
    feeder, study = matpower_feeder("case10ba"), reference_study("ts1-switched")
    forward, backward = (
        sized(*job_at(feeder, study.replace(level=levels), ["6", "10"]), decomposition)
        for levels in (study.level, study.level[::-1])
    )
    assert backward.variables[ON][::-1] == pytest.approx(forward.variables[ON], abs=1e-6)
    assert backward.iterations == forward.iterations


def test_switched_banks_take_more_rounds_than_fixed_ones_which_have_nothing_to_decompose():
    fixed, switched = (
        sized(*ts1_job(name), decomposition).iterations for name in ("ts1-fixed", "ts1-switched")
    )
    assert fixed == 2, "one to solve, and one to see that nothing changes"
    assert 2 < switched < 12
