"""The change of variables between the user's states and those that a network gives.

It is made from plain numbers, so a saved solution needs no law to be evaluated.
"""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import softplus

from wepinn.problems.domain import Interval, column, placed
from wepinn.problems.laws.base import wave_matrix
from wepinn.problems.problem import Problem
from wepinn.problems.survey import Survey
from wepinn.scaling.constants import Constants

# Where softplus bends, as a fraction of the variable's middle value.
KNEE = 0.15
# Less than this, in knees, counts as none of a variable that cannot be negative.
EMPTY = 1e-4
# For its size, a positive variable that is constant takes this share of what any other varies by.
QUIET = 0.02
CONSTANT = 1e-8  # of its size


class StateScale(Constants):
    """The map from a scaled state z to the primitive state w = centre + spread z.

    An ``offset`` is then taken off the first variable. It is the law's coefficient, which that
    variable follows at rest, so z stays smooth. A variable that must be positive then passes
    through knee softplus(w / knee); the others have knee 0. An exponential would let a branch of
    almost no weight carry a huge flux.
    """

    keeps_precision = True

    def __init__(self, centre: list[float], spread: list[float], knee: list[float]) -> None:
        super().__init__()
        self.centre, self.spread, self.knee = centre, spread, knee
        self.is_positive = [value > 0 for value in knee]
        units = [value or 1.0 for value in knee]
        self.rows = torch.tensor([centre, spread, units], dtype=torch.float64)
        self.rows[:2] /= self.rows[2]

    @classmethod
    def fitting(
        cls, survey: Survey, least: float = 0.0, ranges: Sequence[Interval] = ()
    ) -> "StateScale":
        """Return the scale of a window. ``least`` is a floor under the first variable's spread.

        It also covers the ``ranges`` of the variables, if an earlier attempt has found them.
        """
        low, high = survey.levels
        for layer in (layer for jump in survey.jumps for layer in survey.thin_layers(jump)):
            low, high = low.minimum(layer.state), high.maximum(layer.state)
        if ranges:
            found = low.new_tensor(ranges)
            low, high = low.minimum(found[:, 0]), high.maximum(found[:, 1])
        spread = expected_spread(survey, least).maximum(high - low)
        positive = torch.tensor([name in survey.law.positive for name in survey.law.variables])
        knee = KNEE * middle_state(survey)[:, 0].minimum(spread) * positive
        return cls(((low + high) / 2).tolist(), spread.tolist(), knee.tolist())

    def describe(self) -> dict[str, list[float]]:
        return {"centre": self.centre, "spread": self.spread, "knee": self.knee}

    def encode(self, state: Tensor, offset: Tensor | None = None) -> Tensor:
        """Return the scaled states (m, ...) of primitive ones."""
        rows = [
            w + knee * (-torch.expm1(-(w / knee).where(w > 0, EMPTY))).log() if knee else w
            for w, knee in zip(state, self.knee, strict=True)
        ]
        if offset is not None:
            rows[0] = rows[0] + offset
        return (torch.stack(rows) - column(self.centre, state)) / column(self.spread, state)

    def decode(self, scaled: Tensor, offset: Tensor | None = None) -> Tensor:
        """Return the primitive states (m, ...) of scaled ones."""
        centre, spread, knee = placed(self.rows, scaled).view(3, -1, *[1] * (scaled.ndim - 1))
        rows = list(torch.addcmul(centre, spread, scaled))  # in knees, for a positive variable
        if offset is not None:
            rows[0] = rows[0] - offset / knee[0]
        for index, is_positive in enumerate(self.is_positive):
            if is_positive:  # the floor keeps softplus from underflowing to zero
                rows[index] = knee[index] * softplus(rows[index].clamp(min=-30), threshold=30)
        return torch.stack(rows)


def middle_state(survey: Survey) -> Tensor:
    """Return the middle of each variable's range, with shape (m, 1)."""
    low, high = survey.states.aminmax(dim=1, keepdim=True)
    return (low + high) / 2


def expected_spread(survey: Survey, least: float = 0.0) -> Tensor:
    """Return how much each primitive variable will vary, with shape (m,).

    Each has its own scale, however small, so that a faint wave counts as much as a strong one. But
    a positive variable that the data leave constant gets a floor, and at a seam none falls below
    what the data gave it. Otherwise the last window's error would set the scale.
    """
    law, size = survey.law, middle_state(survey)[:, 0].abs()
    spread = survey.levels[1] - survey.levels[0]
    spread[0] = spread[0].clamp(min=least)
    if law.is_closed and not survey.scalar:
        sizes = size * torch.tensor([name in law.positive for name in law.variables])
        floor = QUIET * sizes * (spread / sizes).where(sizes > 0, 0).max().clamp(max=1)
        of_data = _spread_of_data(survey.problem)
        floor = floor.minimum(of_data).where(of_data > CONSTANT * sizes, floor)
        spread = _coupled(survey, spread.maximum(floor))
    return spread.where(spread > 1e-10 * size, size.where(size > 0, 1.0))


@lru_cache(maxsize=1)
def _spread_of_data(problem: Problem) -> Tensor:
    survey = Survey(problem)
    return _coupled(survey, survey.levels[1] - survey.levels[0])


def _coupled(survey: Survey, spread: Tensor) -> Tensor:
    """Return the ``spread`` of a system's variables, once each has driven the others.

    From w_t + A w_x = 0, a spread s_j in w_j causes about |A_ij| s_j / (wave speed) in w_i.
    """
    for axis, (slowest, fastest) in enumerate(survey.speeds):
        matrix = wave_matrix(survey.law, middle_state(survey), axis)[0]
        coupling = matrix.abs().fill_diagonal_(0) / max((fastest - slowest) / 2, 1e-300)
        for _ in survey.law.variables[1:]:
            spread = spread.maximum((coupling * spread).amax(1))
    return spread
