"""TOML and JSON as people type them, with a message that names what to change."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from typing import Any

from jaxcap.model.errors import MOST_PROBLEMS_SHOWN, InputError

# What word processors, chat windows and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„«»", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | {"−": "-", "\u200b": ""}
)
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
# No key of a study is more than three deep, and tomllib takes quadratic time over dotted keys.
_DEEP_KEY = re.compile(
    r"""(?:^|[{,])[ \t\[]{0,200}+(?:(?:[\w-]++|"[^"\n]{0,200}"|'[^'\n]{0,200}')\s*+\.\s*+){50}""",
    re.MULTILINE,
)
# Each is tried on the line that the parser refused.
_TOML_SLIPS = {
    r"= *[-+]?\d[\d.]*[, ']\d": "Write numbers with a decimal point and no separators: 1500.5.",
    r"[=\[,] *[-+]?\.\d|\d\.(?!\d) *$": "Write a digit on each side of the point: 0.5.",
    r"= *[-+]?[\d.]+ *%": "Write a share, not a percentage: 0.07 for 7%.",
    r"= *(?:[$€£]|[-+]?[\d.]+ *[^\d\s.#])": "Write the number alone, with no unit or currency.",
    r"[=\[,] *0\d": 'Put a name with a leading zero in quotes: "007".',
    r"= *(?:True|False|TRUE|FALSE|[Yy]es|[Nn]o) *$": "Write true or false, in lower case.",
    r"= *$": "Give a value, or remove the line to take the default.",
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"""[=\[,] *[^\W\d][^"'=]*$""": 'Put text in quotes: "fixed".',
    r"^ *(?://|;|%)": "Start a comment with #.",
    r"^[^=]*:": "Write = in place of the colon.",
    r"^ *\w+ +\w[\w ]*=": "Join the words of a key with _.",
}


def _parsed(text: str, loads: Callable[[str], Any]) -> Any:
    """The text's data: as it stands, or else with plain quotes and spaces."""
    try:
        try:
            return loads(text)
        except (tomllib.TOMLDecodeError, json.JSONDecodeError):
            return loads(_plain(text))
    except RecursionError:
        raise InputError("brackets are nested absurdly deep. Check the file.") from None
    except (InputError, tomllib.TOMLDecodeError, json.JSONDecodeError):
        raise
    except ValueError:
        raise InputError("a number has thousands of digits. Correct it.") from None


def _plain(text: str) -> str:
    return _FENCE.sub("", text).translate(_TYPOGRAPHY)


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML file, or every line that is not TOML."""
    if _DEEP_KEY.search(text):
        raise InputError("a key is nested absurdly deep. Check the file.")
    problems: list[str] = []
    while True:
        try:
            data = _parsed(text, tomllib.loads)
        except tomllib.TOMLDecodeError as error:
            lines = _plain(text).split("\n")
            place = re.search(r"at line (\d+)", str(error))
            number = int(place[1]) if place else len(_plain(text).rstrip().split("\n"))
            line = lines[number - 1]
            problems.append(f"line {number}, {line.strip()[:60]!r}: {_toml_remedy(line, error)}")
            # After a bad `key = value`, the other lines can still be checked.
            alone = "=" in line and line.count("[") == line.count("]")
            if not alone or len(problems) == MOST_PROBLEMS_SHOWN or len(text) > 2**17:
                raise InputError(*problems) from None
            text = "\n".join([*lines[: number - 1], "", *lines[number:]])
            continue
        if problems:
            raise InputError(*problems)
        return data


def _toml_remedy(line: str, error: Exception) -> str:
    reason = str(error).partition(" (at ")[0]
    if re.search("overwrite|twice|mutate|redefine|Duplicate", reason):
        return "this is given twice. Keep one; a table that repeats is written as [[level]]."
    code = line[:300].partition("#")[0].rstrip()
    hints = (hint for slip, hint in _TOML_SLIPS.items() if re.search(slip, code))
    return f"not valid TOML ({reason}). {next(hints, 'Write key = value, or [table].')}"


def parse_json(text: str) -> Any:
    """The data of a JSON file, or the line that is not JSON."""
    if not text.strip():
        raise InputError("the file is empty. Check that it was saved.")
    try:
        return _parsed(text, lambda text: json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        before, after = error.doc[: error.pos].rstrip()[-30:], error.doc[error.pos :][:30]
        remedy = "Check the commas and brackets; write names in double quotes, and 0.5 for 0,5."
        if re.match(r",?\s*[\]}]", after) and (before.endswith(",") or after.startswith(",")):
            remedy = "Remove the comma before the closing bracket."
        elif after.startswith(("//", "#", "/*")):
            remedy = "JSON has no comments. Remove it."
        elif not after.strip():
            remedy = "The file ends early. Close its brackets, or save it again."
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). {remedy}"
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"{key[:60]!r} is given twice in one {{ }}. Keep one.")
    return table
