"""Threads: pools that compute as their caller does, and BLAS kept to one while a program calls it.

OpenBLAS spreads even a 17-row solve over all cores, and its threads spin while they wait. On a busy
machine that made a search hundreds of times slower.
"""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

_lock = threading.Lock()
_limits: list[Any] = []
"""One for each use under way. The first knows the caller's own setting."""


class JaxThreads(ThreadPoolExecutor):
    """A pool whose work has the precision and device that were in force where it was submitted.

    JAX's context managers, such as `jax.enable_x64`, hold only in the thread that entered them.
    """

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        config: Any = jax.config
        double, device = config.jax_enable_x64, config.jax_default_device
        products = config.jax_default_matmul_precision

        def as_caller() -> Any:
            with (
                jax.enable_x64(double),
                jax.default_device(device),
                jax.default_matmul_precision(products),
            ):
                return work(*args, **kwargs)

        return super().submit(as_caller)


def share_out(work: Callable[[Any], object], items: Iterable[Any], threads: int) -> None:
    """Do `work` on each item. The caller is one of the threads, since starting one takes time."""
    waiting = collections.deque(items)
    others = min(threads, len(waiting)) - 1

    def take_turns() -> None:
        try:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                work(item)
        finally:
            waiting.clear()  # After an error or an interrupt, the others stop too.

    with JaxThreads(max(others, 1)) as pool:
        started = [pool.submit(take_turns) for _ in range(others)]
        take_turns()
    for future in started:
        future.result()


@functools.cache
def _controller() -> Any:
    # JAX calls SciPy's LAPACK, which must be loaded before it can be found.
    import scipy.linalg  # noqa: F401
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Uses may overlap; the last to end restores the setting."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
