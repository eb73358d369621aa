"""The mix of a road's estimators that does best at detectors which it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from wepinn.inverse.readings import Readings
from wepinn.traffic.estimators.carrying import Carrying
from wepinn.traffic.estimators.interpolation import interpolate
from wepinn.traffic.estimators.matching import Matching
from wepinn.traffic.estimators.repairs import biases, bridged, unbiased
from wepinn.traffic.estimators.smoothing import AdaptiveSmoothing
from wepinn.traffic.estimators.tuning import folds, liveliest, tuned_carrying, tuned_smoothing

Estimator = Callable[[Readings, np.ndarray, np.ndarray], np.ndarray]

MEMBERS = ("carrying", "matching", "smoothing", "interpolation")
TENTHS = np.array([w for w in product(range(11), repeat=4) if sum(w) == 10])[::-1] / 10
# Whether the biases of flow and of speed are removed, and what each choice must gain to be made.
LEVELLINGS, PRICES = np.array([[0, 0], [1, 0], [1, 1]]), np.array([0, 0.01, 0.02])
EXCESS_PRICE, FEW_STATIONS_PRICE, MOST_HIDDEN = 100.0, 0.2, 20_000
SLACK = 0.12  # over the square of the number of stations: by how much a peer may seem better


def interpolated(readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Density and speed (..., 2), as the other estimators give them."""
    readings = bridged(readings)
    return np.stack([interpolate(readings.of(name), t, x) for name in ("rho", "v")], -1)


def regrets(guesses: np.ndarray, hidden: Readings, peers: np.ndarray | None = None) -> np.ndarray:
    """How poorly each of the ``guesses`` (k, n) does, as the logarithm of an error.

    Each station counts alike, so that one at a bottleneck does not decide alone. The L1 error over
    all of them may not be above that of any of the ``peers`` (p, n), unless every guess's is.
    """
    errors, tiny = abs(guesses - hidden.values), 1e-9 * abs(hidden.values).sum() + 1e-300
    by_station = [errors[:, own.rows] for own in hidden.series()]
    logs = [np.log((e.sum(1) + tiny) * (np.linalg.norm(e, axis=1) + tiny)) / 2 for e in by_station]
    limit = np.inf if peers is None else abs(peers - hidden.values).sum(1).min() + tiny
    return np.mean(logs, 0) + EXCESS_PRICE * (errors.sum(1) / limit - _allowed(hidden)).clip(min=0)


def _allowed(hidden: Readings) -> float:
    return 1 + SLACK / float(hidden.stations.max() + 1) ** 2


@dataclass(frozen=True)
class Blend:
    """``shares`` (2, 4) of the `MEMBERS`, for density and for speed, and one of `LEVELLINGS`."""

    carrying: Carrying
    matching: Matching
    smoothing: AdaptiveSmoothing
    shares: np.ndarray
    levelling: np.ndarray

    @classmethod
    def tuned(cls, readings: Readings) -> "Blend":
        """From readings of rho and v, for traffic towards greater x."""
        carrying = tuned_carrying(readings)
        matching = Matching(carrying.wave_speed, readings.interval or carrying.memory)
        plain = cls(carrying, matching, tuned_smoothing(readings), TENTHS[[0, 0]], LEVELLINGS[0])
        if not (pairs := folds(liveliest(readings, 2000, 3 * MOST_HIDDEN))):
            return plain
        hidden = Readings.joined([part for _, part in pairs])
        kinds = [hidden.kinds == kind for kind in np.unique(hidden.kinds)]
        trials = [replace(plain, levelling=levelling) for levelling in LEVELLINGS]
        errors = np.concatenate([trial._guesses(pairs, [matching]) for trial in trials])
        best = trials[np.argmin(PRICES + sum(regrets(errors[:, k], hidden[k]) for k in kinds))]

        peers, shares = plain._guesses(pairs, plain.members[2:]), plain.shares.copy()
        # A few stations, at twice the true spacing, are weak evidence against carrying.
        doubt = FEW_STATIONS_PRICE * (1 - TENTHS[:, 0]) / (hidden.stations.max() + 1) ** 2
        for blend in (best, plain):  # without levelling, the peers are among the mixes
            guesses, is_worse = blend._guesses(pairs, plain.members), False
            for own in kinds:
                mixes = TENTHS @ guesses[:, own]
                choice = (regrets(mixes, hidden[own], peers[:, own]) + doubt).argmin()
                shares[hidden.kinds[own][0]] = TENTHS[choice]
                misses = abs(np.vstack([mixes[choice], peers[:, own]]) - hidden.values[own]).sum(1)
                is_worse |= misses[0] > 1.005 * _allowed(hidden) * misses.min()
            if not is_worse or blend is trials[0]:
                break
        return replace(blend, shares=shares)

    @property
    def members(self) -> list[Estimator]:
        return [self.carrying, self.matching, self.smoothing, interpolated]

    def biases(self, readings: Readings) -> np.ndarray:
        """The factors (2, station) of flow and of speed that `levelled` removes."""
        return biases(readings) ** self.levelling[:, None]

    def levelled(self, readings: Readings) -> Readings:
        return unbiased(readings, self.biases(readings)[:, readings.stations])

    def tables(self, readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """From `levelled` readings: as `Carrying.tables`."""
        tables = self.carrying.tables(readings, t, x) * self.shares[[0, 1, 0], 0, None, None]
        points = np.meshgrid(t, x, indexing="ij")
        for member, shares in zip(self.members[1:], self.shares.T[1:], strict=True):
            if shares.any():
                tables[:2] += np.moveaxis(member(readings, *points) * shares, -1, 0)
        return tables

    def _guesses(
        self, pairs: list[tuple[Readings, Readings]], members: list[Estimator]
    ) -> np.ndarray:
        """Those (member, n) of all the hidden readings."""
        parts = []
        for shown, hidden in pairs:
            shown, own = self.levelled(shown), (np.arange(len(hidden)), hidden.kinds)
            parts.append([member(shown, hidden.t, hidden.x)[own] for member in members])
        return np.concatenate(parts, 1)
