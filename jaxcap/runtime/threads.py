"""Keeping BLAS to one thread while a program calls it.

OpenBLAS spreads even a 17-row solve over all cores, and its threads spin while they wait. On a busy
machine that made a search hundreds of times slower.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []
"""One for each use under way. The first knows the caller's own setting."""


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
