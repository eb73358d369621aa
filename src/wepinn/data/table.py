"""A table in memory, from a file or from Python, and the questions that it leaves open.

Whoever reads a `Table` and meets a doubt calls `Table.ask`, and goes on with a stand-in for the
answer. In the end, one error lists all the questions.
"""

import gzip
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from io import BytesIO
from numbers import Real
from typing import Any

import numpy as np

from wepinn.data import Frame, arrays, pd
from wepinn.data.names import Column, split_unit
from wepinn.data.text import NUMBER, check_size, decoded, read_text, read_workbook
from wepinn.data.units import TIMES
from wepinn.errors import InputError, did_you_mean, finite_number, one_of

MAX_FILE_BYTES, WIDEST_WITHOUT_NAMES, HDF5 = 256 * 2**20, 32, b"\x89HDF\r\n\x1a\n"
OTHER_FORMATS = re.compile(rb"\xd0\xcf\x11\xe0|PAR1|\x80[\x02-\x05]|PK.{28}mimetype", re.S)
MISSING = re.compile(r"#N/A|#[A-Z/0]+[!?]|(?i:nan|nat|n/a|<?na>?|null|none|missing)|-{0,3}|[?.]")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(\1[0-9]{3})*")
NUMBERING = re.compile(r"(?:v|x|var|col|column|field|arr|f|unnamed:)?[ _]?\d+", re.I)
STATED = re.compile(r"(?:column (?=\d))?(.*?) *(?:\[([^\[\]]*)\])?$", re.S)
# What the usual keys of the option ``columns`` look for, if they give only a unit.
KEYS = {"t": ["time", "date"], "position": ["x"], "rho": ["density"], "flow": ["volume"]}
KEYS |= {"speed": ["velocity"], "v": ["velocity"], "discharge": ["flow"], "z": ["bed"]}
BARE_MATRIX = (
    "a bare matrix has no coordinates. Give its steps, as in 'KEY.spacing={t:5,x:20}'; set "
    "KEY.axes=tx if each row is a time, or else xt; and say what it holds, as in "
    """'KEY.columns={speed:"value [km/h]",t:"[s]",x:"[m]"}'."""
)


