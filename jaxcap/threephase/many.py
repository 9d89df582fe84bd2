"""Many unbalanced flows on one feeder.

Where the cases differ by one number, such as the load multiplier, a few of them are solved first.
The others start from a cubic through their nearest solved neighbours, and need only a few sweeps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcap.distflow.layout import AnyArray
from jaxcap.distflow.many import aligned, checked_tolerance, common_count, must_map
from jaxcap.model import InputError
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.three_phase import ThreePhaseFeeder
from jaxcap.runtime.kernels import with_row
from jaxcap.runtime.machine import call_width, usable_cores
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import JaxThreads
from jaxcap.threephase import flow as one
from jaxcap.threephase.anderson import DEPTH
from jaxcap.threephase.equations import solution_at, sweep
from jaxcap.threephase.flow import Inputs, Prepared, ThreePhaseFlow
from jaxcap.threephase.grid import Built
from jaxcap.threephase.solver import MOST_SWEEPS, cold_start, iterate

WIDE, NARROW, MANY_NODES = 32, 8, 2000
"""Cases solved side by side, in a chunk. With many nodes only a narrow one stays in the cache."""
MOST_CASES, GROUP_ELEMENTS = 512, 20_000_000
"""Of one call: its cases, and those times its nodes. Its cases start from each other."""
FEWEST_SHARED = 128
"""Cases that are worth a thread of their own."""
ANCHORS = NARROW, WIDE, 128
"""How many cases are solved after each pass but the last. A pass has at least one whole chunk."""
MOST_PLAIN_SWEEPS = 40
"""Without acceleration, which costs a batch more than it saves but for the hardest cases."""
BLOCK = 1024
MAPPED_ELEMENTS = 4_000_000
"""Nodes times cases in one `vmap`."""


def power_flow_batch(
    feeder: ThreePhaseFeeder,
    kvar: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    source_voltage: ArrayLike | None = None,
    *,
    generation: ArrayLike = 1.0,
    controls: bool = True,
    tolerance: float | None = None,
) -> ThreePhaseFlow:
    """Solve many cases at once, on all cores. Each figure of the result has the cases first.

    In every case the controls start as in `power_flow`. Under `jit` or `grad`, and on an
    accelerator, this is a `vmap` of `power_flow`.

    Args:
        kvar: Shape (cases, buses) or (cases, nodes); or one such row for all cases.
        scale, generation: Shape (cases,) or (cases, buses), or one number.
        source_voltage: Shape (cases,), or one number.
        tolerance: Sweeps end when no voltage changes by more, in pu. Default: 1e-8.
    """
    cases, count = _cases(feeder, one.defaults(feeder, scale, generation, source_voltage, kvar))
    tolerance = checked_tolerance(tolerance)
    if must_map(*cases):
        return _mapped(feeder, cases, count, controls)
    built, prepared = one.prepare(feeder, controls, 0 if kvar is None else cases.kvar.shape[1])
    flow = _solve(built, prepared, cases, count, len(feeder.node_bus), tolerance)
    return jax.device_put(one.labelled(feeder, built, flow), may_alias=True)


def _cases(feeder: ThreePhaseFeeder, given: Inputs) -> tuple[Inputs, int]:
    """The arguments with both their axes, and the number of cases."""
    cases: dict[str, Any] = {}
    counts = {}
    for name, values in given._asdict().items():
        shapes = one.shapes_of(feeder, name)
        if values is None:
            cases[name] = None
        elif values.shape in shapes and (name == "kvar" or not values.ndim):
            cases[name] = values.reshape(1, -1)
        elif values.ndim and values.shape[1:] in shapes:
            cases[name], counts[name] = values if values.ndim > 1 else values[:, None], len(values)
        else:
            advice = one.advice(feeder, name)
            raise InputError(f"{name} has shape {values.shape}. {advice}, with the cases first.")
    return Inputs(**cases), common_count(counts)


def _mapped(feeder: ThreePhaseFeeder, cases: Inputs, count: int, controls: bool) -> ThreePhaseFlow:
    def solve(index: Array) -> ThreePhaseFlow:
        # An index past the end is clamped, which gives a shared argument to every case.
        own = jax.tree.map(lambda x: jnp.asarray(x).at[index].get(mode="clip"), cases)
        rows = {k: v if k == "kvar" else v.squeeze() for k, v in own._asdict().items()}
        return one.power_flow(feeder, **rows, controls=controls)

    together = max(MAPPED_ELEMENTS // len(feeder.node_bus), 1)
    if count <= together:
        return jax.vmap(solve)(jnp.arange(count))
    return lax.map(solve, jnp.arange(count), batch_size=together)


class Schedule(NamedTuple):
    """The order in which a group is solved, a chunk at a time. Shapes are (chunks, ..., lanes)."""

    near: AnyArray
    """Four cases that are solved before each, by their places in this order."""
    weights: AnyArray
    """Of those in its start; NaN for a start from nothing."""
    between: AnyArray
    """The two of them on either side."""
    chunks: AnyArray
    """How many are in use."""


def _solve(
    built: Built, prepared: Prepared, cases: Inputs, count: int, nodes: int, tolerance: float
) -> ThreePhaseFlow:
    """In NumPy arrays. Groups have one shape, so the number of cases compiles nothing."""
    grid, real = built.grid, jnp.result_type(float)
    varying = [values for values in cases if values is not None and len(values) > 1]
    key = varying[0].mean(axis=1) if varying else np.zeros(count)
    is_smooth = len(varying) == 1 and varying[0].shape[1] == 1
    rows = len(grid.linear.node_row)
    lanes = NARROW if rows > MANY_NODES else WIDE
    size = max(call_width(GROUP_ELEMENTS // rows, MOST_CASES), lanes)
    kinds: Any = [real, real, bool, np.int32, real, real, np.int32, None, bool, np.int32]
    shapes = [(), (nodes,), (), (), (), (), grid.start.shape, (), grid.start.shape, ()]
    flow: Any = ThreePhaseFlow(
        *(k and aligned((count, *s), k) for k, s in zip(kinds, shapes, strict=True))
    )

    def solve(group: Ints, is_careful: bool) -> None:
        order, schedule = _scheduled(key[group], size, lanes, is_smooth and not is_careful)
        group, filled = group[order], np.resize(group[order], size)
        filled[len(group) :] = group[-1]
        inputs = one.in_lanes(built, jax.tree.map(lambda x: x[filled] if len(x) > 1 else x, cases))
        run = program(_solve_group, is_careful, wide=True)
        solved = run(prepared, inputs, schedule, np.float64(tolerance))
        for whole, parts in zip(flow, solved, strict=True):
            if whole is not None:
                _copy(np.asarray(parts), whole, group)

    left = np.argsort(key, kind="stable")
    # The careful way is `power_flow`'s. Controls need it: their start decides where they rest.
    for is_careful in (True,) if len(grid.start) or grid.holders else (False, True):
        parts = max(-(-len(left) // size), min(usable_cores(), len(left) // FEWEST_SHARED))
        if len(groups := np.array_split(left, parts) if parts else []) > 1 and usable_cores() > 1:
            with JaxThreads(usable_cores()) as pool:
                list(pool.map(solve, groups, [is_careful] * parts))
        else:
            for group in groups:
                solve(group, is_careful)
        left = left[~flow.converged[left]]
    return flow


def _copy(parts: Any, whole: Any, cases: Ints) -> None:
    """From shape (chunks, ..., lanes), padded, into these cases of `whole`."""
    if parts.ndim == 2:
        whole[cases] = parts.ravel()[: len(cases)]
        return
    lanes = parts.shape[-1]
    for first, part in zip(range(0, len(cases), lanes), parts, strict=False):
        own = cases[first : first + lanes]
        # In blocks that stay in the cache while they are turned.
        for top in range(0, whole.shape[1], BLOCK):
            rows = slice(top, min(top + BLOCK, whole.shape[1]))
            whole[own, rows] = part[rows, : len(own)].T


def _scheduled(key: Floats, size: int, lanes: int, is_smooth: bool) -> tuple[Ints, Schedule]:
    """For cases in the order of their keys: the order in which to solve them, and their starts."""
    near, between = np.zeros((size, 4), np.int32), np.zeros((size, 2), np.int32)
    weights, order = np.full(near.shape, np.nan), np.zeros(0, int)
    passes, is_known = [np.arange(len(key))], np.zeros(len(key), bool)
    for count in ANCHORS[::-1] if is_smooth else ():
        if lanes <= count < len(passes[0]):
            passes.insert(
                0, passes[0][np.linspace(0, len(passes[0]) - 1, count).round().astype(int)]
            )
    for cases in passes:
        now = cases[~is_known[cases]]
        is_known[now] = True
        values, known = np.unique(key[order], return_index=True)
        if len(known) >= 4:
            own = slice(len(order), len(order) + len(now))
            nearest, weights[own], sides = _cubic(values, key[now])
            near[own], between[own] = known[nearest], known[sides]
        order = np.r_[order, now]
    for table in (near, weights, between):
        table[len(key) :] = table[len(key) - 1]
    tables = (table.reshape(size // lanes, lanes, -1).mT for table in (near, weights, between))
    return order, Schedule._make([*tables, np.int32(-(-len(key) // lanes))])


def _cubic(known: Floats, wanted: Floats) -> tuple[Ints, Floats, Ints]:
    """The four known keys nearest to each wanted one, Lagrange's weights, and the nearest two."""
    after = np.searchsorted(known, wanted)
    near = np.clip(after - 2, 0, len(known) - 4) + np.arange(4)[:, None]
    x, others = known[near], (np.arange(4) + np.arange(1, 4)[:, None]) % 4
    weights = ((wanted - x[others]) / (x - x[others])).prod(axis=0)
    between = np.array([np.maximum(after - 1, 0), np.minimum(after, len(known) - 1)])
    # Among unevenly spaced cases a cubic can be far worse than a neighbour's solution.
    is_tame = np.abs(weights).sum(axis=0) < 30
    return near.T, np.where(is_tame, weights, near == between[0]).T, between.T


