"""Settings that are given as a table, ``{path: bed.csv}``: the bed, and a law's coefficients."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.samples import position_column
from wepinn.data.columns import Table
from wepinn.data.conventions import Conventions
from wepinn.data.grids import Grid
from wepinn.data.meanings import column_key, plain_name
from wepinn.data.reader import Reader
from wepinn.data.tables import read_named_table
from wepinn.data.time_columns import read_times
from wepinn.errors import InputError, true_or_false
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval

OPTIONS = ("decimal", "sheet", "axes", "columns", "missing")
MEANINGS = {
    "v_max": "velocity",
    "wave_speed": "velocity",
    "speed": "velocity",
    "rho_max": "density",
}
HAIR = 1e-12  # of a table's span: how far apart two rows at one place are taken to be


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


def read_coefficient(
    name: str, stated: Mapping[str, Any], domain: Domain, run: Conventions
) -> Callable[[Tensor], Tensor]:
    """A map from points (2, ...) to the values (...) in a table of x, of t, or of both.

    Straight lines join the rows, and two rows at one place make a jump. With ``steps``, each value
    holds until the next row.
    """
    setting = f"pde.{name}"
    table = read_setting(setting, stated, ("steps",))
    steps, reader = (
        true_or_false(f"{setting}.steps", stated.get("steps", False)),
        Reader(table, run),
    )
    found = {"t": table.find("time"), "x": table.find("x") if table.has_header else 0}
    columns = {axis: index for axis, index in found.items() if index is not None}
    if not columns:
        raise table.error(
            f"{setting} needs a column x or t, and has {table.listing()}. Name one so in the "
            f"header{table.or_set('x')}."
        )
    values = reader.values(_value_column(table, name, columns), name, MEANINGS.get(name))
    coordinates = {}
    if "t" in columns:
        coordinates["t"] = reader.elapsed(columns["t"], read_times(table, columns["t"])) - run.start
    if "x" in columns:
        coordinates["x"] = reader.coordinate(columns["x"], "x")
    if len(coordinates) == 1:
        coordinates = {axis: _with_jumps(along) for axis, along in coordinates.items()}
    grid = Grid.gather(table, np.arange(len(table)), coordinates, values[None])
    for axis, nodes in zip(coordinates, grid.axes, strict=True):
        start, end = (0.0, domain.t_end) if axis == "t" else domain.x
        slack = max(0.501 * np.diff(nodes).min() * (not steps), 1e-9 * (end - start))
        if start < nodes[0] - slack or (end > nodes[-1] + slack and not steps):
            hint = ", or add steps:true if each value holds until the next row" * (not steps)
            raise table.error(
                f"without gaps, it covers {axis} from {nodes[0]:g} to {nodes[-1]:g}, and the run "
                f"from {start:g} to {end:g}. Extend the table{hint}."
            )
    joint = "Each value holds until the next row." if steps else "Straight lines join the rows."
    reader.report(setting, joint)

    def lookup(points: Tensor) -> Tensor:
        at = [points["tx".index(axis)].numpy() for axis in coordinates]
        if steps:
            pairs = zip(grid.axes, at, strict=True)
            at = [nodes[(nodes.searchsorted(p, "right") - 1).clip(0)] for nodes, p in pairs]
        return torch.tensor(grid(np.stack(at))[0])

    return lookup


def _value_column(table: Table, name: str, coordinates: dict[str, int]) -> int:
    taken = [*coordinates.values(), *table.candidates("date")]
    free = [index for index in range(table.width) if index not in taken]
    named = [index for index in free if column_key(table.names[index]) == name]
    if len(named or free) != 1:
        raise table.error(
            f"{table.key} needs one column of values, and the columns are {table.listing()}. Name "
            f"it {name} in the header{table.or_set(name)}."
        )
    return (named or free)[0]


def _with_jumps(along: np.ndarray) -> np.ndarray:
    """Move the second of two rows at one place on by a hair, the way that the rows run."""
    repeats = np.append(False, np.diff(along) == 0)
    return along + repeats * HAIR * (along[-1] - along[0])
