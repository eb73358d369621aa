"""The adaptive smoothing method of Treiber and Helbing, the usual estimator for freeways."""

from dataclasses import dataclass

import numpy as np

from wepinn.inverse.readings import Readings


@dataclass(frozen=True)
class AdaptiveSmoothing:
    """Averages with the kernel exp(-|dx| / sigma - |dt - dx / c| / tau), for two wave speeds c.

    The ``congested`` one has the weight (1 + tanh((``threshold`` - v) / ``width``)) / 2, where v
    is the lower of the two smoothed speeds.
    """

    congested: float
    free: float
    sigma: float
    tau: float
    threshold: float
    width: float

    def __call__(self, readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Density and speed (..., 2) at points of one shape, from readings of rho and v."""
        quantities = readings.of("rho"), readings.of("v")
        jammed, free = (
            np.stack([smooth(one, t, x, c, self.sigma, self.tau) for one in quantities], -1)
            for c in (self.congested, self.free)
        )
        slower = np.minimum(jammed[..., 1:], free[..., 1:])
        weight = (1 + np.tanh((self.threshold - slower) / self.width)) / 2
        return weight * jammed + (1 - weight) * free


def smooth(
    readings: Readings, t: np.ndarray, x: np.ndarray, speed: float, sigma: float, tau: float
) -> np.ndarray:
    """The kernel's mean of one quantity, in time linear in the readings and in the points.

    An exponential kernel splits into running sums over earlier and over later readings. They are
    kept as logarithms, so that neither a long record nor a long gap overflows.
    """
    floor = readings.values.min() - (np.ptp(readings.values) or 1.0)
    phase = (t - x / speed) / tau
    sums = np.full((2, *t.shape), -np.inf)
    for station in readings.series():
        phases = (station.t - readings.x[station.rows] / speed) / tau
        order = np.argsort(phases)
        phases, values = phases[order], station.values[order]
        logs = np.stack([np.log(values - floor), np.zeros_like(values)])
        none = np.full((2, 1), -np.inf)
        earlier = np.logaddexp.accumulate(np.hstack([none, logs + phases]), 1)
        later = np.logaddexp.accumulate(np.hstack([logs - phases, none])[:, ::-1], 1)[:, ::-1]
        index = np.searchsorted(phases, phase)
        both = np.logaddexp(earlier[:, index] - phase, later[:, index] + phase)
        sums = np.logaddexp(sums, both - abs(x - station.place) / sigma)
    return floor + np.exp(sums[0] - sums[1])
