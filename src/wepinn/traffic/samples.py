"""A road's readings as rows, each from a source: a fixed detector, or a probe vehicle."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from wepinn.inverse.readings import MAX_STATIONS, Readings

Samples = np.recarray
"""Rows by rising time, with ``t``, ``x``, ``rho``, ``v`` and ``flow``, which are NaN if unknown.

``source`` numbers the detector or the vehicle, and ``moving`` says which of them it is.
``miscount`` is the logarithm of the factor by which a detector's counts seem too high.
"""

NUMBERS = "t", "x", "rho", "v", "flow", "miscount"
FIELDS = np.dtype([*((name, float) for name in NUMBERS), ("source", int), ("moving", bool)])
FEWEST_AT_A_STATION, FEWEST_ON_A_TRACK, BLOCK = 8, 4, 150
ASTRAY = 0.35  # of its speed: by how much a vehicle's next report may miss where that leads
STUCK = 12  # readings in a row
NOISY = 0.25  # the share of readings at which a series turns; noise alone gives two in three
# Logarithms of ratios of counts. A ramp may well make a step, but seldom a peak at one station.
PEAK, STEP = 0.1, 0.2


def samples_of(readings: Readings) -> Samples:
    """Return the rows of any law of traffic. Two of density, speed and flow give the third."""
    (t, x, vehicle), rows = _points(readings)
    table = np.full((len(readings.names), len(t)), np.nan)
    table[readings.kinds, rows] = readings.values
    names = [{"u": "rho", "speed": "v"}.get(name, name) for name in readings.names]
    columns = dict.fromkeys(("rho", "v", "flow"), t * np.nan) | dict(zip(names, table, strict=True))
    rho, v, flow = columns["rho"], columns["v"], columns["flow"]

    def quotient(divisor: np.ndarray) -> np.ndarray:
        return flow / np.where(divisor > 0.02 * np.fmax.reduce(divisor), divisor, np.nan)

    rho, v = np.where(np.isnan(rho), quotient(v), rho), np.where(np.isnan(v), quotient(rho), v)
    flow = np.where(np.isnan(flow), rho * v, flow)
    place, moving = np.unique(x, return_inverse=True)[1], vehicle >= 0
    source = np.unique(np.where(moving, len(t) + vehicle, place), return_inverse=True)[1]
    return np.rec.fromarrays([t, x, rho, v, flow, 0 * t, source, moving], FIELDS)


def with_vehicles(readings: Readings) -> Readings:
    """Return the readings with a ``vehicle`` for each that is no detector's, and names none."""
    samples, ((*_, vehicle), rows) = samples_of(readings), _points(readings)
    unnamed = vehicle < 0
    unnamed[unnamed] = ~_is_fixed(samples.t[unnamed], samples.x[unnamed])
    if not unnamed.any():
        return readings
    vehicle[unnamed] = vehicle.max() + 1 + _tracks(samples[unnamed])
    return replace(readings, vehicle=vehicle[rows].astype(int))


