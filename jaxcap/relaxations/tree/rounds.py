"""One round on a region: narrow it, price it, solve the programme, and sift it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcap.model.feeder import Floats
from jaxcap.relaxations.tree.groups import Groups
from jaxcap.relaxations.tree.lagrangian import Lagrangian
from jaxcap.relaxations.tree.limit_prices import LimitPrices
from jaxcap.relaxations.tree.lines import Flows, Lines, Multipliers
from jaxcap.relaxations.tree.programme import Programme, Spread
from jaxcap.relaxations.tree.region import NoPlan, Region, narrowed

NARROWINGS, BALANCES = 2, 2
FIRST_HEAT, COOLING, LAST_HEAT = 1e-3, 0.8, 1.5e-4
"""Of the cost, from round to round. With no heat, balancing sticks far below the best bound."""
MOST_HEAT = 0.06
"""Of the gap."""
OVERSHOOT = 1.4
"""Balancing converges sooner if each change goes too far. Near 2 it diverges."""
FINER_FOR_WHOLE = 4
"""A grid may be this much finer than was asked, if that puts every output on it."""
FOLLOW = 0.2
"""How far the priced outputs move toward each round's solution."""


@dataclass
class Node:
    """A region, its bound, and where the next round starts from. Only those two must be right."""

    region: Region
    bound: float
    given: Floats
    """By level and place, the outputs that the equations are priced for; and their flows."""
    flows: Flows
    limit_prices: Floats
    points: int
    """Of the grid."""
    is_rated: bool
    """Whether the programme's totals are U, or Y."""
    heat: float = FIRST_HEAT
    paid: Floats | None = None
    """Each row's part of each offer's price."""


class Round(NamedTuple):
    value: float
    programme: Programme
    spread: Spread


def run_round(
    lines: Lines, node: Node, limits: LimitPrices, target: float, gap: float, deadline: float
) -> Round:
    """Raise the node's bound, and shrink its region to the plans that cost at most `target`.

    `gap` is a guess at how far the bound may rise.

    Raises:
        NoPlan: There are none.
        TimeoutError: The deadline has passed. The node is still right.
        FloatingPointError: Something overflowed. Likewise.
    """
    for _ in range(NARROWINGS):
        offers, node.region = node.region.offers, narrowed(lines, node.region, target)
        if node.region.offers is not offers and node.paid is not None:
            node.paid = node.paid @ node.region.offers.between(offers)
    programme = _programme(lines, node, limits, deadline)
    rows = len(programme.groups.step)
    programme.solve(max(min(MOST_HEAT * gap, node.heat * (node.bound + gap)), 1e-12))
    node.heat = max(node.heat * COOLING, LAST_HEAT)
    for _ in range(BALANCES if rows > 1 else 1):
        programme.balance(OVERSHOOT)
    node.paid, spread = programme.paid, programme.spread()
    live, totals = programme.sift(target)
    value = programme.value
    node.bound = max(node.bound, value)
    node.region = node.region.with_totals(totals, node.is_rated, live)
    if node.bound >= target:
        raise NoPlan

    # The smooth solution builds a little of everything, and the true one jumps about.
    outputs = np.broadcast_to((spread.outputs + programme.outputs()) / 2, node.given.shape)
    follows_voltage = node.is_rated and lines.is_impedance
    if flows := lines.flows(outputs, node.flows, follows_voltage):
        limits.learn(node.region, value, flows, spread.taken, gap)
        node.limit_prices = limits.best
        given = outputs * lines.gain * flows.v if follows_voltage else outputs
        node.given = node.given + FOLLOW * (given - node.given)
        node.flows = lines.flows(node.given, node.flows, is_rated=False) or node.flows
    return Round(value, programme, spread)


def _programme(lines: Lines, node: Node, limits: LimitPrices, deadline: float) -> Programme:
    region, offers = node.region, node.region.offers
    on_network, on_money, on_sites, constant = limits.to_try(region)
    rated = node.given / (lines.gain * node.flows.v) * (node.is_rated and lines.is_impedance)
    prices = lines.multipliers(rated, node.flows, on_network, region.direction(lines))
    lagrangian = Lagrangian(lines, region, prices, node.is_rated)
    groups = Groups(lagrangian, *_grid(lagrangian, node.points), deadline)
    groups.constant += constant
    marginal = _marginal(prices, node.given)
    groups.charge_sites(marginal, 1 + on_money)

    # Whatever the rows paid before, their parts must add up to each offer's price.
    price = (1 + on_money) * offers.least_price + on_sites * offers.is_site
    stakes = np.abs(lagrangian.a * node.flows.q**2) + np.abs(prices.q * node.given) + 1e-30
    stakes = stakes.reshape(len(groups.step), -1).sum(axis=1, keepdims=True) / stakes.sum()
    if node.paid is not None:
        # Parts far above the price would lose their sum to rounding.
        paid = np.clip(node.paid, -1e3 * price.max(), 1e3 * price.max())
    else:
        shares = marginal.reshape(len(stakes), -1, len(price)).sum(axis=1) / marginal.sum(axis=0)
        paid = shares.T[..., None] * offers.size_price
    return Programme(groups, paid + stakes * (price - paid.sum(axis=1))[:, None])


def _grid(lagrangian: Lagrangian, points: int) -> tuple[Floats, bool]:
    """The step of each row, and whether every output is a multiple of it."""
    offers = lagrangian.region.offers
    rows = 1 if offers.type == "fixed" else None
    low, high = lagrangian.totals[:, :rows, ~lagrangian.lines.is_held]
    # The rows share each group's range of K, so only a single row can zoom in.
    reach = high - low if len(low) == 1 else high
    step = np.maximum(reach.max(axis=1, keepdims=True, initial=0) / points, 1e-7)
    if lagrangian.is_rated and offers.lattice and offers.lattice * FINER_FOR_WHOLE >= step.max():
        return np.full_like(step, offers.lattice), True
    # With the largest size on the grid, no rounding can pass it.
    step, largest = np.maximum(step, step.max() / 4), offers.largest.max()
    return (largest / np.ceil(largest / step) if largest else step), False


def _marginal(prices: Multipliers, given: Floats) -> Floats:
    """What a unit more would be worth at each place, if a bank of the right size stood there."""
    size, worth = given.max(axis=0), np.maximum(prices.q, 0)
    typical = np.average(worth, axis=1, weights=size + 1e-9) + 1e-30
    own = size / (size + 0.05 * size.max() + 1e-12)
    return own * worth + (1 - own) * typical[:, None]
