"""A table in memory: columns that are found by meaning, and read as numbers or times."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wepinn.data.cells import TEXT, are_missing, decimal_mark, is_text, to_numbers
from wepinn.data.meanings import POSTMILES, may_mean, means, plain_name, split_unit
from wepinn.errors import InputError

ROWS_FOR_DECIMAL_MARK = 20_000


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of the source before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(source + ': ')}") from None


@dataclass
class Table:
    """Columns of one length. Each is converted when asked for, so a column of notes does no harm.

    Every error begins with ``source``, and names options under ``key``, as in ``ic.decimal``.
    """

    names: list[str]  # "" for a column without one
    cells: list[np.ndarray]  # for each column: text, floats, datetime64 or timedelta64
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
    takes_options: bool = True  # whether ``key`` has the options columns and missing
    missing: list[float | str] | None = None  # the user's codes for a gap
    files: np.ndarray | None = None  # the file of each row, if there are several
    headers: dict[int, str] = field(default_factory=dict)  # as written, where ``names`` has others
    stated: dict[int, str] = field(default_factory=dict)  # the key of columns that the user named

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
        if header := self.headers.get(index, self.names[index]):
            return repr(header[:40])
        return f"column {self.position(index)}"

    def listing(self) -> str:
        """All the columns, as a message names them."""
        if not self.has_header:
            return f"{self.width} without a header"
        headers = [self.headers.get(i, name) for i, name in enumerate(self.names[:20])]
        shown = [header[:40] or "one without a name" for header in headers]
        return ", ".join(shown) + (", ..." if self.width > 20 else "")

    def place(self, row: int) -> str:
        """A row as a message names it: ``line 7``, or ``index 5`` in arrays."""
        if self.lines is not None:
            file = "" if self.files is None else f" of {self.files[row]}"
            return f"{self.row_word} {self.lines[row]}{file}"
        if self.shape is not None:
            return f"index {tuple(map(int, np.unravel_index(row, self.shape)))}"
        return f"index {row}"

    def error(self, complaint: str) -> InputError:
        return InputError(f"{self.source}: {complaint}")

    def or_set(self, name: str, index: int | None = None, unit: str = "") -> str:
        """The end of a sentence that tells how to name a column, or its unit, without editing."""
        if not self.takes_options:
            return ""
        header = "NAME" if index is None else split_unit(self.label(index).strip("'"))[0]
        column = f"{header} [{unit}]" if unit else header
        return f", or set '{self.key}.columns={{{name}:\"{column}\"}}'"

    def rename(self, index: int, name: str) -> None:
        """Messages go on naming the column as its file does."""
        self.headers.setdefault(index, self.names[index])
        self.names[index] = name

    def add(self, name: str, cells: np.ndarray, header: str | None = None) -> None:
        """One more column, which its own file may have had under another ``header``."""
        self.headers = self.headers | {self.width: header or name}
        self.names, self.cells = [*self.names, name], [*self.cells, cells]
        self.units_row = self.units_row and [*self.units_row, ""]
        self.file_columns = self.file_columns and [*self.file_columns, self.file_columns[-1] + 1]

    def take(self, rows: np.ndarray) -> "Table":
        """The table of these rows alone."""
        lines = np.arange(len(self)) if self.lines is None else self.lines
        return replace(
            self,
            cells=[column[rows] for column in self.cells],
            lines=lines[rows],
            row_word="index" if self.lines is None else self.row_word,
            files=None if self.files is None else self.files[rows],
        )

    def candidates(self, meaning: str) -> list[int]:
        """Every column whose name has ``meaning``. One that the user named has no rivals."""
        found = [i for i, name in enumerate(self.names) if may_mean(name, meaning)]
        found = (
            [i for i in found if i in self.stated]
            or [i for i in found if means(self.names[i], meaning)]
            or found
        )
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
                f"one column must be named {meaning}, and the columns are {self.listing()}. "
                f"Name it so in the header{self.or_set(meaning)}."
            )
        return index

    def rivalry(self, columns: list[int], what: str) -> InputError:
        labels = " and ".join(map(self.label, columns[:6]))
        choice = self.or_set(what.split()[-1], columns[0])
        return self.error(
            f"{labels} could each be the {what}. Keep one, rename the others{choice}."
        )

    def is_postmile(self, index: int) -> bool:
        names = self.names[index], self.headers.get(index, "")
        return any(plain_name(name) in POSTMILES for name in names)

    def unit(self, index: int) -> str:
        """The unit in a column's name or in a row of units under it, or ""."""
        below = self.units_row[index].strip("()[]") if self.units_row else ""
        return split_unit(self.names[index])[1] or below

    def full_name(self, index: int) -> str:
        """A column's name, with its unit even if that has a row of its own."""
        name, unit = self.names[index], self.unit(index)
        return f"{name} [{unit}]" if unit and not split_unit(name)[1] else name

    def column(self, index: int, gaps: bool = False) -> np.ndarray:
        """Finite floats. With ``gaps``, a cell that is empty, NaN, NA or the like gives NaN."""
        cells = self.cells[index]
        if is_text(cells):
            values = to_numbers(cells, self._mark)
            expected = f"a finite number with the decimal mark {self._mark!r}"
            return self.checked(index, values, gaps, expected)
        if cells.dtype.kind in "Mm":
            raise self.error(f"{self.label(index)} holds times, where numbers are needed.")
        return self.checked(index, cells.astype(float), gaps, "a finite number")

    def checked(self, index: int, values: np.ndarray, gaps: bool, expected: str) -> np.ndarray:
        """The ``values`` of a column, unless one is not finite, and so not as ``expected``."""
        cells = self.cells[index]
        faults = np.flatnonzero(~np.isfinite(values))
        if gaps:
            missing = self._are_gaps(cells[faults]) if is_text(cells) else np.isnan(values[faults])
            faults = faults[~missing]
        if not len(faults):
            return values
        place, cell = self.place(faults[0]), cells[faults[0]]
        if not is_text(cells) and cells.dtype.kind == "f" and np.isfinite(cell):
            raise self.error(f"{place}: {cell:.14g} is not {expected}. Correct it.")
        if not is_text(cells):
            raise self.error(f"{self.label(index)} has a gap at {place} ({cell}). Fill it in.")
        if not cell:
            named = f" ({self.label(index)})" if self.names[index] else ""
            raise self.error(
                f"{place} has a gap in column {self.position(index)}{named}. "
                f"Fill it in or remove the {self.row_word}."
            )
        raise self.error(
            f"{place}: {cell[:30]!r} is not {expected}. Correct it or remove the {self.row_word}."
        )

    def _are_gaps(self, cells: np.ndarray) -> np.ndarray:
        words = [code for code in self.missing or [] if isinstance(code, str)]
        return are_missing(cells) | np.isin(cells, np.array(words, TEXT))

    def position(self, index: int) -> int:
        """A column's number in its file, from 1."""
        return (self.file_columns[index] if self.file_columns else index) + 1

    @cached_property
    def _mark(self) -> str:
        texts = list(filter(is_text, self.cells))
        rows = range(min(len(self), ROWS_FOR_DECIMAL_MARK))
        cells = ((self.place(row), column[row]) for row in rows for column in texts)
        with naming(self.source):
            return self.decimal or decimal_mark(cells, self.doubt_points, f"{self.key}.decimal")
