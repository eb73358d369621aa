"""The change of variables between the user's states and those that a network gives.

It holds plain numbers only, so a saved solution needs no law to be evaluated.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from wepinn.problems.domain import column
from wepinn.problems.laws.base import jacobian
from wepinn.problems.survey import Survey

# Where softplus bends, as a fraction of the variable's middle value.
KNEE = 0.15
# Less than this, in knees, counts as none of a variable that cannot be negative.
EMPTY = 1e-4
# For its size, a positive variable is taken to vary by at least this share of what any other does.
QUIET = 0.02


@dataclass(frozen=True)
class StateScale:
    """Scaled state z -> primitive state w = centre + spread z.

    An ``offset`` is then taken off the first variable. It is the law's coefficient, which that
    variable follows at rest, so z stays smooth. A variable that must be positive then passes
    through knee softplus(w / knee); the others have knee 0. An exponential would let a branch of
    almost no weight carry a huge flux.
    """

    centre: list[float]
    spread: list[float]
    knee: list[float]

    @classmethod
    def fitting(cls, survey: Survey, least: float = 0.0) -> "StateScale":
        """``least`` is a floor under the spread of the first variable."""
        law, middle, spread = survey.law, middle_state(survey)[:, 0], expected_spread(survey, least)
        positive = torch.tensor([name in law.positive for name in law.variables])
        knee = KNEE * middle.minimum(spread) * positive
        return cls((torch.stack(survey.levels).mean(0)).tolist(), spread.tolist(), knee.tolist())

    def encode(self, state: Tensor, offset: Tensor | None = None) -> Tensor:
        rows = [
            w + knee * (-torch.expm1(-(w / knee).where(w > 0, EMPTY))).log() if knee else w
            for w, knee in zip(state, self.knee, strict=True)
        ]
        if offset is not None:
            rows[0] = rows[0] + offset
        return (torch.stack(rows) - column(self.centre, state)) / column(self.spread, state)

    def decode(self, scaled: Tensor, offset: Tensor | None = None) -> Tensor:
        rows = list(torch.addcmul(column(self.centre, scaled), column(self.spread, scaled), scaled))
        if offset is not None:
            rows[0] = rows[0] - offset
        rows = [
            # The floor keeps softplus from underflowing to zero.
            softplus(w.clamp(min=-30 * knee), beta=1 / knee, threshold=30) if knee else w
            for w, knee in zip(rows, self.knee, strict=True)
        ]
        return torch.stack(rows)


def middle_state(survey: Survey) -> Tensor:
    """The middle of each variable's range, with shape (m, 1)."""
    low, high = survey.states.aminmax(dim=1, keepdim=True)
    return (low + high) / 2


def expected_spread(survey: Survey, least: float = 0.0) -> Tensor:
    """How much each primitive variable will vary, with shape (m,).

    A variable of a system may start constant and still be driven by the others. From
    w_t + A w_x = 0, a spread s_j in w_j causes about |A_ij| s_j / (wave speed) in w_i.
    """
    law, middle, (low, high) = survey.law, middle_state(survey), survey.levels
    spread = high - low
    spread[0] = spread[0].clamp(min=least)
    size = middle[:, 0].abs()
    if law.is_closed and not survey.scalar:
        # Or the last window's error in a variable that should be constant would set its scale.
        sizes = size * torch.tensor([name in law.positive for name in law.variables])
        liveliest = (spread / sizes).where(sizes > 0, 0).max().clamp(max=1)
        spread = spread.maximum(QUIET * liveliest * sizes)
        for axis, (slowest, fastest) in enumerate(survey.speeds):
            matrix = torch.linalg.solve(
                jacobian(law.conserved, middle),
                jacobian(lambda w, axis=axis: law.flux(w, axis), middle),  # type: ignore[misc]
            )[0]
            coupling = matrix.abs().fill_diagonal_(0) / max((fastest - slowest) / 2, 1e-300)
            for _ in law.variables[1:]:
                spread = spread.maximum((coupling * spread).amax(1))
    return spread.where(spread > 1e-10 * size, size.where(size > 0, 1.0))
