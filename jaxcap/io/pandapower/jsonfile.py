"""pandapower's JSON, read as plain data.

`pandapower.from_json` imports the modules and builds the classes that a file names. Here only
tables and numbers are built. Anything else, such as a controller, is dropped, so that a network
that is saved again does not name it either.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxcap.io.pandapower.controls import controller_notes
from jaxcap.io.pandapower.library import Net, Table, empty_network, guarded, module
from jaxcap.io.text.decoding import decode
from jaxcap.io.text.files import naming, read_bytes
from jaxcap.io.text.typed import parse_json
from jaxcap.model.errors import InputError

_RESAVE = "In Python, load it with pandapower and save it with pandapower.to_json."
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_SETTINGS = ("version", "format_version", "name", "f_hz", "sn_mva", "sn_kva", "user_pf_options")
_OBJECTS = ("controller", "characteristic", "group", "output_writer", "protection")
# pandapower's upgrade would look inside these tables' cells.
_KEPT_FROM_UPGRADE = (*_OBJECTS, "bus_geodata", "line_geodata")


def load_net(path: Path) -> tuple[Net, list[str]]:
    """The network in a JSON file, upgraded to the installed pandapower, and any notes."""
    data = read_bytes(path)
    with naming(path):
        if data.startswith(b"\x80") or path.suffix.lower() in _PICKLE_SUFFIXES:
            raise InputError(
                f"this is a pickle, which can run code when opened. If you trust it: {_RESAVE}"
            )
        text, notes = decode(data)
        contents = parse_json(text)
        while isinstance(contents, dict) and contents.get("_class") == "pandapowerNet":
            inner = contents.get("_object")
            contents = parse_json(inner) if isinstance(inner, str) else inner
        if not isinstance(contents, dict) or not _is_table(contents.get("bus")):
            raise InputError(
                "this is not a network as pandapower 2 or 3 saves it: it has no bus table. Check "
                f"the name. If it is from an older pandapower: {_RESAVE}"
            )
        return net_from_contents(contents, notes), notes


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def net_from_contents(contents: dict[str, Any], notes: list[str]) -> Net:
    """The network that these tables and settings make, as its JSON has them."""
    pandapower, pandas = module(), module("pandas")
    with guarded("read the network"):
        net = empty_network()
        net.update({key: _plain(contents[key]) for key in _SETTINGS if key in contents})
        net["format_version"] = _plain(contents.get("format_version", net["version"]))
        for key in ("f_hz", "sn_mva"):
            with suppress(TypeError, ValueError):  # the network's checks name what is no number
                net[key] = float(net[key])
    aside: dict[str, Table] = {}
    for name, value in contents.items():
        if name.startswith(("_", "res_")):
            continue
        if _is_table(value):
            with guarded(f"read the table {name}"):
                (aside if name in _KEPT_FROM_UPGRADE else net)[name] = _table(value)
        elif isinstance(net.get(name), pandas.DataFrame) and name not in _KEPT_FROM_UPGRADE:
            raise InputError(f"{name} should be a table, but is not. {_RESAVE}")
    with guarded(f"upgrade the network to pandapower {pandapower.__version__}"):
        net["bus_geodata"] = pandas.DataFrame(columns=["x", "y", "coords"])
        net["line_geodata"] = pandas.DataFrame(columns=["coords"])
        places = net["bus"].pop("geo") if "geo" in net["bus"] else None
        if "geo" in net["line"]:
            del net["line"]["geo"]
        pandapower.convert_format(net)
        net["bus"]["geo"] = places
    with guarded("read the table controller"):
        notes += controller_notes(aside)
    net.update({name: table for name, table in aside.items() if name not in _OBJECTS})
    return net


def _plain(value: Any) -> Any:
    """A value without the wrappers that name its type; None in place of any other object."""
    if isinstance(value, list):
        return [_plain(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    if "_class" not in value and "_module" not in value:
        return {key: _plain(inner) for key, inner in value.items()}
    kind, inner = str(value.get("_class")), value.get("_object")
    if kind.startswith("bool"):
        return inner in (True, "true", "True")
    return float(inner or 0) if kind.startswith(("float", "int")) else None


def _table(wrapper: dict[str, Any]) -> Table:
    pandas = module("pandas")
    body = wrapper["_object"]
    body = parse_json(body) if isinstance(body, str) else body
    body = _plain(body)
    if wrapper.get("orient", "split") == "split":
        table = pandas.DataFrame(body["data"], body["index"], body["columns"], dtype=object)
    else:
        table = pandas.DataFrame(body, dtype=object)
        if all(str(label).isdecimal() for label in table.index):
            table.index = table.index.astype("int64")
    if not len(table):
        table.index = table.index.astype("int64")
    dtypes = wrapper.get("dtype")
    for name in table.columns.unique():
        kind = str(dtypes.get(name, "")) if isinstance(dtypes, dict) else ""
        table[name] = _typed(table[name], kind)
    return table


def _typed(column: Any, kind: str) -> Any:
    """A column in its declared type where it fits; the network's checks name what does not."""
    try:
        if kind.startswith("float"):
            return column.astype(float)
        if kind in ("Int32", "Int64", "boolean"):
            return column.astype(kind)
    except (TypeError, ValueError, OverflowError):
        return column
    if not len(column) and kind.startswith(("bool", "int", "uint")):
        return column.astype(bool if kind == "bool" else "int64")
    return column if kind == "object" else column.infer_objects()
