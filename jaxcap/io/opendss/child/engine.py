"""OpenDSSDirect.py's engine, through its C interface.

The `opendssdirect` module wraps this same library, but imports NumPy and pandas to do so, which
takes longer than reading the 8500-node feeder.
"""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

from dss_python_backend import ffi, lib

from jaxcap.io.opendss.child import ScriptError
from jaxcap.io.opendss.child.words import Names

Handle = Any
"""A pointer to one of the engine's objects."""

CONTROLS_HUNT, DEFINED_TWICE, NO_USER_MODEL = 485, 266, 567
_ERROR = lib.Error_Get_NumberPtr()

lib.DSS_Set_AllowForms(False)
lib.DSS_Set_AllowEditor(False)
lib.DSS_Set_AllowDOScmd(False)
lib.DSS_Set_AllowChangeDir(False)


class EngineError(ScriptError):
    def __init__(self, number: int, description: str) -> None:
        words = description.rpartition("Error Description:")[2].split()
        super().__init__(f"OpenDSS says: {' '.join(words)[:400]}")
        self.number = number


def check() -> None:
    """Raise what the engine last reported, if anything."""
    if _ERROR[0]:
        raise EngineError(lib.Error_Get_Number(), text(lib.Error_Get_Description()))


def run(command: str) -> None:
    lib.Text_Set_Command(command.encode())
    check()


def text(pointer: Handle) -> str:
    return ffi.string(pointer).decode("utf-8", "replace") if pointer else ""


class _Reply:
    """A buffer that the engine fills with an array, and grows as it needs."""

    def __init__(self, item: str) -> None:
        self._data, self._size = ffi.new(f"{item}**"), ffi.new("int32_t[4]")

    def __call__(self, getter: Callable[..., None], *arguments: object) -> list[Any]:
        getter(self._data, self._size, *arguments)
        check()
        return ffi.unpack(self._data[0], self._size[0]) if self._size[0] else []

    def raw(self, getter: Callable[..., None], *arguments: object) -> bytes:
        getter(self._data, self._size, *arguments)
        check()
        return ffi.buffer(
            self._data[0], self._size[0] * ffi.sizeof(ffi.typeof(self._data[0]).item)
        )[:]


floats, integers, _texts = _Reply("double"), _Reply("int32_t"), _Reply("char*")


def texts(getter: Callable[..., None], *arguments: object) -> list[str]:
    return [text(item) for item in _texts(getter, *arguments)]


COMMANDS = Names(
    "command",
    (
        text(lib.DSS_Executive_Get_Command(index + 1))
        for index in range(lib.DSS_Executive_Get_NumCommands())
    ),
)
OPTIONS = Names(
    "option",
    (
        text(lib.DSS_Executive_Get_Option(index + 1))
        for index in range(lib.DSS_Executive_Get_NumOptions())
    ),
)
CLASSES = {
    kind["name"].lower(): kind
    for kind in json.loads(text(lib.DSS_ExtractSchema(ffi.NULL, False)))["classes"]
}


@cache
def properties(kind: str) -> Names:
    if kind not in CLASSES:
        from jaxcap.model.errors import suggestion

        hint = suggestion(kind, CLASSES) or " Write the element as class.name."
        raise ScriptError(f"OpenDSS has no class of element {kind[:80]!r}.{hint}")
    names = (entry["name"] for entry in CLASSES[kind]["properties"])
    return Names(f"{CLASSES[kind]['name']} property", names)


def enabled(kind: str) -> list[Handle]:
    """The circuit's elements of one class that are in service."""
    count = lib.Obj_GetCount(ffi.NULL, CLASSES[kind]["index"])
    found = (
        ffi.unpack(lib.Obj_GetListPointer(ffi.NULL, CLASSES[kind]["index"]), count) if count else []
    )
    is_enabled = reader(kind, "enabled")
    return [element for element in found if is_enabled(element)]


@cache
def reader(kind: str, name: str) -> Callable[[Handle], Any]:
    """A function that gives an element's property as the engine resolved it."""
    index = properties(kind).names.index(name)
    form = CLASSES[kind]["properties"][index]["type"]
    index += 1
    if form.startswith("Double") and "Array" in form and not form.startswith("DoubleOn"):
        return lambda element: floats(lib.Obj_GetFloat64Array, element, index)
    if form.startswith("Double") and "Matri" not in form:
        return lambda element: lib.Obj_GetFloat64(element, index)
    if form in ("IntegerArray", "MappedStringEnumArrayOnStructArray"):
        return lambda element: integers(lib.Obj_GetInt32Array, element, index)
    if form.startswith(("Integer", "MappedInt", "Boolean", "Enabled")):
        return lambda element: lib.Obj_GetInt32(element, index)
    return lambda element: text(lib.Obj_GetAsString(element, index)).lower()


def is_given(kind: str, element: Handle, name: str) -> bool:
    """Whether the script set this property."""
    return bool(lib.Obj_GetPropSeqPtr(element)[properties(kind).names.index(name) + 1])


def exists(kind: str, name: str) -> bool:
    return bool(lib.Obj_GetHandleByName(ffi.NULL, CLASSES[kind]["index"], name.encode()))


@cache
def readers(kind: str, names: str) -> list[tuple[str, Callable[[Handle], Any]]]:
    return [(name, reader(kind, name)) for name in names.split()]


def write(kind: str, element: Handle, name: str, value: float | list[int]) -> None:
    index = properties(kind).names.index(name) + 1
    if isinstance(value, list):
        lib.Obj_SetInt32Array(element, index, value, len(value), 0)
    elif isinstance(value, int):
        lib.Obj_SetInt32(element, index, value, 0)
    else:
        lib.Obj_SetFloat64(element, index, value, 0)
    check()


def linked(kind: str, element: Handle, name: str) -> Handle:
    """The object that a property names, which is false if there is none."""
    return lib.Obj_GetObject(element, properties(kind).names.index(name) + 1)


def name(element: Handle) -> str:
    return text(lib.Obj_GetName(element))


def full_name(element: Handle) -> str:
    return f"{text(lib.Obj_GetClassName(element)).lower()}.{name(element)}" if element else ""


def option(name: str) -> str:
    run(f"get {name}")
    return text(lib.Text_Get_Result()).strip().lower()


def admittance(element: Handle) -> bytes:
    """An element's primitive admittance: complex numbers, by columns."""
    return floats.raw(lib.Alt_CE_Get_YPrim, element)
