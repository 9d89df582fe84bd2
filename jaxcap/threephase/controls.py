"""The feeder's own controls coming to rest, as in an OpenDSS snapshot.

The engine solves, samples every control, carries out those with the shortest delay, and repeats.
Here they act as soon as the iteration is close enough for their decisions to be beyond doubt.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcap.threephase import regulators, switches
from jaxcap.threephase.equations import ratios
from jaxcap.threephase.grid import Grid

DOUBT = 4.0
"""An iterate is taken to be within this many times its last change of the solution."""
CLOSE_FOR_TAPS, CLOSE_FOR_SWITCHES = 1e-3, 1e-6
"""The largest change, in pu, at which a tap may move; and at which anything else may."""
MOST_ROUNDS = 256


class Rounds(NamedTuple):
    """Brent's search for a cycle: the state is marked after 1, 2, 4, ... rounds."""

    done: Array
    mark: Array
    moved: Array
    """Which entries of the state have changed since."""
    hunts: Array


def no_rounds(state: Array) -> Rounds:
    count = jnp.zeros(state.shape[1], jnp.int32)
    return Rounds(count, state, jnp.zeros(state.shape, bool), count > 0)


def act(
    grid: Grid,
    whole_taps: bool,
    ports: Array,
    change: Array,
    is_exact: Array,
    state: Array,
    rounds: Rounds,
) -> tuple[Array, Rounds]:
    """The state after any round that is due. Controls that hunt are left where they stand."""
    taps, backwards, closed = grid.split(state)
    is_close = is_exact | (change < CLOSE_FOR_SWITCHES)
    asked, is_sure = [], is_close
    if own := grid.regulators:
        idle = 0 * taps, jnp.zeros(taps.shape)
        asked = [idle, regulators.reversals(own, ports, backwards > 0) if own.reversing else idle]
        if whole_taps:
            reading = regulators.read(own, ports, ratios(grid, ports, state, True), backwards > 0)
            doubts = DOUBT * change * ~is_close * jnp.array([-1, 1])[:, None, None]
            low, high = regulators.moves(own, reading, taps, doubts)
            asked[0] = low, regulators.delays(own, reading)
            is_sure |= (change < CLOSE_FOR_TAPS) & (low == high).all(axis=0)
    if grid.switches:
        asked.append(switches.moves(grid.switches, ports, closed))
    move, delay = (jnp.concatenate(part) for part in zip(*asked, strict=True))
    delay = jnp.where(move != 0, delay, jnp.inf)
    move = jnp.where(delay == delay.min(axis=0), move, 0)
    is_due = is_close | is_sure & (move[len(taps) :] == 0).all(axis=0)
    move = jnp.where(is_due & ~rounds.hunts, move, 0).astype(state.dtype)

    state, acted = state + move, (move != 0).any(axis=0)
    count = rounds.done + acted
    hunts = rounds.hunts | acted & ((state == rounds.mark).all(axis=0) | (count >= MOST_ROUNDS))
    marks = acted & ~hunts & (count & (count - 1) == 0)
    moved = (rounds.moved | (move != 0)) & ~marks
    return state, Rounds(count, jnp.where(marks, state, rounds.mark), moved, hunts)
