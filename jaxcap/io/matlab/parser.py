"""From tokens to a syntax tree, by recursive descent and operator precedence."""

from jaxcap.io.matlab.syntax import (
    Assignment,
    Block,
    Brackets,
    Clause,
    Command,
    Expression,
    Opaque,
    Operations,
    Program,
    Reference,
    Row,
    Statement,
    Subscript,
    Text,
)
from jaxcap.io.matlab.tokens import BLOCK_ENDS, MAX_NESTING, Token, tokenize, too_deep
from jaxcap.model.errors import InputError

# Room for arithmetic in every row of 100,000 buses and branches. A plain row counts as one.
MAX_TOKENS = 8_000_000

_LOOSEST_FIRST = ("||", "&&", "|", "&", "< <= > >= == ~=", ":", "+ -", "* / \\ .* ./ .\\", "sign")
_PRECEDENCE = {
    operator: rank
    for rank, operators in enumerate((*_LOOSEST_FIRST, "^ .^ '"))
    for operator in operators.split()
}
_LATER_CLAUSES = {"if": ("elseif", "else"), "switch": ("case", "otherwise"), "try": ("catch",)}
_BODY_ENDS = BLOCK_ENDS | {"eof", "function"} | {k for ks in _LATER_CLAUSES.values() for k in ks}


