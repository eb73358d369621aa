"""The adaptive smoothing of Treiber and Helbing, the usual estimator for freeways."""

from dataclasses import dataclass, replace

import numpy as np
import torch


@dataclass(frozen=True)
class AdaptiveSmoothing:
    """Averages with the kernel exp(-|dx| / sigma - |dt - dx / c| / tau), for two wave speeds c.

    The ``congested`` one has the weight (1 + tanh((``threshold`` - v) / ``width``)) / 2, where v
    is the lower of the two smoothed speeds. Traffic runs towards greater x.
    """

    congested: float
    free: float
    sigma: float
    tau: float
    threshold: float
    width: float

    def __call__(self, shown, values, points):
        """Estimates (n, m) at points (2, n), from ``values`` (k, m) whose last column is speed."""
        jammed, free = self.both(shown, values, points)
        slower = np.minimum(jammed[:, -1:], free[:, -1:])
        weight = (1 + np.tanh((self.threshold - slower) / self.width)) / 2
        return weight * jammed + (1 - weight) * free

    def both(self, shown, values, points):
        """The averages along the waves of congested traffic, and along those of free traffic."""
        for speed in (self.congested, self.free):
            here, there = (
                torch.tensor(np.stack([(t - x / speed) / self.tau, x / self.sigma], 1)).float()
                for t, x in (points, shown)
            )
            weights = (-torch.cdist(here, there, p=1)).softmax(1)
            yield (weights @ torch.tensor(values).float()).double().numpy()


def search(start, error, moves):
    """For each move in turn, multiply that setting by the best of its factors, or leave it."""
    best, least = start, error(start)
    for name, factors in moves:
        value = getattr(best, name)
        for trial in [replace(best, **{name: value * factor}) for factor in factors]:
            if (found := error(trial)) < least:
                best, least = trial, found
    return best
