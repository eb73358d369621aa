"""Which window a step belongs to, and how far that window's training has come."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple


class Moment(NamedTuple):
    """A step as the ``step`` of ``steps`` in a window, whose optimiser was new at ``first``."""

    window: int
    step: int
    steps: int
    first: int

    @property
    def progress(self) -> float:
        return self.step / self.steps


class HeadStart(NamedTuple):
    """What a run takes over with another's weights: steps done, and how far they had annealed."""

    step: int = 0
    annealed: float = 0.0


class Schedule:
    """Windows take their ``steps`` in turn, less a share of those that another run has ``done``.

    Each window then takes up its own schedule as far in as that run had come.
    """

    def __init__(self, steps: Sequence[int], done: int = 0) -> None:
        self.steps, self.done = list(steps), done
        spare = max(sum(steps) - len(steps), 1)  # every window keeps at least one step
        self.stops = [
            stop + done - done * (stop - count) // spare
            for count, stop in enumerate(accumulate(steps), 1)
        ]
        """The step of the whole run at which each window has ended."""

    def at(self, step: int) -> Moment:
        step = max(step, self.done)
        window = min(bisect_right(self.stops, step), len(self.stops) - 1)
        start = self.stops[window - 1] if window else self.done
        first = self.steps[window] - (self.stops[window] - start)
        return Moment(window, first + step - start, self.steps[window], first)
