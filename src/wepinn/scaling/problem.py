"""A problem as training sees it."""

import torch
from torch import Tensor

from wepinn.problems.domain import column
from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.problem import Problem
from wepinn.scaling.fronts import find_fronts
from wepinn.scaling.maps import Frame, StateScale
from wepinn.scaling.scalar import ScaledScalarLaw
from wepinn.scaling.system import ScaledSystemLaw

MAX_REFINEMENT = 3.0


class ScaledProblem:
    """Unit time, a unit box that is periodic or has fixed ends, and states of order one."""

    def __init__(self, problem: Problem, follow_waves: bool = True) -> None:
        self.problem = problem
        self.dimension = problem.law.dimension
        self.variables = len(problem.law.variables)
        self.periodic = problem.periodic_box
        self.frame = Frame.fitting(problem, follow_waves)
        self.scale = StateScale.fitting(problem)
        kind = ScaledScalarLaw if isinstance(problem.law, ScalarLaw) else ScaledSystemLaw
        self.law = kind(problem, self.frame, self.scale)
        self.fronts = find_fronts(problem, self.frame, self.scale)
        speeds = [
            self.frame.unit_speed(s, a) for a, both in enumerate(problem.speeds) for s in both
        ]
        self.standing = max(map(abs, speeds)) < 1e-9
        """Whether nothing moves in the box, as when it travels with a linear flux."""
        start, end = problem.domain.x
        self.refinement = min(max(self.frame.length[0] / (end - start), 1), MAX_REFINEMENT)
        """Cells and degrees count across the user's domain, so a larger box gets more of both."""

    def end_states(self) -> list[list[float]] | None:
        """The scaled states (m, 2) left and right of a box with fixed ends."""
        return None if self.periodic else self.initial(torch.tensor([[0.0, 1.0]]).double()).tolist()

    def initial(self, x: Tensor) -> Tensor:
        """Scaled initial states (m, ...) at points (d, ...) of the unit box."""
        points = column(self.frame.origin, x) + column(self.frame.length, x) * x
        return self.scale.encode(self.problem.profile(points))
