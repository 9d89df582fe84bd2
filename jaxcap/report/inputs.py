"""What it takes to repeat a run: the study as a file, and the versions that ran it."""

import json
import platform
import re
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

from jaxcap._version import __version__


def versions() -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "numpy"))
    return f"jaxcap {__version__}, {libraries}, Python {platform.python_version()}"


def study_toml(study: Mapping[str, Any]) -> str:
    """A plan's `study` as a study file."""
    return "\n".join(_table(study, ())).strip()


def _table(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    inner = {}
    for key, value in table.items():
        is_list = isinstance(value, list | tuple)
        if isinstance(value, Mapping) or (is_list and value and isinstance(value[0], Mapping)):
            inner[key] = value
        # An empty list is every list's default.
        elif value is not None and (value or not is_list):
            yield f"{_key(key)} = {_value(value)}"
    for key, value in inner.items():
        name = ".".join(map(_key, (*path, key)))
        if not isinstance(value, Mapping):
            for entry in value:
                yield from ["", f"[[{name}]]", *_table(entry, (*path, key))]
        elif lines := list(_table(value, (*path, key))):
            yield from ["", f"[{name}]", *lines]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    # JSON's numbers, strings and lists are TOML's too, once what cannot be printed is escaped.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
