"""The finite-volume cells along one axis."""

import math

import torch
from torch import Tensor

from wepinn.problems.problem import Problem

# Beyond an open end each cell is wider than the last, by this many over the cell count.
STRETCH = {1: 24, 2: 96}
MAX_GROWTH = 1.3


class Cells:
    """``count`` equal cells across the domain, and ever wider ones beyond each open end.

    Waves that leave carry on there, and so neither reflect nor are lost if they turn back.
    """

    def __init__(self, problem: Problem, axis: int, count: int) -> None:
        start, end = self.interval = problem.intervals[axis]
        self.ends = problem.ends[axis] if problem.ends else None
        self.width = (end - start) / count
        slowest, fastest = problem.speeds[axis]
        t_end = problem.domain.t_end
        reach = max(fastest, -slowest) * t_end + 6 * math.sqrt(problem.viscosity * t_end)
        growth = min(1 + STRETCH[problem.law.dimension] / count, MAX_GROWTH)
        extra = 2 + math.ceil(math.log(1 + reach / self.width * (growth - 1), growth))
        beyond = self.width * (growth ** torch.arange(extra, dtype=torch.float64)).cumsum(0)

        parts = [torch.linspace(start, end, count + 1, dtype=torch.float64)]
        if self.ends and self.ends[0].kind == "open":
            parts.insert(0, start - beyond.flip(0))
        if self.ends and self.ends[1].kind == "open":
            parts.append(end + beyond)
        self.edges = torch.cat(parts)
        self.widths = self.edges.diff()
        self.centres = self.edges[:-1] + self.widths / 2
        self._first = extra if self.ends and self.ends[0].kind == "open" else 0

    def subdivided(self, parts: int) -> Tensor:
        """The centres of ``parts`` equal parts of every cell."""
        fractions = (torch.arange(parts, dtype=torch.float64) + 0.5) / parts
        return (self.edges[:-1, None] + self.widths[:, None] * fractions).flatten()

    def index(self, x: Tensor) -> Tensor:
        """Points of the domain as fractional indices of the cells' centres."""
        return self._first + (x - self.interval[0]) / self.width - 0.5
