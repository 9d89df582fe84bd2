"""The cuts, and infeasible subproblems. `test_decomposition` holds what both methods must do."""

import functools

import jax
import numpy as np
import pytest

from jaxcap.network.balanced import distflow
from jaxcap.runtime.programs import program
from jaxcap.sizing import SizingStatus
from jaxcap.sizing.benders import benders
from jaxcap.sizing.cuts import COST, LOSS, VIOLATION, try_sizes
from jaxcap.sizing.problem import SIZES, SWITCHED
from tests.support.complex_flow import complex_flow
from tests.support.sizings import off_peak_sizes_job, sized, ts1_job


def _try(network, problem, sites, variables):
    return try_sizes(problem, sites, network, 1e-12, variables)


@functools.cache
def trial(*kvar):
    """TS1's subproblems under these switched sizes, and the sizes as the cuts take them."""
    statement, job = ts1_job("ts1-switched")
    variables = np.zeros_like(job.sites.start)
    variables[SWITCHED] = np.array(kvar) / statement.base_kva
    found = program(_try, distflow)(statement.network, job.sites, variables)
    return jax.tree.map(np.asarray, found), variables[SIZES].ravel()


def test_a_cuts_slope_is_the_derivative_of_its_subproblems_cost():
    # Bus 6 is held at its size at the first two levels, and bus 10 only at the first.
    (here, _), step = trial(1000, 500), 1
    assert (here.cuts.slope[:, COST, 2:] < 0).tolist() == [[1, 1], [1, 0], [0, 0]]
    for k, (more, less) in enumerate(
        [((1000 + step, 500), (1000 - step, 500)), ((1000, 500 + step), (1000, 500 - step))]
    ):
        (above, high), (below, low) = trial(*more), trial(*less)
        difference = (above.cost - below.cost) / (high - low)[2 + k]
        assert here.cuts.slope[:, COST, 2 + k] == pytest.approx(difference, rel=1e-3, abs=1e-5)


def test_no_cut_passes_above_another_trial():
    trials = [trial(a, b) for a in (0, 600, 1500, 3000) for b in (0, 250, 900)]
    assert {bool(found.violation.any()) for found, _ in trials} == {False, True}
    for source, _ in trials:
        for found, sizes in trials:
            heights = np.where(source.cuts.exists, source.cuts.at(sizes), -np.inf)
            assert (heights[:, VIOLATION] <= found.violation + 1e-7).all()
            feasible = found.violation < 1e-7
            assert (heights[:, [COST, LOSS]].max(axis=1) <= found.cost + 1e-6)[feasible].all()


def test_an_infeasible_subproblem_gives_a_feasibility_cut_in_place_of_its_cost():
    found, sizes = trial(0, 0)
    assert found.cuts.exists[:, COST].tolist() == [False, True, True]
    assert found.cuts.exists[:, VIOLATION].tolist() == [True, False, False]
    assert found.cuts.at(sizes)[0, VIOLATION] == pytest.approx(0.9 - 0.87984, abs=1e-5)


def test_limits_out_of_reach_give_the_least_violation():
    statement, job = off_peak_sizes_job(voltage=1.02)
    sizing = sized(statement, job, benders)
    assert sizing.status == SizingStatus.INFEASIBLE
    all_on = 3000 * np.isin(statement.feeder.buses, ["8", "12"])
    lowest = complex_flow(statement.feeder, all_on, 0.9).voltage[1:].min()
    assert sizing.violation == pytest.approx(1.02 - lowest, abs=1e-6)
