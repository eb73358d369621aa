"""The readings of one window, and how far a network is from them."""

import numpy as np
import torch
from torch import Tensor, nn

from wepinn.inverse.observables import observe
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import MOMENTS
from wepinn.marching.setup import Setup
from wepinn.networks.base import Branches

READINGS_PER_STEP = 2048
# The distance, in ranges of a quantity, beyond which a misfit counts in proportion, not squared.
FIRST_KNEE, LAST_KNEE = 0.3, 0.05


class Misfit(nn.Module):
    """The readings are shuffled, so that a step can take a slice of a long record."""

    points: Tensor  # in the unit box: (2, moment, n)
    kinds: Tensor
    values: Tensor
    units: Tensor  # the range of each reading's quantity
    shown: Tensor  # 0 for a reading that is held out, and else 1
    coefficients: Tensor | None

    def __init__(self, problem: SensorProblem, setup: Setup) -> None:
        super().__init__()
        frame, readings = setup.window.frame, problem.readings
        self.problem, self.scale, self.names = problem, setup.window.scale, readings.names
        elapsed = (readings.t - frame.start) / frame.duration
        (rows,) = np.nonzero(abs(elapsed - 0.5) <= 0.5 + 1e-9)
        self.rows = np.random.default_rng(0).permutation(rows)
        own, hidden = readings[self.rows], self.rows[problem.held_out[self.rows]]
        self.slots = torch.tensor(np.cumsum(problem.held_out)[hidden] - 1)
        """Where this window's held-out readings stand among all that are held out."""
        points = own.moments(frame.start, frame.start + frame.duration).points
        points = points.unflatten(1, (MOMENTS if own.period else 1, len(own)))
        tensors = {
            "points": frame.to_unit(points),
            "kinds": torch.tensor(own.kinds),
            "values": torch.tensor(own.values),
            "units": self._ranges(problem)[own.kinds],
            "shown": torch.tensor(~problem.held_out[self.rows]).double(),
            "coefficients": problem.coefficients(points) if problem.coefficients else None,
        }
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor, persistent=False)

    def part(self, step: int) -> slice:
        parts = max(-(-len(self.rows) // READINGS_PER_STEP), 1)
        return slice(step % parts, None, parts)

    def predict(self, branches: Branches, part: slice | Tensor) -> Tensor:
        """What the sensors would read: the mean over the branches and the moments."""
        values = None if self.coefficients is None else self.coefficients[..., part]
        offset = values[0] if values is not None and self.problem.offset else None
        law = self.problem.coefficients.law_with(values)
        quantities = observe(law, self.scale.decode(branches.states, offset))
        means = branches.average(torch.stack([quantities[name] for name in self.names]))
        return means.mean(1).gather(0, self.kinds[None, part])[0]

    def forward(self, branches: Branches, part: slice, progress: float, whole: bool) -> Tensor:
        """The mean of Charbonnier's loss, which is a square for small misfits.

        Only with ``whole`` do the held-out readings count.
        """
        misfits = (self.predict(branches, part) - self.values[part]) / self.units[part]
        knee = FIRST_KNEE * (LAST_KNEE / FIRST_KNEE) ** min(2 * progress, 1)
        losses = 2 * knee**2 * ((1 + (misfits / knee).square()).sqrt() - 1)
        return (losses if whole else losses * self.shown[part]).sum() / max(len(losses), 1)

    def _ranges(self, problem: SensorProblem) -> Tensor:
        """Of each quantity: over its readings, or over the expected states if that is wider."""
        line = torch.linspace(-0.5, 0.5, 9, dtype=torch.float64)
        law = problem.law_at(problem.readings.points[:, :1])
        expected = observe(law, self.scale.decode(line.expand(len(self.scale.centre), -1)))
        ranges = []
        for name in self.names:
            values = problem.readings.despiked.of(name).values
            measured = np.ptp(values) if len(values) else 0.0
            ranges.append(max(measured, float(expected[name].max() - expected[name].min()) / 2))
        return torch.tensor([size or 1.0 for size in ranges], dtype=torch.float64)
