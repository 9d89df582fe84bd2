"""Runs the compiled programs for a search: pads its requests to a few shapes, in chunks."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.distflow import Solution
from jaxcap.model.feeder import Floats
from jaxcap.runtime.kernels import as_one_kernel
from jaxcap.runtime.machine import call_width, on_cpu
from jaxcap.runtime.precision import by_precision
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import one_blas_thread
from jaxcap.sizing.direction import LIBRARY_FACTOR
from jaxcap.sizing.linearise import FEW_SLOTS
from jaxcap.sizing.phases import phase_i_ii
from jaxcap.sizing.problem import (
    SIZES,
    Controls,
    NetworkModel,
    Problem,
    Sites,
    distflow,
    excess,
    flows,
    respond,
    settings_of,
)
from jaxcap.sizing.result import Sizing, SizingSolver
from jaxcap.sizing.statement import Statement

SLOT_BUCKETS = (2, 4, 8, 16, 24, 32, 48, 64, 96, 128, 160)
WIDEST_CPU_CHUNK, WIDEST_ACCELERATOR_CHUNK = 8, 256
CPU_CHUNK_ELEMENTS, ACCELERATOR_CHUNK_ELEMENTS = 40_000, 20_000_000
"""Tangents in one chunk: about what fits a CPU's cache, or an accelerator's memory."""
ONE_KERNEL_ELEMENTS = 500
"""Buses times levels up to which a lone sizing is mostly the dispatch of operations."""


def search_tolerance() -> float:
    """In units of cost: close enough to rank plans a hundredth of a cent per 1,000 apart."""
    return by_precision(1e-7, 1e-5)


def final_tolerance() -> float:
    """Close enough to give sizes to a hundredth of a kvar."""
    return by_precision(1e-12, 1e-5)


class Survey(NamedTuple):
    """The flows under some controls, and what one more unit of control at any bus would cost."""

    solution: Solution
    excess: Array
    gradient: Controls
    """Of the cost of loss, plus the limits at their multipliers."""


def size_all(
    solver: SizingSolver, network: NetworkModel, problem: Problem, sites: Sites, tolerance: Array
) -> Sizing:
    """Size each of a batch of `sites`."""

    def size(problem: Problem, one: Sites, tolerance: Array) -> Sizing:
        return solver(problem, one, network, tolerance)

    if len(sites.bus) > 1:
        return jax.vmap(size, (None, 0, None))(problem, sites, tolerance)
    is_tiny = sites.bus.size <= FEW_SLOTS and problem.circuits.p.size <= ONE_KERNEL_ELEMENTS
    lone = as_one_kernel(size) if is_tiny and (solver, network) == (phase_i_ii, distflow) else size
    # Without vmap, loops need no masks for cases that have finished.
    only = lone(problem, jax.tree.map(lambda x: x[0], sites), tolerance)
    return jax.tree.map(lambda x: x[None], only)


def score_all(network: NetworkModel, problem: Problem, sites: Sites) -> tuple[Array, Array]:
    """The cost and the violation of each of a batch of `sites` at its `start`, with no sizing."""

    def score(one: Sites) -> tuple[Array, Array]:
        loss_cost, over = respond(problem, one, settings_of(one.start), network)
        return loss_cost.sum() + jnp.sum(one.price * one.start[SIZES]), jnp.maximum(over.max(), 0)

    return jax.vmap(score)(sites)


def survey_one(
    network: NetworkModel, problem: Problem, controls: Controls, multipliers: Array
) -> Survey:
    """One power flow and one adjoint at each level."""

    def lagrangian(controls: Controls) -> tuple[Array, tuple[Solution, Array]]:
        solution = flows(problem, controls, network)
        over = excess(problem, solution)
        value = jnp.sum(problem.loss_price * solution.loss) + jnp.sum(multipliers * over)
        return value, (solution, over)

    gradient, (solution, over) = jax.grad(lagrangian, has_aux=True)(controls)
    return Survey(solution, over, gradient)


def stack_sites(jobs: Sequence[Sites], count: int, slots: int) -> Sites:
    """One batch from up to `count` jobs. Spare slots are empty, and spare jobs repeat the first."""
    stacked: dict[str, Any] = {}
    jobs = [*jobs, *[jobs[0]] * (count - len(jobs))]
    for name, values in zip(Sites._fields, zip(*jobs, strict=True), strict=True):
        if values[0] is None or name == "budget":
            stacked[name] = None if values[0] is None else np.array(values, float)
            continue
        stacked[name] = np.zeros((count, *values[0].shape[:-1], slots), values[0].dtype)
        for padded, value in zip(stacked[name], values, strict=True):
            padded[..., : value.shape[-1]] = value
    return Sites(**stacked)


def unstack_sizings(batch: Sizing, jobs: Sequence[Sites]) -> list[Sizing]:
    """Each job's own result, in NumPy arrays and without the padding."""
    each = zip(jobs, *(np.asarray(values) for values in batch), strict=False)
    return [Sizing(x[:, : len(job.bus)], *rest) for job, x, *rest in each]


