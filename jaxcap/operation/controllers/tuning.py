"""The search for each controller's type and settings, on the sketch."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcap.model.controllers import SECONDARY_VOLTS
from jaxcap.model.feeder import Floats
from jaxcap.operation.controllers.gauge import Clock, Gauge
from jaxcap.operation.controllers.perfect import Stakes
from jaxcap.operation.controllers.settings import NO_OVERRIDE, Dial, Panel
from jaxcap.operation.controllers.sketch import Sketch
from jaxcap.operation.controllers.switches import TIME, VOLTAGE
from jaxcap.operation.controllers.timeline import Timeline
from jaxcap.operation.controllers.trial import Outcome, Trials

REACHES = (0.12, 0.05, 0.02, 0.007, 0.002)
"""Steps of the search, as shares of a reading's range."""
MOST_PASSES = 6
"""At each reach."""
MOST_WORK = 1e8
"""Trials times rows times banks, past which no new start is tried; and at 4 times it, no pass."""
CLOSE_ENOUGH = 0.01
"""Of the plan's worth. Settings that give up less are not tried with other types."""
WORTH_A_PASS, LEAST_GAIN = 1e-3, 1e-4
LENIENCES = (3e-4, 1e-2)
"""What a fault costs, of the plan's worth, before it costs its full fine."""
WEAR = 0.003
"""What two operations a day at every switch are charged, of the plan's worth. It breaks ties."""
REPEAT_WEAR = 50
TYPE_CHARGE = (0.0, 0.002, 0.001, 0.003)
"""Likewise: a kvar control best follows a load that changes in later years, and a clock worst."""
FORBIDDEN = 1e5
"""Hunting, or an operation too many, in fines. Either can always be avoided, unlike a limit."""
OVERRIDE_MARGINS = (0, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 30)
"""Volts outside the study's limits."""

Dials = list[Dial]


class Task(NamedTuple):
    """What is to be tuned, and under which rules."""

    timeline: Timeline
    panel: Panel
    blanks: Dials
    """Each bank's stages and delays; its whole settings if it has no `kinds` to choose from."""
    kinds: Sequence[Sequence[int]]
    most_operations: float
    step_hours: float
    worth: float
    """The yearly sum that small gains are judged against."""
    margin: float
    """Kept inside each limit, in pu."""
    caution: float = 1.0
    """Multiplies the least gap between close and open."""


