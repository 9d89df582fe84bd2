"""A script's line as words, split as the engine splits it. What a word means is left to it."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jaxcap.io.opendss.child import ScriptError

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(rf"\{a}[^\{b}]*\{b}?" for a, b in _CLOSERS.items())
_BARE = r"(?:[^ \t,=!/]++|/(?!/))*+"
_WORD = re.compile(rf"(?:({_QUOTED}|{_BARE})[ \t]*=[ \t]*)?({_QUOTED}|{_BARE})[ \t]*[,=]?[ \t]*")
_VARIABLE = re.compile(r"@[^.^]+")


class Word(NamedTuple):
    """`name=value`, or a value alone. The value keeps its quotes: they make it a formula."""

    name: str
    value: str

    @property
    def text(self) -> str:
        return unquoted(self.value)


def split(line: str, variables: Mapping[str, str] | None = None) -> list[Word]:
    """The words before any comment. Like the engine, this stops at a value that is missing."""
    words = []
    for name, value in _WORD.findall(line.lstrip(" \t")):
        if not value:
            break
        # A quote may run to the end of its line. Left open in a variable, it would run on.
        if (closer := _CLOSERS.get(value[0])) and not value[1:].endswith(closer):
            value += closer
        if variables and "@" in value[:2]:
            value = _substituted(value, variables)
        words.append(Word(unquoted(name).lower(), value))
    return words


def joined(words: Iterable[Word]) -> str:
    return " ".join(f"{name}={value}" if name else value for name, value in words)


def unquoted(value: str) -> str:
    closer = _CLOSERS.get(value[:1])
    return value[1:].removesuffix(closer) if closer else value


def quoted(text: str) -> str:
    """The text as one value, which the engine cannot split into more."""
    if text and text[0] not in _CLOSERS and re.fullmatch(_BARE, text):
        return text
    for opener, closer in _CLOSERS.items():
        if closer not in text:
            return opener + text + closer
    raise ScriptError(f"{text[:80]} holds every kind of quote and bracket. Remove one kind.")


def _substituted(value: str, variables: Mapping[str, str]) -> str:
    text = unquoted(value)
    found = _VARIABLE.match(text)
    if not found or found[0].lower() not in variables:
        return value
    meaning, rest = variables[found[0].lower()], text[found.end() :]
    return quoted(unquoted(meaning) + rest) if rest else meaning


class Names:
    """The engine's commands, options or properties: any start of a name means the first to fit."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self.kind = kind
        self.names = [name.lower() for name in names]
        self._index = {name: index for index, name in enumerate(self.names)}
        for index, name in enumerate(self.names):
            for length in range(1, len(name)):
                self._index.setdefault(name[:length], index)

    def full(self, name: str) -> str:
        if name not in self._index:
            from jaxcap.model.errors import suggestion

            hint = suggestion(name, self.names) or " Correct or remove it."
            raise ScriptError(f"OpenDSS has no {self.kind} {name[:80]!r}.{hint}")
        return self.names[self._index[name]]

    def spelled_out(self, words: Iterable[Word]) -> list[Word]:
        """Each word with its full name. One without a name is the next after the last named."""
        spelled, index = [], -1
        for word in words:
            index = self._index.get(word.name, -1) if word.name else index + 1
            if index >= len(self.names):
                raise ScriptError(f"{word.value[:80]} has no {self.kind} to go to. Name one.")
            spelled.append(Word(self.names[index] if index >= 0 else self.full(word.name), word[1]))
        return spelled
