"""The files that a script names, found as its author's Windows would find them."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from jaxcap.io.opendss.child import ScriptError

MEGABYTE = 2**20
# The 8500-node feeder takes 1.5 MB; the rest is room for years of load shapes.
MAX_BYTES = 512 * MEGABYTE
MAX_FILES = 20_000


class Files:
    """Finds and reads a model's files, and keeps count of them."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self.opened: dict[Path, None] = {}
        self._count = 0
        self._bytes = 0
        self._copies: dict[Path, str] = {}

    def find(self, name: str, folders: Sequence[Path], suffix: str = "") -> Path | None:
        """What a name means in the first folder; failing that, what its end means in any."""
        name = name.strip().replace("\\", "/")
        parts = [part for part in name.split("/") if part]
        if not parts:
            return None
        is_absolute = bool(re.match(r"/|[A-Za-z]:", name))
        for ending in dict.fromkeys(("", suffix)):
            ended = [*parts[:-1], parts[-1] + ending]
            # A network share is never asked for: Windows would send it the user's password.
            if not name.startswith("//"):
                whole = folders[0] / (name + ending)
                if found := _ignoring_case(Path(whole.anchor), whole.parts[1:]):
                    return found
            # A path from the author's own machine ends in one that holds on this machine too.
            for start in range(len(parts) if is_absolute else 0):
                for folder in (*folders, *[folders[-1].parent] * (start < len(parts) - 1)):
                    if found := _ignoring_case(folder, ended[start:]):
                        self._note(f"{name} is not on this machine, so {found} was read for it.")
                        return found
        return None

    def text(self, path: Path) -> str:
        data = self._read(path)
        # Exporters leave a stray zero here and there. In UTF-16, half the bytes are zeros.
        if data.count(0) <= len(data) // 100:
            data = data.replace(b"\0", b"")
        if data.isascii() and b"\0" not in data:
            return re.sub("\r{0,2}\n|\r", "\n", data.decode().rstrip("\x1a"))
        from jaxcap.io.text.decoding import decode
        from jaxcap.model.errors import InputError

        try:
            text, notes = decode(data)
        except InputError as error:
            raise ScriptError(f"{path.name}: {error}") from None
        # The guess matters only to names, and most accents are in comments.
        if notes and not re.sub(r"(!|//).*", "", text).isascii():
            self._note(f"{path.name}: {notes[0]}")
        return text.replace("\xa0", " ")

    def copy(self, path: Path, is_text: bool) -> str:
        """The name of a copy in the working folder. The engine never sees the user's own paths."""
        if path not in self._copies:
            self._copies[path] = f"data{len(self._copies)}.bin"
            data = self.text(path).encode() if is_text else self._read(path)
            Path(self._copies[path]).write_bytes(data)
        return self._copies[path]

    def _read(self, path: Path) -> bytes:
        try:
            if not path.is_file():
                raise ScriptError(f"{path} is not a file. Name a file.")
            self._count += 1
            self._bytes += path.stat().st_size
            if self._count > MAX_FILES or self._bytes > MAX_BYTES:
                raise ScriptError(
                    f"with {path.name}, the model is over the limit of {MAX_FILES:,} files or "
                    f"{MAX_BYTES // MEGABYTE} MB. Leave out load shapes, or other feeders."
                )
            self.opened[path] = None
            return path.read_bytes()
        except OSError as error:
            raise ScriptError(
                f"{path} cannot be read ({error.strerror}). Check its rights."
            ) from None


def _ignoring_case(folder: Path, parts: Sequence[str]) -> Path | None:
    try:
        for part in parts:
            if (folder / part).exists():
                folder /= part
                continue
            alike = sorted(p for p in folder.iterdir() if p.name.casefold() == part.casefold())
            if len(alike) > 1:
                names = " or ".join(path.name for path in alike)
                raise ScriptError(f"{part} may mean {names}. Write it with its own letter case.")
            if not alike:
                return None
            folder = alike[0]
    except (OSError, ValueError):
        return None
    return folder.parent.resolve() / folder.name
