"""MATLAB's values, operators and indexing. A number is a two-dimensional array."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]

# The widest table of a case, 25 columns, at the most buses that a feeder may have.
MAX_ELEMENTS = 12_500_000
# A product of matrices this costly takes a fraction of a second.
_MAX_MULTIPLICATIONS = 200_000_000


@dataclass(frozen=True)
class Cell:
    """A cell array, such as a case's bus names. It can be kept, but not computed with."""

    rows: tuple[tuple["Value", ...], ...]


@dataclass(frozen=True)
class Unknown:
    """What a statement that could not be followed leaves in its target."""

    line: int
    reason: str


Value: TypeAlias = Matrix | str | Cell | Unknown | dict[str, "Value"]
Index: TypeAlias = Matrix | slice


class CannotFollow(Exception):
    """An expression is outside the subset, or wrong. `line` is set if the cause lies earlier."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.line = reason, line


def known(value: Value) -> Value:
    """The value, unless an earlier statement left it unknown."""
    if isinstance(value, Unknown):
        raise CannotFollow(value.reason, value.line)
    return value


def matrix(value: Any) -> Matrix:
    """The value as numbers, in two dimensions."""
    if isinstance(known(value), str | Cell | dict):
        raise CannotFollow("it computes with text, a cell array or a struct")
    array = np.atleast_2d(value)
    return array if array.dtype == bool else array.astype(float, copy=False)


def numbers(value: Any) -> Matrix:
    """As `matrix`, with true and false as 1 and 0."""
    return matrix(value).astype(float, copy=False)


def scalar(value: Any) -> float:
    """The value as one finite number."""
    array = numbers(value)
    if array.size != 1 or not math.isfinite(array.item()):
        raise CannotFollow("one finite number is needed")
    return array.item()


def check_size(*shape: float) -> None:
    """Refuse a matrix that is too large, before it is made."""
    if not math.prod(max(side, 1) for side in shape) <= MAX_ELEMENTS:
        raise CannotFollow(f"it makes a matrix or range of over {MAX_ELEMENTS:,} numbers")


def _shapes(*arrays: Matrix) -> str:
    return " and ".join("×".join(map(str, array.shape)) for array in arrays)


def elementwise(function: Callable[..., Any], left: Value, right: Value) -> Matrix:
    """Apply a function of two numbers, repeating a single row or column as MATLAB does."""
    a, b = numbers(left), numbers(right)
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise CannotFollow(f"the sizes {_shapes(a, b)} do not agree")
    check_size(*map(max, a.shape, b.shape))
    return function(a, b)


def _power(base: Matrix, exponent: Matrix) -> Matrix:
    if ((base < 0) & (exponent != np.floor(exponent))).any():
        raise CannotFollow("it gives a complex number")
    return base**exponent


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": _power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "~=": np.not_equal, ".\\": lambda a, b: b / a},
    **{"&": np.logical_and, "|": np.logical_or},
}
_UNARY: dict[str, Callable[[Value], Matrix]] = {
    "sign+": numbers,
    "sign-": lambda value: -numbers(value),
    "sign~": lambda value: numbers(value) == 0,
    "'": lambda value: matrix(value).T,
}


def operate(operator: str, left: Value, *others: Value) -> Matrix:
    """Apply an operator to one, two or (for a range with a step) three operands."""
    if not others:
        return _UNARY[operator](left)
    if operator == ":":
        step = scalar(others[0]) if len(others) == 2 else 1.0
        return _range(scalar(left), step, scalar(others[-1]))
    a, b = numbers(left), numbers(others[0])
    if operator in _ELEMENTWISE:
        return elementwise(_ELEMENTWISE[operator], a, b)
    sizes = {"*": min(a.size, b.size), "/": b.size, "\\": a.size, "^": max(a.size, b.size)}
    if sizes[operator] == 1 or (operator == "*" and 1 in (a.size, b.size)):
        return elementwise(_ELEMENTWISE[f".{operator}"], a, b)
    if operator != "*" or a.shape[1] != b.shape[0]:
        raise CannotFollow(
            f"it takes {operator} of matrices ({_shapes(a, b)}); element by element is .{operator}"
        )
    check_size(a.shape[0], b.shape[1])
    if a.size * b.shape[1] > _MAX_MULTIPLICATIONS:
        raise CannotFollow(f"the product of {_shapes(a, b)} is too large")
    return a @ b


def _range(start: float, step: float, stop: float) -> Matrix:
    # The slack keeps the last point of 0:0.1:0.3, which rounding would drop.
    span = max((stop - start) / step + 1e-10, -1) if step else -1
    check_size(span)
    return start + step * np.arange(math.floor(span) + 1.0)[None]


def concatenate(parts: Sequence[Value], axis: int) -> Matrix:
    """Join matrices downwards (axis 0) or across (axis 1). Empty ones drop out."""
    arrays = [array for array in map(matrix, parts) if array.size]
    if not arrays:
        return np.zeros((0, 0))
    for array in arrays:
        if array.shape[1 - axis] != arrays[0].shape[1 - axis]:
            raise CannotFollow(f"matrices of {_shapes(arrays[0], array)} cannot be joined")
    check_size(sum(array.size for array in arrays))
    return np.concatenate(arrays, axis)


def _positions(index: Index, length: int, may_grow: bool = False) -> Matrix:
    """Zero-based positions, in column order."""
    if isinstance(index, slice):
        return np.arange(length)
    flat = index.ravel("F")
    if flat.dtype == bool:
        flat = np.flatnonzero(flat) + 1.0
    if flat.size:
        if not ((flat >= 1) & (flat == np.floor(flat))).all():
            raise CannotFollow("an index is not a whole number from 1 up")
        if flat.max() > length and not may_grow:
            raise CannotFollow(f"index {flat.max():g} is past the end, which is {length}")
        check_size(flat.max())
    return flat.astype(np.intp) - 1


def _check_count(indices: Sequence[Index]) -> None:
    if len(indices) not in (1, 2):
        raise CannotFollow("a matrix takes one or two indices")


def select(array: Matrix, indices: Sequence[Index]) -> Matrix:
    """`array(indices)`"""
    _check_count(indices)
    if len(indices) == 2:
        rows, columns = map(_positions, indices, array.shape)
        check_size(rows.size, columns.size)
        return array[rows[:, None], columns]
    index = indices[0]
    picked = array.T.flat[_positions(index, array.size)]
    if isinstance(index, slice):
        return picked[:, None]
    if 1 in array.shape and array.size != 1 and 1 in index.shape:
        return picked[None] if array.shape[0] == 1 else picked[:, None]
    if index.dtype == bool:
        return picked[None] if index.shape[0] == 1 else picked[:, None]
    return picked.reshape(index.shape, order="F")


def store(array: Matrix, indices: Sequence[Index], value: Matrix) -> Matrix:
    """`array(indices) = value`, in place unless the matrix must grow."""
    _check_count(indices)
    if array.dtype == bool and not np.isin(value, (0, 1)).all():
        raise CannotFollow("it puts other numbers than 0 and 1 in a logical matrix")
    if len(indices) == 1:
        places = _positions(indices[0], array.size, may_grow=min(array.shape) <= 1)
        if (length := places.max(initial=-1) + 1) > array.size:
            is_column = array.shape[1] == 1 and array.shape[0] > 1
            array = _grown(array, (length, 1) if is_column else (1, length))
        if value.size not in (1, places.size):
            raise CannotFollow(f"it puts {value.size} numbers in {places.size} places")
        array.T.flat[places] = value.ravel("F")
        return array
    lengths = array.shape
    if lengths == (0, 0):
        both = all(isinstance(index, slice) for index in indices)
        lengths = value.shape if both or 1 not in value.shape else (value.size, value.size)
    rows, columns = (_positions(i, n, True) for i, n in zip(indices, lengths, strict=True))
    shape = (rows.size, columns.size)
    check_size(*shape)
    if value.size != 1:
        if [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
            raise CannotFollow(f"it puts {_shapes(value)} numbers in {shape[0]}×{shape[1]} places")
        value = value.reshape(shape)
    array = _grown(array, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    array[rows[:, None], columns] = value
    return array


def _grown(array: Matrix, least: tuple[int, int]) -> Matrix:
    shape = tuple(map(max, array.shape, least))
    if shape == array.shape:
        return array
    check_size(*shape)
    grown = np.zeros(shape, array.dtype)
    grown[: array.shape[0], : array.shape[1]] = array
    return grown


def delete(array: Matrix, indices: Sequence[Index]) -> Matrix:
    """`array(indices) = []`"""
    _check_count(indices)
    if len(indices) == 1 and 1 in array.shape:
        return np.delete(array, _positions(indices[0], array.size), int(array.shape[0] == 1))
    for axis in (0, 1):
        if len(indices) == 2 and isinstance(indices[1 - axis], slice):
            return np.delete(array, _positions(indices[axis], array.shape[axis]), axis)
    raise CannotFollow("only whole rows or columns can be deleted")
