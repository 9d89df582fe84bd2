import numpy as np
import pytest

from jaxcap import InputError, Study
from jaxcap.batch import study_grid


def test_the_last_key_changes_fastest_and_other_keys_stay():
    base = Study(capacitors={"type": "fixed"})
    grid = {"capacitors.site_cost": [1, 2], "prices.energy_per_kwh": np.array([0.1, 0.2])}
    assert study_grid(base, grid) == [
        Study(capacitors={"type": "fixed", "site_cost": cost}, prices={"energy_per_kwh": price})
        for cost, price in [(1, 0.1), (1, 0.2), (2, 0.1), (2, 0.2)]
    ]


def test_defaults_are_still_known_as_defaults():
    (study,) = study_grid(None, {"voltage.min": [0.95]})
    assert Study().defaults_used().keys() - study.defaults_used().keys() == {"voltage.min"}


def test_keys_change_together():
    (study,) = study_grid(None, {"voltage.min": [1.15], "voltage.max": [1.2]})
    assert (study.voltage.min, study.voltage.max) == (1.15, 1.2)


def test_one_level_is_counted_from_1():
    (study,) = study_grid(None, {"level[2].scale": [0.7]})
    assert [(k.scale, k.hours) for k in study.levels] == [(1, 1000), (0.7, 6760), (0.3, 1000)]


def test_scale_and_generation_multiply_levels_classes_and_the_profile():
    base = Study(
        classes=[
            {"name": "shops", "buses": ["2"]},
            {"name": "sun", "buses": ["3"], "kind": "generation"},
        ],
        level=[{"scale": 0.5, "factors": {"shops": 0.25, "sun": 0.5}}],
        profile={"scale": [1, 0.5], "factors": {"shops": [0.5, 1], "sun": [0, 1]}},
    )
    (study,) = study_grid(base, {"scale": [2], "generation": [3]})
    (level,) = study.levels
    assert (level.scale, level.generation, level.factors) == (1, 3, {"shops": 0.5, "sun": 1.5})
    assert (study.profile.scale, study.profile.generation) == ((2, 1), None)
    assert study.profile.factors == {"shops": (1, 2), "sun": (0, 3)}
    (priced,) = study_grid(base, {"prices.peak_per_kw": [9]})
    assert priced == base.replace(prices={"peak_per_kw": 9})


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"prices.energy_per_kw": [1]}, "Did you mean 'energy_per_kwh'"),
        ({"level[4].scale": [1]}, "has 3 of level"),
        ({"level[0].scale": [1]}, "counted from 1"),
        ({"level.scale": [1]}, r"level\[1\].scale"),
        ({"level[1].scale.x": [1]}, "no keys of its own"),
        ({"a b": [1]}, "not a key"),
        ({"scale": [-1]}, "zero or more"),
        ({"scale": 1.1}, "give a list"),
        ({"capacitors.type": "fixed"}, "give a list"),
        ({"voltage.min": [0.9, 1.5]}, "with voltage.min=1.5"),
        ({"scale": range(2000), "generation": range(2000)}, "4,000,000 cases"),
    ],
)
def test_faults(grid, message):
    with pytest.raises(InputError, match=message):
        study_grid(None, grid)
