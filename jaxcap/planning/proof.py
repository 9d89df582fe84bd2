"""`place(prove=)`: a plan with a lower bound and a gap, or with the reason why it has none."""

import math
import numbers
import time
from collections.abc import Iterator

import numpy as np

from jaxcap.model import InputError, Plan, SolveError
from jaxcap.planning.run import Run
from jaxcap.relaxations.conic.grid import Grid, limit_allowance
from jaxcap.relaxations.conic.model import Design
from jaxcap.relaxations.conic.scip import import_scip
from jaxcap.relaxations.proof import GAP, Incumbent, prove
from jaxcap.search.explorer import ZERO_SIZE, Node
from jaxcap.search.given import size_at
from jaxcap.search.menu import MAX_SITES, Kind, Slot, capacitors_in
from jaxcap.sizing.problem import FIXED, ON, SWITCHED

CLOSED = 1e-4
"""A gap this small is put down to tolerances: a binding limit's 1e-6 pu can be worth 1e-5."""


def check_proof(seconds: float) -> None:
    """Refuse a proof that cannot be run, before any time is spent on a plan."""
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if not is_number or not 0 < seconds < math.inf:
        raise InputError(f"prove is {seconds!r}. Give a number of seconds above zero.")
    import_scip()


def with_proof(found_by: Run, plan: Plan, seconds: float) -> Plan:
    """The plan, or a better one, with what SCIP can prove in about this long."""
    run = Run(found_by.statement, "phase-i-ii", "distflow", found_by.explorer.progress)
    deadline, unit = time.monotonic() + seconds, run.statement.cost_unit
    grid = Grid(run.explorer.menu, limit_allowance())
    best, bound, finished, notes = plan, -math.inf, False, []
    try:
        for exact in (False, True):
            run.explorer.progress(f"proving with SCIP, for up to {seconds:g} s")
            proof = prove(grid, _incumbent(grid, best), deadline, exact)
            best = _best_plan(run, grid, best, proof.designs)
            if best.feasible and max(bound, proof.bound * unit) > best.cost * (1 + CLOSED):
                bound = -math.inf
                raise SolveError("the cone model rules out this very plan, so it is not trusted.")
            bound, finished = max(bound, proof.bound * unit), proof.finished
            # Only cones that are slack can leave a gap once SCIP has finished.
            if not finished or bound >= (best.cost * (1 - CLOSED) if best.feasible else math.inf):
                break
    except SolveError as error:
        if bound == -math.inf:
            return _noting(best, f"No lower bound is given: {error}")

    if best is not plan:
        gain = f"costs {plan.cost - best.cost:,.2f} less" if plan.feasible else "keeps the limits"
        notes.append(f"This plan is SCIP's, sized exactly. Unlike the search's, it {gain}.")
    if not best.feasible:
        if bound == math.inf:
            hopes = {note.text for note in found_by.explorer.notes if note.kind == "hope"}
            best = best.replace(warnings=[text for text in best.warnings if text not in hopes])
        return _noting(best, _verdict_on_limits(bound, finished, seconds))
    bound = min(bound, best.cost)
    gap = (best.cost - bound) / best.cost if best.cost > 0 else 0.0
    if gap > CLOSED:
        cause = (
            "SCIP's best point is no feasible plan"
            if finished
            else f"The proof ran out of its {seconds:g} s"
        )
        notes.append(f"{cause}. The lower bound is valid, but a better plan is not ruled out.")
    return _noting(best, *notes).replace(lower_bound=bound, gap=gap)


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


def _incumbent(grid: Grid, plan: Plan) -> Incumbent | None:
    if not plan.feasible:
        return None
    statement, levels = grid.statement, len(plan.levels)
    sizes, on, boost = (np.zeros((rows, grid.count)) for rows in (2, levels, levels))
    for bank in plan.banks:
        (place,) = statement.places([bank.bus], "bus")
        part = FIXED if bank.type == "fixed" else SWITCHED
        sizes[part, place] = bank.kvar / statement.base_kva
        if part == SWITCHED:
            on[:, place] = np.divide(bank.settings, statement.base_kva)
    for regulator in plan.regulators:
        (place,) = statement.places([regulator.bus], "bus")
        boost[:, place] = np.multiply(regulator.taps, grid.menu.tap_range(int(place)).step)
    sites = grid.menu.candidates
    design = Design(sizes[:, sites], on[:, sites], boost[:, grid.tap_places])
    return Incumbent(plan.cost / statement.cost_unit, design)


def _best_plan(run: Run, grid: Grid, plan: Plan, designs: tuple[Design, ...]) -> Plan:
    """The first of SCIP's designs that is really better under exact DistFlow, else the plan."""
    for design in designs:
        for node in _sizings(run, grid, design):
            if not node.feasible:
                continue
            node.step = "from SCIP"
            found = run.plan(node, "scip")
            if found.feasible and (not plan.feasible or found.cost < plan.cost * (1 - GAP)):
                return found
    return plan


def _sizings(run: Run, grid: Grid, design: Design) -> Iterator[Node]:
    """The design with its whole values kept and the rest sized; then with just its sites."""
    explorer, menu = run.explorer, grid.menu
    slots = _slots(grid, design)
    choice = tuple(sorted(slots))
    sites = capacitors_in(choice)
    if len(sites) > MAX_SITES:
        return
    start = np.array([slots[slot] for slot in choice]).reshape(-1, 2 + grid.shape[0]).T
    lower, upper = menu.bounds(choice)
    is_whole = np.array([menu.has_banks or slot.kind == Kind.TAP for slot in choice], bool)
    bounds = np.where(is_whole, start, lower), np.where(is_whole, start, upper)
    if job := menu.job(choice, start, bounds):
        yield explorer.polished(*explorer.solve([job], None, "start"))
    taps = tuple(slot for slot in choice if slot.kind == Kind.TAP)
    try:
        yield size_at(explorer, [choice[k].place for k in sites], taps)
    except (InputError, SolveError):
        # The sites are beyond the budget or have no power flow, which the model's slack hid.
        return


def _slots(grid: Grid, design: Design) -> dict[Slot, np.ndarray]:
    """What a design builds, each with its column of the sizing's variables."""
    menu, slots = grid.menu, {}
    for place, column in zip(menu.candidates.tolist(), np.vstack(design[:2]).T, strict=True):
        has_fixed, has_switched = column[[FIXED, SWITCHED]] > ZERO_SIZE
        if has_switched:
            slots[Slot(place, Kind.BOTH if has_fixed else Kind.SWITCHED)] = column
        elif has_fixed:
            slots[Slot(place, Kind.FIXED)] = column
    for place, boost in zip(grid.tap_places.tolist(), design.boost.T, strict=True):
        if place in menu.regulators or boost.any():
            slot = Slot(place, Kind.TAP)
            slots[slot] = column = menu.bounds((slot,))[0][:, 0]
            column[ON] = boost - column[FIXED]
    return slots
