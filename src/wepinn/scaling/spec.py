"""All that is chosen for one window of time, as plain numbers."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class WindowSpec:
    """The `Controller` fills in every number. To audit a solution, the first three are enough."""

    start: float
    stop: float
    follow_waves: bool = True
    """Whether the box travels with the waves and leaves out what none reaches, and cells crowd."""
    steps: int = 0
    """All of the window's steps, with those of its finish."""
    grids: tuple[tuple[int, int], ...] = ()
    """The cells along t and along each space axis, for each stage: an equal part of the steps."""
    degree: int = 0
    """The highest frequency of the test functions in space."""
    time_modes: int = 0
    """How many test functions there are in time."""
    octaves: int = 0
    """How many sinusoids in x the network takes as inputs."""
    fronts: bool = True
    """Whether the window's fronts are inputs too."""
    smooth: bool = False
    """Whether viscosity leaves no jump, so that the solution is the mean of the branches."""
    factors: dict[str, float] = field(default_factory=dict)
    """By the name of a weight under ``loss``, what it is multiplied by."""
    finish: str = "none"
    finish_steps: int = 0
    boxes: tuple[int, int] = (0, 0)
    """Along t and x, for a finish by Gauss-Newton."""
    stretch: float = 1.0
    """How many times longer than the data suggest the audits so far allow a window to be."""

    # What training has found.
    crowding: tuple[float, ...] = ()
    """How densely cells lie, at even places along x."""
    discarded: int = 0
    """The steps spent on a longer window from the same start, which its audit rejected."""
    finish_kept: bool = False
    residual: float | None = None
    """The audit's relative residual."""

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "WindowSpec":
        """From `dataclasses.asdict` by way of JSON, which has no tuples."""
        tuples: dict[str, Any] = {name: tuple(plain[name]) for name in ("boxes", "crowding")}
        tuples["grids"] = tuple(map(tuple, plain["grids"]))
        return cls(**plain | tuples)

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
        named = (
            "degree",
            "steps",
            "discarded",
            "finish",
            "finish_steps",
            "finish_kept",
            "residual",
        )
        box = {"start": self.start, "stop": self.stop, "grid": {"t": self.rows, "x": self.cells}}
        return box | {name: getattr(self, name) for name in named}