def _solve_group(
    is_careful: bool, prepared: Prepared, inputs: Inputs, schedule: Schedule, tolerance: Array
) -> ThreePhaseFlow:
    """The flows in the schedule's order, in shape (chunks, ..., lanes)."""
    grid, lanes = prepared.grid, schedule.near.shape[-1]

    def solve(chunk: Array, known: Any) -> tuple[ThreePhaseFlow, Any]:
        def own(values: Array) -> Array:
            is_shared = values.shape[1] == 1
            return (
                values if is_shared else lax.dynamic_slice_in_dim(values, chunk * lanes, lanes, 1)
            )

        case = one.case_of(prepared, jax.tree.map(own, inputs), lanes)
        ports, discrete = cold_start(grid, case, jnp.tile(grid.start[:, None], lanes))
        if known is not None:
            near, weights, between = (table[chunk] for table in schedule[:3])
            warm: Any = sum(known[0][at] * w[:, None] for at, w in zip(near, weights, strict=True))
            ports = jnp.where(is_warm := jnp.isfinite(weights[0]), warm.T, ports)
            if discrete.side is not None:
                below, above = known[1][between[0]].T, known[1][between[1]].T
                discrete = discrete._replace(side=jnp.where(is_warm & (below == above), below, 0))
        depth, most = (DEPTH, MOST_SWEEPS) if is_careful else (0, MOST_PLAIN_SWEEPS)
        ports, outcome, linear = iterate(
            grid, case, (ports, discrete), tolerance, True, depth, most
        )
        flow = one.flow_of(prepared, solution_at(grid, case, linear), outcome)
        return flow, (
            sweep(grid, case, outcome.discrete, True, ports, linear),
            outcome.discrete.side,
        )

    def store(chunk: Array, so_far: Any) -> Any:
        flow, found = solve(chunk, so_far[1])

        def remember(_: Array, known: Any) -> Any:
            put = lax.dynamic_update_slice_in_dim
            return jax.tree.map(lambda old, new: put(old, new.T, chunk * lanes, 0), known, found)

        # Once for the anchors, and otherwise not at all. A `cond` would copy all that is known.
        known = lax.fori_loop(0, (chunk * lanes < ANCHORS[-1]).astype(int), remember, so_far[1])
        return jax.tree.map(lambda old, new: with_row(old, chunk, new), so_far[0], flow), known

    flow, found = jax.eval_shape(solve, 0, None)
    flows = jax.tree.map(lambda x: jnp.zeros((len(schedule.near), *x.shape), x.dtype), flow)
    known = jax.tree.map(lambda x: jnp.zeros((ANCHORS[-1], len(x)), x.dtype), found)
    return lax.fori_loop(0, schedule.chunks, store, (flows, known))[0]
