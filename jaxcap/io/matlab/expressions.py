"""The value of an expression, within a budget of work."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcap.io.matlab.functions import Function
from jaxcap.io.matlab.syntax import (
    Brackets,
    Expression,
    Opaque,
    Operations,
    Reference,
    Row,
    Subscript,
    Text,
)
from jaxcap.io.matlab.tokens import MAX_NESTING
from jaxcap.io.matlab.values import (
    CannotFollow,
    Cell,
    Index,
    Matrix,
    Value,
    concatenate,
    known,
    matrix,
    numbers,
    operate,
    select,
)

# A step is one operation, or this many numbers made or copied; either takes microseconds.
_ELEMENTS_A_STEP = 100


class OutOfSteps(Exception):
    """The file asks for far more work than its size warrants."""


class Evaluator:
    """Evaluates expressions over `variables`. Nothing here changes a variable."""

    def __init__(self, functions: Mapping[str, Function], steps: int) -> None:
        self.variables: dict[str, Value] = {}
        self._functions = functions
        self._steps_left = steps
        self._end: int | None = None

    def spend(self, elements: int = 0) -> None:
        self._steps_left -= 1 + elements // _ELEMENTS_A_STEP
        if self._steps_left < 0:
            raise OutOfSteps

    def has(self, name: str) -> bool:
        """Whether a name is a variable or a function, so that reading it changes nothing."""
        return name in self.variables or name in self._functions

    def _made(self, value: Value) -> Value:
        self.spend(value.size if isinstance(value, np.ndarray) else 0)
        return value

    def value(self, node: Expression) -> Value:
        match node:
            case float():
                return np.array([[node]])
            case Text():
                return node.value
            case Reference():
                return self.outputs(node, 1)[0]
            case Operations():
                return self._operations(node)
            case Brackets(kind="["):
                return self._made(self._matrix(node.rows))
            case Brackets():
                rows = [[self.copy(self.value(c)) for c in row.cells] for row in node.rows]
                return Cell(tuple(map(tuple, rows)))
            case Opaque():
                raise CannotFollow(f"it uses {node.what}")

    def copy(self, value: Value, depth: int = 0) -> Value:
        """A value that shares no matrix with another, so that it can be changed in place."""
        check_depth(depth)
        if isinstance(value, dict):
            return {name: self.copy(field, depth + 1) for name, field in value.items()}
        if isinstance(value, Cell):
            rows = (tuple(self.copy(cell, depth + 1) for cell in row) for row in value.rows)
            return Cell(tuple(rows))
        return self._made(value.copy() if isinstance(value, np.ndarray) else value)

    def is_true(self, node: Expression) -> bool:
        return _all_true(self.value(node))

    def _operations(self, node: Operations) -> Value:
        value = self.value(node.first)
        for operator, operands in node.steps:
            if operator == "&&":
                value = matrix(_all_true(value) and self.is_true(operands[0]))
            elif operator == "||":
                value = matrix(_all_true(value) or self.is_true(operands[0]))
            else:
                value = operate(operator, value, *map(self.value, operands))
            self._made(value)
        return value

    def _matrix(self, rows: list[Row]) -> Matrix:
        if len(rows) == 1 and not rows[0].plain:
            return concatenate([self.value(cell) for cell in rows[0].cells], 1)
        blocks = [(row.line, block) for row in rows if (block := self._row(row)).size]
        widths = [block.shape[1] for _, block in blocks]
        if len(set(widths)) > 1:
            usual = np.bincount(widths).argmax()
            line, odd = next(pair for pair in blocks if pair[1].shape[1] != usual)
            raise CannotFollow(
                f"this row has {odd.shape[1]} numbers, where others have {usual}", line
            )
        return concatenate([block for _, block in blocks], 0)

    def _row(self, row: Row) -> Matrix:
        self.spend(len(row.cells))
        if row.plain:
            return np.array([row.cells])
        try:
            return concatenate([self.value(cell) for cell in row.cells], 1)
        except CannotFollow as fault:
            raise CannotFollow(fault.reason, fault.line or row.line) from None

    def outputs(self, node: Reference, count: int) -> list[Value]:
        """The first `count` outputs of a call, or the value of a variable."""
        self.spend()
        name, subscripts = node
        if name == "end" and self._end is not None:
            return [matrix(self._end)]
        if name in self.variables:
            results = [known(self.variables[name])]
        else:
            called = bool(subscripts) and subscripts[0].kind == "("
            results = self._call(name, subscripts[0].arguments if called else [], count)
            subscripts = subscripts[called:]
        if len(results) < count or (subscripts and count > 1):
            raise CannotFollow(f"{name} does not give {count} outputs here")
        for subscript in subscripts:
            results = [self._subscripted(results[0], subscript)]
        return results[:count]

    def _call(self, name: str, nodes: list[Expression], count: int) -> list[Value]:
        if name not in self._functions:
            raise CannotFollow(f"{name} is not a variable, nor a function that jaxcap knows")
        arguments = [self._made(self.value(node)) for node in nodes]
        try:
            results: list[Any] = self._functions[name](*arguments)
        except TypeError:
            raise CannotFollow(f"it calls {name} with {len(arguments)} arguments") from None
        if name == "size" and count == 2:
            results = list(matrix(results[0]).flat)
        return [self._made(r if isinstance(r, str | dict | Cell) else matrix(r)) for r in results]

    def _subscripted(self, value: Value, subscript: Subscript) -> Value:
        if subscript.kind == ".":
            field = self.field_name(subscript)
            if not isinstance(value, dict) or field not in value:
                raise CannotFollow(f"the field {field[:40]} is not set")
            return known(value[field])
        array = matrix(value)
        return self._made(select(array, self.indices(array, subscript)))

    def field_name(self, subscript: Subscript) -> str:
        name = self.value(subscript.arguments[0])
        if not isinstance(name, str):
            raise CannotFollow("a field's name must be text")
        return name

    def indices(self, array: Matrix, subscript: Subscript) -> list[Index]:
        """A subscript's indices into `array`, with `end` as the length along each."""
        if subscript.kind != "(" or len(subscript.arguments) > 2:
            raise CannotFollow("a matrix takes one or two indices, in ( )")
        lengths = (array.size,) if len(subscript.arguments) == 1 else array.shape
        outer = self._end
        indices: list[Index] = []
        try:
            for length, node in zip(lengths, subscript.arguments, strict=False):
                self._end = length
                if isinstance(node, Reference) and node.name == ":":
                    indices.append(slice(None))
                    self.spend(length)
                else:
                    indices.append(matrix(self._made(self.value(node))))
        finally:
            self._end = outer
        return indices


def check_depth(depth: int) -> None:
    """Refuse structs and cells nested so deep that walking them could overflow the stack."""
    if depth > MAX_NESTING:
        raise CannotFollow(f"its structs or cells nest over {MAX_NESTING} deep")


def _all_true(value: Value) -> bool:
    array = numbers(value)
    if np.isnan(array).any():
        raise CannotFollow("a condition is NaN")
    return bool(array.size and array.all())
