"""From MATLAB text to tokens. Inside brackets, the spaces that part two cells become commas."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxcap.model.errors import InputError

# Case files nest three or four deep. This keeps the parser far from Python's recursion limit.
MAX_NESTING = 40
# A row this long that is parted by both spaces and bare commas has decimal commas.
_TABLE_ROW_CELLS = 8

BLOCK_ENDS = frozenset(
    {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"}
)
KEYWORDS = BLOCK_ENDS | {
    *("function", "return", "break", "continue", "for", "while"),
    *("if", "elseif", "else", "switch", "case", "otherwise", "try", "catch"),
}

# What pasting from a paper or a word processor leaves behind.
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2018": "'", "\u2019": "'", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]++|\.\.\.[^\n]*+\n?)*+)(?:[%\#][^\n]*+)?
    (?:(?P<newline>\n|\Z)
      |(?P<number>(?:[0-9]++(?:\.(?![*/\\^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?[ij]?)
      |(?P<name>[A-Za-z_][A-Za-z0-9_]*+)
      |(?P<symbol>\.[*/\\^']|[=~!<>+*/-]=|&&|\|\||[-+*/\\^<>=&|~!:;,.@()\[\]{}'"])
      |(?P<stray>.))""",
    re.VERBOSE,
)
_STRING = {q: re.compile(f"((?:[^{q}\n]|{q}{q})*+){q}") for q in "'\""}
_NUMBER_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n\]%])")
_COMMAND_WORDS = re.compile(r"[ \t]++(?=[A-Za-z'\"]|-[A-Za-z])((?:'[^'\n]*+'|[^;,%\n])*+)")
_CLOSER = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """`kind` is the symbol or keyword itself, or number, row, string, name, words or eof."""

    kind: str
    value: Any
    line: int


def tokenize(text: str) -> Iterator[Token]:
    """The tokens of a file, ending in one of kind eof. A line end comes as `;`."""
    text = _without_block_comments(text)
    brackets: list[Token] = []
    position, line, last = 0, 1, ";"
    while position < len(text):
        inside = brackets[-1].kind if brackets else ""
        if inside == "[" and last in ("[", ";") and (row := _number_row(text, position, line)):
            cells, position = row
            yield Token(last := "row", cells, line)
            continue
        match = _TOKEN.match(text, position)
        assert match and match.lastgroup  # the last alternative takes any character
        group, space, position = match.lastgroup, match["space"], match.end()
        word = match[group]
        line += space.count("\n")
        after_value = last in ("number", "name", "string", "'", ")", "]", "}") or (
            last == "end" and bool(brackets)
        )
        if space and after_value and inside in ("[", "{") and _starts_cell(match, text):
            yield Token(",", ",", line)
            after_value = False

        if group == "newline":
            token = Token(";", "the end of the line", line)
            line += 1
        elif group == "number":
            digits = word.lower().replace("d", "e").replace("i", "j")
            token = Token("number", complex(digits) if "j" in digits else float(digits), line)
        elif group == "name":
            token = Token(word if word in KEYWORDS and last != "." else "name", word, line)
            starts_statement = token.kind == "name" and not brackets and last in (";", ",")
            if starts_statement and (words := _COMMAND_WORDS.match(text, position)):
                yield token
                token, position = Token("words", words[1].split(), line), words.end()
        elif word == '"' or (word == "'" and not after_value):
            if not (string := _STRING[word].match(text, position)):
                raise InputError(f"line {line}: a text has no closing {word}. Add it.")
            token, position = Token("string", string[1].replace(word * 2, word), line), string.end()
        elif group == "symbol":
            token = Token({".'": "'", "!": "~", "!=": "~="}.get(word, word), word, line)
            _track_brackets(brackets, token)
        else:
            raise InputError(
                f"line {line}: {word!r} has no meaning in a MATLAB case file. Remove it, or "
                "start a comment with %."
            )
        last = token.kind
        yield token
    if brackets:
        kind, _, opened = brackets[-1]
        raise InputError(
            f"line {opened}: this {kind} is never closed. Add its {_CLOSER[kind]}, and check "
            "that the file is not cut short."
        )
    yield Token("eof", "the end of the file", line)


def _without_block_comments(text: str) -> str:
    lines = text.translate(_LOOKALIKES).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    opened = []
    for i, line in enumerate(lines):
        mark = line.strip()
        if mark in ("%{", "#{"):
            opened.append(i + 1)
        if opened:
            lines[i] = ""
            if mark in ("%}", "#}"):
                opened.pop()
    if opened:
        raise InputError(f"line {opened[0]}: this block comment is never closed. Add its %}}.")
    return "\n".join(lines) + "\n"


def _number_row(text: str, position: int, line: int) -> tuple[list[float], int] | None:
    """A whole row of plain numbers at once, since nearly all of a case is such rows."""
    if not (match := _NUMBER_ROW.match(text, position)):
        return None
    row = match[0]
    try:
        cells = list(map(float, row.replace(",", " ").split()))
    except ValueError:
        return None
    if "," in row and len(cells) >= _TABLE_ROW_CELLS and "." not in row:
        comma = re.search(r"(?<!\d)\d++,\d+", row)
        if comma and re.search(r"\d[ \t]+\d", row):
            raise InputError(
                f"line {line}: {comma[0][:30]} looks like a decimal comma, which MATLAB reads as "
                "two numbers. Write decimals with a point, or part all cells in the same way."
            )
    return (cells, match.end()) if cells else None


def _starts_cell(match: re.Match[str], text: str) -> bool:
    """Whether a token after a space opens a new cell: `[1 -2]` has two, `[1 - 2]` has one."""
    if match["symbol"] in ("+", "-"):
        return not text[match.end()].isspace()
    return match.lastgroup in ("number", "name") or match["symbol"] in tuple("([{'\"~!@")


def _track_brackets(brackets: list[Token], token: Token) -> None:
    if token.kind in _CLOSER:
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise too_deep(token.line)
    elif token.kind in _CLOSER.values():
        opener = brackets.pop() if brackets else None
        if opener is None or _CLOSER[opener.kind] != token.kind:
            what = f"the {opener.kind} of line {opener.line}" if opener else "anything"
            raise InputError(
                f"line {token.line}: this {token.kind} does not close {what}. Check the brackets."
            )


def too_deep(line: int) -> InputError:
    """The error for nesting past the limit."""
    return InputError(f"line {line}: the code nests over {MAX_NESTING} deep. Simplify it.")
