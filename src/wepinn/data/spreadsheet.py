"""Reads a table from a sheet of an XLSX workbook."""

import unicodedata
import warnings
from datetime import datetime, time, timedelta
from io import BytesIO
from typing import Any

import numpy as np

from wepinn.console import log
from wepinn.data.cells import TEXT, decimal_mark
from wepinn.data.columns import Table
from wepinn.data.header import HEAD_ROWS, Expected, find_header
from wepinn.data.pems import pems_header
from wepinn.data.rows import check_size, table_from_rows
from wepinn.errors import InputError, one_of

Rows = list[tuple[Any, ...]]


def read_spreadsheet(
    content: bytes, sheet: str | None, decimal: str | None, key: str, expected: Expected
) -> Table:
    """The sheet so named, or else the first that holds a table. Formulas give their saved value."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            rows = _read_rows(content, sheet, key)
    except InputError:
        raise
    except Exception as error:  # damage can surface anywhere in zipfile, the XML parser or openpyxl
        raise InputError(
            f"this workbook is damaged ({type(error).__name__}). Save it again, or as CSV."
        ) from None
    # Only numbers that are stored as text have a decimal mark.
    texts = (
        (f"row {number}", _text(cell, "."))
        for number, row in enumerate(rows, 1)
        for cell in row
        if isinstance(cell, str)
    )
    mark = decimal or decimal_mark(texts, False, f"{key}.decimal")
    width = max(map(len, rows), default=0)
    check_size(len(rows), width)
    cells = [[_text(cell, mark) for cell in row] + [""] * (width - len(row)) for row in rows]
    head = cells[:HEAD_ROWS]
    header = pems_header(head) or find_header(head, expected=expected)
    numbers = np.arange(header.start, len(rows)) + 1
    table = table_from_rows(header, np.array(cells[header.start :], TEXT), numbers, "row")
    table.decimal = mark
    return table


def _read_rows(content: bytes, sheet: str | None, key: str) -> Rows:
    import openpyxl  # slow to import

    book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
    sheets = {page.title: page for page in book.worksheets}
    for page in sheets.values():
        page.reset_dimensions()  # some programs state them wrongly
    if sheet is None:
        shown = [name for name, page in sheets.items() if page.sheet_state == "visible"]
        tables = [name for name in shown if _holds_a_table(sheets[name])]
        sheet = (tables or list(sheets))[0]
        if len(tables) > 1:
            message = "Warning: the sheets %s hold tables. Reading %r; choose with %s.sheet."
            log.warning(message, ", ".join(map(repr, tables)), sheet, key)
    rows: Rows = []
    for row in sheets[one_of(f"{key}.sheet", str(sheet), list(sheets))].values:
        rows.append(tuple(row))
        check_size(len(rows), len(row))
    return rows


def _holds_a_table(page: Any) -> bool:
    rows = page.iter_rows(max_row=HEAD_ROWS, values_only=True)
    try:
        find_header([[_text(cell, ".") for cell in row] for row in rows])
    except InputError:
        return False
    return True


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", mark)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    text = "" if cell is None else " ".join(str(cell).split())
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
