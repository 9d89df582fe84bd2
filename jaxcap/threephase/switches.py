"""The feeder's own switched banks: their steps as ports, and what each `CapControl` asks for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import AnyArray
from jaxcap.model import InputError
from jaxcap.model.elements import GROUND, ShuntBank
from jaxcap.model.feeder_controls import CapControl
from jaxcap.model.three_phase import ThreePhaseFeeder
from jaxcap.threephase.laws import magnitude
from jaxcap.threephase.ports import Ports
from jaxcap.threephase.sensors import Sensor, pick, sensor, terminal_sensors, watching

TYPES = ("current", "voltage", "kvar", "pf", "time")


class Switches(NamedTuple):
    """Each array has the controls first."""

    change: AnyArray
    """In the bank's admittance, with 0, 1, ... steps closed; shape (controls, states, n, n)."""
    steps: AnyArray
    type: AnyArray
    """A position in `TYPES`."""
    volts: Sensor
    amps: Sensor
    voltage: Sensor
    """What a voltage control or an override reads; `current` likewise."""
    current: Sensor
    on: AnyArray
    """It closes above this and opens below `off`. A reading that falls with load is negated."""
    off: AnyArray
    least_kvar: AnyArray
    override: AnyArray
    """Shape (controls, 2)."""
    delay: AnyArray
    """To close and to open, shape (controls, 2)."""


def drawn(own: Switches, voltages: Array, closed: Array) -> Array:
    """By the banks' ports, beyond what they draw in the states that were factored."""
    banks, states, width, _ = own.change.shape
    chosen = closed[:, None] == jnp.arange(states)[:, None]
    v = voltages.reshape(banks, 1, 1, width, -1) * chosen[:, :, None, None]
    return (own.change[..., None] * v).sum(axis=(1, 3)).reshape(voltages.shape)


def moves(own: Switches, ports: Array, closed: Array) -> tuple[Array, Array]:
    """1 for a bank that would now close a step, -1 for one that would open one; and the delays."""

    def size(of: Sensor) -> Array:
        sizes = magnitude(of.read(ports))
        return (pick(of, sizes) * sizes).sum(axis=1)

    kva = (own.volts.read(ports) * own.amps.read(ports).conj()).sum(axis=1) / 1e3
    factor = jnp.where(kva == 0, 1, jnp.abs(kva.real) / magnitude(kva))
    factor, volts = jnp.where(kva.imag < 0, 2 - factor, factor), size(own.voltage)
    kinds = [own.type[:, None] == k for k in range(4)]
    reading = jnp.select(kinds, [size(own.current), -volts, kva.imag, -factor])
    closes = (reading > own.on[:, None]) & (kva.imag > own.least_kvar[:, None])
    opens = (reading < own.off[:, None]) | (volts > own.override[:, 1:])
    is_open = closed == 0
    closes = (closes | is_open & (volts < own.override[:, :1])) & (closed < own.steps[:, None])
    move = jnp.where(opens & ~is_open, -1, closes.astype(closed.dtype))
    return move, jnp.where(move > 0, own.delay[:, :1], own.delay[:, 1:])


# From the feeder


def bank_of(feeder: ThreePhaseFeeder, control: CapControl) -> ShuntBank:
    bank = feeder.parts[control.bank]
    assert isinstance(bank, ShuntBank)
    return bank


def last_step(feeder: ThreePhaseFeeder, control: CapControl) -> int:
    return _steps_closed(bank_of(feeder, control))


def _steps_closed(bank: ShuntBank) -> int:
    """The last step in service, from which a control goes on."""
    return max((k for k, is_closed in enumerate(bank.states, 1) if is_closed), default=0)


def states_at(bank: ShuntBank, closed: Any) -> Any:
    """Whether each step is closed, on a new last axis, once a control has come to this step."""
    step = np.arange(len(bank.states))
    is_usable = np.array(bank.states) | (step >= _steps_closed(bank))
    return is_usable & (step < np.asarray(closed)[..., None])


