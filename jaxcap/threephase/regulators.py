"""The feeder's own regulators: taps as ports, and what each `RegControl` asks for.

A tap is an ideal transformer in one winding. Off the ratio that was factored, it adds the voltage
d v in series and draws the current d i, with d = factored / ratio - 1. So no tap changes a factor,
and however stiff the regulator, the iteration's gain is only d.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import AnyArray
from jaxcap.model import InputError
from jaxcap.model.elements import GROUND
from jaxcap.model.feeder_controls import RegControl
from jaxcap.model.three_phase import ThreePhaseFeeder
from jaxcap.threephase.laws import magnitude
from jaxcap.threephase.ports import Ports
from jaxcap.threephase.sensors import CONDUCTORS, Sensor, pick, sensor, terminal_sensors

SHARE_MOVED = 0.7
"""Of the taps that it needs, a `RegControl` moves this share at once in a snapshot."""
DROOP = 1e-3
"""Of a continuous tap's set point, for each pu of ratio. It lets parallel regulators share."""


class Windings(NamedTuple):
    """One entry for each phase of each tapped winding."""

    regulator: AnyArray
    current: Sensor


class Reversing(NamedTuple):
    kw: AnyArray
    """Infinite for a regulator that never reverses."""
    delay: AnyArray
    turns: AnyArray
    """Whether it then regulates its other side."""
    rests: AnyArray
    """Whether it then goes to neutral."""
    point: AnyArray
    voltage: Sensor
    """Of each conductor, so that with `Regulators.current` it gives kW."""


class Regulators(NamedTuple):
    """Each array has the regulators first. Voltages are on the controllers' own base."""

    voltage: Sensor
    local: Sensor
    current: Sensor
    point: AnyArray
    """The fields of a `SetPoint`, shape (regulators, 5)."""
    v_limit: AnyArray
    ratio_per_volt: AnyArray
    """Negative where the taps are on another winding than the watched one."""
    factored: AnyArray
    middle: AnyArray
    step: AnyArray
    reach: AnyArray
    """Taps to either side of the middle."""
    max_change: AnyArray
    delay: AnyArray
    inverse_time: AnyArray
    reversing: Reversing | None

    def ratio(self, taps: Array) -> Array:
        reach = self.reach[:, None]
        return self.middle[:, None] + self.step[:, None] * jnp.clip(taps, -reach, reach)


class Reading(NamedTuple):
    """Shape (regulators, lanes)."""

    error: Array
    """The set point less the compensated voltage."""
    band: Array
    headroom: Array
    """Below the voltage limit."""
    ratio_per_volt: Array
    rests: Array


def read(own: Regulators, ports: Array, ratio: Array, is_reversed: Array) -> Reading:
    point, gain, rests = own.point[..., None], own.ratio_per_volt[:, None], is_reversed & False
    turned: Any = 1
    if (back := own.reversing) is not None:
        point = jnp.where(is_reversed[:, None], back.point[..., None], point)
        turns, rests = is_reversed & back.turns[:, None], is_reversed & back.rests[:, None]
        gain, turned = jnp.where(turns, -jnp.abs(gain), gain), jnp.where(turns, ratio, 1)
    volts, band, r, x, z = jnp.moveaxis(point, 1, 0)
    voltages = own.voltage.read(ports)
    phase = pick(own.voltage, magnitude(voltages))
    v, i, local = (
        (phase * values).sum(axis=1)
        for values in (voltages, own.current.read(ports), own.local.read(ports))
    )
    seen = jnp.where(z == 0, magnitude(v + (r + 1j * x) * i), magnitude(v) - z * magnitude(i))
    headroom = own.v_limit[:, None] - magnitude(local)
    return Reading(volts - seen / turned, band, headroom, gain, rests)


def followed(own: Regulators, reading: Reading, ratio: Array) -> Array:
    """The next continuous ratio, on the way to the set point."""
    change = jnp.minimum(reading.error, reading.headroom) * reading.ratio_per_volt
    wanted = ratio + change - DROOP * (ratio - own.middle[:, None])
    wanted = jnp.where(reading.rests, 1, wanted)
    return own.ratio((wanted - own.middle[:, None]) / own.step[:, None])


def moves(own: Regulators, reading: Reading, taps: Array, doubt: Array) -> Array:
    """The taps that each would move now, were its voltage lower by `doubt`, in pu."""
    step, reach = own.step[:, None], own.reach[:, None]
    error, headroom = (v + doubt / jnp.abs(reading.ratio_per_volt) for v in reading[:3:2])
    boost = jnp.where(headroom < 0, headroom, error * (jnp.abs(error) > reading.band / 2))
    change = jnp.where(reading.rests, 1 - own.ratio(taps), boost * reading.ratio_per_volt)
    needed = jnp.round(change / step)
    # As in the engine, the share is of the change in pu, and so is its rounding.
    count = jnp.floor(SHARE_MOVED * (jnp.abs(needed) * step) / step)
    count = jnp.clip(count, 1, own.max_change[:, None])
    return (jnp.clip(taps + jnp.sign(needed) * count, -reach, reach) - taps).astype(taps.dtype)


def delays(own: Regulators, reading: Reading) -> Array:
    haste = jnp.minimum(10, 2 * jnp.abs(reading.error) / reading.band)
    return own.delay[:, None] / jnp.where(own.inverse_time[:, None], haste, 1)


def reversals(own: Regulators, ports: Array, is_reversed: Array) -> tuple[Array, Array]:
    """1 for a regulator that would now reverse, -1 for one that would return; and the delays."""
    back = own.reversing
    assert back is not None
    kw = -(back.voltage.read(ports) * own.current.read(ports).conj()).real.sum(axis=1)
    flips = jnp.where(is_reversed, kw, -kw) > back.kw[:, None]
    return flips * (1 - 2 * is_reversed.astype(jnp.int32)), back.delay[:, None] + 0 * kw


