"""Following a file's statements.

A statement that cannot be followed leaves `Unknown` in whatever it assigns to, and so does any
statement that reads that. The caller then sees exactly which results are in doubt. A statement
that could change any variable, such as `eval` or a script's name, is an error at once.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from jaxcap.io.matlab.expressions import Evaluator, OutOfSteps, check_depth
from jaxcap.io.matlab.functions import FUNCTIONS, Function
from jaxcap.io.matlab.parser import parse
from jaxcap.io.matlab.syntax import (
    Assignment,
    Block,
    Brackets,
    Command,
    Expression,
    Reference,
    Row,
    Statement,
    Subscript,
    Text,
)
from jaxcap.io.matlab.tokens import MAX_NESTING
from jaxcap.io.matlab.values import CannotFollow, Unknown, Value, delete, matrix, store
from jaxcap.model.errors import InputError

# About a second of work. Each character adds a step, so a large case can loop over its rows.
BASE_STEPS = 200_000

_JUMPS = ("return", "break", "continue")
_RUNS_CODE = frozenset(
    {"eval", "evalc", "evalin", "assignin", "feval", "builtin", "str2func", "run", "source"}
)
_CHANGES_NO_VARIABLE = frozenset(
    """addpath assert axis bar clc clf close disp display fclose figure format fprintf grid hold
    legend more pause plot printf printpf runpf rundcpf runopf save savecase sprintf subplot tic
    title toc warning writematrix xlabel xlswrite ylabel""".split()  # noqa: SIM905
)
_REMEDY = "Correct it, or load the case in MATLAB or Octave and write it out with savecase."


class Workspace(NamedTuple):
    """What a file leaves: its variables, its function's outputs, and the lines skipped."""

    variables: dict[str, Value]
    outputs: list[str]
    skipped: list[int]


def cannot_follow(line: int, reason: str, consequence: str) -> str:
    """The message for a statement that matters and cannot be followed."""
    return f"line {line} cannot be followed: {reason}. {consequence}. {_REMEDY}"


def evaluate(
    text: str,
    functions: Mapping[str, Function] | None = None,
    scripts: Mapping[str, Mapping[str, float]] | None = None,
) -> Workspace:
    """Follow a script, or the first function of a file.

    Args:
        functions: More functions that the text may call.
        scripts: Scripts that it may name, each with the numbers that it defines.
    """
    program = parse(text)
    usable = {
        name: function
        for name, function in {**FUNCTIONS, **(functions or {})}.items()
        if name not in program.local_functions
    }
    run = _Run(Evaluator(usable, BASE_STEPS + len(text)), scripts or {})
    try:
        with np.errstate(all="ignore"):
            run.statements(program.body)
    except OutOfSteps:
        raise _fatal(run.line, "it loops for too long, or makes too many numbers") from None
    return Workspace(run.variables, program.outputs, sorted(run.skipped))


def _fatal(line: int, reason: str) -> InputError:
    return InputError(cannot_follow(line, reason, "It could change the network"))


