"""Every rule that picks a window's times, cells, degree, steps, inputs and weights.

It works as the step control of an ODE solver does. The starting state suggests a length. The audit
of the trained window then accepts it or has it split, and scales the length of the next one.
A setting that the user has typed is used as it is, in every window. Only defaults adapt.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from wepinn.errors import InputError
from wepinn.marching.effort import LEAST_ITERATIONS, Effort, chosen_finish
from wepinn.marching.time_scales import crests, crossing_time, data_jumps, decay_time
from wepinn.problems.problem import Problem
from wepinn.recipe import MAX_GRID_POINTS, MAX_WINDOWS, Recipe
from wepinn.scaling.box import fit_box
from wepinn.scaling.spec import WindowSpec
from wepinn.scaling.survey import Survey

# What one network can hold: so many times of decay, and waves that travel so much of the domain.
DECAYS = 7.0
SCALAR_TRAVEL, SYSTEM_TRAVEL = 0.85, 0.45
CONTACT_TRAVEL = 0.28  # contacts blur, and nothing steepens them again
PLANE_TRAVEL, HELD_TRAVEL = 0.25, 0.095  # the latter for a system that keeps all its waves
# The share of the recipe's steps that such a full window takes, by dimension.
FULL_STEPS = {1: 0.75, 2: 0.55}
# The audit's residual that lengths aim at, and how many times that has a window split.
TARGET, REJECTED = 0.006, 5.0
REFINING = 0.4  # the most that a refining finish costs, as a share of the window's training
MOST_CROWDED, CROWDING_POWER = 0.5, 0.75  # the share of the cells; the power of the residual
# From one window to the next, the length changes by at most these factors. A split is the least.
SPLIT, SHRINK, GROW = 0.25, 0.7, 3.0

STAGES = (0.6, 0.75, 1.0)  # how fine each stage's grid is, beside the last
SHORT_ROWS = 0.8  # of the recipe's rows, for a window that is a small part of the run
TIME_MODES_PER_ROW = 0.6
LEAST_STEPS = 100  # of a window, if typed steps are spread over windows that were not typed
# Windows in 2D are so short that cells serve better along x and y than in time.
# Smooth data need more still, as their shocks are born thinner than any cell.
PLANE_CELLS, SMOOTH_PLANE_CELLS = 1.35, 1.7
# A viscous layer is resolved if at most this many of its width span the domain.
LAYER_CELLS = {1: 1500, 2: 50}
LEAST_CRESTS, COEFFICIENT_OCTAVES, MOST_OCTAVES = 3, 3, 4
RESOLUTION_KEYS = {"grid.t", "grid.x", "basis.degree"}


class Controller:
    """Plans a run of ``problem`` on ``ranks`` devices. It never sees a network or a reference.

    ``jumps`` says that the method trains branches on the weak form, and so can hold a jump.
    """

    def __init__(
        self, problem: Problem, recipe: Recipe, ranks: int = 1, jumps: bool = True
    ) -> None:
        self.problem, self.recipe, self.ranks, self.jumps = problem, recipe, ranks, jumps
        self.survey, self.t_end = Survey(problem), problem.domain.t_end
        self.effort = Effort(recipe, problem.law.dimension, self._finish())
        self.stops = [*data_jumps(self.survey), self.t_end]
        self.measures = recipe.grid.windows == "auto" and not recipe.steps_are_total
        """Whether audits may change the plan, which typed windows or steps fix."""
        self.crowds = recipe.grid.follow_waves and recipe.is_tuned and problem.law.dimension == 1
        """Whether cells crowd where an audit finds the residual."""
        self.plan = self._first_plan()
        """The windows, as far as the initial data foretell them."""

    def propose(self, survey: Survey, stretch: float = 1.0) -> list[WindowSpec]:
        """The windows from the start of ``survey`` on. All but the first are only a forecast."""
        specs, start, (decay, travel) = [], survey.start, self._time_scales(survey)
        for stop in self.stops:
            while start < stop:
                # Shocks decay like 1 / t, so a later state will have at least this time of decay.
                full = self._full_length(max(decay, (start - survey.start) / 2), travel)
                full = max(stretch * full, self.t_end / MAX_WINDOWS)
                count = max(round((stop - start) / full), 1)
                end = stop if count == 1 else start + (stop - start) / count
                steps = self._steps((end - start) / full, (end - start) / self.t_end)
                specs.append(replace(self._spec(start, end, *steps), stretch=stretch))
                start, stretch = end, max(stretch, min(GROW * stretch, 1))
        return specs

    def crowding(
        self, spec: WindowSpec, residual: float, along_x: list[float]
    ) -> tuple[float, ...]:
        """How densely cells should lie at the places of ``along_x``, where the residual is those.

        The cells that crowd are missed elsewhere, so their share grows with the ``residual``.
        """
        wanted = np.array(along_x) ** CROWDING_POWER
        need = 1.0 if spec.smooth else min(residual / (REJECTED * self._target()), 1)
        share = MOST_CROWDED * need
        densities = 1 - share + share * wanted / (wanted.mean() or 1)
        return tuple(densities.round(2).tolist())  # so that last bits do not change the run

    def refined(self, spec: WindowSpec, residual: float) -> WindowSpec | None:
        """The same window with a short finish, if it has had none and misses the target.

        The residual says little of a viscous layer, or of the blur of a shock that is joined to a
        fan and so does not sharpen itself. Where those can occur, it always gets one.
        """
        most = self.effort.iterations(REFINING * self.effort.work)
        is_unseen = spec.smooth or self.problem.has_inflection()
        miss = math.inf if is_unseen else residual / self._target()
        if miss <= 1 or spec.finish_steps or most < LEAST_ITERATIONS or not self._may_shorten():
            return None
        iterations = round(min(miss * LEAST_ITERATIONS, most))
        steps = spec.steps + iterations
        return replace(spec, steps=steps, finish=self.effort.finish, finish_steps=iterations)

    def accepts(self, spec: WindowSpec, residual: float) -> bool:
        """A window that is already short stays, since its length is not the trouble."""
        may_split = self._may_shorten() and spec.stretch >= SHRINK and not spec.discarded
        return not may_split or residual <= REJECTED * self._target()

    def split(self, spec: WindowSpec, survey: Survey) -> list[WindowSpec]:
        """The windows that take the place of a rejected one, and of all after it."""
        stretch = SPLIT * (spec.stop - spec.start) / self._full_length(*self._time_scales(survey))
        first, *later = self.propose(survey, stretch)
        return [replace(first, discarded=spec.steps), *later]

    def stretch_after(self, spec: WindowSpec, residual: float) -> float:
        """For the window after an accepted one: longer if its residual was below the target.

        It is shorter than the data suggest only while lengths recover from a split.
        """
        factor = min(max((self._target() / max(residual, 1e-12)) ** 0.5, SHRINK), GROW)
        return max(factor * spec.stretch, min(GROW * spec.stretch, 1))

    def fixed(self, seams: list[float], total: int) -> list[WindowSpec]:
        """The windows between ``seams``, which share ``total`` steps evenly."""
        count = len(seams) - 1
        if total < count:
            raise InputError(
                f"{total} steps are too few for {count} windows of time. Raise "
                "trainer.max_steps, or lower grid.windows."
            )
        shares = np.diff([index * total // count for index in range(count + 1)]).tolist()
        pairs = zip(pairwise(seams), shares, strict=True)
        return [self._spec(*times, *self.effort.divide(steps)) for times, steps in pairs]

    def _first_plan(self) -> list[WindowSpec]:
        recipe, natural = self.recipe, self.propose(self.survey)
        if self.measures:
            return natural
        count = recipe.grid.windows
        if count == "auto":
            count = min(len(natural), max(recipe.steps // LEAST_STEPS, 1))
        places = np.linspace(0, len(natural), int(count) + 1)
        seams = np.interp(places, np.arange(len(natural) + 1), seams_of(natural)).tolist()
        if recipe.steps_are_total:
            return self.fixed(seams, recipe.steps)
        return [
            self._spec(a, b, *self._steps(1.0, (b - a) / self.t_end)) for a, b in pairwise(seams)
        ]

    def _time_scales(self, survey: Survey) -> tuple[float, float]:
        """The time of decay, and the longest that waves may travel. Either may be infinite."""
        crossing, has_ends = crossing_time(survey), bool(self.problem.ends)
        if self.problem.law.dimension > 1:
            is_held = not (survey.scalar or _lets_waves_out(survey))
            return math.inf, (HELD_TRAVEL if is_held else PLANE_TRAVEL) * crossing
        if survey.scalar:
            return decay_time(survey), SCALAR_TRAVEL * crossing if has_ends else math.inf
        return math.inf, (CONTACT_TRAVEL if self.problem.has_contacts else SYSTEM_TRAVEL) * crossing

    def _full_length(self, decay: float, travel: float) -> float:
        return min(DECAYS * decay, travel, self.t_end)

    def _target(self) -> float:
        return TARGET / self.effort.accuracy

    def _may_shorten(self) -> bool:
        """Not if the residual comes of the method, of a grid that was typed, or of few steps."""
        is_coarse = bool(RESOLUTION_KEYS & self.recipe.typed) or self.recipe.steps < 4 * LEAST_STEPS
        return self.jumps and self.problem.law.dimension == 1 and not is_coarse

    def _finish(self) -> str:
        return chosen_finish(self.recipe, self.problem.law.dimension, self.jumps)

    def _steps(self, load: float, part: float) -> tuple[int, int]:
        """For a window that is ``load`` times a full one, and ``part`` of the run.

        They go with its length, so the cost of a run does not jump when it gains a window.
        """
        full = FULL_STEPS[self.problem.law.dimension]
        return self.effort.steps(max(full * max(load, SHRINK), part))

    def _spec(self, start: float, stop: float, steps: int, finish_steps: int) -> WindowSpec:
        recipe, part = self.recipe, (stop - start) / self.t_end
        all_rows = self._adapted("grid.t", recipe.grid.t, self.effort.fineness)
        rows = self._adapted("grid.t", all_rows, self._share_of_rows(part))
        rows = max(rows, min(recipe.grid.t, max(self.ranks, 4)))
        cells, degree = self._cells_and_degree
        modes = round(TIME_MODES_PER_ROW * all_rows)
        self._check_size(rows, cells)
        factors = self.effort.factors()
        factors["steepness"] *= self._steepening(part)
        return WindowSpec(
            start,
            stop,
            recipe.grid.follow_waves,
            steps + finish_steps,
            grids=self._stages(rows, cells, degree, modes),
            degree=degree,
            time_modes=modes,
            octaves=self._octaves,
            smooth=self._is_smooth(),
            factors={name: f for name, f in factors.items() if f"loss.{name}" not in recipe.typed},
            finish=self.effort.finish if finish_steps else "none",
            finish_steps=finish_steps,
            boxes=self.effort.boxes(len(self.problem.law.variables)),
        )

    def _share_of_rows(self, part: float) -> float:
        return max(part, SHORT_ROWS) if self.recipe.is_tuned else 1.0

    def _adapted(self, key: str, count: int, factor: float) -> int:
        return count if key in self.recipe.typed else max(round(factor * count), 1)

    @cached_property
    def _cells_and_degree(self) -> tuple[int, int]:
        """A default leaves two cells to each frequency, if the recipe's cells are enough for it."""
        recipe, factor = self.recipe, self.effort.fineness * self._refinement()
        cells = self._adapted("grid.x", recipe.grid.x, factor)
        degree = self._adapted("basis.degree", recipe.basis.degree, factor)
        if "basis.degree" not in recipe.typed:
            return cells, max(min(degree, cells // 2), 1)
        return max(cells, min(2 * degree, recipe.grid.x)), degree

    def _refinement(self) -> float:
        """The paper's quadrature and test functions take the grid as the recipe gives it."""
        if self.problem.law.dimension == 1 or not self.recipe.is_tuned:
            return 1.0
        samples, (low, high) = self.survey.samples, self.survey.states.aminmax(dim=1)
        steps = [samples.diff(dim=axis).abs().flatten(1).amax(1) for axis in (1, 2)]
        has_jumps = any(bool((step > 0.1 * (high - low)).any()) for step in steps)
        return PLANE_CELLS if has_jumps else SMOOTH_PLANE_CELLS

    def _stages(
        self, rows: int, cells: int, degree: int, modes: int
    ) -> tuple[tuple[int, int], ...]:
        """Coarser grids come first, if they have enough cells for the test functions and ranks."""
        recipe = self.recipe
        if recipe.grid.quadrature == "trapezoid":
            return ((rows, cells),)
        # The default's test functions in time follow the rows, and the paper's the degree.
        follow_rows = recipe.weighting.form == "damped" and recipe.entropy.tests == "bumps"
        least_rows = max(modes if follow_rows else degree, self.ranks)
        return tuple(
            (
                min(max(round(stage * rows), least_rows), rows),
                min(max(round(stage * cells), 2 * degree), cells),
            )
            for stage in STAGES
        )

    @cached_property
    def _octaves(self) -> int:
        """A small network learns short waves slowly, so sinusoids up to theirs become inputs."""
        if self.problem.law.dimension > 1:
            return 0
        count = crests(self.survey)
        for_data = min(count.bit_length(), MOST_OCTAVES) if count >= LEAST_CRESTS else 0
        return max(for_data, COEFFICIENT_OCTAVES if self.problem.coefficient else 0)

    def _steepening(self, part: float) -> float:
        """The slope's term keeps contacts steep, but flattens crests once more in every window.

        It is dropped where no contact can smear: in a system without any, and for a linear flux,
        with which nothing moves in the box.
        """
        if self.survey.scalar == self.problem.has_contacts:
            return 0.0
        return part**0.5

    def _is_smooth(self) -> bool:
        """Whether the thinnest viscous layer, 2 nu / (range of speeds), is wide enough."""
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


def _lets_waves_out(survey: Survey) -> bool:
    """Whether they reach an end that is no wall."""
    resting = fit_box(survey, follow_waves=True).resting
    return any(
        end.kind != "wall" and (axis, side) not in resting for axis, side, end in survey.ends()
    )


def seams_of(plan: list[WindowSpec]) -> list[float]:
    """The times at which the windows start and stop, from 0 to the end."""
    return [plan[0].start, *(spec.stop for spec in plan)]


def steps_of(plan: list[WindowSpec]) -> int:
    return sum(spec.steps + spec.discarded for spec in plan)
