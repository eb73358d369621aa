"""Finds the table in a text file or a workbook: its delimiter, its header and its rows.

The result is a DataFrame of text, whose columns are `Column`s and whose index numbers the lines.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Collection
from io import BytesIO, StringIO
from statistics import median_high
from typing import Any

import numpy as np

from wepinn.console import log
from wepinn.data import Frame, pd
from wepinn.data.names import Column
from wepinn.errors import InputError, one_of

MAX_ROWS, MAX_CELLS, MAX_LINE_LENGTH, HEAD_ROWS = 5_000_000, 30_000_000, 10_000, 1000
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
DELIMITERS = (";", "\t", "|", " ", ",")  # a comma loses ties, since it may mark decimals
NUMBER = re.compile(r"[+-]?[.,]?[0-9][0-9.,' ]*([eEdD][+-]?[0-9]+)?")
MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[T_ ]\d\d:?\d\d)"
    rf"|\d\d?\.?[- ]?{MONTH},?[- ]?(?:\d{{4}}|\d\d)|{MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
TIME = re.compile(
    rf"(?:(?:[A-Z][a-z]+\.?,? )?{DATE}(?:,? |T|_|$)|(?:\d+ days?,? )?\d+:\d\d)[^,;|\t]*"
    r"|P[\dT][\d.DTHMS]+|\d{4} ?- ?\d{4}"
)
# Between spaces, a time keeps its date and zone, and a name its unit and COMSOL's "@ t=0.1".
SPACED = rf"(?<!\S)({DATE} |\d+ days? )?\d\d?:\d\S+( [AP]M)?( [A-Z]{{2,3}}[CTZ]| [+-]0\d:?[03]0)?"
WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^)\]]{0,30}[)\]])?(?: @ \S+)?')
# A cell such as "0.5," or "08:00;1" shows that its line was split in the wrong places.
MISSPLIT = re.compile(r"\t|^[^A-Za-z]*[;|]|^[-+\d.eE]*,$|:\d\d\S*,\S")
COMMENT = re.compile(r"^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|%|!|//).*", re.M)
AROUND_NAMES = re.compile(  # as in "# columns: 1:x 2:u"
    r"(?i)^\s*([#%!]+|//)? *((columns?|cols|variables|fields|format|header) *[:=] *)?(1[:=] *)?"
    r"|(?<![^\s,;])(\[\d+\]=?|\d+[:=]) *(?=[^\W\d])"
)
# The station files of PeMS, California's store of freeway detectors, have no header.
PEMS_ROW = re.compile(r"[^,]+:\d\d,\d+,\d+,\d+,[NSEW],[A-Z]{2}(,[^,]*){6}")
PEMS_HEADER = "Timestamp,Station,District,Freeway,Direction,Lane Type,Station Length,Samples"
PEMS_HEADER += ",% Observed,Total Flow,Avg Occupancy,Avg Speed"


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(f"it is over {MAX_ROWS:,} rows or {MAX_CELLS:,} values. Thin it out.")


def decoded(content: bytes) -> str:
    """Return the text that has the most digits, since the library's own choice goes by prose."""
    from charset_normalizer import from_bytes

    texts = map(str, from_bytes(content, cp_isolation=ENCODINGS, threshold=math.inf))
    return max(texts, key=lambda t: np.mean([0, *map(str.isdecimal, t[:9999])]), default="")


def read_workbook(content: bytes, expected: Collection[str], sheet: Any, key: str) -> Frame:
    """Return the table on that ``sheet``, or else on the first sheet that holds one."""
    import openpyxl  # slow to import

    def lines(page: Any, count: int | None = None) -> list[str]:
        page.reset_dimensions()  # some programs state them wrongly
        found = []
        for row in page.iter_rows(max_row=count, values_only=True):
            found.append("\t".join("" if c is None else " ".join(str(c).split()) for c in row))
            check_size(len(found), len(row))
        return found

    book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
    heads = {page.title: lines(page, 50) for page in book.worksheets}
    shown = [name for name in heads if book[name].sheet_state == "visible"]
    tables = [name for name in shown if any(_is_data(line.split("\t")) for line in heads[name])]
    if sheet is None and len(tables) > 1:
        log.warning("Warning: of the sheets %s, the first is read. Set %s.sheet.", tables, key)
    sheet = one_of(f"{key}.sheet", str([*tables, *heads][0] if sheet is None else sheet), [*heads])
    frame = read_text("\n".join(lines(book[sheet])), expected, any_width=True, delimiter="\t")
    frame.attrs["title"] += "\n".join(" ".join(heads[n]) for n in heads if n not in tables)
    return frame.rename_axis("row")


