from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from jaxcap.model import Feeder
from jaxcap.report.layout import map_positions, tree_positions
from tests.report.samples import tree


@pytest.mark.parametrize("seed", range(24))
def test_no_two_buses_or_branches_meet_in_a_schematic(seed):
    feeder = tree(20 + 25 * seed, seed, [0.05, 0.3, 1.0][seed % 3], sources=1 + seed % 4)
    grid = tree_positions(feeder).astype(int).tolist()
    # A cell belongs to one bus: itself, its branch, or the bar that its laterals share.
    owners = {(x, y, bus) for bus, (x, y) in enumerate(grid)}
    for bus in np.flatnonzero(~feeder.is_source).tolist():
        parent = feeder.parent[bus]
        (x0, y0), (x1, y1) = grid[parent], grid[bus]
        assert x1 > x0
        owners |= {(x0, y, parent) for y in range(min(y0, y1), max(y0, y1) + 1)}
        owners |= {(x, y1, bus) for x in range(x0 + 1, x1)}
    assert set(Counter((x, y) for x, y, _ in owners).values()) == {1}


def test_a_chain_of_100_000_buses_is_one_straight_line():
    size = 100_000
    grid = tree_positions(Feeder(range(size), np.arange(size) - 1, 11.0))
    np.testing.assert_array_equal(grid, np.column_stack([np.arange(size), np.zeros(size)]))


def test_a_bus_without_coordinates_sits_on_its_neighbour():
    known = np.column_stack([np.arange(12.0), np.arange(12.0) ** 2])
    given = known.copy()
    given[[0, 5]] = np.nan
    known[0], known[5] = known[1], known[4]
    np.testing.assert_array_equal(map_positions(tree(12, branching=0, coordinates=given)), known)


def test_missing_or_placeholder_coordinates_make_no_map():
    feeder = tree(12)
    assert map_positions(feeder) is None
    assert map_positions(replace(feeder, coordinates=np.zeros((12, 2)))) is None
