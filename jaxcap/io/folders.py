"""The tables in a folder, and the files beside them that are none."""

from pathlib import Path

from jaxcap.io.formats import REFUSED, file_format
from jaxcap.io.text.files import PathLike
from jaxcap.io.text.sheets import TABLE_SUFFIXES, Sheet, read_sheets
from jaxcap.model.errors import InputError
from jaxcap.model.inventory import Reading

# A folder with more tables than this holds more than one feeder. PyPSA's results alone make 40.
MAX_FOLDER_FILES = 100
_PROSE = ("readme", "licen", "copying", "changelog")


def folder_sheets(folder: Path, loads: PathLike | None) -> tuple[list[Sheet], list[Reading]]:
    """The sheets of every table but `loads`, and an account of the other files."""
    try:
        # Excel's lock files start with ~$, and those that macOS leaves with a dot.
        files = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read ({error.strerror}). Check its rights."
        ) from None
    files = [path for path in files if not (loads and path.resolve() == Path(loads).resolve())]
    tables = [
        path
        for path in files
        if path.suffix.lower() in TABLE_SUFFIXES
        and path.stat().st_size
        and not path.name.lower().startswith(_PROSE)
    ]
    if len(tables) <= MAX_FOLDER_FILES:
        formats = {path: file_format(path) for path in (*tables, *files[:MAX_FOLDER_FILES])}
        tables = [path for path in tables if formats[path] not in REFUSED]
        for path in (path for path in formats if formats[path] in REFUSED):
            # Synergi's other tables have no mark of their own.
            if formats[path] == ".synergi" or (
                not tables and formats[path] not in (".toml", ".pdf")
            ):
                raise InputError(f"{path}: {REFUSED[formats[path]]}")
    if not 0 < len(tables) <= MAX_FOLDER_FILES:
        raise InputError(
            f"{folder}: the folder has {len(tables)} tables ({', '.join(TABLE_SUFFIXES)}), and 1 "
            f"to {MAX_FOLDER_FILES} are read. Name the feeder's own file."
        )
    others = [Reading(path.name, reason="not a table") for path in files if path not in tables]
    return [sheet for path in tables for sheet in read_sheets(path)], others[:MAX_FOLDER_FILES]
