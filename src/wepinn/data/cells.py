"""Turns cells of text into numbers, whatever their decimal mark and grouping."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from wepinn.errors import InputError

TEXT = np.dtypes.StringDType()
NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,' ]*([eEdD][+-]?[0-9]+)?")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(\1[0-9]{3})*")
AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
DOTTED_DATE = re.compile(r"(\d\d?\.\d\d?\.\d{2,4}|\d{4}\.\d\d?\.\d\d?)")
MISSING = re.compile(r"#N/A|#[A-Z/0]+[!?]|(?i:nan|nat|n/a|<?na>?|null|none|missing)|-{0,3}|[?.]")


def is_text(cells: np.ndarray) -> bool:
    return cells.dtype.kind == "T"


def decimal_mark(cells: Iterable[tuple[str, str]], doubt_points: bool, option: str) -> str:
    """The mark that some number among (place, cell) proves to be decimal. 1,250 proves nothing.

    1.250 is taken as decimal, unless ``doubt_points`` says that the file may be continental.
    """
    doubtful = None
    for place, cell in cells:
        if not NUMERIC.fullmatch(cell) or DOTTED_DATE.fullmatch(cell):
            continue
        mark = max(".,", key=cell.rfind)
        if mark not in cell:
            continue
        if not AMBIGUOUS.fullmatch(cell):
            return mark if cell.count(mark) == 1 else ".,".replace(mark, "")
        if doubtful is None and (mark == "," or doubt_points):
            doubtful = f"{place}: {cell!r} is ambiguous: {mark!r} may mark decimals or thousands."
    if doubtful:
        raise InputError(
            f"{doubtful} Name the decimal mark with {option}=\"'.'\" or {option}=\"','\"."
        )
    return "."


def to_numbers(cells: np.ndarray, mark: str) -> np.ndarray:
    """The value of each cell, or NaN where it holds no number."""
    other_mark = ".,".replace(mark, "")
    # Nearly all cells are plain, and are converted at once.
    plain = (np.strings.strip(cells, f"0123456789+-eE{mark}") == "") & (cells != "-")
    plain &= (cells != "") & (np.strings.find(cells, other_mark) < 0)
    values = np.full(len(cells), np.nan)
    try:
        pointed = cells[plain] if mark == "." else np.strings.replace(cells[plain], ",", ".")
        with np.errstate(over="ignore"):
            values[plain] = pointed.astype(float)
    except ValueError:
        plain[:] = False
    values[~plain] = each_distinct(cells[~plain], lambda cell: _number(cell, mark))
    return values


def are_missing(cells: np.ndarray) -> np.ndarray:
    """Which cells are empty, or say that they are: NaN, NA, #N/A and the like."""
    return each_distinct(cells, lambda cell: bool(MISSING.fullmatch(cell))).astype(bool)


def distinct(cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct cells in the order of their coming, and which of them each cell is."""
    numbers: dict[str, int] = {}
    rows = [numbers.setdefault(text, len(numbers)) for text in cells.tolist()]
    return list(numbers), np.array(rows, int)


def each_distinct(cells: np.ndarray, function: Any) -> np.ndarray:
    """``function`` of each cell, called once for each distinct one."""
    texts, rows = distinct(cells)
    return np.array([function(text) for text in texts])[rows]


def counts_rows(cells: np.ndarray) -> bool:
    """Whether a column runs 0, 1, 2, ... or 1, 2, 3, ..."""
    if is_text(cells):
        if not np.strings.isdecimal(cells).all():
            return False
        cells = cells.astype(float)
    if cells.dtype.kind not in "iuf" or len(cells) < 2:
        return False
    return bool(cells[0] in (0, 1) and (np.diff(cells) == 1).all())


def is_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def _number(cell: str, mark: str) -> float:
    whole, point, fraction = cell.partition(mark)
    if GROUPED.fullmatch(whole):
        whole = re.sub("[.,' ]", "", whole)
    if not NUMERIC.fullmatch(cell) or "." in whole:
        return np.nan
    try:
        return float(re.sub("[dD]", "e", whole + ("." if point else "") + fraction))
    except ValueError:
        return np.nan
