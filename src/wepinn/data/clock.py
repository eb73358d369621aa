"""The times of a table's rows, and how they lie against those of another table."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from wepinn.errors import InputError

HOUR, DAY = 3600.0, 86_400.0


class Times(NamedTuple):
    """Numbers stay as they are, with no ``start``. Clock times become seconds after ``start``."""

    values: np.ndarray
    unit: str
    start: float | None = None  # seconds since 1970, or since midnight if there are no dates
    offsets: np.ndarray | float = 0.0  # by which each row's clock is ahead of start + values
    dated: bool = False
    zoned: bool = False  # whether ``start`` is in UTC
    notation: str = ""  # "duration", or that of a clock in numbers, such as "epoch"

    @classmethod
    def of_clock(
        cls, wall: np.ndarray, dated: bool, east: np.ndarray | float | None = None
    ) -> "Times":
        """From the seconds that a clock shows, which is ``east`` seconds ahead of UTC if known."""
        offsets = 0.0 if east is None else east
        start = float(np.fmin.reduce(wall - offsets))
        return cls(wall - offsets - start, "s", start, offsets, dated, east is not None)

    @property
    def is_clock(self) -> bool:
        return self.start is not None

    @property
    def wall(self) -> np.ndarray:
        """What the clock shows in each row, in seconds."""
        return (self.start or 0.0) + self.values + self.offsets

    def shifted(self, seconds: np.ndarray, shows: bool = True) -> "Times":
        """Later by ``seconds``. Unless the clock ``shows`` that, it was put back by as much."""
        values = self.values + seconds
        first, offsets = float(values.min()), self.offsets if shows else self.offsets - seconds
        return self._replace(
            values=values - first, start=(self.start or 0) + first, offsets=offsets
        )

    def first(self) -> "Times":
        """The earliest row alone."""
        offset = np.broadcast_to(self.offsets, self.values.shape)[self.values.argmin()]
        return self._replace(values=np.zeros(1), offsets=float(offset))

    def since(self, origin: "Times") -> np.ndarray:
        """Seconds after the single time ``origin``.

        Without a zone on both sides, the two clocks are taken to hang on one wall. Without a date
        on both, the day is that on which these times hold the origin.
        """
        shown, moment = self.wall, float(origin.wall[0])
        if self.zoned and origin.zoned:
            shown, moment = shown - self.offsets, origin.start or 0.0
        if not (self.dated and origin.dated):
            first, last = shown.min(), shown.max()
            moment = first + (moment - first) % DAY
            if moment + DAY < last and self.dated:
                raise InputError(
                    f"{origin.shown(0)} comes on several of its days. Give that time with its date."
                )
            if moment - last > first - (moment - DAY):
                moment -= DAY
        nearest = abs(shown - moment).argmin()
        return self.values - self.values[nearest] + (shown[nearest] - moment)

    def shown(self, row: int) -> str:
        """A row's clock time, in words."""
        moment = datetime(1970, 1, 1) + timedelta(seconds=round(self.wall[row]))
        text = str(moment) if self.dated else str(moment.time())
        if not self.zoned:
            return text
        east = np.broadcast_to(self.offsets, self.values.shape)[row] / HOUR
        return f"{text} UTC{f'{east:+g}' if east else ''}"


def usual_step(times: np.ndarray, series: np.ndarray | None = None) -> float:
    """The median time from one row to the next of the same ``series``, or 0 if there is none."""
    series = np.zeros(len(times)) if series is None else series
    order = np.lexsort((times, series))
    steps = np.diff(times[order])[np.diff(series[order]) == 0]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
