"""Every rule that picks a window's times, cells, degree, steps, inputs and weights.

It works as the step control of an ODE solver does. The starting state suggests a length. The audit
of the trained window then accepts it or has it split, and scales the length of the next one.
What a window of a given length gets is in its base, `Resolution`.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from wepinn.errors import InputError
from wepinn.marching.effort import LEAST_ITERATIONS
from wepinn.marching.resolution import LEAST_CRESTS, Resolution
from wepinn.marching.time_scales import (
    SOON,
    crests,
    crossing_time,
    data_jumps,
    decay_time,
    first_overflow,
)
from wepinn.problems.problem import Problem
from wepinn.problems.survey import SHORE, Survey
from wepinn.recipe import MAX_WINDOWS, Recipe
from wepinn.scaling.frame import disturbed_share
from wepinn.scaling.window import WindowSpec

# What one network can hold: so many times of decay, and waves that travel so much of the domain.
DECAYS = 7.0
SCALAR_TRAVEL, SYSTEM_TRAVEL = 0.85, 0.45
CONTACT_TRAVEL = 0.28  # contacts blur, and nothing steepens them again
MOST_DAMPINGS = 8.0  # by so much at most does friction or relaxation lengthen a window
PLANE_TRAVEL = 0.25  # of the part of the domain that holds waves
# The share of the recipe's steps that such a full window takes, by dimension.
FULL_STEPS = {1: 0.75, 2: 0.55}
# The audit's residual that lengths aim at, and how many times that has a window split.
TARGET, REJECTED = 0.006, 5.0
# The most that a refining finish costs beside the window's training: with jumps, and without.
REFINING, SMOOTH_REFINING = 0.4, 1.0
MOST_CROWDED, CROWDING_POWER = 0.5, 0.75  # the share of the cells; the power of the residual
# From one window to the next, the length changes by at most these factors. A split is the least.
SPLIT, SHRINK, GROW = 0.25, 0.7, 3.0
LEAST_LOAD = 0.7  # of a full window's steps, which even the shortest gets
UNAUDITED_TRAVEL = 0.7  # of the usual, where no audit would catch a window that is too long

LEAST_STEPS = 100  # of a window, if typed steps are spread over windows that were not typed
RESOLUTION_KEYS = {"grid.t", "grid.x", "basis.degree"}


class Controller(Resolution):
    """Plans a run of ``problem`` on ``ranks`` devices. It never sees a network or a reference.

    ``jumps`` says that the method trains branches on the weak form, and so can hold a jump.
    """

    def __init__(
        self, problem: Problem, recipe: Recipe, ranks: int = 1, jumps: bool = True
    ) -> None:
        super().__init__(problem, recipe, ranks, jumps)
        self.stops = [*data_jumps(self.survey), self.t_end]
        self.chooses_windows = recipe.grid.windows == "auto" and not recipe.steps_are_total
        """Whether the data decide the windows and their steps, since the user has typed neither."""
        self.measures = self.chooses_windows and recipe.finish != "none"
        """Whether audits may change the plan. ``finish=none`` compares losses on one budget."""
        self.crowds = recipe.grid.follow_waves and recipe.is_tuned and problem.law.dimension == 1
        """Whether cells crowd where an audit finds the residual."""
        self.plan = self._first_plan()
        """The windows, as far as the initial data foretell them."""

    def propose(self, survey: Survey, stretch: float = 1.0) -> list[WindowSpec]:
        """Return the windows from the start of ``survey`` to the end of the run.

        The first is ``stretch`` times as long as the data suggest. The others are only a forecast,
        since their starting states are not known yet.
        """
        specs, start, (decay, travel) = [], survey.start, self._time_scales(survey)
        for stop in self._stops(survey):
            while start < stop:
                # Shocks decay like 1 / t, so a later state will have at least this time of decay.
                full = self._full_length(max(decay, (start - survey.start) / 2), travel)
                full = max(stretch * full, self.t_end / MAX_WINDOWS)
                count = max(round((stop - start) / full), 1)
                end = stop if count == 1 else start + (stop - start) / count
                steps = self._steps((end - start) / full, (end - start) / self.t_end)
                specs.append(replace(self._spec(start, end, *steps), stretch=float(stretch)))
                start, stretch = end, max(stretch, min(GROW * stretch, 1))
        return specs

    def crowding(
        self, spec: WindowSpec, residual: float, along_x: list[float]
    ) -> tuple[float, ...]:
        """Return the density of cells at even places, from the local residual ``along_x``.

        Cells that move to one place are missing at the others, so the share that moves grows with
        the window's ``residual``.
        """
        wanted = np.array(along_x) ** CROWDING_POWER
        need = 1.0 if spec.smooth else min(residual / (REJECTED * self._target()), 1)
        share = MOST_CROWDED * need
        densities = 1 - share + share * wanted / (wanted.mean() or 1)
        return tuple(densities.round(2).tolist())  # so that last bits do not change the run

    def refined(self, spec: WindowSpec, residual: float) -> WindowSpec | None:
        """Return the window with a short finish added, or None if it does not need one.

        It needs one if it has had none, and its ``residual`` misses the target or may hide an
        error.
        """
        most = self.effort.iterations(
            (SMOOTH_REFINING if spec.smooth else REFINING) * self.effort.work
        )
        miss = math.inf if spec.smooth or self._audit_is_blind else residual / self._target()
        if miss <= 1 or spec.finish_steps or most < LEAST_ITERATIONS or not self._may_intervene():
            return None
        iterations = round(min(miss * LEAST_ITERATIONS, most))
        steps = spec.steps + iterations
        return replace(spec, steps=steps, finish=self.effort.finish, finish_steps=iterations)

    def accepts(self, spec: WindowSpec, residual: float) -> bool:
        """Return whether a trained window stays as it is, or else must be split.

        A window that is already short stays, since its length is not the cause of its error. The
        limit is the same at every effort, because a split recovers a lost wave and adds no digits.
        """
        may_split = self._may_intervene() and spec.stretch >= SHRINK and not spec.discarded
        return not may_split or residual <= REJECTED * TARGET

    def split(self, spec: WindowSpec, survey: Survey) -> list[WindowSpec]:
        """Return the windows that replace a rejected one and all that were planned after it."""
        first, *later = self.propose(survey, SPLIT * self._stretch_of(spec, survey))
        return [replace(first, discarded=spec.steps), *later]

    def stretch_after(self, spec: WindowSpec, survey: Survey, residual: float) -> float:
        """Return how many times longer than the data suggest the next window may be.

        It grows if the last window's ``residual`` was below the target, and is below 1 only while
        the lengths recover from a split. If the last window was shortened to end at a jump in the
        data, its small error says nothing about longer windows, so the next one does not grow.
        """
        factor = min(max((self._target() / max(residual, 1e-12)) ** 0.5, SHRINK), GROW)
        tried = max(factor * self._stretch_of(spec, survey), spec.stretch)
        longest = 1.0 if self._has_short_waves else tried
        return max(min(factor * spec.stretch, longest), min(GROW * spec.stretch, 1))

    def fixed(self, seams: list[float], total: int) -> list[WindowSpec]:
        """Return the windows between the times ``seams``, which share ``total`` steps evenly."""
        count = len(seams) - 1
        if total < count:
            raise InputError(
                f"{total} steps are too few for {count} windows of time. Raise "
                "trainer.max_steps, or lower grid.windows."
            )
        shares = np.diff([index * total // count for index in range(count + 1)]).tolist()
        pairs = zip(pairwise(seams), shares, strict=True)
        specs = [self._spec(*times, *self.effort.divide(steps)) for times, steps in pairs]
        return [self._refined_within_its_steps(spec) for spec in specs]

    def _refined_within_its_steps(self, spec: WindowSpec) -> WindowSpec:
        """Return the window with the finish that it would get at any residual, if there is one.

        The finish takes its steps from training, so that the window's total stays the same.
        """
        refined = self.refined(spec, residual=0.0)
        return (
            replace(refined, steps=spec.steps)
            if refined and spec.steps >= 2 * refined.finish_steps + LEAST_STEPS
            else spec
        )

    def _first_plan(self) -> list[WindowSpec]:
        recipe, natural = self.recipe, self.propose(self.survey)
        if self.chooses_windows:
            return natural
        count = recipe.grid.windows
        if count == "auto":
            count = min(len(natural), max(recipe.steps // LEAST_STEPS, 1))
        places = np.linspace(0, len(natural), int(count) + 1)
        seams = np.interp(places, np.arange(len(natural) + 1), seams_of(natural)).tolist()
        if recipe.steps_are_total:
            return self.fixed(seams, recipe.steps)
        return [
            self._refined_within_its_steps(
                self._spec(a, b, *self._steps(1.0, (b - a) / self.t_end))
            )
            for a, b in pairwise(seams)
        ]

    def _stops(self, survey: Survey) -> list[float]:
        """Return the times at which a window must end, because a new front starts then.

        The network finds a front most easily if it is there at the window's start.
        """
        birth, gap = first_overflow(survey), SOON * crossing_time(survey)
        is_apart = birth < self.t_end and all(abs(stop - birth) > gap for stop in self.stops)
        return sorted([*self.stops, birth]) if is_apart else self.stops

    def _time_scales(self, survey: Survey) -> tuple[float, float]:
        """Return the time in which waves decay, and the longest that they may travel.

        Either is infinite if it does not limit a window.
        """
        crossing, has_ends = crossing_time(survey), bool(self.problem.ends or self.problem.varies)
        if self.problem.law.dimension > 1:
            return math.inf, PLANE_TRAVEL * disturbed_share(survey) * crossing
        if survey.scalar:
            return decay_time(survey), SCALAR_TRAVEL * crossing if has_ends else math.inf
        travel = (CONTACT_TRAVEL if self.problem.has_contacts else SYSTEM_TRAVEL) * crossing
        # Waves that friction damps on their way leave a smooth flow, of which a network holds more.
        dampings = travel * float(survey.damping.max())
        return math.inf, travel * (min(dampings, MOST_DAMPINGS) if dampings > 1 else 1)

    def _stretch_of(self, spec: WindowSpec, survey: Survey) -> float:
        return (spec.stop - spec.start) / self._full_length(*self._time_scales(survey))

    def _full_length(self, decay: float, travel: float) -> float:
        travel *= 1.0 if self.chooses_windows and not self._has_short_waves else UNAUDITED_TRAVEL
        return min(DECAYS * decay, travel, self.t_end)

    @cached_property
    def _audit_is_blind(self) -> bool:
        """Whether the problem can have large errors that leave only a small residual.

        Such errors are the blur of a scalar jump that does not sharpen itself (a contact, or a
        shock joined to a fan), and the speed of a thin film on dry ground.
        """
        problem, first = self.problem, self.survey.states[0]
        has_contacts = problem.has_straight_pieces or (problem.varies and problem.has_contacts)
        runs_dry = bool(problem.law.may_vanish) and bool(first.min() < SHORE * first.max())
        return has_contacts or problem.has_inflection() or runs_dry

    @cached_property
    def _has_short_waves(self) -> bool:
        """Whether a system's shock meets ripples, and squeezes them finer than the audit sees."""
        survey = self.survey
        return bool(survey.jumps) and not survey.scalar and crests(survey) >= LEAST_CRESTS

    def _target(self) -> float:
        return TARGET / self.effort.accuracy

    def _may_intervene(self) -> bool:
        """Return whether a large residual is a reason to refine or split a window.

        It is not if it is due to the method, to a grid that the user has typed, or to few steps.
        Nor is it with the paper's choices: its test functions vanish at a window's end, so that
        each further seam would hand on a poor state.
        """
        is_coarse = bool(RESOLUTION_KEYS & self.recipe.typed) or self.recipe.steps < 4 * LEAST_STEPS
        is_ours = self.jumps and self.recipe.is_tuned
        return is_ours and self.problem.law.dimension == 1 and not is_coarse

    def _steps(self, load: float, part: float) -> tuple[int, int]:
        """Return the steps of training and of the finish for one window.

        The window is ``load`` times as long as a full one, and is the fraction ``part`` of the run.
        Its steps grow with its length, so that a run's cost does not jump when it gains a window.
        """
        full = FULL_STEPS[self.problem.law.dimension]
        return self.effort.steps(max(full * max(load, LEAST_LOAD), part))


def seams_of(plan: list[WindowSpec]) -> list[float]:
    """Return the times at which the windows start and stop, from 0 to the end."""
    return [plan[0].start, *(spec.stop for spec in plan)]


def steps_of(plan: list[WindowSpec]) -> int:
    """Return the steps of the whole plan, with those spent on windows that were rejected."""
    return sum(spec.steps + spec.discarded for spec in plan)
