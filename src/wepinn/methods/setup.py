"""Everything a method is built from: the scaled problem, the recipe, and this rank's share."""

from wepinn.errors import InputError
from wepinn.methods.recipe import MAX_GRID_POINTS, Recipe
from wepinn.methods.sharding import Shard
from wepinn.problems.problem import Problem
from wepinn.scaling.problem import ScaledProblem
from wepinn.weakform import grids

# Equal parts of training use grids this much coarser than the recipe's, each with several shifts.
STAGES = (0.6, 0.75, 1.0)
SHIFTS = 12


class Setup:
    def __init__(self, problem: Problem, recipe: Recipe, shard: Shard | None = None) -> None:
        self.problem = ScaledProblem(problem, recipe.grid.follow_waves)
        self.recipe, self.shard = recipe, shard or Shard()
        dimension, refinement = self.problem.dimension, self.problem.refinement
        self.degree = round(recipe.basis.degree * refinement)
        self.counts = [recipe.grid.t, *[round(recipe.grid.x * refinement)] * dimension]
        """Cells along t, x and y."""
        points = self.counts[0] * self.counts[1] ** dimension
        if points > MAX_GRID_POINTS:
            raise InputError(
                f"The grid has {points:,} points and the limit is {MAX_GRID_POINTS:,}. "
                "Lower grid.t or grid.x."
            )
        if self.shard.size > recipe.grid.t:
            raise InputError(
                f"grid.t={recipe.grid.t} is too few rows for {self.shard.size} devices."
            )
        if recipe.grid.quadrature == "trapezoid":
            self.grids = [grids.Grid(tuple(map(grids.trapezoid, self.counts)))]
        else:
            self.grids = [
                grids.shifted_grid(self._coarsened(stage), self.problem.periodic, shift)
                for stage in STAGES
                for shift in range(SHIFTS)
            ]
        # Against finely integrated data, a cell must hold its average, which blurs a standing jump
        # over one cell. Against data sampled like the field, that jump has no residual.
        alike = recipe.grid.quadrature == "trapezoid" or self.problem.standing
        self.data_grids = self.grids if alike else [grids.data_grid(dimension)]
        """Where the initial and boundary terms are summed: one grid for each, or one for all."""

    def grid_index(self, step: int) -> int:
        stage = len(STAGES) * step // self.recipe.steps
        return min(stage * SHIFTS + step % SHIFTS, len(self.grids) - 1)

    def _coarsened(self, stage: float) -> list[int]:
        """Fewer cells, but enough for the test functions and for the ranks."""
        least = [
            max(self.recipe.basis.degree, self.shard.size),
            *[2 * self.degree] * self.problem.dimension,
        ]
        return [
            min(max(round(stage * n), need), n) for n, need in zip(self.counts, least, strict=True)
        ]
