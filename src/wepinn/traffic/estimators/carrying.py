"""A first guess of a road's state, from readings carried along traffic's two kinds of wave.

Changes of speed run upstream through a jam, and downstream in free flow. What is left of the
density, the platoons and the gaps between them, stays with the vehicles, since they are conserved.
These are the two characteristics of the Aw-Rascle-Zhang model.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d, map_coordinates

from wepinn.inverse.readings import Readings, Series

NODES_PER_READING, MOST_TIMES = 3, 4096
# Times are in units of `Carrying.memory`, and lengths in the way that a wave goes in that time.
TREND_TIME, DENSITY_TIME = 150.0, 2.0
WAVE_REACH, WAVE_SPREADING, PLATOON_REACH = 70.0, 0.14, 13.0
# In units of the wave speed: the speed below which traffic is congested, and the change's width.
CONGESTION, TRANSITION = 2.6, 0.6
DIAGRAM_SHARE = 0.85  # of a jam's density that is read off its speed, which is the less noisy
PRECISION = 200.0  # of a reading, over that of the prior
PLATOON_SPEED = 0.7  # the share of a platoon's own speed that lasts
COUNT_TIME, COUNT_BLURS = 30.0, (0.6, 2.0)  # over which counts drift, and are noisy
COUNTED_SPEED = 0.8  # the share of the missing vehicles that slows traffic, and is no platoon
BEYOND_RECORD = 0.6  # the trust in the first and last readings, for each place past them


@dataclass(frozen=True)
class Carrying:
    """``wave_speed`` is positive, and ``memory`` is the time over which speeds are averaged.

    ``counting`` is the share of the vehicles that the counts miss which is put back.
    """

    wave_speed: float
    memory: float
    counting: float = 0.0

    def __call__(self, readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Density and speed (..., 2) at points of one shape, from readings of rho and v."""
        axes, indices = [], []
        for own, asked, count in zip(
            (readings.t, readings.x), (t, x), nodes_for(readings), strict=True
        ):
            low, high = min(own.min(), asked.min()), max(own.max(), asked.max())
            axes.append(np.linspace(low, high if high > low else low + 1, count))
            indices.append((asked - low) / (axes[-1][1] - low))
        tables = self.tables(readings, *axes)[:2]
        return np.stack([map_coordinates(a, indices, order=1, mode="nearest") for a in tables], -1)

    def tables(self, readings: Readings, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Density, speed, and the platoons' share of the density, on even axes: (3, t, x)."""
        road = Road(t, x, self.wave_speed * self.memory, self.memory, readings.interval)
        density, speed = readings.of("rho"), readings.of("v")
        upstream = np.full((len(x), len(t)), -1 / self.wave_speed)
        v = road.waves(speed, upstream, self.memory)
        downstream = 1 / np.maximum(v, self.wave_speed)
        v_free = road.waves(speed, downstream, self.memory)
        jam = congestion(np.minimum(v, v_free), self.wave_speed)
        v = np.maximum(jam * v + (1 - jam) * v_free, 0)

        rho = road.waves(density, upstream, DENSITY_TIME * self.memory)
        rho += DIAGRAM_SHARE * (
            _density_of(v, density, road.at(v, density), road.at(jam, density)) - rho
        )
        rho = jam * rho + (1 - jam) * road.waves(density, downstream, DENSITY_TIME * self.memory)
        rho = np.maximum(rho, 0.02 * density.values.max())

        with_vehicles = 1 / np.maximum(v, 0.2 * self.wave_speed)
        platoons = road.platoons(density, density.values / road.at(rho, density) - 1, with_vehicles)
        v += PLATOON_SPEED * road.platoons(speed, speed.values - road.at(v, speed), with_vehicles)
        denser = rho * (1 + platoons)
        if self.counting:
            briefly, lastingly = (
                self.counting * part for part in road.missing(denser, density, speed)
            )
            denser = np.maximum(denser + briefly, denser / 2)
            # Along the congested side of a triangular diagram, dv / drho = -(v + w) / rho.
            slowing = jam * COUNTED_SPEED * (lastingly / rho).clip(-0.5, 0.5)
            v = np.maximum(v - slowing * (v + self.wave_speed), 0)
        return np.stack([denser, v, platoons]).transpose(0, 2, 1)


def congestion(v: np.ndarray, wave_speed: float) -> np.ndarray:
    """From 0 in free flow to 1 in a jam."""
    return (1 + np.tanh((CONGESTION - v / wave_speed) / TRANSITION)) / 2


def nodes_for(readings: Readings, duration: float | None = None) -> tuple[int, int]:
    """How many times and places a table of these readings needs."""
    duration = duration or float(np.ptp(readings.t))
    samples = min(duration / (readings.interval or duration or 1.0), len(readings))
    times = int(np.clip(NODES_PER_READING * round(samples) + 1, 64, MOST_TIMES))
    return times, int(np.clip(4 * readings.stations.max() + 1, 41, 257))


def _density_of(
    v: np.ndarray, density: Readings, speeds: np.ndarray, jam: np.ndarray
) -> np.ndarray:
    """Underwood's diagram, log rho linear in v, through the congested readings."""
    logs = np.log(np.maximum(density.values, 0.05 * density.values.max()))
    weights = jam + 1e-6
    centre, level = np.average(speeds, weights=weights), np.average(logs, weights=weights)
    spread = np.average((speeds - centre) ** 2, weights=weights) + (0.01 * speeds.max()) ** 2
    slope = np.average((speeds - centre) * logs, weights=weights) / (spread or 1.0)
    curve = np.exp(level + slope * (speeds - centre))
    unbiased = np.average(density.values, weights=weights) / np.average(curve, weights=weights)
    return unbiased * np.exp(level + slope * (v - centre))


@dataclass(frozen=True)
class Road:
    """Fields have shape (x, t). A ``slowness`` is such a field of dt / dx along some paths."""

    t: np.ndarray
    x: np.ndarray
    length: float
    memory: float
    interval: float

    def at(self, field: np.ndarray, readings: Readings) -> np.ndarray:
        return map_coordinates(
            field, self._indices(readings.x, readings.t), order=1, mode="nearest"
        )

    def waves(self, readings: Readings, slowness: np.ndarray, blur: float) -> np.ndarray:
        """A slow trend that stays in place, and the rest carried along the paths."""
        values, precisions = self._columns(readings, readings.values, slowness)
        (known,) = np.nonzero(precisions.any(1))
        stride = max(int(TREND_TIME * self.memory / (self.t[1] - self.t[0]) / 8), 1)
        weighted = np.stack([values * precisions, precisions])[:, known]
        sums = np.add.reduceat(weighted, np.arange(0, len(self.t), stride), axis=2)
        sums = self._blurred(sums, TREND_TIME * self.memory / stride)
        middles = self.t[::stride] + (stride - 1) / 2 * (self.t[1] - self.t[0])
        trends = np.stack([np.interp(self.t, middles, row) for row in sums[0] / sums[1]])
        hats = np.stack([np.interp(self.x, self.x[known], hat) for hat in np.eye(len(known))], 1)
        trend = hats @ trends
        values[known] = self._blurred(values[known] - trends, blur)
        spreading = WAVE_SPREADING * self.memory**2 / self.length
        return trend + self._carried(values, precisions, slowness, WAVE_REACH, spreading)

    def platoons(self, readings: Readings, values: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        return self._carried(*self._columns(readings, values, slowness), slowness, PLATOON_REACH, 0)

    def missing(self, rho: np.ndarray, density: Readings, speed: Readings) -> np.ndarray:
        """The density that ``rho`` lacks by the vehicles in and out: as it is, and as it lasts.

        It lies between each two stations, most of it midway. Its slow part is dropped, being ramps
        and miscounts.
        """
        speeds = {own.place: own for own in speed.series()}
        stations = [own for own in density.series() if own.place in speeds]
        flows = [self._flow(own, speeds[own.place]) for own in stations]
        lacking, width = np.zeros((2, *rho.shape)), self.x[1] - self.x[0]
        for index, (here, there) in enumerate(pairwise(own.place for own in stations)):
            overlaps = np.minimum(self.x + width / 2, there) - np.maximum(self.x - width / 2, here)
            rate = flows[index] - flows[index + 1] - np.gradient(overlaps.clip(0) @ rho, self.t)
            if np.isnan(rate).all():
                continue
            count = cumulative_trapezoid(np.nan_to_num(rate - np.nanmean(rate)), self.t, initial=0)
            count -= self._blurred(count, COUNT_TIME * self.memory)
            share = ((self.x - here) / (there - here)).clip(0, 1)[:, None]
            for row, time in zip(lacking, COUNT_BLURS, strict=True):
                bump = 6 * share * (1 - share) / (there - here)
                row += bump * self._blurred(count, time * self.memory)
        return lacking

    def _flow(self, density: Series, speed: Series) -> np.ndarray:
        """At one station, and NaN while it is silent."""
        flow = density.values * np.interp(density.t, speed.t, speed.values)
        nearest = np.interp(self.t, density.t, np.arange(len(flow))).round().astype(int)
        is_silent = abs(self.t - density.t[nearest]) > self.interval
        return np.where(is_silent, np.nan, np.interp(self.t, density.t, flow))

    def _columns(
        self, readings: Readings, values: np.ndarray, slowness: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values moved along their paths to the nearest place, and precisions that fade in gaps."""
        places = (
            self._indices(readings.x, readings.t)[0].round().clip(0, len(self.x) - 1).astype(int)
        )
        times = readings.t + (self.x[places] - readings.x) * self.at(slowness, readings)
        cells = self._indices(readings.x, times)[1].round().astype(int)
        columns, precisions = np.zeros((2, len(self.x), len(self.t)))
        for place in np.unique(places):
            own = places == place
            _, cell, counts = np.unique(cells[own], return_inverse=True, return_counts=True)
            when, what = (np.bincount(cell, part[own]) / counts for part in (times, values))
            columns[place] = np.interp(self.t, when, what)
            nearest = when[np.interp(self.t, when, np.arange(len(when))).round().astype(int)]
            silence = np.maximum(abs(self.t - nearest) - self.interval / 2, 0) / self.memory
            precisions[place] = 1 / (1 / PRECISION + (silence / 4) ** 2)
        return columns, precisions

    def _carried(
        self,
        values: np.ndarray,
        precisions: np.ndarray,
        slowness: np.ndarray,
        reach: float,
        spreading: float,
    ) -> np.ndarray:
        """A Kalman smoother along the paths, for a deviation that fades over ``reach``.

        One filter runs each way, in information form, and the two add up. ``spreading`` is the
        variance in time that a deviation gains for each unit of length.
        """
        width = self.x[1] - self.x[0]
        kept, own = np.exp(-width / (reach * self.length)), np.stack([values, values * 0 + 1])
        own *= precisions
        total = own.copy()
        for way in (1, -1):
            message, order = np.zeros((2, len(self.t))), range(len(self.x))[::way]
            for here, there in pairwise(order):
                message = message + own[:, here]
                message *= [[kept], [kept**2]] / (1 + (1 - kept**2) * message[1])
                departure = self.t - way * width * (slowness[here] + slowness[there]) / 2
                message = np.stack([np.interp(departure, self.t, row) for row in message])
                message[:, (departure < self.t[0]) | (departure > self.t[-1])] *= BEYOND_RECORD
                if spreading:
                    message = self._blurred(message, (spreading * width) ** 0.5)
                total[:, there] += message
        return total[0] / (1 + total[1])

    def _blurred(self, rows: np.ndarray, time: float) -> np.ndarray:
        deviation = min(time / (self.t[1] - self.t[0]), rows.shape[-1])
        return gaussian_filter1d(rows, deviation, mode="reflect", truncate=3)

    def _indices(self, x: np.ndarray, t: np.ndarray) -> list[np.ndarray]:
        return [(at - axis[0]) / (axis[1] - axis[0]) for at, axis in ((x, self.x), (t, self.t))]
