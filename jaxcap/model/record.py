"""The base of studies and plans: immutable, validated once, with errors that name the key."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from jaxcap.model.errors import InputError, suggestion

# Pydantic does not export its metaclass, and a type checker cannot follow `type(BaseModel)`.
if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _bus_name(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_whole = hasattr(value, "__index__") and not isinstance(value, bool)
    return str(value) if is_whole else value


def _not_empty(buses: tuple[str, ...]) -> tuple[str, ...]:
    if not buses:
        raise ValueError("the list is empty. Name at least one bus, or leave this out")
    return buses


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
BusName = Annotated[str, BeforeValidator(_bus_name)]
Buses = Annotated[tuple[BusName, ...], AfterValidator(_not_empty)]


class KeyFaults(InputError):
    """Raised by a table's validator. Each problem begins with a key of that table."""


class _RaisesInputError(ModelMetaclass):
    # Overriding __init__ instead would make pydantic call it for every nested table too.
    def __call__(cls, /, *unnamed: Any, **values: Any) -> Any:
        if unnamed:
            name = cls.__name__
            raise TypeError(f"{name} takes only keywords. For a dict, use {name}.from_dict(keys).")
        return cls.from_dict(values)  # type: ignore[attr-defined]


class Record(BaseModel, metaclass=_RaisesInputError):
    """A table of a study or plan file."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Validate the contents of a file, reporting every fault at once."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = (text for fault in error.errors() for text in _explain(cls, fault))
            raise InputError(*problems) from None

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as a file holds it. `from_dict` reads it back."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed. A dict changes keys inside a table."""
        names = {info.alias or name: name for name, info in type(self).model_fields.items()}
        values = {name: getattr(self, name) for name in self.model_fields_set}
        for key, value in changes.items():
            name = names.get(key, key)
            table = getattr(self, name, None)
            if isinstance(table, Record) and isinstance(value, Mapping):
                try:
                    value = table.replace(**value)
                except InputError as error:
                    raise error.within(key) from None
            values[name] = value
        return self.from_dict(values)

    def __hash__(self) -> int:
        # Dicts have no hash, and equal records still agree without them.
        values = (getattr(self, name) for name in type(self).model_fields)
        return hash(tuple(value for value in values if not isinstance(value, dict)))


class Document(Record):
    """A whole file. Each kind gives `format` the version that it reads and writes."""

    format: Whole

    # The keys of another format are not ours to judge, so this comes before them.
    @model_validator(mode="before")
    @classmethod
    def _in_known_format(cls, values: Any) -> Any:
        cls.check_format(values)
        return values

    @classmethod
    def check_format(cls, values: Any) -> None:
        """Refuse the contents of a file that names another version."""
        known = cls.model_fields["format"].default
        found = values.get("format", known) if isinstance(values, Mapping) else known
        if found not in (known, str(known)):
            raise InputError(
                f"format: this jaxcap reads format {known}, not {found!s:.20}. Upgrade it."
            )


def _tables_in(annotation: Any) -> list[type[Record]]:
    if isinstance(annotation, type) and issubclass(annotation, Record):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables_in(inner)]


def _keys(table: type[Record]) -> dict[str, list[type[Record]]]:
    """Each key of a table, with the tables that it may hold."""
    fields = table.model_fields.items()
    return {info.alias or name: _tables_in(info.annotation) for name, info in fields}


def _holder(root: type[Record], location: tuple[Any, ...]) -> type[Record]:
    """The table that a location's last key is in."""
    table = root
    for step in location[:-1]:
        table = next(iter(_keys(table).get(step, [])), table)
    return table


def _unknown_key(root: type[Record], location: tuple[Any, ...]) -> str:
    table, key = _holder(root, location), str(location[-1])
    homes = [name for name, tables in _keys(root).items() if any(key in _keys(t) for t in tables)]
    if homes:
        return f"unknown key here. It belongs under [{homes[0]}]."
    hint = suggestion(key.lower(), _keys(table))
    return f"unknown key.{hint or ' The keys here are ' + ', '.join(_keys(table)) + '.'}"


def _explain(root: type[Record], fault: Any) -> list[str]:
    location, kind = fault["loc"], fault["type"]
    # Lists count from 1, as people count the tables in a file.
    key = "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s}" for s in location).lstrip(".")
    if isinstance(cause := fault.get("ctx", {}).get("error"), KeyFaults):
        return [f"{key}.{problem}".lstrip(".") for problem in cause.problems]
    if kind == "extra_forbidden":
        message = _unknown_key(root, location)
    elif kind == "missing":
        message = "this key is needed. Add it."
    elif kind == "too_long" and (most := fault["ctx"]["max_length"]):
        message = f"the list is over the limit of {most:,} entries. Give fewer."
    elif kind == "value_error":
        message = f"{fault['ctx']['error']}".rstrip(".") + "."
    else:
        wanted = {
            "tuple_type": "should be a list, in [ ]",
            "model_type": "should be a table of keys",
        }.get(kind, fault["msg"].removeprefix("Input "))
        message = f"{wanted}, but is {repr(fault['input'])[:60]}."
        if kind == "tuple_type" and _keys(_holder(root, location)).get(location[-1]):
            message += " In TOML, a list of tables is written [[name]]."
    return [f"{key}: {message}" if key else message]
