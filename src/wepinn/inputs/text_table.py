"""Reads a table of numbers from text as people and spreadsheets save it."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wepinn.errors import InputError, one_of

MAX_LINES = 200_000
MAX_LINE_LENGTH = 10_000

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,' ]*([eEdD][+-]?[0-9]+)?")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(\1[0-9]{3})*")
AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
MISSING = re.compile(r"#N/A|#[A-Z/0]+[!?]|(?i:nan|n/a)")  # a row with one of these is no comment

Row = tuple[int, list[str]]


@dataclass
class Table:
    """``column(i)`` gives numbers, or raises `InputError`; a column of notes is never asked for."""

    names: list[str]  # empty without a header
    width: int
    column: Callable[[int], np.ndarray]
    lines: list[int] | None

    def place(self, row: int) -> str:
        return f"index {row}" if self.lines is None else f"line {self.lines[row]}"


def column_key(name: str) -> str:
    """A header without its case or unit: ``X [km]`` gives ``x``."""
    key = re.split(r"[(\[/]", name)[0].strip(" #").casefold()
    return "rho" if key == "\N{GREEK SMALL LETTER RHO}" else key


def read_text_table(content: bytes, decimal: str | None = None) -> Table:
    lines = _lines(content)
    delimiter = _delimiter([text for _, text in lines])
    rows = [(number, _split(text, delimiter)) for number, text in lines]
    header, data = _header_and_data([row for row in rows if any(row[1])])
    width = max(len(cells) for cells in [header, *(cells for _, cells in data)])
    header, *padded = (c + [""] * (width - len(c)) for c in [header, *(c for _, c in data)])
    # Spreadsheets leave empty columns, and pandas leaves an unnamed row number.
    used = [i for i in range(width) if header[i] or any(cells[i] for cells in padded)]
    if any(header) and not header[used[0]] and all(cells[used[0]].isdigit() for cells in padded):
        used = used[1:]
    data = [(n, [cells[i] for i in used]) for (n, _), cells in zip(data, padded, strict=True)]
    names = [header[i] for i in used] if any(header) else []
    _check_widths(names, data)
    mark = one_of("ic.decimal", decimal, (".", ",")) if decimal else _decimal_mark(data, delimiter)

    def column(index: int) -> np.ndarray:
        return np.array([_number(cells[index], mark, n, used[index]) for n, cells in data])

    return Table(names, len(used), column, [n for n, _ in data])


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) // 4:
        encoding = (
            "utf-16-be" if content[0:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
        )
    try:
        return content.decode(encoding or "utf-8-sig", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Digits and the names we look for are ASCII in every legacy code page.
        return content.decode("cp1252", errors="replace")


def _lines(content: bytes) -> list[tuple[int, str]]:
    """The numbered lines that hold something."""
    text = _decode(content).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    lines = re.split(r"\r*\n|\r", text, maxsplit=MAX_LINES)
    if len(lines) > MAX_LINES:
        raise InputError(f"the file has over {MAX_LINES:,} lines. Thin the profile out.")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_LENGTH or "\0" in line:
            raise InputError(f"line {number} is not a row of a table. Save the file as CSV.")
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A unit such as "[km]" belongs to the name before it.
        cells = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^)\]]{0,30}[)\]])?', line.lstrip("# "))
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    return (
        ["#" + cells[0], *cells[1:]]
        if delimiter == " " and line.lstrip()[0] == "#" and cells
        else cells
    )


def _is_data(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if NUMERIC.fullmatch(cell)]
    return len(numbers) >= 2 and not any(cell.endswith(",") for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """The one that makes most lines numeric. A comma loses ties, as it may be a decimal mark."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = list(
            filter(_is_data, (_split(line, delimiter) for line in lines[:50] + lines[-50:]))
        )
        return len(rows), sum(all(NUMERIC.fullmatch(c) for c in cells if c) for cells in rows)

    return max((";", "\t", "|", " ", ","), key=score)


def _header_and_data(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Split at the header: the last row before the numbers that names x. Titles go above it."""
    numeric = [
        i for i, (_, cells) in enumerate(rows[:1000]) if _is_data(cells) and cells[0][:1] != "#"
    ]
    if not numeric:
        raise InputError("no line holds two numbers. Give x and one column for each variable.")
    named = [i for i in range(numeric[:3][-1]) if "x" in map(column_key, rows[i][1])]
    first = next(i for i in numeric if not named or i > named[0])  # a title may hold numbers too
    above = [i for i in named if i < first]
    if above:
        header, start = rows[above[-1]][1], above[-1] + 1
    else:
        header, start = [], first
        while start and NUMERIC.fullmatch(next(filter(None, rows[start - 1][1]))):
            start -= 1  # a first row with a gap must not pass for a title
        if start and sum(map(bool, rows[start - 1][1])) == sum(map(bool, rows[first][1])):
            header = rows[start - 1][1]

    def is_remark(index: int, cells: list[str]) -> bool:
        if any(MISSING.fullmatch(cell) for cell in cells):
            return False
        units = index < first and not any(NUMERIC.fullmatch(cell) for cell in cells)
        return units or cells[0].startswith("#") or cells == header

    return header, [row for i, row in enumerate(rows[start:], start) if not is_remark(i, row[1])]


def _check_widths(names: list[str], data: list[Row]) -> None:
    expected = sum(map(bool, names)) or int(np.median([sum(map(bool, cells)) for _, cells in data]))
    for number, cells in data:
        if any(cells[expected:]) and sum(map(bool, cells)) > expected:
            raise InputError(
                f"line {number} has more than the {expected} columns of the table. With decimal "
                "commas, separate the columns by semicolons."
            )


def _decimal_mark(data: list[Row], delimiter: str) -> str:
    """The mark that some number proves to be decimal. 1,250 alone proves nothing."""
    marked = [
        (number, cell, max(".,", key=cell.rfind))
        for number, cells in data
        for cell in cells
        if NUMERIC.fullmatch(cell) and ("." in cell or "," in cell)
    ]
    for _, cell, mark in marked:
        if not AMBIGUOUS.fullmatch(cell):
            return mark if cell.count(mark) == 1 else ".,".replace(mark, "")
    for number, cell, mark in marked:
        if mark == "," or delimiter == ";":
            raise InputError(
                f"line {number}: {cell!r} is ambiguous: {mark!r} may mark decimals or thousands. "
                "Name the decimal mark with ic.decimal=\"'.'\" or ic.decimal=\"','\"."
            )
    return "."


def _number(cell: str, mark: str, line: int, column: int) -> float:
    if not cell:
        raise InputError(
            f"line {line} has a gap in column {column + 1}. Fill it in or remove the line."
        )
    whole, point, fraction = cell.partition(mark)
    if GROUPED.fullmatch(whole):
        whole = re.sub("[.,' ]", "", whole)
    text = whole + ("." if point else "") + fraction
    try:
        if NUMERIC.fullmatch(cell) and "." not in whole:
            value = float(re.sub("[dD]", "e", text))
            if np.isfinite(value):
                return value
    except ValueError:
        pass
    raise InputError(
        f"line {line}: {cell[:30]!r} is not a finite number with the decimal mark {mark!r}. "
        "Correct it or remove the line."
    )
