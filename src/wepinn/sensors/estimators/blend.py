"""The mix of a road's estimators that does best at detectors which it has not seen."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from wepinn.sensors.estimators.carrying import Carrying
from wepinn.sensors.estimators.interpolation import interpolate
from wepinn.sensors.estimators.smoothing import AdaptiveSmoothing
from wepinn.sensors.estimators.tuning import folds, tuned_carrying, tuned_smoothing
from wepinn.sensors.readings import Readings

TENTHS = np.array([w for w in product(range(11), repeat=3) if sum(w) == 10])[::-1] / 10


def interpolated(readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Density and speed (..., 2), as the other estimators give them."""
    return np.stack([interpolate(readings.of(name), t, x) for name in ("rho", "v")], -1)


def best_of(guesses: np.ndarray, values: np.ndarray) -> int:
    """Which of the ``guesses`` (k, n) is nearest to the values, in L1 and L2 together."""
    errors = guesses - values
    return int(np.argmin(abs(errors).sum(1) * np.linalg.norm(errors, axis=1)))


@dataclass(frozen=True)
class Blend:
    """``shares`` (2, 3) of carrying, smoothing and interpolation, for density and for speed."""

    carrying: Carrying
    smoothing: AdaptiveSmoothing
    shares: np.ndarray

    @classmethod
    def tuned(cls, readings: Readings) -> "Blend":
        """From readings of rho and v, for traffic towards greater x."""
        carrying, smoothing = tuned_carrying(readings), tuned_smoothing(readings)
        shares, parts = TENTHS[[0, 0]], []
        for shown, hidden in folds(readings):
            own = np.arange(len(hidden)), hidden.kinds
            guesses = [
                e(shown, hidden.t, hidden.x)[own] for e in (carrying, smoothing, interpolated)
            ]
            parts.append(np.stack([hidden.kinds, hidden.values, *guesses]))
        table = np.concatenate([np.empty((5, 0)), *parts], 1)
        for kind in np.unique(table[0]).astype(int):
            own_rows = table[1:, table[0] == kind]
            own_rows = own_rows[:, :: 1 + own_rows.shape[1] // 20_000]
            shares[kind] = TENTHS[best_of(TENTHS @ own_rows[1:], own_rows[0])]
        return cls(carrying, smoothing, shares)

    def tables(self, readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Density, speed, and the platoons' share of the density, on even axes: (3, t, x)."""
        tables = self.carrying.tables(readings, t, x) * self.shares[[0, 1, 0], 0, None, None]
        points = np.meshgrid(t, x, indexing="ij")
        for estimator, shares in zip(
            (self.smoothing, interpolated), self.shares.T[1:], strict=True
        ):
            if shares.any():
                tables[:2] += np.moveaxis(estimator(readings, *points) * shares, -1, 0)
        return tables
