"""The change of variables between the user's units and the unit box that training works in.

Both maps hold plain numbers only, so a saved solution needs no law to be evaluated.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from wepinn.problems.domain import Interval, column
from wepinn.problems.laws.base import SystemLaw, jacobian
from wepinn.problems.problem import Problem

# Where softplus bends, as a fraction of the variable's middle value.
KNEE = 0.15


@dataclass(frozen=True)
class Frame:
    """(t, x) -> (t / t_end, (x - origin - drift t) / length), along each space axis.

    A box that follows the waves travels with them, so that they cross as few cells as they can.
    Unless it is periodic, it also spends no cells where they never come.
    """

    t_end: float
    origin: list[float]
    length: list[float]
    drift: list[float]

    @classmethod
    def fitting(cls, problem: Problem, follow_waves: bool) -> "Frame":
        box, law = problem.box(trim=follow_waves), problem.law
        drift = [0.0] * law.dimension
        if follow_waves and problem.boundary == "periodic":
            axes = range(law.dimension)
            drift = [float(law.wave_speeds(problem.samples, axis).mean()) for axis in axes]
        elif follow_waves and not problem.periodic_box:
            box, drift = _travelling_box(problem, standing=box[0])
        return cls(problem.domain.t_end, [a for a, _ in box], [b - a for a, b in box], drift)

    def to_unit(self, points: Tensor, periodic: bool) -> Tensor:
        """Map points (1 + d, ...) with time first."""
        t, x = points[:1], points[1:]
        moved = x - column(self.origin, x) - column(self.drift, x) * t
        unit = moved / column(self.length, x)
        return torch.cat([t / self.t_end, unit % 1 if periodic and any(self.drift) else unit])

    def unit_speed(self, speed: float, axis: int) -> float:
        return (speed - self.drift[axis]) * self.t_end / self.length[axis]


def _travelling_box(problem: Problem, standing: Interval) -> tuple[list[Interval], list[float]]:
    """A box and its speed: midway between the slowest and the fastest wave, if that costs no cells.

    Its ends meet only the constant states beyond the waves, so it needs proven speed limits.
    """
    limits = problem.law.speed_limits(problem.attained_states())
    if limits and problem.samples.diff().any():
        speed = sum(limits) / 2
        low, high = problem.reach_of_waves(speed)
        if high - low <= (1 + 1e-9) * (standing[1] - standing[0]):
            return [(low, high)], [speed]
    return [standing], [0.0]


@dataclass(frozen=True)
class StateScale:
    """Scaled state z -> primitive state w = centre + spread z.

    A variable that must be positive then passes through knee softplus(w / knee); the others have
    knee 0. An exponential would let a branch of almost no weight carry a huge flux.
    """

    centre: list[float]
    spread: list[float]
    knee: list[float]

    @classmethod
    def fitting(cls, problem: Problem) -> "StateScale":
        law, centre = problem.law, middle_state(problem)[:, 0].tolist()
        knee = [
            KNEE * c * (name in law.positive) for name, c in zip(law.variables, centre, strict=True)
        ]
        return cls(centre, expected_spread(problem).tolist(), knee)

    def encode(self, state: Tensor) -> Tensor:
        rows = [
            w + knee * (-torch.expm1(-w / knee)).log() if knee else w
            for w, knee in zip(state, self.knee, strict=True)
        ]
        return (torch.stack(rows) - column(self.centre, state)) / column(self.spread, state)

    def decode(self, scaled: Tensor) -> Tensor:
        linear = torch.addcmul(column(self.centre, scaled), column(self.spread, scaled), scaled)
        rows = [
            # The floor keeps softplus from underflowing to zero.
            softplus(w.clamp(min=-30 * knee), beta=1 / knee, threshold=30) if knee else w
            for w, knee in zip(linear, self.knee, strict=True)
        ]
        return torch.stack(rows)


def middle_state(problem: Problem) -> Tensor:
    """The middle of each variable's range, with shape (m, 1)."""
    low, high = problem.attained_states().aminmax(dim=1, keepdim=True)
    return (low + high) / 2


def expected_spread(problem: Problem) -> Tensor:
    """How much each primitive variable will vary, with shape (m,).

    A variable of a system may start constant and still be driven by the others. From
    w_t + A w_x = 0, a spread s_j in w_j causes about |A_ij| s_j / (wave speed) in w_i.
    """
    law, middle = problem.law, middle_state(problem)
    spread = 2 * (problem.attained_states().amax(1) - middle[:, 0])
    if isinstance(law, SystemLaw):
        for axis, (slowest, fastest) in enumerate(problem.speeds):
            matrix = torch.linalg.solve(
                jacobian(law.conserved, middle),
                jacobian(lambda w, axis=axis: law.flux(w, axis), middle),  # type: ignore[misc]
            )[0]
            coupling = matrix.abs().fill_diagonal_(0) / max((fastest - slowest) / 2, 1e-300)
            for _ in law.variables[1:]:
                spread = spread.maximum((coupling * spread).amax(1))
    size = middle[:, 0].abs()
    return spread.where(spread > 1e-10 * size, size.where(size > 0, 1.0))
