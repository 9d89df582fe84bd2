"""Rows of cells, and the limits on their number."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxcap.model.errors import InputError

# A little over an Excel sheet's 1,048,576 rows, and 40 columns for the largest feeder.
MAX_ROWS = 1_100_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 16_384


class Row(NamedTuple):
    """A row that is not empty. `number` counts from 1, as the user's editor does."""

    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Merged(NamedTuple):
    """Cells that are merged, by the numbers of their rows. The first cell holds their text."""

    top: int
    bottom: int
    column: int


class Grid(NamedTuple):
    """A worksheet."""

    rows: list[Row]
    merged: list[Merged]


def kept_rows(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """The rows that are not empty, refusing a grid past the limits as soon as it gets there."""
    kept, cells = [], 0
    for number, row in rows:
        cells += len(row)
        if number > MAX_ROWS or cells > MAX_CELLS or len(row) > MAX_COLUMNS:
            raise too_large()
        if any(row):
            kept.append(Row(number, row))
    return kept


def too_large() -> InputError:
    """The error for a grid past the limits."""
    return InputError(
        f"the table is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
        f"{MAX_CELLS:,} cells. Remove what is not needed, or split it."
    )
