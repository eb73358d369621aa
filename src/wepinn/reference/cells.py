"""The finite-volume cells along one axis."""

import math

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.junctions import Junction
from wepinn.problems.problem import Problem

# Beyond an open end each cell is wider than the last, by this many over the cell count.
STRETCH = {1: 24, 2: 96}
MAX_GROWTH = 1.3


class Cells:
    """``count`` cells across the domain, and ever wider ones beyond each open end.

    Waves that leave carry on there, and so neither reflect nor are lost if they turn back.
    """

    def __init__(self, problem: Problem, axis: int, count: int) -> None:
        start, end = self.interval = problem.intervals[axis]
        is_periodic = not problem.ends or problem.ends[axis][0].kind == "joined"
        self.ends = None if is_periodic else problem.ends[axis]
        self.width = (end - start) / count
        slowest, fastest = problem.speeds[axis]
        t_end = problem.domain.t_end
        reach = max(fastest, -slowest) * t_end + 6 * math.sqrt(problem.viscosity * t_end)
        growth = min(1 + STRETCH[problem.law.dimension] / count, MAX_GROWTH)
        extra = 2 + math.ceil(math.log(1 + reach / self.width * (growth - 1), growth))
        beyond = self.width * (growth ** torch.arange(extra, dtype=torch.float64)).cumsum(0)

        faces = self._faces_for(problem.coefficients.junctions, count)
        fixed = {face: junction.position for face, junction in faces.items()} | {
            0: start,
            count: end,
        }
        parts = [torch.linspace(start, end, count + 1, dtype=torch.float64)]
        if faces:
            numbers, places = np.array(sorted(fixed.items())).T
            parts = [torch.tensor(np.interp(np.arange(count + 1), numbers, places))]
        if self.ends and self.ends[0].kind == "open":
            parts.insert(0, start - beyond.flip(0))
        if self.ends and self.ends[1].kind == "open":
            parts.append(end + beyond)
        self.edges = torch.cat(parts)
        self.widths = self.edges.diff()
        self.centres = self.edges[:-1] + self.widths / 2
        first = extra if self.ends and self.ends[0].kind == "open" else 0
        self.junctions = {first + face: junction for face, junction in faces.items()}
        """By the number of its face, each jump of the law."""

    def _faces_for(self, junctions: list[Junction], count: int) -> dict[int, Junction]:
        """The nearest free face moves to each junction. The first face of a ring is its last."""
        faces: dict[int, Junction] = {}
        for junction in junctions:
            face = round((junction.position - self.interval[0]) / self.width)
            if self.ends is None and face in (0, count):
                faces |= {0: junction, count: junction}
            elif (face := max(face, 1, *(f + 1 for f in faces if f < count))) < count:
                faces[face] = junction
        return faces

    def subdivided(self, parts: int) -> Tensor:
        """The centres of ``parts`` equal parts of every cell."""
        fractions = (torch.arange(parts, dtype=torch.float64) + 0.5) / parts
        return (self.edges[:-1, None] + self.widths[:, None] * fractions).flatten()

    def index(self, x: Tensor) -> Tensor:
        """Points of the domain as fractional indices of the cells' centres."""
        return torch.tensor(np.interp(x, self.edges, np.arange(len(self.edges)))) - 0.5
