"""What a method is built from, and is handed again at every seam."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from wepinn.marching.controller import Controller
from wepinn.networks.piece import NETWORKS, Kinds
from wepinn.problems.problem import Problem
from wepinn.recipe import Recipe
from wepinn.scaling.window import Window
from wepinn.seeding import derived_seed
from wepinn.weakform.grids import Grid, data_grid, training_grids
from wepinn.weakform.junctions import junction_places
from wepinn.weakform.sharding import Shard


@dataclass(frozen=True)
class Setup:
    """One window, the controller that planned it, and this rank's share of the grid."""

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
        cuts = window.crowding.undone(cuts) if window.crowding else cuts
        grid = self.recipe.grid
        return training_grids(counts, window.periodic, grid.quadrature, tuple(cuts), grid.fixed)

    @property
    def data_grids(self) -> list[Grid]:
        """Where the known faces are summed: one grid for each of `grids`, or one for all.

        Against finely integrated data, a cell must hold its average, which blurs a standing jump
        over one cell. Against data sampled like the field, that jump has no residual.
        """
        alike = self.recipe.grid.quadrature == "trapezoid" or self.window.standing
        rows = self.window.spec.rows
        return self.grids if alike else [data_grid(self.window.dimension, rows)]
