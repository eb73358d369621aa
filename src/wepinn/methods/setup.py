"""Everything a method is built from: the scaled problem, the recipe, and this rank's share."""

import math

from wepinn.errors import InputError
from wepinn.methods.recipe import MAX_GRID_POINTS, Recipe
from wepinn.methods.sharding import Shard
from wepinn.problems.initial.base import Profile
from wepinn.problems.problem import Problem
from wepinn.scaling.plan import make_plan
from wepinn.scaling.problem import ScaledProblem
from wepinn.scaling.seams import MAX_WINDOWS
from wepinn.scaling.window import Window
from wepinn.weakform import grids

# Equal parts of a window use grids this much coarser than the recipe's, each with several shifts.
STAGES = (0.6, 0.75, 1.0)
SHIFTS = 12
# One of several windows takes this share of the recipe's default steps.
SCALAR_STEPS, SYSTEM_STEPS, PLANE_STEPS = 1.05, 0.66, 0.55
# Contacts are the slowest waves to sharpen, so a system without any needs fewer.
NO_CONTACT_STEPS = 0.5
# A system with no more windows than this can afford all of those steps in each.
FULL_SYSTEM_WINDOWS = 5
# A thin viscous layer must be learned by smooth states, where gates would make a shock.
LAYER_STEPS = 1.4
# A window that waves cross only in part needs only this share of the recipe's rows.
SHORT_ROWS = 0.75
# A typed number of steps is not spread over so many windows that each has fewer than this.
LEAST_STEPS = 100


class Setup:
    """``problem`` is the window in training. The grids are the same for all windows."""

    def __init__(self, problem: Problem, recipe: Recipe, shard: Shard | None = None) -> None:
        self.user_problem, self.recipe, self.shard = problem, recipe, shard or Shard()
        most = recipe.steps // LEAST_STEPS if recipe.steps_are_total else MAX_WINDOWS
        self.plan = make_plan(Window(problem), recipe.grid.windows, most)
        self.windows = len(self.plan.seams) - 1
        self.problem = self.scaled(0, None)
        self.check_steps()
        dimension, (rows, refinement) = self.problem.dimension, self._rows_and_refinement()
        self.degree = round(recipe.basis.degree * refinement)
        self.counts = [rows, *[round(recipe.grid.x * refinement)] * dimension]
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
        """Where the known faces are summed: one grid for each, or one for all."""

    @property
    def steps(self) -> int:
        """The number of steps in the whole run."""
        if self.recipe.steps_are_total:
            return self.recipe.steps
        if self.windows == 1:
            is_layered = self.plan.smooth and self._rows_and_refinement()[1] > 1
            return round(LAYER_STEPS * self.recipe.steps) if is_layered else self.recipe.steps
        if self.user_problem.has_sensors:
            return self.windows * self.recipe.steps
        if self.problem.dimension > 1:
            return self.windows * math.ceil(PLANE_STEPS * self.recipe.steps)
        share = SCALAR_STEPS
        if self.problem.variables > 1:
            least = SYSTEM_STEPS if self.problem.window.has_contacts else NO_CONTACT_STEPS
            share = max(least, min(FULL_SYSTEM_WINDOWS / self.windows, 1))
        return self.windows * math.ceil(share * self.plan.refinement * self.recipe.steps)

    def check_steps(self) -> None:
        if self.steps < self.windows:
            raise InputError(
                f"{self.steps} steps are too few for {self.windows} windows of time. Raise "
                "trainer.max_steps, or lower grid.windows."
            )

    def scaled(self, index: int, profile: Profile | None) -> ScaledProblem:
        """The window ``index``, which starts from ``profile``, or from the initial data."""
        start, stop = self.plan.seams[index : index + 2]
        window = Window(self.user_problem, start, stop, profile)
        follow_waves = self.recipe.grid.follow_waves
        # In a single window the fronts sweep most of the box anyway.
        crowd = follow_waves and self.windows > 1 and self.recipe.grid.quadrature == "cells"
        return ScaledProblem(window, follow_waves, crowd and not self.user_problem.has_sensors)

    def grid_index(self, step: int, progress: float) -> int:
        stage = min(int(len(STAGES) * progress + 1e-9), len(STAGES) - 1)
        return min(stage * SHIFTS + step % SHIFTS, len(self.grids) - 1)

    def _rows_and_refinement(self) -> tuple[int, float]:
        """The paper's quadrature and test functions take the grid as it is given."""
        recipe, problem = self.recipe, self.problem
        if recipe.grid.quadrature == "trapezoid" or recipe.weighting.form != "damped":
            return recipe.grid.t, 1.0
        is_short = self.windows > 1 and (problem.dimension > 1 or problem.variables > 1)
        if not is_short or self.user_problem.has_sensors:
            return recipe.grid.t, self.plan.refinement
        return max(round(SHORT_ROWS * recipe.grid.t), self.shard.size, 4), self.plan.refinement

    def _coarsened(self, stage: float) -> list[int]:
        """Fewer cells, but enough for the test functions and for the ranks."""
        recipe = self.recipe
        # The default's test functions in time follow the rows, and the paper's the degree.
        follow_rows = recipe.weighting.form == "damped" and recipe.entropy.tests == "bumps"
        rows = 1 if follow_rows and self.windows == 1 else recipe.basis.degree
        least = [max(rows, self.shard.size), *[2 * self.degree] * self.problem.dimension]
        return [
            min(max(round(stage * n), need), n) for n, need in zip(self.counts, least, strict=True)
        ]
