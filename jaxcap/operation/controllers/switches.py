"""What controllers do, as OpenDSS's `CapControl` does it. Every replay steps through here."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

KVAR, VOLTAGE, CURRENT, TIME = range(4)
"""In the order of `CONTROL_TYPES`."""
MOST_MOVES = 3
"""A switch that would move more often than this in one row is hunting."""
DEAD_TIME = 300.0
"""Seconds that a bank needs to discharge before it may close again."""


class Switches(NamedTuple):
    """Every stage of every controlled bank, in per unit. Arrays have shape (stages,)."""

    bank: Any
    kvar: Any
    kind: Any
    close: Any
    """It closes above this signal, and opens below `open`; or at these hours."""
    open: Any
    low: Any
    """The override's voltages; `high` likewise."""
    high: Any
    close_delay: Any
    open_delay: Any


IDLE = Switches(0, 0.0, KVAR, -np.inf, -np.inf, -np.inf, np.inf, 0.0, 0.0)
"""A switch with nothing behind it, which never moves."""


def signals(kvar: Array, voltage: Array, current: Array, hour: Array) -> Array:
    """What each kind of controller follows at each bank, shape (4 × banks,).

    Voltage is negated, so that a higher signal always calls for more kvar.
    """
    return jnp.concatenate([kvar, -voltage, current, jnp.broadcast_to(hour, kvar.shape)])


def bank_kvar(switches: Switches, closed: Array, banks: int) -> Array:
    """What is on at each bank."""
    is_own = switches.bank == jnp.arange(banks)[:, None]
    return jnp.where(is_own & closed, switches.kvar, 0).sum(axis=1)


def next_moves(switches: Switches, closed: Array, moved: Array, read: Array) -> tuple[Array, Array]:
    """Which switches move next, and whether they hunt, in which case none does.

    `moved` counts each one's moves in this row so far, and `read` is from `signals`.
    """
    s, banks = switches, len(read) // 4
    x = read.at[s.kind * banks + s.bank].get(mode="promise_in_bounds")
    voltage = -read.at[VOLTAGE * banks + s.bank].get(mode="promise_in_bounds")
    # A window that spans midnight closes its switch only before midnight.
    is_overnight = s.open < s.close
    in_window = (x >= s.close) & (is_overnight | (x < s.open))
    out_of_window = ~in_window & (~is_overnight | (x >= s.open))
    closes = jnp.where(s.kind == TIME, in_window, x > s.close) | (voltage < s.low)
    opens = jnp.where(s.kind == TIME, out_of_window, x < s.open) | (voltage > s.high)
    wants = jnp.where(closed, opens, closes)
    delay = jnp.where(closed, s.open_delay, s.close_delay + DEAD_TIME * (moved > 0))
    delay = jnp.where(wants, delay, jnp.inf)
    moves = wants & (delay <= delay.min(initial=jnp.inf))
    hunts = (moves & (moved >= MOST_MOVES)).any()
    return moves & ~hunts, hunts
