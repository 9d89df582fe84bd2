import jax
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from jaxcap.runtime.threads import JaxThreads, one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_sizings_get_one_thread_and_then_restore_the_callers_setting():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in blas_threads()
        second.__exit__(None, None, None)
        assert blas_threads() == before


@pytest.mark.parametrize("double", [False, True])
def test_a_pools_work_has_the_callers_precision(double):
    with JaxThreads(1) as pool, jax.enable_x64(double):
        assert pool.submit(jax.numpy.zeros, 1).result().dtype.itemsize == (8 if double else 4)