def add_banks(ports: Ports, feeder: ThreePhaseFeeder, controls: Sequence[CapControl]) -> Any:
    """Add the banks' ports, as many for each. Gives `Switches.change`."""
    banks = [bank_of(feeder, control) for control in controls]
    used = [[k for k, node in enumerate(bank.nodes) if node != GROUND] for bank in banks]
    width, states = max(map(len, used)), 1 + max(len(bank.states) for bank in banks)
    change = np.zeros((len(banks), states, width, width), complex)
    for n, (bank, own) in enumerate(zip(banks, used, strict=True)):
        if bank in banks[:n]:
            raise InputError(
                f"capcontrol.{controls[n].name}: another CapControl switches {bank.name} too. "
                "Disable one of them."
            )
        y = np.tensordot(states_at(bank, np.arange(states)) * 1.0, bank.y_steps, 1) - bank.y
        change[n, :, : len(own), : len(own)] = ports.wiring.per_unit(bank.nodes, y)[:, own][
            ..., own
        ]
        end = len(ports) + width
        for k in own:
            port = ports.add(*[[(bank.nodes[k], 1)]] * 2)
            ports.changes[bank.name].append((port, np.eye(len(bank.nodes), dtype=complex)[k]))
        ports.pad(end)
    return change


def tabulate(
    ports: Ports, feeder: ThreePhaseFeeder, controls: Sequence[CapControl], change: Any
) -> Switches:
    """Add the sensors."""
    rows = [_row(ports, feeder, control) for control in controls]
    return jax.tree.map(lambda *each: np.array(each), *rows)._replace(change=change)


def _row(ports: Ports, feeder: ThreePhaseFeeder, c: CapControl) -> Switches:
    part, bank = feeder.parts[c.element], bank_of(feeder, c)
    volts, amps = terminal_sensors(ports, part, c.terminal)
    is_numbered = isinstance(c.ct_phase, int)
    # The engine reads a numbered phase at the first terminal, whichever is named.
    current = terminal_sensors(ports, part, 0, False)[1] if is_numbered and c.terminal else amps
    current = watching(current._replace(gain=current.gain / c.ct_ratio), c.ct_phase, bank.phases)

    first = c.terminal * len(part.nodes) // part.terminals
    nodes = part.nodes[first : first + len(part.nodes) // part.terminals]
    nodes = c.override_nodes if c.override_nodes and c.type != "voltage" else nodes
    pairs, phase = [(node, GROUND) for node in nodes[: part.phases]], c.pt_phase
    if isinstance(phase, int):
        other = nodes[(phase + 1) % bank.phases] if bank.connection == "delta" else GROUND
        pairs, phase = [(nodes[phase], other)], 0
    base = ports.wiring.volts[max(nodes)]
    voltage = sensor(ports, [ports.voltage(p, base) for p in pairs], base / c.pt_ratio, phase)

    on, off = c.on, c.off
    if c.type in ("voltage", "pf"):
        on, off = (-(2 + v if c.type == "pf" and v < 0 else v) for v in (on, off))
    elif c.type == "time":
        on, off = _by_the_clock(c, feeder.hour)
    return Switches(
        None,
        np.int32(len(bank.states)),
        np.int32(TYPES.index(c.type)),
        volts,
        amps,
        voltage,
        current,
        float(on),
        float(off),
        c.min_kvar_share * sum(bank.kvar) if c.type == "pf" else -np.inf,
        np.array(c.override if c.override and c.type != "voltage" else (0, np.inf), float),
        np.array([c.delay, c.delay_off], float),
    )


def _by_the_clock(c: CapControl, hour: float) -> tuple[float, float]:
    """Settings that make a reading of zero act as the clock would at this hour."""
    hour = hour % 24 if hour > 24 else hour
    closes = c.on <= hour < (c.off if c.off > c.on else 24)
    opens = not closes if c.off > c.on else c.off <= hour < c.on
    return -1 if closes else 1, 1 if opens else -1