def read_text(text: str, expected: Collection[str], any_width: bool, delimiter: str = "") -> Frame:
    """Return the table in a text, whose header may hold the names ``expected``."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("\x1a\0")
    text = re.sub("[\ufeff\u200b]", "", re.sub("\r\r?\n|\r", "\n", text))
    lines = text.split("\n", MAX_ROWS + HEAD_ROWS)
    check_size(len(lines) - HEAD_ROWS, 1)
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|\d+\s+(grid|patch)_number)', text):
        raise InputError("this is JSON or a Clawpack fort.q file. Save x and the variables as CSV.")
    if "\0" in text or (max(map(len, lines)) > MAX_LINE_LENGTH and not any_width):
        raise InputError(
            f"it is not text in lines of at most {MAX_LINE_LENGTH:,} characters. Save it as CSV, "
            "XLSX, NPZ or MAT. For a bare matrix, set the options spacing and axes."
        )
    sample = [re.sub(r'"[^"]*[a-df-z;|][^"]*"', "0", line) for line in lines[:50] + lines[-50:]]
    delimiter = delimiter or max(DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
    rows = [_split(line, delimiter) for line in lines[:HEAD_ROWS]]
    is_pems = PEMS_ROW.match(",".join(rows[0]))
    names, units, start = (
        (PEMS_HEADER.split(","), [], 0) if is_pems else _header(rows, lines, expected)
    )
    width = len(names) if is_pems else max(map(len, [names, *rows[start:]]))
    check_size(len(lines) - start - 1, width)
    body = COMMENT.sub("", "\n".join(lines[start:]))
    if delimiter == " " and ":" in body and not any(Column(n).means("date") for n in names):
        body = re.sub(SPACED, r'"\g<0>"', body)
    # Empty lines stand in for the header, so that pandas' errors count the file's own lines.
    options = {"dtype": object, "na_filter": False, "skip_blank_lines": False}
    options |= {"sep": delimiter.replace(" ", r"\s+"), "usecols": is_pems and range(width)}
    try:
        stream = StringIO("\n" * start + body)
        cells = pd.read_csv(stream, names=range(width), skipinitialspace=True, **options)
    except ValueError as error:
        raise InputError(f"{str(error).split(': ')[-1].strip()}. Correct that row.") from None
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="line")
    if len(cells) < len(lines) - 1:  # a note in quotes runs over several lines
        breaks = sum(cells[column].str.count("\n").to_numpy() for column in cells)
        cells.index += np.cumsum(breaks) - breaks
    frame = _tidied(cells, (names + [""] * width)[:width], units + [""] * width)
    frame.attrs = {"title": " ".join(lines[:start]), "is_continental": delimiter == ";"}
    return frame


def _split(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    cells = WORD.findall(line) if delimiter == " " else next(reader)
    return [cell.strip(" \t\"'") for cell in cells] or [""]


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or TIME.fullmatch(cell))


def _is_data(row: list[str]) -> bool:
    return sum(map(_is_value, row)) > 1 and not COMMENT.match(row[0])


def _fit(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Return how many lines a delimiter splits into data, and how many it splits at all."""
    # Beside tabs, or in a time that another delimiter ends, a space splits nothing.
    lines = [x for x in lines if delimiter != " " or not re.search(r":\d\d[^,;|]*[,;|\t]", x)]
    rows = [_split(line, delimiter) for line in lines]
    rows = [row for row in rows if len(row) > 1 and not any(map(MISSPLIT.search, row))]
    return sum(map(_is_data, rows)), len(rows) * (delimiter != " ")


