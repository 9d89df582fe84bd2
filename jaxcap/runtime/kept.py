"""Compiled programs kept between runs of the command, so that a later run need not even trace.

JAX's own cache saves compiling, but finds its key by tracing, which takes most of a short run.
Here the key is jaxcap's source and the shapes of the arguments.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable, Hashable
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxcap.runtime.machine import on_cpu
from jaxcap.runtime.pytrees import Static

FOLDER_VARIABLE = "JAXCAP_PROGRAMS_DIR"
"""Set by the command line, once it knows that only this user can write there. Entries are code."""
DIGEST_BYTES = 32
TRACED_LIBRARIES = "jaxopt", "optax", "scipy"
"""Beside JAX and NumPy, those whose code or routines can end up in a program."""


def kept(
    jit_as: Callable[[str], Any], function: Callable[..., Any], static: tuple[Hashable, ...]
) -> Any:
    """The program, kept on disk if there is a folder for it and nothing but jaxcap went into it.

    `jit_as` makes it, under a given name.
    """
    folder, names = os.environ.get(FOLDER_VARIABLE), [_name(part) for part in (function, *static)]
    is_on = folder and jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    if not is_on or None in names or not on_cpu() or jax.device_count() > 1 or not _serializer():
        return jit_as(function.__name__)
    return _Kept(jit_as, function.__name__, names, Path(str(folder)))


class _Kept:
    """Stands in for a jitted function."""

    def __init__(
        self, jit_as: Callable[[str], Any], name: str, parts: list[Any], folder: Path
    ) -> None:
        self._jit_as, self._name, self._parts, self._folder = jit_as, name, parts, folder
        self._loaded: dict[Hashable, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        signature = _signature(arguments)
        if signature not in self._loaded and not _is_own(signature[0]):
            self._loaded[signature] = self._jit_as(self._name)
        if signature not in self._loaded:
            path = self._path(signature)
            self._loaded[signature] = _load(path) or _compile(self._lowered(arguments), path)
        return self._loaded[signature](*arguments)

    def lower(self, *arguments: Any) -> Any:
        """What a `compile()` then makes ready. Nothing is traced if there is an entry to load."""
        signature = _signature(arguments)
        is_needed = signature not in self._loaded and _is_own(signature[0])
        path = self._path(signature)
        lowered = self._lowered(arguments) if is_needed and not path.exists() else None

        def make_ready() -> None:
            if is_needed and (ready := _compile(lowered, path) if lowered else _load(path)):
                self._loaded[signature] = ready

        return SimpleNamespace(compile=make_ready)

    def _path(self, signature: Hashable) -> Path:
        key = hashlib.sha256(repr((_build(), self._parts, signature)).encode()).hexdigest()
        return self._folder / f"{self._name}-{key}-cache"

    def _lowered(self, arguments: tuple[Any, ...]) -> Any:
        # A hit in JAX's own cache would serialise without its code, so the name is new.
        return self._jit_as(f"{self._name}_{secrets.token_hex(8)}").lower(*arguments)


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, *map(jax.typeof, leaves)


def _is_own(structure: Any) -> bool:
    """Whether a pytree holds no type or function of a caller's, whose code no key would cover."""
    if (node := structure.node_data()) is None:
        return True
    kind, static = node
    if kind is Static:
        return _name(static.function) is not None
    is_known = kind.__module__.partition(".")[0] in ("builtins", "jaxcap")
    return is_known and all(map(_is_own, structure.children()))


def _name(part: Any) -> str | None:
    """None for anything whose behaviour its name and jaxcap's source do not settle."""
    if isinstance(part, int | str):
        return repr(part)
    module, name = getattr(part, "__module__", None) or "", getattr(part, "__name__", "")
    is_own = module.startswith("jaxcap.") and getattr(sys.modules.get(module), name, None) is part
    return f"{module}.{name}" if is_own else None


@functools.cache
def _build() -> tuple[Any, ...]:
    """All that a program depends on, beside its name and its arguments."""
    package, source = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source.update(path.read_bytes())
    settings = {k: v for k, v in os.environ.items() if k.startswith(("JAX_", "XLA_"))}
    settings.pop("JAX_LOG_COMPILES", None)
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    others = [metadata.version(name) for name in TRACED_LIBRARIES]
    return source.hexdigest(), versions, others, sorted(settings.items())


@functools.cache
def _serializer() -> Any:
    """None where JAX no longer has it, and its own cache alone is then used."""
    try:
        return importlib.import_module("jax.experimental.serialize_executable")
    except ImportError:
        return None


def _load(path: Path) -> Any:
    # An entry that fails in any way is compiled again and replaced.
    with contextlib.suppress(Exception):
        data = path.read_bytes()
        if hashlib.sha256(data[DIGEST_BYTES:]).digest() == data[:DIGEST_BYTES]:
            calls_lapack, parts = pickle.loads(data[DIGEST_BYTES:])
            if calls_lapack:
                # JAX finds LAPACK only when it lowers a call to it.
                jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
            # The cache drops what has gone unused longest. One that is read-only still serves.
            with contextlib.suppress(OSError):
                path.touch()
            return _serializer().deserialize_and_load(*parts)
    return None


def _compile(lowered: Any, path: Path) -> Any:
    compiled = lowered.compile()
    # A program that cannot be kept still runs.
    with contextlib.suppress(Exception):
        parts = _serializer().serialize(compiled)
        data = pickle.dumps(("lapack_" in lowered.as_text(), parts))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(data).digest() + data)
        Path(file.name).replace(path)
    return compiled
