"""Splits text into cells, as people and programs save it: any encoding and any delimiter."""

import codecs
import re
import unicodedata

import numpy as np

from wepinn.data.cells import NUMERIC, TEXT
from wepinn.data.columns import Table
from wepinn.data.delimiters import DELIMITERS, is_data, is_value, split, split_quickly
from wepinn.data.header import HEAD_ROWS, Expected, find_header
from wepinn.data.meanings import means
from wepinn.data.pems import pems_header
from wepinn.data.rows import MAX_ROWS, check_size, table_from_rows
from wepinn.data.stamps import DATE, ZONES
from wepinn.errors import InputError

MAX_LINE_LENGTH = 10_000
MAX_LINES_IN_CELL = 20

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')
AFTER_CLOCK = rf"(?: [AP]M)?(?: (?:{'|'.join(ZONES)}))?(?: [+-](?:\d\d:|0\d)[03]0)?"
SPACED_STAMP = re.compile(
    rf"(?<!\S)(?:{DATE} |\d+ days? )?\d\d?:[\d:.]+(?:[+-][\d:]+|Z)?{AFTER_CLOCK}(?!\S)"
)
TIME_AND_MORE = re.compile(r"\d:\d\d[^\s,;|]*(?: [AP]M| [A-Z]{3,5}| [+-]\d\d:?\d\d)*\"?[,;|]")
QUOTED = re.compile(r'"([^"]*)"')
OPEN_CELL = re.compile(r'(^|[,;\t|]) *"([^"]|"")*$')
CLOSED_CELL = re.compile(r'([^"]|"")*" *($|[,;\t|])')
CLAWPACK = re.compile(r"\s*\d+\s+(grid|patch)_number\s+\d+\s+AMR_level")


def read_text_table(content: bytes, expected: Expected | None = None) -> Table:
    check_size(max(content.count(b"\n"), content.count(b"\r") // 2) - HEAD_ROWS, 1)
    numbers, lines = _lines(content)
    if CLAWPACK.match(" ".join(lines[:2])):
        raise InputError(
            "this is a Clawpack fort.q file, which holds conserved quantities and no column of x. "
            "Save the cell centres, x = xlow + (i + 1/2) dx, and the primitive variables (such as "
            "rho, u, p or h, u) as named columns of a CSV file."
        )
    if JSON.match("".join(lines[:2])):
        raise InputError("this is JSON, which is not read. Save the data as CSV or NPZ.")
    delimiter = _delimiter(lines)
    head = lines[:HEAD_ROWS]
    rows = [split(line, delimiter) for line in head]
    header = pems_header(rows) or find_header(rows, head, delimiter, expected)
    body = lines[header.start :]
    check_size(len(body), len(header.names))
    if delimiter == " " and not any(means(name, "date") for name in header.names):
        body = _quote_stamps(body)
    cells: list[str] = []
    widths = []
    for line in body:
        row = split_quickly(line, delimiter)[: header.width]
        cells += row
        widths.append(len(row))
    width = max(widths, default=1)
    check_size(len(body), width)
    grid = np.zeros((len(body), width), TEXT)
    filled = np.arange(width) < np.array(widths)[:, None]
    grid[filled] = np.strings.strip(np.array(cells, TEXT), " \t\"'")
    table = table_from_rows(header, grid, numbers[header.start :], "line")
    table.doubt_points = delimiter == ";"
    return table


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


def _lines(content: bytes) -> tuple[np.ndarray, list[str]]:
    """The lines that hold something, and their numbers."""
    text = _decode(content).replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n", MAX_ROWS + HEAD_ROWS)
    check_size(len(lines) - HEAD_ROWS, 1)
    if "\0" in text or max(map(len, lines)) > MAX_LINE_LENGTH:
        faults = (len(line) > MAX_LINE_LENGTH or "\0" in line for line in lines)
        number = next(number for number, fault in enumerate(faults, 1) if fault)
        raise InputError(
            f"line {number} is not a row of a table. Save the file as CSV, XLSX, NPZ or MAT."
        )
    if '"' in text:
        _join_quoted_lines(lines)
    kept = [i for i, line in enumerate(lines) if line.strip()]
    return np.array(kept) + 1, [lines[i] for i in kept]


def _join_quoted_lines(lines: list[str]) -> None:
    """A note in quotes may run over several lines. All but its first are left empty."""
    for start in [i for i, line in enumerate(lines) if line.count('"') % 2]:
        if lines[start].count('"') % 2 and OPEN_CELL.search(lines[start]):
            following = range(start + 1, min(start + MAX_LINES_IN_CELL, len(lines)))
            end = next((i for i in following if lines[i].count('"') % 2), None)
            if end is not None and CLOSED_CELL.match(lines[end]):
                lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)


def _quote_stamps(lines: list[str]) -> list[str]:
    """Keep a time such as 2024-05-17 8:30 AM in one cell, where spaces separate the others."""
    if not any(":" in line for line in lines[:HEAD_ROWS]):
        return lines
    return SPACED_STAMP.sub(r'"\g<0>"', "\n".join(lines)).split("\n")


def _delimiter(lines: list[str]) -> str:
    """The one that makes most lines numeric. A comma loses ties, as it may be a decimal mark."""

    # The numbers in a quoted note are no cells.
    sample = [
        QUOTED.sub(lambda cell: cell[0] if is_value(cell[1].strip()) else '"note"', line)
        for line in lines[:50] + lines[-50:]
    ]

    def score(delimiter: str) -> tuple[int, int, int]:
        own = [line for line in sample if delimiter != " " or not _has_other_delimiter(line)]
        rows = [split(line, delimiter) for line in own]
        data = list(filter(is_data, rows))
        numeric = sum(all(NUMERIC.fullmatch(cell) for cell in cells if cell) for cells in data)
        # A list of stations may hold one number in each line.
        labelled = sum(len(row) > 1 and any(map(NUMERIC.fullmatch, row)) for row in rows)
        return len(data), numeric, 0 if data else labelled

    return max(DELIMITERS, key=score)


def _has_other_delimiter(line: str) -> bool:
    """The spaces within a date, or within names such as "speed at 1.5 km", delimit nothing."""
    words = line.split()
    are_names = "\t" in line and 2 * sum(map(is_value, words)) <= len(words)
    return are_names or bool(TIME_AND_MORE.search(line))
