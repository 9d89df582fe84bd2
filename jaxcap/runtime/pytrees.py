"""A caller's function or object as an argument of compiled code.

Compiled programs are found again by their static arguments. An object that has changed since it
was traced must not find its old program, so it is known here by its contents.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from jaxcap.runtime.digests import digest

MOST_PINNED = 256
"""Beyond this many, the oldest are forgotten, and compile again if they return."""


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class Static:
    """A function with no parameters. Each one compiles its own programs."""

    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __repr__(self) -> str:
        # Kept programs are found by this, so jaxcap's own must not show an address.
        if _is_own(self.function):
            return f"{self.function.__module__}.{self.function.__qualname__}"
        return repr(self.function)


class Pinned:
    """Stands for a callable with the contents that it had when it was pinned."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        if _pinned.get(_key(self.function)) is not self:
            # It has changed since, so what is traced now must not serve its old contents.
            for key in [key for key, each in list(_pinned.items()) if each is self]:
                _pinned.pop(key, None)
            return self.function(*arguments)
        result = self.function(*arguments)
        # What it writes to itself while it is traced, such as a count of calls, is no change.
        _pinned.setdefault(_key(self.function), self)
        return result


_pinned: dict[Hashable, Pinned] = {}


def pin(function: Callable[..., Any]) -> Callable[..., Any]:
    """A hashable stand-in for any callable, which is the same for as long as its contents are."""
    if _is_own(function) or isinstance(function, Pinned):
        return function
    pinned = _pinned.setdefault(_key(function), Pinned(function))
    # An equal one that was pinned before may have changed since.
    pinned.function = function
    for key in list(_pinned)[:-MOST_PINNED]:
        _pinned.pop(key, None)
    return pinned


def as_pytree(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """A pytree that can be called as `function` is, on arguments like `example`.

    The floats and arrays of a pytree or a dataclass are its leaves, so that new values run the old
    programs. All else is compiled in; and so are they, if its code needs to know their values.
    """
    if _is_own(function):
        return Static(function)
    if isinstance(function, Static) or isinstance(getattr(function, "func", None), Pinned):
        return function
    leaves: list[Any] = []
    try:
        frame = _without_data(function, leaves)
        if leaves:
            pytree = Partial(pin(frame), leaves)
            _call.eval_shape(pytree, *example)
            return pytree
    except Exception:
        # If the fault is not in hiding the values, it is raised again where they are known.
        pass
    return Static(pin(function))


@jax.jit
def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@dataclass
class _Frame:
    """An object less its data. A part is a frame, a constant, or `_Frame` itself for a leaf."""

    build: Callable[[list[Any]], Any]
    parts: list[Any]

    def filled(self, leaves: Iterator[Any]) -> Any:
        return self.build([_filled(part, leaves) for part in self.parts])

    def __call__(self, leaves: list[Any], *arguments: Any) -> Any:
        return self.filled(iter(leaves))(*arguments)


def _filled(part: Any, leaves: Iterator[Any]) -> Any:
    if isinstance(part, _Frame):
        return part.filled(leaves)
    return next(leaves) if part is _Frame else part


def _without_data(value: Any, leaves: list[Any]) -> Any:
    """Moves the floats and arrays to `leaves`."""
    if isinstance(value, jax.Array):
        leaves.append(value)
        return _Frame
    if isinstance(value, float | np.floating | np.ndarray):
        # A copy, since the caller may write to an array while a program reads it.
        leaves.append(np.array(value))
        return _Frame
    parts, structure = jax.tree.flatten(value)
    if len(parts) != 1 or parts[0] is not value:
        build = functools.partial(jax.tree.unflatten, structure)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        fields |= getattr(value, "__dict__", {})
        build, parts = functools.partial(_instance, type(value), list(fields)), [*fields.values()]
    else:
        return value
    return _Frame(build, [_without_data(part, leaves) for part in parts])


def _instance(kind: type, names: list[str], values: list[Any]) -> Any:
    """Without its `__init__`, whose checks could not read traced values."""
    instance: Any = object.__new__(kind)
    for name, value in zip(names, values, strict=True):
        object.__setattr__(instance, name, value)
    return instance


def _key(function: Callable[..., Any]) -> tuple[str, Any]:
    """Its contents, and whatever else tells it from others by Python's own rule."""
    try:
        return digest(function), hash(function)
    except TypeError:
        return digest(function), type(function)


def _is_own(function: Any) -> bool:
    module, name = getattr(function, "__module__", None) or "", getattr(function, "__name__", "")
    return module.startswith("jaxcap.") and getattr(sys.modules.get(module), name, None) is function