def parse(text: str) -> Program:
    """Parse a script or function file, or raise `InputError` with the line at fault."""
    return _Parser(text).program()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = tokenize(text)
        self._next = next(self._tokens)
        self._depth = self._taken = 0

    def _take(self) -> Token:
        token, self._next = self._next, next(self._tokens, self._next)
        self._taken += 1
        if self._taken > MAX_TOKENS:
            raise InputError(
                f"line {token.line}: the code is over {MAX_TOKENS:,} symbols long. Write the case "
                "out as plain numbers, with savecase."
            )
        return token

    def _accept(self, *kinds: str) -> Token | None:
        return self._take() if self._next.kind in kinds else None

    def _expect(self, kind: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected(f"a {kind}")
        return self._take()

    def _unexpected(self, wanted: str) -> InputError:
        return InputError(
            f"line {self._next.line}: expected {wanted}, but found {str(self._next.value)[:40]}. "
            "Correct the line, or make it a comment with %."
        )

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_deep(self._next.line)

    def program(self) -> Program:
        outputs: list[str] = []
        body = self._body()
        if not body and self._next.kind == "function":
            _, outputs, body = self._function()
        local_functions = set()
        while self._next.kind == "function":
            local_functions.add(self._function()[0])
        if self._next.kind != "eof":
            raise self._unexpected("another function or the end of the file")
        return Program(outputs, body, local_functions)

    def _function(self) -> tuple[str, list[str], list[Statement]]:
        line = self._take().line
        header = []
        while self._next.kind not in (";", "eof"):
            header.append(self._take())
        kinds = [token.kind for token in header]
        equals = kinds.index("=") if "=" in kinds else 0
        outputs = [token.value for token in header[:equals] if token.kind == "name"]
        names = [token.value for token in header[equals:] if token.kind == "name"]
        if not names:
            raise InputError(f"line {line}: write the first line as: function mpc = name")
        body = self._body()
        if self._accept("end", "endfunction"):
            while self._accept(";", ","):
                pass
        return names[0], outputs, body

    def _body(self) -> list[Statement]:
        statements: list[Statement] = []
        while self._next.kind not in _BODY_ENDS:
            if not self._accept(";", ","):
                statements.append(self._statement())
                if self._next.kind not in (";", ",") and self._next.kind not in _BODY_ENDS:
                    raise self._unexpected("the end of the statement")
        return statements

    def _statement(self) -> Statement:
        line = self._next.line
        if self._next.kind in ("if", "for", "while", "switch", "try"):
            return self._block()
        if jump := self._accept("return", "break", "continue"):
            return Command(line, Reference(jump.kind, []))
        left = self._expression()
        if isinstance(left, Reference) and (words := self._accept("words")):
            arguments: list[Expression] = [Text(word.strip("'\"")) for word in words.value]
            return Command(line, Reference(left.name, [Subscript("(", arguments)]))
        if not (operator := self._accept("=", "+=", "-=", "*=", "/=")):
            return Command(line, left)
        value = self._expression()
        if operator.kind != "=":
            value = Operations(left, [(operator.kind[0], [value])])
        cells = left.rows[0].cells if isinstance(left, Brackets) and len(left.rows) == 1 else [left]
        targets = [cell for cell in cells if isinstance(cell, Reference)]
        if len(targets) < len(cells):
            raise InputError(f"line {line}: only a variable can stand left of =. Correct the line.")
        return Assignment(line, targets, value)

    def _block(self) -> Block:
        self._descend()
        keyword, _, line = self._take()
        variable, head = None, None
        if keyword == "for":
            bracket = self._accept("(")
            variable = self._expect("name").value
            self._expect("=")
            head = self._expression()
            if bracket:
                self._expect(")")
        elif keyword != "try":
            head = self._expression()
        clauses = [Clause(head, self._body())]
        while clause := self._accept(*_LATER_CLAUSES.get(keyword, ())):
            if clause.kind == "catch":
                self._accept("name")
            head = self._expression() if clause.kind in ("elseif", "case") else None
            clauses.append(Clause(head, self._body()))
        if not self._accept(*BLOCK_ENDS):
            raise self._unexpected(f"the end of line {line}'s {keyword}")
        self._depth -= 1
        return Block(line, keyword, clauses, variable)

    def _expression(self, loosest: int = 0) -> Expression:
        self._descend()
        first = self._operand(loosest)
        steps: list[tuple[str, list[Expression]]] = []
        while (rank := _PRECEDENCE.get(self._next.kind, -1)) >= loosest:
            operator = self._take().kind
            operands = [] if operator == "'" else [self._expression(rank + 1)]
            if operator == ":" and self._accept(":"):
                operands.append(self._expression(rank + 1))
            steps.append((operator, operands))
        self._depth -= 1
        return Operations(first, steps) if steps else first

    def _operand(self, loosest: int) -> Expression:
        kind = self._next.kind
        if kind == "number":
            number = self._take().value
            return number if isinstance(number, float) else Opaque("a complex number")
        if kind == "string":
            return Text(self._take().value)
        if kind == "name":
            return Reference(self._take().value, self._subscripts())
        if self._accept("end", ":"):
            return Reference(kind, [])
        if self._accept("-", "+", "~"):
            if kind == "~" and self._next.kind in (",", "]"):
                return Reference("~", [])
            operand = self._expression(max(loosest, _PRECEDENCE["sign"]))
            return Operations(operand, [(f"sign{kind}", [])])
        if self._accept("("):
            inner = self._expression()
            self._expect(")")
            return inner
        if self._accept("[", "{"):
            return Brackets(kind, self._rows("]" if kind == "[" else "}"))
        if self._accept("@"):
            if self._accept("("):
                self._arguments(")")
            self._expression()
            return Opaque("a function handle")
        raise self._unexpected("a number, a name or a bracket")

    def _subscripts(self) -> list[Subscript]:
        subscripts = []
        while opener := self._accept("(", "{", "."):
            if opener.kind != ".":
                arguments = self._arguments(")" if opener.kind == "(" else "}")
            elif self._accept("("):
                arguments = [self._expression()]
                self._expect(")")
            else:
                arguments = [Text(self._expect("name").value)]
            subscripts.append(Subscript(opener.kind, arguments))
        return subscripts

    def _arguments(self, closer: str) -> list[Expression]:
        arguments: list[Expression] = []
        while not self._accept(closer):
            if arguments and not self._accept(","):
                raise self._unexpected(f"a comma or {closer}")
            arguments.append(self._expression())
        return arguments

    def _rows(self, closer: str) -> list[Row]:
        rows = []
        while not self._accept(closer):
            line = self._next.line
            if plain := self._accept("row"):
                rows.append(Row(line, plain.value, True))
            elif not self._accept(";", ","):
                cells = [self._expression()]
                while self._next.kind not in (";", closer):
                    if not self._accept(","):
                        raise self._unexpected(f"the next cell or {closer}")
                    if self._next.kind not in (";", closer):
                        cells.append(self._expression())
                rows.append(Row(line, cells, False))
        return rows
