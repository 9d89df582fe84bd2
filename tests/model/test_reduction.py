"""A profile becomes a few levels that keep its energy and its extremes."""

import itertools

import numpy as np
import pytest

from jaxcap.model import Study
from tests.support.profiles import daily_load, sunshine

CLASSES = [{"name": "mill", "buses": [2]}, {"name": "wind", "buses": [3], "kind": "generation"}]


def columns(levels):
    return np.array([[k.scale, k.generation, *k.factors.values()] for k in levels])


def hours(levels):
    return np.array([level.hours for level in levels])


@pytest.mark.parametrize("count", [1, 2, 3, 6, 40])
@pytest.mark.parametrize("rows", [48, 8760, 35136])
def test_every_column_keeps_its_energy(rows, count):
    factors = {"mill": daily_load(rows, 1, peak_hour=9), "wind": np.sin(np.arange(rows) / 7) ** 2}
    profile = {"scale": daily_load(rows), "generation": sunshine(rows), "factors": factors}
    levels = Study(profile=profile | {"levels": count}, classes=CLASSES).levels
    means = [column.mean() for column in (profile["scale"], sunshine(rows), *factors.values())]
    assert len(levels) == count
    assert hours(levels).sum() == pytest.approx(8760)
    np.testing.assert_allclose(hours(levels) @ columns(levels) / 8760, means, rtol=1e-12)


def test_one_column_keeps_its_ends_and_nearly_its_loss():
    load = daily_load(8760)
    study = Study(profile={"scale": load})
    scales = columns(study.levels)[:, 0]
    assert (len(scales), study.defaults_used()["profile.levels"]) == (6, 6)
    assert (scales[0], scales[-1]) == (load.max(), load.min())
    assert (np.diff(scales) < 0).all()
    assert hours(study.levels)[[0, -1]].tolist() == [1, 1]
    # Loss follows the square of the load, and means can only lose some of that.
    assert 0.99 < (hours(study.levels) @ scales**2) / (load**2).sum() < 1


def test_rows_that_strain_the_feeder_are_kept_though_no_load_is_extreme_in_them():
    load, sun = 0.4 + daily_load(500) / 4, 0.2 + sunshine(500) / 2
    mill, wind = daily_load(500, 1) / 2, sunshine(500, 1) / 2
    strained = [[0.45, 1, 0.2, 0.9], [0.6, 0, 0.5, 0], [0.5, 0.3, 1, 0.3], [0.9, 0.6, 0.9, 0.5]]
    load[:4], sun[:4], mill[:4], wind[:4] = np.transpose(strained)
    profile = {"scale": load, "generation": sun, "factors": {"mill": mill, "wind": wind}}
    levels = Study(profile=profile, classes=CLASSES).levels
    named = dict(zip((level.name for level in levels), columns(levels).tolist(), strict=True))
    assert len(levels) == 15
    assert named["least net load"] == strained[0]
    assert named["peak net load"] == strained[1]
    assert named["peak load"] == strained[3]
    assert strained[2] in named.values()


def test_a_few_distinct_rows_are_the_levels():
    levels = Study(profile={"scale": [0.3, 0.7, 0.1, 0.7, 1.1, 0.7]}).levels
    assert [(k.scale, k.hours) for k in levels] == [
        (1.1, 1460),
        (0.7, 4380),
        (0.3, 1460),
        (0.1, 1460),
    ]
    assert [(k.scale, k.hours) for k in Study(profile={"scale": [0.5] * 9}).levels] == [(0.5, 8760)]


def test_two_groups_are_the_best_two():
    load = np.sort(daily_load(60))
    levels = Study(profile={"scale": load, "levels": 4}).levels
    halves = (np.split(load[1:-1], [cut]) for cut in range(1, 58))
    best = min(halves, key=lambda pair: sum(len(half) * half.var() for half in pair))
    assert [k.scale for k in levels[1:3]] == pytest.approx([best[1].mean(), best[0].mean()])


def test_the_order_of_rows_does_not_matter():
    load, sun = daily_load(300), sunshine(300)
    shuffles = (np.random.default_rng(seed).permutation(300) for seed in range(3))
    found = [Study(profile={"scale": load[o], "generation": sun[o]}).levels for o in shuffles]
    for one, other in itertools.pairwise(found):
        np.testing.assert_allclose(columns(one), columns(other), atol=1e-12)


def test_listed_levels_come_before_the_profile():
    study = Study(level=[{"scale": 2}], profile={"scale": [0.5, 1]})
    assert [level.scale for level in study.levels] == [2]
