"""Finds the table in a text file or a workbook: its delimiter, its header and its rows.

The result is a DataFrame of text, whose columns are `Column`s and whose index numbers the lines.
"""

import csv
import re
import unicodedata
from collections.abc import Collection
from io import BytesIO, StringIO
from statistics import median_high
from typing import Any

import numpy as np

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
MISSPLIT = re.compile(r"\t|^[^A-DF-Za-df-z]*[;|]|^[-+\d.eE]*,$|^,\d+[.,]|,\d*,|:\d\d\S*,\S")
# A time that another delimiter ends, perhaps after its zone, shows that spaces split nothing.
ENDED_TIME = re.compile(r":\d\d[^\s,;|]*( ([A-Za-z./\[\]]+|[+-]?\d\d?:?\d\d|-))* *[,;|\t]")
QUOTED = re.compile(r'"[^"]*"')
COMMENT = re.compile(r"^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|%|!|//).*", re.M)
AROUND_NAMES = re.compile(  # as in "# columns: 1:x 2:u"
    r"(?i)^\s*([#%!]+|//)? *((columns?|cols|variables|fields|format|header) *[:=] *)?(1[:=] *)?"
    r"|(?<![^\s,;])(\[\d+\]=?|\d+[:=]) *(?=[^\W\d])"
)
TOTALS = ("Total", "TOTAL", "total", "Grand Total", "Sum", "Summe", "Gesamt", "Average", "Mean")
# The station files of PeMS, California's store of freeway detectors, have no header.
PEMS_ROW = re.compile(r"[^,]+:\d\d(,[\d.]+){3},[NSEW],[A-Z]{2}(,[^,]*){6}")
PEMS_HEADER = "Timestamp,Station,District,Freeway,Direction,Lane Type,Station Length,Samples"
PEMS_HEADER += ",% Observed,Total Flow,Avg Occupancy,Avg Speed"


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(f"it is over {MAX_ROWS:,} rows or {MAX_CELLS:,} values. Thin it out.")


def decoded(content: bytes) -> str:
    """Return the text of a file in Unicode or in the Western encoding of Windows.

    The library's own ranking is made for prose, and takes some tables in ASCII for Chinese. Of
    the texts that it offers, that with the greatest share of digits is the table.
    """
    from charset_normalizer import from_bytes  # slow to import

    texts = map(str, from_bytes(content, cp_isolation=ENCODINGS, threshold=np.inf))
    return max(texts, key=lambda text: np.mean([0, *map(str.isdecimal, text[:9999])]), default="")


def read_workbook(content: bytes, expected: Collection[str], sheet: Any, key: str) -> Frame:
    """Return the table on that ``sheet``, or else on the only sheet that holds one."""
    import openpyxl  # slow to import

    book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
    heads = {page.title: list(map(_line, _rows(page, 50))) for page in book.worksheets}
    shown = [name for name in heads if book[name].sheet_state == "visible"]
    tables = [name for name in shown if any(_is_data(line.split("\t")) for line in heads[name])]
    if sheet is None and len(tables) > 1:
        raise InputError(f"the sheets {', '.join(tables)} all hold tables. Set {key}.sheet to one.")
    sheet = one_of(f"{key}.sheet", str([*tables, *heads][0] if sheet is None else sheet), [*heads])
    rows = _rows(book[sheet])
    frame = read_text("\n".join(map(_line, rows)), expected, any_width=True, delimiter="\t")
    # A cell that holds a number stays one, whatever decimal mark the cells of text may have.
    cells = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object).loc[frame.index]
    for column in frame:
        own = cells[column.number - 1]
        frame[column] = frame[column].mask(own.map(type).eq(float), own)
    frame.attrs["title"] += "\n".join(" ".join(heads[n]) for n in heads if n not in tables)
    return frame.rename_axis("row")


def _rows(page: Any, count: int | None = None) -> list[tuple[Any, ...]]:
    page.reset_dimensions()  # some programs state them wrongly
    rows = []
    for row in page.iter_rows(max_row=count, values_only=True):
        rows.append(row)
        check_size(len(rows), len(row))
    return rows


