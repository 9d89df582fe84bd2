"""What of a script reaches the engine: commands, options and properties that build a circuit."""

from collections.abc import Callable, Iterable
from pathlib import Path

from jaxcap.io.opendss.child import ScriptError, engine
from jaxcap.io.opendss.child.files import Files
from jaxcap.io.opendss.child.words import Word, joined, quoted, split


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These change the circuit and nothing else. Any other that `Script` does not follow only reports.
BUILDING_COMMANDS = _names(
    "allocateloads buildy close disable enable init makebuslist open reconductor reduce remove "
    "reprocessbuses reset setkvbase setloadandgenkv"
)
SOLVING_COMMANDS = _names(
    "_docontrolactions _initsnap _samplecontrols _solvenocontrol _solvepflow solve solveall"
)
BUILDING_OPTIONS = _names(
    "%growth %normal algorithm allocationfactors allowduplicates basefrequency bus cfactors "
    "cktmodel controlmode defaultbasefrequency earthmodel frequency genmult hour keeplist "
    "keepload loadmodel loadmult longlinecorrection maxcontroliter maxiterations miniterations "
    "neglectloady numallociterations pricesignal reduceoption sec terminal time tolerance "
    "voltagebases year zmag zonelock"
)
_LIBRARIES = frozenset(("usermodel", "shaftmodel", "dynadll"))
_UNUSED = frozenset(("userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping"))
_DATA_FILES = frozenset(("csvfile", "pqcsvfile", "sngfile", "dblfile"))
# In these classes an action may write a file. These first letters are of those that do not.
_SAFE_ACTIONS = {
    "loadshape": "n",
    "energymeter": "ar",
    "tshape": "",
    "priceshape": "",
    "monitor": "",
}


class Screen:
    """Takes out of an element's properties all that loads a library or touches the user's files."""

    def __init__(
        self,
        files: Files,
        find: Callable[[str], Path],
        variables: dict[str, str],
        note: Callable[[str], None],
    ) -> None:
        self._files, self._find, self._variables, self._note = files, find, variables, note

    def properties(self, kind: str, element: str, words: Iterable[Word]) -> list[Word]:
        safe = []
        for word in engine.properties(kind).spelled_out(words):
            name, value = word
            if name in _LIBRARIES:
                self._leave_library(f"{kind}.{element}", word.text)
            elif name in _DATA_FILES:
                safe.append(self._with_copy(word))
            elif name == "action" and kind in _SAFE_ACTIONS:
                safe += [word] * word.text.lower().startswith(tuple(_SAFE_ACTIONS[kind]))
            elif name not in _UNUSED:
                safe.append(self.with_array_file(word) if "=" in value else word)
        return safe

    def _leave_library(self, element: str, library: str) -> None:
        if library.strip().lower() in ("", "none"):
            return
        if element.startswith("capcontrol."):
            raise ScriptError(
                f"{element} follows the UserModel {library}, and no library is loaded. "
                "Give it one of OpenDSS's own types instead."
            )
        self._note(f"{element}: the library {library} was not loaded, as reading loads none.")

    def with_array_file(self, word: Word) -> Word:
        """An array may be `(file=name column=2)`, or the same with `sngfile` or `dblfile`."""
        inner = split(word.text, self._variables)
        forms = ("file", "sngfile", "dblfile")
        if not (inner and inner[0].name and any(f.startswith(inner[0].name) for f in forms)):
            return word
        return Word(word.name, quoted(joined([self._with_copy(inner[0]), *inner[1:]])))

    def _with_copy(self, word: Word) -> Word:
        return Word(word.name, self._files.copy(self._find(word.text), word.name[0] not in "sd"))
