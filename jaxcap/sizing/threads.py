"""Keeping BLAS to one thread while a sizing calls it.

OpenBLAS spreads even a 17-row solve over all cores, and its threads spin while they wait. On a busy
machine that made a search hundreds of times slower.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from jaxcap.sizing.direction import LIBRARY_FACTOR

_lock = threading.Lock()
_limits: list[Any] = []
"""One for each sizing under way. The first knows the caller's own setting."""


@functools.cache
def _controller() -> Any:
    # JAX calls SciPy's LAPACK, which must be loaded before it can be found.
    import scipy.linalg  # noqa: F401
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread(slots: int) -> Iterator[None]:
    """For sizings of this many slots. Uses may overlap; the last to end restores the setting."""
    if 2 * slots + 1 < LIBRARY_FACTOR:
        yield
        return
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
