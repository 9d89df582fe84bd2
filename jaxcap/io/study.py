"""Study files."""

import re
from pathlib import Path
from typing import Any

from jaxcap.io.text.files import MEGABYTE, PathLike, naming, read_typed, user_path
from jaxcap.io.text.typed import parse_toml
from jaxcap.model import InputError, Study
from jaxcap.model.study import BusClass

# Room for lists of every bus of the largest feeder.
MAX_STUDY_BYTES = 16 * MEGABYTE

# In TOML, "data\new.csv" holds a line break, and "C:\Users" is an error.
_FILE_KEY = re.compile(r"""\bfile[ \t]*=[ \t]*["“][^"”\n]{0,1000}""")


def read_study(path: PathLike) -> Study:
    """Read a study from a TOML file, and the profile that it names.

    A file that is not in Unicode is read in a guessed code page, with a warning.

    Raises:
        InputError: With every fault found, each with its line or key.
    """
    text = read_typed(path, MAX_STUDY_BYTES)
    with naming(path):
        data = parse_toml(_FILE_KEY.sub(lambda key: re.sub(r"\\\\?", "/", key[0]), text))
        problems: tuple[str, ...] = ()
        try:
            _load_profile(data, user_path(path).parent)
        except InputError as error:
            problems = error.problems
            del data["profile"]
        try:
            study = Study.from_dict(data)
        except InputError as error:
            raise InputError(*problems, *error.problems) from None
        if problems:
            raise InputError(*problems)
        return study


def _load_profile(data: dict[str, Any], folder: Path) -> None:
    """Put a profile's rows in place of the keys that say where they are."""
    table = data.get("profile")
    if table is None or (isinstance(table, dict) and "scale" in table and "file" not in table):
        return
    if not isinstance(table, dict):
        raise InputError('profile: write a table, [profile], with file = "year.csv" under it.')
    from jaxcap.io.profile import ProfileFile, load_profile

    try:
        keys = ProfileFile.from_dict(table)
    except InputError as error:
        raise InputError(*(f"profile.{problem}" for problem in error.problems)) from None
    with naming("profile.file"):
        name = keys.file.replace("\\", "/")
        path = Path(name) if name.startswith("~/") else folder / name
        data["profile"] = load_profile(path, keys, _classes(data))


def _classes(data: dict[str, Any]) -> dict[str, str]:
    """The kind of each class, by name. Faults in the classes are the study's to report."""
    try:
        groups = [BusClass.from_dict(table) for table in data.get("class", ())]
    except (InputError, TypeError):
        return {}
    return {group.name: group.kind for group in groups}
