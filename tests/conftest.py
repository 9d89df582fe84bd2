"""Settings for the whole run, which its workers and subprocesses inherit."""

import os
import shutil
import tempfile


def pytest_configure(config):
    # Workers fill the cores already, and BLAS threads that wait for one another are very slow.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.mkdtemp(prefix="jaxcap-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
        # As for the command: one worker then loads what the other has traced.
        os.environ["JAXCAP_PROGRAMS_DIR"] = folder
