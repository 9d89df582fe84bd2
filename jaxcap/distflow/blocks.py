"""The compiled part of many power flows on a CPU: a block of cases, in chunks of lanes."""

import weakref
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcap.distflow.equations import Circuit
from jaxcap.distflow.flow import Inputs, loaded
from jaxcap.distflow.lanes import LANES, Scratch, Walk, new_scratch, solve_in_lanes
from jaxcap.distflow.layout import AnyArray, Dependence, Elements, Layout, lay_out, per_unit
from jaxcap.model import Feeder
from jaxcap.runtime.kernels import as_one_kernel, row, with_row

_tabled: "weakref.WeakKeyDictionary[Feeder, tuple[AnyArray, AnyArray]]" = (
    weakref.WeakKeyDictionary()
)


def tables(feeder: Feeder) -> tuple[AnyArray, AnyArray]:
    """The tree in three rows, and for each place in the circuit a row of its `Elements`.

    Impedances are in per unit of 1 kVA, so that no power need be divided by a base.
    """
    if feeder not in _tabled:
        layout, e = lay_out(feeder)
        used = np.arange(len(feeder.buses) + 1)
        last_child = np.zeros_like(layout.parent)
        np.maximum.at(last_child, layout.parent[used], used)
        is_last_child = last_child[layout.parent] == np.arange(len(last_child))
        base_ohm = layout._replace(base_kva=1.0).base_ohm
        columns = jax.tree.leaves(e._replace(r_ohm=e.r_ohm / base_ohm, x_ohm=e.x_ohm / base_ohm))
        tree = np.array([layout.parent, layout.position, is_last_child], np.int32)
        _tabled[feeder] = tree, np.stack(columns, axis=1)[layout.order]
    return _tabled[feeder]


def _elements_in(table_row: Array) -> Elements:
    values = list(table_row[:, None])
    plain, shares = values[: len(Elements._fields) - 1], values[len(Elements._fields) - 1 :]
    # A feeder's own loads vary as V itself. Known when compiling, that is a root and not a power.
    pairs = zip(shares[::3], shares[1::3], strict=True)
    dependence = tuple(Dependence(impedance, varying, 1.0) for impedance, varying in pairs)
    return Elements._make([*plain, dependence or None])


def solve_block(
    block: int, tree: Array, table: Array, settings: Array, cases: dict[str, Array], counts: Array
) -> tuple[Array, Array]:
    """The first chunks of a block of cases, with the lanes last.

    Each of `cases` has shape (chunks, n or 1, LANES), or (n or 1, 1) if all share it. It returns,
    for each chunk, three rows of loss and source power, NaN where sweeps did not converge, and a
    row of voltages for each padded bus.
    """
    (parents, position, is_last_child), size = tree, len(table)
    (capacitors_are_impedance, tolerance), (buses, chunks) = settings, counts

    def circuit_at(chunk: Array, bus: Array) -> Circuit:
        def read(values: Array) -> Array:
            if values.ndim == 2:
                return row(values, bus)
            rows = values.reshape(-1, LANES)
            return row(rows, chunk if values.shape[1] == 1 else chunk * size + bus)

        given, elements = jax.tree.map(read, cases), _elements_in(row(table, bus))
        elements = elements._replace(**{k: given[k] for k in ("p_kw", "q_kvar") if k in given})
        inputs = Inputs(
            kvar=given.get("kvar", 0.0),
            scale=given["scale"],
            generation=given["generation"],
            source_voltage=given.get("source_voltage"),
            is_impedance=capacitors_are_impedance,
        )
        parent = row(parents, bus)
        alone = Layout(parent[None], None, position=0, base_kva=1.0, base_kv=1.0)
        circuit = per_unit(alone, loaded(alone, elements, inputs))
        return circuit._replace(parent=parent, r=elements.r_ohm, x=elements.x_ohm)

    def store(chunk: Array, stored: tuple[Array, Array, Scratch]) -> tuple[Array, Array, Scratch]:
        totals, voltage, scratch = stored
        walk = Walk(partial(circuit_at, chunk), is_last_child, buses + 1)
        s, scratch = solve_in_lanes(walk, tolerance, scratch)

        def put(bus: Array, voltage: Array) -> Array:
            root = jnp.sqrt(row(s.v, row(position, bus)))
            return with_row(voltage, chunk * size + bus, root)

        powers = jnp.stack([s.loss, s.source_p, s.source_q])
        totals = with_row(totals, chunk, jnp.where(s.converged, powers, jnp.nan))
        return totals, lax.fori_loop(0, buses, put, voltage), scratch

    def solve_all() -> tuple[Array, Array]:
        empty = jnp.zeros((block // LANES, 3, LANES)), jnp.zeros((block // LANES * size, LANES))
        return lax.fori_loop(0, chunks, store, (*empty, new_scratch(size)))[:2]

    return as_one_kernel(solve_all)()
