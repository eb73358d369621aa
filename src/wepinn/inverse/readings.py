"""Measured values, each with its time, place and quantity."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import median_filter
from torch import Tensor

MAX_STATIONS, MOMENTS = 128, 5
MAD_TO_DEVIATION = 1.4826


class Series(NamedTuple):
    """One quantity at one station, by rising time. ``rows`` index the readings."""

    place: float
    t: np.ndarray
    values: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class Readings:
    """Reading i is ``values[i]`` of the quantity ``names[kinds[i]]`` at ``t[i]`` and ``x[i]``.

    With a ``period``, it is the mean over so long a time, with ``t[i]`` in the middle. If the
    table names the probe vehicles, ``vehicle[i]`` numbers that of reading i from 0, and is -1 for
    a row that names none, such as a fixed detector's. Otherwise ``vehicle`` is None.
    """

    names: tuple[str, ...]
    t: np.ndarray
    x: np.ndarray
    kinds: np.ndarray
    values: np.ndarray
    period: float = 0.0
    vehicle: np.ndarray | None = None

    @classmethod
    def from_columns(
        cls,
        t: np.ndarray,
        x: np.ndarray,
        columns: Mapping[str, np.ndarray],
        vehicle: np.ndarray | None = None,
    ) -> "Readings":
        """Make readings from one column for each quantity, with NaN where it was not measured."""
        table = np.stack(list(columns.values()))
        kinds, rows = np.nonzero(~np.isnan(table))
        vehicle = None if vehicle is None else vehicle[rows]
        return cls(tuple(columns), t[rows], x[rows], kinds, table[kinds, rows], vehicle=vehicle)

    @classmethod
    def joined(cls, parts: list["Readings"]) -> "Readings":
        columns = zip(*((part.t, part.x, part.kinds, part.values) for part in parts), strict=True)
        t, x, kinds, values = map(np.concatenate, columns)
        ids = [np.full(len(part), -1) if part.vehicle is None else part.vehicle for part in parts]
        vehicle = None if all(part.vehicle is None for part in parts) else np.concatenate(ids)
        return replace(parts[0], t=t, x=x, kinds=kinds, values=values, vehicle=vehicle)

    def columns(self) -> dict[str, np.ndarray]:
        """``t``, ``x`` and each quantity, with one row for each point and NaN for gaps."""
        points, rows = np.unique(self.t + 1j * self.x, return_inverse=True)
        table = np.full((len(self.names), len(points)), np.nan)
        table[self.kinds, rows] = self.values
        return {"t": points.real, "x": points.imag, **dict(zip(self.names, table, strict=True))}

    @property
    def points(self) -> Tensor:
        """t and x, with shape (2, n)."""
        return torch.tensor(np.stack([self.t, self.x]))

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Readings":
        parts = self.t, self.x, self.kinds, self.values
        t, x, kinds, values = (part[chosen] for part in parts)
        vehicle = None if self.vehicle is None else self.vehicle[chosen]
        return Readings(self.names, t, x, kinds, values, self.period, vehicle)

    def moments(self, first: float, last: float) -> "Readings":
        """Return k copies of the readings, at the times over which each one is a mean."""
        if not self.period:
            return self
        offsets = self.period * ((np.arange(MOMENTS)[:, None] + 0.5) / MOMENTS - 0.5)
        copies = self[np.tile(np.arange(len(self)), MOMENTS)]
        return replace(copies, t=(self.t + offsets).clip(first, last).ravel(), period=0.0)

    def of(self, name: str) -> "Readings":
        """Return the readings of one quantity, which may be none."""
        return self[self.kinds == (self.names.index(name) if name in self.names else -1)]

    @cached_property
    def stations(self) -> np.ndarray:
        """Each reading's place, counted from the left. Moving probes share stretches of road."""
        places, index = np.unique(self.x, return_inverse=True)
        if len(places) <= MAX_STATIONS:
            return index
        count = int(np.clip(len(self) ** 0.5 / 2, 4, MAX_STATIONS))
        stretch = ((self.x - places[0]) / np.ptp(places) * (count - 1)).round()
        return np.unique(stretch, return_inverse=True)[1]

    def series(self) -> Iterator[Series]:
        """Return each station's series, ordered by quantity and then by rising place."""
        group = self.kinds * MAX_STATIONS + self.stations
        order = np.lexsort((self.t, group))
        for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            if len(rows):
                x = self.x[rows]  # whose plain mean would round a fixed station's place
                yield Series(float(x[0] + (x - x[0]).mean()), self.t[rows], self.values[rows], rows)

    @cached_property
    def interval(self) -> float:
        """The usual time from one reading to the next at a station, or 0 if there is no next."""
        steps = np.concatenate([np.diff(series.t) for series in self.series()])
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0

    @cached_property
    def despiked(self) -> "Readings":
        """With each lone spike replaced by the median of the five readings around it.

        A spike leaves that median by more than the noise explains, and by more than half of its
        quantity's usual range. A jump is no spike, since the median follows it. Nor is a probe's
        report, since it may be the only one to meet a jam.
        """
        if self.vehicle is not None:
            values, is_fixed = self.values.copy(), self.vehicle < 0
            if is_fixed.any():
                values[is_fixed] = replace(self[is_fixed], vehicle=None).despiked.values
            return replace(self, values=values)
        medians = self.values.copy()
        for series in self.series():
            medians[series.rows] = median_filter(series.values, 5, mode="mirror")
        values, distances = self.values.copy(), abs(self.values - medians)
        for kind in np.unique(self.kinds):
            own = self.kinds == kind
            low, high = np.quantile(medians[own], [0.02, 0.98])
            limit = max((high - low) / 2, 8 * MAD_TO_DEVIATION * np.median(distances[own]))
            values = np.where(own & (distances > limit), medians, values)
        return replace(self, values=values)

    def held_out(self, share: float, blocks: int) -> np.ndarray:
        """Return which readings to hide: ``share`` of each station's, in ``blocks`` stretches.

        A lone reading would be foretold by its neighbours in time, whatever the law. The stretches
        are staggered, so that neighbouring stations do not fall silent together.
        """
        elapsed = (self.t - self.t.min()) / (np.ptp(self.t) or 1.0)
        stagger = (0.3 + 0.382 * self.stations) % 1
        start = 0.1 + stagger * (0.85 - share)
        phase = blocks * elapsed % 1 - start
        return (phase >= 0) & (phase < share)


def interpolate(
    readings: Readings, t: np.ndarray, x: np.ndarray, period: float | None = None
) -> np.ndarray:
    """Return one quantity at points ``t`` and ``x`` of one shape, by straight lines.

    The lines join the readings in time, and then along the road. ``period`` is a ring's length.
    """
    stations = list(readings.series())
    places, total = [station.place for station in stations], np.zeros(t.shape)
    for station, hat in zip(stations, np.eye(len(stations)), strict=True):
        weights = np.interp(x, places, hat, period=period)
        near = weights > 0
        total[near] += weights[near] * np.interp(t[near], station.t, station.values)
    return total
