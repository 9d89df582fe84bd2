"""The tree bound against the cheapest of all plans, by an independent power flow."""

import dataclasses
import itertools
import time

import numpy as np
import pytest

from jaxcap.network.build import state
from jaxcap.relaxations.conic.grid import Grid, limit_allowance
from jaxcap.relaxations.tree import branching, lagrangian, rounds
from jaxcap.relaxations.tree.branching import TreeBound
from jaxcap.relaxations.tree.lagrangian import least_share
from jaxcap.search.menu import Menu
from tests.support.cases import matpower_feeder
from tests.support.every_plan import OPTIONS, cheapest_cost, small_case
from tests.support.references import PLACEMENTS, reference_study

COVERED = [name for name in OPTIONS if "regulator" not in name and "taps" not in name]
WHOLE = [name for name in COVERED if name != "any size"]
# The enumeration adds an exponent to ZIP shares, and meters a source after its impedance. A study
# replaces the shares, and meters before it.
CLASHES = {
    "zip loads": {"load exponents", "negative exponent"},
    "source impedance": {"power factor", "exporting power factor"},
}


def tree_of(feeder, study, cost=np.inf):
    """With no plan to start from. Also the unit of its costs."""
    grid = Grid(Menu(state(feeder, study)), limit_allowance())
    unit = grid.statement.cost_unit
    return TreeBound(grid, np.zeros(grid.shape), cost / unit), unit


def run(tree, most_rounds, monkeypatch):
    """On a clock that counts rounds, so that every machine does the same work."""
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: tree.rounds)
        tree.run(most_rounds)


def combined_case(seed):
    """One option, up to two more, and either capacitor model."""
    rng = np.random.default_rng(seed)
    names = [WHOLE[seed % len(WHOLE)], *map(str, rng.choice(WHOLE, rng.integers(3)))]
    others = [name for name in names[1:] if not CLASHES.get(name, set()) & set(names)]
    if CLASHES.get(names[0], set()) & set(names):
        others = []
    feeder, study = small_case(names[0], seed)
    for name in others + ["impedance capacitors"] * rng.integers(2):
        changes, keys = OPTIONS[name](feeder)
        feeder, study = dataclasses.replace(feeder, **changes), study.replace(**keys)
    return feeder, study


@pytest.fixture
def finds_no_plan(monkeypatch):
    """A bound is capped by the best plan met, which would hide one that is too high."""
    monkeypatch.setattr(TreeBound, "_try_plan", lambda *_: None)


@pytest.mark.parametrize("first", range(0, 200, 40))
def test_the_bound_never_passes_the_cheapest_of_all_plans(first, finds_no_plan, monkeypatch):
    gaps = []
    for seed in range(first, first + 40):
        feeder, study = combined_case(seed)
        cheapest = cheapest_cost(feeder, study)
        # So near the cheapest plan, a range that is a little too narrow loses it.
        tree, unit = tree_of(feeder, study, cheapest * 1.0005)
        run(tree, 7, monkeypatch)
        assert tree.bound * unit <= cheapest, seed
        gaps += [1 - tree.bound * unit / cheapest] if cheapest < np.inf else []
    assert np.median(gaps) < 0.005


@pytest.mark.parametrize("kind", ["fixed", "switched", "mixed"])
@pytest.mark.parametrize("model", ["constant-power", "constant-impedance"])
def test_a_coarse_grid_covers_the_sizes_between_its_points(kind, model, finds_no_plan, monkeypatch):
    for name, points in (("FIRST_POINTS", 3), ("SURVEY_POINTS", 3), ("POINTS", 6)):
        monkeypatch.setattr(branching, name, points)
    monkeypatch.setattr(rounds, "FINER_FOR_WHOLE", 0)
    for seed, step in itertools.product(range(2), (None, 100)):
        feeder, study = small_case(("switched banks", "low voltage")[seed], seed)
        terms = {"type": kind, "model": model, "step_kvar": 100, "candidates": [5, 7]}
        terms |= {"switched_cost_per_kvar": 1.2 * study.capacitors.cost_per_kvar, "max_kvar": 700}
        study = study.replace(capacitors=terms)
        # Free sizes hold every plan in steps, so their optimum is no dearer.
        cheapest = cheapest_cost(feeder, study)
        tree, unit = tree_of(feeder, study.replace(capacitors={"step_kvar": step}), cheapest * 1.01)
        run(tree, 12, monkeypatch)
        assert 0.9 * cheapest < tree.bound * unit <= cheapest


