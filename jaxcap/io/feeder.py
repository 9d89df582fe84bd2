"""One entry point for feeders, which picks the reader."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxcap.io.examples import EXAMPLES, example_feeder
from jaxcap.io.folders import folder_sheets
from jaxcap.io.formats import REFUSED, file_format
from jaxcap.io.tables.options import checked_bases, not_used
from jaxcap.io.text.files import PathLike, user_path
from jaxcap.io.text.sheets import Sheet, read_sheets
from jaxcap.model.errors import InputError, suggestion
from jaxcap.model.feeder import Feeder
from jaxcap.model.inventory import Reading
from jaxcap.model.three_phase import ThreePhaseFeeder

_MATLAB = (".m", ".mat")


def read_feeder(
    feeder: Any,
    *,
    kv: float | None = None,
    loads: PathLike | None = None,
    source: str | int | Sequence[str | int] | None = None,
    base_mva: float | None = None,
    columns: str | Sequence[str] | None = None,
    fixed_generators: bool = False,
) -> Feeder | ThreePhaseFeeder:
    """Read a feeder. What was assumed or left out on the way is in its `notes`.

    Args:
        feeder: An OpenDSS master file or its folder, a MATPOWER case, a pandapower JSON file or
            network, a table (CSV, TSV, TXT, DAT, XLSX, or one sheet as `book.xlsx#Sheet`), a
            folder of tables, or a built-in name.
        kv: Line-to-line voltage, for a table or case that gives none.
        loads: A second table, with the loads.
        source: The source bus of a table, or several.
        base_mva: Base power of a table in per-unit.
        columns: What each column of a table is, as in "from,to,r_ohm,x_ohm,p_kw,q_kvar".
            `_` skips one, and `;` starts the list for a second table.
        fixed_generators: Hold voltage-controlled generators at their P and Q, instead of
            refusing them.

    Raises:
        InputError: With every fault found, each with its place and remedy.
    """
    kv, base_mva = checked_bases(kv, base_mva)
    options: dict[str, Any] = {"kv": kv, "source": source, "base_mva": base_mva, "columns": columns}
    unused = [key for key, value in (options | {"loads": loads}).items() if value is not None]
    if not isinstance(feeder, str | os.PathLike):
        return _noting(_from_object(feeder, fixed_generators), unused, "a pandapower network")
    path = user_path(feeder)
    if not path.exists():
        if str(feeder).lower() in EXAMPLES:
            unused += ["fixed_generators"] * fixed_generators
            return _noting(example_feeder(str(feeder).lower()), unused, "a built-in feeder")
        if not path.suffix:
            hint = suggestion(str(feeder), EXAMPLES) or f" Those are {', '.join(EXAMPLES)}."
            raise InputError(f"{feeder}: no such file, folder or built-in feeder.{hint}")
    suffix = file_format(path)
    if suffix in REFUSED:
        raise InputError(f"{path}: {REFUSED[suffix]}")
    if suffix == ".dss":
        from jaxcap.io.opendss import read_opendss

        unused += ["fixed_generators"] * fixed_generators
        return read_opendss(path).with_remarks(not_used(unused, "an OpenDSS model"))
    if suffix in _MATLAB:
        return _from_matlab(path, loads, fixed_generators, options, unused)
    if suffix == ".json":
        from jaxcap.io.pandapower import read_pandapower

        network = read_pandapower(path, fixed_generators=fixed_generators)
        return _noting(network, unused, "a pandapower network")
    sheets, others = folder_sheets(path, loads) if path.is_dir() else (read_sheets(path), [])
    return _from_sheets(path, sheets, loads, fixed_generators, options, others)


def _from_sheets(
    path: Path,
    sheets: list[Sheet],
    loads: PathLike | None,
    fixed: bool,
    options: dict[str, Any],
    others: Sequence[Reading] = (),
) -> Feeder | ThreePhaseFeeder:
    from jaxcap.io.from_sheets import feeder_from_sheets

    load_sheets = [] if loads is None else _sheets(user_path(loads))
    name = path.stem or path.resolve().name
    return feeder_from_sheets(
        sheets, load_sheets, others, name=name, fixed_generators=fixed, **options
    )


def _sheets(path: Path) -> list[Sheet]:
    """The sheets of a text file or workbook, or the matrices of a MATLAB file."""
    suffix = file_format(path)
    if suffix in REFUSED:
        raise InputError(f"{path}: {REFUSED[suffix]}")
    if suffix not in _MATLAB:
        return read_sheets(path)
    from jaxcap.io.matpower.matrices import is_bare_numbers, matrix_sheets

    if sheets := read_sheets(path) if is_bare_numbers(path) else matrix_sheets(path):
        return sheets
    raise InputError(f"{path}: it holds no matrix. Check the name.")


def _from_matlab(
    path: Path, loads: PathLike | None, fixed: bool, options: dict[str, Any], unused: list[str]
) -> Feeder | ThreePhaseFeeder:
    """A MATPOWER case; or else plain matrices, which are read as tables."""
    from jaxcap.io.matpower import read_matpower
    from jaxcap.io.matpower.case import NoCaseError
    from jaxcap.io.matpower.matrices import is_bare_numbers

    if is_bare_numbers(path):
        return _from_sheets(path, read_sheets(path), loads, fixed, options)
    try:
        case = read_matpower(path, fixed_generators=fixed, kv=options["kv"])
    except NoCaseError as no_case:
        try:
            return _from_sheets(path, _sheets(path), loads, fixed, options)
        except InputError as error:
            causes = () if options["columns"] else no_case.problems
            raise InputError(*causes, *error.problems) from None
    return _noting(case, [key for key in unused if key != "kv"], "a MATPOWER case")


def _from_object(network: Any, fixed_generators: bool) -> Feeder:
    if not any(kind.__name__ == "pandapowerNet" for kind in type(network).__mro__):
        raise InputError(
            f"read_feeder takes a path, a built-in name or a pandapower network, not a "
            f"{type(network).__name__}. For tables in memory, use feeder_from_frames."
        )
    from jaxcap.io.pandapower import from_pandapower

    return from_pandapower(network, fixed_generators=fixed_generators)


def _noting(
    feeder: Feeder | ThreePhaseFeeder, unused: Sequence[str], kind: str
) -> Feeder | ThreePhaseFeeder:
    notes = not_used(unused, kind)
    return replace(feeder, notes=(*feeder.notes, *notes)) if notes else feeder