def _points(readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times, places and vehicles (3, n) by rising time, and each reading's."""
    ids = np.full(len(readings), -1) if readings.vehicle is None else readings.vehicle
    order = np.lexsort((ids, readings.x, readings.t))
    keys = np.stack([readings.t, readings.x, ids])[:, order]
    is_new = np.append(True, np.diff(keys).any(0))
    return keys[:, is_new], (is_new.cumsum() - 1)[order.argsort()]


def _is_fixed(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return which of these rows, by rising time, are those of detectors.

    Probes come to many places, and to some of them again. But only a detector keeps a steady pace.
    """
    places, index, counts = np.unique(x, return_inverse=True, return_counts=True)
    if len(places) <= min(MAX_STATIONS, len(x) / 2) and (counts == 1).sum() <= len(places) / 5:
        return np.ones(len(x), bool)
    is_steady = counts >= FEWEST_AT_A_STATION
    times = np.split(t[index.argsort(kind="stable")], counts.cumsum())
    for place in np.flatnonzero(is_steady):
        steps = np.diff(times[place])
        is_even = np.isclose(steps, np.median(steps), rtol=0.02).mean() > 0.6
        is_steady[place] = is_even and steps.sum() > 0.3 * np.ptp(t)
    return np.asarray(is_steady[index])


def by_source(samples: Samples, chosen: np.ndarray) -> list[np.ndarray]:
    """Return the ``chosen`` rows of each source. Detectors come first, by rising number."""
    rows = np.flatnonzero(chosen)
    rows = rows[samples.source[rows].argsort(kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(samples.source[rows])) + 1) if len(rows) else []


def _tracks(samples: Samples) -> np.ndarray:
    """Return a number for each vehicle, by linking each report to the one that its speed leads to.

    Reports that lie on no track are grouped into blocks of time and space.
    """
    t, x, v, rows = samples.t, samples.x, np.nan_to_num(samples.v), np.arange(len(samples))
    coordinates = np.stack([t * (v.mean() or 1.0), x], 1)
    coordinates += 1 - coordinates.min(0)  # SciPy cannot split at zero while denormals are flushed
    near = cKDTree(coordinates).query(coordinates, [*range(1, min(24, len(t)) + 1)])[1]
    elapsed, usual = t[near] - t[:, None], (v[near] + v[:, None]) / 2
    paces = (x[near] - x[:, None]) / np.where(elapsed > 0, elapsed, np.nan)
    misses = abs(np.array([paces, -paces]) - usual) + abs(v[near] - v[:, None]) / 2
    misses = np.fmin(misses / (usual + 0.1 * v.mean() + 1e-300), ASTRAY)
    # Chance links scattered reports as well in one direction as in the other.
    nearest = misses.min(2).mean(1)
    misses, is_clear = misses[nearest.argmin()], nearest.min() < 0.7 * nearest.max()
    costs = np.where(is_clear & (misses < ASTRAY), (misses + 0.1) * elapsed, np.inf)
    firsts = rows[np.isfinite(least := costs.min(1))]
    firsts = firsts[least[firsts].argsort()]
    seconds, kept = np.unique(near[firsts, costs.argmin(1)[firsts]], return_index=True)
    links = coo_array((np.ones(len(kept)), (firsts[kept], seconds)), shape=(len(t), len(t)))
    track = connected_components(links, directed=False)[1]
    counts, steps = np.bincount(track), abs(x[seconds] - x[firsts[kept]])
    extents = np.bincount(track[firsts[kept]], steps, track.max() + 1)
    is_whole = (counts >= FEWEST_ON_A_TRACK) & ((extents > np.ptp(x) / 3) | (counts > BLOCK / 2))
    # A block slants with the traffic, so that it holds most of the pieces of a broken track.
    entries = t - (1 - 2 * nearest.argmin()) * is_clear * x / (v.mean() or np.inf)
    blocks = entries.argsort().argsort() // np.clip(len(t) // 12, 1, BLOCK)
    return np.where(is_whole[track], track, len(t) + blocks)


def tracks_of(samples: Samples) -> list[np.ndarray]:
    """Return the rows of each source that keeps to one way, as a block of reports does not."""
    moves = [(rows, np.diff(samples.x[rows])) for rows in by_source(samples, samples.moving)]
    return [rows for rows, own in moves if abs(own.sum()) > 0.8 * abs(own).sum()]


def thinned(samples: Samples, wave_speed: float) -> Samples:
    """Return the samples less those reports of a vehicle that say what the one before it said.

    One is kept for each wave that it meets, where waves are as far apart in time as the vehicles.
    """
    tracks, length = tracks_of(samples), np.ptp(samples.x)
    driven = sum(np.ptp(samples.x[rows]) for rows in tracks)
    if not driven:
        return samples
    crossing = length / wave_speed
    step = np.clip(np.ptp(samples.t) * length / driven, crossing / 100, crossing / 10)
    is_kept = np.ones(len(samples), bool)
    for rows in tracks:
        waves = (samples.t[rows] + samples.x[rows] / wave_speed) // step
        is_kept[np.delete(rows, np.unique(waves, return_index=True)[1])] = False
    return samples[is_kept].view(np.recarray)


def stuck(readings: Readings) -> np.ndarray:
    """Return which readings are of a station that repeats itself for long on a noisy road.

    One quantity may well stay put, as a rounded free speed does, so all of the station's must.
    """
    frozen, turns = np.zeros((2, len(readings)), bool)
    for own in readings.series():
        changes = np.diff(own.values)
        runs = np.append(0, np.cumsum(changes != 0))
        frozen[own.rows] = (np.bincount(runs)[runs] >= STUCK) & (np.ptp(readings.x[own.rows]) == 0)
        turns[own.rows[1:-1]] = changes[1:] * changes[:-1] < 0
    point = np.unique(readings.t + 1j * readings.x, return_inverse=True)[1]
    frozen = (np.bincount(point, ~frozen) == 0)[point]
    # A closed road stands still everywhere, and a simulation without noise may.
    moment = np.unique(readings.t, return_inverse=True)[1]
    is_alone = (np.bincount(moment, frozen) < np.bincount(moment) / 2)[moment]
    return frozen & is_alone & (turns.mean() > NOISY)


def with_miscounts(samples: Samples) -> tuple[Samples, list[float]]:
    """Return the samples with their ``miscount``, and the places of stations that disagree.

    A station miscounts if its neighbours agree with each other better than with it. A step from
    one station to the next may be a ramp, so both are named and both are believed.
    """
    samples, stations = samples.copy(), by_source(samples, ~samples.moving & (samples.flow >= 0))
    samples.miscount[:] = 0
    if len(stations) < 2:
        return samples, []
    levels = [0.0]
    for pair in pairwise(stations):
        # Only their common times count, so that one's silent hours are no miscount.
        _, *common = np.intersect1d(*(samples.t[own] for own in pair), return_indices=True)
        here, there = (
            samples.flow[own[at] if len(at) else own].mean() + 1e-300
            for own, at in zip(pair, common, strict=True)
        )
        levels.append(levels[-1] + np.clip(np.log(there / here), -3, 3))
    usual = median_filter(levels, 3, mode="nearest")
    peaks = np.where(abs(levels - usual) > PEAK, levels - usual, 0)
    for rows, peak in zip(stations, peaks, strict=True):
        samples.miscount[samples.source == samples.source[rows[0]]] = peak
    steps = abs(np.diff(levels - peaks)) > STEP
    is_named = (peaks != 0) | np.append(steps, False) | np.append(False, steps)
    return samples, [
        float(samples.x[rows[0]]) for rows, named in zip(stations, is_named, strict=True) if named
    ]
