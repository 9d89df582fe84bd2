"""Between a `Plan` and the arrays that a proof works on."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxcap.model import InputError, Plan, SolveError
from jaxcap.planning.following import Tried
from jaxcap.planning.run import Run
from jaxcap.relaxations.conic.grid import Grid
from jaxcap.relaxations.conic.model import Design
from jaxcap.relaxations.proof import GAP
from jaxcap.search.explorer import ZERO_SIZE, Node
from jaxcap.search.given import size_at
from jaxcap.search.menu import MAX_SITES, Kind, Slot, capacitors_in
from jaxcap.sizing.problem import FIXED, ON, SWITCHED


def design_of(grid: Grid, plan: Plan) -> Design:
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
    return Design(sizes[:, sites], on[:, sites], boost[:, grid.tap_places])


def best_plan(run: Run, grid: Grid, plan: Plan, designs: Iterable[Design], finder: str) -> Plan:
    """The first of the designs that is really better under exact DistFlow, else the plan."""
    for design in designs:
        for node in _sizings(run, grid, design):
            if not node.feasible:
                continue
            node.step = "from the proof"
            found = run.plan(node, finder)
            is_cheaper = not plan.feasible or found.cost < plan.cost * (1 - GAP)
            if found.feasible and is_cheaper and _serves_as_well(run, node, found, plan):
                return found
    return plan


def _serves_as_well(run: Run, node: Node, found: Plan, plan: Plan) -> bool:
    """Under controllers, a plan that is cheaper at the levels may do worse in service."""
    operation = run.assessor.operation
    if run.statement.study.controls is None or operation is None or not plan.feasible:
        return True
    ours, theirs = Tried(node, found, operation), Tried(node, plan, operation)
    return ours.is_followed and ours.rank <= theirs.rank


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
