import dataclasses
import json
import math
import threading

import jax
import pytest

import jaxcap
from jaxcap import InputError, SolveError, Study
from jaxcap.batch import Failure, local, read_batch, study_grid
from jaxcap.io import read_plan
from jaxcap.planning import methods
from jaxcap.runtime import lanes
from tests.batch.cases import priced_studies, small_feeder
from tests.support.cases import matpower_feeder
from tests.support.feeders import random_feeder
from tests.support.references import PLACEMENTS, reference_study


@pytest.fixture
def calls(monkeypatch):
    """The function, the width and the lanes in use of each compiled call."""
    seen, results = [], lanes.Kernel.results

    def counting(kernel, taken):
        seen.append((kernel.function.__name__, kernel.width, len(taken)))
        return results(kernel, taken)

    monkeypatch.setattr(lanes.Kernel, "results", counting)
    return seen


def assert_as_place(batch, feeders, studies):
    for plan, feeder, study in zip(batch, feeders, studies, strict=True):
        alone = jaxcap.place(feeder, study)
        assert plan.cost == pytest.approx(alone.cost, rel=1e-9)
        assert plan.feasible == alone.feasible
        assert [(b.bus, b.type) for b in plan.banks] == [(b.bus, b.type) for b in alone.banks]


def test_the_proven_optima_of_two_buckets_in_one_batch():
    names = ["ts1-fixed", "33-switched", "ts1-switched", "33-banks", "33-tight-voltage"]
    feeders = [matpower_feeder(PLACEMENTS[name].case) for name in names]
    plans = jaxcap.place_batch(feeders, map(reference_study, names))
    for plan, name in zip(plans, names, strict=True):
        assert plan.cost == pytest.approx(PLACEMENTS[name].cost, abs=0.02)
        assert tuple(bank.bus for bank in plan.banks) == PLACEMENTS[name].buses


def test_other_trees_types_and_limits_cost_what_place_says():
    feeders = [random_feeder(seed, 8 + seed, drop=0.08) for seed in range(8)]
    keys = [
        {},
        {"capacitors": {"type": "fixed"}},
        {"capacitors": {"step_kvar": 150, "max_sites": 2}},
        {"capacitors": {"type": "mixed", "switched_cost_per_kvar": 4, "max_sites": 2}},
        {"capacitors": {"budget": 3000, "model": "constant-impedance"}},
        {"voltage": {"min": 0.95}, "capacitors": {"max_sites": 2}},
        {"voltage": {"min": 0.999}, "capacitors": {"max_sites": 1, "max_kvar": 100}},
        {"capacitors": {"max_sites": 0}},
    ]
    studies = [Study(**each) for each in keys]
    batch = jaxcap.place_batch(feeders, studies)
    assert_as_place(batch, feeders, studies)
    assert [line.status for line in batch.summary.cases].count("infeasible") == 1


def test_regulators_in_calls_of_one_lane(monkeypatch, calls):
    monkeypatch.setattr(lanes, "CPU_ELEMENTS", 1)
    feeder = small_feeder()
    base = Study(regulator=[{"bus": "5"}], voltage={"max": 1.05}, capacitors={"max_sites": 2})
    studies = study_grid(base, {"scale": [0.8, 1]})
    batch = jaxcap.place_batch(feeder, studies)
    assert_as_place(batch, [feeder] * 2, studies)
    assert all(any(plan.regulators[0].taps) for plan in batch)
    assert {width for _, width, _ in calls} == {1}


def test_studies_share_full_calls(calls):
    jaxcap.place_batch(small_feeder(), priced_studies(40))
    sizings = [(width, used) for name, width, used in calls if name == "size_one"]
    assert sum(used for _, used in sizings) > 0.8 * sum(width for width, _ in sizings)


def test_on_an_accelerator_many_studies_take_as_few_round_trips_as_one(monkeypatch, calls):
    """Each call is then a `vmap` over the studies."""
    monkeypatch.setattr(local, "lanes_for", lambda *_, **__: 4)
    studies = [s.replace(capacitors={"step_kvar": 300}) for s in priced_studies(4)]
    alone = []
    for study in studies:
        jaxcap.place_batch(small_feeder(), [study])
        alone.append(len(calls))
        calls.clear()
    batch = jaxcap.place_batch(small_feeder(), studies)
    assert {name for name, _, _ in calls} == {"slopes_at", "anneal", "try_out"}
    assert len(calls) < 1.5 * max(alone) < sum(alone) / 2
    assert_as_place(batch, [small_feeder()] * 4, studies)


