"""The MATLAB functions that can be followed. Each is pure, and returns a list of its outputs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxcap.io.matlab.values import (
    CannotFollow,
    Cell,
    Matrix,
    Value,
    check_size,
    concatenate,
    elementwise,
    known,
    matrix,
    numbers,
    operate,
    scalar,
    select,
)

Function = Callable[..., list[Any]]


def _each(function: Callable[[Matrix], Matrix], value: Value) -> list[Any]:
    array = numbers(value)
    result = function(array)
    if (np.isnan(result) & np.isfinite(array)).any():
        raise CannotFollow("it gives a complex number")
    return [result]


def _pair(function: Callable[..., Any], left: Value, right: Value) -> list[Any]:
    return [elementwise(function, left, right)]


def _shape(*sides: Value) -> tuple[int, int]:
    lengths = [scalar(n) for n in numbers(sides[0]).flat[:3]] if len(sides) == 1 else []
    lengths = lengths or [scalar(side) for side in sides] or [1]
    if len(lengths) > 2:
        raise CannotFollow("it makes an array of over two dimensions")
    check_size(lengths[0], lengths[-1])
    return max(int(lengths[0]), 0), max(int(lengths[-1]), 0)


def _filled(number: float | bool, *sides: Value) -> list[Any]:
    return [np.full(_shape(*sides), number)]


def _axis(dimension: Value) -> int:
    if scalar(dimension) not in (1, 2):
        raise CannotFollow("a dimension must be 1 or 2")
    return int(scalar(dimension)) - 1


def _reduce(function: Callable[..., Any], value: Value, dimension: Any = None) -> list[Any]:
    array = numbers(value)
    if dimension is not None:
        return [function(array, axis=_axis(dimension), keepdims=True)]
    axis = None if array.shape == (0, 0) else int(array.shape[0] == 1)
    return [function(array, axis=axis, keepdims=True)]


def _extreme(
    function: np.ufunc, value: Value, other: Any = None, dimension: Any = None
) -> list[Any]:
    if other is not None and dimension is None:
        return _pair(function, value, other)
    if not numbers(value).size:
        return [np.zeros((0, 0))]
    return _reduce(function.reduce, value, dimension)


def _mean(array: Matrix, axis: int | None, keepdims: bool) -> Matrix:
    """As `np.mean`, which warns where there is nothing to average."""
    return array.sum(axis, keepdims=keepdims) / (array.size if axis is None else array.shape[axis])


def _round(value: Value, digits: Value | float = 0.0) -> list[Any]:
    array, scale = numbers(value), np.float64(10) ** scalar(digits)
    return [np.trunc(array * scale + np.copysign(0.5, array)) / scale]  # halves go away from zero


def _size(value: Value, dimension: Any = None) -> list[Any]:
    if isinstance(value, Cell):
        shape = (len(value.rows), len(value.rows[0]) if value.rows else 0)
    else:
        shape = (int(bool(value)), len(value)) if isinstance(value, str) else matrix(value).shape
    return [shape if dimension is None else shape[_axis(dimension)]]


def _numel(value: Value) -> int:
    return math.prod(_size(value)[0])


def _find(value: Value, most: Any = None) -> list[Any]:
    array = numbers(value)
    places = np.flatnonzero(array.ravel("F")) + 1.0
    places = places if most is None else places[: max(int(scalar(most)), 0)]
    return [places[None] if array.shape[0] == 1 else places[:, None]]


def _is_member(value: Value, among: Value) -> list[Any]:
    """Whether each number is among the others, and where it first is, or 0."""
    array = numbers(value)
    members, first = np.unique(numbers(among).ravel("F"), return_index=True)
    found, places = np.isin(array, members), np.zeros(array.shape)
    places[found] = first[np.searchsorted(members, array[found])] + 1
    return [found, places]


def _sort_rows(value: Value, columns: Any = None) -> list[Any]:
    """A negative column sorts downwards."""
    array = numbers(value)
    order = np.arange(1.0, array.shape[1] + 1)[None] if columns is None else numbers(columns)
    keys = select(array, [slice(None), np.abs(order)]) * np.sign(order.ravel("F"))
    return [array[np.lexsort(keys.T[::-1])] if keys.size else array]


def _repmat(value: Value, *times: Value) -> list[Any]:
    array, (down, across) = matrix(value), _shape(*times)
    check_size(array.shape[0] * down, array.shape[1] * across)
    return [np.tile(array, (down, across))]


def _struct(*pairs: Value) -> list[Any]:
    names, values = pairs[::2], pairs[1::2]
    if len(pairs) % 2 or not all(isinstance(name, str) for name in names):
        raise CannotFollow("struct takes names and values in pairs")
    if any(isinstance(value, Cell) for value in values):
        raise CannotFollow("it makes an array of structs")
    return [dict(zip(names, values, strict=True))]


def _is_field(struct: Value, name: Value) -> list[Any]:
    if not isinstance(struct, dict) or not isinstance(name, str):
        raise CannotFollow("isfield takes a struct and a name")
    return [name in struct and known(struct[name]) is not None]


def _without_field(struct: Value, name: Value) -> list[Any]:
    if not isinstance(struct, dict) or not isinstance(name, str) or name not in struct:
        raise CannotFollow("rmfield takes a struct and the name of one of its fields")
    return [{field: value for field, value in struct.items() if field != name}]


def _same_text(left: Value, right: Value) -> list[Any]:
    if not isinstance(left, str) or not isinstance(right, str):
        raise CannotFollow("strcmp takes two texts")
    return [left == right]


def _operator(symbol: str, left: Value, right: Value) -> list[Any]:
    return [operate(symbol, left, right)]


_OPERATORS = {"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power": ".^"}
_EACH: dict[str, Callable[[Matrix], Matrix]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "floor", "ceil", "isnan")},
    **{name: getattr(np, name) for name in ("deg2rad", "rad2deg", "isinf")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "fix": np.trunc},
    "sind": lambda x: np.sin(np.radians(x)),
    "cosd": lambda x: np.cos(np.radians(x)),
    "tand": lambda x: np.tan(np.radians(x)),
    "asind": lambda x: np.degrees(np.arcsin(x)),
    "acosd": lambda x: np.degrees(np.arccos(x)),
    "atand": lambda x: np.degrees(np.arctan(x)),
    "double": lambda x: x,
    "logical": lambda x: x != 0,
}
_PAIR: dict[str, Callable[..., Any]] = {
    "hypot": np.hypot,
    "atan2": np.arctan2,
    "rem": np.fmod,
    "mod": lambda a, b: np.where(b == 0, a, np.mod(a, b)),
}
_FILLS = {
    **{"zeros": 0.0, "ones": 1.0, "pi": math.pi, "eps": math.ulp(1.0)},
    **{"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan},
}

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_each, function) for name, function in _EACH.items()},
    **{name: partial(_pair, function) for name, function in _PAIR.items()},
    **{name: partial(_filled, number) for name, number in _FILLS.items()},
    **{name: partial(_reduce, getattr(np, name)) for name in ("sum", "prod", "any", "all")},
    **{name: partial(_operator, symbol) for name, symbol in _OPERATORS.items()},
    "mean": partial(_reduce, _mean),
    "round": _round,
    "pi": lambda: [math.pi],
    "eps": lambda: [math.ulp(1.0)],
    "true": partial(_filled, True),
    "false": partial(_filled, False),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "size": _size,
    "numel": lambda value: [_numel(value)],
    "length": lambda value: [max(_size(value)[0]) if _numel(value) else 0],
    "isempty": lambda value: [_numel(value) == 0],
    "find": _find,
    "nnz": lambda value: [np.count_nonzero(numbers(value))],
    "ismember": _is_member,
    "sortrows": _sort_rows,
    "repmat": _repmat,
    "transpose": lambda value: [matrix(value).T],
    "vertcat": lambda *parts: [concatenate(parts, 0)],
    "horzcat": lambda *parts: [concatenate(parts, 1)],
    "deal": lambda *values: list(values),
    "struct": _struct,
    "isfield": _is_field,
    "rmfield": _without_field,
    "strcmp": _same_text,
    "nargin": lambda: [0],  # a case is loaded with no arguments
}
