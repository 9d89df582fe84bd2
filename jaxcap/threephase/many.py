"""Many unbalanced flows on one feeder.

Where the cases differ by one number, such as the load multiplier, a few of them are solved first.
The others start from a cubic through their nearest solved neighbours, and need only a few sweeps.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy import sparse

from jaxcap.distflow.layout import AnyArray
from jaxcap.distflow.many import aligned, checked_tolerance, common_count
from jaxcap.model import InputError
from jaxcap.model.feeder import Floats, Ints
from jaxcap.model.three_phase import ThreePhaseFeeder
from jaxcap.runtime.machine import call_width, on_cpu, usable_cores
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import JaxThreads
from jaxcap.threephase import flow as one
from jaxcap.threephase.anderson import DEPTH
from jaxcap.threephase.flow import Inputs, Prepared, ThreePhaseFlow
from jaxcap.threephase.grid import Built
from jaxcap.threephase.solver import cold_start, finished, iterate

LANES, ELEMENTS = (16, 64), 40_000
"""The least and most cases in one call, and the rows times cases that stay in the cache."""
REFINEMENT = 4
"""Each pass solves this many times the cases of the last."""
GROUP = 1024
"""Cases that start from each other. It bounds the memory of their starts."""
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
    # Inside a caller's `jit` even a constant is traced.
    if not on_cpu() or any(isinstance(a, jax.core.Tracer) for a in (jnp.zeros(()), *cases)):
        return _mapped(feeder, cases, count, controls)
    built, prepared = one.prepare(feeder, controls, 0 if kvar is None else cases.kvar.shape[1])
    flow = _Batch(built, prepared, cases, count, len(feeder.node_bus), tolerance).run()
    return jax.device_put(one.labelled(feeder, built, flow), may_alias=True)


def _cases(feeder: ThreePhaseFeeder, given: Inputs) -> tuple[Inputs, int]:
    """The arguments with both their axes, and the number of cases."""
    cases, counts = {}, {}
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


class _Batch:
    """Solves the cases in chunks of one shape, so that their number compiles nothing."""

    def __init__(
        self,
        built: Built,
        prepared: Prepared,
        cases: Inputs,
        count: int,
        nodes: int,
        tolerance: float,
    ) -> None:
        self.built, self.prepared, self.cases, self.tolerance = built, prepared, cases, tolerance
        grid = built.grid
        self.ports, self.branches = grid.linear.open_ports.shape[1], len(grid.factored)
        self.lanes = max(call_width(ELEMENTS // self.ports, LANES[1]), LANES[0])
        varying = [values for values in cases if values is not None and len(values) > 1]
        self.key = varying[0].mean(axis=1) if varying else np.zeros(count)
        # Where controls come to rest depends on where they start.
        self.is_smooth = len(varying) == 1 and varying[0].shape[1] == 1 and not len(grid.start)
        real, controls = jnp.result_type(float), (len(grid.start),)
        kinds: Any = [real, real, bool, np.int32, real, real, np.int32, None, bool, np.int32]
        shapes = [(), (nodes,), (), (), (), (), controls, (), controls, ()]
        self.flow: Any = ThreePhaseFlow(
            *(
                kind and aligned((count, *shape), kind)
                for kind, shape in zip(kinds, shapes, strict=True)
            )
        )

    def run(self) -> ThreePhaseFlow:
        order = np.argsort(self.key, kind="stable")
        with JaxThreads(usable_cores()) as pool:
            spread = pool.map if usable_cores() > 1 else map
            for start in range(0, len(order), GROUP):
                self._group(order[start : start + GROUP], spread)
        return self.flow

    def _group(self, cases: Ints, spread: Any) -> None:
        """`cases` are in the order of their keys."""
        key, lanes = self.key[cases], self.lanes
        ports = np.empty((len(cases), self.ports), jnp.result_type(complex))
        sides = np.zeros((len(cases), self.branches), np.int8)
        left, known = np.arange(len(cases)), np.zeros(0, int)

        def solve(which: Ints, is_kept: bool) -> None:
            filled = which[np.minimum(np.arange(lanes), len(which) - 1)]
            start, side = np.zeros((lanes, self.ports), ports.dtype), sides[filled]
            if len(known) >= 4:
                weights, (below, above) = _cubic(key, known, filled)
                start = (
                    (weights @ ports.view(ports.real.dtype))
                    .astype(ports.real.dtype, copy=False)
                    .view(ports.dtype)
                )
                side = sides[below] * (sides[below] == sides[above])
            *found, flow = self._chunk(cases[filled], start, side, len(known) >= 4)
            if is_kept:
                ports[which], sides[which] = (np.asarray(x)[: len(which)] for x in found)
            for whole, part in zip(self.flow, flow, strict=True):
                if whole is not None:
                    part = np.asarray(part)[: len(which)]
                    whole[cases[which]] = part[:, : whole.shape[1]] if part.ndim > 1 else part

        wanted = lanes if self.is_smooth else len(cases)
        while len(left):
            is_last = 2 * wanted > len(left)
            now = (
                left if is_last else left[np.linspace(0, len(left) - 1, wanted).round().astype(int)]
            )
            chunks = [now[k : k + lanes] for k in range(0, len(now), lanes)]
            list(spread(solve, chunks, [not is_last] * len(chunks)))
            left = np.setdiff1d(left, now, assume_unique=True)
            known = np.union1d(known, now[self.flow.converged[cases[now]]])
            known = known[np.unique(key[known], return_index=True)[1]]
            wanted = (REFINEMENT - 1) * (len(cases) - len(left))

    def _chunk(self, cases: Ints, ports: AnyArray, sides: AnyArray, is_warm: bool) -> Any:
        given = jax.tree.map(lambda x: x[cases] if len(x) > 1 else x, self.cases)
        arguments = one.in_lanes(self.built, given), ports, sides, np.float64(self.tolerance)
        found = program(_solve_chunk)(self.prepared, *arguments, np.bool_(is_warm))
        if is_warm and not np.asarray(found[-1].converged).all():
            return self._chunk(cases, ports, sides, False)
        return found


def _cubic(key: Floats, known: Ints, wanted: Ints) -> tuple[Any, Ints]:
    """Lagrange's weights, of the known cases for each wanted one; and its two neighbours."""
    after = np.searchsorted(known, wanted)
    near = known[np.clip(after - 2, 0, len(known) - 4)[:, None] + np.arange(4)]
    x, is_same = key[near], np.eye(4, dtype=bool)
    terms = (key[wanted, None] - x)[:, None] / (x[:, :, None] - x[:, None] + is_same)
    weights = np.where(is_same, 1, terms).prod(axis=2)
    neighbours = known[np.clip([after - 1, after], 0, len(known) - 1)]
    # Among unevenly spaced cases a cubic can be far worse than the nearest solution.
    is_wild = ~(np.abs(weights).sum(axis=1, keepdims=True) < 10)
    weights = np.where(is_wild, near == neighbours[0, :, None], weights)
    rows = weights.ravel(), near.ravel(), 4 * np.arange(len(wanted) + 1)
    return sparse.csr_array(rows, (len(wanted), len(key))), neighbours


def _solve_chunk(
    prepared: Prepared, inputs: Inputs, ports: Array, sides: Array, tolerance: Array, is_warm: Array
) -> tuple[Array, Array, ThreePhaseFlow]:
    """The ports, the sides and the flows. Each has the cases first, as `ports` and `sides` do."""
    grid, lanes = prepared.grid, len(ports)
    case = one.case_of(prepared, inputs, lanes)
    cold, discrete = cold_start(grid, case, jnp.tile(grid.start[:, None], lanes))
    if discrete.side is not None:
        discrete = discrete._replace(side=sides.T * is_warm)
    start = jnp.where(is_warm, ports.T, cold), discrete
    ports, outcome = iterate(grid, case, start, tolerance, True, DEPTH)
    flow = one.flow_of(prepared, finished(grid, case, True, ports, outcome), outcome)
    sides = sides if outcome.discrete.side is None else outcome.discrete.side.T
    return ports.T, sides, jax.tree.map(jnp.transpose, flow)
