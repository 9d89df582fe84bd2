"""Runs the compiled programs for a search: pads its requests to a few shapes, in chunks."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcap.model.feeder import Floats
from jaxcap.network import Network
from jaxcap.network.survey import Curvature
from jaxcap.runtime.kernels import as_one_kernel
from jaxcap.runtime.machine import call_width, on_cpu
from jaxcap.runtime.precision import by_precision
from jaxcap.runtime.programs import program
from jaxcap.runtime.threads import one_blas_thread
from jaxcap.sizing.direction import LIBRARY_FACTOR
from jaxcap.sizing.linearise import FEW_SLOTS
from jaxcap.sizing.phases import phase_i_ii
from jaxcap.sizing.problem import SIZES, Sites, respond, settings_of
from jaxcap.sizing.result import Sizing, SizingSolver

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


def size_all(solver: SizingSolver, network: Network, sites: Sites, tolerance: Array) -> Sizing:
    """Size each of a batch of `sites`."""

    def size(network: Network, one: Sites, tolerance: Array) -> Sizing:
        return solver(network, one, network.circuit_model, tolerance)

    if len(sites.bus) > 1:
        return jax.vmap(size, (None, 0, None))(network, sites, tolerance)
    is_tiny = sites.bus.size <= FEW_SLOTS and elements(network) <= ONE_KERNEL_ELEMENTS
    is_own = solver is phase_i_ii and network.fits_one_kernel
    lone = as_one_kernel(size) if is_tiny and is_own else size
    # Without vmap, loops need no masks for cases that have finished.
    only = lone(network, jax.tree.map(lambda x: x[0], sites), tolerance)
    return jax.tree.map(lambda x: jnp.asarray(x)[None], only)


def elements(network: Network) -> int:
    """A measure of one flow at every level."""
    return network.work * len(network.loss_price)


def score_all(network: Network, sites: Sites) -> tuple[Array, Array]:
    """The cost and the violation of each of a batch of `sites` at its `start`, with no sizing."""

    def score(one: Sites) -> tuple[Array, Array]:
        loss_cost, over = respond(network, one, settings_of(one.start), None)
        return loss_cost.sum() + jnp.sum(one.price * one.start[SIZES]), jnp.maximum(over.max(), 0)

    return jax.vmap(score)(sites)


def multipliers_of(network: Network, sizing: Sizing | None) -> Floats:
    """A sizing's price of every limit, in the order of `excess`; zeros if there is none."""
    multipliers = np.zeros((len(network.loss_price), network.limit_count))
    if sizing is not None:
        np.put_along_axis(multipliers, np.asarray(sizing.limits), sizing.multipliers, axis=1)
    return multipliers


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
    """Sizes and scores on one network. Arguments and results are NumPy's."""

    def __init__(self, network: Network, solver: SizingSolver = phase_i_ii) -> None:
        self.network, self.solver = network, solver
        self.curvature = Curvature(network)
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
        return elements(self.network) * self.slots

    @property
    def chunk(self) -> int:
        """How many jobs one call takes."""
        room = (CPU_CHUNK_ELEMENTS if on_cpu() else ACCELERATOR_CHUNK_ELEMENTS) // self.work
        return call_width(room, self.widest)

    def run(self, function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
        return program(function, *static)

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
        run = program(size_all, self.solver)
        batches = self._in_chunks(jobs, lambda sites: run(self.network, sites, tolerance))
        return [sizing for part, batch in batches for sizing in unstack_sizings(batch, part)]

    def score(self, jobs: Sequence[Sites]) -> tuple[Floats, Floats]:
        """The cost and the violation of each job at its start."""
        self.reserve(max((len(job.bus) for job in jobs), default=0))
        run = program(score_all)
        batches = self._in_chunks(jobs, lambda sites: run(self.network, sites))
        cost, violation = np.hstack([np.array(batch)[:, : len(part)] for part, batch in batches])
        return cost, violation

    def _in_chunks(
        self, jobs: Sequence[Sites], run: Callable[[Sites], Any]
    ) -> list[tuple[Sequence[Sites], Any]]:
        chunk = self.chunk
        parts = [jobs[start : start + chunk] for start in range(0, len(jobs), chunk)]
        return [(part, run(stack_sites(part, chunk, self.slots))) for part in parts]
