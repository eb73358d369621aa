"""What a method is built from, and which window of a run each step belongs to."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from wepinn.marching.controller import Controller
from wepinn.networks.field import NETWORKS, Kinds
from wepinn.problems.problem import Problem
from wepinn.recipe import Recipe
from wepinn.scaling.window import Window, WindowSpec
from wepinn.seeding import derived_seed
from wepinn.weakform.grids import Grid, crowding, data_grid, training_grids
from wepinn.weakform.junctions import junction_places
from wepinn.weakform.sharding import Shard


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
        """Return which of ``count`` equal parts of the window's training this is in."""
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


@dataclass(frozen=True)
class Setup:
    """A setup holds one window, its controller, and this rank's share of the grid."""

    controller: Controller
    window: Window
    shard: Shard = field(default_factory=Shard)
    added_loss: Callable[..., Any] | None = None
    """Makes the `AddedLoss` of a problem that its faces do not determine."""
    architecture: dict[str, Any] | None = None
    """The network, if the problem needs its own kind, or saved weights have fixed its inputs."""
    kinds: Kinds = field(default_factory=lambda: NETWORKS)
    stage: int = 0
    """Which of the window's sizes of grid is in use."""
    shift: int | None = None
    """If the setup serves only one step, as for one member of a family: the number of its grid."""

    @property
    def recipe(self) -> Recipe:
        return self.controller.recipe

    @property
    def seed(self) -> int:
        """The seed of whatever a method draws as it is built for this window and stage."""
        return derived_seed(self.recipe.seed, hash(self.window.spec.start) % 2**32, self.stage)

    @property
    def problem(self) -> Window:
        """The window, under the name that a method has for it."""
        return self.window

    @property
    def user_problem(self) -> Problem:
        return self.window.problem

    @property
    def grids(self) -> list[Grid]:
        """Those of this stage, which the steps take in turn."""
        rows, cells = self.window.spec.grids[self.stage]
        counts = rows, *[cells] * self.window.dimension
        window, cuts = self.window, junction_places(self.window)[0].tolist()
        if window.spec.crowding:  # the cuts must end up at the junctions
            even, places = crowding(window.spec.crowding, window.periodic)
            cuts = np.interp(cuts, places, even).tolist()
        grid = self.recipe.grid
        grids = training_grids(counts, window.periodic, grid.quadrature, tuple(cuts), grid.fixed)
        return grids if self.shift is None else [grids[self.shift % len(grids)]]

    @property
    def data_grids(self) -> list[Grid]:
        """Where the known faces are summed: one grid for each of `grids`, or one for all.

        Against finely integrated data, a cell must hold its average, which blurs a standing jump
        over one cell. Against data sampled like the field, that jump has no residual.
        """
        alike = self.recipe.grid.quadrature == "trapezoid" or self.window.standing
        rows = self.window.spec.rows
        return self.grids if alike else [data_grid(self.window.dimension, rows)]
