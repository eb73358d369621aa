"""All that is chosen for one window of time, as plain numbers."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class WindowSpec:
    """The `Controller` fills in every number. To audit a solution, the first three are enough."""

    start: float
    stop: float
    follow_waves: bool = True
    """Whether the box travels with the waves, and leaves out what none of them reaches."""
    steps: int = 0
    grids: tuple[tuple[int, int], ...] = ()
    """The cells along t and along each space axis, for each equal part of the steps."""
    crowd: bool = False
    """Whether cells crowd along the paths of the fronts."""
    degree: int = 0
    """The highest frequency of the test functions in space."""
    time_modes: int = 0
    """How many test functions there are in time."""
    octaves: int = 0
    """How many sinusoids in x the network takes as inputs."""
    front_slots: int | None = None
    """How many inputs the network keeps for fronts, or None for those of this window."""
    smooth: bool = False
    """Whether viscosity leaves no jump, so that the solution is the mean of the branches."""
    steepening: float = 1.0
    """The factor of ``loss.steepness``."""
    least_travel: float = 1.0
    """The weak loss measures time by how far waves go, but by at least this much of the box."""

    @property
    def rows(self) -> int:
        """The cells along t of the finest grid."""
        return self.grids[-1][0]

    @property
    def cells(self) -> int:
        """The cells along each space axis of the finest grid."""
        return self.grids[-1][1]

    def record(self) -> dict[str, Any]:
        """The entry of ``plan`` in ``metrics.json``."""
        grid = {"t": self.rows, "x": self.cells}
        numbers = {"grid": grid, "degree": self.degree, "steps": self.steps}
        return {"start": self.start, "stop": self.stop, **numbers}
