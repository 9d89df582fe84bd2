"""The paper's search. Figures for TS1 and TS2 are Ipopt's, on the paper's candidates."""

import functools
import itertools

import numpy as np
import pytest

import jaxcap
from jaxcap.network.build import state
from jaxcap.planning.verbs import Run
from jaxcap.sizing.engine import Engine
from tests.support.cases import matpower_feeder
from tests.support.complex_flow import complex_flow
from tests.support.every_plan import cheapest_cost, small_case
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study

SEARCHES = ["depth-first", "breadth-first", "pruned-breadth-first"]
CANDIDATES = {"ts1-fixed": ["5", "6", "9", "10"], "ts2-fixed": ["12", "19", "42", "58", "63"]}


def papers_case(name, **capacitors):
    study = reference_study(name).replace(capacitors={"candidates": CANDIDATES[name], **capacitors})
    return matpower_feeder(PLACEMENTS[name].case), study


@functools.cache
def papers_search(name, search):
    return jaxcap.place(*papers_case(name), search=search)


def sizes(plan):
    return {bank.bus: bank.kvar for bank in plan.banks}


def children(plan, parent):
    return [node for node in plan.trace if node.parent == parent]


@pytest.mark.parametrize(
    ("name", "kvar", "saving"),
    [
        ("ts1-fixed", {"6": 1174.2, "10": 307.0}, 4_855),
        ("ts2-fixed", {"19": 313.3, "63": 1229.8}, 37_503),
    ],
)
def test_the_full_search_ends_where_the_paper_does(name, kvar, saving):
    plan = papers_search(name, "breadth-first")
    assert plan.feasible
    assert sizes(plan) == pytest.approx(kvar, abs=0.06)
    assert plan.saving == pytest.approx(saving, abs=0.5)


def test_a_site_of_zero_size_is_dropped_from_the_root():
    root = papers_search("ts2-fixed", "breadth-first").trace[0]
    assert root.buses == ("12", "19", "58", "63")
    assert root.kvar == pytest.approx([205.7, 228.1, 234.4, 1043.5], abs=1)


def test_pruning_works_on_ts1():
    plan = papers_search("ts1-fixed", "pruned-breadth-first")
    assert {node.step for node in children(plan, 0)} == {"drop 5", "drop 9", "drop 10"}
    assert [node.step for node in plan.trace if node.chosen] == ["start", "drop 9", "drop 5"]


def test_pruning_stops_early_on_ts2():
    plan, full = (papers_search("ts2-fixed", search) for search in SEARCHES[:0:-1])
    assert list(sizes(plan)) == ["19", "58", "63"]
    assert plan.saving == pytest.approx(36_800, abs=0.5)
    missed = [node for node in full.trace if node.chosen][-1]
    assert (missed.step, missed.contribution) == ("drop 58", pytest.approx(71, abs=2))


def test_contributions_are_an_independent_power_flows_and_sort_the_children():
    feeder, study = papers_case("ts1-fixed")
    plan = papers_search("ts1-fixed", "breadth-first")

    def cost(kvar):
        by_bus = np.array([kvar.get(bus, 0) for bus in feeder.buses])
        lost_kwh = sum(
            level.hours * complex_flow(feeder, by_bus, level.scale, level.source_voltage).loss_kw
            for level in study.levels
        )
        return 0.06 * lost_kwh + 1000 * len(kvar) + 3 * by_bus.sum()

    for position, parent in enumerate(plan.trace):
        kvar, below = dict(zip(parent.buses, parent.kvar, strict=True)), children(plan, position)
        assert parent.cost == pytest.approx(cost(kvar), abs=0.01)
        assert len(below) == len(kvar) * parent.chosen
        for child in below:
            rest = {bus: size for bus, size in kvar.items() if child.step != f"drop {bus}"}
            assert child.contribution == pytest.approx(cost(rest) - cost(kvar), abs=0.1)
        assert all(a.contribution <= b.contribution for a, b in itertools.pairwise(below))


def test_depth_first_goes_on_from_the_first_better_child():
    plan = papers_search("ts2-fixed", "depth-first")
    *path, end = [i for i, node in enumerate(plan.trace) if node.chosen]
    assert len(path) == 2
    for position in path:
        *worse, taken = children(plan, position)
        assert taken.chosen
        assert taken.cost < plan.trace[position].cost
        assert all(node.cost > plan.trace[position].cost or not node.feasible for node in worse)
    assert len(children(plan, end)) == len(plan.banks)


def test_all_children_are_sorted_in_one_call_and_sized_in_one_from_their_parents_settings():
    calls = []

    class Watched(Engine):
        def size(self, jobs, tolerance=None):
            sizings = super().size(jobs, tolerance)
            calls.append(("size", jobs, sizings))
            return sizings

        def score(self, jobs):
            calls.append(("score", jobs, None))
            return super().score(jobs)

    Run(state(*papers_case("ts1-fixed")), make_engine=Watched).place("breadth-first")
    batches = [(kind, len(jobs)) for kind, jobs, _ in calls]
    assert batches[:7] == [("size", 1), *((k, n) for n in (4, 3, 2) for k in ("score", "size"))]
    (_, (root,), (solved,)), _, (_, jobs, _) = calls[:3]
    for job in jobs:
        assert job.start == pytest.approx(solved.variables[:, np.isin(root.bus, job.bus)])


@pytest.mark.parametrize("search", SEARCHES)
def test_max_sites_forces_drops_that_do_not_pay(search):
    plan = jaxcap.place(*papers_case("ts2-fixed", max_sites=1), search=search)
    assert list(sizes(plan)) == ["63"]


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    "option", ["switched banks", "fixed banks", "mixed", "catalogue", "low voltage", "regulator"]
)
def test_whole_banks_types_and_taps_end_at_the_enumerated_optimum(search, option):
    feeder, study = small_case(option, 1)
    plan = jaxcap.place(feeder, study, search=search)
    assert plan.feasible
    assert plan.cost == pytest.approx(cheapest_cost(feeder, study), rel=1e-8)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_budget_for_one_whole_bank_is_spent_on_one(seed):
    plan = jaxcap.place(*small_case("budget", seed), search="breadth-first")
    assert 0 < plan.costs.capacitors <= 1700


def test_a_search_that_ends_outside_the_limits_does_not_claim_that_no_plan_exists():
    plan = jaxcap.place(*papers_case("ts1-fixed", max_sites=0), search="breadth-first")
    assert not plan.feasible
    assert any("the default search may" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"new_regulators": {"cost": 100}}, "new_regulators"),
        ({"capacitors": {"budget": 2500}}, "capacitors.budget"),
    ],
)
def test_what_the_search_cannot_do_is_refused_by_name(keys, named):
    with pytest.raises(jaxcap.InputError, match=named):
        jaxcap.place(random_feeder(0, 10), jaxcap.Study(**keys), search="breadth-first")
