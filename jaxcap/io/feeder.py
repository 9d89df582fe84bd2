"""One entry point for feeders, which picks the reader."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxcap.io.examples import EXAMPLES, example_feeder
from jaxcap.io.opendss.master import holds_model
from jaxcap.io.tables.options import checked_bases
from jaxcap.io.text.files import PathLike, user_path
from jaxcap.io.text.sheets import TABLE_SUFFIXES, Sheet, read_sheets
from jaxcap.model.errors import InputError, suggestion
from jaxcap.model.feeder import Feeder
from jaxcap.model.three_phase import ThreePhaseFeeder

# A folder with more tables than this holds more than one feeder.
MAX_FOLDER_FILES = 50

_PICKLE = (
    "this is a pickle, and opening one can run any code in it. If you trust it, load it with "
    "pandapower and save it with pandapower.to_json."
)
_REFUSED = dict.fromkeys((".p", ".pkl", ".pickle", ".joblib"), _PICKLE) | {
    ".glm": "GridLAB-D models are not read. Convert it to OpenDSS.",
    ".raw": "PSS/E files are not read. Convert it with MATPOWER's psse2mpc.",
    ".toml": "this is a study. Name the feeder first, and give the study with --study.",
    **dict.fromkeys((".zip", ".gz", ".7z"), "this is an archive. Unpack it first."),
}
_SIGNATURES = {
    rb"\A\x80[\x02-\x05]": ".pickle",
    rb"(?im)^[ \t]*new +(?:object=)?\"?(?:circuit|line|load|linecode)\.": ".dss",
    rb"(?m)^[ \t]*mpc\.\w+ *=|\AMATLAB \d": ".m",
    rb'\A(?:\xef\xbb\xbf)?\s*\{\s*"': ".json",
}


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
    if suffix in _REFUSED:
        raise InputError(f"{path}: {_REFUSED[suffix]}")
    if suffix == ".dss":
        from jaxcap.io.opendss import read_opendss

        unused += ["fixed_generators"] * fixed_generators
        return read_opendss(path).with_remarks(_not_used(unused, "an OpenDSS model"))
    if suffix in (".m", ".mat"):
        from jaxcap.io.matpower import read_matpower

        case = read_matpower(path, fixed_generators=fixed_generators, kv=kv)
        return _noting(case, [key for key in unused if key != "kv"], "a MATPOWER case")
    if suffix == ".json":
        from jaxcap.io.pandapower import read_pandapower

        network = read_pandapower(path, fixed_generators=fixed_generators)
        return _noting(network, unused, "a pandapower network")
    from jaxcap.io.tables.feeder import feeder_from_sheets

    return feeder_from_sheets(
        _folder_sheets(path, loads) if path.is_dir() else read_sheets(path),
        () if loads is None else read_sheets(loads),
        name=path.stem or path.resolve().name,
        fixed_generators=fixed_generators,
        **options,
    )


def file_format(path: Path) -> str:
    """The suffix of the file's format: by its name, or by its start where the name is vague."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return ".dss" if holds_model(path) else ""
    if not path.is_file():
        return suffix
    try:
        with path.open("rb") as file:
            start = file.read(2**14)
    except OSError:
        return suffix
    found = next((kind for mark, kind in _SIGNATURES.items() if re.search(mark, start)), suffix)
    return (
        suffix
        if suffix in (".m", ".mat", ".json", ".dss", *_REFUSED) and found != ".pickle"
        else found
    )


def _from_object(network: Any, fixed_generators: bool) -> Feeder:
    if not any(kind.__name__ == "pandapowerNet" for kind in type(network).__mro__):
        raise InputError(
            f"read_feeder takes a path, a built-in name or a pandapower network, not a "
            f"{type(network).__name__}. For tables in memory, use feeder_from_frames."
        )
    from jaxcap.io.pandapower import from_pandapower

    return from_pandapower(network, fixed_generators=fixed_generators)


def _not_used(keys: Sequence[str], kind: str) -> list[str]:
    return [f"--{key.replace('_', '-')} was not used: it does not apply to {kind}." for key in keys]


def _noting(feeder: Feeder, unused: Sequence[str], kind: str) -> Feeder:
    notes = _not_used(unused, kind)
    return replace(feeder, notes=(*feeder.notes, *notes)) if notes else feeder


def _folder_sheets(folder: Path, loads: PathLike | None) -> list[Sheet]:
    try:
        # Excel's lock files start with ~$, and those that macOS leaves with a dot.
        files = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read ({error.strerror}). Check its rights."
        ) from None
    tables = [path for path in files if path.suffix.lower() in TABLE_SUFFIXES]
    tables = [
        p
        for p in tables
        if p.stat().st_size and not (loads and p.resolve() == Path(loads).resolve())
    ]
    if not 0 < len(tables) <= MAX_FOLDER_FILES:
        raise InputError(
            f"{folder}: the folder has {len(tables)} tables ({', '.join(TABLE_SUFFIXES)}), and 1 "
            f"to {MAX_FOLDER_FILES} are read. Name the feeder's own file."
        )
    return [sheet for path in tables for sheet in read_sheets(path)]
