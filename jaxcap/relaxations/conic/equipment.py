"""What a study allows to be built, as variables and rows."""

from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.program import Program
from jaxcap.search.menu import NO_BUDGET
from jaxcap.search.prices import SAME_SIZE, PriceList
from jaxcap.sizing.problem import FIXED, SWITCHED

POWER_UNIT = 0.1
"""Solvers count power in tenths of the feeder's load, since their tolerances are absolute."""


class Equipment(NamedTuple):
    """Columns. The last axis follows the menu's candidates, or the grid's `tap_places`."""

    site: Ints
    sizes: Ints
    """Of the fixed and the switched part, shape (2, candidates)."""
    on: Ints
    """How much of the switched part is on, shape (levels, candidates)."""
    boost: Ints
    """Shape (levels, taps)."""
    bought: Ints
    """Whether each of the grid's `new_regulators` is."""


def add_equipment(program: Program, grid: Grid, largest: Floats) -> Equipment:
    """Capacitors, no larger than `largest` at each candidate, and regulators, within the budget."""
    first = len(program.cost)
    equipment = Equipment(*_capacitors(program, grid, largest), *_regulators(program, grid))
    if grid.menu.budget != NO_BUDGET:
        priced = np.arange(first, len(program.cost))
        program.extend(program.require(high=grid.menu.budget), (program.cost[priced], priced))
    return equipment


def _capacitors(program: Program, grid: Grid, largest: Floats) -> tuple[Ints, Ints, Ints]:
    menu, capacitors = grid.menu, grid.statement.study.capacitors
    step = menu.parts[FIXED].step
    if step:
        largest = np.floor((largest + SAME_SIZE) / step) * step
    may_have = np.array([capacitors.type != "switched", capacitors.type != "fixed"])
    room = may_have[:, None] * largest
    per_unit = [[prices.per_unit if prices.sizes is None else 0] for prices in menu.parts]
    unit, whole = step or POWER_UNIT, bool(step)
    sizes = program.variables(0, room, cost=per_unit, unit=unit, whole=whole)
    on = program.variables(np.zeros((grid.shape[0], 1)), room[SWITCHED], unit=unit, whole=whole)

    site_cost = menu.site_cost[:, menu.candidates]
    cheapest_part = FIXED if may_have[FIXED] else SWITCHED
    site = program.flags(largest.shape, lambda x: x[sizes].any(axis=0), site_cost[cheapest_part])
    program.require((1, sizes[FIXED]), (1, sizes[SWITCHED]), (-largest, site), high=0)
    if capacitors.max_sites is not None:
        program.extend(program.require(high=capacitors.max_sites), (1, site))
    if may_have[SWITCHED]:
        program.require((1, on), (-1, sizes[SWITCHED]), high=0)
    if may_have.all() and (premium := site_cost[SWITCHED] - site_cost[FIXED]).any():
        switch = program.flags(largest.shape, lambda x: x[sizes[SWITCHED]] > 0, premium)
        program.require((1, switch), (-1, site), high=0)
        program.require((1, sizes[SWITCHED]), (-largest, switch), high=0)
        program.require((1, sizes[SWITCHED]), (-menu.parts[SWITCHED].smallest, switch), low=0)

    if capacitors.catalogue:
        for part in np.flatnonzero(may_have):
            _catalogue(program, menu.parts[part], sizes[part], site)
        if may_have[SWITCHED] and not step:
            is_on = program.flags(on.shape, lambda x: x[on] > 0)
            program.require((1, on), (-largest, is_on), high=0)
            program.require((1, sizes[SWITCHED]), (-1, on), (largest, is_on), high=largest)
    return site, sizes, on


def _catalogue(program: Program, prices: PriceList, size: Ints, site: Ints) -> None:
    """A part is one entry of the catalogue, or nothing."""
    assert prices.sizes is not None and prices.costs is not None
    offered, costs = prices.sizes[1:, None], prices.costs[1:, None]
    shape = len(offered), len(site)
    picked = program.flags(shape, lambda x: abs(x[size] - offered) < SAME_SIZE, costs)
    program.extend(program.equate((-1, size)), (offered, picked))
    program.extend(program.require((-1, site), high=0), (1, picked))


def _regulators(program: Program, grid: Grid) -> tuple[Ints, Ints]:
    menu, new = grid.menu, slice(len(grid.menu.regulators), None)
    least, most = grid.boost_range()
    lower, upper = np.tile(least, (grid.shape[0], 1)), most.copy()
    # A regulator that is not bought stays at zero, even if its taps do not reach there.
    lower[:, new], upper[new] = np.minimum(least[new], 0), np.maximum(most[new], 0)
    steps = [menu.tap_range(place).step for place in grid.tap_places.tolist()]
    boost = program.variables(lower, upper, unit=steps, whole=True)
    if not (offer := grid.statement.study.new_regulators) or not grid.new_regulators:
        return boost, np.zeros(0, int)
    shape, price = (len(grid.new_regulators),), offer.cost * menu.money
    bought = program.flags(shape, lambda x: x[boost[:, new]].any(axis=0), price)
    program.require((1, boost[:, new]), (-least[new], bought), low=0)
    program.require((1, boost[:, new]), (-most[new], bought), high=0)
    program.extend(program.require(high=offer.max_count), (1, bought))
    return boost, bought
