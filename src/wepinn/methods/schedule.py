"""Which window a step belongs to, and how far that window's training has come."""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class Schedule:
    """The windows share the steps evenly, after those that another run has ``done``.

    Each window then takes up its own schedule as far in as that run had come.
    """

    steps: int
    windows: int
    done: int = 0

    def at(self, step: int) -> Moment:
        remaining, elapsed = self.steps - self.done, max(step - self.done, 0)
        window = min(((elapsed + 1) * self.windows - 1) // remaining, self.windows - 1)
        start, stop = (index * remaining // self.windows for index in (window, window + 1))
        first = self.done // self.windows
        return Moment(window, first + elapsed - start, first + stop - start, first)
