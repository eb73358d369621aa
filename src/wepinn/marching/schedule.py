"""Which window a step belongs to, and how far that window's training has come."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from wepinn.scaling.spec import WindowSpec


class Moment(NamedTuple):
    """A step as the ``step`` of ``steps`` in a window, whose optimiser was new at ``first``.

    During the window's finish, ``step`` counts on beyond ``steps``.
    """

    window: int
    step: int
    steps: int
    first: int

    @property
    def progress(self) -> float:
        return min(self.step, self.steps - 1) / self.steps

    def stage(self, count: int) -> int:
        """Which of ``count`` equal parts of the window's training this is in."""
        return int(count * self.progress + 1e-9)

    def in_training(self) -> tuple[int, int, int]:
        """``step``, ``steps`` and ``first``, held at the last step of training during a finish."""
        return min(self.step, self.steps - 1), self.steps, min(self.first, self.steps - 1)


class HeadStart(NamedTuple):
    """What a run takes over with another's weights: steps done, and how far they had annealed."""

    step: int = 0
    annealed: float = 0.0


class Schedule:
    """Windows take their steps in turn, less a share of those that another run has ``done``.

    Each window then takes up its own schedule as far in as that run had come.
    """

    def __init__(self, plan: Sequence[WindowSpec], done: int = 0) -> None:
        self.plan, self.done = plan, done
        stops = list(accumulate(spec.steps + spec.discarded for spec in plan))
        spare = max(stops[-1] - len(plan), 1)  # every window keeps at least one step
        self.stops = [stop + done - done * (stop - n) // spare for n, stop in enumerate(stops, 1)]
        """The step of the whole run at which each window has ended."""

    def at(self, step: int) -> Moment:
        step = max(step, self.done)
        window = min(bisect_right(self.stops, step), len(self.stops) - 1)
        spec, stop = self.plan[window], self.stops[window]
        first = max(spec.steps - stop + (self.stops[window - 1] if window else self.done), 0)
        return Moment(
            window, max(spec.steps - stop + step, 0), spec.steps - spec.finish_steps, first
        )