@pytest.mark.parametrize(
    "option",
    ["mixed catalogue", "budget", "max_sites", "high voltage", "overvoltage", "power factor"],
)
def test_from_nothing_it_finds_the_cheapest_plan_and_proves_it(option, monkeypatch):
    feeder, study = small_case(option, 3)
    cheapest, (tree, unit) = cheapest_cost(feeder, study), tree_of(feeder, study)
    run(tree, 200, monkeypatch)
    assert cheapest * (1 - 1e-5) <= tree.bound * unit <= cheapest
    assert tree.is_finished and tree.cost * unit == pytest.approx(cheapest, rel=1e-8)


def test_it_can_be_stopped_anywhere_and_go_on(finds_no_plan, monkeypatch):
    feeder, study = small_case("impedance capacitors", 0)
    cheapest = cheapest_cost(feeder, study)
    tree, unit = tree_of(feeder, study, cheapest * 1.02)
    bounds, clock = [tree.bound], itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(clock))
        for ticks in range(0, 240, 7):
            tree.run(next(clock) + ticks)
            bounds.append(tree.bound)
    assert bounds == sorted(bounds) and len(set(bounds)) > 5
    assert 0.999 * cheapest < bounds[-1] * unit <= cheapest


@pytest.mark.parametrize(
    ("name", "most_rounds", "gap"),
    [
        *((name, 30, 0.002) for name in PLACEMENTS if "fixed" in name or "33-banks" in name),
        ("33-tight-voltage", 30, 0.005),
        ("33-three-banks", 40, 0.002),
        ("ts2-banks", 15, 0.005),
        ("ts2-switched", 15, 0.005),
        ("69-real", 45, 0.01),
    ],
)
def test_the_bound_is_just_under_the_reference(name, most_rounds, gap, finds_no_plan, monkeypatch):
    reference = PLACEMENTS[name]
    feeder, study = matpower_feeder(reference.case), reference_study(name)
    tree, unit = tree_of(feeder, study, reference.cost * 1.0001)
    run(tree, most_rounds, monkeypatch)
    # The references are rounded to a cent.
    assert reference.cost * (1 - gap) < tree.bound * unit <= reference.cost + 0.005


def test_a_nan_ends_the_proof_and_proves_nothing(monkeypatch):
    feeder, study = small_case("switched banks", 0)
    tree, unit = tree_of(feeder, study)
    monkeypatch.setattr(lagrangian, "least_share", lambda a, *_: a * np.nan)
    run(tree, 10, monkeypatch)
    assert tree.is_finished and tree.bound * unit < cheapest_cost(feeder, study)


def test_a_share_is_the_least_on_its_box():
    rng, count = np.random.default_rng(0), 300
    a, alpha, beta, gamma = rng.normal([[1], [0], [0], [0.3]], 1, (4, count))
    p, q = np.sort(rng.normal(0, 1, (2, 2, count)), axis=1)
    v = np.sort(rng.uniform(0.3, 1.5, (2, count)), axis=0)
    p_, q_, v_ = (np.linspace(*ends, 31) for ends in (p, q, v))
    of_p, of_q = (a * f**2 / v_[:, None] + slope * f for f, slope in ((p_, alpha), (q_, beta)))
    sampled = (of_p.min(axis=1) + of_q.min(axis=1) + gamma * v_).min(axis=0)
    above = sampled - least_share(a, alpha, beta, gamma, p, q, v)
    assert above.min() > -1e-12 and above.max() < 0.02 and np.median(above) < 1e-3
