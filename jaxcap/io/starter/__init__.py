"""The study and the feeder table that `jaxcap init` writes."""

from importlib.resources import files
from pathlib import Path

from jaxcap.io.text.files import PathLike, user_path, write_whole
from jaxcap.model.errors import InputError

STARTER_FILES = ("study.toml", "feeder.csv")


def write_starter(folder: PathLike = ".") -> list[Path]:
    """Write a commented study and an example feeder. If either exists, nothing is written."""
    paths = [user_path(folder) / name for name in STARTER_FILES]
    if taken := [path for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(
            *(f"{path} exists, and is not overwritten. Name another folder." for path in taken)
        )
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be a folder ({error.strerror}). Name another."
        ) from None
    for path in paths:
        write_whole(path, files(__name__).joinpath(path.name).read_bytes())
    return paths
