"""The cells, degree, inputs and weights of a window, once the `Controller` has picked its times.

A setting that the user has typed is used as it is, in every window. Only defaults adapt.
"""

import math
from functools import cached_property

from wepinn.errors import InputError
from wepinn.marching.effort import Effort, chosen_finish
from wepinn.marching.time_scales import crests
from wepinn.problems.problem import Problem
from wepinn.problems.survey import Survey
from wepinn.recipe import MAX_GRID_POINTS, Recipe
from wepinn.scaling.window import WindowSpec
from wepinn.weakform.grids import CELLS_PER_DEGREE

RESOLUTION_KEYS = {"grid.t", "grid.x", "basis.degree"}
FEW_STEPS = 400
STAGES = (0.6, 0.75, 1.0)  # how fine each stage's grid is, beside the last
SHORT_ROWS = 0.8  # of the recipe's rows, for a window that is a small part of the run
TIME_MODES_PER_ROW = 0.6
MOST_TIME_MODES = 256  # or their matrices would grow like the square of the rows
# Windows in 2D are so short that cells serve better along x and y than in time.
# Smooth data need more still, as their shocks are born thinner than any cell.
PLANE_CELLS, SMOOTH_PLANE_CELLS = 1.35, 1.7
# A viscous layer is resolved if at most this many of its width span the domain.
LAYER_CELLS = {1: 1500, 2: 50}
LEAST_CRESTS, OFFSET_OCTAVES, MOST_OCTAVES = 3, 3, 4
MOST_DETAIL = 6.0
STRONG_RATIO = 20  # between the greatest and the least value of a positive variable
CROSSING_OCTAVES = 2  # the waves of a 2D system cross each other, whatever its data