@dataclass(eq=False)
class Source:
    """A table's ``path``, which may also be a DataFrame or arrays, and the options for reading it.

    ``decimal`` ("." or ",") settles numbers such as 1,250, and ``sheet`` picks one of a workbook.
    ``axes`` (such as "xt") orders the axes of an array, ``sample`` picks one of a data set, and
    ``spacing``, as in ``{"t": 5, "x": 20}``, gives a bare matrix its coordinates. ``columns`` names
    columns and their units, as in ``{"x": "Chainage [m]"}``, and ``missing`` lists the codes for a
    gap. ``time_unit`` is the unit in which the run counts time.
    """

    path: Any
    decimal: str | None = None
    _: KW_ONLY
    sheet: str | None = None
    axes: str | None = None
    sample: int | None = None
    spacing: Mapping[str, float] | None = None
    columns: Mapping[str, Any] | None = None
    missing: Any = None
    time_unit: str | None = None

    @property
    def codes(self) -> list[Any]:
        """The user's codes for a gap, which may be words."""
        return [] if self.missing is None else list(np.array(self.missing, object).ravel())

    def table(self, key: str) -> "Table":
        """Return the table, with its columns named as the options under ``key`` say."""
        table = self.unnamed_table(key, self.path)
        table.name_columns(self.columns or {})
        return table

    def check_options(self, key: str) -> None:
        one_of(f"{key}.decimal", self.decimal or ".", (".", ","))
        one_of(f"{key}.time_unit", self.time_unit or "s", TIMES)
        stated = {} if self.columns is None else self.columns
        is_mapping = isinstance(stated, Mapping)
        if not (is_mapping and all(isinstance(v, str | int | None) for v in stated.values())):
            raise InputError(f'{key}.columns must be like {{t:Time,speed:"Avg Speed [mph]"}}.')
        if not all(isinstance(code, Real | str) and code is not True for code in self.codes):
            raise InputError(f"{key}.missing must list numbers or words, like [0,255].")

    def unnamed_table(self, key: str, path: Any, option: str = "path") -> "Table":
        """Return the table at ``path``, with the names that its own header gives."""
        self.check_options(key)
        if path is None:
            raise InputError(f"{key} needs a file. Set {key}.path=...")
        is_file = isinstance(path, str | os.PathLike | Real)  # Hydra reads a name 2024 as a number
        name = os.path.expanduser(str(path)) if is_file else f"{key}.{option}"
        with naming(name):
            if is_file and not os.path.isfile(name):
                raise InputError(f"there is no such file. Check {key}.{option}.")
            given = self._load(name, key) if is_file else path
            is_sheet = is_file and hasattr(given, "iloc") and given.index.name == "row"
            if self.sheet is not None and not is_sheet:
                raise InputError(f"{key}.sheet is only for an XLSX workbook. Leave it out.")
            frame = self._frame(given, key, is_file)
            # Names that only count the columns, as in V1 V2 or arr_0 arr_1, are none.
            are_numbered = all(NUMBERING.fullmatch(column.header) for column in frame)
            for column in (c for c in frame if are_numbered or c.header.startswith("arr_")):
                column.header = column.name = ""
            if frame.shape[1] > WIDEST_WITHOUT_NAMES and not any(c.header for c in frame):
                raise InputError(BARE_MATRIX.replace("KEY", key))
        return Table(frame, name, key, self, **frame.attrs)

    def _load(self, path: str, key: str) -> Any:
        """Return a file's arrays, or the cells of its table."""
        expected = {split_unit(str(v))[0].lower() for v in (self.columns or {}).values() if v}
        expected = {name for name in expected if name and not name.isdecimal()}
        try:
            with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
                if (start := file.peek(8)).startswith(HDF5) and self.sample is not None:
                    return arrays.load_hdf5(path)  # of any size, since the rest is never read
                stream = gzip.GzipFile(fileobj=file) if start[:2] == b"\x1f\x8b" else file
                content = stream.read(MAX_FILE_BYTES + 1)
                members = zipfile.ZipFile(path).infolist() if start[:3] == b"PK\3" else []
                if max(len(content), sum(part.file_size for part in members)) > MAX_FILE_BYTES:
                    raise InputError(f"it is over {MAX_FILE_BYTES >> 20} MiB. Thin it out.")
                if OTHER_FORMATS.match(content):
                    raise InputError("XLS, ODS, Parquet and pickles are not read. Save it as CSV.")
                if any(member.filename == "[Content_Types].xml" for member in members):
                    return read_workbook(content, expected, self.sheet, key)
                if HDF5 in (content[:8], content[512:520]):
                    return arrays.load_hdf5(BytesIO(content))
                if members or content.startswith(b"\x93NUMPY") or path.endswith((".npy", ".npz")):
                    loaded = np.load(BytesIO(content), allow_pickle=False)
                    return loaded if isinstance(loaded, np.ndarray) else dict(loaded)
                # MATLAB's save -ascii writes text under the same suffix.
                if b"\0" in content[:128] and (content[:6] == b"MATLAB" or path.endswith(".mat")):
                    return arrays.load_matlab(content)
        except InputError:
            raise
        except Exception as error:  # damage can surface anywhere in the formats' libraries
            reason = getattr(error, "strerror", None) or "it is damaged, or holds Python objects"
            raise InputError(f"the file cannot be read: {reason}. Save it again.") from None
        return read_text(decoded(content), expected, any_width=self.spacing is not None)

    def _frame(self, given: Any, key: str, is_labelled: bool) -> Frame:
        """Return the table of cells or of arrays. The coordinates of a bare matrix count from 0."""
        if hasattr(given, "iloc") and self.spacing is None:
            if self.axes is not None or self.sample is not None:
                raise InputError(f"{key}.axes and {key}.sample are for arrays. Leave them out.")
            return given if is_labelled else arrays.from_pandas(given)
        named = dict(given) if isinstance(given, Mapping) else {"": given}
        found = arrays.of_sample(named, self.sample, key)
        if self.spacing is not None:
            found = {name or "value": values for name, values in found.items() if values.ndim > 1}
            shape, axes = next((values.shape for values in found.values()), ()), str(self.axes)
            steps = self.spacing if isinstance(self.spacing, Mapping) else {}
            if sorted(axes) != sorted(steps) or len(axes) != len(shape):
                raise InputError(BARE_MATRIX.replace("KEY", key))
            for axis, count in zip(axes, shape, strict=True):
                found[axis] = finite_number(f"{key}.spacing", steps[axis], 0) * np.arange(count)
        return arrays.from_arrays(found, self.axes and str(self.axes), key)


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of the source before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def each(cells: Any, function: Callable[[Any], Any], kind: Any = object) -> np.ndarray:
    """Return ``function`` of each cell without spaces and quotes, with one call for each value."""
    rows, distinct = pd.factorize(cells, use_na_sentinel=False)
    bare = (cell.strip(" \t\"'") if isinstance(cell, str) else cell for cell in distinct.tolist())
    return np.array(list(map(function, bare)), kind)[rows]


