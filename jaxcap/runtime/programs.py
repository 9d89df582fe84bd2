"""Compiling jaxcap's own top-level programs, which are many small steps on small arrays."""

import functools
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from typing import Any

import jax
import numpy as np

from jaxcap.runtime.kept import kept
from jaxcap.runtime.machine import on_cpu, usable_cores
from jaxcap.runtime.threads import JaxThreads

_CPU_OPTIONS: dict[str, Any] = {
    # Here the classic emitter at a low level compiles twice as fast, and runs no slower.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    # These split small reductions into several kernels, and large operations between threads,
    # which fails to compile inside `as_one_kernel`.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
_SHAPES: set[Hashable] = set()


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Those of the tuned options that this XLA knows, on a CPU."""
    if not on_cpu():
        return {}
    if _accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})}


@functools.cache
def wide_options() -> dict[str, Any]:
    """For long runs over many lanes: the newer emitter vectorises them, but compiles slowly."""
    options = compiler_options().copy()
    options.pop("xla_cpu_use_fusion_emitters", None)
    if "xla_backend_optimization_level" in options:
        options["xla_backend_optimization_level"] = 2
    return options


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(dict(options))
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


class Program:
    """A jitted function that can compile on another core, ahead of its first call."""

    def __init__(self, jitted: Any) -> None:
        self._jitted = jitted
        self._compiling: Future[Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if compiling := self._compiling:
            # Whatever went wrong there, the call meets it again and raises it.
            wait([compiling])
            self._compiling = None
        return self._jitted(*arguments)

    def expect(self, *arguments: Any) -> None:
        """Start to compile for arguments of these shapes. Only the tracing is waited for."""
        if usable_cores() > 1:
            pool = JaxThreads(1, "jaxcap-compile")
            self._compiling = pool.submit(self._jitted.lower(*arguments).compile)
            pool.shutdown(wait=False)


def is_first_of_its_shape(tree: Any) -> bool:
    """Whether nothing of this shape was asked about before, so that its programs may be missing."""
    leaves, structure = jax.tree.flatten(tree)
    shape = structure, *map(np.shape, leaves)
    is_first = shape not in _SHAPES
    _SHAPES.add(shape)
    return is_first


def program(function: Callable[..., Any], *static: Any, wide: bool = False) -> Program:
    """`function`, compiled with its first arguments fixed. Not for use inside another `jit`.

    One that is `wide` takes `wide_options`.
    """
    return _program(function, wide, *static)


@functools.lru_cache(maxsize=64)
def _program(function: Callable[..., Any], wide: bool, *static: Hashable) -> Program:
    def jit_as(name: str) -> Any:
        fixed = functools.partial(function, *static)
        fixed.__name__ = name  # type: ignore[attr-defined]
        return jax.jit(fixed, compiler_options=wide_options() if wide else compiler_options())

    return Program(kept(jit_as, function, (*static, wide)))
