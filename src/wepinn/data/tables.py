"""Reads a table from a file or from Python, whatever it is to be used for.

table = read_table("loops.csv", key="sensors")
t = read_times(table, table.require("time")).values
speed = table.column(table.require("velocity"), gaps=True)
"""

import gzip
import os
import zipfile
import zlib
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

from wepinn.data.array_files import load_arrays
from wepinn.data.arrays import table_from_arrays, table_from_frame
from wepinn.data.columns import Table, naming
from wepinn.data.gaps import read_missing
from wepinn.data.header import Expected
from wepinn.data.spreadsheet import read_spreadsheet
from wepinn.data.stated_columns import name_columns, stated_headers
from wepinn.data.text_table import read_text_table
from wepinn.errors import InputError, one_of

MAX_FILE_BYTES = 256 * 2**20
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"PAR1": "a Parquet file",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}


def read_table(
    source: Any,
    decimal: str | None = None,
    *,
    key: str = "table",
    sheet: str | None = None,
    axes: str | None = None,
    missing: Any = None,
    expected: Expected | None = None,
) -> Table:
    """Read a path (text, XLSX, NPY, NPZ, MAT), a DataFrame, a mapping of arrays or a 2D array.

    Messages name the caller's options as ``{key}.path``, ``{key}.decimal`` and so on. ``decimal``
    settles numbers such as 1,250, ``sheet`` picks one of a workbook, and ``axes`` (such as "xt")
    orders the axes of a square field. A field on a grid gives one row for each point.
    ``missing`` lists the codes for a gap, and ``expected`` helps to find the header.
    """
    if decimal:
        one_of(f"{key}.decimal", decimal, (".", ","))
    if axes is not None and not isinstance(axes, str):
        raise InputError(f"{key}.axes must be letters such as xt or yx, not {axes!r}.")
    codes, expected = read_missing(missing, key), expected or Expected()
    if source is None:
        raise InputError(f"{key}.path has no value. Set it: {key}.path=...")
    if isinstance(source, int | float):  # Hydra reads a name such as 2024 as a number
        source = str(source)
    is_file = isinstance(source, str | os.PathLike)
    is_frame = hasattr(source, "iloc")
    label = os.path.expanduser(source) if is_file else "The DataFrame" if is_frame else "The arrays"
    with naming(label):
        if is_file:
            table = _read_file(Path(label), decimal, key, sheet, axes, expected)
        elif is_frame:
            table = table_from_frame(source, expected.is_labelled)
        else:
            arrays = source if isinstance(source, Mapping) else {"": source}
            table = table_from_arrays(arrays, axes, key, expected.is_labelled)
        if sheet is not None and table.row_word != "row":
            raise InputError(f"{key}.sheet is only for an XLSX workbook. Leave it out.")
        if axes is not None and table.shape is None:
            raise InputError(f"{key}.axes is only for arrays on a grid. Leave it out.")
    table.source, table.key, table.decimal = label, key, decimal or table.decimal
    table.missing = codes
    return table


def read_named_table(source: Any, key: str, columns: Any = None, **options: Any) -> Table:
    """As `read_table`, with the columns named as the option ``{key}.columns`` says."""
    expected = Expected(stated_headers(columns, key))
    return name_columns(read_table(source, key=key, expected=expected, **options), columns)


def _read_file(
    path: Path,
    decimal: str | None,
    key: str,
    sheet: str | None,
    axes: str | None,
    expected: Expected,
) -> Table:
    content = _unpacked(_content(path, key))
    for signature, kind in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"this is {kind}. Save the data as CSV, XLSX, NPZ or MAT.")
    members = _members(content)
    if "content.xml" in members:
        raise InputError("this is an OpenDocument file. Save it as XLSX or CSV.")
    is_cut_short = content.startswith(b"PK") and path.suffix.lower() == ".xlsx"
    if "[Content_Types].xml" in members or is_cut_short:
        return read_spreadsheet(content, sheet, decimal, key, expected)
    arrays = load_arrays(content, path.suffix.lower())
    if arrays is None:
        return read_text_table(content, expected)
    return table_from_arrays(arrays, axes, key, expected.is_labelled)


def _content(path: Path, key: str) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"this is a folder. Set {key}.path to a file in it.")
        if not path.is_file():
            raise InputError(f"there is no such file. Check {key}.path.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"the file is over {MAX_FILE_BYTES >> 20} MiB. Thin the data out.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}). Check {key}.path.") from None


def _unpacked(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("this gzip file is damaged. Fetch or save it again.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"unpacked, it is over {MAX_FILE_BYTES >> 20} MiB. Thin the data out.")
    return content


def _members(content: bytes) -> list[str]:
    """The names in a ZIP archive, as NPZ and XLSX files are, if it is small enough to unpack."""
    if not content.startswith(b"PK"):
        return []
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            entries = archive.infolist()
    except Exception:  # the reader of its format will say that it is damaged
        return []
    if sum(entry.file_size for entry in entries) > MAX_FILE_BYTES:
        raise InputError(f"the arrays are over {MAX_FILE_BYTES >> 20} MiB. Thin the data out.")
    return [entry.filename for entry in entries]
