"""The instrument transformers of the feeder's own controls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import AnyArray, pad
from jaxcap.model.elements import GROUND
from jaxcap.model.feeder_controls import Phase
from jaxcap.model.three_phase import Part
from jaxcap.threephase.ports import Form, Ports

CONDUCTORS = 4


class Sensor(NamedTuple):
    """Arrays have shape (controls, conductors)."""

    at: AnyArray
    """Ports."""
    gain: AnyArray
    weight: AnyArray
    """Of each phase in the reading; or, where `extreme` is set, 1 for each phase."""
    extreme: AnyArray
    """1 to read the highest phase, or -1 the lowest; shape (controls,)."""

    def read(self, ports: Array) -> Array:
        """Shape (controls, conductors, lanes)."""
        return ports[self.at] * self.gain[..., None]


def pick(sensor: Sensor, sizes: Array) -> Array:
    """The weight of each phase, given their magnitudes."""
    weight, extreme = sensor.weight[..., None], sensor.extreme[:, None, None]
    ranked = jnp.where(weight > 0, extreme * sizes, -jnp.inf)
    is_chosen = ranked == ranked.max(axis=1, keepdims=True)
    return jnp.where(extreme == 0, weight, is_chosen / is_chosen.sum(axis=1, keepdims=True))


def sensor(
    ports: Ports, forms: Sequence[Form], unit: Any = 1.0, phase: Phase = 0, width: int = CONDUCTORS
) -> Sensor:
    """One control's row. `unit` is what it reads at 1 pu."""
    at, gain = ports.sensors(forms[:width], width)
    unit = pad(np.broadcast_to(unit, len(forms))[:width], width)
    return watching(Sensor(at, gain * unit, None, None), phase, len(forms))


def watching(row: Sensor, phase: Phase, phases: int) -> Sensor:
    index = np.arange(len(row.at))
    weight = index == phase if isinstance(phase, int) else index < phases
    extreme = {"max": 1.0, "min": -1.0}.get(str(phase), 0.0)
    return row._replace(weight=weight / (1 if extreme else max(weight.sum(), 1)), extreme=extreme)


def terminal_sensors(
    ports: Ports, part: Part, terminal: int, with_volts: bool = True
) -> tuple[Sensor, Sensor]:
    """The volts at each conductor of a terminal, and the amperes into it."""
    count, wiring = len(part.nodes) // part.terminals, ports.wiring
    conductors = range(terminal * count, (terminal + 1) * count)
    nodes = [part.nodes[k] for k in conductors]
    volts = wiring.volts[nodes]
    amps = 1e3 * wiring.base_kva / np.where(volts > 0, volts, np.inf)
    voltages = [[(node, 1)] if with_volts and node != GROUND else [] for node in nodes]
    currents = [ports.current(part, k) for k in conductors]
    return sensor(ports, voltages, volts), sensor(ports, currents, amps)
