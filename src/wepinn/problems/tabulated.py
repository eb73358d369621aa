"""Settings that are given as a table, such as ``{path: bed.csv}``, and the bed among them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inputs.columns import Table
from wepinn.inputs.conventions import Conventions
from wepinn.inputs.grids import Grid
from wepinn.inputs.meanings import plain_name
from wepinn.inputs.reader import Reader
from wepinn.inputs.tables import read_named_table
from wepinn.problems.domain import AXIS_NAMES, Interval
from wepinn.problems.initial.samples import position_column

OPTIONS = ("decimal", "sheet", "axes", "columns", "missing")


def read_setting(setting: str, stated: Mapping[str, Any], own: tuple[str, ...] = ()) -> Table:
    """The table at ``path``. The options ``own`` are for the caller to read."""
    if "path" not in stated or not set(stated) <= {"path", *OPTIONS, *own}:
        raise InputError(
            f"{setting} has the keys {', '.join(map(str, stated))}, but a table takes path, and "
            f"perhaps {', '.join(OPTIONS + own)}. Write it like {{path:table.csv}}."
        )
    options = {key: value for key, value in stated.items() if key in OPTIONS}
    return read_named_table(stated["path"], setting, **options)


def read_bed(
    stated: Mapping[str, Any], intervals: list[Interval], run: Conventions
) -> Callable[[Tensor], Tensor]:
    """A map from points (d, ...) to the heights (...) in a table of x, y in 2D, and the bed."""
    table, axes = read_setting("pde.bed", stated), AXIS_NAMES[: len(intervals)]
    if table.width <= len(axes):
        raise table.error(f"a bed needs the columns {', '.join(axes)}, z, not {table.listing()}.")
    columns = {axis: position_column(table, axis) for axis in axes}
    free = [index for index in range(table.width) if index not in columns.values()]
    reader = Reader(table, run)
    positions = {axis: reader.coordinate(index, axis) for axis, index in columns.items()}
    grid = Grid.gather(table, np.arange(len(table)), positions, _heights(reader, free)[None])
    for name, axis, (start, end) in zip(axes, grid.axes, intervals, strict=True):
        # The rows may be the centres of cells.
        slack = 0.501 * np.diff(axis).min()
        if start < axis[0] - slack or end > axis[-1] + slack:
            raise table.error(
                f"without gaps, the bed covers {name} from {axis[0]:g} to {axis[-1]:g}, but "
                f"domain.{name} is [{start:g},{end:g}]. Extend the table, or set domain.{name} "
                "within that."
            )
    reader.report("pde.bed")
    return lambda points: torch.tensor(grid(points.detach().cpu().numpy())[0])


def _heights(reader: Reader, free: list[int]) -> np.ndarray:
    """Above the datum. A depth is measured down from it."""
    table = reader.table
    depths = [i for i in free if plain_name(table.names[i]).startswith(("depth", "sounding"))]
    named = free if len(free) == 1 else table.candidates("bed") or depths
    index = named[0] if len(named) == 1 else table.require("bed")
    values = reader.values(index, "z", "depth")
    if index not in depths:
        return values
    if (values < 0).any() and not (values > 0).any():
        reader.warnings.append(
            f"no value of {table.label(index)} is positive, so they are taken as heights. To "
            f"confirm that, name the column z{table.or_set('z', index)}."
        )
        return values
    reader.notes["z"] += " below the datum"
    return -values
