"""The exact replay: a power flow for every row and for every operation, in time order.

Time order would leave one flow at a time, so the rows are cut into stretches that run side by side,
each from a guess of the state before it. A stretch whose guess was wrong runs again from the right
state, until it meets its own earlier course. Most switches forget within hours, so that costs
little, and the result is that of one run from the first row to the last. Where they do not, the
stretches take turns. A regulator may rest for months wherever it stopped in its band, so a feeder
that has any runs as one stretch.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.model.feeder import Bools, Floats, Ints
from jaxcap.network import Response
from jaxcap.network.protocol import plan_tolerance
from jaxcap.operation.controllers.switches import (
    IDLE,
    MOST_MOVES,
    Switches,
    bank_kvar,
    next_moves,
    signals,
)
from jaxcap.operation.controllers.timeline import Loading, Timeline, padded
from jaxcap.operation.year import Flows, flows_of, rows_in_a_call
from jaxcap.runtime.programs import program

STAGES_AT_ONCE = 32
SHORTEST_STRETCH = 32
"""Rows. In a shorter one, starting up would cost more than running side by side saves."""
MOST_ROUNDS, MOST_STALE = 8, 32
"""Stretches take turns after so many rounds side by side, or if so many fail a second guess."""
LONG_RUN = 10_000_000
"""Rows times a flow's work, from which quicker code is worth its longer compiling."""


class Course(NamedTuple):
    """How each row ended."""

    state: Any
    """1 for each closed switch, and then the state of the feeder's own controls."""
    moves: Any
    """Of each switch."""
    hunts: Any
    flows: Flows
    meters: Any
    """The kvar, voltage and current at each bank, shape (rows, 3, padded banks)."""

    @property
    def closed(self) -> Any:
        return self.state[:, : self.moves.shape[1]] > 0

    @property
    def own(self) -> Ints:
        return self.state[:, self.moves.shape[1] :]

    @property
    def switches_hunt(self) -> Bools:
        """Whether they do, and not just the feeder's own controls."""
        return self.hunts & (self.moves >= MOST_MOVES).any(axis=1)

    @property
    def is_broken(self) -> Bools:
        return self.flows.worst_excess > plan_tolerance()


def replay(
    timeline: Timeline, loading: Loading, switches: Switches, guess: Ints | None, count: int
) -> Course:
    """The first `count` rows, from every switch closed. A good `guess` of `state` saves time."""
    rows, real = len(timeline), len(switches.kvar)
    spares = zip(switches, IDLE, strict=True)
    switches = Switches(*(padded(given, idle, STAGES_AT_ONCE) for given, idle in spares))
    stages = len(switches.kvar)
    first = np.concatenate([np.ones(stages), loading.basis.own_state]).astype(np.int32)
    has_taps = np.any(loading.basis.own_taps)
    width = 1 if has_taps else rows_in_a_call(loading.basis, rows // SHORTEST_STRETCH)
    edges = np.linspace(0, count, width + 1).astype(np.int32)
    begin, end = edges[:-1], edges[1:]
    used = np.flatnonzero(end > begin)
    starts: Ints = np.tile(first, (width, 1))
    is_real = np.r_[:real, stages : len(first)]
    if guess is not None:
        starts[:, is_real] = guess[begin - 1]
    starts[begin == 0] = first
    course = Course(
        np.full((rows, len(first)), np.iinfo(np.int32).min, np.int32),
        np.zeros((rows, stages), np.int32),
        np.zeros(rows, bool),
        Flows(*np.zeros((5, rows)))._replace(worst_limit=np.zeros(rows, np.int32)),
        np.zeros((rows, 3, len(loading.places))),
    )
    fixed = loading, timeline.clock, switches
    run = program(_run, wide=width > 1 and rows * loading.basis.work >= LONG_RUN)
    is_stale = np.ones(width, bool)
    for number in range(MOST_ROUNDS):
        course = run(*fixed, starts, begin, np.where(is_stale, end, begin), course)
        before, starts = starts, _handed_on(starts, np.asarray(course.state)[end - 1], used)
        is_stale = (starts != before).any(axis=1)
        if not is_stale.any() or (number and is_stale.sum() > MOST_STALE):
            break
    for lane in used[1:, None] if is_stale.any() else ():
        if ((start := np.asarray(course.state)[begin[lane] - 1]) != before[lane]).any():
            course = program(_run)(*fixed, start, begin[lane], end[lane], course)
    course = jax.tree.map(lambda x: np.asarray(x)[:count], course)
    return course._replace(state=course.state[:, is_real], moves=course.moves[:, :real])


def _handed_on(starts: Ints, ends: Ints, used: Ints) -> Ints:
    """Each stretch's next start. What a stretch left as it found it, it will likely leave again."""
    better = starts.copy()
    for last, lane in itertools.pairwise(used):
        better[lane] = np.where(ends[last] == starts[last], better[last], ends[last])
    return better


def _run(
    loading: Loading,
    clock: Array,
    switches: Switches,
    starts: Array,
    begin: Array,
    end: Array,
    course: Course,
) -> Course:
    """Each pass of the loop solves one flow in every stretch, which then switches or moves on."""
    stages, banks = len(switches.kvar), len(loading.places)

    def step(now: tuple[Array, Array, Array, Course]) -> tuple[Array, Array, Array, Course]:
        row, state, moved, course = now
        at, closed, own = jnp.minimum(row, len(clock) - 1), state[:, :stages] > 0, state[:, stages:]
        network, controls = loading.at(
            at, jax.vmap(lambda c: bank_kvar(switches, c, banks))(closed)
        )
        before = Response(None, None, state=own) if network.reacts else None  # type: ignore[arg-type]
        response = network.settle(controls, before)
        meter = network.meter(response, loading.places)
        read = jax.vmap(signals)(meter.q_sent, meter.voltage, meter.current, clock[at])
        moves, hunts = jax.vmap(next_moves, (None, 0, 0, 0))(switches, closed, moved, read)

        is_solved = jnp.isfinite(response.loss)
        moves &= is_solved[:, None]
        if response.state is not None:
            own = jnp.where(is_solved[:, None], response.state, own)
        if response.hunts is not None:
            hunts |= response.hunts
        state = jnp.hstack([closed ^ moves, own]).astype(jnp.int32)
        rests = ~moves.any(axis=1) & (row < end)
        meters = jnp.stack([meter.q_sent, meter.voltage, meter.current], axis=1)
        ended = Course(state, moved, hunts & is_solved, flows_of(response), meters)
        has_met = (course.state[at] == state).all(axis=1)
        slot = jnp.where(rests, row, len(clock))
        course = jax.tree.map(
            lambda every, new: every.at[slot].set(new.astype(every.dtype), mode="drop"),
            course,
            ended,
        )
        row = jnp.where(rests, jnp.where(has_met, end, row + 1), row)
        return row, state, jnp.where(rests[:, None], 0, moved + moves), course

    start = begin, starts, jnp.zeros((len(begin), stages), jnp.int32), course
    return lax.while_loop(lambda now: (now[0] < end).any(), step, start)[3]


def by_day(timeline: Timeline, moves: Ints) -> Floats:
    """Each switch's operations on each day. The first row only finds the state to start from."""
    day = timeline.day[: len(moves)]
    counted = np.vstack([0 * moves[:1], moves[1:]])
    return np.add.reduceat(counted, np.flatnonzero(np.diff(day, prepend=-1)))
