"""Fits a road's estimators to its own readings, by leaving out one station after another.

No unit is assumed: every scale comes from the readings.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from wepinn.inverse.readings import Readings
from wepinn.traffic.estimators.carrying import Carrying
from wepinn.traffic.estimators.smoothing import AdaptiveSmoothing

Estimator = TypeVar("Estimator", Carrying, AdaptiveSmoothing)
FOLDS, TUNING_TIMES, TUNING_READINGS = 3, 400, 20_000
COARSE, FINE = 1.3 ** np.arange(-4, 5), 1.09 ** np.array([-1.5, -0.75, 0.75, 1.5])
PRICES = np.array([0.7, 0.2])


def search(
    start: Estimator, error: Callable[[Any], float], moves: Sequence[tuple[str, Any]]
) -> Estimator:
    """For each move in turn, multiply that setting by the best of its factors, or leave it."""
    best, least = start, error(start)
    for name, factors in moves:
        value = getattr(best, name)
        for trial in [replace(best, **{name: value * f}) for f in factors if f != 1]:
            if (found := error(trial)) < least:
                best, least = trial, found
    return best


def tuned_smoothing(readings: Readings) -> AdaptiveSmoothing:
    """From readings of rho and v. It starts from the proportions that its authors advise."""
    fast = _fast(readings)
    spacing = np.ptp(readings.x) / max(readings.stations.max(), 1) or 1.0
    start = AdaptiveSmoothing(-fast / 3.5, fast, spacing / 2, _step(readings), 0.7 * fast, fast / 5)
    halves = 0.25, 0.5, 2, 4
    moves = [
        ("congested", COARSE),
        ("threshold", (0.7, 1.4)),
        ("tau", halves),
        ("sigma", halves[1:]),
    ]
    return search(start, _cross_error(readings), [*moves, ("congested", FINE)])


def tuned_carrying(readings: Readings) -> Carrying:
    """From readings of rho and v."""
    usual = Carrying(_fast(readings) / 3.5, 1.7 * _step(readings), counting=0.6)
    error = _cross_error(readings)

    def regret(trial: Carrying) -> float:
        """Few waves and few stations mislead, so leaving the usual values has a price."""
        changes = np.log([trial.wave_speed / usual.wave_speed, trial.memory / usual.memory])
        return error(trial) + float(PRICES @ changes**2)

    moves = [("wave_speed", COARSE[2:]), ("memory", (0.4, 2.5, 6)), ("wave_speed", FINE)]
    return search(usual, regret, [*moves, ("counting", (0, 0.4))])


def _fast(readings: Readings) -> float:
    return float(np.quantile(readings.of("v").values, 0.99)) or 1.0


def _step(readings: Readings) -> float:
    return max(readings.interval, float(np.ptp(readings.t)) / len(readings)) or 1.0


def folds(readings: Readings) -> list[tuple[Readings, Readings]]:
    """Pairs of shown and hidden readings, which hide each station in turn and never its neighbours.

    The two outer stations stay, if there are others, since nothing is asked beyond them.
    """
    stations, pairs = readings.stations, []
    is_inner = ((stations > 0) & (stations < stations.max())) | (stations.max() < 2)
    for fold in range(FOLDS):
        hidden = is_inner & (stations % FOLDS == fold)
        shown = readings[~hidden]
        if hidden.any() and len(shown.of("rho")) and len(shown.of("v")):
            pairs.append((shown, readings[hidden]))
    return pairs


def _cross_error(readings: Readings) -> Callable[[Any], float]:
    """The logarithms of the squared errors in density and in speed, added up."""
    pairs = folds(liveliest(readings, TUNING_TIMES, TUNING_READINGS))

    def error(estimator: Any) -> float:
        squares = np.full(2, 1e-300)
        for shown, hidden in pairs:
            guess = estimator(shown, hidden.t, hidden.x)[np.arange(len(hidden)), hidden.kinds]
            squares += np.bincount(hidden.kinds, (guess - hidden.values) ** 2, 2)
        return float(np.log(squares).sum())

    return error


def liveliest(readings: Readings, most_times: int, most_readings: int) -> Readings:
    """Of a long record, the stretch in which the speed varies most: it has waves to follow."""
    duration = np.ptp(readings.t) or 1.0
    count = max(duration / _step(readings) / most_times, len(readings) / most_readings)
    if count < 2:
        return readings
    stretch = ((readings.t - readings.t.min()) / duration * (int(count) - 1e-9)).astype(int)
    is_speed = readings.kinds == readings.names.index("v")
    n, first, second = (np.bincount(stretch, is_speed * readings.values**p) for p in range(3))
    return readings[stretch == np.argmax(second - first**2 / np.maximum(n, 1))]
