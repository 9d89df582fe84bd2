"""Generators that hold their voltage. Each one's kvar is an unknown of the flow."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow.layout import AnyArray
from jaxcap.model.elements import Load
from jaxcap.model.feeder import Ints
from jaxcap.threephase.factor import Factors
from jaxcap.threephase.laws import magnitude
from jaxcap.threephase.ports import Ports
from jaxcap.threephase.sensors import Sensor, sensor


class Holders(NamedTuple):
    """An unknown is the reactive power drawn, times `reactance`: about the drop that it causes."""

    voltage: Sensor
    target: AnyArray
    limits: AnyArray
    """Of the reactive power drawn, shape (generators, 2)."""
    reactance: AnyArray
    owner: AnyArray
    """For each of the loads' branches, its generator; with `share` zero if it has none."""
    share: AnyArray

    def power(self, unknowns: Array) -> Array:
        return 1j * (unknowns.real / self.reactance[:, None])[self.owner] * self.share[:, None]

    def followed(self, ports: Array, unknowns: Array) -> Array:
        seen = (magnitude(self.voltage.read(ports)) * self.voltage.weight[..., None]).sum(axis=1)
        least, most = (self.limits * self.reactance[:, None]).T[..., None]
        return jnp.clip(unknowns.real + seen - self.target[:, None], least, most)


def tabulate(ports: Ports, loads: Sequence[Load], holding: Sequence[int], load_of: Ints) -> Holders:
    """Add the sensors. `load_of` is each branch's load; the reactances come later."""
    rows, is_own = [], load_of[:, None] == holding
    for load in (loads[k] for k in holding):
        forms = [ports.voltage(pair, load.volts) for pair in load.across]
        limits = np.clip(load.kvar_range, -1e12, 1e12) / ports.wiring.base_kva
        rows.append((sensor(ports, forms, 1.0, "avg"), load.holds_voltage, limits))
    columns: Any = jax.tree.map(lambda *each: np.array(each), *rows)
    share = (is_own / is_own.sum(axis=0)).sum(axis=1)
    return Holders._make([*columns, None, is_own.argmax(axis=1).astype(np.int32), share])


def with_reactances(own: Holders, factors: Factors, draws: Any, voltages: Any) -> Holders:
    """`draws` turns the branches' currents into the nodes', and `voltages` are across them."""
    reactances = []
    for k in range(len(own.target)):
        current = own.share * (own.owner == k) * np.exp(1j * np.angle(voltages))
        at_nodes = draws.T @ current
        reactances.append(abs(at_nodes.conj() @ factors.solve(at_nodes)))
    return own._replace(reactance=np.array(reactances))
