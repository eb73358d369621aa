"""The step for a scalar law whose flux varies. At a junction it is the cell transmission model."""

import torch
from torch import Tensor

from wepinn.problems.coefficients import flux_of
from wepinn.problems.domain import at_time, column
from wepinn.problems.godunov import Flux, allowed, crossing, godunov, turning_states
from wepinn.problems.problem import Problem
from wepinn.reference.cells import Cells
from wepinn.reference.sweeps.base import Sweep

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


class VaryingSweep(Sweep):
    """Each face has the law of its own place, and a junction's face one on either side."""

    def __init__(self, problem: Problem, axis: int, cells: list[Cells], central: bool) -> None:
        super().__init__(problem.law, axis, cells[axis].ends, central)
        self.coefficients, self.junctions = problem.coefficients, list(cells[axis].junctions)
        sides = cells[axis].edges.repeat(2, 1)
        for face, junction in cells[axis].junctions.items():
            sides[:, face] = sides.new_tensor(junction[1:])
        across = [c.centres[:, None] for index, c in enumerate(cells) if index != axis]
        places = [*across[:axis], sides.view(2, *[1] * len(across), -1), *across[axis:]]
        self.places = torch.stack(torch.broadcast_tensors(*places))
        """On the lower and the upper side of each face: (d, 2, [along,] n + 1)."""
        low, high = problem.attained_states(2)[0].tolist()
        self.limits = low - (high - low) / 2, high + (high - low) / 2
        self.convex = problem.reach is not None and problem.reach.convex
        self.least_speed = max(map(abs, problem.speeds[axis]))
        spread = float(self.law.conserved(problem.attained_states(2)).diff())
        self.nudge = 1e-3 * spread if problem.has_inflection() else 0.0
        self.era, self.at_faces = -1.0, torch.empty(0)
        self.move_to(0.0)

    def move_to(self, time: float) -> None:
        era = self.coefficients.era(time)
        if era == self.era:
            return
        self.era, self.values = era, self.coefficients(at_time(time, self.places))
        self.flux = self._flux(0, slice(None))
        self.lower, self.upper = self._flux(1, slice(None, -1)), self._flux(0, slice(1, None))
        self.faces = self.junctions + [0, -1] * bool(self.ends)
        """Those across which the states may be far apart for good."""
        values = self.values[..., self.faces].movedim(1, -2)
        if self.faces and not torch.equal(values, self.at_faces):
            self.at_faces, self.both = (
                values,
                flux_of(self.coefficients.law_with(values), self.axis),
            )
            self.turns = turning_states(self.both, self.limits, values[0])

    def fastest(self, state: Tensor) -> float:
        """The waves that a junction sends out may be faster than any that the cells show."""
        law, count = (
            self.coefficients.law_with(self.values[:, 1, ..., :-1]),
            self.places.shape[-1] - 1,
        )
        speeds = law.wave_speeds(state.movedim(1 + self.axis, -1)[..., :count], self.axis)
        return max(float(speeds.abs().max()), self.least_speed)

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, change = padded[..., 1:-1], padded.diff()
        change[..., self.junctions] = 0
        slope = self.slope(change)
        lower, upper = self.lower, self.upper
        if self.nudge:  # across an inflection, a slope can settle on a wrong shock
            near = torch.stack([padded[..., :-2], centre, padded[..., 2:]])
            densities = self.law.conserved(near[None])
            above, below = (self.law.primitive(densities + s * self.nudge)[0] for s in (1, -1))
            bends = lower(above) + lower(below) > 2 * lower(near)
            slope.masked_fill_(bends.any(0) & ~bends.all(0), 0)
        low, high = centre.add(slope, alpha=-0.5), centre.add(slope, alpha=0.5)
        half_step = ratio / 2 * (upper(high) - lower(low))
        return self.less(low, half_step), self.less(high, half_step)

    def face_flux(self, left: Tensor, right: Tensor, ratio: Tensor) -> Tensor:
        if self.central:
            jump = self.law.conserved(right) - self.law.conserved(left)
            flux = (self.flux(left) + self.flux(right) - jump / ratio.max()) / 2
        else:  # Godunov's, from a few states: an extremum seldom lies far between two cells
            between = torch.lerp(left, right, column(SHARES, left[None]))
            least, greatest = self.flux(between).aminmax(dim=0)
            flux = least.where(left < right, greatest)
        if not self.faces:
            return flux
        sides = torch.stack([left[..., self.faces], right[..., self.faces]], -2)
        if self.ends:
            before, after = sides.repeat_interleave(2, -2).chunk(2, -2)
            within_one_law = godunov(self.both, before, after, self.turns)
            flux[..., [0, -1]] = within_one_law[..., 0, -2:]
        if self.junctions:
            both = allowed(self.both, sides, self.turns, self.limits, self.convex)
            flux[..., self.junctions] = crossing(both, self.convex)[..., 0, : len(self.junctions)]
        return flux

    def _flux(self, side: int, faces: slice | list[int]) -> Flux:
        return flux_of(self.coefficients.law_with(self.values[:, side][..., faces]), self.axis)
