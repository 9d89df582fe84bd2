"""Rows that cut off no plan, but many of the points that a cone relaxation would otherwise pick.

The relaxation's weakness is that a sliver of a site at every bus compensates every branch, for a
sliver of the site cost. Counting the sites beyond each branch mends that in two ways. A solver can
branch on a count, which settles a whole lateral at once. And a branch with a count of zero must
carry all the reactive load beyond it, which is worth a cut.
"""

import numpy as np

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.relaxations.conic.model import ConeModel
from jaxcap.relaxations.conic.ranges import least_uncompensated_flow

FLOW_SHARES = (0.0, 0.25, 0.5, 0.75)
"""Of the uncompensated flow: where the cuts touch the cone. More of them gained nothing."""
LEAST_V = 0.1
"""Tangents are not taken at a lower squared voltage, where they would be badly scaled."""


def tighten(model: ConeModel, near: Floats | None) -> Ints:
    """Add the counts and the cuts, and give the counts' columns.

    Args:
        near: A point of the model, at whose flows the cuts are to be tightest.
    """
    grid, program, counts = model.grid, model.program, _count_sites(model)
    bare_q = least_uncompensated_flow(grid, model.ranges)
    if near is None:
        near = np.maximum(program.lower, 0)
        near[model.v_above] = program.upper[model.v_above]
    w = np.maximum(grid.gain * near[model.v_above], LEAST_V)
    real = near[model.p] / w
    _lifted_tangents(model, counts, bare_q, real, near[model.q] / w, model.has_cone, cut=False)
    lagging = model.has_cone & (bare_q > 0)
    for share in FLOW_SHARES:
        _lifted_tangents(model, counts, bare_q, real, share * bare_q / w, lagging, cut=True)
    return counts


def _count_sites(model: ConeModel) -> Ints:
    """For each place, the number of sites at it or beyond it."""
    grid, program, site = model.grid, model.program, model.equipment.site
    places = grid.menu.candidates
    most = np.minimum(grid.subtree_sum(places, 1), model.ranges.most_sites)
    counts = program.variables(
        0, most, whole=True, rule=lambda x: grid.subtree_sum(places, x[site])
    )
    rows = program.equate((1, counts))
    program.extend(rows[grid.parent[1:]], (-1, counts[1:]))
    program.extend(rows[places], (-1, site))
    return counts


def _lifted_tangents(
    model: ConeModel, counts: Ints, bare_q: Floats, a: Floats, b: Floats, where: Bools, cut: bool
) -> None:
    """l ≥ 2aP + 2bQ − (a² + b²) w + lift · (1 − count), which holds for any a and b.

    The cone puts l above this tangent by at least (Q − bw)² / w. With a count of zero, Q is at
    least `bare_q`, and `lift` is the least that this can then be. With any other, the last term is
    zero or less.
    """
    program, gain, v = model.program, model.grid.gain, model.v_above
    w_low, w_high = gain * program.lower[v], gain * program.upper[v]
    # (bare_q − bw)² / w is convex in w, and least at |bare_q / b|.
    turning = np.divide(abs(bare_q), abs(b), out=w_high.copy(), where=b != 0)
    w = np.maximum(np.clip(turning, w_low, w_high), np.finfo(float).eps)
    lift = np.maximum(bare_q - b * w, 0) ** 2 / w
    terms = [
        (np.ones_like(a), model.current),
        (-2 * a, model.p),
        (-2 * b, model.q),
        ((a**2 + b**2) * gain, v),
        (lift, np.broadcast_to(counts, lift.shape)),
    ]
    chosen = [(factor[where], columns[where]) for factor, columns in terms]
    program.require(*chosen, low=lift[where], cut=cut)