def test_a_plan_does_not_depend_on_its_company():
    studies = priced_studies(12)
    forwards = jaxcap.place_batch(small_feeder(), studies)
    backwards = jaxcap.place_batch(small_feeder(), studies[:4:-1])
    for one, other in zip(forwards[:4:-1], backwards, strict=True):
        assert one.cost == pytest.approx(other.cost, rel=1e-12)


def test_new_loads_prices_limits_and_trees_compile_nothing():
    jaxcap.place_batch(small_feeder(), priced_studies(2))
    compiled = []

    def listen(event, duration, **_):
        compiled.extend([event] * ("compile" in event))

    feeders = [random_feeder(seed, 9 + seed) for seed in range(3)]
    study = Study(voltage={"min": 0.93}, capacitors={"site_cost": 700, "max_sites": 2})
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jaxcap.place_batch(feeders, study).check()
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def broken_solver(problem, sites, network, tolerance):
    raise ZeroDivisionError("a fault in a solver")


def test_failures_are_reported_by_index_and_spoil_nothing(monkeypatch):
    resolve = methods.resolve
    monkeypatch.setattr(
        "jaxcap.planning.run.resolve",
        lambda role, name: resolve(role, broken_solver if name == "broken" else name),
    )
    good = reference_study("ts1-switched")
    (collapsed,) = study_grid(good, {"scale": [50]})
    studies = [
        good.replace(capacitors={"candidates": ["nowhere"]}),
        good,
        collapsed,
        {"not": "a study"},
        good.replace(method={"sizing": "broken"}),
        good,
    ]
    batch = jaxcap.place_batch(small_feeder(), studies)
    assert {index: type(error) for index, error in batch.failures.items()} == {
        0: InputError,
        2: SolveError,
        3: InputError,
        4: SolveError,
    }
    assert "no bus 'nowhere'" in str(batch[0])
    assert "voltage collapse" in str(batch[2])
    assert "ZeroDivisionError: a fault in a solver" in str(batch[4])
    assert isinstance(batch[2], Failure) and math.isnan(batch[2].cost) and not batch[2].feasible
    for index in (1, 5):
        assert batch[index].cost == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.02)
    with pytest.raises(SolveError, match="study 0, 2, 3, 4 gave no plan"):
        batch.check()
    assert "Case 2 (case10ba)" in str(batch)


@pytest.mark.parametrize(
    ("feeders", "studies", "message"),
    [
        ([small_feeder()] * 2, [Study()] * 3, "2 feeders, but 3 studies"),
        ("case69.m", [Study()], "read_feeder"),
        (small_feeder(), {"prices": {}}, "read_study"),
    ],
)
def test_arguments_that_do_not_pair_up(feeders, studies, message):
    with pytest.raises(InputError, match=message):
        jaxcap.place_batch(feeders, studies)


def test_an_empty_batch():
    assert jaxcap.place_batch(small_feeder(), []) == []


def test_memory_bounds_the_searches_in_flight(monkeypatch):
    monkeypatch.setattr(local, "MOST_ELEMENTS", 4 * 16 * 3)
    started, in_flight, place = [], [], local._place
    monkeypatch.setattr(local, "_place", lambda *given: started.append(0) or place(*given))

    def count(_):
        in_flight.append(len(started) - len(in_flight))

    jaxcap.place_batch(small_feeder(), priced_studies(10), progress=count).check()
    assert max(in_flight) == 4


def test_calls_narrow_as_feeders_grow():
    widths = [lanes.lanes_for(buses * 3 * 4) for buses in (16, 80, 640, 10_240)]
    assert widths == sorted(widths, reverse=True)
    assert (widths[0], widths[-1]) == (lanes.MOST_CPU_LANES, 1)


