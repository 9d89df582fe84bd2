"""A text file or workbook as grids of cells, whatever its separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from jaxcap.io.text.cells import looks_numeric
from jaxcap.io.text.decoding import decode
from jaxcap.io.text.files import PathLike, naming, open_archive, read_bytes, user_path
from jaxcap.io.text.rows import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    Grid,
    Merged,
    Row,
    kept_rows,
    too_large,
)
from jaxcap.io.text.stamps import with_stamps_whole
from jaxcap.model.errors import InputError, some, suggestion

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *WORKBOOK_SUFFIXES)

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

SPACES = " "
COMMENT_MARKS = ("#", "%", "//", "!")
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_LINES, _SAMPLE_WIDTH = 300, 2000
_MAY_HOLD_STAMP = re.compile(r":|[^\W\d]{3}")
# In a spaced file, these belong to the heading before them: "R (ohm)", "From Bus", "Bus No.".
_HEADING_TAIL = re.compile(r"[(\[].*|.*[)\]]|bus|node|end|no\.?|number|id|load", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of a text file or worksheet.

    Attributes:
        place: How messages name it.
        name: The worksheet's title, or the file's name without its suffix.
        separator: What splits a text file's cells; empty for a worksheet.
    """

    place: str
    name: str
    rows: list[Row]
    separator: str = ""
    notes: tuple[str, ...] = ()
    merged: Sequence[Merged] = ()


def split_sheet_name(path: PathLike) -> tuple[Path, str | None]:
    """The file and the worksheet in `book.xlsx#Sheet`."""
    found = re.fullmatch(r"(.*\.(?:xls[xmb]?|ods))#(.+)", str(path), re.IGNORECASE)
    if found and not user_path(path).is_file():
        return Path(found[1]), found[2]
    return Path(path), None


def read_sheets(path: PathLike) -> list[Sheet]:
    """The sheets of a workbook, or the one sheet of a text file."""
    path, wanted = split_sheet_name(path)
    data = read_bytes(path)
    with naming(path):
        if data.startswith((_ZIP, _COMPOUND_FILE)):
            sheets = [
                Sheet(f"{path.name}, sheet {title}", title, grid.rows, merged=grid.merged)
                for title, grid in _chosen(_worksheets(data), wanted).items()
            ]
        else:
            text, notes = decode(data)
            rows, separator = _split(text)
            notes = [f"{path.name}: {note}" for note in notes]
            sheets = [Sheet(path.name, path.stem, rows, separator, tuple(notes))]
        if not any(sheet.rows for sheet in sheets):
            raise InputError("the file is empty. Check that it was saved.")
    return [sheet for sheet in sheets if sheet.rows]


def _worksheets(data: bytes) -> dict[str, Grid]:
    """The format goes by the contents, since files are often renamed."""
    archive = open_archive(data) if data.startswith(_ZIP) else None
    if archive is None or {"xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        from jaxcap.io.text.other_workbooks import read_other_workbook

        return read_other_workbook(data)
    from jaxcap.io.text.workbook import read_workbook

    return read_workbook(data, archive)


def _chosen(grids: dict[str, Grid], wanted: str | None) -> dict[str, Grid]:
    """`Lines,Loads` names two sheets, unless one has that name."""
    if wanted is None:
        return grids
    titles = [wanted] if wanted in grids else [title.strip() for title in wanted.split(",")]
    for title in titles:
        if title not in grids:
            hint = suggestion(title, grids) or f" Its sheets are {some(grids)}."
            raise InputError(f"no sheet is named {title!r}.{hint}")
    return {title: grids[title] for title in titles}


def _split(text: str) -> tuple[list[Row], str]:
    if text.count("\n") > MAX_ROWS:
        raise too_large()
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0][:200], re.IGNORECASE):
        lines[0], separator = "", declared[1].replace('"', ",")
    else:
        separator = _find_separator(lines)
    if separator != SPACES and text.count(separator) > MAX_CELLS:
        raise too_large()
    rows = _spaced(lines) if separator == SPACES else _delimited(lines, separator)
    return _with_headings_parted(kept_rows(rows), lines, separator), separator


def _with_headings_parted(rows: list[Row], lines: list[str], separator: str) -> list[Row]:
    """Headings may have a separator of their own, such as bars over rows that tabs part."""
    top = rows[:_SAMPLE_LINES]
    data = [row for row in top if sum(map(looks_numeric, row.cells)) > 1]
    shapes = Counter(tuple(i for i, cell in enumerate(row.cells) if cell) for row in data)
    filled = shapes.most_common(1)[0][0] if data else ()
    for at, row in enumerate(top if len(filled) > 2 else ()):
        line = lines[row.number - 1]
        if any(map(looks_numeric, row.cells)) or (separator in ",;|" and separator in line):
            continue
        for other in "|;,\t".replace(separator, ""):
            parts = [part.strip() for part in line.strip(f"#% \t{other}").split(other)]
            if len(parts) == len(filled):
                placed = dict(zip(filled, parts, strict=True))
                rows[at] = Row(row.number, [placed.get(i, "") for i in range(filled[-1] + 1)])
                break
    return rows


