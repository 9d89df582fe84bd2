"""`place(prove=)`: a plan with a lower bound and a gap, or with the reason why it has none."""

import contextlib
import math
import numbers
import time

import numpy as np

from jaxcap.model import InputError, Plan, SolveError
from jaxcap.model.errors import some
from jaxcap.model.feeder import Floats
from jaxcap.planning.designs import best_plan, design_of
from jaxcap.planning.run import Run
from jaxcap.relaxations import coverage
from jaxcap.relaxations.conic.grid import Grid, limit_allowance
from jaxcap.relaxations.conic.model import Design
from jaxcap.relaxations.conic.scip import import_scip
from jaxcap.relaxations.proof import Incumbent, prove
from jaxcap.relaxations.tree.branching import TreeBound
from jaxcap.runtime.precision import by_precision
from jaxcap.sizing.problem import FIXED

CLOSED = 1e-4
"""A gap this small is put down to tolerances: a binding limit's 1e-6 pu can be worth 1e-5."""
PATIENCE = 150
"""Rounds in which jaxcap's own bound must halve its gap, or give SCIP a turn."""


def check_proof(seconds: float) -> None:
    """Refuse a proof that cannot be run, before any time is spent on a plan."""
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if not is_number or not 0 < seconds < math.inf:
        raise InputError(f"prove is {seconds!r}. Give a number of seconds above zero.")


def with_proof(found_by: Run, plan: Plan, seconds: float) -> Plan:
    """The plan, or a better one, with what can be proven in about this long."""
    study = found_by.statement.study
    try:
        found_by.statement.network.require_tree("A proof")
    except InputError:
        return _without_bound(plan, "jaxcap has one for balanced radial feeders only.")
    if unknown := coverage.uncovered(study, coverage.SCIP):
        return _without_bound(plan, f"none is known to hold for a study with {some(unknown)}.")
    left_to_scip = coverage.uncovered(study, coverage.TREE)
    if left_to_scip and not _has_scip():
        return _without_bound(
            plan,
            f"jaxcap's own does not cover a study with {some(left_to_scip)}. "
            'SCIP does: pip install ".[prove]".',
        )
    attempt = Attempt(found_by, plan, seconds)
    try:
        if left_to_scip:
            attempt.by_scip(attempt.deadline)
        else:
            attempt.by_tree(with_scip=_has_scip())
    except SolveError as error:
        if attempt.bound == -math.inf:
            return _without_bound(attempt.best, str(error))
    return _concluded(found_by, plan, attempt, seconds)


def _has_scip() -> bool:
    try:
        import_scip()
    except InputError:
        return False
    return True


