"""The box of a solved problem, and the grid on which every solution to it is scored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.domain import cell_centres
from wepinn.problems.problem import Problem
from wepinn.traffic.road import Road

EVALUATION_GRID = {1: (101, 256), 2: (21, 128)}


@dataclass(frozen=True)
class Layout:
    """What a solution must remember of its problem."""

    names: list[str]
    intervals: list[list[float]]
    t_end: float
    periodic: bool
    road: Road | None = None
    own_axes: list[list[float]] | None = None
    """The times and the places of the evaluation grid, if a coarse reference has set them."""
    family: dict[str, Any] | None = None
    """The arguments of the problem's `Family`, if it has one."""

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Layout":
        """Return the layout that a file holds as plain data."""
        road = plain.get("road")
        return replace(cls(**plain), road=Road(**road) if road else None)

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        """Return the layout of a problem."""
        intervals = [list(interval) for interval in problem.intervals]
        periodic = problem.boundary == "periodic"
        names = list(problem.law.variables)
        family = problem.family.plain() if problem.family else None
        return cls(names, intervals, problem.domain.t_end, periodic, Road.of(problem), None, family)

    def grid(self) -> tuple[Tensor, list[Tensor]]:
        """Return the evaluation grid: times from 0 to ``t_end``, and each axis's cell centres."""
        if self.own_axes:
            first, *others = (torch.tensor(axis, dtype=torch.float64) for axis in self.own_axes)
            return first, others
        times, cells = EVALUATION_GRID[len(self.intervals)]
        axes = [cell_centres((start, end), cells) for start, end in self.intervals]
        return torch.linspace(0, self.t_end, times, dtype=torch.float64), axes

    def on_points_of(self, known: Sequence[np.ndarray]) -> "Layout":
        """Return the layout with a reference's own points, along any axis where it has fewer.

        Interpolating such a reference would smear its shocks, and count that as the run's error.
        """
        (times, axes), chosen = self.grid(), []
        spans = [[0.0, self.t_end], *self.intervals]
        for ours, theirs, (low, high) in zip([times, *axes], known, spans, strict=True):
            inside = theirs[abs(theirs - (low + high) / 2) <= (0.5 + 1e-9) * (high - low)]
            is_coarser = 1 < len(inside) < len(ours)
            chosen.append((inside.clip(low, high) if is_coarser else ours).tolist())
        return replace(self, own_axes=chosen)