def _line(row: tuple[Any, ...]) -> str:
    return "\t".join("" if c is None else " ".join(str(c).replace('"', "").split()) for c in row)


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
    delimiter = delimiter or max(DELIMITERS, key=lambda d: _fit(lines[:50] + lines[-50:], d))
    rows = [_split(line, delimiter) for line in lines[:HEAD_ROWS]]
    names, units, start = _header(rows, lines, delimiter, expected)
    is_pems = not any(names) and any(PEMS_ROW.match(",".join(row)) for row in rows[start:][:3])
    names = PEMS_HEADER.split(",") if is_pems else names
    width = len(names) if is_pems else max(map(len, [names, *rows[start:]]))
    check_size(len(lines) - start - 1, width)
    body = COMMENT.sub("", "\n".join(lines[start:]))
    if delimiter == " " and ":" in body and not any(Column(n).means("date") for n in names):
        body = re.sub(SPACED, r'"\g<0>"', body)
    # Empty lines stand in for the header, so that pandas' errors count the file's own lines.
    options: dict[str, Any] = {"dtype": object, "na_filter": False, "skip_blank_lines": False}
    options |= {"sep": delimiter.replace(" ", r"\s+"), "usecols": range(width) if is_pems else None}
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


def _fit(lines: list[str], delimiter: str) -> tuple[int, float]:
    """Return how many lines a delimiter splits into data, and a score that settles a tie."""
    lines = [QUOTED.sub('"0"', line) for line in lines]  # what is in quotes is one cell
    if delimiter == " ":
        lines = [line for line in lines if not ENDED_TIME.search(line)]
        lines = [line for line in lines if "\t" not in line or all(map(_is_value, line.split()))]
    rows = [_split(line, delimiter) for line in lines]
    rows = [row for row in rows if len(row) > 1 and not any(map(MISSPLIT.search, row))]
    data = list(filter(_is_data, rows))
    if delimiter != " ":
        return len(data), len(rows)
    # Spaces also lie within cells. They win a tie only if they leave nothing but values.
    is_clean = data and all(all(map(_is_value, row)) for row in data)
    return len(data), np.inf if is_clean and not any("\t" in line for line in lines) else 0


def _header(
    rows: list[list[str]], lines: list[str], delimiter: str, expected: Collection[str]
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
        # As in "The columns are x, pressure and density".
        prose = [word for word in WORD.findall(line.replace(",", " ")) if Column(word).means()]
        # If another delimiter gives enough names, any spaces lie within them.
        is_split = delimiter != " " and sum(map(bool, own)) >= width
        options = [_split(line, other) for other in DELIMITERS if other != " " or not is_split]
        options += [prose] if is_comment and len(prose) == width > 2 else []
        options = [n for n in options if width - 1 <= sum(map(bool, n)) <= max(widths)]
        options += [own] if not is_comment or len(own) == len(rows[data[-1]]) else []
        for names in options:
            if known := _count_known(names, expected):
                fits = width <= sum(map(bool, names)) <= max(widths)
                found.append((known - (names is prose), fits, index, names is own, names))
    if found:
        *_, index, _, names = max(found)
        start = next((i for i in range(index + 1, len(rows)) if any(map(_is_value, rows[i]))), 0)
        units = [row for row in rows[index + 1 : start] if len(row) == len(names) and any(row)]
        return names, units[0] if units else [], start or index + 1
    start = data[0]
    while start and _is_value(next(filter(None, rows[start - 1]), "")):
        start -= 1  # a first row with a gap must not pass for a title
    # Unknown words may be a title. They are names if they are set out like the numbers.
    above = next((row for row in reversed(rows[:start]) if any(row)), [""])
    is_header = sum(map(bool, above)) == width and not COMMENT.match(above[0])
    return above if is_header else [], [], start


def _count_known(names: list[str], expected: Collection[str]) -> int:
    """Return how many names of a line are known, or 0 if the line cannot be a header."""
    columns = [Column(name) for name in names if name]
    known = [c for c in columns if c.means() or c.name.lower() in expected]
    has_axis = any(c.means("x", "time", "date") or c.name.lower() in expected for c in known)
    is_wide = len(columns) > 2 and all(_is_value(c.header) for c in columns[1:])
    is_title = len(known) < 2 and any(map(_is_value, names)) and not is_wide
    return len(known) if has_axis and len(columns) > 1 and not is_title else 0


def _tidied(cells: Frame, names: list[str], units: list[str]) -> Frame:
    """Return the cells under their names, without the rows and columns that hold no data."""
    is_repeat = (cells.iloc[:, :2] == names[:2]).all(axis=1) & any(names[:2])
    cells = cells[(cells != "").any(axis=1) & ~is_repeat]
    is_total = cells[0].isin(TOTALS)
    if is_total.sum() == 1 and is_total.iloc[-1]:  # a spreadsheet's sums, and not a lane's name
        cells = cells.iloc[:-1]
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
    # It is a point if it lies on the others' even grid, or if they too have 1 where pandas has 1.0.
    has_whole_numbers = np.char.isdecimal(np.array(rest, str)).any()
    if not (has_whole_numbers or np.allclose(steps, steps[0], rtol=1e-3)):
        raise InputError("line 1 may be a row of data, or number the columns. Add a header.")
    return False
