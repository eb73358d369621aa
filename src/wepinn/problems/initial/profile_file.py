"""Initial data from a file or from arrays, joined by straight lines."""

import os
from pathlib import Path
from typing import Any

import torch

from wepinn.console import log
from wepinn.inputs.tables import read_table
from wepinn.problems.domain import Domain, Interval
from wepinn.problems.initial.base import InitialData, Profile
from wepinn.problems.initial.samples import Samples, position_column
from wepinn.problems.laws.base import Law


class ProfileFile(InitialData):
    """A text, XLSX, NPY, NPZ or MAT file; or a DataFrame, a mapping of arrays or a 2D array.

    Of a field in t and x, the first time is taken. ``decimal`` ("." or ",") settles numbers such
    as 1,250, ``sheet`` picks one of a workbook, and ``axes`` (such as "xt" or "yx") orders the
    axes of a square array.
    """

    boundary = "outflow"

    def __init__(
        self,
        path: Any,
        decimal: str | None = None,
        *,
        sheet: str | None = None,
        axes: str | None = None,
    ) -> None:
        self.path = Path(path).expanduser() if isinstance(path, str | os.PathLike) else None
        self.table = read_table(path, decimal, key="ic", sheet=sheet, axes=axes)
        x = self.table.column(position_column(self.table))
        if x.min() == x.max():
            raise self.table.error("a profile needs rows at two or more values of x.")
        self.extent = self.table.extents.get("x", (float(x.min()), float(x.max())))

    def __repr__(self) -> str:
        return f"ProfileFile({str(self.path)!r})" if self.path else "ProfileFile(arrays)"

    def extents(self, law: Law) -> list[Interval]:
        return Samples(self.table, law).extents()

    def duration(self, law: Law) -> float | None:
        times = Samples(self.table, law).times
        return None if times is None else float(times.max())

    def profile(self, law: Law, domain: Domain) -> Profile:
        samples = Samples(self.table, law)
        grid = samples.first()
        samples.check_covers(grid.axes, domain)
        samples.report("Initial data")
        if samples.times is not None:
            log.info(
                "It holds a whole field, whose first time, %g, is the run's t = 0. To score "
                "against all of it, use reference=file domain.t_end=%.7g.",
                samples.start,
                samples.times.max(),
            )
        return lambda points: torch.tensor(grid(points.numpy()))