class Engine:
    """Sizes, scores and surveys for one statement. Arguments and results are NumPy's."""

    def __init__(
        self,
        statement: Statement,
        solver: SizingSolver = phase_i_ii,
        network: NetworkModel = distflow,
    ) -> None:
        self.statement, self.solver, self.network = statement, solver, network
        self.problem: Problem = statement.problem
        self.sizings = 0
        self.slots = SLOT_BUCKETS[1]
        """Never shrinks, so that a search compiles as few shapes as it can."""
        self.widest = WIDEST_CPU_CHUNK if on_cpu() else WIDEST_ACCELERATOR_CHUNK

    def one_at_a_time(self) -> None:
        """For a lone sizing, which gains nothing from spare slots or a batch."""
        self.slots, self.widest = SLOT_BUCKETS[0], 1

    def reserve(self, slots: int) -> None:
        """Make room for this many slots."""
        if slots > self.slots:
            self.slots = next((size for size in SLOT_BUCKETS if size >= slots), slots)

    @property
    def work(self) -> int:
        """Tangents in one sizing: a measure of its time."""
        return self.problem.circuits.p.size * self.slots

    @property
    def chunk(self) -> int:
        """How many jobs one call takes."""
        room = (CPU_CHUNK_ELEMENTS if on_cpu() else ACCELERATOR_CHUNK_ELEMENTS) // self.work
        return call_width(room, self.widest)

    def size(self, jobs: Sequence[Sites], tolerance: float | None = None) -> list[Sizing]:
        """The best variables for each job."""
        if not jobs:
            return []
        self.sizings += len(jobs)
        within = np.float64(search_tolerance() if tolerance is None else tolerance)
        self.reserve(max(len(job.bus) for job in jobs))
        calls_blas = 2 * self.slots + 1 >= LIBRARY_FACTOR
        with one_blas_thread() if calls_blas else contextlib.nullcontext():
            return self._size(jobs, within)

    def _size(self, jobs: Sequence[Sites], tolerance: np.float64) -> list[Sizing]:
        """Run the solver on jobs that fit `slots`, and wait for it."""
        run = program(size_all, self.solver, self.network)
        batches = self._in_chunks(jobs, lambda sites: run(self.problem, sites, tolerance))
        return [sizing for part, batch in batches for sizing in unstack_sizings(batch, part)]

    def score(self, jobs: Sequence[Sites]) -> tuple[Floats, Floats]:
        """The cost and the violation of each job at its start."""
        self.reserve(max((len(job.bus) for job in jobs), default=0))
        run = program(score_all, self.network)
        batches = self._in_chunks(jobs, lambda sites: run(self.problem, sites))
        cost, violation = np.hstack([np.array(batch)[:, : len(part)] for part, batch in batches])
        return cost, violation

    def survey(
        self, controls: Controls, sizing: Sizing | None = None, network: NetworkModel | None = None
    ) -> Any:
        """A `Survey`, with limits priced at the multipliers of `sizing`, if given."""
        run = program(survey_one, network or self.network)
        return jax.tree.map(np.asarray, run(self.problem, controls, self.multipliers(sizing)))

    def multipliers(self, sizing: Sizing | None) -> Floats:
        """A sizing's price of every limit, in the order of `excess`; zeros if there is none."""
        multipliers = np.zeros((len(self.statement.levels), self.statement.limit_count))
        if sizing is not None:
            np.put_along_axis(multipliers, np.asarray(sizing.limits), sizing.multipliers, axis=1)
        return multipliers

    def _in_chunks(
        self, jobs: Sequence[Sites], run: Callable[[Sites], Any]
    ) -> list[tuple[Sequence[Sites], Any]]:
        chunk = self.chunk
        parts = [jobs[start : start + chunk] for start in range(0, len(jobs), chunk)]
        return [(part, run(stack_sites(part, chunk, self.slots))) for part in parts]
