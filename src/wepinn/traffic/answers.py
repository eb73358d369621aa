"""What a traffic engineer asks of a road's state: trips, queues, delay and counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import map_coordinates

from wepinn.errors import InputError
from wepinn.solution.layout import Layout

TIMES_PER_WINDOW, FEWEST_TIMES, MOST_TIMES, CELLS = 256, 512, 4096, 384
QUEUED = 0.5  # of the free speed


class TrafficState:
    """Density and speed (t, x) on a fine grid, from a ``solution`` that maps t and x to states."""

    def __init__(
        self, layout: Layout, solution: Callable[..., np.ndarray], windows: int = 1
    ) -> None:
        if layout.road is None:
            raise InputError(
                "This needs a solution of pde=lwr, arz or traffic. One that an earlier version "
                "saved does not know its road, so solve it again."
            )
        self.road, self.periodic = layout.road, layout.periodic
        ((self.start, self.end),) = layout.intervals
        times = min(max(TIMES_PER_WINDOW * windows, FEWEST_TIMES), MOST_TIMES)
        self.t = np.linspace(0, layout.t_end, times + 1)
        self.width = (self.end - self.start) / CELLS
        self.x = self.start + self.width * (np.arange(CELLS) + 0.5)
        points = np.stack(np.meshgrid(self.t, self.x, indexing="ij"))
        states = solution(*points)
        self._density = states[..., 0].clip(min=0)
        self.speed, self.free_speed = self.road.speeds(points, states)

    @property
    def density(self) -> np.ndarray:
        """The density (t, x), which speeds alone do not give."""
        if not self.road.has_density:
            raise InputError(
                "Speeds alone do not say how many vehicles there are. Add flows or densities to "
                "the readings, or set pde.rho_max to take the density from a diagram."
            )
        return np.asarray(self._density)

    def queue_length(self, times: Any) -> np.ndarray:
        is_queued = self.speed < QUEUED * self.free_speed
        return np.interp(self._times(times), self.t, self.width * is_queued.sum(1))

    def delay(self) -> np.ndarray:
        """Return the integral of rho (1 - v / free speed) over the road and up to each of `t`."""
        lost = self.density * (1 - self.speed / self.free_speed).clip(min=0)
        return cumulative_trapezoid(self.width * lost.sum(1), self.t, initial=0)

    def counts(self, times: Any, place: float | None) -> np.ndarray:
        place = self._way(None, place)[1] if place is None else self._place("place", place)
        flow = self._at(self.density * self.speed, self.t, np.full_like(self.t, place))
        return np.interp(self._times(times), self.t, cumulative_trapezoid(flow, self.t, initial=0))

    def travel_time(self, departures: Any, start: float | None, end: float | None) -> np.ndarray:
        departures = self._times(departures)
        times, _, arrived = self._drive(departures.ravel(), *self._way(start, end))
        return np.where(arrived, times[-1] - times[0], np.nan).reshape(departures.shape)

    def trajectories(
        self, departures: Any, times: Any, start: float | None, end: float | None
    ) -> np.ndarray:
        departures, times = self._times(departures), self._times(times)
        t, x, _ = self._drive(departures.ravel(), *self._way(start, end))
        paths = [np.interp(times, *path, np.nan, np.nan) for path in zip(t.T, x.T, strict=True)]
        places = np.reshape(paths, (*departures.shape, *times.shape))
        return self._wrapped(places) if self.periodic else places

    def paths(self, departures: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each whole trip's times and places, as finely as it was driven."""
        t, x, _ = self._drive(departures, *self._way(None, None))
        return list(zip(t.T, (self._wrapped(x) if self.periodic else x).T, strict=True))

    def _drive(self, t: np.ndarray, start: float, end: float) -> tuple[np.ndarray, ...]:
        """dx/dt = v by the midpoint rule: times and places (step, n), and who has arrived (n,)."""
        heading, x = self.road.heading, np.full_like(t, start)
        times, places = [t], [x]
        while ((left := heading * (end - x)) > 0)[t < self.t[-1]].any():
            speed = self._at(self.speed, t, x) + 1e-300
            step = np.minimum(self.width / 2 / speed, self.t[1]).clip(max=self.t[-1] - t)
            step[left <= 0] = 0
            speed = self._at(self.speed, t + step / 2, x + heading * speed * step / 2) + 1e-300
            arrives = speed * step >= left
            t = t + np.minimum(step, left / speed)
            x = np.where(arrives, end, x + heading * speed * step)
            times.append(t)
            places.append(x)
        return np.array(times), np.array(places), left <= 0

    def _at(self, table: np.ndarray, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        columns = ((self._wrapped(x) if self.periodic else x) - self.x[0]) / self.width
        return map_coordinates(table, [t / self.t[1], columns], order=1, mode="nearest")

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        return self.start + (x - self.start) % (self.end - self.start)

    def _way(self, start: float | None, end: float | None) -> tuple[float, float]:
        """Return where a trip starts and ends: by default the whole road, or one lap of a ring."""
        heading, length = self.road.heading, self.end - self.start
        entrance, way_out = (self.start, self.end)[::heading]
        start = entrance if start is None else self._place("start", start)
        end = (start if self.periodic else way_out) if end is None else self._place("end", end)
        if self.periodic:
            return start, start + heading * (heading * (end - start) % length or length)
        if heading * (end - start) < 0:
            raise InputError(
                f"Traffic runs from x = {entrance:g} to {way_out:g}, so no trip leads from "
                f"{start:g} to {end:g}. Swap start and end."
            )
        return start, end

    def _place(self, name: str, place: Any) -> float:
        if np.ndim(place):
            raise InputError(f"{name} must be one place, not several.")
        return float(_within(name, place, self.start, self.end))

    def _times(self, times: Any) -> np.ndarray:
        return _within("t", times, 0.0, self.t[-1])


def _within(name: str, given: Any, low: float, high: float) -> np.ndarray:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers in the run's units, not {given!r}.") from None
    outside = ~(abs(values - (low + high) / 2) <= (0.5 + 1e-6) * (high - low))
    if outside.any():
        raise InputError(
            f"{name} = {values[outside][0]:g} is outside [{low:g}, {high:g}], where the problem "
            "was solved."
        )
    return np.asarray(values.clip(low, high))
