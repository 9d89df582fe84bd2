"""The keys that a study or plan file may hold."""

from typing import get_args

from jaxcap.io.profile import ProfileFile
from jaxcap.model import Profile
from jaxcap.model.record import Record


def _tables(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return [ProfileFile if annotation is Profile else annotation]
    return [table for inner in get_args(annotation) for table in _tables(inner)]


def dotted_keys(table, prefix=""):
    """Each key that holds a value, with the tables that lead to it: `capacitors.at.buses`."""
    for name, info in table.model_fields.items():
        key, inner = prefix + (info.alias or name), _tables(info.annotation)
        yield from dotted_keys(inner[0], f"{key}.") if inner else [key]


def leaves(data, path=()):
    """The path to each value in nested tables and lists, and the value."""
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(value, (*path, key))
    else:
        yield path, data
