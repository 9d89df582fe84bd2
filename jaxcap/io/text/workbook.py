"""The cells of an .xlsx workbook, as text.

openpyxl reads these, because calamine hides formulas and gives an error such as #REF! as empty.
"""

import ast
import math
import operator
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from io import BytesIO
from typing import Any

import openpyxl
from openpyxl.utils.cell import range_boundaries

from jaxcap.io.text.cells import Exact, cell_text
from jaxcap.io.text.rows import MAX_CELLS, MAX_ROWS, Grid, Merged, Row, kept_rows, too_large
from jaxcap.model.errors import InputError

Grids = dict[str, list[Row]]

# Formulas with no saved result may look up this many cells in all: a few seconds' work.
MAX_LOOKUPS = 3_000_000
_LONGEST_FORMULA = 300
_REFERENCE = re.compile(
    r"(?:(?:'([^']+)'|(\w+))!)?(?<![\w.])([A-Z]{1,3}\d{1,7}(?::[A-Z]{1,3}\d{1,7})?)(?![\w(])"
)
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "SUM": lambda *values: math.fsum(values),
    "ABS": abs,
    "SQRT": math.sqrt,
    "SIN": math.sin,
    "COS": math.cos,
    "TAN": math.tan,
    "ACOS": math.acos,
    "PI": lambda: math.pi,
}


def read_workbook(data: bytes, archive: zipfile.ZipFile) -> dict[str, Grid]:
    """Each worksheet, by title."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no cell values.
            warnings.simplefilter("ignore")
            parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            formulas = [_has_formulas(archive.read(name)) for name in parts]
            grids, paths = _grids(data, results=True)
            merged = {title: _merged(archive.read(path)) for title, path in paths.items()}
            # Programs that write formulas without computing them save no result, or a zero.
            zero_is_stale = b"fullCalcOnLoad" in archive.read("xl/workbook.xml")
            if any(formulas):
                grids = _Calculator(grids, _grids(data, results=False)[0], zero_is_stale).grids()
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged file.
        raise InputError(
            f"this is not an .xlsx workbook that can be read ({str(error)[:80]}). Open it in a "
            "spreadsheet program, and save it as .xlsx or CSV."
        ) from None
    return {title: Grid(rows, merged[title]) for title, rows in grids.items()}


def _has_formulas(xml: bytes) -> bool:
    """A look at a sheet that is far quicker than parsing it, and so also checks its size."""
    if xml.count(b"<row") > MAX_ROWS or xml.count(b"<c ") > MAX_CELLS:
        raise too_large()
    return bool(re.search(rb"<(?:\w{1,9}:)?f[ >]", xml))


def _merged(xml: bytes) -> list[Merged]:
    """openpyxl does not give these where it reads a row at a time."""
    ranges = (range_boundaries(found.decode()) for found in _MERGED.findall(xml))
    return [Merged(top, bottom, left - 1) for left, top, _, bottom in ranges]


def _grids(data: bytes, *, results: bool) -> tuple[Grids, dict[str, str]]:
    """Each sheet's rows, and its path in the archive."""
    book = openpyxl.load_workbook(
        BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    with closing(book):
        grids = {sheet.title: kept_rows(_rows(sheet)) for sheet in book.worksheets}
        return grids, {sheet.title: sheet._worksheet_path for sheet in book.worksheets}


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    # The size that a sheet declares is often wrong, in either direction.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, [cell_text(value) for value in values]


class _Calculator:
    """Fills in formulas that have no saved result: arithmetic on cells, and a few functions."""

    def __init__(self, results: Grids, formulas: Grids, zero_is_stale: bool) -> None:
        self.results = {title: {row.number: row for row in rows} for title, rows in results.items()}
        self.formulas = {title: dict(rows) for title, rows in formulas.items()}
        self.stale = ("", "0") if zero_is_stale else ("",)
        self.known: dict[tuple[str, int, int], str] = {}
        self.lookups = 0

    def grids(self) -> Grids:
        return {
            title: [
                Row(number, [self.cell(title, number, i) for i in range(len(cells))])
                for number, cells in rows.items()
            ]
            for title, rows in self.formulas.items()
        }

    def cell(self, title: str, number: int, column: int) -> str:
        saved = self.results[title].get(number, Row(number, [])).cell(column)
        formula = Row(number, self.formulas[title].get(number, [])).cell(column)
        if not formula.startswith("=") or saved not in self.stale:
            return saved
        if not saved and len(self.stale) == 1 and '""' in formula:
            return saved
        key = (title, number, column)
        if key not in self.known:
            # The formula's text stands for it meanwhile, so a circular one is not a number.
            self.known[key] = formula
            try:
                self.known[key] = Exact(self.evaluate(formula, title))
            except (
                ArithmeticError,
                LookupError,
                RecursionError,
                SyntaxError,
                TypeError,
                ValueError,
            ):
                self.known[key] = formula
        return self.known[key]

    def evaluate(self, formula: str, title: str) -> float:
        # Excel reads -2^2 and 2^3^2 from the left, unlike Python.
        if len(formula) > _LONGEST_FORMULA or re.search(r"[=(*/+-]-[^^]*\^|\^[^-+*/]*\^", formula):
            raise ValueError(formula)

        def values(found: re.Match[str]) -> str:
            left, top, right, bottom = range_boundaries(found[3])
            rows, columns = range(top, bottom + 1), range(left - 1, right)
            self.lookups += len(rows) * len(columns)
            if self.lookups > MAX_LOOKUPS:
                raise ValueError(formula)
            home = found[1] or found[2] or title
            cells = (self.cell(home, number, column) for number in rows for column in columns)
            return ",".join(f"({float(cell or 0)!r})" for cell in cells)

        text = _REFERENCE.sub(values, formula[1:].replace("$", "")).replace("^", "**")
        return _arithmetic(ast.parse(text.strip(), mode="eval").body)


def _arithmetic(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](_arithmetic(left), _arithmetic(right))
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_arithmetic(operand))
        case ast.Call(ast.Name(name), arguments, []):
            return _FUNCTIONS[name.upper()](*map(_arithmetic, arguments))
    raise ValueError("not arithmetic")
