"""The adaptive smoothing of Treiber and Helbing, beside which a road's estimate is reported."""

import numpy as np

from wepinn.inverse.readings import Readings
from wepinn.traffic.estimator import Estimator, jam_share


def adaptive_smoothing(
    readings: Readings, t: np.ndarray, x: np.ndarray, units: Estimator
) -> dict[str, np.ndarray]:
    """Return each quantity at the points, with the widths that the method's authors advise.

    It mixes a mean along a jam's waves with one along free traffic, by the lower of their speeds.
    """
    sigma = np.ptp(readings.x) / max(readings.stations.max(), 1) / 2 or units.length
    widths = max(sigma, units.length / 2), max(readings.interval, units.time) / 2
    speeds = -units.length / units.time, units.free_speed
    means = {
        name: np.array([smooth(readings.of(name), t, x, speed, *widths) for speed in speeds])
        for name in readings.names
        if len(readings.of(name))
    }
    jam = jam_share(means["v"].min(0) / units.free_speed)
    return {name: jam * jammed + (1 - jam) * free for name, (jammed, free) in means.items()}


def smooth(
    readings: Readings, t: np.ndarray, x: np.ndarray, speed: float, sigma: float, tau: float
) -> np.ndarray:
    """Return one quantity's mean under the kernel exp(-|dx| / sigma - |dt - dx / speed| / tau).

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
