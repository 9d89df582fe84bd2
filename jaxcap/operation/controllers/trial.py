"""Many settings tried on the sketch, each over the whole year in time order, in one kernel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.network.protocol import plan_tolerance
from jaxcap.operation.controllers.perfect import DEPTH, Stakes
from jaxcap.operation.controllers.sketch import Sketch
from jaxcap.operation.controllers.switches import Switches, bank_kvar, next_moves, signals
from jaxcap.operation.controllers.timeline import Timeline
from jaxcap.runtime.kernels import as_one_kernel, row, with_row
from jaxcap.runtime.machine import usable_cores
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import share_out

AT_ONCE = 32
WORTH_A_THREAD = 500_000
"""Trials times the sketch's slopes: about a millisecond."""


class Outcome(NamedTuple):
    """Of one set of settings, or of many. Costs are beyond those at the sketch's centre."""

    loss_cost: Any
    fines: Any
    hunts: Any
    """Rows in which a switch hunts."""
    extra: Any
    """Operations beyond the daily limit."""
    operations: Any
    repeats: Any
    """Operations that undo one in the same row."""


class _Table(NamedTuple):
    """The sketch about its centre, laid out for the kernel. Rows come first."""

    centre: Any
    value: Any
    slope: Any
    terms: Any
    """Each row's price, fine, excess that is not fined, excess that breaks a limit that could be
    kept, hour, whether its operations count, and whether it begins a day."""
    bend: Any
    most_operations: Any


class Trials:
    """Controllers are asked to keep `margin` inside each limit, where the centre does."""

    def __init__(
        self, timeline: Timeline, sketch: Sketch, stakes: Stakes, margin: float, most: float
    ) -> None:
        rows, worst = sketch.rows, sketch.value[:, sketch.limits].max(axis=1)
        day = timeline.day[rows]
        terms = (
            stakes.price,
            stakes.fine,
            np.maximum(worst, -margin),
            np.where(worst > plan_tolerance(), np.inf, plan_tolerance()),
            timeline.clock[rows],
            np.diff(rows, prepend=-2) == 1,
            np.diff(day, prepend=-1) > 0,
        )
        slope, bend = sketch.slope.transpose(1, 0, 2), sketch.curvature[..., 0] / 2
        table = _Table(sketch.centre, sketch.value, slope, np.transpose(terms), bend, float(most))
        self._table, self._has_run = jax.device_put(table), False

    def outcomes(self, tried: Sequence[Switches]) -> Outcome:
        found = np.zeros((len(tried), len(Outcome._fields)))
        worth = len(tried) * self._table.slope.size // WORTH_A_THREAD
        # The first call may compile, which each thread would do again.
        cores, self._has_run = min(usable_cores(), max(worth * self._has_run, 1)), True
        calls = cores * -(-len(tried) // (cores * AT_ONCE))

        def run(part: Ints) -> None:
            found[part] = self._call([tried[k] for k in part])[0]

        share_out(run, np.array_split(np.arange(len(tried)), min(calls, len(tried))), cores)
        return Outcome(*found.T)

    def course(self, switches: Switches) -> Any:
        """Which switches are closed in each row of the sketch."""
        return self._call([switches])[1]

    def _call(self, tried: Sequence[Switches]) -> tuple[Floats, Bools]:
        filled = np.minimum(np.arange(AT_ONCE), len(tried) - 1)
        stacked = Switches(*(np.array(column)[filled] for column in zip(*tried, strict=True)))
        outcomes, closed = program(_try_all)(self._table, stacked, len(tried))
        return np.asarray(outcomes)[: len(tried)], np.asarray(closed)


def _try_all(table: _Table, tried: Switches, count: Array) -> tuple[Array, Array]:
    """The outcomes of the first `count`, and the course of the last of them."""

    def one(k: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        outcome, course = _try(table, jax.tree.map(lambda x: row(x, k), tried), found[1])
        return with_row(found[0], k, outcome), course

    def every() -> tuple[Array, Array]:
        course = jnp.zeros((len(table.value), tried.kvar.shape[1]), bool)
        return lax.fori_loop(0, count, one, (jnp.zeros((AT_ONCE, len(Outcome._fields))), course))

    return as_one_kernel(every)()


def _try(table: _Table, switches: Switches, course: Array) -> tuple[Array, Array]:
    banks = len(table.bend)

    def step(now: Any) -> Any:
        at, closed, moved, today, totals, course = now
        price, fine, allowed, breaks, hour, counts, is_new_day = row(table.terms, at)
        change = bank_kvar(switches, closed, banks) - row(table.centre, at)
        shift = (row(table.slope, at) * change[:, None]).sum(axis=0)
        figures = row(table.value, at) + shift
        q, voltage, rest = figures[1 : 1 + 3 * banks].reshape(3, banks)
        read = signals(q, voltage, jnp.sqrt(jnp.maximum(rest + q * q, 0)), hour)
        moves, hunts = next_moves(switches, closed, moved, read)

        rests, worst = ~moves.any(), figures[1 + 3 * banks :].max()
        counted = moved * counts
        after = jnp.where(is_new_day > 0, 0, today) + counted
        outcome = Outcome(
            loss_cost=price * (shift[0] + (table.bend * change * change[:, None]).sum()),
            fines=fine * ((worst > breaks) + jnp.maximum(worst - allowed, 0) / DEPTH),
            hunts=hunts,
            extra=jnp.clip(after - table.most_operations, 0, counted).sum(),
            operations=counted.sum(),
            repeats=jnp.maximum(counted - 1, 0).sum(),
        )
        return (
            at + rests,
            closed ^ moves,
            jnp.where(rests, 0, moved + moves),
            jnp.where(rests, after, today),
            totals + jnp.where(rests, jnp.array(outcome), 0),
            with_row(course, at, closed),
        )

    none = jnp.zeros(len(switches.kvar))
    start = jnp.int32(0), none == 0, none, none, jnp.zeros(len(Outcome._fields)), course
    return lax.while_loop(lambda now: now[0] < len(course), step, start)[4:]
