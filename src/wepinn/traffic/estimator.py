"""Estimates a road's density and speed from its `samples`, for traffic towards greater x.

It goes in three steps, each with the Gaussian process of `process`.

1. A rough speed tells where the jams are, and along which paths the vehicles drive.
2. The speed v is estimated again, with that knowledge.
3. So is rho (v + c), the rate at which vehicles pass an observer who moves upstream at the speed c.
   Because vehicles are conserved, that rate does not change across a wave of that speed, however
   sharp the wave is. So the density gets its waves from the speed. The readings choose c.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor

from wepinn.traffic.process import JAM, MOVING, Process, deviation, fitted
from wepinn.traffic.samples import Samples, by_source

# The usual settings of the two processes, from generated roads. `process` says what they mean.
SPEED = torch.tensor(
    [
        [1.3, 3.1, -1.8, 1.5, 0, 0],
        [-0.2, 2.1, -2.6, -0.9, 0, 0],
        [4.2, 3.3, -1.7, -0.9, 0, 0],
        [3.6, 4.4, -0.9, 1.7, 0, 0],
        [4.7, 0, -2.2, 0, 0, 2.1],
        [0, 0, -2.6, 0, 0, 1.2],
        [0, 0, 0, 0, 0, 0],
    ]
).float()
PASSING = torch.tensor(
    [
        [0.5, 2.5, -1.8, 1, 0, 0],
        [-1, 1.7, -1.1, -0.5, 0, 0],
        [3.5, 3, -0.6, -0.5, 0, 0],
        [3, 3.5, -1.2, 0.5, 0, 0],
        [5, 0, -2.2, 0, 0, 0],
        [0, 0, -1.3, 0, 0, 0],
        [0, 0, -1.7, 0, 0, 0],  # the free entry is the logarithm of c, in free speeds
    ]
).float()
FREE_SPEED = 5.0  # the least, in wave speeds: a record may hold nothing but a jam
JAMMED, TRANSITION = 0.65, 0.15  # in free speeds
QUIET = 0.3  # of the mean rate of passing: it is added before the logarithm, for empty roads
FITTED = 10_000  # samples, of the part of a long record in which the speed varies most
MARGIN = 0.15  # of the asked times: the samples this far beyond them are used too


def jam_share(v: np.ndarray) -> np.ndarray:
    """Return a weight from 0 in free traffic to 1 in a jam, for speeds in free speeds."""
    return np.asarray((1 + np.tanh((JAMMED - v) / TRANSITION)) / 2)


def nodes_for(samples: Samples, duration: float) -> tuple[int, int]:
    """Return how many even times and places resolve the samples over this duration."""
    stations = len(np.unique(samples.x[~samples.moving]))
    places = int(np.clip(max(3 * stations, samples.moving.sum() ** 0.5 / 2), 41, 257))
    each = len(samples) * duration / (np.ptp(samples.t) or duration) / (stations or places / 8)
    return int(np.clip(2 * each + 1, 64, 4096)), places


@dataclass(frozen=True)
class Paths:
    """Tables (t, x) of how long vehicles have driven, the `jam_share`, and any rough speed."""

    t: np.ndarray
    x: np.ndarray
    driven: np.ndarray
    jam: np.ndarray
    rough: np.ndarray | float = 0.0

    def at(self, table: np.ndarray, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return a table's values at points, by straight lines."""
        nodes = [np.interp(p, axis, range(len(axis))) for p, axis in ((t, self.t), (x, self.x))]
        return np.asarray(map_coordinates(table, nodes, order=1))

    def points(self, samples: Samples | None = None) -> np.ndarray:
        """Return the process's points for the samples, or else for the nodes of the tables."""
        t, x = (a.ravel() for a in np.meshgrid(self.t, self.x, indexing="ij"))
        sources = [0 * t] * 3
        if samples is not None:
            t, x, sources = samples.t, samples.x, [samples.source, samples.moving, 0 * samples.t]
        return np.stack(
            [t, x, t - self.at(self.driven, t, x), self.at(self.jam, t, x), *sources], 1
        )


