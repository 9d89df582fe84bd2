"""The linear network between its ports: what they read, given what they draw."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from jaxcap.distflow.layout import AnyArray, bucket
from jaxcap.model import InputError
from jaxcap.model.feeder import Bools, Ints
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
    outer: Steps
    """On from there, to the other nodes and the gauges."""
    open_ports: AnyArray
    """With nothing drawn, for each of the `SETTINGS`; shape (2, ports, 1). The next likewise."""
    open_nodes: AnyArray
    open_gauges: AnyArray
    node_row: AnyArray
    """Of each of the feeder's nodes, padded so that the last is ground."""
    scale: AnyArray
    """What turns that row into its voltage, shape (nodes, 1)."""

    def through_core(self, parts: Sequence[Array]) -> tuple[Array, Array]:
        """The core's rows, from what the first ports draw; and those parts, joined."""
        # XLA would fuse a `concatenate` with the padding, and then vectorise neither.
        *starts, end = accumulate(map(len, parts), initial=0)
        count = self.open_ports.shape[1] + len(self.core_nodes)
        rows = jnp.zeros((count, parts[0].shape[1]), parts[0].dtype)
        for start, part in reversed(list(zip(starts, parts, strict=True))):
            rows = lax.dynamic_update_slice_in_dim(rows, part, start, 0)
        return self.core(rows), parts[0] if len(parts) == 1 else rows[:end]

    def at_ports(self, rows: Array, drawn: Array, source: Array) -> Array:
        """From `through_core`. A port's row holds what it drew, plus what it reads."""
        count = self.open_ports.shape[1]
        return opened(self.open_ports, source) + (rows[:count] - _lengthened(drawn, count))

    def beyond(self, rows: Array, source: Array) -> tuple[Array, Array]:
        """From `through_core`: the nodes' voltages, and the gauges."""
        first = self.open_ports.shape[1] + len(self.node_row)
        rows = self.outer(_lengthened(rows, first + self.open_gauges.shape[1]))
        nodes = rows.at[self.node_row].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return opened(self.open_nodes, source) + nodes * self.scale, opened(
            self.open_gauges, source
        ) + rows[first:]


def opened(values: Array, source: Array) -> Array:
    return values[0] * source + values[1]


def _lengthened(rows: Array, count: int) -> Array:
    return jnp.pad(rows, ((0, count - len(rows)), (0, 0)))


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

    row = np.empty(len(nodes), int)
    row[factors.order[np.argsort(~factors.is_core[factors.order], kind="stable")]] = (
        count + np.arange(len(nodes))
    )
    node_row = np.zeros(size, np.int32)
    node_row[nodes] = row
    scaled = sparse.diags_array(factors.scale)
    into, out, far = ((of[:, nodes] @ scaled).tocoo() for of in (draws, reads, gauged))
    direct, by_port = (of[:, ports.column(0) :].tocoo() for of in (reads, gauged))

    def solving(entries: Entries, is_wanted: Bools) -> Entries:
        return row[entries[0][is_wanted]], row[entries[1][is_wanted]], entries[2][is_wanted]

    def steps(*lists: Entries) -> Steps:
        to, of, by = map(np.concatenate, zip(*lists, strict=True))
        return in_blocks(to[by != 0], of[by != 0], by[by != 0], width)

    # Only the core is drawn from, so the forward solve has nothing to do elsewhere.
    is_core, forward, backward = factors.is_core, factors.forward, factors.backward
    core = steps(
        (row[into.col], into.row, -into.data),
        (direct.row, direct.col, direct.data),
        solving(forward, is_core[forward[1]]),
        solving(backward, is_core[backward[0]]),
        (out.row, row[out.col], out.data),
    )
    # By then a port's row holds its reading too, which a gauge must take off again.
    gauged_drawn = by_port.tocsr()[:, :count] @ reads[:, nodes] @ scaled
    far = (far - gauged_drawn).tocoo()
    outer = steps(
        solving(backward, ~is_core[backward[0]]),
        (count + size + by_port.row, by_port.col, by_port.data),
        (count + size + far.row, row[far.col], far.data),
    )
    opens = (
        np.ascontiguousarray(v.T[..., None]) for v in (reads @ known, open_nodes, gauged @ known)
    )
    core_nodes = np.zeros(max(is_core.sum(), FEWEST_NODES), bool)
    return Linear._make([core, core_nodes, outer, *opens, node_row, scale]), factors, nodes
