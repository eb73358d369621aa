"""What crosses a side of the box that waves reach.

It is a numerical flux between the states just inside and a state beyond the side, so data act only
where waves enter. Inflow, walls and open ends differ only in that state.
"""

from typing import Any

import torch
from torch import Tensor, nn

from wepinn.scaling.laws import Average, aligned
from wepinn.scaling.problem import ScaledProblem, at_time
from wepinn.scaling.scalar import ScaledScalarLaw
from wepinn.scaling.system import ScaledSystemLaw
from wepinn.weakform.characteristics import Waves, linearise

# How much an open end's state may vary along it in 2D, as a fraction of its range.
UNIFORM = 1e-3


class Side(nn.Module):
    """The lower (0) or upper (1) ``side`` of a space axis, seen from points (1 + d, t[, along]).

    This base lets through whatever the solution itself carries, as if nothing were known beyond.
    """

    def __init__(self, problem: ScaledProblem, axis: int, side: int, points: Tensor) -> None:
        super().__init__()
        self.axis, self.side, self.end = axis, side, problem.problem.ends[axis][side]
        self.place, self.speed = problem.place(points), max(problem.speeds[axis], 1e-3)

    def excess(self, law: Any, z: Tensor, average: Average) -> list[Tensor]:
        """What crosses, less the flux of the branches z (m, B, t[, along]) themselves.

        There is one tensor (k, t[, along]) for the conserved densities and one for the entropies.
        Both vanish for a solution.
        """
        nothing = torch.zeros_like(z[:, 0])
        return [nothing, nothing[:1]]

    def misfit(self, law: Any, z: Tensor) -> Tensor:
        """How much of the scaled states (m, t[, along]) on the side the end does not allow."""
        return self.excess(law, z[:, None], lambda rows: rows[:, 0])[0] / self.speed


class ScalarSide(Side):
    """Godunov's flux against data or, at an open end, against the state that the end began with."""

    outside: Tensor  # scaled: (1, t[, along])

    def __init__(self, problem: ScaledProblem, axis: int, side: int, points: Tensor) -> None:
        super().__init__(problem, axis, side, points)
        window, times = problem.window, problem.user_points(points)[0]
        if self.end.kind == "open":
            state = window.far_state(window.edge_points(axis, side)[:, :1], times)
        else:
            state = self.end.values(times)
        self.held = self.end.kind == "data" and problem.problem.viscosity > 0
        """Whether viscosity makes the state itself take the data, wherever waves go."""
        self.register_buffer("outside", problem.scale.encode(state), persistent=False)

    def excess(self, law: ScaledScalarLaw, z: Tensor, average: Average) -> list[Tensor]:
        crossing = law.godunov(z, self.outside[:, None].expand_as(z), self.axis, self.side)
        own = law.averaged(z, average)
        return [average(flux) - b.fluxes[self.axis] for flux, b in zip(crossing, own, strict=True)]

    def misfit(self, law: ScaledScalarLaw, z: Tensor) -> Tensor:
        return z - self.outside if self.held else super().misfit(law, z)


class GivenSide(Side):
    """A system at a wall or with data: the entering waves of F(outside) - F(inside) cross too."""

    values: Tensor  # of the given quantities: (given, t[, along])

    def __init__(self, problem: ScaledProblem, axis: int, side: int, points: Tensor) -> None:
        super().__init__(problem, axis, side, points)
        values = self.end.values(problem.user_points(points)[0])
        self.register_buffer("values", values, persistent=False)

    def excess(self, law: ScaledSystemLaw, z: Tensor, average: Average) -> list[Tensor]:
        inside = law.state(z, self.place)
        outside = self.end.outside(inside, aligned(self.values, inside))
        waves = linearise(law, average(inside + outside) / 2, self.axis, self.side, self.place)
        fluxes = law.law.flux(torch.stack([inside, outside], -1), self.axis)
        return _scaled(law, waves.entering(average(fluxes.diff()[..., 0])), waves, self.axis, z)


class OpenSide(Side):
    """A system at an open end: all that entering waves have changed of the flux is taken back.

    That is Thompson's non-reflecting condition, integrated in time. Following the states as they
    change keeps it right after several strong waves have left.
    """

    start: Tensor  # scaled: (m, 1[, along])
    steps: Tensor  # in the user's time: (t[, along])

    def __init__(self, problem: ScaledProblem, axis: int, side: int, points: Tensor) -> None:
        super().__init__(problem, axis, side, points)
        self.first_place = problem.place(at_time(0.0, points[1:, :1]))
        steps = points[0].diff(dim=0, prepend=torch.zeros_like(points[0, :1]))
        self.register_buffer("start", problem.initial(points[1:, :1]), persistent=False)
        self.register_buffer("steps", problem.frame.duration * steps, persistent=False)

    def excess(self, law: ScaledSystemLaw, z: Tensor, average: Average) -> list[Tensor]:
        inside, first = law.state(z, self.place), law.state(self.start, self.first_place)
        path = torch.cat([first, average(inside)], 1)
        waves = linearise(law, (path[:, 1:] + path[:, :-1]) / 2, self.axis, self.side, self.place)
        at_first = law.law.flux(first, self.axis)
        changes = average(law.law.flux(inside, self.axis) - at_first[:, None])
        changes = changes.diff(dim=1, prepend=torch.zeros_like(at_first))
        source = law.source(inside, self.place)
        if source is not None:  # it acts beyond the end as well
            changes = changes - waves.carried(average(source) * self.steps)
        return _scaled(law, -waves.entering(changes).cumsum(1), waves, self.axis, z)


def make_side(problem: ScaledProblem, axis: int, side: int, points: Tensor) -> Side:
    window, end = problem.window, problem.problem.ends[axis][side]
    if end.kind == "unknown":
        return Side(problem, axis, side, points)
    if end.kind == "open":
        edge = problem.problem.profile(window.edge_points(axis, side))
        low, high = window.states.aminmax(dim=1, keepdim=True)
        if ((edge - edge[:, :1]).abs() > UNIFORM * (high - low)).any():
            # In 2D, waves then run along the outside too, and the state there is not known.
            return Side(problem, axis, side, points)
    if window.scalar:
        return ScalarSide(problem, axis, side, points)
    return (OpenSide if end.kind == "open" else GivenSide)(problem, axis, side, points)


def _scaled(
    law: ScaledSystemLaw, flux: Tensor, waves: Waves, axis: int, like: Tensor
) -> list[Tensor]:
    """An excess of flux in the user's units, and eta'(U) times it, in scaled units."""
    ratio = law.frame.duration / law.frame.length[axis]
    entropy = (waves.entropy_slopes.to(flux) * flux).sum(0, keepdim=True)
    pairs = (flux, law.conserved_unit), (entropy, law.entropy_unit)
    return [(rows * aligned(ratio / unit, rows)).to(like.dtype) for rows, unit in pairs]
