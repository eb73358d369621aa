"""Every rule that picks a window's times and steps, and that acts on its estimated error.

It works as the step control of an ODE solver does. The starting state suggests a length. Once the
window is trained, its estimate decides whether it is finished further, started again, split or
accepted, and scales the length of the next one. Its grid comes from the base, `Resolution`.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wepinn.errors import InputError
from wepinn.marching.estimate import Balances
from wepinn.marching.resolution import Resolution
from wepinn.marching.time_scales import (
    SOON,
    crossing_time,
    data_jumps,
    decay_time,
    first_overflow,
)
from wepinn.problems.domain import cell_centres
from wepinn.problems.problem import Problem
from wepinn.problems.survey import Survey
from wepinn.recipe import MAX_WINDOWS, Recipe
from wepinn.scaling.frame import disturbed_share
from wepinn.scaling.window import Window, WindowSpec

# What one network can hold: so many times of decay, and waves that travel so much of the domain.
DECAYS = 7.0
SCALAR_TRAVEL, SYSTEM_TRAVEL = 0.85, 0.45
CONTACT_TRAVEL = 0.28  # contacts blur, and nothing steepens them again
MOST_DAMPINGS = 8.0  # by so much at most does friction or relaxation lengthen a window
PLANE_TRAVEL = 0.25  # of the part of the domain that holds waves
# The share of the recipe's steps that such a full window takes, by dimension.
FULL_STEPS = {1: 0.75, 2: 0.55}
# In terms of `WindowSpec.residual`: what lengths and finishes aim at, and what is not accepted.
TARGET, REJECTED = {1: 0.01, 2: 0.03}, {1: 0.02, 2: 0.25}
SCALAR_TARGET = 0.4  # the factor on that target for a scalar law in 1D, whose finish is cheap
FAMILY_SLACK = 2.0  # the factor on what is not accepted, where another attempt takes minutes
MOST_COST, MOST_ATTEMPTS = 8, 4  # in multiples of the planned cost of a run; for one window
WORTHWHILE = 1.3  # the gain of a round of the finish after which another follows
HOPELESS = 0.5  # a further round must promise an estimate below this, at the last one's gain
MOST_ITERATIONS = 96  # in such a round
FINER = 1.35  # than the attempt before, for one that follows a rejected attempt
MOST_CROWDED, CROWDING_POWER = 0.5, 0.75  # the share of the cells; the power of the residual
# From one window to the next, the length changes by at most these factors. A split is the least.
SPLIT, SHRINK, GROW = 0.25, 0.7, 3.0
STEADY_CHANGE = 0.5  # of its variation: by how much a slow flow may change in one window
STILL = 1e-9  # a change of the scaled state that is only rounding
LEAST_LOAD = 0.7  # of a full window's steps, which even the shortest gets
FIXED_TRAVEL = 0.7  # of the usual, where no estimate would catch a window that is too long

LEAST_STEPS = 100  # of a window, if typed steps are spread over windows that were not typed


class Controller(Resolution):
    """Plans a run of ``problem`` on ``ranks`` devices. It never sees a network or a reference.

    ``jumps`` says that the method trains branches on the weak form, and so can hold a jump.
    """

    def __init__(
        self, problem: Problem, recipe: Recipe, ranks: int = 1, jumps: bool = True
    ) -> None:
        super().__init__(problem, recipe, ranks, jumps)
        self.stops = [*data_jumps(self.survey), self.t_end]
        self.target, self.rejected = (
            limits[problem.law.dimension] for limits in (TARGET, REJECTED)
        )
        if self.survey.scalar and problem.law.dimension == 1:
            self.target *= SCALAR_TARGET
        if problem.family:
            self.rejected *= FAMILY_SLACK
        self.chooses_windows = recipe.grid.windows == "auto" and not recipe.steps_are_total
        """Whether the data decide the windows and their steps, since the user has typed neither."""
        self.measures = self.chooses_windows and recipe.finish != "none"
        """Whether estimates may change the plan. ``finish=none`` compares losses on one budget."""
        self.acts = self.measures and self.may_intervene
        """Whether the estimate decides how the effort is spent."""
        if self.acts and self.effort.always_finishes:
            # The first attempt is the default's, and further effort buys more. But a system in 2D
            # errs because one small network cannot hold its waves, which no other start changes.
            is_plane_system = problem.law.dimension > 1 and not self.survey.scalar
            capacity = max(recipe.effort, 1.0) if is_plane_system else 1.0
            self.effort = replace(self.effort, amount=min(recipe.effort, 1.0), capacity=capacity)
        self.crowds = recipe.grid.follow_waves and recipe.is_tuned and problem.law.dimension == 1
        self.crowds &= not problem.family
        """Whether cells crowd where the error is born."""
        self.plan = self._first_plan()
        """The windows, as far as the initial data foretell them."""

    def propose(
        self, survey: Survey, stretch: float = 1.0, steadiness: float = 0.0
    ) -> list[WindowSpec]:
        """Return the windows from the start of ``survey`` to the end of the run.

        The first is ``stretch`` times as long as the data suggest. The others are only a forecast,
        since their starting states are not known yet. Until the data next jump, all are at least
        ``steadiness`` times as long as the data suggest.
        """
        specs, start, (decay, travel) = [], survey.start, self._time_scales(survey)
        for stop in self._stops(survey):
            if start == survey.start and steadiness == math.inf:
                specs, start = [replace(self._spec(start, stop, 1, 0), is_still=True)], stop
            while start < stop:
                # Shocks decay like 1 / t, so a later state will have at least this time of decay.
                full = self._full_length(max(decay, (start - survey.start) / 2), travel)
                full = max(max(stretch, steadiness) * full, self.t_end / MAX_WINDOWS)
                count = max(round((stop - start) / full), 1)
                end = stop if count == 1 else start + (stop - start) / count
                steps = self._steps((end - start) / full, (end - start) / self.t_end)
                specs.append(replace(self._spec(start, end, *steps), stretch=float(stretch)))
                start, stretch = end, max(stretch, min(GROW * stretch, 1))
            steadiness = 0.0
        return specs

    def crowding(
        self, spec: WindowSpec, residual: float, along_x: list[float]
    ) -> tuple[float, ...]:
        """Return the density of cells at even places, from the local error ``along_x``.

        Cells that move to one place are missing at the others, so the share that moves grows with
        the window's ``residual``.
        """
        wanted = np.array(along_x) ** CROWDING_POWER
        need = 1.0 if spec.smooth else min(residual / (2 * self.rejected), 1)
        share = MOST_CROWDED * need
        densities = 1 - share + share * wanted / (wanted.mean() or 1)
        return tuple(densities.round(2).tolist())  # so that last bits do not change the run

    def finished_further(self, spec: WindowSpec, best: WindowSpec) -> WindowSpec | None:
        """Return the last attempt, or the ``best``, with another round of the finish; or None.

        A round follows while the last one has gained. The best attempt also gets whatever is left
        of the effort once all the starts are made.
        """
        if spec.is_still:
            return None
        if not (self.acts and self.effort.finish != "none" and math.isfinite(best.residual or 0)):
            return None
        owed = self.effort.spare * spec.planned_cost - spec.cost
        effort = replace(self.effort, amount=1 + max(owed, 0) / self.recipe.steps)
        target = self._finish_target(spec)
        if owed > spec.planned_cost / 4:
            chosen, iterations = best, effort.iterations(owed / self.recipe.steps)
            if spec.attempt + 1 < self._starts():
                return None
        elif self.problem.family:  # a short round would only undo the last steps of its long one
            return None
        elif spec.gain > WORTHWHILE and target < (spec.residual or 0) < HOPELESS * spec.gain:
            # A round that is shorter than the first would only undo that one's last steps.
            longest = max(MOST_ITERATIONS, self.plan[0].finish_steps)
            chosen, iterations = spec, min(2 * spec.finish_steps, longest)
        else:
            return None
        return replace(
            chosen,
            steps=chosen.steps + iterations,
            finish=effort.finish,
            finish_steps=chosen.finish_steps + iterations,
            finish_from=chosen.finish_steps,
            boxes=effort.boxes(),
            cost=spec.cost + effort.cost(0, iterations),
            discarded=spec.discarded + spec.steps - chosen.steps,
            attempt=chosen.attempt,
        )

    def _finish_target(self, spec: WindowSpec) -> float:
        """Return the estimate below which a window's finish gets no further round.

        The target is lower where errors will grow in a strong rarefaction, and where a scalar law's
        periodic domain keeps them for the windows that follow.
        """
        target = self.target / (20 if spec.smooth else 1)  # a smooth solution converges further
        if self.survey.scalar and self.problem.law.dimension == 1 and not self.problem.ends:
            return target * math.sqrt((spec.stop - spec.start) / (self.t_end - spec.start))
        return target / math.sqrt(self.survey.growth(0) if spec.start == 0 else 1)

    def rejects(self, best: WindowSpec, attempts: int, plan: list[WindowSpec]) -> bool:
        """Return whether the ``best`` of so many attempts is too poor, and another is affordable.

        Each attempt costs more than the one before, so it takes a larger error to justify it. Until
        a window of the ``plan`` is split, each may have a second one, whatever the others cost.
        """
        budget = MOST_COST * self.effort.spare * sum(spec.cost for spec in self.plan)
        cost = sum(spec.cost for spec in plan) + best.planned_cost
        is_poor = (best.residual or 0) > self.rejected * FINER ** (attempts - 1)
        is_guaranteed = attempts == 1 and all(spec.stretch >= 1 for spec in plan)
        return self.acts and is_poor and (is_guaranteed or cost < budget)

    def restarted(self, spec: WindowSpec, attempts: int, is_rejected: bool) -> WindowSpec | None:
        """Return the next attempt at a window that has had so many, or None if it gets no more.

        One that follows a rejected attempt has a finer grid and more steps.
        """
        if spec.is_still or attempts >= (
            max(MOST_ATTEMPTS, self._starts()) if is_rejected else self._starts()
        ):
            return None
        finer = FINER ** min(attempts, 2) if is_rejected and self.acts else 1.0
        share = spec.planned_cost / self._spec(0, self.t_end, *self.effort.steps(1.0)).cost
        steps, iterations = self.effort.steps(share)
        again = self._spec(spec.start, spec.stop, round(finer**2 * steps), iterations, finer)
        return replace(
            again,
            stretch=spec.stretch,
            planned_cost=spec.planned_cost,
            cost=spec.cost + again.cost,
            attempt=attempts,
            discarded=steps_of([spec]),
        )

    def _starts(self) -> int:
        """Return how many attempts the effort buys for every window."""
        return 1 + int(math.log(self.effort.spare, 4) + 1e-9)

    def split(self, spec: WindowSpec, survey: Survey) -> list[WindowSpec]:
        """Return the windows that replace a rejected one and all that were planned after it."""
        first, *later = self.propose(survey, SPLIT * self._stretch_of(spec, survey))
        return [replace(first, discarded=steps_of([spec]), cost=spec.cost + first.cost), *later]

    def continued(self, spec: WindowSpec, survey: Survey, after: Survey) -> list[WindowSpec]:
        """Return the windows that follow one that was accepted, from its start and its end."""
        if spec.is_still:  # which says nothing of how long a window may be
            return self.propose(after, steadiness=self._steadiness(after))
        steadiness = 0.0 if spec.discarded else self._steadiness(after)  # it may just have failed
        stretch = self.stretch_after(spec, survey, spec.residual or 0)
        return self.propose(after, stretch, steadiness if stretch >= 1 else 0.0)

    def is_long(self, spec: WindowSpec, survey: Survey) -> bool:
        """Return whether a window is longer than its data suggest, by more than rounding does."""
        return spec.stretch > 1 or self._stretch_of(spec, survey) > 1.5

    def stretch_after(self, spec: WindowSpec, survey: Survey, residual: float) -> float:
        """Return how many times longer than the data suggest the next window may be.

        It grows if the last window's ``residual`` was below the target, and is below 1 only while
        the lengths recover from a split. If the last window was shortened to end at a jump in the
        data, its small error says nothing about longer windows, so the next one does not grow.
        """
        factor = min(max((self.target / max(residual, 1e-12)) ** 0.5, SHRINK), GROW)
        tried = max(factor * self._stretch_of(spec, survey), spec.stretch)
        return max(min(factor * spec.stretch, tried), min(GROW * spec.stretch, 1))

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
        return [self._spec(*times, *self.effort.divide(steps)) for times, steps in pairs]

    def _first_plan(self) -> list[WindowSpec]:
        if self.chooses_windows:
            return self.propose(self.survey, steadiness=self._steadiness(self.survey))
        recipe, natural = self.recipe, self.propose(self.survey)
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

    def _steadiness(self, survey: Survey) -> float:
        """Return how many times longer than usual a window may be, because little changes.

        The change is the estimated error of a solution that just keeps the starting state, for as
        long as nothing is known to happen. Waves may cross a steady flow any number of times. The
        result is infinite if the state is uniform, and nothing at all changes it.
        """
        stop = min(stop for stop in self.stops if stop > survey.start)
        usual = self._full_length(*self._time_scales(survey))
        is_simple = self.problem.law.dimension == 1 and not self.problem.family
        if not (self.acts and is_simple):
            return 0.0
        window = Window(self.problem, WindowSpec(survey.start, stop, False), survey.own_profile)
        z = window.initial(cell_centres((0, 1), survey.samples.shape[1])[None])
        is_uniform = bool((z - z[:, :1]).abs().max() < STILL)
        if not is_uniform and stop - survey.start < 2 * usual:
            return 0.0
        change = Balances(window, lambda points: survey.profile(points[1:])).rate_of_change()
        if is_uniform and change * (stop - survey.start) < STILL:
            return math.inf
        return STEADY_CHANGE / max(change * usual, 1e-9)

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
        travel *= 1.0 if self.chooses_windows else FIXED_TRAVEL
        return min(DECAYS * decay, travel, self.t_end)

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