class _Run:
    def __init__(self, evaluator: Evaluator, scripts: Mapping[str, Mapping[str, float]]) -> None:
        self._evaluator, self._scripts = evaluator, scripts
        self.variables = evaluator.variables
        self.skipped: set[int] = set()
        self.line = 1

    def statements(self, body: Sequence[Statement]) -> str | None:
        """Follow statements up to the first jump, and return that jump."""
        for statement in body:
            self.line = statement.line
            self._evaluator.spend()
            jump = None
            try:
                match statement:
                    case Assignment():
                        self._assign(statement)
                    case Command():
                        jump = self._command(statement)
                    case Block():
                        jump = self._block(statement)
            except CannotFollow as fault:
                self._skip(statement, Unknown(fault.line or statement.line, fault.reason))
                self.skipped.add(statement.line)
            if jump:
                return jump
        return None

    def _assign(self, statement: Assignment) -> None:
        _, targets, node = statement
        if isinstance(node, Reference):
            values = self._evaluator.outputs(node, len(targets))
        elif len(targets) == 1:
            values = [self._evaluator.value(node)]
        else:
            raise CannotFollow("only a function gives several outputs")
        deletes = isinstance(node, Brackets) and node.kind == "[" and not node.rows
        for target, value in zip(targets, [self._evaluator.copy(v) for v in values], strict=True):
            self._put(target, value, deletes)

    def _put(self, target: Reference, value: Value, deletes: bool) -> None:
        check_depth(len(target.subscripts))
        holder, name, rest = self._locate(target)
        if not rest:
            holder[name] = value
            return
        array = matrix(holder.get(name, np.zeros((0, 0))))
        if len(rest) > 1:
            raise CannotFollow("it assigns into an array of structs")
        indices = self._evaluator.indices(array, rest[0])
        changed = delete(array, indices) if deletes else store(array, indices, matrix(value))
        written = np.prod(
            [n if isinstance(i, slice) else i.size for i, n in _sides(indices, array)]
        )
        self._evaluator.spend(int(written) + (0 if changed is array else changed.size))
        holder[name] = changed

    def _locate(self, target: Reference) -> tuple[dict[str, Value], str, list[Subscript]]:
        """The struct and name that a target's plain fields lead to, and the subscripts left."""
        holder, (name, subscripts) = self.variables, target
        for depth, subscript in enumerate(subscripts[:MAX_NESTING]):
            inner = holder.get(name, {})
            if isinstance(inner, np.ndarray) and not inner.size:
                inner = {}
            if subscript.kind != "." or not isinstance(inner, dict):
                return holder, name, subscripts[depth:]
            try:
                field = self._evaluator.field_name(subscript)
            except CannotFollow:
                return holder, name, subscripts[depth:]
            holder[name] = inner
            holder, name = inner, field
        return holder, name, []

    def _command(self, statement: Command) -> str | None:
        node = statement.value
        if not isinstance(node, Reference) or self._evaluator.has(node.name):
            self._evaluator.value(node)
        elif node.name in _JUMPS:
            return node.name
        elif node.name in self._scripts:
            self.variables.update({k: matrix(v) for k, v in self._scripts[node.name].items()})
        elif node.name in ("clear", "clearvars"):
            self._clear(node)
        else:
            raise CannotFollow(f"it calls {node.name}")
        return None

    def _clear(self, call: Reference) -> None:
        nodes = [node for subscript in call.subscripts for node in subscript.arguments]
        names = [node.value if isinstance(node, Text) else "" for node in nodes]
        if not all(name.isidentifier() for name in names):
            raise CannotFollow(f"it calls {call.name} with options or patterns")
        for name in list(self.variables) if names in ([], ["all"], ["variables"]) else names:
            self.variables.pop(name, None)

    def _block(self, block: Block) -> str | None:
        head, body = block.clauses[0]
        if block.keyword == "if":
            for head, body in block.clauses:
                if head is None or self._evaluator.is_true(head):
                    return self.statements(body)
            return None
        if block.keyword not in ("for", "while") or head is None:
            raise CannotFollow(f"jaxcap does not follow {block.keyword} blocks")
        for _ in self._turns(block.variable, head):
            self._evaluator.spend()
            jump = self.statements(body)
            if jump in ("return", "break"):
                return jump if jump == "return" else None
        return None

    def _turns(self, variable: str | None, head: Expression) -> Iterator[None]:
        if variable is None:
            while self._evaluator.is_true(head):
                yield
        else:
            for column in matrix(self._evaluator.copy(self._evaluator.value(head))).T:
                self.variables[variable] = column[:, None]
                yield

    def _skip(self, statement: Statement, unknown: Unknown) -> None:
        """Mark all that a statement could assign to as unknown, or refuse it."""
        targets = []
        for node in _walk(statement):
            self._evaluator.spend()
            match node:
                case Command(value=Reference("error")) if node is not statement:
                    pass  # a guard either stops the case from loading or changes nothing
                case Reference(name) if name in _RUNS_CODE and name not in self.variables:
                    raise _fatal(statement.line, f"it calls {name}, and jaxcap runs no code")
                case Command(value=Reference(name)) if not (
                    name in _CHANGES_NO_VARIABLE | _RUNS_CODE or self._evaluator.has(name)
                ):
                    raise _fatal(unknown.line, unknown.reason)
                case Assignment():
                    targets += node.targets
                case Block(variable=str(variable)):
                    targets.append(Reference(variable, []))
        for target in targets:
            # A computed field name may itself be in doubt, so stop at the first.
            plain = takewhile(_is_plain_field, target.subscripts)
            holder, name, _ = self._locate(Reference(target.name, list(plain)))
            if not isinstance(holder.get(name), Unknown):
                holder[name] = unknown


def _is_plain_field(subscript: Subscript) -> bool:
    return subscript.kind == "." and isinstance(subscript.arguments[0], Text)


def _sides(indices: Sequence[Any], array: np.ndarray) -> Iterator[tuple[Any, int]]:
    return zip(indices, array.shape if len(indices) == 2 else (array.size,), strict=True)


def _walk(root: Statement) -> Iterator[Any]:
    """Every node of a statement."""
    stack: list[Any] = [root]
    while stack:
        yield (node := stack.pop())
        if not (isinstance(node, Row) and node.plain):
            stack.extend(child for child in node if isinstance(child, tuple | list))
