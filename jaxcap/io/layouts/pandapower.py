"""A pandapower network as `to_excel` saves it, or as a folder of its tables in CSV."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from jaxcap.io.pandapower.jsonfile import net_from_contents
from jaxcap.io.pandapower.library import module
from jaxcap.io.pandapower.read import net_feeder
from jaxcap.io.text.cells import Exact
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Feeder
from jaxcap.model.inventory import Reading

_SETTINGS = ("parameters", "user_pf_options", "dtypes")
_WORDS = {"": None, "True": True, "False": False, "TRUE": True, "FALSE": False}


def sheets_feeder(name: str, sheets: Sequence[Sheet], fixed_generators: bool) -> Feeder:
    """The feeder that the same network gives as JSON."""
    tables = {sheet.name: _table(sheet) for sheet in sheets}
    if tables.get("parameters", {}).get("columns") == ["parameter"]:
        # Early versions list these downwards.
        old = tables["parameters"]
        tables["parameters"] = {"columns": old["index"], "data": [[row[0] for row in old["data"]]]}
    settings = {key: _records(tables.pop(key, None)) for key in _SETTINGS}
    contents: dict[str, Any] = {}
    for record in settings["parameters"][:1]:
        contents |= {key: value for key, value in record.items() if value is not None}
        contents |= {
            key: str(record[key]) for key in ("version", "format_version") if key in record
        }
    contents["user_pf_options"] = next(iter(settings["user_pf_options"]), {})
    types: dict[Any, dict[Any, Any]] = {}
    for record in settings["dtypes"]:
        types.setdefault(record.get("element"), {})[record.get("column")] = record.get("dtype")
    notes = []
    if "version" not in contents:
        # The version decides how the tables are upgraded.
        is_old = "const_z_percent" in tables.get("load", {}).get("columns", ())
        contents["format_version"] = "2.14.0" if is_old else module().__format_version__
        notes.append("No sheet 'parameters' gives the frequency; took 50 Hz.")
    account = []
    for sheet in sheets:
        is_own = sheet.name in types or (not types and sheet.rows[0].cell(0) == "")
        if sheet.name in _SETTINGS:
            account.append(Reading(sheet.place, "pandapower's settings"))
        elif is_own and not sheet.name.startswith("res_") and not sheet.name.endswith("_std_types"):
            table = {"_object": tables[sheet.name], "dtype": types.get(sheet.name)}
            contents[sheet.name] = {"_class": "DataFrame"} | table
            account += [Reading(sheet.place, f"pandapower's {sheet.name}")] * bool(sheet.rows[1:])
        else:
            account.append(Reading(sheet.place, reason="no part of pandapower's power flow"))
    feeder = net_feeder(net_from_contents(contents, notes), name, fixed_generators, notes)
    return replace(feeder, account=tuple(account))


def _table(sheet: Sheet) -> dict[str, Any]:
    """As pandas splits a table. The first column is its index."""
    heading, *rows = sheet.rows
    columns = [(i, str(name)) for i, name in enumerate(heading.cells) if i and name]
    return {
        "columns": [name for _, name in columns],
        "index": [_value(row.cell(0), "", sheet) for row in rows],
        "data": [[_value(row.cell(i), name, sheet) for i, name in columns] for row in rows],
    }


def _records(table: dict[str, Any] | None) -> list[dict[str, Any]]:
    return [dict(zip(table["columns"], row, strict=True)) for row in table["data"]] if table else []


def _value(cell: str, column: str, sheet: Sheet) -> Any:
    if cell in _WORDS:
        return _WORDS[cell]
    with suppress(ValueError, RecursionError):
        if column == "geo" and not sheet.separator:
            return json.loads(cell)
        if isinstance(cell, Exact) or column not in ("name", "version", "format_version"):
            return int(cell) if cell.removeprefix("-").isdecimal() else float(cell)
    return str(cell)
