"""A case as the text of a `.m` file or the bytes of a `.mat` file. Neither holds any code."""

import re
from collections.abc import Iterator, Mapping
from io import BytesIO
from typing import Any

import numpy as np

from jaxcap.io.matlab import Cell, Unknown, Value
from jaxcap.io.matlab.tokens import KEYWORDS
from jaxcap.io.matpower.case import Case

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_HEADINGS = {
    "mpc.bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "mpc.gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "mpc.branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
}


def case_text(case: Case, name: str) -> str:
    """A function file. `name` is the file's, without its suffix."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    name = name if _IDENTIFIER.fullmatch(name) and name not in KEYWORDS else f"case_{name}"[:63]
    # A comment of only a brace would open or close a block comment.
    comments = (f"%{_one_line(line)}" for line in case.heading if line.strip() not in ("{", "}"))
    lines = [f"function mpc = {name}", *comments, *_assignments("mpc", _fields(case))]
    return "\n".join(lines) + "\n"


def case_bytes(case: Case) -> bytes:
    """A MAT-file with the struct `mpc`."""
    from scipy.io import savemat

    buffer = BytesIO()
    savemat(buffer, {"mpc": _for_scipy(_fields(case))}, do_compression=True, long_field_names=True)
    return buffer.getvalue()


def _fields(case: Case) -> dict[str, Value]:
    network = {"bus": case.bus, "gen": case.gen, "branch": case.branch}
    version = {key: value for key, value in case.others.items() if key == "version"}
    return {**version, "baseMVA": np.array([[case.base_mva]]), **network, **case.others}


def _can_write(field: str, value: Value) -> bool:
    return bool(_IDENTIFIER.fullmatch(field)) and not isinstance(value, Unknown)


def _assignments(struct: str, fields: Mapping[str, Value]) -> Iterator[str]:
    for field, value in fields.items():
        target = f"{struct}.{field}"
        if not _can_write(field, value):
            yield f"\n% {_one_line(target)} could not be carried over."
        elif isinstance(value, dict) and value:
            yield from _assignments(target, value)
        else:
            heading = "".join(f"\t{word}" for word in _HEADINGS.get(target, "").split())
            yield f"\n%{heading}" if heading else ""
            yield f"{target} = {_literal(value)};"


def _literal(value: Value) -> str:
    if isinstance(value, str):
        return "'" + re.sub("['\u2018\u2019]", "''", _one_line(value)) + "'"
    if isinstance(value, Cell):
        return (
            "{\n"
            + "".join("\t" + "\t".join(map(_literal, row)) + ";\n" for row in value.rows)
            + "}"
        )
    if isinstance(value, dict):
        pairs = (f"'{k}', {{{_literal(v)}}}" for k, v in value.items() if _can_write(k, v))
        return f"struct({', '.join(pairs)})"
    if isinstance(value, Unknown) or not value.size:
        return "[]"
    rows = ["\t".join(map(_number, row)) for row in value.astype(float).tolist()]
    return rows[0] if value.size == 1 else "[\n" + "".join(f"\t{row};\n" for row in rows) + "]"


def _number(value: float) -> str:
    text = f"{value + 0.0:.15g}"
    return text.replace("inf", "Inf").replace("nan", "NaN")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _for_scipy(value: Value) -> Any:
    if isinstance(value, dict):
        return {key: _for_scipy(inner) for key, inner in value.items() if _can_write(key, inner)}
    if isinstance(value, Cell):
        cells = np.full((len(value.rows), max(map(len, value.rows), default=0)), "", object)
        for i, row in enumerate(value.rows):
            for j, cell in enumerate(row):
                cells[i, j] = _for_scipy(cell)
        return cells
    return np.zeros((0, 0)) if isinstance(value, Unknown) else value
