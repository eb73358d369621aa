"""A reference solution from a user's file: a field in t and x (and y)."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.data.binding.initial import ProfileFile, Samples
from wepinn.data.table import Source
from wepinn.problems.domain import mesh
from wepinn.problems.problem import Problem

# The mean difference, over the range of the data, within which two profiles count as the same.
SAME_PROFILE = 0.02


class FieldFile:
    """A field that covers the problem's box, as a ``grid`` on the run's own time.

    The file of the initial data is read with their options, unless the reference has its own.
    """

    def __init__(self, problem: Problem, path: Any = None, **options: Any) -> None:
        initial, options = problem.initial, {k: v for k, v in options.items() if v is not None}
        own_path = getattr(initial, "path", None)
        if isinstance(initial, ProfileFile) and (path is None or str(path) == str(own_path)):
            inherited = {key: getattr(initial, key) for key in Source.__dataclass_fields__}
            table = (
                Source(**inherited | options).table("reference") if options else initial.contents
            )
        else:
            table = Source(path, **options).table("reference")
        self.name = f"the field in {Path(table.source).name}"
        self.samples = samples = Samples(table, problem.law, deepcopy(problem.conventions))
        if not samples.times.any():
            raise table.error(
                "reference=file needs a whole field, at two or more times t, and the columns are "
                f"{table.listing()}. Set reference.path to such a file, or leave reference out."
            )
        self.grid = samples.grid({"t": samples.times, **samples.points}, samples.states)
        samples.check_domain(problem.domain)
        # A run that starts from the field's first state counts its time from there.
        if problem.has_sensors or self._difference(problem) > 1e-9:
            self.grid.axes[0] += samples.start - problem.start
        samples.check_covers("t", self.grid.axes[0], (0, problem.domain.t_end), 0)
        if problem.knows_initial and (difference := self._difference(problem)) >= SAME_PROFILE:
            samples.warnings.append(
                f"At t = 0 it differs from the initial data by {difference:.0%} of their range. "
                "Check that it solves this problem."
            )

    def evaluate(self, times: Tensor, axes: list[Tensor]) -> Tensor:
        """Return the primitive states (m, t, x[, y])."""
        self.samples.report("Reference")
        return torch.tensor(self.grid(mesh(times, *axes).numpy()))

    def _difference(self, problem: Problem) -> float:
        """Return how far the field at t = 0 is from the initial data, over its range."""
        # The ends are left out, since the boundary may decide their state.
        pairs = zip(self.grid.axes[1:], problem.intervals, strict=True)
        inside = [np.append(x[(a < x) & (x < b)], (a + b) / 2) for x, (a, b) in pairs]
        points = np.stack(np.meshgrid([0.0], *inside)).reshape(1 + len(inside), -1)
        ours = problem.profile(torch.tensor(points[1:])).numpy()
        scales = np.ptp(self.grid.values.reshape(len(ours), -1), 1) + 1e-6 * abs(ours).max(1)
        return float((abs(self.grid(points) - ours).mean(1) / (scales + 1e-300)).max())
