"""Straight lines between readings: in time at each station, and then along the road."""

import numpy as np

from wepinn.inverse.readings import Readings


def interpolate(
    readings: Readings, t: np.ndarray, x: np.ndarray, period: float | None = None
) -> np.ndarray:
    """One quantity at points ``t`` and ``x`` of one shape. ``period`` is a ring's length."""
    stations = list(readings.series())
    places, total = [station.place for station in stations], np.zeros(t.shape)
    for station, hat in zip(stations, np.eye(len(stations)), strict=True):
        weights = np.interp(x, places, hat, period=period)
        near = weights > 0
        total[near] += weights[near] * np.interp(t[near], station.t, station.values)
    return total
