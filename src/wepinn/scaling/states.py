"""The change of variables between the user's states and those that a network gives.

It holds plain numbers only, so a saved solution needs no law to be evaluated.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from wepinn.problems.domain import column
from wepinn.problems.laws.base import jacobian
from wepinn.scaling.window import SHORE, Window

# Where softplus bends, as a fraction of the variable's middle value.
KNEE = 0.15
# Less than this, in knees, counts as none of a variable that cannot be negative.
EMPTY = 1e-4
# The spread of water at rest, as a fraction of its depth.
STILL = 1e-3


@dataclass(frozen=True)
class StateScale:
    """Scaled state z -> primitive state w = centre + spread z.

    Over a bed, that is the height of the surface, which is flat at rest, and the first variable is
    what stands above the bed. A variable that must be positive then passes through
    knee softplus(w / knee); the others have knee 0. An exponential would let a branch of almost no
    weight carry a huge flux.
    """

    centre: list[float]
    spread: list[float]
    knee: list[float]

    @classmethod
    def fitting(cls, window: Window) -> "StateScale":
        law, middle, spread = window.law, middle_state(window)[:, 0], expected_spread(window)
        positive = torch.tensor([name in law.positive for name in law.variables])
        knee = KNEE * middle.minimum(spread) * positive
        return cls((torch.stack(window.levels).mean(0)).tolist(), spread.tolist(), knee.tolist())

    def encode(self, state: Tensor, bed: Tensor | None = None) -> Tensor:
        rows = [
            w + knee * (-torch.expm1(-(w / knee).where(w > 0, EMPTY))).log() if knee else w
            for w, knee in zip(state, self.knee, strict=True)
        ]
        if bed is not None:
            rows[0] = rows[0] + bed
        return (torch.stack(rows) - column(self.centre, state)) / column(self.spread, state)

    def decode(self, scaled: Tensor, bed: Tensor | None = None) -> Tensor:
        rows = list(torch.addcmul(column(self.centre, scaled), column(self.spread, scaled), scaled))
        if bed is not None:
            rows[0] = rows[0] - bed
        rows = [
            # The floor keeps softplus from underflowing to zero.
            softplus(w.clamp(min=-30 * knee), beta=1 / knee, threshold=30) if knee else w
            for w, knee in zip(rows, self.knee, strict=True)
        ]
        return torch.stack(rows)


def middle_state(window: Window) -> Tensor:
    """The middle of each variable's range, with shape (m, 1)."""
    low, high = window.states.aminmax(dim=1, keepdim=True)
    return (low + high) / 2


def expected_spread(window: Window) -> Tensor:
    """How much each primitive variable will vary, with shape (m,).

    A variable of a system may start constant and still be driven by the others. From
    w_t + A w_x = 0, a spread s_j in w_j causes about |A_ij| s_j / (wave speed) in w_i.
    """
    law, middle, (low, high) = window.law, middle_state(window), window.levels
    spread = high - low
    if window.problem.bed:
        spread[0] = spread[0].clamp(min=_stirred_by_bed(window))
    if not (window.scalar or law.needs_sensors):
        for axis, (slowest, fastest) in enumerate(window.speeds):
            matrix = torch.linalg.solve(
                jacobian(law.conserved, middle),
                jacobian(lambda w, axis=axis: law.flux(w, axis), middle),  # type: ignore[misc]
            )[0]
            coupling = matrix.abs().fill_diagonal_(0) / max((fastest - slowest) / 2, 1e-300)
            for _ in law.variables[1:]:
                spread = spread.maximum((coupling * spread).amax(1))
    size = middle[:, 0].abs()
    return spread.where(spread > 1e-10 * size, size.where(size > 0, 1.0))


def _stirred_by_bed(window: Window) -> float:
    """The least spread of a surface: a current over a bump dips by about the bump times u / c."""
    depth, current = window.states[0], float(window.states[1:].abs().max())
    heights = window.bed(window.points)
    bump = min(float(heights.max() - heights.min()), float(depth.max()))
    celerity = max((fastest - slowest) / 2 for slowest, fastest in window.speeds)
    has_shore = bool(depth.min() < SHORE * depth.max())
    share = min(current / max(celerity, 1e-300), 1)
    return max(bump * max(share, 0.1 * has_shore), STILL * float(depth.max()))
