"""The box of a solved problem, and the grid on which every solution to it is scored."""

from dataclasses import dataclass, replace
from typing import Any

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
        return cls(names, intervals, problem.domain.t_end, periodic, Road.of(problem))

    def grid(self) -> tuple[Tensor, list[Tensor]]:
        """Return the evaluation grid: times from 0 to ``t_end``, and each axis's cell centres."""
        times, cells = EVALUATION_GRID[len(self.intervals)]
        axes = [cell_centres((start, end), cells) for start, end in self.intervals]
        return torch.linspace(0, self.t_end, times, dtype=torch.float64), axes
