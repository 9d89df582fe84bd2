"""Which of a folder's scripts is the model."""

import re
from pathlib import Path

from jaxcap.model.errors import InputError, some

_START_BYTES = 2**18
_CIRCUIT = re.compile(rb"(?im)^\W{0,3}[ \t]*new[ \t]+(?:object[ \t]*=[ \t]*)?[\"']?circuit\.")
_INCLUDE = re.compile(rb"(?im)^[ \t]*(?:redirect|compile)[ \t]+(.*)")


def holds_model(folder: Path) -> bool:
    """Whether any script in the folder defines a circuit."""
    return any(map(_CIRCUIT.search, _scripts(folder).values()))


def find_master(folder: Path) -> Path:
    """The one script that is called master, or else the one that defines a circuit."""
    scripts = _scripts(folder)
    defining = [path for path, text in scripts.items() if _CIRCUIT.search(text)]
    masters = [
        path
        for path, text in scripts.items()
        if "master" in path.stem.lower() and (path in defining or _INCLUDE.search(text))
    ]
    found = [path for path in masters if path.stem.lower() == "master"] or masters or defining
    if len(found) == 1:
        return found[0]
    if found:
        names = some(path.name for path in found)
        raise InputError(f"{folder}: the folder holds several models: {names}. Name one.")
    raise InputError(f"{folder}: no script in the folder has New Circuit. Name the master file.")


def _scripts(folder: Path) -> dict[Path, bytes]:
    """The start of each file that may be a script. Without its zeros, UTF-16 reads as ASCII."""
    scripts = {}
    try:
        for path in sorted(folder.iterdir()):
            if path.suffix.lower() in (".dss", ".txt") and path.name[0] != "." and path.is_file():
                with path.open("rb") as file:
                    scripts[path] = (
                        file.read(_START_BYTES).replace(b"\0", b"").replace(b"\r", b"\n")
                    )
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Check its rights."
        ) from None
    return scripts
