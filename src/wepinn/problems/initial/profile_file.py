"""Initial data from a table of x and one column for each variable, joined by straight lines."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inputs.text_table import Table, column_key, read_text_table
from wepinn.problems.domain import Domain
from wepinn.problems.initial.base import InitialData, Profile
from wepinn.problems.laws.base import Law

MAX_FILE_BYTES = 20 * 2**20


class ProfileFile(InitialData):
    """A CSV or NPZ file. ``decimal`` ("." or ",") settles ambiguous numbers such as 1,250."""

    boundary = "outflow"

    def __init__(self, path: str | Path, decimal: str | None = None) -> None:
        self.path = Path(str(path)).expanduser()
        with self._naming_the_file():
            self.table = _read(self.path, decimal)
            self.x_column = _position_column(self.table)
            x = self.table.column(self.x_column)
            self.order = np.argsort(x, kind="stable")
            self.x = x[self.order]
            if len(x) < 2 or self.x[0] == self.x[-1]:
                raise InputError("a profile needs rows at two or more values of x.")
        self.extent = float(self.x[0]), float(self.x[-1])

    def profile(self, law: Law, domain: Domain) -> Profile:
        if law.dimension > 1:
            raise InputError(
                f"ic=file holds a 1D profile and does not fit {law.name}. Use ic=formula."
            )
        with self._naming_the_file():
            values = np.stack([self.table.column(i)[self.order] for i in self._columns_for(law)])
            self._check_repeats(values)
        # Samples may be cell centres, or leave out the point that closes a period.
        slack = 1.001 * np.diff(self.x).max()
        if domain.x[0] < self.x[0] - slack or domain.x[1] > self.x[-1] + slack:
            raise InputError(
                f"{self.path} covers x from {self.x[0]:g} to {self.x[-1]:g}, but domain.x is "
                f"[{domain.x[0]:g},{domain.x[1]:g}]. Change domain.x, or leave it out."
            )

        def interpolate(points: Tensor) -> Tensor:
            return torch.tensor(np.stack([np.interp(points[0].numpy(), self.x, v) for v in values]))

        return interpolate

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _columns_for(self, law: Law) -> list[int]:
        keys = [column_key(name) for name in self.table.names]
        others = [i for i in range(self.table.width) if i != self.x_column]
        wanted = [column_key(name) for name in law.variables]
        if all(keys.count(name) == 1 for name in wanted):
            return [keys.index(name) for name in wanted]
        if len(others) == len(wanted) and (len(wanted) == 1 or not keys):
            return others
        found = ", ".join(self.table.names) or f"{self.table.width} without a header"
        raise InputError(
            f"{law.name} needs the columns x, {', '.join(law.variables)}, and the "
            f"file has {found}. Name the columns so in a header."
        )

    def _check_repeats(self, values: np.ndarray) -> None:
        clashes = (np.diff(self.x) == 0) & (np.diff(values) != 0).any(0)
        if clashes.any():
            i = int(clashes.argmax())
            first, second = (self.table.place(row) for row in self.order[i : i + 2])
            raise InputError(
                f"{first} and {second} give different values at x = {self.x[i]:g}. "
                "Remove one, or for a jump move one x slightly."
            )


def _read(path: Path, decimal: str | None) -> Table:
    try:
        if not path.is_file():
            raise InputError("there is no such file. Check ic.path.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"the file is over {MAX_FILE_BYTES >> 20} MiB. Thin the profile out.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}). Check ic.path.") from None
    is_archive = content.startswith(b"PK\x03\x04") or path.suffix.lower() == ".npz"
    return _read_npz(path) if is_archive else read_text_table(content, decimal)


def _read_npz(path: Path) -> Table:
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked <= MAX_FILE_BYTES:
            with np.load(path, allow_pickle=False) as arrays:
                columns = {
                    name: arrays[name].squeeze().astype(float, casting="same_kind")
                    for name in arrays
                }
    except Exception:  # a damaged archive can fail anywhere in zipfile, zlib or numpy
        raise InputError(
            "this is not an NPZ file of numeric arrays. Save it with numpy.savez, or as CSV."
        ) from None
    if unpacked > MAX_FILE_BYTES:
        raise InputError(f"the arrays are over {MAX_FILE_BYTES >> 20} MiB. Thin the profile out.")
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise InputError("the arrays must be one-dimensional and of one length.")
    for name, values in columns.items():
        if not np.isfinite(values).all():
            index = np.isfinite(values).argmin()
            raise InputError(f"{name} has a gap at index {index} ({values[index]}). Fill it in.")
    return Table(list(columns), len(columns), list(columns.values()).__getitem__, lines=None)


def _position_column(table: Table) -> int:
    keys = [column_key(name) for name in table.names]
    if keys.count("x") == 1:
        return keys.index("x")
    if not keys:
        return 0
    raise InputError(
        f"exactly one column must be named x, and the file has {', '.join(table.names)}."
    )