@dataclass(eq=False)
class Table:
    """The cells of ``frame`` are converted when they are asked for, so notes do no harm.

    Errors begin with ``source``, and name the ``options`` under ``key``, as in ``ic.decimal``.
    """

    frame: Frame
    source: str
    key: str
    options: Source
    title: str = ""  # the text around the table
    is_continental: bool = False  # whether 1.250 may be 1250
    extents: list[list[float]] | None = None  # the domain, if the file states one
    taken: dict[Column, str] = field(default_factory=dict)  # with the name that each was taken for
    questions: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def free(self) -> list[Column]:
        """The columns that are neither taken nor left out."""
        return [column for column in self.frame if column not in self.taken and column.role != ""]

    def listing(self) -> str:
        """Return the columns' names, without the stand-ins."""
        columns = [column for column in self.frame if column.number or column not in self.taken]
        return ", ".join(column.header[:40] or str(column) for column in columns[:20])

    def place(self, row: Any) -> str:
        """Return a row as a message names it, such as ``line 7`` or ``line 7 of a.csv``."""
        labels = np.array(self.frame.index[row], object).ravel()[::-1]
        return f"{self.frame.index.names[-1]} {' of '.join(map(str, labels))}"

    def ask(self, question: str, name: str = "", answer: str = "") -> None:
        """Note an open question, which the entry ``name: answer`` of ``columns`` may settle."""
        if name:
            question += f""" Answer as in '{self.key}.columns={{{name}:"{answer}"}}'."""
        if question not in self.questions:
            self.questions.append(question)

    def error(self, complaint: str = "") -> InputError:
        """Return the error. Open questions go first, since a stand-in may cause the complaint."""
        listed = "".join(f"\n  {number}. {text}" for number, text in enumerate(self.questions, 1))
        if listed.count(".columns=") > 1:
            listed += f"\nPut all the entries of {self.key}.columns in one pair of braces."
        if listed:
            return InputError(f"{self.source} leaves these questions open:{listed}")
        return InputError(f"{self.source}: {complaint}")

    def matching(self, *meanings: str) -> list[Column]:
        """Return the free columns that fit best, of the first of ``meanings`` that has any.

        A column that the user has named has no rivals. Beside a small x or t, T is a temperature.
        """
        is_hot = "time" in meanings and any(column.name in ("x", "t") for column in self.frame)
        free = [c for c in self.free if c.role or not (is_hot and c.name == "T")]
        # To name the column of dates does not make it that of times.
        named = [c for c in free if c.role and not (c.role == "date" and "time" in meanings)]
        for columns in (named, free):
            for meaning in meanings:
                if best := max((column.rank(meaning) for column in columns), default=0):
                    return [column for column in columns if column.rank(meaning) == best]
        return []

    def take(self, name: str, *meanings: str) -> Column | None:
        """Return the column for ``name``, which nothing else can then take, or None."""
        found = [c for c in self.free if c.role == name] or self.matching(*meanings or [name])
        if len(found) > 1:
            rivals = " and ".join(map(str, found[:6]))
            first = found[0].header if found[0].header != found[1].header else found[0].number
            self.ask(f"{rivals} could each be the {[*meanings, name][0]}.", name, str(first))
        return self.claim(name, found[0]) if found else None

    def only(self, name: str) -> Column | None:
        """Take the only column that is left, beside those that number the rows, if there is one."""
        rest = self.free[sum(not c.header or c.means("row") for c in self.free[:-1]) :]
        return self.claim(name, rest[0]) if len(rest) == 1 else None

    def require(self, name: str, *meanings: str, hint: str = "") -> Column:
        """Return the column as `take` does. If there is none, ask for it, and make a stand-in."""
        if found := self.take(name, *meanings):
            return found
        question = f"Of {self.listing()}, one must be named {[*meanings, name][0]}.{hint}"
        self.ask(question, name, "NAME [unit]")
        return self.claim(name, self.add(f"{name} [1]", np.arange(len(self))))

    def claim(self, name: str, column: Column) -> Column:
        self.taken[column] = name
        return column

    def add(self, header: str, cells: Any) -> Column:
        self.frame = self.frame.copy(deep=False)
        self.frame[column := Column(header)] = cells
        return column

    def name_columns(self, stated: Mapping[str, Any], optional: Any = ()) -> list[str]:
        """Apply the option ``columns``, and return the keys that have found their column.

        A column is stated by its name or number, with a unit or without. A unit alone is for the
        column that would be found anyway, and None leaves that column out.
        """
        done = []
        for key, value in stated.items():
            text, free = "" if value is None else str(value), [c for c in self.free if not c.role]
            name, unit = STATED.findall(text.strip())[0]
            bare, own_unit = split_unit(name)
            found = [c for c in free if c.header.casefold() in (text.casefold(), name.casefold())]
            found = found or [c for c in free if bare.casefold() == c.name.casefold()]
            found = found or [c for c in free if name == str(c.number)]
            found = found if name else self.matching(key, *KEYS.get(key, []))
            found = [column for column in found if column.name == name] or found
            if (len(found) > 1 and text) or not (found or key in optional):
                fault = "fits several. Give its number." if found else "fits none."
                fault += did_you_mean(name or key, [c.name for c in free if not found])
                raise self.error(f"of {self.listing()}, {key}:{text} in {self.key}.columns {fault}")
            for column in found:
                column.role, column.unit = key if text else "", unit or column.unit or own_unit
            done += [key] if found else []
        return done

    def words(self, column: Column) -> np.ndarray:
        """Return a column of names as text, in which 7, 7.0 and 007 are alike and a gap is ""."""
        plain = re.compile(r"^0*(\d+)(?:\.0*)?$|^(?:nan|NA|None|<NA>)$")
        return each(self.frame[column], lambda cell: plain.sub(r"\1", str(cell)))

    def numbers(self, column: Column, gaps: bool = False) -> np.ndarray:
        """Return finite floats. With ``gaps``, a cell that is empty, NA or the like gives NaN."""
        cells, expected = self.frame[column], "a finite number"
        if cells.dtype.kind in "biuf":
            return self.checked(column, cells.to_numpy(float, True, np.nan), expected, gaps)
        mark, expected = self.mark, f"{expected} with the decimal mark {self.mark!r}"
        return self.checked(column, each(cells, lambda c: _number(c, mark), float), expected, gaps)

    def checked(self, column: Column, values: np.ndarray, expected: str, gaps: bool = False) -> Any:
        """Return the ``values`` of a column, unless one is not finite, and so not as expected."""
        rows, codes = np.flatnonzero(~np.isfinite(values)), self.options.codes
        cells = each(self.frame[column].iloc[rows], str)
        faults = each(cells, lambda c: not (gaps and (MISSING.fullmatch(c) or c in codes)), bool)
        if not faults.any():
            return values
        cell, place = cells[faults][0], self.place(rows[faults][0])
        fault = f": {cell[:30]!r} is not {expected}"
        if cell in ("", "nan"):
            fault = f" has a gap in {column}"
        raise self.error(f"{place}{fault}. Correct it, or remove that row.")

    @cached_property
    def mark(self) -> str:
        """The decimal mark that is typed, or that some number proves. 1,250 proves nothing."""
        doubts, head = [], self.frame.head(0 if self.options.decimal else 20_000).to_numpy(object)
        for cell in (cell for cell in pd.unique(head.ravel()) if isinstance(cell, str)):
            text, mark = cell.strip(" \t\"'"), max(".,", key=cell.rfind)
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
                doubts += [cell] if mark == "," or self.is_continental else []
            elif text.count(mark) == 1 and NUMBER.fullmatch(text):
                return mark
            elif mark in text and GROUPED.fullmatch(text):
                return ".,".replace(mark, "")
        if doubts:
            place, key = self.place(np.argwhere(head == doubts[0])[0, 0]), f"{self.key}.decimal"
            self.ask(f"""{place}: {doubts[0]!r} is ambiguous. Set {key}="'.'" or {key}="','".""")
        return self.options.decimal or "."


