"""Every rule that picks a window's times, cells, degree, steps, inputs and weights.

A setting that the user has typed is used as it is, in every window. Only defaults adapt.
"""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from wepinn.errors import InputError
from wepinn.marching.seams import decay_time, detail, natural_seams, waviness
from wepinn.problems.problem import Problem
from wepinn.recipe import MAX_GRID_POINTS, MAX_WINDOWS, Recipe
from wepinn.scaling.fronts import MAX_FRONTS
from wepinn.scaling.spec import WindowSpec
from wepinn.scaling.survey import Survey
from wepinn.scaling.window import Window

# Equal parts of a window use grids this much coarser than its finest.
STAGES = (0.6, 0.75, 1.0)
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
# Windows in 2D are so short that cells serve better along x and y than in time.
# Smooth data need more still, as their shocks are born thinner than any cell.
PLANE_REFINEMENT, SMOOTH_PLANE_REFINEMENT = 1.35, 1.7
# A viscous layer is resolved if at most this many of its width span the domain.
LAYER_CELLS = {1: 1500, 2: 50}
# The default grid serves for this many. More get a finer one, up to a limit.
RESOLVED_LAYERS, MOST_REFINEMENT = 180, 4
# Data that vary by this many times their range get sinusoids as inputs. So does a coefficient.
WAVY, OCTAVES, COEFFICIENT_OCTAVES = 2.5, 4, 3
# In one window they help only a sawtooth: data so wavy, run for so many times of decay.
SAWTOOTH_WAVY, SAWTOOTH_DECAYS, SAWTOOTH_OCTAVES = 5, 5, 2
TIME_MODES_PER_ROW, WINDOW_MODES_PER_ROW = 0.6, 0.8
WINDOW_STEEPENING = 0.35
LEAST_TRAVEL = 0.15  # in lengths of the box


