"""Initial data from a file or from arrays, joined by straight lines."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from wepinn.console import log
from wepinn.data.binding.samples import Samples, position_column
from wepinn.data.conventions import Conventions
from wepinn.data.tables import read_named_table
from wepinn.problems.domain import Domain, Interval
from wepinn.problems.initial import Formulas, Function, InitialData, Profile
from wepinn.problems.laws.base import Law


class ProfileFile(InitialData):
    """A text, XLSX, NPY, NPZ or MAT file; or a DataFrame, a mapping of arrays or a 2D array.

    Of a field in t and x, the first time is taken. ``decimal`` ("." or ",") settles numbers such
    as 1,250, ``sheet`` picks one of a workbook, and ``axes`` (such as "xt" or "yx") orders the
    axes of a square array. ``columns`` names columns and their units, as in
    ``{"x": "Chainage [m]"}``, and ``missing`` lists the codes for a gap.
    """

    boundary = "outflow"
    run: Conventions | None = None

    def __init__(
        self,
        path: Any,
        decimal: str | None = None,
        *,
        sheet: str | None = None,
        axes: str | None = None,
        columns: Mapping[str, Any] | None = None,
        missing: Any = None,
    ) -> None:
        self.path = Path(path).expanduser() if isinstance(path, str | os.PathLike) else None
        options = {"decimal": decimal, "sheet": sheet, "axes": axes, "missing": missing}
        self.table = read_named_table(path, "ic", columns, **options)
        x = self.table.column(position_column(self.table))
        if x.min() == x.max():
            raise self.table.error("a profile needs rows at two or more values of x.")
        self.extent = self.table.extents.get("x", (float(x.min()), float(x.max())))

    def __repr__(self) -> str:
        return f"ProfileFile({str(self.path)!r})" if self.path else "ProfileFile(arrays)"

    def within(self, run: Conventions) -> "ProfileFile":
        placed = copy.copy(self)
        placed.run = run
        return placed

    def extents(self, law: Law) -> list[Interval]:
        return Samples(self.table, law, self.run).extents()

    def duration(self, law: Law) -> float | None:
        times = Samples(self.table, law, self.run).times
        return None if times is None else float(times.max())

    def profile(self, law: Law, domain: Domain) -> Profile:
        samples = Samples(self.table, law, self.run)
        grid = samples.at(_time_of_zero(samples))
        samples.check_covers(grid.axes, domain)
        samples.report("Initial data")
        if samples.times is not None and not samples.reader.run.is_one_pair:
            samples.reader.run.start = samples.start
            log.info(
                "It holds a whole field, whose first time, %g, is the run's t = 0. To score "
                "against it, use reference=file.",
                samples.start,
            )
        return lambda points: torch.tensor(grid(points.numpy()))


def _time_of_zero(samples: Samples) -> float:
    """How long after a table's first time the run starts. Only a clock can say that it is later."""
    time = samples.reader.run.start - samples.start if samples.is_on_the_clock else 0.0
    times = np.zeros(1) if samples.times is None else samples.times
    if abs(times - time).min() > 1e-9 * max(times.max(), abs(time)):
        raise samples.table.error(
            f"it has no rows at the run's t = 0, and its first are at t = {-time:g}. Set "
            "sensors.start to a time that it has, or remove its column of times."
        )
    return time


def as_initial_data(given: Any) -> InitialData:
    """Accept formulas, a function, a `Path`, a DataFrame, a mapping of arrays, or arrays.

    A plain string is a formula. Arrays are a matrix with x in its first column, or a sequence:
    ``(x, u)`` with ``u`` of shape (n,), (n, m) or (m, n), or ``(x, rho, u, p)``.
    """
    if isinstance(given, InitialData):
        return given
    if isinstance(given, os.PathLike | Mapping) or hasattr(given, "iloc"):
        return ProfileFile(given)
    if callable(given):
        return Function(given)
    if isinstance(given, list | tuple) and given and all(map(_is_array, given)):
        if len(given) == 2 and len(given[1]) and _is_array(given[1][0]):
            return ProfileFile({"x": given[0], "": given[1]})
        if isinstance(given, list) and all(isinstance(row, list | tuple) for row in given):
            return ProfileFile(given)  # a matrix, typed row by row
        return ProfileFile({f"arr_{i}": values for i, values in enumerate(given)})
    has_records = isinstance(given, np.ndarray) and given.dtype.names
    if has_records or getattr(given, "ndim", 0) > 1:
        return ProfileFile(given)
    return Formulas(given)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