def _number(cell: Any, mark: str) -> float:
    """Return the value of a cell, whose thousands may be grouped, or else NaN."""
    if isinstance(cell, str) and (mark == "," or not cell.replace(".", "", 1).isdecimal()):
        whole, point, fraction = cell.partition(mark)
        whole = re.sub("[.,' ]", "", whole) if GROUPED.fullmatch(whole) else whole
        is_number = NUMBER.fullmatch(cell) and "." not in whole
        cell = (whole + "." * bool(point) + fraction).lower().replace("d", "e") if is_number else ""
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def stacked(frames: list[Frame], **options: Any) -> Frame:
    """Return the rows of all. Columns of one name and unit become one, and the rest get gaps."""
    shared: dict[Any, Column] = {}
    for index, frame in enumerate(frames):
        keys = [(column.plain or column.number, column.unit.casefold()) for column in frame]
        unique = [(key, keys[:i].count(key)) for i, key in enumerate(keys)]
        frames[index] = frame.set_axis(list(map(shared.setdefault, unique, frame)), axis=1)
    check_size(sum(map(len, frames)), len(shared))
    return pd.concat(frames, **options)


def lengthen(table: Table, cuts: Mapping[Column, tuple[str, Any, str]]) -> None:
    """Turn a wide table, whose headers hold places, lanes or times, into a long one.

    For each such column, ``cuts`` has the header of a new column, its cell there, and what remains
    of its own header. ``speed at 2 km`` gives ``("x [km]", 2, "speed")``.
    """
    groups: dict[tuple[str, Any], dict[Column, Column]] = {}
    for column, (header, cell, rest) in cuts.items():
        groups.setdefault((header, cell), {})[column] = narrow = Column(rest, column.number)
        if column.unit not in column.header:  # but in a row of units
            narrow.unit = narrow.unit or column.unit
    shared, parts = [column for column in table.frame if column not in cuts], []
    check_size(len(table) * len(groups), len(shared) + 2)
    for (header, cell), own in groups.items():
        parts.append(table.frame[shared + list(own)].rename(columns=own))
        parts[-1][Column(header)] = cell
    table.frame = stacked(parts) if parts else table.frame
