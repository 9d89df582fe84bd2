import cmath
import math

import numpy as np
import pytest

import jaxcap
from jaxcap.model.errors import InputError
from jaxcap.model.radial import Branch, build_feeder
from tests.support import nodal


def build(ends, sources=None, **per_bus):
    branches = [end if isinstance(end, Branch) else Branch(*end, 1.0, 1.0) for end in ends]
    buses = sorted({bus for b in branches for bus in (b.from_bus, b.to_bus)})
    return build_feeder(buses, branches, sources or {"a": 1.0}, kv=11, **per_bus)


def tie(ends, **others):
    return Branch(*ends, 0.0, 0.0, **others)


def random_network(rng):
    """Nodes of up to three tied buses, joined by up to three branches in any direction."""
    count = 7
    members = [[f"{i}{k}" for k in "abc"[: rng.integers(1, 4)]] for i in range(count)]
    kv = rng.choice([11.0, 20.0], count)
    branches, per_unit = [], []

    def join(f, t, shift=0.0):
        start, end = rng.choice(members[f], 2, False) if f == t else (None, None)
        z = complex(*rng.uniform(0.005, 0.02, 2))
        y = complex(rng.uniform(0, 0.002), rng.uniform(-0.01, 0.01))
        tap, ohms = rng.uniform(0.99, 1.01), z * kv[t] ** 2
        ends = str(start or rng.choice(members[f])), str(end or rng.choice(members[t]))
        branches.append(Branch(*ends, ohms.real, ohms.imag, tap, shift, y.imag * 1e3, y.real * 1e3))
        per_unit.append((f, t, z, y, cmath.rect(tap, math.radians(shift))))

    for node, buses in enumerate(members):
        branches += [tie((a, b)) for a in buses for b in buses if a < b]
        if len(buses) > 1 and rng.random() < 0.3:
            join(node, node)
        if node:
            parent, shift = rng.integers(node), rng.choice([0.0, 30.0, 150.0])
            for _ in range(rng.integers(1, 4)):
                join(parent, node, shift) if rng.random() < 0.5 else join(node, parent, -shift)
    rng.shuffle(branches)
    return [bus for buses in members for bus in buses], kv, branches, per_unit


@pytest.mark.parametrize("seed", range(20))
def test_reversed_parallel_and_tied_branches_solve_as_the_admittance_matrix_does(seed):
    rng = np.random.default_rng(seed)
    buses, kv, branches, per_unit = random_network(rng)
    rng.shuffle(buses)
    node = np.array([int(bus[0]) for bus in buses])
    p, q = rng.uniform(-50, 200, (2, len(buses)))
    sources = {bus: 1.02 for bus in buses if bus[0] == "0"}
    feeder = build_feeder(buses, branches, sources, kv=kv[node], p_kw=p, q_kvar=q)

    demand = (np.bincount(node, p) + 1j * np.bincount(node, q)) / 1e3
    voltage, loss = nodal.solve(per_unit, demand, 0, {0: 1.02})
    flow = jaxcap.power_flow(feeder)
    assert feeder.buses == tuple(buses)
    assert flow.loss_kw == pytest.approx(loss * 1e3, rel=1e-8)
    np.testing.assert_allclose(flow.voltage, voltage[node], atol=1e-9)


def test_parallel_branches_are_rated_by_the_first_to_fill():
    # The 1-ohm line carries three quarters of the current, so it is full at 400 A in all.
    lines = [Branch("a", "b", 1, 0, rating_a=300), Branch("b", "a", 3, 0, rating_a=300)]
    feeder = build(lines)
    assert (feeder.r_ohm[1], feeder.rating_a[1]) == pytest.approx((0.75, 400))
    assert "Merged parallel branches" in feeder.notes[0]


def test_a_reversed_transformer_is_rated_at_the_bus_that_it_feeds():
    branch = Branch("low", "high", 1, 5, rating_a=10)
    feeder = build_feeder(["high", "low"], [branch], {"high": 1}, kv=[20, 0.4])
    assert feeder.rating_a[1] == pytest.approx(500)


def test_a_tie_keeps_its_rating_unless_its_current_is_undefined():
    assert build([tie("ab", rating_a=630)]).rating_a[1] == 630
    ring = build([tie(ends, rating_a=630) for ends in ("ab", "bc", "ca")])
    assert np.isinf(ring.rating_a).all()


def test_a_loop_is_refused_with_its_own_branches_only():
    with pytest.raises(InputError, match=r"1 loop,.* branches b-c, c-d, d-b\. Open one"):
        build(["ab", "bc", "cd", "db", "de"])


def test_a_tie_that_closes_a_ring_of_lines_is_still_a_loop():
    with pytest.raises(InputError, match="meshed"):
        build(["ab", "bc", "cd", tie("da")])


@pytest.mark.parametrize("link", ["ab", tie("ab")])
def test_joined_sources_are_refused(link):
    with pytest.raises(InputError, match="between two sources"):
        build([link, "bc"], {"a": 1.0, "b": 1.05})


def test_an_island_is_refused_with_load_and_left_out_without():
    with pytest.raises(InputError, match="bus d has load or generation but is an island"):
        build(["ab", "cd"], p_kw=[0, 1, 0, 1])
    feeder = build(["ab", "cd"], p_kw=[0, 1, 0, 0])
    assert feeder.buses == ("a", "b")
    assert "Left out bus c, d" in feeder.notes[0]


def test_every_fault_is_listed():
    branches = [
        Branch("a", "b", -1, 1, label="row 1"),
        Branch("b", "b", 1, 1),
        Branch("b", "z", 1, math.nan),
        Branch("a", "c", 1, 1, tap=0),
    ]
    with pytest.raises(InputError) as caught:
        build_feeder(["a", "b", "c"], branches, {"a": 1}, kv=11)
    faults = [
        "(row 1): the resistance is negative",
        "same bus",
        "bus z",
        "x_ohm is nan",
        "tap is 0",
    ]
    assert all(map(str.__contains__, caught.value.problems, faults))
    assert len(caught.value.problems) == len(faults)


def test_parallel_branches_must_agree_in_phase_shift():
    with pytest.raises(InputError, match="differ in phase shift"):
        build(["ab", Branch("a", "b", 1, 1, shift_degrees=30)])


@pytest.mark.parametrize("ohms", [0.0, 1.0])
def test_a_chain_of_100_000_buses_does_not_recurse(ohms):
    buses = [str(i) for i in range(100_000)]
    branches = [Branch(buses[i], buses[i - 1], ohms, ohms) for i in range(1, len(buses))]
    feeder = build_feeder(buses, branches, {"0": 1.0}, kv=11)
    assert np.array_equal(feeder.parent, np.arange(-1, len(buses) - 1))