# From the feeder


def tap_number(control: RegControl) -> int:
    """The present tap, counted as OpenDSS does: from the middle of the range."""
    return round((control.ratio - (control.min_ratio + control.max_ratio) / 2) / control.step)


def ratio_at(control: RegControl, taps: Any) -> Any:
    ratio = (control.min_ratio + control.max_ratio) / 2 + control.step * np.asarray(taps)
    return np.clip(ratio, control.min_ratio, control.max_ratio)


def add_windings(ports: Ports, feeder: ThreePhaseFeeder, controls: Sequence[RegControl]) -> Any:
    """Add the ports that draw d i, and then those that add d v. Gives each one's current."""
    found: list[Any] = []
    for k, control in enumerate(controls):
        if any(other.element == control.element for other in controls[:k]):
            raise InputError(
                f"regcontrol.{control.name}: another RegControl moves the taps of "
                f"{control.element} too. Disable one of them."
            )
        found += [(k, *phase) for phase in _winding(ports, feeder, control)]
    first, count = len(ports), len(found)
    for _, nodes, across, *_ in found:
        ports.add(*[_at(nodes, across)] * 2)
    for _, nodes, _, drawn, *_ in found:
        ports.add(draws=_at(nodes, drawn))
    currents = []
    for n, (k, nodes, across, drawn, read, own) in enumerate(found):
        ports.changes[controls[k].element] += [(first + n, across), (first + count + n, drawn)]
        fed = [(m, own @ other[2]) for m, other in enumerate(found) if other[0] == k]
        currents.append(
            (k, [*_at(nodes, read), *((ports.column(first + count + m), y) for m, y in fed)])
        )
    return currents


def _at(nodes: Sequence[int], weights: Any) -> list[tuple[int, complex]]:
    return [(n, w) for n, w in zip(nodes, weights.tolist(), strict=True) if w and n != GROUND]


def _winding(ports: Ports, feeder: ThreePhaseFeeder, control: RegControl) -> list[Any]:
    """For each phase: its nodes; its voltage; what a series voltage draws; and its current, from
    the nodes and from series voltages."""
    nodes = feeder.parts[control.element].nodes
    _, once, twice = ports.wiring.per_unit(nodes, control.y_terms)
    once, twice = once / control.ratio, twice / control.ratio**2
    # Only the tapped winding's own admittance is divided by the ratio twice.
    basis, sizes, _ = np.linalg.svd(np.hstack([twice.real, twice.imag]))
    basis = basis[:, sizes > 1e-6 * sizes[0]]
    basis[np.abs(basis) < 1e-12] = 0
    onto = basis @ basis.T
    if np.abs(onto @ once + once @ onto - once).max() > 1e-7 * np.abs(once).max():
        raise InputError(
            f"regcontrol.{control.name}: the tap of {control.element} does not act on one winding "
            "alone, which jaxcap does not model. Disable the control, and set the tap yourself."
        )
    both = once + twice
    return [(nodes, a, both @ a, a @ both, a @ twice) for a in basis.T]


def tabulate(
    ports: Ports, feeder: ThreePhaseFeeder, controls: Sequence[RegControl], currents: Any
) -> tuple[Windings, Regulators]:
    """Add the sensors. `currents` are from `add_windings`."""
    windings = [Windings(np.int32(k), sensor(ports, [form], width=1)) for k, form in currents]
    rows = [_row(ports, feeder, c, any(c.reverse for c in controls)) for c in controls]
    return tuple(jax.tree.map(lambda *each: np.array(each), *of) for of in (windings, rows))


def _row(ports: Ports, feeder: ThreePhaseFeeder, c: RegControl, reversing: bool) -> Regulators:
    def voltages(across: Any, ratio: float) -> Sensor:
        forms = [ports.voltage(pair, c.winding_volts) for pair in across]
        phase = min(c.pt_phase, len(forms) - 1) if isinstance(c.pt_phase, int) else c.pt_phase
        return sensor(ports, forms, c.winding_volts / ratio, phase)

    local = voltage = voltages(c.across, c.pt_ratio)
    if c.remote:
        voltage = voltages(c.remote, c.remote_pt_ratio or c.pt_ratio)
        local = local._replace(
            at=np.full(CONDUCTORS, local.at[0]), gain=0 * local.gain + local.gain[0]
        )
    volts, amps = terminal_sensors(ports, feeder.parts[c.element], c.terminal, reversing)
    point, back = (
        [float(v) for v in (p.volts, p.band, p.r, p.x, p.z)] for p in (c.point, c.reverse_point)
    )
    reverses = c.reverse and not c.remote
    arrays: Any = (
        c.v_limit if c.v_limit > 0 else 1e9,
        c.pt_ratio / c.winding_volts * (1 if c.terminal == c.tap_terminal else -1),
        c.ratio,
        (c.min_ratio + c.max_ratio) / 2,
        c.step,
        np.floor((c.max_ratio - c.min_ratio) / c.step / 2 + 1e-6),
        c.max_change,
        c.delay,
    )
    fields: Any = (
        voltage,
        local,
        amps._replace(gain=amps.gain / c.ct_amps * (not c.remote)),
        np.array(point),
        *np.array(arrays, float),
        c.inverse_time,
        Reversing(
            float(c.reverse_kw) if reverses else np.inf,
            float(c.reverse_delay),
            c.reverse == "reverse",
            c.reverse == "neutral",
            np.array(back),
            volts._replace(gain=volts.gain * c.ct_amps / 1e3),
        )
        if reversing
        else None,
    )
    return Regulators(*fields)
