"""The map from the user's time and space to a window's unit box, in plain numbers."""

from dataclasses import dataclass

import torch
from torch import Tensor

from wepinn.problems.domain import column


@dataclass(frozen=True)
class Frame:
    """(t, x) -> (s / duration, (x - origin - drift s) / length) with s = t - start, by axis."""

    start: float
    duration: float
    origin: list[float]
    length: list[float]
    drift: list[float]

    def to_unit(self, points: Tensor) -> Tensor:
        """Map points (1 + d, ...) with time first."""
        elapsed, x = points[:1] - self.start, points[1:]
        moved = x - column(self.origin, x) - column(self.drift, x) * elapsed
        return torch.cat([elapsed / self.duration, moved / column(self.length, x)])

    def from_unit(self, unit: Tensor) -> Tensor:
        elapsed, x = self.duration * unit[:1], unit[1:]
        moved = column(self.origin, x) + column(self.drift, x) * elapsed
        return torch.cat([self.start + elapsed, moved + column(self.length, x) * x])

    def unit_speed(self, speed: float, axis: int) -> float:
        return (speed - self.drift[axis]) * self.duration / self.length[axis]
