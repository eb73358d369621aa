"""Settings that are given as a table, ``{path: bed.csv}``: a bed, an area, or a coefficient."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.binder import Binder
from wepinn.data.conventions import Conventions
from wepinn.data.table import Source, Table
from wepinn.data.times import read_times
from wepinn.errors import InputError, true_or_false
from wepinn.problems.domain import AXIS_NAMES, Domain, Interval

HAIR = 1e-12  # of a table's span: how far apart two rows at one place are taken to be


def read_setting(setting: str, stated: Mapping[str, Any], own: tuple[str, ...] = ()) -> Table:
    """Return the table that a setting states. The options ``own`` are for the caller to read."""
    known = [*Source.__dataclass_fields__, *own]
    if "path" not in stated or not set(stated) <= set(known):
        raise InputError(
            f"{setting} has the keys {', '.join(map(str, stated))}, but a table takes path, and "
            f"perhaps {', '.join(known[1:])}. Write it like {{path:table.csv}}."
        )
    return Source(**{key: stated[key] for key in stated if key not in own}).table(setting)


def read_geometry(
    name: str, stated: Mapping[str, Any], intervals: list[Interval], run: Conventions
) -> Callable[[Tensor], Tensor]:
    """Return a map from points (d, ...) to the values (...) of a ``bed`` or an ``area``."""
    binder = Binder(read_setting(f"pde.{name}", stated), run)
    table, axes = binder.table, AXIS_NAMES[: len(intervals)]
    points = {axis: binder.values(binder.axis(axis), axis, gaps=False) for axis in axes}
    key, *words = ("z", "bed", "depth") if name == "bed" else ("area", "area")
    column = table.take(key, words[0]) or table.only(key) or table.require(key, *words)
    heights = binder.values(column, key)
    if name == "bed" and column.plain.startswith(("depth", "sounding")) and not column.role:
        # A depth is measured down from the datum, unless none is positive.
        is_down = (heights > 0).any()
        heights = -heights if is_down else heights
        remark = "are below the datum" if is_down else "are negative, so they are taken as heights"
        binder.remarks.append(f"The depths {remark}.")
    grid = binder.grid(points, heights[None])
    for axis, nodes, span in zip(axes, grid.axes, intervals, strict=True):
        binder.check_covers(axis, nodes, span, 0.501 * np.diff(nodes).min())  # for cell centres
    binder.report(table.key)
    return lambda points: torch.tensor(grid(points.detach().cpu().numpy())[0])


def read_coefficient(
    name: str, stated: Mapping[str, Any], domain: Domain, run: Conventions
) -> Callable[[Tensor], Tensor]:
    """Return a map from points (2, ...) to the values (...) in a table of x, of t, or of both.

    Straight lines join the rows, and two rows at one place make a jump. With ``steps``, each value
    holds until the next row.
    """
    binder = Binder(read_setting(f"pde.{name}", stated, ("steps",)), run)
    table, steps = binder.table, true_or_false(f"pde.{name}.steps", stated.get("steps", False))
    clock, points = table.take("t", "time", "date"), {}
    times = read_times(table, clock) if clock else None
    if not clock or table.matching("x"):
        points["x"] = binder.values(binder.axis("x"), "x", gaps=False)
    column = table.take(name) or table.only(name) or table.require(name)
    if clock and times:
        binder.settle_time(clock, times, {name: column})
        points = {"t": binder.elapsed(clock, times) - run.start, **points}
    if len(points) == 1:  # the second of two rows at one place moves on, the way that the rows run
        (along,) = points.values()
        along += np.append(False, np.diff(along) == 0) * HAIR * (along[-1] - along[0])
    grid = binder.grid(points, binder.values(column, name)[None])
    for axis, nodes in zip(points, grid.axes, strict=True):
        span, slack = (0.0, domain.t_end) if axis == "t" else domain.x, 0.501 * np.diff(nodes).min()
        if steps:
            binder.check_covers(axis, np.append(nodes, np.inf), span, 0)
        else:
            binder.check_covers(axis, nodes, span, slack, ", or add steps:true if each value holds")
    remark = "Each value holds until the next row." if steps else "Straight lines join the rows."
    binder.report(table.key, remark)

    def lookup(places: Tensor) -> Tensor:
        at = [places["tx".index(axis)].numpy() for axis in points]
        if steps:
            pairs = zip(grid.axes, at, strict=True)
            at = [nodes[(nodes.searchsorted(p, "right") - 1).clip(0)] for nodes, p in pairs]
        return torch.tensor(grid(np.stack(at))[0])

    return lookup
