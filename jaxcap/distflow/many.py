"""Many power flows on one feeder."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcap.distflow.flow import (
    CapacitorModel,
    Flow,
    Inputs,
    as_numbers,
    is_impedance,
    loaded,
    power_flow,
)
from jaxcap.distflow.lanes import LANES, solve_in_lanes
from jaxcap.distflow.layout import AnyArray, Elements, Layout, lay_out, per_unit
from jaxcap.distflow.solver import FlowStatus
from jaxcap.model import Feeder, InputError
from jaxcap.runtime.kernels import as_one_kernel
from jaxcap.runtime.machine import on_cpu, usable_cores
from jaxcap.runtime.precision import by_precision
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import JaxThreads

CPU_BLOCK_ELEMENTS = 90_000
"""Buses times cases in one compiled call: its results stay in the cache until they are copied."""
MAPPED_ELEMENTS = 2_000_000
"""The same for `vmap`, where it bounds the memory of the Newton steps."""
RETRIED_TOGETHER = 8
ALIGNMENT = 64
"""In bytes. JAX takes over a NumPy array that is so aligned, without a copy."""

Cases = dict[str, AnyArray]
"""Arguments of `power_flow`, each of shape (cases or 1, buses or 1)."""


def power_flow_batch(
    feeder: Feeder,
    kvar: ArrayLike | None = None,
    scale: ArrayLike = 1.0,
    source_voltage: ArrayLike | None = None,
    *,
    generation: ArrayLike = 1.0,
    p_kw: ArrayLike | None = None,
    q_kvar: ArrayLike | None = None,
    capacitor_model: CapacitorModel = "constant-power",
    tolerance: float | None = None,
) -> Flow:
    """Solve many cases at once, on all cores. Each figure of the result has the cases first.

    A case with no solution is NaN and spoils no other: see `Flow.converged` and `Flow.check`.
    Under `jit` or `grad`, and on an accelerator, this is a `vmap` of `power_flow`.

    Args:
        kvar, p_kw, q_kvar: Shape (cases, buses), or (buses,) for all cases.
        scale, source_voltage, generation: Shape (cases,) or (cases, buses), or one number.
        tolerance: Sweeps end when no voltage changes by more, in pu. Default: 1e-8.
    """
    by_case = {"scale": scale, "source_voltage": source_voltage, "generation": generation}
    cases, count = _cases(feeder, by_case, {"kvar": kvar, "p_kw": p_kw, "q_kvar": q_kvar})
    tolerance = checked_tolerance(tolerance)
    # Inside a caller's `jit` even a constant is traced.
    arguments = [jnp.zeros(()), *cases.values()]
    if not on_cpu() or any(isinstance(a, jax.core.Tracer) for a in arguments):
        return _mapped(feeder, cases, count, capacitor_model)

    flow = _in_blocks(feeder, cases, count, capacitor_model, tolerance)
    slow = np.flatnonzero(~flow.converged)
    for start in range(0, len(slow), RETRIED_TOGETHER):
        # Newton steps settle what sweeps could not, or show that there is no solution.
        some = np.resize(slow[start : start + RETRIED_TOGETHER], RETRIED_TOGETHER)
        retried = _mapped(feeder, _part(cases, some), len(some), capacitor_model)
        for whole, part in zip(flow[:-1], retried[:-1], strict=True):
            np.asarray(whole)[some] = part
    return jax.device_put(flow, may_alias=True)


def checked_tolerance(tolerance: float | None) -> float:
    if tolerance is not None and not tolerance > 0:
        raise InputError(f"tolerance is {tolerance}. Give a voltage above zero, such as 1e-8.")
    return tolerance or by_precision(1e-8, 1e-5)


def _cases(feeder: Feeder, by_case: dict[str, Any], by_bus: dict[str, Any]) -> tuple[Cases, int]:
    """The arguments with both their axes, and the number of cases."""
    cases, counts, buses = {}, {}, len(feeder.buses)
    for name, given in (by_case | by_bus).items():
        if given is None:
            continue
        values = as_numbers(name, given)
        if values.ndim == 2 and values.shape[1] == buses:
            cases[name], counts[name] = values, len(values)
        elif name in by_bus and values.shape == (buses,):
            cases[name] = values[None]
        elif name in by_case and values.ndim == 1:
            cases[name], counts[name] = values[:, None], len(values)
        elif name in by_case and values.ndim == 0:
            cases[name] = values[None, None]
        else:
            shorter = f"({buses},)" if name in by_bus else "(cases,)"
            raise InputError(
                f"{name} has shape {values.shape}. The feeder has {buses} buses, so give it shape "
                f"(cases, {buses}) or {shorter}."
            )
    return cases, common_count(counts)


def common_count(counts: dict[str, int]) -> int:
    """The number of cases, from that of each argument that has them."""
    if len(set(counts.values())) > 1:
        lengths = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"the numbers of cases differ: {lengths}. Make them the same.")
    return max(counts.values(), default=1)


def _part(cases: Cases, which: Any) -> Cases:
    return {name: values[which] if len(values) > 1 else values for name, values in cases.items()}


def _mapped(feeder: Feeder, cases: Cases, count: int, capacitor_model: CapacitorModel) -> Flow:
    buses = len(feeder.buses)

    def one(index: Array) -> Flow:
        # An index past the end is clamped, which gives a shared argument to every case.
        rows: Any = {
            name: jnp.broadcast_to(jnp.asarray(values).at[index].get(mode="clip"), buses)
            for name, values in cases.items()
        }
        return power_flow(feeder, **rows, capacitor_model=capacitor_model)._replace(current_a=None)

    together = max(MAPPED_ELEMENTS // buses, 1)
    if count <= together:
        return jax.vmap(one)(jnp.arange(count))
    return lax.map(one, jnp.arange(count), batch_size=together)


def _in_blocks(
    feeder: Feeder, cases: Cases, count: int, capacitor_model: CapacitorModel, tolerance: float
) -> Flow:
    """A `Flow` of NumPy arrays. Blocks have one shape, so the number of cases compiles nothing."""
    layout, elements = lay_out(feeder)
    buses, size = len(feeder.buses), len(layout.order)
    block = LANES * max(CPU_BLOCK_ELEMENTS // (size * LANES), 1)
    columns = jax.tree.map(lambda values: values[layout.order, None], elements)
    shared = layout, columns, is_impedance(capacitor_model), np.float64(tolerance)
    real = jnp.result_type(float)
    flow: Any = Flow(
        loss_kw=aligned((count,), real),
        voltage=aligned((count, buses), real),
        converged=aligned((count,), bool),
        status=aligned((count,), np.int32),
        source_kw=aligned((count,), real),
        source_kvar=aligned((count,), real),
    )
    run, source = program(_solve_block, block), np.minimum(layout.order, buses - 1)

    def in_lanes(values: AnyArray, which: AnyArray, spare: float) -> AnyArray:
        """Shape (chunks, n or 1, LANES), or (n or 1, 1) if all cases share it."""
        values = values[which] if len(values) > 1 else values
        if values.shape[1] > 1:
            values = np.where(layout.order < buses, values[:, source], spare)
        return values.reshape(-1, LANES, values.shape[1]).mT if len(values) > 1 else values.T

    def solve(start: int) -> None:
        used = min(block, count - start)
        which = np.minimum(np.arange(start, start + block), count - 1)
        arguments = {k: in_lanes(v, which, k == "source_voltage") for k, v in cases.items()}
        solved = run(*shared, arguments, np.int32(-(-used // LANES)))
        for whole, part in zip(flow[:-1], solved[:-1], strict=True):
            part = np.asarray(part)[:used]
            whole[start : start + used] = part[:, :buses] if part.ndim > 1 else part

    starts = range(0, count, block)
    with JaxThreads(max(min(usable_cores(), len(starts)), 1)) as pool:
        list(pool.map(solve, starts))
    return flow


def _solve_block(
    block: int,
    layout: Layout,
    columns: Elements,
    capacitors_are_impedance: Array,
    tolerance: Array,
    cases: Cases,
    chunks: Array,
) -> Flow:
    """The first `chunks` chunks of a block of cases."""
    size = len(layout.order)
    in_order = layout._replace(
        position=jnp.arange(size)[:, None], base_kv=layout.base_kv[layout.order, None]
    )

    def solve(chunk: Array) -> Flow:
        given = {name: v[chunk] if v.ndim == 3 else v for name, v in cases.items()}
        elements = columns._replace(**{k: given[k] for k in ("p_kw", "q_kvar") if k in given})
        inputs = Inputs(
            kvar=given.get("kvar", 0.0),
            scale=given["scale"],
            generation=given["generation"],
            source_voltage=given.get("source_voltage"),
            is_impedance=capacitors_are_impedance,
        )
        circuit = per_unit(in_order, loaded(in_order, elements, inputs))
        solution, converged = solve_in_lanes(circuit, tolerance)
        return Flow(
            loss_kw=solution.loss * layout.base_kva,
            voltage=jnp.sqrt(solution.v)[layout.position].T,
            converged=converged,
            status=jnp.where(converged, 0, int(FlowStatus.NOT_CONVERGED)).astype(jnp.int32),
            source_kw=solution.p[0] * layout.base_kva,
            source_kvar=solution.q[0] * layout.base_kva,
        )

    def store(chunk: Array, flows: Flow) -> Flow:
        def put(whole: Array, part: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(whole, part, chunk * LANES, axis=0)

        return jax.tree.map(put, flows, solve(chunk))

    def solve_all() -> Flow:
        by_case = jnp.zeros(block)
        voltage = jnp.zeros((block, size))
        empty = Flow(by_case, voltage, by_case > 0, by_case.astype(jnp.int32), by_case, by_case)
        return lax.fori_loop(0, chunks, store, empty)

    return as_one_kernel(solve_all)()


def aligned(shape: tuple[int, ...], dtype: Any) -> AnyArray:
    length = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(length + ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % ALIGNMENT :][:length].view(dtype).reshape(shape)
