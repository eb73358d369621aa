"""Interpolation along paths that join like readings, so that the tail of a queue stays sharp.

What passes one station passes the next after some lag, be it a jam's wave, a front or free traffic.
That lag is the hidden state of a Markov chain in time, which the forward-backward rule finds.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from wepinn.inverse.readings import Readings
from wepinn.traffic.estimators.carrying import MOST_TIMES, congestion
from wepinn.traffic.estimators.interpolation import interpolate
from wepinn.traffic.estimators.repairs import bridged

# In the time that a jam's wave takes between the two stations. They crowd about the usual ones.
LAGS = 2.5 * np.sinh(np.linspace(-1.6, 1.6, 65)) - 0.5
DRIFT = 0.5  # of the lag, in that same time
ALIKE = 0.08  # of the free speed
MISMATCH_PRICE, ODD_LAG_PRICE = 3.0, 0.4
BLUR = 0.25  # intervals


@dataclass(frozen=True)
class Matching:
    """``wave_speed`` is that of a jam, and ``interval`` the time between readings."""

    wave_speed: float
    interval: float

    def __call__(self, readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Density and speed (..., 2) at points of one shape, from readings of rho and v."""
        readings, duration = bridged(readings), np.ptp(readings.t) or 1.0
        places = [station.place for station in readings.of("v").series()]
        if len(places) < 2:
            places = [places[0], places[0] + self.wave_speed * self.interval]
        step = max(self.interval / 2, duration / MOST_TIMES)
        times = readings.t.min() + np.arange(0, duration + step, step)
        states = [interpolate(readings.of(n), *np.meshgrid(times, places)) for n in ("rho", "v")]
        series = gaussian_filter1d(states, min(BLUR * self.interval / step, len(times)))
        fast, found = np.quantile(series[1], 0.99) or 1.0, np.empty((*t.shape, 2))
        pairs = np.digitize(x, places[1:-1])
        for index, (here, there) in enumerate(pairwise(places)):
            if not (own := pairs == index).any():
                continue
            crossing, ends = (there - here) / self.wave_speed, series[:, index : index + 2]
            chances = self._chances(times, ends[1], crossing, fast)
            share = ((x[own, None] - here) / (there - here)).clip(0, 1)
            first = t[own, None] - share * crossing * LAGS
            second = first + crossing * LAGS
            rows = ((first + second) / 2 - times[0]) / step
            cells = np.broadcast_arrays(rows, np.arange(len(LAGS)))
            weights = map_coordinates(chances, cells, order=1, mode="nearest") + 1e-12
            for kind, (a, b) in enumerate(ends):
                mixed = (1 - share) * np.interp(first, times, a)
                mixed += share * np.interp(second, times, b)
                found[own, kind] = np.average(mixed, 1, weights)
        return found

    def _chances(
        self, times: np.ndarray, speeds: np.ndarray, crossing: float, fast: float
    ) -> np.ndarray:
        """Those (time, lag) of the path that is midway at each time, from ``speeds`` (2, time)."""
        step, half = times[1] - times[0], crossing * LAGS / 2
        a = np.interp(times[:, None] - half, times, speeds[0])
        b = np.interp(times[:, None] + half, times, speeds[1])
        jam = congestion(np.minimum(a, b), self.wave_speed)
        usual = (1 - jam) * self.wave_speed / fast - jam
        costs = MISMATCH_PRICE * np.log1p(((a - b) / (ALIKE * fast)) ** 2)
        costs += ODD_LAG_PRICE * np.log1p((LAGS - usual) ** 2)
        costs *= step / (crossing * self.interval) ** 0.5
        likelihoods = np.exp((costs.min(1, keepdims=True) - costs).clip(min=-50))
        jumps = (LAGS[:, None] - LAGS) ** 2 / (DRIFT**2 * step / crossing)
        moves = np.gradient(LAGS) / (1 + jumps) ** 2
        moves /= moves.sum(1, keepdims=True)

        forward, backward = np.ones((2, len(times) + 1, len(LAGS)))
        for row in range(len(times)):
            ahead = forward[row] @ moves * likelihoods[row]
            behind = moves @ (backward[-1 - row] * likelihoods[-1 - row])
            forward[row + 1], backward[-2 - row] = ahead / ahead.sum(), behind / behind.sum()
        chances = forward[1:] * backward[1:]
        return chances / chances.sum(1, keepdims=True)