def _delimited(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    # A lone quote in a comment or note must not swallow the rows after it.
    ended = ((s.replace('"', "") if s.startswith(COMMENT_MARKS) else s) + "\n" for s in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start and _swallows_rows(row, separator):
                raise csv.Error
            yield start, [cell.strip() for cell in row]
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'row {start}: a quote (") is never closed, or a cell is absurdly long. Correct it.'
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    inner = (line for cell in row for line in cell.split("\n")[1:])
    return any(sum(looks_numeric(c.strip()) for c in s.split(separator)) > 1 for s in inner)


def _words(line: str) -> list[str]:
    """Cells between spaces, without the brackets and semicolons of a pasted MATLAB matrix."""
    line = line.strip().removeprefix("[ ").rstrip(";")
    if line.count("[") != line.count("]"):
        line = line.removeprefix("[").removesuffix("]")
    whole = with_stamps_whole(line, "\0") if _MAY_HOLD_STAMP.search(line) else line
    if '"' not in line and whole == line:
        return line.split(None, MAX_COLUMNS)
    found = islice(re.finditer(r'"([^"]{0,200})"|(\S+)', whole), MAX_COLUMNS + 1)
    return [(word[2] or word[1]).replace("\0", " ") for word in found]


def _spaced(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    sample = [words for words in map(_words, _sample(lines)) if any(map(looks_numeric, words))]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 1
    for number, line in enumerate(lines, 1):
        words = _words(line)
        if len(words) > width and not any(map(looks_numeric, words)):
            words = headings_of(line.lstrip("#%/! \t"), width) or words
        yield number, words


def headings_of(line: str, width: int) -> list[str] | None:
    """Headings that have spaces in them, if they can be cut into as many as there are columns."""
    for cells in (re.split(r"\t|\s\s", line), re.split("[|,;]", line), line.split()):
        if len(cells := [cell.strip() for cell in cells if cell.strip()]) == width:
            return cells
    for brackets_only in (True, False):
        joined: list[str] = []
        for word in line.split():
            if joined and _HEADING_TAIL.fullmatch(word) and (word[0] in "([" or not brackets_only):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        if len(joined) == width:
            return joined
    return None


def _sample(lines: list[str]) -> list[str]:
    return list(islice((line[:_SAMPLE_WIDTH] for line in lines if line.strip()), _SAMPLE_LINES))


def _find_separator(lines: list[str]) -> str:
    """The separator that lays bare the most numbers; the earlier one in a tie."""
    sample = _sample(lines)
    if _is_one_column_with_commas(sample):
        return ";"

    def split(line: str, separator: str) -> list[str]:
        if separator == SPACES:
            return _words(line)
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))

    def score(separator: str) -> tuple[int, bool]:
        cells = (cell.strip() for line in sample for cell in split(line, separator))
        return sum(map(looks_numeric, cells)), any(separator in line for line in sample)

    best = max(_SEPARATORS, key=score)
    if best == SPACES and len(sample) > 1 and not any(map(looks_numeric, _words(sample[0]))):
        # Spaces lay bare the parts of a date too, but only the true separator fits the heading.
        for separator in _SEPARATORS[:-1]:
            rows = [split(line, separator) for line in sample]
            is_grid = len(rows[0]) > 1 and len(set(map(len, rows))) == 1
            if is_grid and all(looks_numeric(row[-1].strip()) for row in rows[1:]):
                return separator
    if best == "\t" and _tabs_only_align([split(line, best) for line in sample]):
        return SPACES
    return best


def _is_one_column_with_commas(sample: list[str]) -> bool:
    """Whether `0,62` is one number, and not a row number and a value."""
    lines = [line.strip() for line in sample]
    numbers = [line for line in lines if re.fullmatch(r"\d{1,9}(,\d+)?", line)]
    if len(numbers) < 2 or any("," in line for line in set(lines) - set(numbers)):
        return False
    return not all(b == a + 1 for a, b in pairwise(int(n.partition(",")[0]) for n in numbers))


def _tabs_only_align(rows: list[list[str]]) -> bool:
    """Whether runs of tabs pad the columns, instead of marking empty cells."""
    rows = [row for row in rows if "|" not in "".join(row)]
    filled = [[i for i, cell in enumerate(row) if cell.strip()] for row in rows]
    data = [f for f, row in zip(filled, rows, strict=True) if sum(map(looks_numeric, row)) > 1]
    same_count = {tuple(f) for f in filled if data and len(f) == len(data[0])}
    return len({len(f) for f in data}) == 1 and len({f[-1] for f in same_count}) > 1
