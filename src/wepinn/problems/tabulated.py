"""End data and beds that are given as tables, with straight lines between their rows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.inputs.columns import Table
from wepinn.inputs.grids import Grid
from wepinn.inputs.meanings import column_key
from wepinn.inputs.tables import read_table
from wepinn.problems.boundaries import DISCHARGE, History
from wepinn.problems.domain import AXIS_NAMES, Interval
from wepinn.problems.initial.samples import position_column
from wepinn.problems.initial.variables import read_variables, variable_meaning
from wepinn.problems.laws.base import Law

OPTIONS = ("path", "decimal", "sheet", "axes")


def read_history(
    setting: str, stated: Mapping[str, Any], law: Law, known: list[str], t_end: float
) -> tuple[list[str], History]:
    """Which of the quantities ``known`` a table of times holds, and their values over time.

    Two rows at one time make a jump, in the order of the table.
    """
    table = _table(setting, stated)
    clock = table.require("time") if table.has_header else 0
    free = [index for index in range(table.width) if index != clock]
    if len(law.variables) == 1 or not table.has_header:
        if not table.has_header and len(free) != len(law.variables):
            raise table.error(
                f"without a header, {setting} needs the columns t, {', '.join(law.variables)}. "
                "Name the columns in a header."
            )
        names = list(law.variables)
        values, origins = read_variables(table, law, free)
    else:
        columns = _named_columns(table, law, known, free)
        names, values = list(columns), np.stack([table.column(i) for i in columns.values()])
        origins = [f"{name} from {table.label(index)}" for name, index in columns.items()]
    log.info(
        "%s in %s: t from %s, %s.", setting, table.source, table.label(clock), ", ".join(origins)
    )

    times = table.times(clock).values
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[:, order]
    if times[0] > 1e-9 * t_end or times[-1] < (1 - 1e-9) * t_end:
        raise table.error(
            f"it covers t from {times[0]:g} to {times[-1]:g}, but {setting} is needed from 0 to "
            f"{t_end:g}. Extend the table, or change domain.t_end."
        )

    def history(t: Tensor) -> Tensor:
        return torch.tensor(np.stack([np.interp(t.numpy(), times, row) for row in values]))

    return names, history


def read_bed(stated: Mapping[str, Any], intervals: list[Interval]) -> Callable[[Tensor], Tensor]:
    """A map from points (d, ...) to the heights (...) in a table of x, y in 2D, and the bed."""
    table, axes = _table("pde.bed", stated), AXIS_NAMES[: len(intervals)]
    if table.width <= len(axes):
        raise table.error(f"a bed needs the columns {', '.join(axes)}, z, not {table.listing()}.")
    columns = {axis: position_column(table, axis) for axis in axes}
    free = [index for index in range(table.width) if index not in columns.values()]
    height = free[0] if len(free) == 1 else table.require("bed")
    positions = {axis: table.column(index) for axis, index in columns.items()}
    grid = Grid.gather(table, np.arange(len(table)), positions, table.column(height)[None])
    for name, axis, (start, end) in zip(axes, grid.axes, intervals, strict=True):
        # The rows may be the centres of cells.
        slack = 0.501 * np.diff(axis).min()
        if start < axis[0] - slack or end > axis[-1] + slack:
            raise table.error(
                f"the bed covers {name} from {axis[0]:g} to {axis[-1]:g}, but domain.{name} is "
                f"[{start:g},{end:g}]. Extend the table, or set domain.{name} within that."
            )
    log.info("pde.bed in %s: the height from %s.", table.source, table.label(height))
    return lambda points: torch.tensor(grid(points.detach().cpu().numpy())[0])


def _table(setting: str, stated: Mapping[str, Any]) -> Table:
    options = dict(stated)
    if "path" not in options or not set(options) <= set(OPTIONS):
        raise InputError(
            f"{setting} has the keys {', '.join(map(str, options))}, but a table takes path, and "
            f"perhaps {', '.join(OPTIONS[1:])}. Write it like {{path:table.csv}}."
        )
    return read_table(options.pop("path"), key=setting, **options)


def _named_columns(table: Table, law: Law, known: list[str], free: list[int]) -> dict[str, int]:
    exact = {
        name: [i for i in free if column_key(table.names[i]) == column_key(name)] for name in known
    }
    unclaimed = [i for i in free if not any(i in found for found in exact.values())]
    columns = {}
    for name, found in exact.items():
        meaning = variable_meaning(law, name) if name in law.variables else "flow"
        if meaning and not found:
            found = [i for i in table.candidates(meaning) if i in unclaimed]
        if len(found) > 1:
            raise table.rivalry(found, meaning or f"variable {name}")
        if found:
            columns[name] = found[0]
    if not columns:
        raise table.error(
            f"it needs a column for one of {', '.join(known)}, and has {table.listing()}."
        )
    if DISCHARGE not in law.variables and set(law.variables) <= set(columns):
        columns.pop(DISCHARGE, None)  # a gauge's record often holds h, u and their product
    return columns