class Attempt:
    """The best plan and the highest bound so far, in money."""

    def __init__(self, found_by: Run, plan: Plan, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds
        self.run = Run(found_by.statement, "phase-i-ii", "distflow", found_by.explorer.progress)
        self.grid, self.unit = (
            Grid(self.run.explorer.menu, limit_allowance()),
            self.run.statement.cost_unit,
        )
        self.best, self.bound, self.is_finished = plan, -math.inf, False

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best.feasible else math.inf

    def by_tree(self, with_scip: bool) -> None:
        """SCIP may have a turn, once the tree's bound stops paying."""
        design, outputs = design_of(self.grid, self.best), np.zeros(self.grid.shape)
        outputs[:, self.grid.menu.candidates] = design.sizes[FIXED] + design.on
        tree = TreeBound(self.grid, outputs, self._cost / self.unit)
        self._check_model(tree, outputs)
        self._run_tree(tree, PATIENCE if with_scip else math.inf)
        is_open = self.bound < self._cost * (1 - CLOSED / 10)
        if not (with_scip and is_open and time.monotonic() < self.deadline):
            return
        # SCIP finishes soon or not at all, so the tree keeps half of the time that is left.
        until = self.deadline if tree.is_finished else (time.monotonic() + self.deadline) / 2
        with contextlib.suppress(SolveError):
            self.by_scip(until)
            if self.is_finished:
                return
        tree.lower_cost(self._cost / self.unit)
        self._run_tree(tree, math.inf)

    def _check_model(self, tree: TreeBound, outputs: Floats) -> None:
        """A guard against anything in a plan's cost that the bound's equations lack."""
        lines, costs = tree.lines, self.best.costs
        if costs and (flows := lines.flows(outputs, None, lines.is_impedance)):
            apart = abs(lines.loss_cost(flows) * self.unit - costs.energy - costs.peak)
            if apart > by_precision(1e-6, 1e-3) * abs(costs.total) + 1e-9 * self.unit:
                raise SolveError(
                    "its equations do not give this plan's loss, so it is not trusted."
                )

    def _run_tree(self, tree: TreeBound, patience: float) -> None:
        def report() -> None:
            gap = (
                f": the gap is {1 - tree.bound / tree.cost:.2%}" if 0 < tree.cost < math.inf else ""
            )
            self.run.explorer.progress(f"proving{gap}")

        before = tree.build
        tree.run(self.deadline, patience, report)
        self.bound = max(self.bound, tree.bound * self.unit * by_precision(1, 1 - 1e-5))
        self.is_finished = tree.is_finished
        if tree.build is not None and tree.build is not before:
            sizes, outputs = (array[:, self.grid.menu.candidates] for array in tree.build)
            design = Design(sizes, outputs - sizes[FIXED], np.zeros((len(outputs), 0)))
            self.best = best_plan(self.run, self.grid, self.best, [design], "proof")

    def by_scip(self, deadline: float) -> None:
        self.run.explorer.progress("proving with SCIP")
        for exact in (False, True):
            start = Incumbent(self._cost / self.unit, design_of(self.grid, self.best))
            proof = prove(self.grid, start if self.best.feasible else None, deadline, exact)
            self.best = best_plan(self.run, self.grid, self.best, proof.designs, "scip")
            if proof.bound * self.unit > self._cost * (1 + CLOSED):
                raise SolveError("the cone model rules out this very plan, so it is not trusted.")
            self.bound, self.is_finished = max(self.bound, proof.bound * self.unit), proof.finished
            # Only cones that are slack can leave a gap once SCIP has finished.
            if not proof.finished or self.bound >= self._cost * (1 - CLOSED):
                break


def _concluded(found_by: Run, plan: Plan, attempt: Attempt, seconds: float) -> Plan:
    best, bound, notes = attempt.best, attempt.bound, []
    if best is not plan:
        finder = "SCIP's" if best.solve and best.solve.search == "scip" else "the proof's"
        gain = f"costs {plan.cost - best.cost:,.2f} less" if plan.feasible else "keeps the limits"
        notes.append(f"This plan is {finder}, sized exactly. Unlike the search's, it {gain}.")
    if not best.feasible:
        if bound == math.inf:
            hopes = {note.text for note in found_by.explorer.notes if note.kind == "hope"}
            best = best.replace(warnings=[text for text in best.warnings if text not in hopes])
        return _noting(best, _verdict_on_limits(bound, attempt.is_finished, seconds))
    bound = min(bound, best.cost)
    gap = (best.cost - bound) / best.cost if best.cost > 0 else 0.0
    if gap > CLOSED:
        cause = f"The proof ran out of its {seconds:g} s"
        if attempt.is_finished:
            covered = coverage.SCIP - coverage.IGNORED_LIMITS
            ignored = coverage.uncovered(found_by.statement.study, covered)
            cause = (
                f"The proof takes no account of {some(ignored)}"
                if ignored
                else "The proof can go no further"
            )
        notes.append(f"{cause}. The lower bound is valid, but a better plan is not ruled out.")
    return _noting(best, *notes).replace(lower_bound=bound, gap=gap)


def _without_bound(plan: Plan, reason: str) -> Plan:
    return _noting(plan, f"No lower bound is given: {reason}")


def _noting(plan: Plan, *warnings: str) -> Plan:
    return plan.replace(warnings=(*plan.warnings, *warnings))


def _verdict_on_limits(bound: float, finished: bool, seconds: float) -> str:
    if bound == math.inf:
        return "Proven: no plan that the study allows keeps the limits, so there is no lower bound."
    when = "" if finished else f" in {seconds:g} s"
    return (
        f"The proof neither found a plan that keeps the limits{when}, nor ruled one out. "
        f"Any such plan costs at least {bound:,.2f}."
    )
