"""What is done about a road's detectors that are stuck, silent for a while, or biased."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from wepinn.inverse.readings import Readings

STUCK = 12  # readings in a row
SILENT = 3.5  # intervals
NOISY = 0.25  # the share of readings at which a series turns; noise alone gives two in three
FEWEST_STATIONS = 5
PLATEAU = 0.88  # free flow shows as many speeds that are nearly the highest
PEERS = 3, 7  # the stations among which one is compared, in its flow and in its speed


def stuck(readings: Readings) -> np.ndarray:
    """Which readings are of a station that repeats itself for long on a noisy road.

    One quantity may well stay put, as a rounded free speed does, so all of the station's must.
    """
    frozen, turns = np.zeros((2, len(readings)), bool)
    for own in readings.series():
        changes = np.diff(own.values)
        runs = np.append(0, np.cumsum(changes != 0))
        frozen[own.rows] = np.bincount(runs)[runs] >= STUCK
        turns[own.rows[1:-1]] = changes[1:] * changes[:-1] < 0
    point = np.unique(readings.t + 1j * readings.x, return_inverse=True)[1]
    frozen = (np.bincount(point, ~frozen) == 0)[point]
    # A closed road stands still everywhere, and a simulation without noise may.
    moment = np.unique(readings.t, return_inverse=True)[1]
    is_alone = (np.bincount(moment, frozen) < np.bincount(moment) / 2)[moment]
    return frozen & is_alone & (turns.mean() > NOISY)


def bridged(readings: Readings) -> Readings:
    """With each long silence filled by straight lines between the stations that still speak."""
    step, parts = readings.interval, [readings]
    if not step or np.ptp(readings.t) / step * readings.stations.max() > 20 * len(readings):
        return readings
    t = np.arange(readings.t.min(), readings.t.max() + step / 2, step)
    for kind, name in enumerate(readings.names):
        series = list(readings.of(name).series())
        if not series:
            continue
        places = np.array([own.place for own in series])
        values = np.stack([np.interp(t, own.t, own.values) for own in series], 1)
        silent = np.stack([_silences(own.t, t, step) for own in series], 1)
        for row in np.flatnonzero(silent.any(1) & ~silent.all(1)):
            gaps = silent[row]
            filled = np.interp(places[gaps], places[~gaps], values[row, ~gaps])
            times, kinds = np.full(len(filled), t[row]), np.full(len(filled), kind)
            parts.append(Readings(readings.names, times, places[gaps], kinds, filled))
    return Readings.joined(parts)


def _silences(spoken: np.ndarray, t: np.ndarray, step: float) -> np.ndarray:
    ends = np.concatenate([[t[0] - step], spoken, [t[-1] + step]])
    after = np.searchsorted(ends, t)
    before, later = t - ends[after - 1], ends[after] - t
    own_step = np.median(np.diff(ends))
    return (before + later > SILENT * max(step, own_step)) & (np.minimum(before, later) > step / 2)


def biases(readings: Readings) -> np.ndarray:
    """From readings of rho and v, the factors (2, station) by which flow and speed seem too high.

    They compare a station's mean flow and its free speed with a running median, which keeps the
    step at a ramp or a speed limit.
    """
    densities, speeds = (list(readings.of(name).series()) for name in ("rho", "v"))
    count = readings.stations.max() + 1
    if not len(densities) == len(speeds) == count >= FEWEST_STATIONS:
        return np.ones((2, count))
    lower, free, upper = np.array([np.quantile(v.values, [0.75, 0.85, 0.95]) for v in speeds]).T
    if not (lower > PLATEAU * upper).all():  # some station hardly sees free flow
        free = np.ones(count)
    flow = [
        np.mean(rho.values * np.interp(rho.t, v.t, v.values))
        for rho, v in zip(densities, speeds, strict=True)
    ]
    levels = np.array([flow, free])
    usual = np.stack(
        [median_filter(*row, mode="nearest") for row in zip(levels, PEERS, strict=True)]
    )
    return np.divide(levels, usual, out=np.ones_like(levels), where=usual > 0).clip(0.5, 2)


def unbiased(readings: Readings, factors: np.ndarray) -> Readings:
    """Readings of rho, v or flow, without the ``factors`` (2, reading) of flow and speed."""
    flow, speed = factors
    by_name = {"flow": flow, "v": speed, "rho": flow / speed}
    divisors = np.choose(readings.kinds, [by_name[name] for name in readings.names])
    return replace(readings, values=readings.values / divisors)
