"""What controllers give up beside perfect switching, and why."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcap.model.controllers import CONTROL_TYPES
from jaxcap.model.feeder import Bools, Floats
from jaxcap.network.protocol import plan_tolerance
from jaxcap.network.statement import Statement
from jaxcap.operation.controllers.commission import Commissioned, possible_kinds
from jaxcap.operation.controllers.sketch import Sketch, losses
from jaxcap.operation.controllers.tuning import Dials, Task, Tuner

WORTH_TELLING = 0.1
"""Of all that is given up."""
ROWS_CHECKED = 128


def given_up(found: Commissioned, best: Sketch) -> float:
    """The yearly cost of loss under the controllers, beyond that at the centre of `best`.

    Both sides are from the sketch, less its mean error in some exact flows, so where a regulator
    happens to rest counts for neither.
    """
    rows, timeline = best.rows, found.task.timeline
    kvar = found.kvar[rows]
    more = best.around(kvar).value[:, 0] - best.value[:, 0]
    differs = (np.abs(kvar - best.centre) > 1e-9).any(axis=1) & (rows < timeline.year)
    if not differs.any():
        return 0.0
    checked = np.flatnonzero(differs)[:: -(-differs.sum() // ROWS_CHECKED)]
    both = np.vstack([kvar[checked], best.centre[checked]])
    ours, least = losses(timeline.loading, np.tile(rows[checked], 2), both).reshape(2, -1)
    error = np.nan_to_num(ours - least - more[checked])
    more += error.mean()
    more[checked] += error - error.mean()
    more = np.where(found.course.is_broken[rows], more, np.maximum(more, 0))
    return float((found.stakes.price * more)[differs].sum())


def is_unavoidable(found: Commissioned) -> Bools:
    """Whether each row is out of limits, and no setting of the banks would keep them."""
    perfect, is_out = found.perfect, found.course.flows.out_of_limits.copy()
    is_out[perfect.rows] &= perfect.value[:, perfect.limits].max(axis=1) > plan_tolerance()
    return is_out


def by_bank(found: Commissioned) -> Floats:
    """What each would gain, fines included, if it alone were switched perfectly."""
    there, stakes = found.perfect.around(found.kvar[found.perfect.rows]), found.stakes
    now = stakes.at_centre(there)
    ladders = (np.unique(np.append(own, 0)) for own in found.perfect.centre.T)
    best = [stakes.along(there, k, ladder).min(axis=0) for k, ladder in enumerate(ladders)]
    return np.maximum(now - best, 0).sum(axis=1)


def causes(statement: Statement, found: Commissioned, buses: Sequence[str]) -> Iterator[str]:
    """A sentence for each. A rule's cost is found by tuning again without that rule."""
    task, left = found.task, given_up(found, found.staged)
    whole = given_up(found, found.perfect)
    if whole - left > WORTH_TELLING * whole:
        yield (
            f"Switching in a few stages, and not in every step, gives up {whole - left:,.2f} a "
            "year. controls.max_stages sets how many a bank may have."
        )
    if not any(task.kinds):
        yield f"The controllers' settings were not tuned, and give up {left:,.2f} a year."
        return
    tuner = Tuner(task, found.staged, found.stakes)
    dials = [tuner.bare(bank, dial) for bank, dial in enumerate(found.dials)]
    now = _loss_cost(tuner, dials)
    for eased, sentence in _easings(statement, task):
        stakes = found.stakes
        if eased.margin == -np.inf:
            stakes = stakes._replace(fine=stakes.fine * 1e-9)
        tuner = Tuner(eased._replace(margin=task.margin), found.staged, stakes)
        cost = min(now - _loss_cost(tuner, tuner.tuned(dials)), left)
        if cost > WORTH_TELLING * whole:
            yield sentence.format(f"{cost:,.2f} a year")
            left -= cost
    if left > WORTH_TELLING * whole:
        worst = int(by_bank(found).argmax())
        yield (
            f"{left:,.2f} a year is given up because no reading at a pole tells just when its bank "
            "pays, and close and open must be far enough apart not to hunt. Most of that is at "
            f"bus {buses[worst]}, on {CONTROL_TYPES[found.dials[worst].kind]} control."
        )


def _loss_cost(tuner: Tuner, dials: Dials) -> float:
    return float(tuner.trials.outcomes([tuner.task.panel.switches(dials)]).loss_cost[0])


def _easings(statement: Statement, task: Task) -> Iterator[tuple[Task, str]]:
    """The task without one rule, and what to say if that gains."""
    poles = zip(task.panel.poles, task.kinds, strict=True)
    kinds = [own and possible_kinds(statement, pole) for pole, own in poles]
    if kinds != task.kinds:
        yield task._replace(kinds=kinds), "Types that controls.types leaves out would save {}."
    yield (
        task._replace(most_operations=np.inf),
        f"Keeping to {task.most_operations:g} operations a day (controls.max_operations_per_day) "
        "gives up {}.",
    )
    yield (
        task._replace(margin=-np.inf),
        "To keep the limits in every hour, banks switch sooner or later than pays, which gives "
        "up {}.",
    )
