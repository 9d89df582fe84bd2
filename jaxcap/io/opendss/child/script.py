"""Follow a script and its includes, and give the engine only what builds or solves a snapshot.

No line is passed on as it stands. Its variables are replaced and its names spelled out first, so
that an abbreviation cannot hide what it does.
"""

import mmap
import os
import re
from collections.abc import Sequence
from pathlib import Path

from dss_python_backend import lib

from jaxcap.io.opendss.child import PLACE_BYTES, ScriptError, allowed, engine
from jaxcap.io.opendss.child.files import Files
from jaxcap.io.opendss.child.words import Word, joined, quoted, split, unquoted

MAX_NESTING = 32
# A script's own solves are cut off here, since they serve only to leave taps and switches.
_MOST_ITERATIONS = 500


class Script:
    """The state that the engine's own reader would keep, and what was noticed on the way."""

    def __init__(self, shared_place: mmap.mmap) -> None:
        self.place = ""
        self.notes: dict[str, None] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.gives_bases = self.sets_bases = False
        self._shared_place = shared_place
        self._files = Files(self.note)
        self._open: list[Path] = []
        self._folder = Path()
        self._variables: dict[str, str] = {}
        self._screen = allowed.Screen(self._files, self._find, self._variables, self.note)
        self._kind = self._name = ""
        self._is_editing = False
        self._definitions: dict[str, str] = {}
        self._mode = "snap"

    @property
    def files_read(self) -> list[str]:
        return [str(path) for path in self._files.opened]

    def note(self, sentence: str) -> None:
        self.notes[sentence] = None

    def run(self, master: Path) -> None:
        self._move_to(str(master))
        self._follow(master)
        self._move_to(str(master))

    def located(self, error: ScriptError) -> str:
        """The error, led by its line. A fault that shows late is put at its element's own line."""
        named = re.search(r'for (\w+) "(.+?)"', str(error))
        element = ".".join(named.groups()).lower() if named else ""
        return f"{self._definitions.get(element, self.place)}: {error}"

    def _move_to(self, place: str) -> None:
        self.place = place
        data = os.fsencode(place)[: PLACE_BYTES - 1] + b"\0"
        self._shared_place[: len(data)] = data

    def _follow(self, path: Path) -> None:
        if path in self._open:
            raise ScriptError(f"{path.name} includes itself. Remove this line.")
        if len(self._open) == MAX_NESTING:
            raise ScriptError(f"files include each other over {MAX_NESTING} deep. Flatten them.")
        lines = self._files.text(path).split("\n")
        self._open.append(path)
        self._folder = path.parent
        is_comment = False
        for number, line in enumerate(map(str.strip, lines), 1):
            if is_comment or line.startswith("/*"):
                is_comment = "*/" not in line
            elif words := split(re.sub(r"\A~", "~ ", line), self._variables):
                self._move_to(f"{path}, line {number}")
                self._do(words, line)
        self._open.pop()

    def _do(self, words: list[Word], line: str) -> None:
        first, *rest = words
        if first.name:
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            self._edit([Word(name, first.value), *rest])
            return
        match command := engine.COMMANDS.full(first.text.lower()):
            case "new":
                self._new(rest)
            case "edit" | "select":
                self._select(self._first(rest, "an element"))
                self._edit(rest[1:] if command == "edit" else [])
            case "more" | "m" | "~":
                self._edit(rest)
            case "batchedit":
                self._select(self._first(rest, "elements"))
                self._send(f"batchedit {rest[0].value}", self._safe(rest[1:]))
            case "redirect" | "compile":
                folder = self._folder
                self._follow(self._find(self._first(rest, "a file"), ".dss"))
                self._folder = folder if command == "redirect" else self._folder
            case "cd":
                self._change_folder(self._first(rest, "a folder"))
            case "var":
                self._define(line)
            case "set":
                self._set(rest)
            case "clear" | "clearall":
                self._send("clear")
                self.coordinates, self._mode = {}, "snap"
                self.gives_bases = self.sets_bases = False
            case "buscoords" | "latlongcoords":
                self._read_coordinates(self._first(rest, "a file"), command == "latlongcoords")
            case "setbusxy":
                given = {
                    name or key: value for key, (name, value) in zip("bxy", rest, strict=False)
                }
                self._locate([unquoted(given[key]) for key in sorted(given)])
            case "calcvoltagebases":
                # With no list from the script, the engine would pick from a few American voltages.
                self._send(command if self.gives_bases else "makebuslist")
                self.sets_bases |= self.gives_bases
            case "estimate":
                self._send("allocateloads")
            case "makeposseq":
                raise ScriptError("MakePosSeq is not modelled. Remove it, to plan on all phases.")
            case "doscmd":
                self.note(f"{self.place}: DOScmd was not run, as reading runs no program.")
            case _ if command in allowed.SOLVING_COMMANDS:
                self._set(rest)
                self._solve(command.removesuffix("all"))
            case _ if command in allowed.BUILDING_COMMANDS:
                self._send(command, rest)

    @staticmethod
    def _first(words: Sequence[Word], what: str) -> str:
        if not words:
            raise ScriptError(f"this command needs the name of {what}. Add it.")
        return words[0].text

    def _send(self, command: str, words: Sequence[Word] = ()) -> None:
        self._is_editing = False
        engine.run(f"{command} {joined(words)}")

    def _select(self, element: str) -> None:
        kind, dot, name = element.partition(".")
        self._kind, self._name = (kind.lower(), name) if dot else (self._kind, element)
        self._is_editing = False

    def _new(self, words: Sequence[Word]) -> None:
        self._select(self._first(words, "an element"))
        element = quoted(f"{self._kind}.{self._name}")
        if self._kind == "circuit":
            self._select("vsource.source")
        try:
            self._send(f"new {element}", self._safe(words[1:]))
        except engine.EngineError as error:
            if error.number != engine.DEFINED_TWICE:
                raise
            raise ScriptError(
                f"{element} is defined twice. Rename this one, or change New to Edit."
            ) from None
        self._definitions[f"{self._kind}.{self._name}".lower()] = self.place
        self._is_editing = True

    def _edit(self, words: Sequence[Word]) -> None:
        if not self._name:
            raise ScriptError("there is no element yet for this line to change. Define it first.")
        if self._kind == "circuit":
            self._select("vsource.source")
        safe = self._safe(words)
        if self._is_editing:
            self._send("~", safe)
        elif engine.exists(self._kind, self._name):
            self._send(f"edit {quoted(f'{self._kind}.{self._name}')}", safe)
        else:
            self.note(
                f"{self.place}: there is no {self._kind}.{self._name}, so this line does nothing."
            )
            return
        self._is_editing = True

    def _safe(self, words: Sequence[Word]) -> list[Word]:
        return self._screen.properties(self._kind, self._name, words)

    def _look_for(self, name: str, suffix: str = "") -> Path | None:
        return self._files.find(name, (self._folder, self._open[0].parent), suffix)

    def _find(self, name: str, suffix: str = "") -> Path:
        if found := self._look_for(name, suffix):
            return found
        raise ScriptError(
            f"{name[:200]} is not found from {self._folder}. Copy it there, or correct the name."
        )

    def _change_folder(self, name: str) -> None:
        # A folder that is not here was for reports, or else the next include names what is missing.
        found = self._look_for(name)
        self._folder = found if found and found.is_dir() else self._folder

    def _define(self, line: str) -> None:
        for name, value in split(line, self._variables)[1:]:
            if name.startswith("@"):
                self._variables[name] = value

    def _set(self, words: Sequence[Word]) -> None:
        for word in engine.OPTIONS.spelled_out(words):
            if word.name in allowed.BUILDING_OPTIONS:
                self.gives_bases |= word.name == "voltagebases"
                self._send("set", [self._screen.with_array_file(word)])
            elif word.name == "mode":
                self._mode = word.text.lower()
            elif word.name == "datapath":
                self._change_folder(word.text)
            elif word.name in ("type", "class"):
                self._select(f"{word.text}.")
            elif word.name in ("element", "object"):
                self._select(word.text)

    def _solve(self, command: str) -> None:
        """A snapshot moves taps and switches, and later lines may count on where it left them."""
        if not self._mode.startswith("s"):
            self.note(f"The script's solve in {self._mode} mode was skipped: this is a snapshot.")
            return
        if lib.DSS_Get_NumCircuits():
            lib.Solution_Set_MaxIterations(min(lib.Solution_Get_MaxIterations(), _MOST_ITERATIONS))
            most = min(lib.Solution_Get_MaxControlIterations(), _MOST_ITERATIONS)
            lib.Solution_Set_MaxControlIterations(most)
        try:
            self._send(command)
        except engine.EngineError as error:
            if error.number != engine.CONTROLS_HUNT:
                raise
            self.note(f"{self.place}: the controls had not settled when this solve ended.")

    def _read_coordinates(self, name: str, is_latitude_first: bool) -> None:
        found = self._look_for(name)
        if not found:
            self.note(f"{self.place}: {name} is not found, so the drawing does without it.")
            return
        for line in self._files.text(found).split("\n"):
            row = [word.text for word in split(line)[:3]]
            self._locate(row[:1] + row[:0:-1] if is_latitude_first else row)

    def _locate(self, row: Sequence[str]) -> None:
        """Keep a bus's x and y. A heading, or a row that is cut short, has none."""
        try:
            bus, x, y = row
            self.coordinates[bus.partition(".")[0].lower()] = float(x), float(y)
        except ValueError:
            pass