class Tuner:
    """The sketch is centred on the best that the banks' stages can do."""

    def __init__(self, task: Task, sketch: Sketch, stakes: Stakes) -> None:
        self.task, self.fine = task, float(stakes.fine.max())
        self.trials = Trials(task.timeline, sketch, stakes, task.margin, task.most_operations)
        self.gauges = [_gauges(task, sketch, stakes, bank) for bank in range(len(task.blanks))]
        self.free = [bank for bank, own in enumerate(self.gauges) if own]
        days = len(np.unique(task.timeline.day[sketch.rows]))
        self.wear = WEAR * task.worth / (2 * days * sum(len(dial.kvar) for dial in task.blanks))
        self._most_trials = MOST_WORK / (len(sketch.rows) * len(task.blanks))
        self._known: dict[bytes, Floats] = {}

    def scores(self, tried: Sequence[Dials], lenience: float = np.inf) -> Floats:
        """What each gives up, with its fines; but no more than `lenience` for any one fault."""
        switches = [self.task.panel.switches(dials) for dials in tried]
        keys = [np.array(each).tobytes() for each in switches]
        if new := {k: each for k, each in zip(keys, switches, strict=True) if k not in self._known}:
            outcomes = np.transpose(self.trials.outcomes(list(new.values())))
            self._known.update(zip(new, outcomes, strict=True))
        o, most = Outcome(*np.transpose([self._known[k] for k in keys])), lenience * self.task.worth
        score = o.loss_cost + o.fines * min(most / self.fine, 1)
        score += min(most, FORBIDDEN * self.fine) * (o.hunts + o.extra)
        score += self.wear * (o.operations + REPEAT_WEAR * o.repeats)
        charges = [np.mean([TYPE_CHARGE[dial.kind] for dial in dials]) for dials in tried]
        return score + self.task.worth * np.array(charges)

    def best(self, tried: Sequence[Dials], lenience: float = np.inf) -> Dials:
        return tried[int(self.scores(tried, lenience).argmin())]

    def tuned(self, start: Dials | None = None) -> Dials:
        """From each bank's best first settings; and if that falls short, from each type's.

        Good settings often lie next to some that break a limit for an hour, and far from any
        others that keep it. So the later searches are lenient at first.
        """
        kinds = sorted({kind for own in self.gauges for kind in own})
        if not kinds:
            return self.task.blanks
        mild = LENIENCES[0]
        starts = [self._started(self._first(kind), [kind], mild) for kind in kinds]
        starts.append(self._started(self.best(starts, mild), kinds, mild))
        best = self.refined(self._started(self.best([*starts, start or starts[0]]), kinds))
        for k in self.scores(starts, mild).argsort():
            score = self.scores([best])[0]
            if score <= CLOSE_ENOUGH * self.task.worth or len(self._known) > self._most_trials:
                break
            other = starts[k]
            for lenience, reaches in zip(LENIENCES, (REACHES[:3], REACHES[1:4]), strict=True):
                other = self.refined(other, reaches, lenience)
                if self.scores([other], lenience)[0] > score:
                    break
            else:
                other = self.refined(other, REACHES[1:])
            mixed = self._improved(best, {bank: [other[bank]] for bank in self.free})
            if (better := self.best([best, other, mixed])) is not best:
                best = self.refined(better, REACHES[1:])
        return best

    def refined(
        self, dials: Dials, reaches: Sequence[float] = REACHES, lenience: float = np.inf
    ) -> Dials:
        """A pattern search."""
        for reach in reaches:
            for _ in range(MOST_PASSES):
                if len(self._known) > 4 * self._most_trials:
                    return dials
                before = self.scores([dials], lenience)[0]
                changes = {
                    bank: self.gauges[bank][dials[bank].kind].changes(dials[bank], reach)
                    for bank in self.free
                }
                dials = self._improved(dials, changes, lenience)
                if before - self.scores([dials], lenience)[0] < WORTH_A_PASS * self.task.worth:
                    break
        return dials

    def overridden(self, dials: Dials, low: float, high: float) -> Dials:
        """With overrides as near to these limits, in pu, as does no harm.

        An override does not stop the main rule from undoing it, so one that is too near hunts.
        """
        limits = SECONDARY_VOLTS * np.clip([low, high], [0.9, 0.8], [1.2, 1.1])
        allowed = self.scores([dials])[0] + LEAST_GAIN * self.task.worth
        for bank in self.free:
            if dials[bank].kind == VOLTAGE or np.isinf(dials[bank].close).all():
                continue
            override = limits + np.array([-1, 1]) * OVERRIDE_MARGINS[-1]
            for side, sign in enumerate((-1, 1)):
                for margin in OVERRIDE_MARGINS:
                    override[side] = limits[side] + sign * margin
                    own = dials[bank]._replace(override=tuple(override.round(1).tolist()))
                    if self.scores([tried := _with(dials, bank, own)])[0] <= allowed:
                        dials = tried
                        break
        return dials

    def bare(self, bank: int, dial: Dial) -> Dial:
        """Without the override, if that is for the tuner to set."""
        return dial._replace(override=NO_OVERRIDE) if bank in self.free else dial

    def _first(self, kind: int) -> Dials:
        """Every bank on this kind of controller, or on another if it cannot be."""
        return [
            next(own.get(kind, own[min(own)]).starts()) if own else blank
            for own, blank in zip(self.gauges, self.task.blanks, strict=True)
        ]

    def _started(self, dials: Dials, kinds: Sequence[int], lenience: float = np.inf) -> Dials:
        """Each bank at its best first settings of these kinds, in the order in which they act."""
        for bank in sorted(self.free, key=lambda bank: dials[bank].delays.min()):
            own = [self.gauges[bank][kind] for kind in kinds if kind in self.gauges[bank]]
            tried = [_with(dials, bank, dial) for gauge in own for dial in gauge.starts()]
            dials = self.best([dials, *tried], lenience)
        return dials

    def _improved(
        self, dials: Dials, changes: Mapping[int, Iterable[Dial]], lenience: float = np.inf
    ) -> Dials:
        """With each change that gains by itself, the best first, if it still gains."""
        listed = [(bank, dial) for bank, own in changes.items() for dial in own]
        now, *scores = self.scores([dials, *(_with(dials, *change) for change in listed)], lenience)
        first, touched = dials, set[tuple[int, int]]()
        for k in np.argsort(scores)[: np.count_nonzero(np.array(scores) < now)].tolist():
            bank, dial = listed[k]
            was, own = first[bank], dials[bank]
            differs = (dial.close != was.close) | (dial.open != was.open) | (dial.kind != was.kind)
            stages = {(bank, stage) for stage in np.flatnonzero(differs).tolist()}
            if not stages & touched:
                close, opens = np.where(differs, [dial.close, dial.open], [own.close, own.open])
                tried = _with(dials, bank, dial._replace(close=close, open=opens))
                if self.best([dials, tried], lenience) is tried:
                    dials, touched = tried, touched | stages
        return dials


def _with(dials: Dials, bank: int, dial: Dial) -> Dials:
    return [*dials[:bank], dial, *dials[bank + 1 :]]


def _gauges(task: Task, sketch: Sketch, stakes: Stakes, bank: int) -> dict[int, Gauge | Clock]:
    """What each kind of controller would read at a bank, with the others at the centre."""
    blank = task.blanks[bank]
    ladder = np.concatenate([[0], np.cumsum(blank.kvar)]) / task.panel.base_kva
    gains = -np.diff(stakes.along(sketch, bank, ladder), axis=0)
    meters = np.array([sketch.meters(bank, kvar) for kvar in ladder])
    gauges: dict[int, Gauge | Clock] = {}
    for kind in task.kinds[bank]:
        own = blank._replace(kind=kind)
        if kind == TIME:
            gauges[kind] = Clock(own, task.timeline.clock[sketch.rows], gains, task.step_hours)
        else:
            unit = task.panel.units[bank, kind] * (-1 if kind == VOLTAGE else 1)
            gauges[kind] = Gauge(own, meters[:, kind] * unit, gains, task.caution)
    return gauges
