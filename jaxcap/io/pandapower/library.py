"""Calling pandapower: importing it late, and turning its failures into clear errors."""

import copy
import functools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeAlias

from jaxcap.model.errors import InputError, JaxcapError, import_extra

Net: TypeAlias = Any
Table: TypeAlias = Any


def module(name: str = "pandapower") -> ModuleType:
    """pandapower, one of its modules, or pandas, which comes with it."""
    with warnings.catch_warnings(action="ignore"):
        return import_extra(name, "pandapower", "a pandapower network")


@contextmanager
def guarded(action: str) -> Iterator[None]:
    """pandapower does not validate its tables, so a fault in them can surface as any exception."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except JaxcapError:
        raise
    except Exception as error:
        raise InputError(
            f"cannot {action} ({type(error).__name__}: {str(error)[:300]}). Check that "
            "pandapower.runpp solves it, and save it again with pandapower.to_json."
        ) from error


def empty_network() -> Net:
    """A network with nothing in it. Copying one takes a tenth of the time of making one."""
    return copy.deepcopy(_empty_network(module()))


@functools.cache
def _empty_network(pandapower: ModuleType) -> Net:
    return pandapower.create_empty_network(add_stdtypes=False)


def has_rows(net: Net, name: str) -> bool:
    """Whether the network has a table of this name with something in it."""
    return isinstance(net.get(name), module("pandas").DataFrame) and len(net[name]) > 0


def in_service(net: Net, name: str) -> Table:
    """The rows of a table that are switched on."""
    table = net[name]
    return table[table["in_service"].astype(bool)] if "in_service" in table else table
