"""PyPSA's lines and transformers, with the figures of the types that they name."""

import importlib.util
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxcap.io.layouts.components import Export
from jaxcap.io.pandapower.library import module
from jaxcap.io.text.cells import bus_name
from jaxcap.model import Branch
from jaxcap.model.feeder import Floats

_LINE_TYPE = ("r_per_length", "x_per_length", "c_per_length", "f_nom")
_TAP = ("tap_side", "tap_neutral", "tap_step")
_TRANSFORMER_TYPE = ("s_nom", "vsc", "vscr", "pfe", "i0", "phase_shift", *_TAP)
_DEFAULTS = {"f_nom": 50.0}


def line_branches(export: Export, from_kv: Floats, to_kv: Floats) -> list[Branch]:
    """Lines are in ohms and siemens at the voltage of `bus0`."""
    lines = export["lines"]
    ohms = lines.numbers("r") + 1j * lines.numbers("x")
    siemens = lines.numbers("g") + 1j * lines.numbers("b")
    typed, of = _types(export, "line", _LINE_TYPE)
    if typed.any():
        km, count = lines.numbers("length"), lines.numbers("num_parallel", 1.0)
        ohms = np.where(typed, (of("r_per_length") + 1j * of("x_per_length")) * km / count, ohms)
        charging = 2e-9 * math.pi * of("f_nom") * of("c_per_length") * km * count
        siemens = np.where(typed, siemens.real + 1j * charging, siemens)
    mva = lines.numbers("s_nom") * export.varying("lines", "s_max_pu", 1.0)
    ones = np.ones(len(to_kv))
    figures = (ohms / from_kv**2, siemens * from_kv**2, ones, 0 * ones, mva)
    return _listed(export, "lines", to_kv, *figures)


def transformer_branches(export: Export, from_kv: Floats, to_kv: Floats) -> list[Branch]:
    """Transformers are in per unit of `s_nom`, in a T unless their `model` is pi."""
    table = export["transformers"]
    z, y = (table.numbers(a) + 1j * table.numbers(b) for a, b in ("rx", "gb"))
    mva, shift, side = (table.numbers(column) for column in ("s_nom", "phase_shift", "tap_side"))
    tap = table.numbers("tap_ratio", 1.0)
    typed, of = _types(export, "transformer", _TRANSFORMER_TYPE)
    if typed.any():
        count, r, g = table.numbers("num_parallel", 1.0), of("vscr"), of("pfe") / of("s_nom") / 10
        z = np.where(typed, (r + 1j * np.sqrt(of("vsc") ** 2 - r**2)) / 100 / count, z)
        y = np.where(
            typed, (g - 1j * np.sqrt(np.maximum(of("i0") ** 2 - g**2, 0))) / 100 * count, y
        )
        steps = table.numbers("tap_position") - of("tap_neutral")
        tap = np.where(typed, 1 + steps * of("tap_step") / 100, tap)
        mva, shift = np.where(typed, of("s_nom"), mva), np.where(typed, of("phase_shift"), shift)
        side = np.where(typed, of("tap_side"), side)
    for i in np.flatnonzero(~(mva > 0)).tolist():
        raise table.fault(i, "s_nom", "give the MVA that r and x are in per unit of.")
    to_pi = np.where([model != "pi" for model in table.texts("model")], 1 + z * y / 4, 1)
    tap = np.where(tap == 0, 1, tap)
    # A tap at the second end is moved to the first.
    moved = np.where(side == 1, tap**2, 1)
    limit = mva * export.varying("transformers", "s_max_pu", 1.0)
    figures = (z * to_pi * moved / mva, y / to_pi / moved * mva, tap / moved, shift, limit)
    return _listed(export, "transformers", to_kv, *figures)


def _listed(export: Export, kind: str, kv: Floats, *figures: np.ndarray) -> list[Branch]:
    """The figures are impedance and admittance in pu on 1 MVA, tap, shift, and rating in MVA."""
    table, (z, y, tap, shift, mva) = export[kind], figures
    ohms, amperes = z * kv**2, np.where(mva > 0, 1e3 * mva / (math.sqrt(3) * kv), np.inf)
    numbers = np.transpose([ohms.real, ohms.imag, tap, shift, 1e3 * y.imag, 1e3 * y.real, amperes])
    rows = zip(table.texts("bus0"), table.texts("bus1"), numbers.tolist(), table.names, strict=True)
    return [
        Branch(bus_name(start), bus_name(end), *row, label=f"{kind[:-1]} {name}")  # type: ignore[misc]
        for start, end, row, name in rows
    ]


def _types(
    export: Export, kind: str, columns: Sequence[str]
) -> tuple[np.ndarray, Callable[[str], Floats]]:
    """Which rows take their figures from a type, and a function that gives one such figure."""
    table = export[f"{kind}s"]
    names: Sequence[str] = [bus_name(text) for text in table.texts("type")]
    known: dict[str, Sequence[float]] = {}
    if any(names):
        own = export[f"{kind}_types"]
        figures = np.transpose(
            [own.numbers(column, _DEFAULTS.get(column, 0)) for column in columns]
        )
        known = dict(zip(own.names, figures.tolist(), strict=True))
    if kind == "line" and set(names) - {"", *known}:
        known = _standard_lines() | known
    # After a power flow, PyPSA has written each type's figures into the rows that name it.
    is_filled = table.numbers("x") != 0
    for i in (i for i, name in enumerate(names) if name and name not in known and not is_filled[i]):
        problem = f"{names[i][:40]!r} is not described. Export with export_standard_types=True."
        raise table.fault(i, "type", problem)
    by_row = np.reshape(
        [known.get(name, [1.0] * len(columns)) for name in names], (-1, len(columns))
    )
    typed = np.array([name in known for name in names], bool)
    return typed, lambda column: by_row[:, columns.index(column)]


def _standard_lines() -> dict[str, Sequence[float]]:
    """PyPSA exports no standard type. Its lines are pandapower's, but its transformers are not."""
    if not importlib.util.find_spec("pandapower"):
        return {}
    return {
        name: (line["r_ohm_per_km"], line["x_ohm_per_km"], line["c_nf_per_km"], _DEFAULTS["f_nom"])
        for name, line in module("pandapower.std_types").basic_line_std_types().items()
    }
