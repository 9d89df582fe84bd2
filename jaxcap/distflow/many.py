"""Many power flows on one feeder."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcap.distflow.blocks import solve_block, tables
from jaxcap.distflow.flow import (
    CapacitorModel,
    Flow,
    as_numbers,
    is_impedance,
    power_flow,
)
from jaxcap.distflow.lanes import LANES
from jaxcap.distflow.layout import AnyArray, lay_out
from jaxcap.distflow.solver import FlowStatus
from jaxcap.model import Feeder, InputError
from jaxcap.runtime.machine import on_cpu, usable_cores
from jaxcap.runtime.precision import by_precision
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import share_out

CPU_BLOCK_ELEMENTS = 250_000
"""The most buses times cases in one compiled call: its results stay in the cache until copied."""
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
    if must_map(*cases.values()):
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


def must_map(*arguments: Any) -> bool:
    """Whether a batch must be a `vmap`. Inside a caller's `jit` even a constant is traced."""
    return not on_cpu() or any(isinstance(a, jax.core.Tracer) for a in (_constant(), *arguments))


@jax.jit
def _constant() -> int:
    return 0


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
    layout, _ = lay_out(feeder)
    buses, size = len(feeder.buses), len(layout.order)
    block = LANES * max(CPU_BLOCK_ELEMENTS // (size * LANES), 1)
    # Each argument of a compiled call costs as much as a sweep of a small feeder, so they are few.
    shared = *tables(feeder), np.array([is_impedance(capacitor_model), tolerance])
    real, chunks = jnp.result_type(float), -(-count // LANES)
    totals = [aligned((chunks, LANES), real) for _ in range(3)]
    voltage = aligned((chunks, LANES, buses), real)
    run, source = program(solve_block, block), np.minimum(layout.order, buses - 1)

    def in_lanes(values: AnyArray, first: int, used: int, spare: float) -> AnyArray:
        """Shape (chunks, n or 1, LANES), or (n or 1, 1) if all cases share it."""
        is_shared = len(values) == 1
        if not is_shared:
            values = values.take(np.arange(first * LANES, (first + used) * LANES), 0, mode="clip")
        if values.shape[1] > 1:
            values = np.where(layout.order < buses, values[:, source], spare)
        if is_shared:
            return values.T
        lanes = aligned((block // LANES, values.shape[1], LANES), real)
        lanes[:used] = values.reshape(used, LANES, -1).mT
        return lanes

    def solve(first: int) -> None:
        used = min(step, chunks - first)
        arguments = {k: in_lanes(v, first, used, k == "source_voltage") for k, v in cases.items()}
        powers, rows = map(np.asarray, run(*shared, arguments, np.array([buses, used], np.int32)))
        # NumPy transposes as it copies, and faster than XLA does.
        voltage[first : first + used] = rows.reshape(-1, size, LANES)[:used, :buses].mT
        for index, total in enumerate(totals):
            total[first : first + used] = powers[:used, index]

    # As few calls as give every core an equal share.
    cores = usable_cores()
    rounds = max(-(-count // (block * cores)), 1)
    step = max(-(-chunks // (rounds * cores)), 1)
    share_out(solve, range(0, chunks, step), cores)
    loss_kw, source_kw, source_kvar = (total.ravel()[:count] for total in totals)
    converged = ~np.isnan(loss_kw)
    status = np.where(converged, 0, FlowStatus.NOT_CONVERGED).astype(np.int32)
    voltage = voltage.reshape(-1, buses)[:count]
    return Flow._make([loss_kw, voltage, converged, status, source_kw, source_kvar, None])


def aligned(shape: tuple[int, ...], dtype: Any) -> AnyArray:
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(length + ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % ALIGNMENT :][:length].view(dtype).reshape(shape)
