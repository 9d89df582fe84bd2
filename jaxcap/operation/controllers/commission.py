"""From switched banks to controllers that the exact replay has passed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model import Bank, InputError
from jaxcap.model.controllers import CONTROL_TYPES, Controller, ControlRules
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.schedule import SAME_KVAR, in_whole_steps
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.statement import Pole, Statement
from jaxcap.operation.controllers.perfect import Stakes, at_best, thinned
from jaxcap.operation.controllers.replay import Course, by_day, replay
from jaxcap.operation.controllers.settings import (
    DELAY_STEP,
    Dial,
    Panel,
    dial_of,
    staggered,
    stays_closed,
)
from jaxcap.operation.controllers.sketch import Sketch, sketch_of
from jaxcap.operation.controllers.switches import KVAR, TIME, VOLTAGE
from jaxcap.operation.controllers.timeline import Timeline
from jaxcap.operation.controllers.tuning import Dials, Task, Tuner

MOST_RUNGS = 32
"""Settings of one bank that perfect switching chooses from, where it could have any."""
STAGE_WORTH = 0.003
"""A switch that saves less, of the plan's worth, is left out."""
LIMIT_MARGIN = 1e-4
"""In pu: more than the sketch's error, or another program's at its usual tolerance."""
MOST_ROUNDS = 4
"""Of tuning and exact replay. One is enough unless the feeder's own regulators surprise."""


class Switched(NamedTuple):
    """A bank that gets a controller, new or existing."""

    bank: Bank
    pole: Pole
    widest: float
    """The most kvar that one switch may move, for the voltage step."""


class Commissioned(NamedTuple):
    task: Task
    dials: Dials
    course: Course
    kvar: Floats
    """Of each bank in each row, in pu; and `planned` at each level, before tuning."""
    planned: Floats
    stakes: Stakes
    perfect: Sketch
    """Centred on perfect switching; and `staged` on the best that the banks' stages allow."""
    staged: Sketch


def commission(
    statement: Statement,
    timeline: Timeline,
    switched: Sequence[Switched],
    equipment_cost: float,
) -> Commissioned:
    """Tune, replay exactly, and tune again while the replay finds what the sketch missed."""
    study, base = statement.study, statement.base_kva
    planned = np.transpose([each.bank.settings for each in switched]) / base
    sizes = np.array([each.bank.kvar for each in switched]) / base
    ladders = [_ladder(statement, each.bank) / base for each in switched]
    needed = np.zeros(0, int)
    sketch = sketch_of(timeline, planned, sizes, needed)
    stakes = _stakes(timeline, sketch)
    perfect = at_best(sketch, stakes, ladders, planned[timeline.level[sketch.rows]])
    task, staged = _task(statement, timeline, switched, stakes, perfect, ladders, equipment_cost)

    found: list[Commissioned] = []
    dials, own = None, np.tile(timeline.loading.basis.own_state, (len(timeline), 1))
    for _ in range(MOST_ROUNDS):
        tuner = Tuner(task, staged, stakes)
        bare = dials and [tuner.bare(bank, dial) for bank, dial in enumerate(dials)]
        dials = tuner.overridden(tuner.tuned(bare), study.voltage.min, study.voltage.max)
        switches = task.panel.switches(dials)
        expected = tuner.trials.course(switches)
        nearest = np.maximum(staged.rows.searchsorted(np.arange(len(timeline)), "right") - 1, 0)
        guess = np.hstack([expected[nearest], own])
        course = replay(timeline, timeline.loading, switches, guess, len(timeline))
        to_kvar: Floats = switches.kvar[:, None] * (switches.bank[:, None] == np.arange(len(dials)))
        kvar = course.closed @ to_kvar
        found.append(Commissioned(task, dials, course, kvar, planned, stakes, perfect, staged))

        faults = _unforeseen(found[-1], expected @ to_kvar)
        if not len(faults):
            break
        if not np.isin(faults, sketch.rows).all():
            needed = np.union1d(needed, faults)
            sketch = sketch_of(timeline, planned, sizes, needed)
            stakes = _stakes(timeline, sketch)
        sketch, own = sketch.corrected(kvar, course), course.own
        perfect = at_best(sketch, stakes, ladders, kvar[sketch.rows])
        staged = at_best(sketch, stakes, _stage_ladders(task), perfect.centre)
        found[-1] = found[-1]._replace(stakes=stakes, perfect=perfect, staged=staged)
        if not tuner.free:
            break
        task = task._replace(margin=4 * task.margin, caution=1.15 * task.caution)
    return min(found, key=_rank)


def _unforeseen(found: Commissioned, expected: Floats) -> Ints:
    """Rows with a fault that the sketch, with the banks at their `expected` kvar, did not have."""
    task, course, sketch = found.task, found.course, found.staged.around(expected)
    is_faulty = course.is_broken.copy()
    is_faulty[sketch.rows] &= sketch.value[:, sketch.limits].max(axis=1) <= plan_tolerance()
    is_busy = by_day(task.timeline, course.moves).max(axis=1) > task.most_operations
    day = np.unique(task.timeline.day, return_inverse=True)[1]
    return np.flatnonzero(is_faulty | course.switches_hunt | is_busy[day])


