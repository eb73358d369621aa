"""Finds the discontinuities of 1D initial data, however the data were given."""

from dataclasses import dataclass

import torch
from torch import Tensor

from wepinn.problems.initial.base import Profile

SMALLEST_JUMP = 0.01  # as a fraction of the variable's range


@dataclass(frozen=True)
class Jump:
    position: float
    left: Tensor
    right: Tensor


def find_jumps(profile: Profile, x: Tensor) -> list[Jump]:
    """Bisect each large change between neighbours in ``x``, and keep those that do not shrink."""
    values = profile(x[None])
    spread = values.amax(1, keepdim=True) - values.amin(1, keepdim=True)
    spread = spread.maximum(1e-9 * values.abs().amax(1, keepdim=True)).clamp(min=1e-300)

    def size(before: Tensor, after: Tensor) -> Tensor:
        return ((after - before).abs() / spread).amax(0)

    suspects = size(values[:, :-1], values[:, 1:]) > SMALLEST_JUMP
    if not suspects.any():
        return []
    low, high = x[:-1][suspects], x[1:][suspects]
    for _ in range(32):
        middle = (low + high) / 2
        before, between, after = profile(torch.stack([low, middle, high])[None]).unbind(1)
        in_lower_half = size(before, between) >= size(between, after)
        low, high = low.where(in_lower_half, middle), middle.where(in_lower_half, high)
    left, right = profile(low[None]), profile(high[None])
    vanished = size(left, right) <= SMALLEST_JUMP
    return [Jump(float(high[i]), left[:, i], right[:, i]) for i in (~vanished).nonzero()[:, 0]]
