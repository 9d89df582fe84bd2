"""The linear network between its ports: what they read, given what they draw."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxcap.distflow.layout import AnyArray, bucket
from jaxcap.model import InputError
from jaxcap.model.elements import GROUND
from jaxcap.model.feeder import Ints
from jaxcap.threephase.factor import Entries, Factors, factorise
from jaxcap.threephase.ports import SETTINGS, Form, Ports, norton_currents
from jaxcap.threephase.steps import Steps, in_blocks

FEWEST_NODES = 80
ANCHOR = 1e-9
"""In pu, from each node to ground, in a section that has no admittance to ground at all."""


class Linear(NamedTuple):
    """Steps act on the ports, then the nodes, then the gauges. Values have the lanes last.

    They give only the change from the open circuit, which keeps the digits of currents through
    stiff sources and switches.
    """

    core: Steps
    """From the ports back to them, through the nodes that cannot be skipped."""
    core_nodes: AnyArray
    """Only its length is used."""
    whole: Steps
    open_ports: AnyArray
    """With nothing drawn, for each of the `SETTINGS`; shape (2, ports, 1). The next likewise."""
    open_nodes: AnyArray
    open_gauges: AnyArray
    scale: AnyArray
    """Of the nodes' rows, shape (nodes, 1)."""

    def at_ports(self, drawn: Array, source: Array) -> Array:
        rows = self.core(_with_rows(drawn, len(self.core_nodes)))
        return opened(self.open_ports, source) + (rows[: len(drawn)] - drawn)

    def everywhere(self, drawn: Array, source: Array) -> tuple[Array, Array, Array]:
        """At the ports, the feeder's nodes (padded, the last being ground) and the gauges."""
        ports, nodes = len(drawn), len(self.scale)
        rows = self.whole(_with_rows(drawn, nodes + self.open_gauges.shape[1]))
        return (
            opened(self.open_ports, source) + (rows[:ports] - drawn),
            opened(self.open_nodes, source) + rows[ports : ports + nodes] * self.scale,
            opened(self.open_gauges, source) + rows[ports + nodes :],
        )


def opened(values: Array, source: Array) -> Array:
    return values[0] * source + values[1]


def _with_rows(drawn: Array, count: int) -> Array:
    return jnp.concatenate([drawn, jnp.zeros((count, drawn.shape[1]), drawn.dtype)])


def linear_maps(
    ports: Ports, loads: Any, gauges: Sequence[Form], width: int
) -> tuple[Linear, Factors, Ints]:
    """The maps, their factors, and the nodes that those are of. `loads` adds to the admittances."""
    wiring, count, y = ports.wiring, len(ports), ports.wiring.y + loads
    reads, draws, gauged = (ports.matrix(of, count) for of in (ports.reads, ports.draws, gauges))
    # A neutral that only loads touch is a node too, but a dead section is not.
    nodes = np.flatnonzero(wiring.reached(abs(y)))
    y, is_used = y[nodes][:, nodes], (abs(reads) + abs(draws)).sum(axis=0)[nodes] > 0
    factors = factorise(y, wiring.node_bus[nodes], is_used, width > 1)
    if factors is None:
        anchors = sparse.diags_array(ANCHOR * wiring.floats[wiring.node_bus[nodes]])
        factors = factorise(y + anchors, wiring.node_bus[nodes], is_used, width > 1)
    if factors is None:
        raise InputError(
            f"{wiring.name}: its admittance matrix is singular, so it has no power flow. Look for "
            "an impedance of zero, or a conductor or winding that is joined to nothing."
        )

    injected = np.zeros((wiring.count + 1, SETTINGS), complex)
    for k, supply in enumerate(wiring.supplies):
        currents = norton_currents(wiring, supply) * (supply.voltage if k else 1)
        np.add.at(injected[:, min(k, 1)], list(supply.nodes), currents)
    known = np.zeros((ports.column(count), SETTINGS), complex)
    known[nodes] = factors.solve(injected[nodes])
    left = (injected - wiring.currents(known[: wiring.count + 1]))[:-1] - loads @ known[
        : wiring.count
    ]
    known[nodes] += factors.solve(left[nodes])
    known[wiring.count : ports.column(0)] = np.eye(SETTINGS)
    size = bucket(max(wiring.count + 1, FEWEST_NODES))
    open_nodes, scale = np.zeros((size, SETTINGS), complex), np.zeros((size, 1), complex)
    open_nodes[nodes], scale[nodes, 0] = known[nodes], factors.scale

    def steps(row: Ints, read: Any, target: Ints) -> Steps:
        """With these rows for the nodes, of which `GROUND` skips one, and for the readings."""
        scaled = sparse.diags_array(factors.scale)
        into, out = (draws[:, nodes] @ scaled).tocoo(), (read[:, nodes] @ scaled).tocoo()
        direct = read[:, ports.column(0) :].tocoo()
        lists: list[Entries] = [
            (row[into.col], into.row, -into.data),
            (target[direct.row], direct.col, direct.data),
            *((row[to], row[of], by) for to, of, by in (factors.forward, factors.backward)),
            (target[out.row], row[out.col], out.data),
        ]
        # Only the core is drawn from, so the forward solve has nothing to do elsewhere.
        is_idle = ~factors.is_core[factors.forward[1]]
        lists[2] = (*lists[2][:2], np.where(is_idle, 0, lists[2][2]))
        to, of, by = map(np.concatenate, zip(*lists, strict=True))
        needed = (to != GROUND) & (by != 0)
        return in_blocks(to[needed], of[needed], by[needed], width)

    core = factors.order[factors.is_core[factors.order]]
    core_row = np.full(len(nodes), GROUND)
    core_row[core] = count + np.arange(len(core))
    targets = np.r_[np.arange(count), count + size + np.arange(len(gauges))]
    linear = Linear(
        steps(core_row, reads, targets),
        np.zeros(max(len(core), FEWEST_NODES), bool),
        steps(count + nodes, sparse.vstack([reads, gauged]).tocsr(), targets),
        *(
            np.ascontiguousarray(v.T[..., None])
            for v in (reads @ known, open_nodes, gauged @ known)
        ),
        scale,
    )
    return linear, factors, nodes
