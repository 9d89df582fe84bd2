"""A case's fields, from the text of a `.m` file or the bytes of a `.mat` file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxcap.io import matlab
from jaxcap.io.matpower.columns import BASE_KV, BR_STATUS, GEN_STATUS, INDEX_FUNCTIONS
from jaxcap.io.matpower.matfile import is_mat_file, mat_variables
from jaxcap.io.matpower.octave import is_octave_text, octave_variables
from jaxcap.io.text.decoding import decode
from jaxcap.io.text.files import naming, read_bytes
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Floats

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
# A version 1 case has no struct: it returns these, in this order.
_VERSION_1 = (*_REQUIRED, "areas", "gencost")
_MOST_HEADING_LINES = 200
_LAST_COLUMN = {
    "bus": (BASE_KV, "baseKV"),
    "gen": (GEN_STATUS, "status"),
    "branch": (BR_STATUS, "status"),
}


@dataclass(frozen=True)
class Case:
    """A MATPOWER case, in MATPOWER's units. `others` holds its remaining fields."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    others: Mapping[str, matlab.Value]
    notes: tuple[str, ...] = ()
    heading: tuple[str, ...] = ()
    """The comments that open the file, where a case credits its source."""


class NoCaseError(InputError):
    """The file can be followed, but what it sets is not a MATPOWER case."""

    def within(self, place: str) -> InputError:
        return NoCaseError(*super().within(place).problems)


class Loaded(NamedTuple):
    """What a MATLAB file leaves. `text` is its code, if it has any."""

    variables: Mapping[str, matlab.Value]
    outputs: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    text: str = ""


def load_case(path: Path) -> Case:
    """The case in a file. Errors name the file."""
    data = read_bytes(path)
    with naming(path):
        return _case_in(load_variables(data, path.suffix))


def load_variables(data: bytes, suffix: str) -> Loaded:
    """The variables of a `.m` or `.mat` file."""
    if not data.strip():
        raise InputError("the file is empty. Check that it was saved.")
    if is_mat_file(data):
        return Loaded(mat_variables(data))
    if is_octave_text(data):
        text, notes = decode(data)
        return Loaded(octave_variables(text), notes=tuple(notes))
    if suffix.lower() == ".mat":
        raise InputError(
            "this is not a MAT-file of version 5 to 7. In MATLAB or Octave, save the case "
            "again with: save('case.mat', 'mpc', '-v7')"
        )
    return _follow(*decode(data))


def parse_case(text: str, notes: Sequence[str] = ()) -> Case:
    """The case that a `.m` file's text defines, its conversion code followed."""
    return _case_in(_follow(text, notes))


def _follow(text: str, notes: Sequence[str]) -> Loaded:
    functions = {
        name: lambda table=table: list(table.values()) for name, table in INDEX_FUNCTIONS.items()
    }
    constants = {name: n for table in INDEX_FUNCTIONS.values() for name, n in table.items()}
    workspace = matlab.evaluate(text, functions, {"define_constants": constants})
    if workspace.skipped:
        skipped = some(map(str, workspace.skipped))
        notes = [*notes, f"Skipped line {skipped}: nothing there changes the network."]
    return Loaded(workspace.variables, workspace.outputs, tuple(notes), text)


def _case_in(loaded: Loaded) -> Case:
    case = _case(_find_fields(loaded.variables, loaded.outputs), loaded.notes)
    lines = (line.strip() for line in loaded.text.split("\n", _MOST_HEADING_LINES)[:-1])
    opening = takewhile(lambda line: not line or line.startswith(("%", "function")), lines)
    return replace(case, heading=tuple(line[1:] for line in opening if line.startswith("%")))


def _find_fields(
    variables: Mapping[str, matlab.Value], outputs: Sequence[str]
) -> Mapping[str, matlab.Value]:
    if len(outputs) >= len(_REQUIRED):
        names = zip(_VERSION_1, outputs, strict=False)
        return {field: variables[name] for field, name in names if name in variables}
    structs = [name for name, v in variables.items() if isinstance(v, dict) and "bus" in v]
    if outputs or "mpc" in variables:
        structs = [outputs[0] if outputs else "mpc"]
    if len(structs) > 1:
        raise InputError(f"it holds several cases ({some(structs)}). Name the one to read mpc.")
    if not structs:
        return {name: variables[name] for name in _VERSION_1 if name in variables}
    struct = variables.get(structs[0])
    if isinstance(struct, matlab.Unknown):
        raise InputError(_in_doubt(struct, "the case"))
    if not isinstance(struct, dict):
        raise NoCaseError(
            f"{structs[0]} should be the case, a struct with the fields {some(_REQUIRED)}, but is "
            "not set to one. Check its name, and that this is a MATPOWER case."
        )
    return struct


def _in_doubt(value: matlab.Unknown, what: str) -> str:
    return matlab.cannot_follow(value.line, value.reason, f"That leaves {what} unknown")


def _case(fields: Mapping[str, matlab.Value], notes: Sequence[str]) -> Case:
    problems, tables = [], {}
    if missing := [name for name in _REQUIRED if name not in fields]:
        problems.append(
            f"it does not set {some(missing)}. A MATPOWER case sets mpc.baseMVA, mpc.bus, mpc.gen "
            "and mpc.branch; check that this is one, and is whole."
        )
    for name in (*_REQUIRED, "dcline"):
        value = fields.get(name)
        if isinstance(value, matlab.Unknown):
            problems.append(_in_doubt(value, name))
        elif isinstance(value, np.ndarray):
            tables[name] = value.astype(float)
        elif value is not None:
            problems.append(f"{name} does not hold numbers. Write it as a matrix, in [ ].")
    for name, (last, heading) in _LAST_COLUMN.items():
        if name in tables and not tables[name].size:
            tables[name] = np.zeros((0, last + 1))
        elif name in tables and tables[name].shape[1] <= last:
            problems.append(
                f"{name} has {tables[name].shape[1]} columns, but needs the first {last + 1} of "
                f"MATPOWER's, up to {heading}. Add the rest."
            )
    base = tables.get("baseMVA", np.ones(1))
    if base.size != 1 or not 0 < base.item() < np.inf:
        problems.append("baseMVA must be one number above zero. Set it to the base in MVA.")
    if problems:
        # With just one table missing, it is a case that was cut short.
        raise (NoCaseError if missing[1:] else InputError)(*problems)
    others = {name: value for name, value in fields.items() if name not in _REQUIRED}
    return Case(base.item(), tables["bus"], tables["gen"], tables["branch"], others, tuple(notes))
