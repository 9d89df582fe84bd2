"""A `Program` on SCIP, which keeps its products and powers exact by branching on them."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxcap.model.errors import SolveError, import_extra
from jaxcap.model.feeder import Floats, Ints
from jaxcap.relaxations.conic.program import Program

SCALED_COST = 1e3
"""SCIP's tolerance on reduced costs is absolute, so a typical cost is scaled to this."""
FARTHEST_BOUND = 1e8
"""A bound beyond it is left out, since sums with it would lose SCIP's tolerance to rounding."""
LONGEST_SECONDS = 1e9
MOST_POINTS = 3
Item = TypeVar("Item")


def import_scip() -> Any:
    return import_extra("pyscipopt", "prove", "A proof")


class Outcome(NamedTuple):
    """How a solve ended. Costs are the program's."""

    finished: bool
    """Whether SCIP closed its gap, or found that there is no point."""
    bound: float
    """Infinite if there is no point; minus infinity if nothing is known."""
    points: list[Floats]
    """The cheapest first."""
    nodes: int


class Scip:
    """One solve, with SCIP's own settings unless told otherwise. `exact` makes cones equalities.

    Raises:
        TimeoutError: The `deadline`, in `time.monotonic` seconds, came before SCIP could start.
    """

    def __init__(
        self, program: Program, deadline: float, exact: bool = False, typical_cost: float = 1.0
    ) -> None:
        self.cost_scale = SCALED_COST / typical_cost
        self.library, self.program, self.deadline = import_scip(), program, deadline
        self.model = self.library.Model()
        self.model.hideOutput()
        self.variables = self._add_variables()
        self._add_rows()
        self._add_nonlinear(exact)

    def start_from(self, x: Floats) -> bool:
        """Offer a point, and say whether it keeps every constraint."""
        point, counts = self.model.createSol(), x / self.program.unit
        counts = np.where(self.program.whole, np.rint(counts), counts)
        for variable, value in zip(self.variables, counts.tolist(), strict=True):
            self.model.setSolVal(point, variable, value)
        is_feasible = self.model.checkSol(point, printreason=False, original=True)
        return is_feasible and self.model.addSol(point)

    def branch_first_on(self, columns: Ints) -> None:
        for column in columns.ravel().tolist():
            self.model.chgVarBranchPriority(self.variables[column], 1)

    def only_branch_and_bound(self) -> None:
        """No search for a first plan, and no general cuts: for a model that brings its own."""
        self.model.setHeuristics(self.library.SCIP_PARAMSETTING.OFF)
        for name in self.model.getParams():
            if name.startswith("separating/") and name.endswith("/freq"):
                self.model.setParam(name, -1)

    def solve(self, gap: float, settings: Mapping[str, Any] | None = None) -> Outcome:
        """Run until the relative `gap` is reached, or the deadline."""
        model = self.model
        seconds = min(max(self.deadline - time.monotonic(), 0), LONGEST_SECONDS)
        model.setParams({"limits/time": seconds, "limits/gap": gap, **(settings or {})})
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises nothing narrower.
            raise SolveError(f"SCIP failed ({error}).") from error
        status = model.getStatus()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        bound = model.getDualbound()
        bound = (
            np.copysign(np.inf, bound) if model.isInfinity(abs(bound)) else bound / self.cost_scale
        )
        points = [self._values(point) for point in model.getSols()[:MOST_POINTS]]
        finished = status in ("optimal", "gaplimit", "infeasible")
        return Outcome(finished, float(bound), points, model.getNTotalNodes())

    def _values(self, point: Any) -> Floats:
        counts = np.array([point[variable] for variable in self.variables])
        return np.where(self.program.whole, np.rint(counts), counts) * self.program.unit

    def _in_time(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if time.monotonic() > self.deadline:
                raise TimeoutError
            yield item

    def _add_variables(self) -> list[Any]:
        program = self.program
        ends = np.array([program.lower, program.upper]) / program.unit
        ends = np.where(abs(ends) > FARTHEST_BOUND, [[-np.inf], [np.inf]], ends)
        lower, upper = np.where(program.whole, np.rint(ends), ends)
        kinds = np.where(program.whole, np.where((lower == 0) & (upper == 1), "B", "I"), "C")
        columns = kinds, lower, upper, program.cost * program.unit * self.cost_scale
        return [
            self.model.addVar(vtype=kind, lb=low, ub=high, obj=cost)
            for kind, low, high, cost in self._in_time(_records(columns))
        ]

    def _add_rows(self) -> None:
        program, library = self.program, self.library
        matrix = program.matrix()
        matrix.data *= program.unit[matrix.indices]
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        sizes[sizes == 0] = 1
        matrix.data /= np.repeat(sizes, np.diff(matrix.indptr))
        terms = [library.scip.Term(variable) for variable in self.variables]
        entries = [
            (terms[column], value) for column, value in _records((matrix.indices, matrix.data))
        ]
        lows, highs = program.row_low / sizes, program.row_high / sizes
        rows = matrix.indptr[:-1], matrix.indptr[1:], lows, highs, program.is_cut
        for first, end, low, high, is_cut in self._in_time(_records(rows)):
            row = library.ExprCons(library.Expr(dict(entries[first:end])), low, high)
            if is_cut:
                flags = {"initial": False, "enforce": False, "propagate": False}
                self.model.addCons(row, removable=True, **flags)
            else:
                self.model.addCons(row)

    def _add_nonlinear(self, exact: bool) -> None:
        x, unit, add = self.variables, self.program.unit.tolist(), self.model.addCons
        for cones in self.program.cones:
            for p, q, v, current, gain, _ in self._in_time(_records(cones)):
                scale = gain * unit[v] * unit[current] / unit[p] ** 2
                add(x[p] * x[p] + x[q] * x[q] <= scale * x[v] * x[current])
                if exact:
                    # Apart, because SCIP does not see the cone in an equality.
                    add(x[p] * x[p] + x[q] * x[q] >= scale * x[v] * x[current])
        for product in self.program.products:
            for result, left, right in self._in_time(_records(product)):
                add(x[result] == unit[left] * unit[right] / unit[result] * x[left] * x[right])
        for power in self.program.powers:
            for result, base, exponent in self._in_time(_records(power)):
                add(x[result] == unit[base] ** exponent / unit[result] * x[base] ** exponent)


def _records(columns: Iterable[Any]) -> Iterator[Any]:
    """Parallel arrays, one tuple of Python's own numbers at a time."""
    return zip(*(column.tolist() for column in columns), strict=True)
