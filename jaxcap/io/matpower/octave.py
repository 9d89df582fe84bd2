"""Octave's text format, which is what MATPOWER's `savecase` puts in a `.mat` file under Octave."""

import math
import re
from collections.abc import Iterator

import numpy as np

from jaxcap.io.matlab import Cell, Value
from jaxcap.io.matlab.tokens import MAX_NESTING
from jaxcap.model.errors import InputError

_VARIABLE = re.compile(r"^# name: (.*)\n# type: (?:global )?(.*)\n", re.MULTILINE)
_SIZES = re.compile(r"# rows: (\d+)\n# columns: (\d+)\n|# ndims: \d+\n([ \d]+)\n")
_COUNT = re.compile(r"^# length: (\d+)\n", re.MULTILINE)
_NUMERIC = re.compile(r"bool|(?:bool |float |null_|u?int\d+ )?(?:scalar|matrix)")
# These hold no further variables, and no case keeps its network in one.
_PASSED_OVER = re.compile("complex|sparse|range|diagonal|permutation")

_Block = tuple[str, str, str]


def is_octave_text(data: bytes) -> bool:
    """Whether the bytes start as a file that Octave saved as text does."""
    return bool(re.match(rb"(?:# Created by Octave.*\n)?# name: .*\n# type: ", data[:1000]))


def octave_variables(text: str) -> dict[str, Value]:
    """A file's real matrices, texts, cell arrays and structs. Other types come as empty cells."""
    parts = _VARIABLE.split(text)
    blocks = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    try:
        return {block[0]: _value(block, blocks, 0) for block in blocks}
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError("the file is damaged or cut short. Save or copy it again.") from None


def _value(block: _Block, later: Iterator[_Block], depth: int) -> Value:
    """A variable's value. The members of a struct or cell are the blocks that follow it."""
    name, kind, body = block

    def members(count: int) -> list[tuple[str, Value]]:
        inner = zip(range(count), later, strict=False)
        found = [(member[0], _value(member, later, depth + 1)) for _, member in inner]
        if len(found) < count:
            raise ValueError
        return found

    if depth > MAX_NESTING:
        raise InputError(f"its structs or cells nest over {MAX_NESTING} deep. Save the case alone.")
    sizes = _SIZES.match(body)
    shape = tuple(map(int, " ".join(sizes.groups("")).split())) if sizes else (1, 1)
    if _NUMERIC.fullmatch(kind):
        words = body[sizes.end() if sizes else 0 :].replace("NA", "NaN").split()
        # A matrix that is given by `ndims` is listed by columns.
        array = np.array(words, float).reshape(shape, order="F" if sizes and sizes[3] else "C")
        return array if array.ndim == 2 else Cell(())
    if kind.endswith("string"):
        rows = [row.partition("\n")[0] for row in _COUNT.split(body)[2::2]]
        return "".join(rows) if len(rows) <= 1 else Cell(tuple((row.rstrip(),) for row in rows))
    if kind == "cell":
        cells = [value for _, value in members(math.prod(shape))]
        height = shape[0] if cells else 0
        return Cell(tuple(tuple(cells[i::height]) for i in range(height)))
    if kind in ("scalar struct", "struct") and (count := _COUNT.search(body)):
        fields = dict(members(int(count[1])))
        return fields if kind == "scalar struct" else Cell(())
    if _PASSED_OVER.search(kind):
        return Cell(())
    raise InputError(
        f"{name[:40]} is of type {kind[:40]}, which jaxcap does not read from Octave's text "
        "format. Save the case again with: save('case.mat', 'mpc', '-v7')"
    )
