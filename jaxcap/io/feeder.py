"""One entry point for feeders, which picks the reader."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxcap.io.examples import EXAMPLES, example_feeder
from jaxcap.io.folders import folder_sheets
from jaxcap.io.formats import readable_format
from jaxcap.io.options import Columns, Options, Sources, noting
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
    source: Sources | None = None,
    base_mva: float | None = None,
    columns: Columns | None = None,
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
    options = Options(kv, source, base_mva, columns, loads, bool(fixed_generators))
    if not isinstance(feeder, str | os.PathLike):
        return _from_pandapower(feeder, options)
    path, name = user_path(feeder), str(feeder).lower()
    if not path.exists():
        if name in EXAMPLES:
            return noting(example_feeder(name), options.not_used("a built-in feeder"))
        if not path.suffix:
            hint = suggestion(str(feeder), EXAMPLES) or f" Those are {', '.join(EXAMPLES)}."
            raise InputError(f"{feeder}: no such file, folder or built-in feeder.{hint}")
    suffix = readable_format(path)
    if suffix == ".dss":
        from jaxcap.io.opendss import read_opendss

        return read_opendss(path).with_remarks(options.not_used("an OpenDSS model"))
    if suffix in _MATLAB:
        return _from_matlab(path, options)
    if suffix == ".json":
        return _from_pandapower(path, options)
    sheets, others = folder_sheets(path, loads) if path.is_dir() else (read_sheets(path), [])
    return _from_sheets(path, sheets, options, others)


def _from_sheets(
    path: Path, sheets: list[Sheet], options: Options, others: Sequence[Reading] = ()
) -> Feeder | ThreePhaseFeeder:
    from jaxcap.io.from_sheets import feeder_from_sheets

    load_sheets = [] if options.loads is None else _sheets(user_path(options.loads))
    name = path.stem or path.resolve().name
    return feeder_from_sheets(name, sheets, load_sheets, options, others)


def _sheets(path: Path) -> list[Sheet]:
    """The sheets of a text file or workbook, or the matrices of a MATLAB file."""
    if readable_format(path) not in _MATLAB:
        return read_sheets(path)
    from jaxcap.io.matpower.matrices import is_bare_numbers, matrix_sheets

    if sheets := read_sheets(path) if is_bare_numbers(path) else matrix_sheets(path):
        return sheets
    raise InputError(f"{path}: it holds no matrix. Check the name.")


def _from_matlab(path: Path, options: Options) -> Feeder | ThreePhaseFeeder:
    """A MATPOWER case; or else plain matrices, which are read as tables."""
    from jaxcap.io.matpower import read_matpower
    from jaxcap.io.matpower.case import NoCaseError
    from jaxcap.io.matpower.matrices import is_bare_numbers

    if is_bare_numbers(path):
        return _from_sheets(path, read_sheets(path), options)
    try:
        case = read_matpower(path, fixed_generators=options.fixed_generators, kv=options.kv)
    except NoCaseError as no_case:
        try:
            return _from_sheets(path, _sheets(path), options)
        except InputError as error:
            causes = () if options.columns else no_case.problems
            raise InputError(*causes, *error.problems) from None
    return noting(case, options.not_used("a MATPOWER case", "kv", "fixed_generators"))


def _from_pandapower(network: Any, options: Options) -> Feeder:
    """From a network, or from the path of its JSON."""
    is_network = any(kind.__name__ == "pandapowerNet" for kind in type(network).__mro__)
    if not is_network and not isinstance(network, Path):
        raise InputError(
            f"read_feeder takes a path, a built-in name or a pandapower network, not a "
            f"{type(network).__name__}. For tables in memory, use feeder_from_frames."
        )
    from jaxcap.io.pandapower import from_pandapower, read_pandapower

    read = from_pandapower if is_network else read_pandapower
    feeder = read(network, fixed_generators=options.fixed_generators)
    return noting(feeder, options.not_used("a pandapower network", "fixed_generators"))