class Resolution:
    """This base of the `Controller` turns a window's times and steps into its `WindowSpec`."""

    def __init__(self, problem: Problem, recipe: Recipe, ranks: int, jumps: bool) -> None:
        self.problem, self.recipe, self.ranks, self.jumps = problem, recipe, ranks, jumps
        self.survey, self.t_end = Survey(problem), self._end()
        finish, dimension = self._finish(), problem.law.dimension
        is_coarse = bool(RESOLUTION_KEYS & recipe.typed) or recipe.steps < FEW_STEPS
        self.may_intervene = jumps and recipe.is_tuned and not is_coarse
        """Whether a large error is a reason to finish a window, to start it again or to split it.

        It is not if it is due to the method, to a grid that the user has typed, or to few steps.
        Nor is it with the paper's test functions, which vanish at a window's end, so that each
        further seam would hand on a poor state.
        """
        finishes = self.may_intervene and finish == "gauss_newton"
        self.crests = crests(self.survey) if dimension == 1 else 0
        detail = min(max(self.crests / LEAST_CRESTS, 1), MOST_DETAIL)
        self.effort = Effort(recipe, problem, finish, recipe.effort, finishes, detail)

    def _end(self) -> float:
        return self.problem.domain.t_end

    def _finish(self) -> str:
        if self.problem.family and self.recipe.finish == "lbfgs":
            raise InputError("finish=lbfgs would fit one member of a family. Leave finish out.")
        return chosen_finish(self.recipe, self.jumps)

    def _spec(
        self, start: float, stop: float, steps: int, finish_steps: int, finer: float = 1.0
    ) -> WindowSpec:
        """Return the window between two times, with a grid that is ``finer`` than usual."""
        recipe, part = self.recipe, (stop - start) / self.t_end
        all_rows = self._adapted("grid.t", recipe.grid.t, finer * self.effort.fineness)
        rows = self._adapted("grid.t", all_rows, self._share_of_rows(part))
        rows = max(rows, min(recipe.grid.t, max(self.ranks, 4)))
        cells, degree = self._cells_and_degree(finer)
        modes = min(round(TIME_MODES_PER_ROW * all_rows), MOST_TIME_MODES)
        rows, modes = self._resolved_in_time(rows, modes, degree)
        self._check_size(rows, cells)
        factors = self.effort.factors(self._may_have_thin_layers(start, is_retry=finer > 1))
        factors["steepness"] *= self._steepening(part)
        cost = self.effort.cost(finer ** (1 + self.problem.law.dimension) * steps, finish_steps)
        return WindowSpec(
            start,
            stop,
            recipe.grid.follow_waves,
            steps + finish_steps,
            grids=self._stages(rows, cells, degree, modes),
            degree=degree,
            time_modes=modes,
            octaves=self._octaves,
            fronts=recipe.fronts,
            smooth=self._is_smooth(),
            factors=tuple(
                pair for pair in factors.items() if f"loss.{pair[0]}" not in recipe.typed
            ),
            finish=self.effort.finish if finish_steps else "none",
            is_central=self.effort.always_finishes and finish_steps > 0,
            finish_steps=finish_steps,
            planned_cost=cost,
            cost=cost,
            boxes=self.effort.boxes(),
        )

    def _may_have_thin_layers(self, start: float, is_retry: bool) -> bool:
        """Return whether the waves from one jump may lie close together.

        In 2D, those of a flux with an inflection do wherever the jump turns. In 1D, those of a
        system may if it has failed once, or starts with a strong shock. From the second window
        on, the edges of that shock's layer are fronts of their own.
        """
        law, (low, high) = self.problem.law, self.survey.states.aminmax(dim=1)
        if law.dimension > 1:
            return self.problem.has_inflection
        rows = [law.variables.index(name) for name in law.positive]
        is_strong = start == 0 and bool((STRONG_RATIO * low[rows] < high[rows]).any())
        return not self.survey.scalar and (is_strong or is_retry)

    def _share_of_rows(self, part: float) -> float:
        return max(part, SHORT_ROWS) if self.recipe.is_tuned else 1.0

    def _adapted(self, key: str, count: int, factor: float) -> int:
        return count if key in self.recipe.typed else max(round(factor * count), 1)

    def _cells_and_degree(self, finer: float) -> tuple[int, int]:
        """Return the cells along each space axis, and the degree of the test functions in space.

        The cells grow to resolve the degree. If they are typed, a default degree falls to fit them.
        """
        recipe, factor = self.recipe, finer * self.effort.fineness * self._refinement()
        cells = self._adapted("grid.x", recipe.grid.x, factor)
        degree = self._adapted("basis.degree", recipe.basis.degree, factor)
        need = CELLS_PER_DEGREE[recipe.grid.quadrature]
        if "grid.x" not in recipe.typed:
            return max(cells, need.space * degree), degree
        if "basis.degree" not in recipe.typed:
            return cells, max(min(degree, cells // need.least_in_space), 1)
        return cells, degree

    def _resolved_in_time(self, rows: int, modes: int, degree: int) -> tuple[int, int]:
        """Return the rows and the number of cosines in time, such that the rows resolve them.

        The paper's test functions in time go up to the ``degree`` instead.
        """
        recipe, need = self.recipe, CELLS_PER_DEGREE[self.recipe.grid.quadrature]
        if "grid.t" in recipe.typed:
            return rows, min(modes, max(rows // need.least_in_time, 1))
        highest = modes if recipe.weighting.form == "damped" else 0
        if recipe.has_papers_test_functions:
            highest = max(highest, min(recipe.basis.degree, degree))
        return max(rows, need.time * highest), modes

    def _refinement(self) -> float:
        """Return the factor by which a grid in 2D is finer in space than the recipe's.

        It is 1 with the paper's quadrature or test functions.
        """
        if self.problem.law.dimension == 1 or not self.recipe.is_tuned:
            return 1.0
        samples, (low, high) = self.survey.samples, self.survey.states.aminmax(dim=1)
        steps = [samples.diff(dim=axis).abs().flatten(1).amax(1) for axis in (1, 2)]
        has_jumps = any(bool((step > 0.1 * (high - low)).any()) for step in steps)
        return PLANE_CELLS if has_jumps else SMOOTH_PLANE_CELLS

    def _stages(
        self, rows: int, cells: int, degree: int, modes: int
    ) -> tuple[tuple[int, int], ...]:
        """Return the rows and cells for each stage of training, from coarse to fine.

        No stage has too few cells for the test functions, or too few rows for the ranks.
        """
        recipe = self.recipe
        if recipe.grid.quadrature == "trapezoid" or recipe.grid.fixed:
            return ((rows, cells),)
        # The default's test functions in time follow the rows, and the paper's the degree.
        least_rows = max(degree if recipe.has_papers_test_functions else modes, self.ranks)
        return tuple(
            (
                min(max(round(stage * rows), least_rows), rows),
                min(max(round(stage * cells), 2 * degree), cells),
            )
            for stage in STAGES
        )

    @cached_property
    def _octaves(self) -> int:
        """The number of sinusoids in x that the network takes as inputs.

        A small network learns short waves slowly, so the sinusoids go up to the data's frequency.
        """
        if self.problem.law.dimension > 1:
            more = round(math.log(self.effort.capacity, 4))
            return 0 if self.survey.scalar else min(CROSSING_OCTAVES + more, MOST_OCTAVES)
        count = self.crests
        for_data = min(count.bit_length(), MOST_OCTAVES) if count >= LEAST_CRESTS else 0
        return max(for_data, OFFSET_OCTAVES if self.problem.offset else 0)

    def _steepening(self, part: float) -> float:
        """Return the factor on ``loss.steepness`` for a window that is ``part`` of the run.

        That term keeps contacts steep, but it also flattens crests once more in every window. It is
        dropped where no contact can smear: in a system without any, and for a linear flux, whose
        waves stand still in the moving box.
        """
        is_linear = self.survey.scalar and self.problem.has_contacts and not self.problem.varies
        is_needed = not is_linear and (self.survey.scalar or self.problem.has_contacts)
        return part**0.5 if is_needed else 0.0

    def _is_smooth(self) -> bool:
        """Return whether the thinnest viscous layer, 2 nu / (range of speeds), is wide enough."""
        (start, end), (slowest, fastest) = self.problem.intervals[0], self.survey.speeds[0]
        widths = 2 * self.problem.viscosity * LAYER_CELLS[self.problem.law.dimension]
        return (end - start) * (fastest - slowest) < widths

    def _check_size(self, rows: int, cells: int) -> None:
        if (points := rows * cells**self.problem.law.dimension) > MAX_GRID_POINTS:
            raise InputError(
                f"The grid has {points:,} points and the limit is {MAX_GRID_POINTS:,}. "
                "Lower grid.t, grid.x or effort."
            )
        if self.ranks > self.recipe.grid.t:
            raise InputError(f"grid.t={rows} is too few rows for {self.ranks} devices.")