@dataclass(frozen=True)
class Estimator:
    """Its units of ``time`` and ``length`` leave one sample to a square, and waves the speed -1."""

    time: float
    length: float
    free_speed: float
    density: float
    rough: Process
    speed: Process
    passing: Process

    @classmethod
    def roughly_fitted(cls, samples: Samples, wave_speed: float) -> "Estimator":
        """Return an estimator of which only the ``rough`` process is fitted to the samples."""
        samples = _liveliest(samples)
        duration, extent = np.ptp(samples.t) or 1.0, np.ptp(samples.x)
        time = (duration * extent / len(samples) / wave_speed) ** 0.5 or duration / len(samples)
        free_speed = max(np.nanquantile(samples.v, 0.99), FREE_SPEED * wave_speed)
        densities = np.fmax(samples.rho, samples.flow / free_speed)
        density = np.nanmean(densities) if (densities > 0).any() else 1.0
        usual = map(Process, (SPEED, SPEED, PASSING))
        self = cls(time, time * wave_speed, free_speed, density, *usual)
        speeds = self._scaled(samples[~np.isnan(samples.v)])
        points = self._even(speeds, *_axes_of(speeds)).points(speeds)
        return replace(self, rough=fitted(SPEED, points, partial(_speeds, speeds)))

    @classmethod
    def fitted(cls, samples: Samples, wave_speed: float) -> "Estimator":
        """Return the estimator for these samples, whose jams have about this ``wave_speed``."""
        self = cls.roughly_fitted(samples, wave_speed)
        own = self._scaled(_liveliest(samples))
        speeds = own[~np.isnan(own.v)]
        paths = self._paths(speeds, *_axes_of(own))
        speed = fitted(SPEED, paths.points(speeds), partial(_speeds, speeds), self.rough)
        self = replace(self, speed=speed)
        counted = self._counted(own, paths, self._speed(speeds, paths)[0])
        if not len(counted):
            return self
        points = self._counting_points(counted, paths)
        return replace(self, passing=fitted(PASSING, points, partial(_passing, counted)))

    def __call__(self, samples: Samples, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return tables (4, t, x) on even axes: density, speed, and the deviation of each.

        A deviation is that of what a detector would read there.
        """
        extra, step = round(MARGIN * len(t)), t[1] - t[0]
        gaps = np.array([t[0] - samples.t.min(), samples.t.max() - t[-1]])
        before, after = (gaps / step).clip(0, extra).astype(int)
        wider = t[0] + step * np.arange(-before, len(t) + after)
        near = samples[(samples.t > wider[0] - step) & (samples.t < wider[-1] + step)]
        is_enough = np.isfinite(near.v).any() and np.isfinite(np.fmax(near.rho, near.flow)).any()
        own = self._scaled(near if is_enough else samples)
        speeds = own[~np.isnan(own.v)]
        paths = self._paths(speeds, wider / self.time, x / self.length)
        v, v_deviation = self._speed(speeds, paths)
        rho = rho_deviation = np.ones_like(v)
        if len(counted := self._counted(own, paths, v)):
            log_c = self.passing.settings[-1, 2]
            values, moved = _passing(counted, log_c)[0], v + float(log_c.exp())
            points = self._counting_points(counted, paths)
            logs, spread = _field(self.passing, points, values, paths)
            rates = np.exp(logs) * (counted.v.mean() + float(log_c.exp())) / moved
            rho = (rates * (1 - QUIET / np.exp(logs))).clip(1e-3, 1.1 * counted.rho.max() + 1e-3)
            rho_deviation = np.hypot(rates * spread, rho * v_deviation / moved)
        units = np.tile([self.density, self.free_speed], 2)[:, None, None]
        return units * np.stack([rho, v, rho_deviation, v_deviation])[:, before : before + len(t)]

    def straying(self, samples: Samples) -> np.ndarray:
        """Return by how much more a probe's speed varies about the traffic's than a detector's."""
        points = np.zeros((2, len(samples), MOVING + 1))
        points[..., JAM] = jam_share(samples.v / self.free_speed)
        points[1, :, MOVING] = samples.moving
        return np.diff(self.speed.scatter(points), axis=0)[0].clip(min=0) * np.nanvar(samples.v)

    def _scaled(self, samples: Samples) -> Samples:
        scaled, flow = samples.copy(), self.density * self.free_speed
        units = {"t": self.time, "x": self.length, "v": self.free_speed, "rho": self.density}
        for name, unit in (units | {"flow": flow}).items():
            scaled[name] /= unit
        return scaled

    def _even(self, speeds: Samples, t: np.ndarray, x: np.ndarray) -> Paths:
        """Return the paths of traffic that is the same everywhere."""
        usual, ones = max(np.quantile(speeds.v, 0.7), 0.05), np.ones((len(t), len(x)))
        pace = self.length / self.time / self.free_speed / usual
        return Paths(t, x, ones * pace * x, ones * np.mean(speeds.v < JAMMED))

    def _paths(self, speeds: Samples, t: np.ndarray, x: np.ndarray) -> Paths:
        """Return the paths that a rough estimate of the speed gives.

        Between two detectors, the mean of their speeds would blur a queue's front. The time to the
        nearest front is smooth across it, so its zero keeps the front sharp, however fast it moves.
        """
        even, stations = self._even(speeds, t, x), by_source(speeds, ~speeds.moving)
        reach = 2 * np.ptp(x) / max(len(stations) - 1, 1) + 1
        nearness = jam_share(speeds.v) - 0.5  # which is all that a probe tells
        for rows in stations:
            times, below = speeds.t[rows], JAMMED - speeds.v[rows]
            (last,) = np.nonzero(below[1:] * below[:-1] < 0)
            fronts = times[last] + np.diff(times)[last] * below[last] / -np.diff(below)[last]
            fronts = np.concatenate([[-np.inf], fronts, [np.inf]])
            after = np.searchsorted(fronts, times)
            gaps = np.minimum(times - fronts[after - 1], fronts[after] - times)
            nearness[rows] = np.sign(below) * np.tanh(gaps / reach)
        values = np.stack([speeds.v, nearness], 1)
        found = self.rough.predict(even.points(speeds), values - values.mean(0), even.points())[0]
        v, nearness = (found + values.mean(0)).T.reshape(2, len(t), len(x))
        sharp = (1 + np.tanh(nearness / (0.05 + (t[1] - t[0]) / reach))) / 2

        driven, pace = np.zeros_like(v), self.length / self.time / self.free_speed
        lags = pace * np.diff(x) / np.maximum((v[:, 1:] + v[:, :-1]) / 2, 0.05)
        for cell, lag in enumerate(lags.T):
            driven[:, cell + 1] = np.interp(t - lag, t, driven[:, cell]) + lag
        return Paths(t, x, driven, jam_share(v) if speeds.moving.mean() > 0.5 else sharp, v)

    def _speed(self, speeds: Samples, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        v, spread = _field(self.speed, paths.points(speeds), torch.tensor(speeds.v.copy()), paths)
        # The process takes the fronts as known. Where they move the estimate, they may be wrong.
        spread = np.hypot(spread, v - paths.rough)
        return v.clip(*np.maximum([speeds.v.min(), speeds.v.max()], 0)), spread

    def _counted(self, samples: Samples, paths: Paths, v: np.ndarray) -> Samples:
        """Return the samples that tell a density, with the table ``v`` where they have no speed."""
        filled = samples.copy()
        estimated = paths.at(v, samples.t, samples.x)
        filled.v = np.where(np.isnan(samples.v), estimated, samples.v).clip(0)
        by_flow = samples.flow / np.where(filled.v > 0.02, filled.v, np.nan)
        filled.rho = np.where(np.isnan(samples.rho), by_flow, samples.rho).clip(min=0)
        return filled[~np.isnan(filled.rho)]

    def _counting_points(self, counted: Samples, paths: Paths) -> np.ndarray:
        points = paths.points(counted)
        points[:, -1] = (
            2 * counted.miscount / float(deviation(_passing(counted, PASSING[-1, 2])[0]))
        )
        return points


def _axes_of(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Return even times and places that span and resolve the samples."""
    duration, extent = np.ptp(samples.t) or 1.0, np.ptp(samples.x) or 1.0
    times, places = nodes_for(samples, duration)
    t, x = np.linspace(0, duration, times), np.linspace(0, extent, places)
    return samples.t.min() + t, samples.x.min() + x


def _speeds(samples: Samples, _: Tensor) -> tuple[Tensor, Tensor]:
    """Return the speeds as the `Values` of a fit."""
    return torch.tensor(samples.v.copy()).float(), torch.zeros(len(samples)).float()


def _passing(samples: Samples, log_c: Tensor) -> tuple[Tensor, Tensor]:
    """Return the logarithm of the rate of passing, and that of its slope by the density."""
    rho, v = torch.tensor(np.stack([samples.rho, samples.v])).float()
    slope = (v + log_c.exp()) / (v.mean() + log_c.exp())
    logs = (rho * slope + QUIET).log()
    return logs, slope.log() - logs


def _field(
    process: Process, points: np.ndarray, values: Tensor, paths: Paths
) -> tuple[np.ndarray, np.ndarray]:
    """Return tables of the mean of ``values``, and of the deviation of a detector's from it."""
    centre, unit, nodes = float(values.mean()), float(deviation(values)), paths.points()
    mean, variance = process.predict(points, (values.numpy()[:, None] - centre) / unit, nodes)
    spread = unit * np.sqrt(variance + process.scatter(nodes))
    return (centre + unit * mean).reshape(paths.jam.shape), spread.reshape(paths.jam.shape)


def _liveliest(samples: Samples) -> Samples:
    """Return, of a long record, the part in which the speed varies most."""
    parts = np.array_split(samples.t.argsort(kind="stable"), -(-len(samples) // FITTED))
    return samples[
        max(parts, key=lambda rows: np.nanvar(np.append(samples.v[rows], np.nanmean(samples.v))))
    ]
