"""MATLAB files that hold no case: bare numbers, or plain matrices, as sheets."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from jaxcap.io import matlab
from jaxcap.io.matpower.case import load_variables
from jaxcap.io.tables.headings import parse_heading
from jaxcap.io.text.cells import cell_text
from jaxcap.io.text.files import naming, read_bytes
from jaxcap.io.text.rows import Row, kept_rows
from jaxcap.io.text.sheets import Sheet, headings_of

_COMMENTS = r"(?:[ \t]*%.*\n)"
_BARE_ROW = re.compile(rb"[ \t\[]*[-+.\d][-+.\deE \t,;\]]*(?:%.*)?")


def is_bare_numbers(path: Path) -> bool:
    """Whether the file is rows of numbers, as MATLAB's `load` reads, and not code."""
    lines = read_bytes(path)[: 2**16].removeprefix(b"\xef\xbb\xbf").splitlines()
    first = next((line for line in lines if line.strip() and line.strip()[:1] not in b"%#"), b"")
    return bool(_BARE_ROW.fullmatch(first[:2000]))


def matrix_sheets(path: Path) -> list[Sheet]:
    """A sheet for each matrix that the file leaves, and one of its single numbers."""
    data = read_bytes(path)
    with naming(path):
        loaded = load_variables(data, path.suffix)
        sheets, scalars = [], list[list[str]]()
        for name, value in _flattened(loaded.variables):
            place, notes = f"{path.name}, matrix {name}", loaded.notes
            if isinstance(value, matlab.Unknown):
                reason = f"line {value.line} cannot be followed: {value.reason}"
                sheets.append(Sheet(place, name, [Row(value.line, [reason])]))
            elif isinstance(value, np.ndarray) and value.size == 1:
                scalars.append([name, cell_text(float(value.item()))])
            elif isinstance(value, np.ndarray) and value.size:
                rows = ([*map(cell_text, row)] for row in value.astype(float).tolist())
                sets = re.findall(
                    rf"(?<![\w.]){re.escape(name)}\s*(?:\([^=\n]*\))?\s*=(?!=)", loaded.text
                )
                # Code that converts a matrix leaves the units in its comment out of date.
                heading = _heading(loaded.text, name, value.shape[1]) if len(sets) == 1 else []
                if len(sets) > 1:
                    notes += (f"{place}: Read as the file's code leaves it, not as it is typed.",)
                sheets.append(Sheet(place, name, kept_rows(enumerate([heading, *rows])), "", notes))
    if scalars and sheets:
        sheets.append(Sheet(f"{path.name}, single numbers", "", kept_rows(enumerate(scalars, 1))))
    return sheets


def _flattened(
    variables: Mapping[str, matlab.Value], within: str = ""
) -> Iterator[tuple[str, object]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{within}{name}.")
        else:
            yield f"{within}{name}", value


def _heading(text: str, name: str, width: int) -> list[str]:
    """The comment just over or inside the start of a matrix that names each of its columns."""
    start = re.search(rf"(?m)^[ \t]*{re.escape(name)}\s*=\s*\[[ \t.]*(\n?{_COMMENTS}{{0,3}})", text)
    if start is None:
        return []
    above = text[max(start.start() - 2000, 0) : start.start()].splitlines()[-3:]
    for line in (*start[1].splitlines(), *reversed(above)):
        cells = headings_of(line.strip(" \t%"), width) if line.lstrip().startswith("%") else None
        known = (
            parse_heading(cell, "branch") or parse_heading(cell, "bus") for cell in cells or ()
        )
        if cells and 2 * sum(map(bool, known)) > width:
            return cells
    return []
