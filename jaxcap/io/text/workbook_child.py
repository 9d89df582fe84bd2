"""Run as a script: an .xls, .xlsb or .ods workbook on standard input, its cells as JSON lines.

calamine sets aside memory for a sheet's whole rectangle, so one far-off cell or a damaged file can
end the process that reads it. That process is this one, and not the user's.
"""

import datetime
import io
import json
import sys
from contextlib import suppress

TOO_LARGE, HAS_PASSWORD = 3, 4


def _plain(value: object) -> object:
    """The value as an .xlsx workbook gives it."""
    if type(value) is datetime.date:
        return f"{value} 00:00:00"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value if isinstance(value, int | float) else str(value)


def _main(most_cells: int, most_bytes: int) -> int:
    import python_calamine as calamine

    # Windows has no such limit, and macOS may refuse it.
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except calamine.PasswordError:
        return HAS_PASSWORD
    for about in book.sheets_metadata:
        if about.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        top, left = sheet.start or (0, 0)
        most_cells -= sheet.height * (left + sheet.width)
        if most_cells < 0:
            return TOO_LARGE
        rows = [
            (number, [""] * left + [*map(_plain, row)])
            for number, row in enumerate(sheet.to_python(), top + 1)
            if row.count("") < len(row)
        ]
        print(json.dumps([about.name, rows, sheet.merged_cell_ranges or []]))
    return 0


if __name__ == "__main__":
    sys.exit(_main(*map(int, sys.argv[1:])))
