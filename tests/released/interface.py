"""The public interface as plain data. Run it in a release to record that release."""

import dataclasses
import enum
import importlib
import inspect
import json

import pydantic
import typer.main

PACKAGES = ("", ".io", ".model", ".report", ".batch", ".sensitivity", ".relaxations", ".sizing")
PACKAGES += (".distflow",)
PLAIN = (type(None), bool, int, float, str, tuple)


def names():
    """Each public function, class and method, with its parameters and fields."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"jaxcap{package}")
        for name in module.__all__:
            found |= _described(f"jaxcap{package}.{name}", getattr(module, name))
    return found


def _described(name, thing):
    if not inspect.isclass(thing):
        return {name: {"parameters": _parameters(thing)}}
    if issubclass(thing, enum.Enum):
        return {name: {"members": {member.name: member.value for member in thing}}}
    if issubclass(thing, pydantic.BaseModel):
        return {name: {"keys": dict(_keys(thing))}} | _methods(name, thing)
    is_made_by_users = dataclasses.is_dataclass(thing) or issubclass(thing, tuple)
    return {name: {"parameters": _parameters(thing) if is_made_by_users else []}} | _methods(
        name, thing
    )


def _methods(name, owner):
    found = {}
    for key in dir(owner):
        member = inspect.getattr_static(owner, key)
        function = getattr(member, "__func__", None) or getattr(member, "fget", None)
        function = function or getattr(member, "func", member)
        is_public = not key.startswith("_") or key in ("__init__", "__call__")
        if is_public and inspect.isfunction(function) and function.__module__.startswith("jaxcap"):
            found[f"{name}.{key}"] = {"parameters": _parameters(function)[1:]}
    return found


def _parameters(function):
    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, PLAIN) else "optional"

    parameters = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in parameters]


def _keys(record, prefix=""):
    from jaxcap.model.record import _tables_in

    for name, field in record.model_fields.items():
        key = prefix + (field.alias or name)
        default = repr(field.default) if isinstance(field.default, PLAIN) else "optional"
        yield key, "required" if field.is_required() else default
        for table in _tables_in(field.annotation):
            yield from _keys(table, f"{key}.")


def commands():
    """Each command's arguments and flags, with their defaults."""
    from jaxcap.cli.app import app

    group = typer.main.get_command(app)
    return {
        name: {
            (flag if flag.startswith("-") else f"argument {i}"): (
                "required" if parameter.required else repr(parameter.default)
            )
            for i, parameter in enumerate(command.params)
            for flag in (*parameter.opts, *parameter.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


if __name__ == "__main__":
    lines = [
        f"{json.dumps(kind + ' ' + name)}: {json.dumps(entry)}"
        for kind, entries in (("name", names()), ("command", commands()))
        for name, entry in entries.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
