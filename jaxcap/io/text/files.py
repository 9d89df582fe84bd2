"""Bytes in and out: size limits, and files that are written whole."""

import os
import shutil
import stat
import uuid
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from jaxcap.io.text.decoding import decode
from jaxcap.model.errors import InputError, suggestion

PathLike = str | os.PathLike[str]

MEGABYTE = 2**20
# The largest feeder, 500,000 buses, fits in this with 500 bytes for each.
MAX_FILE_BYTES = 256 * MEGABYTE
# Spreadsheet XML takes about ten times the room of the same table as text.
MAX_UNPACKED_BYTES = 512 * MEGABYTE
# Real tables pack by a factor of 5 to 30; only endless repetition packs by hundreds.
MAX_PACKING = 100


def user_path(name: PathLike) -> Path:
    """A path as it was typed, with `~` expanded, that can be asked whether it exists."""
    path = Path(name)
    try:
        path = path if path.exists() else path.expanduser()
        path.exists()
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{str(name)[:200]}: cannot be opened ({reason}). Check it.") from None
    return path


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """The contents of a file or pipe, or an `InputError` that says why not."""
    path = user_path(path)
    too_large = f"{path}: the file is over the limit of {limit // MEGABYTE} MB. Check the name."
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if status.st_size > limit:
            raise InputError(too_large)
        with path.open("rb") as file:
            data = file.read() if stat.S_ISREG(status.st_mode) else file.read(limit + 1)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.{_nearby(path) or ' Check the name.'}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the name and rights.") from None
    if len(data) > limit:
        raise InputError(too_large)
    return data


def _nearby(path: Path) -> str:
    try:
        names = (entry.name for entry, _ in zip(path.parent.iterdir(), range(2000), strict=False))
        return suggestion(path.name, names)
    except OSError:
        return ""


def read_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> tuple[str, list[str]]:
    """A text file with plain line ends, and a note if its encoding had to be guessed."""
    data = read_bytes(path, limit)
    try:
        text, notes = decode(data)
    except InputError as error:
        raise error.within(str(path)) from None
    return text, [f"{Path(path).name}: {note}" for note in notes]


def read_typed(path: PathLike, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a study or plan. Those have no notes, so a guessed encoding is a warning."""
    text, notes = read_text(path, limit)
    for note in notes:
        warnings.warn(note, UnicodeWarning, stacklevel=3)
    return text


def open_archive(data: bytes) -> zipfile.ZipFile:
    """A zip archive whose unpacked size is within the limit."""
    try:
        archive = zipfile.ZipFile(BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        raise InputError("the file is damaged or cut short. Save or copy it again.") from None
    # zipfile stops at the size that each member declares, so the declared sizes are binding.
    limit = min(MAX_UNPACKED_BYTES, max(MAX_PACKING * len(data), 8 * MEGABYTE))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise InputError(
            f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB, or of "
            f"{MAX_PACKING} times its size. Save the tables alone, as CSV."
        )
    return archive


@contextmanager
def naming(place: PathLike) -> Iterator[None]:
    """Lead each problem raised inside with the file or key that holds it."""
    try:
        yield
    except InputError as error:
        raise error.within(str(place)) from None


def write_whole(path: PathLike, data: str | bytes) -> None:
    """Write a file whole or not at all: on any failure, what was there is left as it was."""
    content = data.encode("utf-8", "replace") if isinstance(data, str) else data
    try:
        given = Path(path)
        if given.exists() and not given.is_file():
            # A pipe or a terminal cannot be replaced, only written to.
            given.write_bytes(content)
        else:
            _replace(given.resolve(), content)
    except FileNotFoundError:
        raise InputError(f"{path}: the folder does not exist. Make it first.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be written ({reason}). Close it if it is open, or choose another name."
        ) from None


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("it is read-only")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