def _header(
    rows: list[list[str]], lines: list[str], expected: Collection[str]
) -> tuple[list[str], list[str], int]:
    """Return the columns' names, any row of units under them, and the first row of data.

    The header is the line above the numbers that has the most known names, one of them a
    coordinate. If its width fits, it may lie in a comment, or have another delimiter than the rows.
    """
    data = [i for i, row in enumerate(rows) if _is_data(row)]
    data = data or [i for i, row in enumerate(rows) if row[1:] and any(map(_is_value, row))]
    if not data:
        raise InputError("no line holds two numbers. A table needs two or more columns of them.")
    widths = [sum(map(bool, rows[i])) for i in data]
    width, found = median_high(widths), []
    for index, line in enumerate(lines[: data[:3][-1] + 1]):  # a title may hold numbers too
        is_comment, line = COMMENT.match(line), AROUND_NAMES.sub("", line).strip(" ")
        own = [AROUND_NAMES.sub("", rows[index][0]), *rows[index][1:]]
        prose = [word for word in re.findall(r"[\w']+", line) if Column(word).means()]
        options = [_split(line, d) for d in DELIMITERS] + [prose] * (len(prose) == width > 2)
        for names in [*options, *[own] * (not is_comment or len(own) == len(rows[data[-1]]))]:
            columns = [Column(name) for name in names if name]
            known = [c for c in columns if c.means() or c.name.lower() in expected]
            is_wide = len(columns) > 2 and all(_is_value(c.header) for c in columns[1:])
            is_title = len(known) < 2 and any(map(_is_value, names)) and not is_wide
            has_axis = any(
                c.means("x", "time", "date") or c.name.lower() in expected for c in known
            )
            fits = width <= len(columns) <= max(widths)
            if (
                has_axis
                and columns[1:]
                and not is_title
                and (names is own or width - 1 <= len(columns) <= max(widths))
            ):
                found.append((len(known) - (names is prose), fits, index, names is own, names))
    if found:
        *_, index, _, names = max(found)
        start = next((i for i in range(index + 1, len(rows)) if any(map(_is_value, rows[i]))), 0)
        units = [row for row in rows[index + 1 : start] if len(row) == len(names) and any(row)]
        return names, [*units, []][0], start or index + 1
    start = data[0]
    while start and _is_value(next(filter(None, rows[start - 1]), "")):
        start -= 1  # a first row with a gap must not pass for a title
    # Unknown words may be a title. They are names if they are set out like the numbers.
    above = next((row for row in reversed(rows[:start]) if any(row)), [""])
    return above * (sum(map(bool, above)) == width and not COMMENT.match(above[0])), [], start


def _tidied(cells: Frame, names: list[str], units: list[str]) -> Frame:
    """Return the cells under their names, without the rows and columns that hold no data."""
    is_repeat = (cells.iloc[:, :2] == names[:2]).all(axis=1) & any(names[:2])
    cells = cells[(cells != "").any(axis=1) & ~is_repeat]
    cells = cells.loc[:, (cells != "").any() | np.array(names, object).astype(bool)]
    if len(cells) > 2 and _is_preamble(cells, any(names)):
        cells = cells.iloc[1:, int(cells.iat[0, 0] == "") :]  # with pandas' index
    if cells.empty:
        raise InputError("no line holds two numbers under the header.")
    if any(names) and not names[cells.columns[-1]]:
        last, first = cells.iloc[:, -1] != "", pd.to_numeric(cells.iloc[:, 0], "coerce")
        has_fractions = re.search("[.,]", "".join(cells.head(HEAD_ROWS).to_numpy().ravel()))
        if not (last.all() and has_fractions and (np.diff(first) == 1).all()):
            raise InputError(
                f"line {last.idxmax()} has more than the {sum(map(bool, names))} columns of the "
                "header. Name every column; with decimal commas, separate them by semicolons."
            )
        names, units = ["", *names], ["", *units]  # R names every column but its row numbers
    columns = [Column(names[i], i + 1) for i in cells]
    for column in columns:
        column.unit = column.unit or units[column.number - 1].strip("()[]")
    return cells.set_axis(columns, axis=1)


def _is_preamble(cells: Frame, has_header: bool) -> bool:
    """Return whether the first row gives the size of the table, or numbers its columns."""
    (first, *rest), (count, width) = cells.head(HEAD_ROWS).to_numpy(), cells.shape
    text, is_short = " ".join(first).strip(), "" in first
    is_size = text in (f"{count - 1}", f"{count - 1} {width}", f"{width} {count - 1}")
    is_numbering = text == " ".join(map(str, range(width - (not first[0])))) and not has_header
    if is_short or has_header or not (is_size or is_numbering):
        return is_short and (is_size or is_numbering)
    steps = np.diff([pd.to_numeric(row[0].replace(",", "."), "coerce") for row in [first, *rest]])
    if np.ptp(np.sign(steps)):  # as a point, it would be out of order
        return not np.ptp(np.sign(steps[1:]))
    if is_size:
        raise InputError("line 1 may be a row of data, or the size of the table. Add a header.")
    # Among fractions, pandas writes 1.0 where people write 1.
    has_whole_numbers = np.char.isdecimal(np.array(rest, str)).any()
    if not (has_whole_numbers or np.allclose(steps, steps[0], rtol=1e-3)):
        raise InputError("line 1 may be a row of data, or number the columns. Add a header.")
    return False
