"""One window of a problem as training sees it."""

import torch
from torch import Tensor

from wepinn.problems.domain import column
from wepinn.problems.problem import Problem
from wepinn.scaling.box import fit_box
from wepinn.scaling.choice import scaled_law
from wepinn.scaling.crowding import Crowding, slopes_of
from wepinn.scaling.fronts import find_fronts
from wepinn.scaling.laws import ANYWHERE, Place
from wepinn.scaling.states import StateScale
from wepinn.scaling.window import Window


class ScaledProblem:
    """Unit time, a unit box that is periodic or has sides, and states of order one.

    Given a whole problem, it is that problem as a single window.
    """

    def __init__(
        self, window: Window | Problem, follow_waves: bool = True, crowd: bool = False
    ) -> None:
        self.window = window if isinstance(window, Window) else Window(window)
        self.problem = problem = self.window.problem
        self.dimension = problem.law.dimension
        self.variables = len(problem.law.variables)
        self.periodic = not problem.ends
        box = fit_box(self.window, follow_waves)
        self.frame, self.scale = box.frame, StateScale.fitting(self.window)
        self.resting = {side: self.scale.encode(state) for side, state in box.resting.items()}
        """By (axis, side), the scaled state (m,) at each side of the box that no wave reaches."""
        self.law = scaled_law(self.window, self.frame, self.scale)
        swept = find_fronts(self.window, self.frame, self.scale)
        self.fronts, spans = list(swept), list(swept.values())
        if problem.bed and self.dimension == 1:
            spans += slopes_of(self.window.bed(self.window.points))
        self.crowding = Crowding(spans, self.periodic) if crowd and spans else None
        frame = self.frame
        self.viscosity = [problem.viscosity * frame.duration / length**2 for length in frame.length]
        self.speeds = [
            max(abs(frame.unit_speed(speed, axis)) for speed in extremes)
            for axis, extremes in enumerate(self.window.speeds)
        ]
        """How far the fastest wave goes along each axis, in lengths of the box."""
        self.standing = max(self.speeds) < 1e-9 and not (problem.has_source or problem.viscosity)
        """Whether nothing changes in the box, as when it travels with a linear flux."""

    def initial(self, x: Tensor) -> Tensor:
        """Scaled starting states (m, ...) at points (d, ...) of the unit box."""
        points = self.user_points(at_time(0.0, x))[1:]
        bed = self.problem.bed(points) if self.problem.bed else None
        return self.scale.encode(self.window.profile(points), bed)

    def limits(self) -> tuple[float, float] | None:
        """The least and the greatest scaled state, where a maximum principle gives them."""
        if not self.window.scalar or self.problem.has_source:
            return None
        low, high = self.scale.encode(self.window.states[:, [0, -1]])[0].tolist()
        return low, high

    def user_points(self, unit: Tensor) -> Tensor:
        """Points (1 + d, ...) of the unit box in the user's units, wrapped into the domain."""
        points = self.frame.from_unit(unit)
        if not self.periodic:
            return points
        origin, length = column(self.frame.origin, unit), column(self.frame.length, unit)
        return torch.cat([points[:1], origin + (points[1:] - origin) % length])

    def place(self, unit: Tensor, widths: Tensor | None = None) -> Place:
        """What the law must know of points (1 + d, ...), at the centres of cells of ``widths``.

        The bed's slope (d, ...) is a difference of heights across a cell, so a step counts in full.
        """
        if not (self.problem.has_source or self.problem.bed):
            return ANYWHERE
        points = self.user_points(unit)
        if self.problem.bed is None:
            return Place(points)
        slopes = []
        for axis, width in enumerate([] if widths is None else widths):
            half = torch.zeros_like(unit)
            half[1 + axis] = width / 2
            low, high = (
                self.problem.bed(self.user_points(p)[1:]) for p in (unit - half, unit + half)
            )
            slopes.append((high - low) / (width * self.frame.length[axis]))
        return Place(
            points if self.problem.has_source else None,
            self.problem.bed(points[1:]),
            torch.stack(slopes) if slopes else None,
        )


def at_time(time: float, x: Tensor) -> Tensor:
    """Points (1 + d, ...) from points in space (d, ...)."""
    return torch.cat([torch.full_like(x[:1], time), x])