def test_sites_are_counted_by_network():
    feeder = small_feeder()
    heavier = dataclasses.replace(feeder, q_kvar=1.1 * feeder.q_kvar, name="heavier")
    other = dataclasses.replace(random_feeder(1, 12), name=feeder.name)

    def only(*buses):
        return Study(capacitors={"candidates": buses, "site_cost": 0, "cost_per_kvar": 0.1})

    unmet = only("6").replace(voltage={"min": 0.999})
    lax = {"min": 0.5}
    studies = [only("6"), only("6", "10"), only("6"), only("6")]
    batch = jaxcap.place_batch(
        [feeder, heavier, heavier, other, feeder],
        [s.replace(voltage=lax) for s in studies] + [unmet],
    )
    sites = batch.summary.sites
    assert [(s.feeder, s.bus, s.count, s.share) for s in sites] == [
        ("case10ba (case 0)", "6", 3, 1),
        ("case10ba (case 0)", "10", 1, 1 / 3),
        ("case10ba (case 3)", "6", 1, 1),
    ]
    sizes = [plan.banks[0].kvar for plan in batch[:3]]
    figures = sites[0].min_kvar, sites[0].mean_kvar, sites[0].max_kvar
    assert figures == pytest.approx((min(sizes), sum(sizes) / 3, max(sizes)))


class TestFolder:
    def test_it_holds_each_plan_and_a_second_run_solves_nothing(self, tmp_path, calls):
        first = jaxcap.place_batch(small_feeder(), priced_studies(3), folder=tmp_path / "a" / "b")
        summary = read_batch(tmp_path / "a" / "b")
        assert summary == first.summary
        assert [read_plan(tmp_path / "a" / "b" / line.plan) for line in summary.cases] == first
        calls.clear()
        again = jaxcap.place_batch(
            small_feeder(), priced_studies(3)[::-1], folder=tmp_path / "a" / "b"
        )
        assert (again[::-1], again.summary.reused, calls) == (list(first), 3, [])

    def test_nothing_stale_is_trusted(self, tmp_path, monkeypatch):
        feeder, (study,) = small_feeder(), priced_studies(1)

        def reused(feeder, study):
            return jaxcap.place_batch(feeder, study, folder=tmp_path).summary.reused

        assert (reused(feeder, study), reused(dataclasses.replace(feeder), study)) == (0, 1)
        assert not reused(dataclasses.replace(feeder, q_kvar=feeder.q_kvar + 1e-9), study)
        assert not reused(feeder, study.replace(voltage={"max": 1.2}))
        monkeypatch.setattr("jaxcap.batch.keys.__version__", "99")
        assert not reused(feeder, study)

    @pytest.mark.parametrize("damage", ["cut short", "edited", "deleted"])
    def test_a_damaged_plan_is_solved_again(self, tmp_path, damage):
        first = jaxcap.place_batch(small_feeder(), priced_studies(2), folder=tmp_path)
        file = tmp_path / first.summary.cases[0].plan
        edited = json.dumps(json.loads(file.read_text()) | {"cost": 1.0})
        file.write_text(edited if damage == "edited" else edited[:100])
        if damage == "deleted":
            file.unlink()
        again = jaxcap.place_batch(small_feeder(), priced_studies(2), folder=tmp_path)
        assert again.summary.reused == 1
        assert read_plan(tmp_path / again.summary.cases[0].plan).cost == pytest.approx(
            first[0].cost
        )

    def test_an_interrupted_run_leaves_a_true_summary_and_no_thread(self, tmp_path):
        def interrupt(line):
            if line.startswith("2 of 8"):
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            jaxcap.place_batch(
                small_feeder(), priced_studies(8), folder=tmp_path, progress=interrupt
            )
        statuses = sorted(line.status for line in read_batch(tmp_path).cases)
        assert statuses == ["feasible"] * 2 + ["pending"] * 6
        assert not [each for each in threading.enumerate() if each.name.startswith("jaxcap")]

    @pytest.mark.parametrize("name", ["batch.json", "batch.csv", "plans"])
    def test_other_files_are_never_replaced(self, tmp_path, name):
        (tmp_path / name).write_text('{"mine": 1}')
        with pytest.raises(InputError, match="another folder"):
            jaxcap.place_batch(small_feeder(), priced_studies(1), folder=tmp_path)
        assert [file.read_text() for file in tmp_path.iterdir()] == ['{"mine": 1}']
