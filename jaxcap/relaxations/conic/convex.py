"""The convex part of a `Program` through cvxpy: its bounds, rows and cones, with nothing whole."""

import contextlib
import time
import warnings
from typing import Any

import numpy as np

from jaxcap.model.errors import SolveError, import_extra
from jaxcap.model.feeder import Floats
from jaxcap.relaxations.conic.program import Cones, Program

FARTHEST_BOUND = 1e3
"""In pu. A bound beyond it never binds, and would only spoil the solver's scaling."""
RELATIVE_MARGIN, ABSOLUTE_MARGIN = 1e-6, 1e-7
"""Taken off a bound. Clarabel stops when either gap to its dual is 1e-8."""
LEAST_SCALES = (0.02, 0.1, 0.004, 1.0)
"""Each cone is scaled by its flow, or by this if that is less. The later ones are second tries."""


def solve_convex(program: Program, deadline: float = np.inf) -> Floats | None:
    """The cheapest point, by Clarabel; None if there is no point.

    Raises:
        SolveError: No accurate answer came by the `deadline`, in `time.monotonic` seconds.
    """
    cp = import_extra("cvxpy", "cone", "The cone relaxation")
    x = cp.Variable(len(program.cost))
    objective, linear = cp.Minimize(program.cost @ x), _linear(program, x)
    for least in LEAST_SCALES:
        cones = [_cones(cp, x, cones, least) for cones in program.cones if len(cones.p)]
        problem = cp.Problem(objective, linear + cones)
        # The status tells of both, and is acted on below.
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, time_limit=max(deadline - time.monotonic(), 0))
        if problem.status == cp.OPTIMAL:
            return np.clip(x.value, program.lower, program.upper)
        if problem.status == cp.INFEASIBLE:
            return None
        if time.monotonic() > deadline:
            break
    raise SolveError(
        f"the cone relaxation could not be solved accurately ({problem.status or 'failed'}). "
        "Check the feeder's units, or use another method."
    )


def bound_from(program: Program, x: Floats) -> float:
    """A cost that no point is below, given what `solve_convex` found."""
    return max(float(program.cost @ x) * (1 - RELATIVE_MARGIN) - ABSOLUTE_MARGIN, 0)


def _linear(program: Program, x: Any) -> list[Any]:
    from scipy import sparse  # Slow to import, and most plans never need it.

    matrix = sparse.vstack([program.matrix(), sparse.eye_array(x.size)], format="csr")
    low = np.concatenate([program.row_low, program.lower])
    high = np.concatenate([program.row_high, program.upper])
    equal = low == high
    above, below = ~equal & (low > -FARTHEST_BOUND), ~equal & (high < FARTHEST_BOUND)
    return [
        matrix[equal] @ x == low[equal],
        matrix[above] @ x >= low[above],
        matrix[below] @ x <= high[below],
    ]


def _cones(cp: Any, x: Any, cones: Cones, least_scale: float) -> Any:
    """p² + q² ≤ a b, as ‖(2p, 2q, a − b)‖ ≤ a + b. It is accurate only if a and b are alike."""
    scale = np.maximum(cones.typical, least_scale)
    a, b = cp.multiply(cones.gain * scale, x[cones.v]), cp.multiply(1 / scale, x[cones.current])
    return cp.SOC(a + b, cp.vstack([2 * x[cones.p], 2 * x[cones.q], a - b]))