class Controller:
    """Plans a run of ``problem`` on ``ranks`` devices, from its data alone."""

    def __init__(self, problem: Problem, recipe: Recipe, ranks: int = 1) -> None:
        self.problem, self.recipe, self.ranks = problem, recipe, ranks
        self.survey = Survey(problem)
        self.seams = self._seams()
        """The times at which windows start and stop, from 0 to the end."""
        self.windows = len(self.seams) - 1
        self.octaves = self._octaves()
        self.plan = self._plan()

    def propose(self, index: int) -> WindowSpec | None:
        """The window after ``index`` finished ones, or None if the run is over."""
        return self.plan[index] if index < self.windows else None

    def with_steps(self, total: int) -> "Controller":
        """The same windows, with ``total`` steps among them."""
        return self._changed(recipe=replace(self.recipe, steps=total, steps_are_total=True))

    def without_sinusoids(self) -> "Controller":
        """For the weights of a network that never had those inputs."""
        return self._changed(octaves=0)

    def _changed(self, **attributes: object) -> "Controller":
        changed = copy(self)
        vars(changed).update(attributes)
        changed.plan = changed._plan()
        return changed

    def _plan(self) -> list[WindowSpec]:
        recipe, total = self.recipe, self._total_steps()
        if total < self.windows:
            raise InputError(
                f"{total} steps are too few for {self.windows} windows of time. Raise "
                "trainer.max_steps, or lower grid.windows."
            )
        rows, cells, degree = self._rows(), self._cells(), self._degree()
        self._check_size(rows, cells)
        modes_per_row = TIME_MODES_PER_ROW if self.windows == 1 else WINDOW_MODES_PER_ROW
        shared = WindowSpec(
            0.0,
            0.0,
            recipe.grid.follow_waves,
            grids=tuple(self._coarsened(rows, cells, degree, stage) for stage in STAGES),
            crowd=self._crowds(),
            degree=degree,
            time_modes=round(modes_per_row * rows),
            octaves=self.octaves,
            front_slots=MAX_FRONTS if self.windows > 1 and not self._is_plane else None,
            smooth=self._is_smooth(),
            steepening=self._steepening(),
            least_travel=self._least_travel(),
        )
        marks = [index * total // self.windows for index in range(self.windows + 1)]
        return [
            replace(shared, start=start, stop=stop, steps=last - first)
            for (start, stop), (first, last) in zip(
                pairwise(self.seams), pairwise(marks), strict=True
            )
        ]

    @property
    def _is_plane(self) -> bool:
        return self.problem.law.dimension > 1

    def _count_windows(self, natural: int) -> int:
        recipe = self.recipe
        if recipe.grid.windows != "auto":
            return int(recipe.grid.windows)
        most = recipe.steps // LEAST_STEPS if recipe.steps_are_total else MAX_WINDOWS
        return min(natural, max(most, 1))

    def _seams(self) -> list[float]:
        """Spaced like the natural ones, however many there are."""
        natural = natural_seams(self.survey)
        places = np.linspace(0, len(natural) - 1, self._count_windows(len(natural) - 1) + 1)
        return np.interp(places, np.arange(len(natural)), natural).tolist()

    def _total_steps(self) -> int:
        steps = self.recipe.steps
        if self.recipe.steps_are_total:
            return steps
        if self.windows == 1:
            is_layered = self._is_smooth() and self._adapts() and self.refinement > 1
            return round(LAYER_STEPS * steps) if is_layered else steps
        return self.windows * self._steps_of_one_among_several()

    def _steps_of_one_among_several(self) -> int:
        if self._is_plane:
            return math.ceil(PLANE_STEPS * self.recipe.steps)
        share = SCALAR_STEPS
        if not self.survey.scalar:
            least = SYSTEM_STEPS if self.problem.has_contacts else NO_CONTACT_STEPS
            share = max(least, min(FULL_SYSTEM_WINDOWS / self.windows, 1))
        return math.ceil(share * self.refinement * self.recipe.steps)

    def _adapts(self, key: str = "") -> bool:
        """The paper's quadrature and test functions take even a default grid as it is."""
        recipe = self.recipe
        is_ours = recipe.grid.quadrature == "cells" and recipe.weighting.form == "damped"
        return is_ours and key not in recipe.typed

    def _rows(self) -> int:
        is_short = self.windows > 1 and (self._is_plane or not self.survey.scalar)
        if not (is_short and self._adapts("grid.t")):
            return self.recipe.grid.t
        return max(round(SHORT_ROWS * self.recipe.grid.t), self.ranks, 4)

    def _cells(self) -> int:
        cells = self.recipe.grid.x
        return round(cells * self.refinement) if self._adapts("grid.x") else cells

    def _degree(self) -> int:
        """A default degree rises with the cells, as far as they can resolve it."""
        degree = self.recipe.basis.degree
        if not self._adapts("basis.degree"):
            return degree
        return max(min(round(degree * self.refinement), self._cells() // 2), degree)

    @cached_property
    def refinement(self) -> float:
        """How many times the recipe's cells and test functions in space the data call for."""
        if self._is_plane:
            return PLANE_REFINEMENT if self._has_jumps_in_the_plane() else SMOOTH_PLANE_REFINEMENT
        refinement = detail(self.survey) if self.windows > 1 else 1.0
        if self._is_smooth():
            return max(refinement, min(self._layers() / RESOLVED_LAYERS, MOST_REFINEMENT))
        return refinement

    def _coarsened(self, rows: int, cells: int, degree: int, stage: float) -> tuple[int, int]:
        """Fewer cells, but enough for the test functions and for the ranks."""
        recipe = self.recipe
        # The default's test functions in time follow the rows, and the paper's the degree.
        follow_rows = recipe.weighting.form == "damped" and recipe.entropy.tests == "bumps"
        least_rows = 1 if follow_rows and self.windows == 1 else recipe.basis.degree
        return (
            min(max(round(stage * rows), least_rows, self.ranks), rows),
            min(max(round(stage * cells), 2 * degree), cells),
        )

    def _crowds(self) -> bool:
        """In a single window the fronts sweep most of the box anyway."""
        grid = self.recipe.grid
        return grid.follow_waves and self.windows > 1 and grid.quadrature == "cells"

    def _octaves(self) -> int:
        survey = self.survey
        if self._is_plane:
            return 0
        if self.windows > 1 and waviness(survey) > WAVY:
            return OCTAVES
        is_wavy = survey.scalar and waviness(survey) > SAWTOOTH_WAVY
        if is_wavy and survey.duration > SAWTOOTH_DECAYS * decay_time(survey):
            return SAWTOOTH_OCTAVES
        return COEFFICIENT_OCTAVES if self.problem.coefficient else 0

    def _steepening(self) -> float:
        """The slope's term also flattens crests, once more in every window.

        So it is dropped where no contact can smear: where nothing moves, and in a system without
        any, where it would turn the tip of a fan into a false shock. It is also dropped for a
        system's wavy data, whose crests no shock will take.
        """
        if "loss.steepness" in self.recipe.typed:
            return 1.0
        if self.survey.scalar:
            return 0.0 if self._stands_still() else 1.0
        if self.octaves or not self.problem.has_contacts:
            return 0.0
        return 1.0 if self.windows == 1 else WINDOW_STEEPENING

    def _stands_still(self) -> bool:
        whole = WindowSpec(0.0, self.seams[-1], self.recipe.grid.follow_waves)
        return Window(self.problem, whole).standing

    def _least_travel(self) -> float:
        return LEAST_TRAVEL if self.windows > 1 or self.survey.scalar else 1.0

    def _is_smooth(self) -> bool:
        return self._layers() < LAYER_CELLS[self.problem.law.dimension]

    def _layers(self) -> float:
        """The domain's length in widths of the thinnest viscous layer, 2 nu / (range of speeds)."""
        if not self.problem.viscosity:
            return math.inf
        (start, end), (slowest, fastest) = self.problem.intervals[0], self.survey.speeds[0]
        return (end - start) * (fastest - slowest) / (2 * self.problem.viscosity)

    def _has_jumps_in_the_plane(self) -> bool:
        """Whether neighbouring samples differ by a tenth of their variable's range."""
        samples, (low, high) = self.survey.samples, self.survey.states.aminmax(dim=1)
        steps = [samples.diff(dim=axis).abs().flatten(1).amax(1) for axis in (1, 2)]
        return any(bool((step > 0.1 * (high - low)).any()) for step in steps)

    def _check_size(self, rows: int, cells: int) -> None:
        if (points := rows * cells**self.problem.law.dimension) > MAX_GRID_POINTS:
            raise InputError(
                f"The grid has {points:,} points and the limit is {MAX_GRID_POINTS:,}. "
                "Lower grid.t or grid.x."
            )
        if self.ranks > self.recipe.grid.t:
            raise InputError(f"grid.t={rows} is too few rows for {self.ranks} devices.")
