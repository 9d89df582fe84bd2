"""The second-order cone relaxation: the cone model with nothing whole, solved through cvxpy."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from jaxcap.model import Feeder, SolveError, Study
from jaxcap.model.feeder import Floats
from jaxcap.network.balanced_statement import balanced
from jaxcap.network.build import state
from jaxcap.relaxations.conic.convex import bound_from, solve_convex
from jaxcap.relaxations.conic.cuts import tighten
from jaxcap.relaxations.conic.grid import Grid, limit_allowance
from jaxcap.relaxations.conic.model import ConeModel
from jaxcap.relaxations.conic.ranges import implied_ranges
from jaxcap.relaxations.rounding import rounded
from jaxcap.search.default import exchange_search
from jaxcap.search.explorer import Explorer, Node
from jaxcap.search.menu import Menu
from jaxcap.sizing.problem import FIXED

EXACT_MISMATCH = 1e-6
"""In pu: as much as a feasible plan may pass a limit by."""
ZERO_SIZE = 1e-5
"""In pu. An interior-point solver leaves about this much where the answer is zero."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ConeRelaxation:
    """The optimum of the relaxation. It is not a plan: sites, banks and taps come in fractions.

    Attributes:
        cost: Yearly. A site pays the share of its cost that its size is of its largest.
        lower_bound: No feasible plan costs less. It is `cost`, less room for tolerances.
        mismatch: The largest error in the exact equations, in pu of the feeder's load for power.
        exact: Whether `mismatch` is under 1e-6, so that these are real flows at these settings.
        kvar: Size at each bus, following `feeder.buses`.
        settings: In kvar, shape (levels, buses).
        voltage: In pu, shape (levels, buses).
    """

    cost: float
    lower_bound: float
    mismatch: float
    exact: bool
    kvar: Floats = field(repr=False)
    settings: Floats = field(repr=False)
    voltage: Floats = field(repr=False)


def cone_relaxation(
    feeder: Feeder, study: Study | None = None, *, buses: Iterable[str | int] | None = None
) -> ConeRelaxation:
    """Solve the second-order cone relaxation of a study. It needs the `cone` extra.

    Args:
        buses: The sites, each paid for in full. The bound is then on plans with just these sites.

    Raises:
        InputError: The study does not fit the feeder.
        SolveError: Not even the relaxation keeps the limits, or the solver failed.
    """
    statement = balanced(state(feeder, study), "The cone relaxation")
    statement.study.require_banks_as_given("the cone relaxation")
    menu = Menu(statement)
    if buses is not None:
        names = [buses] if isinstance(buses, str) else list(map(str, buses))
        menu.candidates = np.unique(statement.site_places(names, "buses"))
    model, x = _relax(Grid(menu), every_site=buses is not None)
    eased, y = _relax(Grid(menu, limit_allowance()), every_site=buses is not None)
    if x is None or y is None:
        raise SolveError(
            "no plan keeps the limits: not even the cone relaxation does. "
            "Ease the limits, or allow more or larger capacitors."
        )
    design, places = model.design(x), statement.layout.position[: len(feeder.buses)]
    by_place = np.zeros((1 + len(statement.levels), model.grid.count))
    by_place[:, menu.candidates] = [design.sizes.sum(axis=0), *(design.sizes[FIXED] + design.on)]
    kvar = np.where(by_place > ZERO_SIZE, by_place, 0)[:, places] * statement.base_kva
    mismatch = model.mismatch(x)
    return ConeRelaxation(
        cost=float(model.program.cost @ x) * statement.cost_unit,
        lower_bound=bound_from(eased.program, y) * statement.cost_unit,
        mismatch=mismatch,
        exact=mismatch < EXACT_MISMATCH,
        kvar=kvar[0],
        settings=kvar[1:],
        voltage=np.sqrt(x[model.v])[:, places],
    )


def cone_search(explorer: Explorer) -> Node:
    """Sites ranked by their relaxed sizes, with and without the cuts, then sized exactly."""
    menu = explorer.menu
    explorer.progress("solving the cone relaxation")
    model, x = _relax(Grid(menu, limit_allowance()))
    if x is None:
        explorer.note(
            "No plan keeps the limits: not even the cone relaxation does. "
            "This plan is from the default search."
        )
        return exchange_search(explorer)
    tighten(model, x)
    points = [point for point in (x, solve_convex(model.program)) if point is not None]
    scores = np.zeros((len(points), len(menu.largest)))
    scores[:, menu.candidates] = [point[model.equipment.sizes].sum(axis=0) for point in points]
    return rounded(explorer, lambda _: np.where(scores > ZERO_SIZE, scores, 0))


def _relax(grid: Grid, every_site: bool = False) -> tuple[ConeModel, Floats | None]:
    model = ConeModel(grid, implied_ranges(grid))
    if every_site:
        model.program.lower[model.equipment.site] = 1
    if model.ranges.is_empty:
        return model, None
    model.program.envelop()
    return model, solve_convex(model.program)
