"""Makes a table of the rows under a header, leaving out those that are not data."""

import re

import numpy as np

from wepinn.console import log
from wepinn.data.cells import TEXT, are_missing, counts_rows, is_monotone, to_numbers
from wepinn.data.columns import Table
from wepinn.data.delimiters import COMMENT_MARKS
from wepinn.data.header import Header
from wepinn.data.meanings import are_numbered
from wepinn.errors import InputError

MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000
INDEX_NAME = re.compile(r"|unnamed: 0|index|idx|i|j|id|row|n|no\.?|nr\.?|#|cell|point", re.I)


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"the data are over {MAX_ROWS:,} rows or {MAX_CELLS:,} values. Thin them out."
        )


def table_from_rows(header: Header, grid: np.ndarray, lines: np.ndarray, row_word: str) -> Table:
    """``grid`` holds text, with shape (row, column), and ``lines`` numbers its rows."""
    width = max(len(header.names), grid.shape[1])
    if width > grid.shape[1]:
        grid = np.hstack([grid, np.zeros((len(grid), width - grid.shape[1]), TEXT)])
    names = _padded(header.names, width)
    filled = grid != ""
    kept = np.flatnonzero(filled.any(1) & ~_are_remarks(grid, names))
    if len(kept) > 2 and _is_not_data(grid, kept, any(names), f"{row_word} {lines[kept[0]]}"):
        if are_numbered([cell for cell in grid[kept[0]].tolist() if cell]):
            names = grid[kept[0]].tolist()
        kept = kept[1:]
    if not len(kept):
        raise InputError("no line holds two numbers. A table needs two or more columns of them.")
    filled, lines = filled[kept], lines[kept]
    # Spreadsheets leave empty columns.
    used = [i for i in range(width) if names[i] or filled[:, i].any()]
    cells = {i: grid[kept, i] for i in used}
    units = _padded(header.units or [], width)
    if len(used) > 2 and names[used[0]] and not names[used[-1]] and counts_rows(cells[used[0]]):
        # R names every column but its row numbers. Decimal commas can look the same.
        has_fractions = any((np.strings.find(cells[i], m) >= 0).any() for i in used for m in ".,")
        if has_fractions and filled[:, used[-1]].all():
            names, units = ["", *names[:-1]], ["", *units[:-1]]
    while any(names) and len(used) > 2 and is_index(names[used[0]], cells[used[0]]):
        if header.is_labelled and names[used[0]].lower() == "id":
            break
        used = used[1:]
    names = [names[i] for i in used]
    _check_widths(names, filled[:, used], lines, row_word)
    if are_numbered(names):
        names = [""] * len(used)
    return Table(names, [cells[i] for i in used], lines, row_word, used, [units[i] for i in used])


def is_index(name: str, cells: np.ndarray) -> bool:
    """Whether a first column only numbers the rows. pandas' may skip, after a filter."""
    if name.lower() in ("", "unnamed: 0") and cells.dtype == TEXT:
        return bool(np.strings.isdecimal(cells).all())
    return bool(INDEX_NAME.fullmatch(name)) and counts_rows(cells)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _are_remarks(grid: np.ndarray, names: list[str]) -> np.ndarray:
    """Comments, and repeats of the header. A row that begins with #N/A is no comment."""
    first = grid[:, 0]
    remarks = np.any([np.strings.startswith(first, mark) for mark in COMMENT_MARKS], axis=0)
    remarks[remarks] = ~are_missing(first[remarks])
    repeats = np.flatnonzero(first == names[0])
    remarks[repeats] |= (grid[repeats] == np.array(names, TEXT)).all(1)
    return remarks


def _is_not_data(grid: np.ndarray, rows: np.ndarray, has_header: bool, place: str) -> bool:
    """Whether the first of ``rows`` gives the size of the table, or numbers its columns."""
    cells = [cell for cell in grid[rows[0]].tolist() if cell]
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    numbers, rest = list(map(int, cells)), grid[rows[1:1000]]
    rest = rest[:, (rest != "").any(0)]
    count, width = len(rows) - 1, rest.shape[1]
    mark = "," if (np.strings.find(rest, ",") >= 0).any() else "."
    leading = np.concatenate([numbers[:1], to_numbers(rest[:, 0], mark)])
    if numbers in ([count], [count, width], [width, count]):
        if len(numbers) == width and is_monotone(leading):
            if has_header or numbers[0] != count:
                return False
            raise InputError(
                f"{place} may be a row of data, or the size of the table ({count} rows of "
                f"{width}). Remove it, or put the names of the columns above it."
            )
        return len(numbers) < width or (is_monotone(leading[1:]) and not has_header)
    if has_header or len(cells) < width - 1 or not are_numbered(cells):
        return False
    if len(cells) < width:
        return grid[rows[0], 0] == "" or counts_rows(rest[:, 0])  # above pandas' index
    return _numbers_the_columns(leading, rest, place)


def _numbers_the_columns(leading: np.ndarray, rest: np.ndarray, place: str) -> bool:
    """Whether a first row 0, 1, ... is pandas' header. It may as well be the point x = 0, u = 1."""
    if is_monotone(leading[1:]) and not is_monotone(leading):
        return True
    whole = np.strings.isdecimal(np.strings.lstrip(rest, "-"))
    if (whole.any(0) & ~whole.all(0)).any():
        return False  # pandas would not write 1 and 0.5 in one column
    steps = np.diff(leading)
    fits_the_spacing = np.allclose(steps, steps[0], rtol=1e-3)
    writes_point_zero = np.strings.endswith(rest, ".0") | np.strings.endswith(rest, ",0")
    is_header = bool(writes_point_zero.any()) and not fits_the_spacing
    log.warning(
        "Warning: %s of the table may number the columns or be data, and is taken as %s. "
        "To settle it, name the columns in a header.",
        place,
        "their numbers" if is_header else "data",
    )
    return is_header


def _check_widths(names: list[str], filled: np.ndarray, lines: np.ndarray, row_word: str) -> None:
    counts = filled.sum(1)
    expected = sum(map(bool, names)) or int(np.median(counts))
    too_long = filled[:, expected:].any(1) & (counts > expected)
    if too_long.any():
        raise InputError(
            f"{row_word} {lines[too_long.argmax()]} has more than the {expected} columns of the "
            "table. Name every column; with decimal commas, separate the columns by semicolons."
        )
