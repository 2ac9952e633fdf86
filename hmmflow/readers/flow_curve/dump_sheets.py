"""A program that turns the workbook on its input into JSON: each sheet's name and rows of text.

It imports nothing of hmmflow, so that it starts at once. `workbook.py` runs it.
"""

from __future__ import annotations

import contextlib
import io
import json
import sys

from python_calamine import CalamineWorkbook, SheetTypeEnum

_MAX_MEMORY = 2**29


def main(max_rows: int, max_columns: int, max_bytes: int) -> None:
    with contextlib.suppress(ImportError, ValueError):  # no limits here, or a lower one already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.total_height >= max_rows:
                sys.exit("limit exceeded")
            rows = sheet.to_python(skip_empty_area=False)
            sheets.append((about.name, [list(map(_text, row[:max_columns])) for row in rows]))
    text = json.dumps(sheets)
    if len(text) > max_bytes:
        sys.exit("limit exceeded")
    print(text)


def _text(value: object) -> str:
    """A number keeps all its digits, and a whole one looks as it does in the sheet."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
