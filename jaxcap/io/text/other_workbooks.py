"""The cells of an .xls, .xlsb or .ods workbook, read by calamine in a process of its own."""

import json
import os
import re
import subprocess
import sys

from jaxcap.io.text import workbook_child
from jaxcap.io.text.cells import cell_text
from jaxcap.io.text.files import MEGABYTE
from jaxcap.io.text.rows import MAX_CELLS, Grid, Merged, kept_rows, too_large
from jaxcap.model.errors import InputError

# Room for the most cells, at about 75 bytes each; a far larger rectangle fails at once.
_MOST_BYTES = 1536 * MEGABYTE
_MOST_SECONDS = 120
_RESAVE = "Open it in a spreadsheet program, and save it as .xlsx or CSV"


def read_other_workbook(data: bytes) -> dict[str, Grid]:
    """Each worksheet, by title."""
    command = [sys.executable, "-P", workbook_child.__file__, str(MAX_CELLS), str(_MOST_BYTES)]
    paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        child = subprocess.run(
            command, input=data, capture_output=True, timeout=_MOST_SECONDS, env=os.environ | paths
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot be read ({type(error).__name__}). {_RESAVE}.") from None
    last_words = child.stderr.decode(errors="replace").strip()
    if child.returncode == workbook_child.HAS_PASSWORD:
        raise InputError(f"the workbook has a password. {_RESAVE}, without one.")
    if child.returncode == workbook_child.TOO_LARGE or re.search(
        "memory alloc|MemoryError", last_words
    ):
        raise too_large()
    if child.returncode:
        reason = last_words.rpartition("\n")[2].rpartition("Error: ")[2][:80]
        raise InputError(f"this is no workbook, or a damaged one ({reason}). {_RESAVE}.")
    return {
        title: Grid(
            kept_rows((number, [*map(cell_text, row)]) for number, row in rows),
            [Merged(top + 1, bottom + 1, left) for (top, left), (bottom, _) in merged],
        )
        for title, rows, merged in map(json.loads, child.stdout.splitlines())
    }
