"""The syntax tree. Runs of operators and subscripts are flat, so long ones do not recurse."""

from typing import NamedTuple, TypeAlias


class Text(NamedTuple):
    value: str


class Subscript(NamedTuple):
    """`(arguments)`, `{arguments}`, or `.` with the field's name as its one argument."""

    kind: str
    arguments: list["Expression"]


class Reference(NamedTuple):
    """A variable or a call. `end` and a bare `:` are references with those names."""

    name: str
    subscripts: list[Subscript]


class Operations(NamedTuple):
    """`first`, then each operator in turn, with its further operands if it has any."""

    first: "Expression"
    steps: list[tuple[str, list["Expression"]]]


class Row(NamedTuple):
    line: int
    cells: list["Expression"]
    plain: bool
    """Whether every cell is a bare number."""


class Brackets(NamedTuple):
    """A matrix in `[ ]` or a cell array in `{ }`."""

    kind: str
    rows: list[Row]


class Opaque(NamedTuple):
    """Valid MATLAB that has no value here."""

    what: str


Expression: TypeAlias = float | Text | Reference | Operations | Brackets | Opaque


class Assignment(NamedTuple):
    line: int
    targets: list[Reference]
    value: Expression


class Command(NamedTuple):
    """An expression on its own, or `return`, `break` or `continue` as a reference."""

    line: int
    value: Expression


class Clause(NamedTuple):
    """One arm of a block: its condition or range, if it has one, and its statements."""

    head: Expression | None
    body: list["Statement"]


class Block(NamedTuple):
    """`if`, `for`, `while`, `switch` or `try`. Only `for` has a `variable`."""

    line: int
    keyword: str
    clauses: list[Clause]
    variable: str | None = None


Statement: TypeAlias = Assignment | Command | Block


class Program(NamedTuple):
    """A script, or a file's first function with the names of its outputs."""

    outputs: list[str]
    body: list[Statement]
    local_functions: set[str]