def _rank(found: Commissioned) -> tuple[float, ...]:
    timeline, course = found.task.timeline, found.course
    extra = np.maximum(by_day(timeline, course.moves) - found.task.most_operations, 0).sum()
    cost = float(timeline.price @ np.nan_to_num(course.flows.loss))
    return (
        course.switches_hunt.sum() + extra,
        float(timeline.stake @ course.flows.out_of_limits),
        cost,
    )


def _stakes(timeline: Timeline, sketch: Sketch) -> Stakes:
    price = timeline.price[sketch.rows] * sketch.weight
    fine = float(price @ np.abs(sketch.value[:, 0])) or 1.0
    return Stakes(price, fine * timeline.stake[sketch.rows])


def _ladder(statement: Statement, bank: Bank) -> Floats:
    """The settings that a bank could have, in kvar."""
    if bank.steps:
        return np.cumsum([0, *bank.steps])
    capacitors, own = statement.study.capacitors, np.unique(bank.settings)
    step = capacitors.step_kvar
    rungs = [0.0, bank.kvar, *(own if len(own) <= MOST_RUNGS else ())]
    if bank.controller:
        rungs += np.cumsum([stage.kvar for stage in bank.controller.stages]).tolist()
    between = np.linspace(0, bank.kvar, MOST_RUNGS + 1)
    if step and in_whole_steps([bank.kvar], step):
        rungs += (np.rint(between / step) * step).tolist()
    elif not (step or capacitors.catalogue):
        rungs += np.floor(between).tolist()
    ladder = np.unique(rungs)
    return np.append(0, ladder[np.diff(ladder, append=np.inf) > SAME_KVAR][1:])


def _stage_ladders(task: Task) -> list[Floats]:
    return [np.append(0, np.cumsum(dial.kvar)) / task.panel.base_kva for dial in task.blanks]


def _task(
    statement: Statement,
    timeline: Timeline,
    switched: Sequence[Switched],
    stakes: Stakes,
    perfect: Sketch,
    ladders: Sequence[Floats],
    equipment_cost: float,
) -> tuple[Task, Sketch]:
    """With each bank's stages and delays chosen; and the sketch at the best that those can do."""
    rules, base = statement.study.controls or ControlRules(), statement.base_kva
    none_on = perfect.around(0 * perfect.centre)
    saved = abs(float(stakes.price @ (none_on.value[:, 0] - perfect.value[:, 0])))
    worth = max(abs(saved - equipment_cost), saved / 10, 1e-9)
    staged, kept = perfect, list(ladders)
    for k, (bank, _, widest) in enumerate(switched):
        if bank.controller:
            kept[k] = np.cumsum([0, *(stage.kvar for stage in bank.controller.stages)]) / base
        else:
            costs, spare = stakes.along(staged, k, ladders[k]), STAGE_WORTH * worth
            kept[k] = thinned(costs, ladders[k], rules.max_stages, spare, widest / base)
        if len(kept[k]) < len(ladders[k]):
            staged = at_best(staged, stakes, kept, staged.centre)

    # The farthest bank acts first, since those nearer the source read its effect.
    order = np.argsort(-np.diagonal(perfect.curvature[..., 0]), kind="stable").tolist()
    shortest = max(rules.delay_seconds, statement.own_delay and statement.own_delay + DELAY_STEP)
    delays = staggered([len(own) - 1 for own in kept], order, shortest)
    blanks = []
    for (bank, _, _), ladder, own in zip(switched, kept, delays, strict=True):
        kvar = np.diff(ladder) * base
        close, opens = np.outer(stays_closed(KVAR), np.ones(len(kvar)))
        closed = Dial(KVAR, kvar, close, opens, own)
        blanks.append(dial_of(bank.controller, own) if bank.controller else closed)
    profile = statement.study.profile
    task = Task(
        timeline,
        Panel([each.pole for each in switched], [each.bank.controller for each in switched], base),
        blanks,
        [_kinds(statement, each, rules) for each in switched],
        rules.max_operations_per_day,
        profile.step_hours if profile else 1.0,
        worth,
        LIMIT_MARGIN,
    )
    return task, staged


def possible_kinds(statement: Statement, pole: Pole) -> list[int]:
    """Of controller: those that have something to read."""
    kinds = range(TIME) if pole.from_bus is not None else [VOLTAGE]
    return [*kinds, *[TIME] * bool(statement.study.profile)]


def lacking(statement: Statement, pole: Pole, given: Controller) -> str | None:
    """Why a controller that follows a reading has none at this pole, if it has none."""
    if not given.is_set or CONTROL_TYPES.index(given.type) in possible_kinds(statement, pole):
        return None
    return "no profile gives the time" if given.type == "time" else "no one line feeds it"


def _kinds(statement: Statement, each: Switched, rules: ControlRules) -> list[int]:
    """Those to choose from: none where the bank's controller is given."""
    if (given := each.bank.controller) is None:
        possible = possible_kinds(statement, each.pole)
        if set(rules.types) == {"time"} and TIME not in possible:
            raise InputError(
                "controls.types: levels have no time of day. Add a [profile], or another type."
            )
        return [kind for kind in possible if CONTROL_TYPES[kind] in rules.types]
    if lack := lacking(statement, each.pole, given):
        raise InputError(
            f"the bank at bus {each.bank.bus} has a {given.type} controller, but {lack}. "
            "Remove its controller, and one is tuned."
        )
    return []
