"""A table in memory: columns that are found by meaning, and read as numbers or times."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wepinn.errors import InputError
from wepinn.inputs.cells import are_missing, decimal_mark, is_text, to_numbers
from wepinn.inputs.clock import STAMP, to_seconds
from wepinn.inputs.meanings import means, split_unit

ROWS_FOR_DECIMAL_MARK = 20_000


class Times(NamedTuple):
    """Numbers stay as they are, with no ``start``. Clock times become seconds after ``start``."""

    values: np.ndarray
    unit: str
    start: float | None  # seconds since 1970, or since midnight if the table has no dates


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of the source before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@dataclass
class Table:
    """Columns of one length. Each is converted when asked for, so a column of notes does no harm.

    Every error begins with ``source``, and names options under ``key``, as in ``ic.decimal``.
    """

    names: list[str]  # "" for a column without one
    cells: list[np.ndarray]  # for each column: text, floats or datetime64
    lines: np.ndarray | None = None  # the line of each row, in a file that has lines
    row_word: str = "line"
    file_columns: list[int] | None = None  # each column's index before empty ones were dropped
    units_row: list[str] | None = None
    doubt_points: bool = False  # whether 1.250 may be 1250
    decimal: str | None = None
    shape: tuple[int, ...] | None = None  # of the arrays, if the rows are the points of a grid
    extents: dict[str, tuple[float, float]] = field(default_factory=dict)  # if the file states them
    source: str = "the table"
    key: str = "table"

    def __len__(self) -> int:
        return len(self.cells[0])

    @property
    def width(self) -> int:
        return len(self.cells)

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def label(self, index: int) -> str:
        """A column as a message names it."""
        if self.names[index]:
            return repr(self.names[index][:40])
        return f"column {self._position(index)}"

    def listing(self) -> str:
        """All the columns, as a message names them."""
        if not self.has_header:
            return f"{self.width} without a header"
        shown = [name[:40] or "one without a name" for name in self.names[:20]]
        return ", ".join(shown) + (", ..." if self.width > 20 else "")

    def place(self, row: int) -> str:
        """A row as a message names it: ``line 7``, or ``index 5`` in arrays."""
        if self.lines is not None:
            return f"{self.row_word} {self.lines[row]}"
        if self.shape is not None:
            return f"index {tuple(map(int, np.unravel_index(row, self.shape)))}"
        return f"index {row}"

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self.source}: {complaint}")

    def candidates(self, meaning: str) -> list[int]:
        """Every column whose name has ``meaning``, one of those in `meanings.NAMES`."""
        found = [i for i, name in enumerate(self.names) if means(name, meaning)]
        # Beside a lower-case x or another time, T is a temperature.
        if len(found) > 1 or "x" in (split_unit(name)[0] for name in self.names):
            found = [i for i in found if split_unit(self.names[i])[0] != "T"]
        return found

    def find(self, meaning: str) -> int | None:
        """The column with ``meaning``, such as "time", "x" or "density". Two are an error."""
        found = self.candidates(meaning)
        if len(found) > 1:
            raise self.rivalry(found, meaning)
        if not found and meaning == "time":
            return self.find("date")
        return found[0] if found else None

    def require(self, meaning: str) -> int:
        """As `find`, but none is an error too."""
        index = self.find(meaning)
        if index is None:
            raise self.error(
                f"one column must be named {meaning}, and the columns are {self.listing()}."
            )
        return index

    def rivalry(self, columns: list[int], what: str) -> InputError:
        labels = " and ".join(map(self.label, columns[:6]))
        return self.error(f"{labels} could each be the {what}. Keep one, or rename the others.")

    def unit(self, index: int) -> str:
        """The unit in a column's name or in a row of units under it, or ""."""
        below = self.units_row[index].strip("()[]") if self.units_row else ""
        return split_unit(self.names[index])[1] or below

    def column(self, index: int, gaps: bool = False) -> np.ndarray:
        """Finite floats. With ``gaps``, a cell that is empty, NaN, NA or the like gives NaN."""
        cells = self.cells[index]
        if is_text(cells):
            values = to_numbers(cells, self._mark)
            expected = f"a finite number with the decimal mark {self._mark!r}"
            return self._checked(index, values, gaps, expected)
        if cells.dtype.kind == "M":
            raise self.error(f"{self.label(index)} holds dates, where numbers are needed.")
        return self._checked(index, cells.astype(float), gaps, "a finite number")

    def times(self, index: int, gaps: bool = False) -> Times:
        """A column of numbers, clock times or dates. A column of dates beside it is added."""
        cells = self.cells[index]
        if cells.dtype.kind == "M":
            seconds = (cells - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        elif is_text(cells) and any(map(STAMP.fullmatch, cells[cells != ""][:100].tolist())):
            with naming(self.source):
                seconds = to_seconds(self._with_dates(index))
        else:
            return Times(self.column(index, gaps), self.unit(index), None)
        seconds = self._checked(index, seconds, gaps, "a time such as 08:30 or 2024-05-17 08:30:00")
        start = float(np.fmin.reduce(seconds))
        return Times(seconds - start, "s", start)

    def _with_dates(self, index: int) -> np.ndarray:
        cells, beside = self.cells[index], self.find("date")
        if beside is None or beside == index or (np.strings.find(cells, ":") > 3).any():
            return cells
        dates = self.cells[beside]
        if dates.dtype.kind == "M":
            dates = np.datetime_as_string(dates, "D")
        dates = dates.astype(cells.dtype)
        if not STAMP.fullmatch(dates[0]):
            raise InputError(
                f"{self.place(0)}: {dates[0][:30]!r} in {self.label(beside)} is not a date. "
                "Write dates as year-month-day."
            )
        return np.where(cells == "", cells, np.strings.add(np.strings.add(dates, " "), cells))

    def _checked(self, index: int, values: np.ndarray, gaps: bool, expected: str) -> np.ndarray:
        cells = self.cells[index]
        faults = np.flatnonzero(~np.isfinite(values))
        if gaps:
            missing = are_missing(cells[faults]) if is_text(cells) else np.isnan(values[faults])
            faults = faults[~missing]
        if not len(faults):
            return values
        place, cell = self.place(faults[0]), cells[faults[0]]
        if not is_text(cells):
            raise self.error(f"{self.label(index)} has a gap at {place} ({cell}). Fill it in.")
        if not cell:
            raise self.error(
                f"{place} has a gap in column {self._position(index)}. "
                f"Fill it in or remove the {self.row_word}."
            )
        raise self.error(
            f"{place}: {cell[:30]!r} is not {expected}. Correct it or remove the {self.row_word}."
        )

    def _position(self, index: int) -> int:
        return (self.file_columns[index] if self.file_columns else index) + 1

    @cached_property
    def _mark(self) -> str:
        texts = list(filter(is_text, self.cells))
        rows = range(min(len(self), ROWS_FOR_DECIMAL_MARK))
        cells = ((self.place(row), column[row]) for row in rows for column in texts)
        with naming(self.source):
            return self.decimal or decimal_mark(cells, self.doubt_points, f"{self.key}.decimal")
