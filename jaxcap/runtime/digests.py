"""A name for all that a caller's function or object holds, so that a change to it is seen."""

import functools
import hashlib
import io
import pickle
import secrets
import site
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import jax
import numpy as np

_ACCESSORS = (staticmethod, classmethod, property, functools.cached_property)


def digest(value: Any) -> str:
    """Changes with its attributes, its code, and the closures and globals that the code names.

    Installed libraries count by name. A value that cannot be read is unlike any other.
    """
    data = io.BytesIO()
    try:
        _Reader(data, pickle.HIGHEST_PROTOCOL).dump(value)
    except (pickle.PicklingError, RecursionError):
        return secrets.token_hex()
    return hashlib.sha256(data.getbuffer()).hexdigest()


class _Reader(pickle.Pickler):
    """Pickle knows how to walk any object. What is written here is only hashed, never loaded."""

    def reducer_override(self, value: Any) -> Any:
        if value is tuple:
            return NotImplemented
        # Given as the state, contents are written after the object, and so may refer back to it.
        return tuple, (), _contents(value)


def _contents(value: Any) -> Any:
    if isinstance(value, FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
        held = value.__qualname__, cells, value.__defaults__, value.__kwdefaults__
        if _is_installed(value.__globals__.get("__name__")):
            return value.__module__, held
        return held, value.__code__, vars(value), list(_globals_named(value))
    if isinstance(value, type):
        if _is_installed(value.__module__):
            return value.__module__, value.__qualname__
        # Python keeps caches of its own in a class, under names with underscores.
        members = [
            (name, member)
            for name, member in vars(value).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        ]
        return value.__qualname__, value.__bases__, members
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, _ACCESSORS):
        return [getattr(value, name, None) for name in ("__func__", "fget", "func")]
    if isinstance(value, ModuleType):
        return value.__name__
    try:
        return _state(value)
    except Exception:
        # A lock, a file or a tracer: what can be said of it is which one it is.
        return type(value), id(value)


def _state(value: Any) -> Any:
    if isinstance(value, jax.Array | np.ndarray) and value.dtype.kind in "biufc":
        return str(value.dtype), value.shape, np.asarray(value).tobytes()
    if isinstance(value, jax.stages.Wrapped):
        return value.__wrapped__  # type: ignore[attr-defined]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return value.node_data(), value.children()
    reduced = value.__reduce_ex__(2)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _globals_named(function: FunctionType) -> Iterator[Any]:
    """With what it names in the caller's other modules, as in `settings.MARGIN`."""
    names, spaces = sorted(set(_names(function.__code__))), [function.__globals__]
    for space in spaces:
        for value in (space[name] for name in names if name in space):
            yield value
            is_callers = isinstance(value, ModuleType) and not _is_installed(value.__name__)
            if is_callers and all(vars(value) is not seen for seen in spaces):
                spaces.append(vars(value))


@functools.cache
def _is_installed(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    if package == "jaxcap" or package in sys.stdlib_module_names:
        return True
    folders = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib"))
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return package != "__main__" and path.startswith(folders)
