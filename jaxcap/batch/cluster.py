"""Placing a batch on a Dask cluster. Each worker takes a part, and solves it in lock step.

Dask gives a dead worker's parts to the others. Plans come back to the client, which alone writes
files, so workers need no shared disk.
"""

import logging
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any

from jaxcap.batch.keys import solver_identity
from jaxcap.batch.local import by_shape, place_here
from jaxcap.batch.results import Failure, Job
from jaxcap.model import InputError, Plan, SolveError
from jaxcap.model.errors import import_extra

LARGEST_PART = 64
"""Enough cases to fill the calls, and few enough that results arrive steadily."""
PARTS_FOR_EACH_THREAD = 4
"""So that workers that are quick, or join late, find something left to take."""
CONNECT_SECONDS = 15
_PURPOSE = "A batch on a cluster"


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints, as tcp://HOST:8786."
        ) from None
    with client:
        yield client


@contextmanager
def local_workers(count: int) -> Iterator[Any]:
    """A client of new worker processes on this machine, which no other machine can reach."""
    distributed = _distributed()
    cluster = distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler serves its health, by default on a fixed port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    # By default, a worker that takes 15 seconds to restart is stopped for good.
    patient = import_extra("dask", "dask", _PURPOSE).config.set(
        {"distributed.deploy.lost-worker-timeout": "365 days"}
    )
    with patient, cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def place_on_cluster(
    cases: Mapping[int, Job], client: Any, progress: Callable[[str], None] | None = None
) -> Generator[tuple[int, Plan | Failure]]:
    """Each case's index and result, as its part ends."""
    distributed = _distributed()
    if not isinstance(client, distributed.Client):
        raise InputError(f"client is a {type(client).__name__}. Give a distributed.Client.")
    threads = sum(client.nthreads().values())
    if not threads and progress:
        progress("Waiting for the scheduler's first worker")
    order = by_shape(cases)
    size = min(len(order) // (PARTS_FOR_EACH_THREAD * max(threads, 1)) + 1, LARGEST_PART)
    parts = [order[start : start + size] for start in range(0, len(order), size)]
    suspects = yield from _place_parts(cases, parts, client)
    # Dask blames a death on every part that the worker held, so each suspect is tried alone.
    for index in suspects:
        if (yield from _place_parts(cases, [[index]], client)):
            error = SolveError("each worker that ran this study died. Give them more memory.")
            yield index, Failure(index, error)


def _place_parts(
    cases: Mapping[int, Job], parts: list[list[int]], client: Any
) -> Generator[tuple[int, Plan | Failure], None, list[int]]:
    """Yields results as their parts end, and returns the cases that Dask gave up on."""
    distributed = _distributed()
    running: dict[Any, list[int]] = {}
    ended, given_up = distributed.as_completed(loop=client.loop), []

    def submit(indices: list[int]) -> None:
        # Inside a partial, Dask does not search the cases for tasks of its own.
        work = partial(_place_part, {index: cases[index] for index in indices}, solver_identity())
        try:
            future = client.submit(work, key=f"jaxcap-{uuid.uuid4().hex}")
        except TypeError as error:
            raise InputError(
                f"a method cannot be sent to the workers ({error.__cause__ or error}). Let it hold "
                "no open file or lock, or put it in a module that the workers can import."
            ) from error
        running[future] = indices
        ended.add(future)

    try:
        for part in parts:
            submit(part)
        for future in ended:
            indices, results = running.pop(future), []
            try:
                results = future.result()
            except distributed.KilledWorker:
                # Halving the part closes in on the case that kills its workers.
                if half := len(indices) // 2:
                    submit(indices[:half])
                    submit(indices[half:])
                else:
                    given_up += indices
            except InputError:
                raise
            except Exception as error:
                raise SolveError(
                    f"the cluster failed ({type(error).__name__}: {error}). Check that the "
                    "scheduler runs and that every worker has jaxcap; then run the batch again."
                ) from error
            future.release()
            yield from results
    finally:
        for future in running:
            future.release()
    return given_up


def _place_part(cases: Mapping[int, Job], expected: str) -> list[tuple[int, Plan | Failure]]:
    """Runs on a worker. Its plans are saved under the client's version, so that must be its own."""
    if (own := solver_identity()) != expected:
        raise InputError(f"a worker has {own}, but this is {expected}. Make them the same.")
    return list(place_here(cases))


def _distributed() -> ModuleType:
    return import_extra("distributed", "dask", _PURPOSE)
