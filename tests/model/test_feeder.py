import copy
import dataclasses
import pickle

import numpy as np
import pytest

from jaxcap.model.errors import InputError
from jaxcap.model.feeder import MAX_BUSES, Feeder


def fork(**changes):
    given = {"buses": ["tip", "sub", "mid", "side"], "parent": [2, -1, 1, 1], "kv": 11} | changes
    return Feeder(**given)


def test_order_is_depth_first_from_the_source():
    feeder = fork()
    assert [feeder.buses[i] for i in feeder.order] == ["sub", "mid", "tip", "side"]
    assert feeder.sources == ("sub",)


def test_a_feeder_cannot_be_changed_through_its_arrays_or_the_callers():
    loads = np.array([1.0, 2, 3, 4])
    feeder = fork(p_kw=loads)
    loads[0] = 99
    assert feeder.p_kw.tolist() == [1, 2, 3, 4]
    with pytest.raises(ValueError, match="read-only"):
        feeder.p_kw[0] = 99


def test_a_changed_copy_is_validated_too():
    assert dataclasses.replace(fork(), q_kvar=5).q_kvar.tolist() == [5] * 4
    with pytest.raises(InputError, match="r_ohm"):
        dataclasses.replace(fork(), r_ohm=-1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"buses": ["a", "b", "a", "c"]}, "bus a is listed twice"),
        ({"parent": [2, -1, 0, 1]}, "loop"),
        ({"parent": [2, -1, 7, 1]}, "index of a bus"),
        ({"parent": [1, 2, 3, 0]}, "no source"),
        ({"parent": -1}, "no bus but its sources"),
        ({"p_kw": [1, 2]}, r"p_kw must be a number, or numbers of shape \(4,\)"),
        ({"p_kw": "heavy"}, "p_kw must be a number"),
        ({"kv": [11, 11, 0, 11]}, "bus mid: kv"),
        ({"rating_a": 0}, "rating_a must be above zero"),
        ({"p_zip": [[0, 0], [0, 0], [0, 0], [0, np.inf]]}, "bus side: p_zip"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        fork(**changes)


def test_all_faults_come_at_once():
    with pytest.raises(InputError) as caught:
        fork(p_kw=[np.nan, 0, 0, 0], r_ohm=[0, 0, -1, 0], parent=[2, -1, 0, 1])
    assert len(caught.value.problems) == 3


def test_indices_take_numbers_and_suggest_a_near_name():
    assert Feeder([1, 2, 3], [-1, 0, 1], 11).indices([3, "1"]).tolist() == [2, 0]
    with pytest.raises(InputError, match=r"candidates: .*Did you mean 'side'"):
        fork().indices(["sid"], "candidates")


def test_too_many_buses_are_refused():
    with pytest.raises(InputError, match="over 500,000 buses"):
        Feeder(range(MAX_BUSES + 1), -1, 11)


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda feeder: pickle.loads(pickle.dumps(feeder))]
)
def test_a_copy_cannot_be_changed_in_place_either(copied):
    feeder = fork(p_kw=[1, 0, 2, 3])
    assert feeder.order.size and feeder.is_source.size
    twin = copied(feeder)
    for name in ("p_kw", "parent", "order", "is_source"):
        assert getattr(twin, name).tolist() == getattr(feeder, name).tolist()
        with pytest.raises(ValueError, match="read-only"):
            getattr(twin, name)[0] = 0
