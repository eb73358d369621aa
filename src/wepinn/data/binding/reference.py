"""A reference solution from a user's file: a field in t and x (and y)."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.console import log
from wepinn.data.binding.initial import ProfileFile
from wepinn.data.binding.samples import Samples
from wepinn.data.columns import Table
from wepinn.data.grids import Grid
from wepinn.data.tables import read_table
from wepinn.errors import InputError
from wepinn.problems.domain import mesh
from wepinn.problems.problem import Problem

# The mean difference, over the range of the data, within which two profiles count as the same.
SAME_PROFILE = 0.02


class FieldFile:
    """A field that covers the problem's box, joined by straight lines in time and in space."""

    def __init__(self, problem: Problem, path: Any = None, **options: str | None) -> None:
        table = _table(problem, path, options)
        self.name = f"the field in {Path(table.source).name}"
        self.knows_initial = problem.knows_initial
        self.samples = samples = Samples(table, problem.law, deepcopy(problem.conventions))
        if samples.times is None:
            raise table.error(
                "reference=file needs a whole field, at two or more times t, and the columns are "
                f"{table.listing()}. Set reference.path to such a file, or leave reference out."
            )
        coordinates = {"t": samples.times, **samples.positions}
        self.grid = Grid.gather(table, np.arange(len(table)), coordinates, samples.states)
        samples.check_covers(self.grid.axes[1:], problem.domain)

        # A run that starts from the field's first state counts its time from there.
        starts_the_run = self._difference(problem, 0.0) < 1e-9
        self.first_time = 0.0 if starts_the_run else samples.start
        if problem.has_sensors:  # the field keeps the time of the readings
            self.first_time = samples.start - problem.start
        self._check_times(problem.domain.t_end)
        self.initial_difference = self._difference(problem, -self.first_time)

    def evaluate(self, times: Tensor, axes: list[Tensor]) -> Tensor:
        """Primitive states (m, t, x[, y])."""
        self.samples.report("Reference")
        if self.initial_difference >= SAME_PROFILE and self.knows_initial:
            log.warning(
                "Warning: at t = 0, %s differs from the initial data by %.0f%% of their range. "
                "Check that it solves this problem.",
                self.samples.table.source,
                100 * self.initial_difference,
            )
        return torch.tensor(self.grid(mesh(times - self.first_time, *axes).numpy()))

    def _check_times(self, t_end: float) -> None:
        first, last = self.first_time, self.first_time + self.grid.axes[0][-1]
        slack = 1e-6 * t_end  # times are often saved in single precision
        span = f"the field covers t from {first:g} to {last:.7g}, and the run from 0 to {t_end:g}"
        if first > slack or last <= 0:
            raise self.samples.table.error(
                f"{span}. Start from the field's first time with ic=file, or give one from t = 0."
            )
        if last < t_end - slack:
            raise self.samples.table.error(f"{span}. Set domain.t_end={last:.7g}, or less.")

    def _difference(self, problem: Problem, time: float) -> float:
        """How far the field, ``time`` after its start, is from the initial data."""
        inside = []
        for axis, (start, end) in zip(self.grid.axes[1:], problem.intervals, strict=True):
            # Leave out the ends, where the boundary may decide the state.
            nodes = axis[(start < axis) & (axis < end)]
            inside.append(torch.tensor(np.append(nodes, (start + end) / 2)))
        points = mesh(torch.tensor([time], dtype=torch.float64), *inside)[:, 0]
        theirs = torch.tensor(self.grid(points.numpy())).flatten(1)
        ours = problem.profile(points[1:]).flatten(1)
        ranges = np.ptp(self.grid.values.reshape(len(ours), -1), axis=1)
        scales = torch.tensor(ranges) + 1e-6 * ours.abs().amax(1) + 1e-300
        return float(((theirs - ours).abs().mean(1) / scales).max())


def _table(problem: Problem, path: Any, options: dict[str, Any]) -> Table:
    """The initial data's own table, unless the settings ask for another."""
    initial = problem.initial
    if isinstance(initial, ProfileFile) and not any(options.values()):
        is_the_same_file = isinstance(path, str) and path == initial.table.source
        if path is None or is_the_same_file:
            return initial.table
    if path is None:
        raise InputError("reference=file needs a file. Set reference.path, or use it with ic=file.")
    return replace(read_table(path, key="reference", **options), takes_options=False)
