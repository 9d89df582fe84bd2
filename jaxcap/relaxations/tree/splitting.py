"""Where to split a region in two."""

import dataclasses

import numpy as np

from jaxcap.relaxations.tree.rounds import Node, Round

WIDTH_WEIGHT = 0.01
"""A wide range loosens the bound even where the solutions agree."""
FINEST_SPLIT = 4
"""In steps of the grid. Halves of a narrower range would have nearly the same points."""
MOST_POINTS = 4096


def split(node: Node, last: Round) -> list[Node]:
    """Two halves of a total that the solutions disagree on; or a finer grid; or else nothing."""
    region, spread, groups = node.region, last.spread, last.programme.groups
    lines, rows = groups.lagrangian.lines, len(groups.step)
    totals = (region.totals if node.is_rated else region.given)[:, :rows]
    width = totals[1] - totals[0]
    can_split = (width > (0.5 if groups.is_exact else FINEST_SPLIT) * groups.step) & ~lines.is_held
    if not can_split.any():
        can_refine = not groups.is_exact and node.points < MOST_POINTS
        return [dataclasses.replace(node, points=2 * node.points)] if can_refine else []
    stake = np.abs(groups.lagrangian.a) + 1e-9
    stake = stake.sum(axis=0) if rows == 1 else stake
    score = stake * (spread.variance + WIDTH_WEIGHT * width**2) * can_split
    row, place = np.unravel_index(score.argmax(), score.shape)
    low, high = totals[:, row, place]
    at = np.clip(spread.totals[row, place], low + 0.2 * (high - low), high - 0.2 * (high - low))
    if node.is_rated and (lattice := region.offers.lattice):
        at = (np.floor(at / lattice) + 0.5) * lattice
    halves = []
    for end in (1, 0):
        ranges = (region.totals if node.is_rated else region.given).copy()
        ranges[end, row, place] = at
        half = region.with_totals(ranges, node.is_rated, region.live)
        halves.append(dataclasses.replace(node, region=half))
    return halves
