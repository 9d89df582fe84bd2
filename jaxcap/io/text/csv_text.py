"""CSV that a spreadsheet opens as it was written: text stays text, in any language."""

import csv
from collections.abc import Iterable, Sequence
from io import StringIO
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text in the rows is quoted. Any that would start a formula gets a leading apostrophe."""
    out = StringIO()
    csv.writer(out).writerow(map(_inert, header))
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in rows)
    text = out.getvalue()
    # Without the mark, Excel reads UTF-8 in the computer's legacy encoding.
    return text if text.isascii() else f"\ufeff{text}"


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_risky = cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell
