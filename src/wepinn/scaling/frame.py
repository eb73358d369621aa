"""The map from the user's time and space to a window's unit box, and where that box stands.

A box that follows the waves travels with them, so that they cross as few cells as they can. Unless
it is periodic, it also spends no cells where they never come.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, cast

import torch
from torch import Tensor

from wepinn.problems.domain import Interval, at_time, column, mesh
from wepinn.problems.problem import Problem
from wepinn.problems.survey import Survey
from wepinn.scaling.known_fields import running_source


@dataclass(frozen=True)
class Frame:
    """(t, x) -> (s / duration, (x - origin - drift s) / length) with s = t - start, by axis."""

    start: float
    duration: float
    origin: list[float]
    length: list[float]
    drift: list[float]

    def to_unit(self, points: Tensor) -> Tensor:
        """Map points (1 + d, ...) with time first. Any rows of a family's members are kept."""
        t, x, members = points.tensor_split([1, 1 + len(self.origin)])
        moved = x - column(self.origin, x) - column(self.drift, x) * (elapsed := t - self.start)
        return torch.cat([elapsed / self.duration, moved / column(self.length, x), members])

    def from_unit(self, unit: Tensor) -> Tensor:
        t, x, members = unit.tensor_split([1, 1 + len(self.origin)])
        moved = column(self.origin, x) + column(self.drift, x) * (elapsed := self.duration * t)
        return torch.cat([self.start + elapsed, moved + column(self.length, x) * x, members])

    def unit_speed(self, speed: float, axis: int) -> float:
        return (speed - self.drift[axis]) * self.duration / self.length[axis]


# What counts as a wave, relative to a variable's range: in data, and in a trained window's end.
DATA_TOLERANCE, SEAM_TOLERANCE = 1e-4, 4e-3


class Box(NamedTuple):
    frame: Frame
    resting: dict[tuple[int, int], Tensor]
    """By (axis, side), the state (m,) at each side that no wave reaches."""


def whole_box(survey: Survey) -> Box:
    """Return the domain itself, for waves that may be anywhere."""
    starts, ends = zip(*survey.problem.intervals, strict=True)
    lengths = [end - start for start, end in zip(starts, ends, strict=True)]
    return Box(Frame(survey.start, survey.duration, list(starts), lengths, [0.0] * len(ends)), {})


def fit_box(survey: Survey, follow_waves: bool) -> Box:
    problem, dimension = survey.problem, survey.law.dimension
    intervals, drift = list(problem.intervals), [0.0] * dimension
    is_uniform = not problem.coefficients and running_source(problem) is None
    if follow_waves and not problem.ends and is_uniform:
        speeds = (survey.law.wave_speeds(survey.samples, axis) for axis in range(dimension))
        drift = [float(along.mean()) for along in speeds]
    calm = _calm_ends(survey)
    resting: dict[tuple[int, int], Tensor] = {}
    for axis in {axis for axis, _ in calm}:
        states = [calm.get((axis, side)) for side in (0, 1)]
        limits = _speed_limits(survey, axis, states)
        start, end = intervals[axis]
        low, high = _range_of_influence(survey, axis, states, limits, 0.0)
        unreached = states[0] is not None and low >= start, states[1] is not None and high <= end
        resting |= {(axis, side): calm[axis, side] for side in (0, 1) if unreached[side]}
        if not follow_waves:
            continue
        low, high = _with_margin((low, high), end - start)
        intervals[axis] = (
            max(low, start) if unreached[0] else start,
            min(high, end) if unreached[1] else end,
        )
        if dimension == 1 and len(calm) == 2 and _may_travel(survey, unreached):
            speed = sum(limits) / 2
            low, high = _with_margin(
                _range_of_influence(survey, axis, states, limits, speed), end - start
            )
            standing = intervals[0][1] - intervals[0][0] if all(unreached) else 1.1 * (end - start)
            if high - low <= (1 + 1e-9) * standing:
                intervals, drift, resting = [(low, high)], [speed], calm
    origin, length = [low for low, _ in intervals], [high - low for low, high in intervals]
    return Box(Frame(survey.start, survey.duration, origin, length, drift), resting)


def disturbed_share(survey: Survey) -> float:
    """Return the share of the domain that the starting waves span, along the worst axis."""
    calm, shares = _calm_ends(survey), []
    for axis, (start, end) in enumerate(survey.problem.intervals):
        rest = [calm.get((axis, side)) for side in (0, 1)]
        low, high = _with_margin(_range_of_influence(survey, axis, rest, (0, 0), 0.0), end - start)
        shares.append((high - low) / (end - start))
    return min(max(shares), 1)


def _may_travel(survey: Survey, unreached: tuple[bool, bool]) -> bool:
    """Return whether the box may travel, which ignores the ends: they are open or not reached."""
    ends = survey.problem.ends[0]
    open_to_waves = [survey.scalar and end.kind == "open" for end in ends]
    return all(a or b for a, b in zip(unreached, open_to_waves, strict=True))


def _calm_ends(survey: Survey) -> dict[tuple[int, int], Tensor]:
    """Return the ends that still have one initial state all along, and send in no wave."""
    problem = survey.problem
    if problem.family or not (problem.conserves or _has_only_a_reaction(problem)):
        return {}
    calm = {}
    for axis, side, end in survey.ends():
        points = survey.edge_points(axis, side)
        state = problem.profile(points)[:, :1]
        outside = survey.beyond(end, state.expand(-1, points.shape[1]), points).flatten(1)
        if end.kind == "joined":
            continue
        if problem.has_source and cast(Tensor, problem.source(state, at_time(0.0, points))).any():
            continue
        if not _disturbed(survey, torch.cat([survey.profile(points), outside], 1), state).any():
            calm[axis, side] = state[:, 0]
    # In 2D, waves from one end run along the others.
    return calm if survey.law.dimension == 1 or len(calm) == 4 else {}


@lru_cache(maxsize=1)
def _has_only_a_reaction(problem: Problem) -> bool:
    """Return whether a scalar law in 1D is conservative but for a source that depends on u alone.

    Where such a source vanishes, a constant state stays constant.
    """
    survey = Survey(problem)
    if not survey.scalar or problem.law.dimension > 1 or problem.viscosity or problem.coefficients:
        return False
    states = survey.states[0, 1 :: survey.states.shape[1] // 5]
    grid = mesh(states, survey.times, survey.points[0, ::4])
    source = cast(Tensor, problem.source(grid[:1], grid[1:]))[0]
    return bool((source == source[:, :1, :1]).all())


def _disturbed(survey: Survey, states: Tensor, rest: Tensor) -> Tensor:
    """Return where states (m, ...) differ from ``rest``, with shape (...)."""
    low, high = survey.states.aminmax(dim=1)
    least = column(tolerance(survey) * (high - low), states)
    return ((states - column(rest.flatten(), states)).abs() > least).any(0)


def tolerance(survey: Survey) -> float:
    """Return the least change that counts as a wave, relative to a variable's range."""
    return DATA_TOLERANCE if survey.first else SEAM_TOLERANCE


def _speed_limits(survey: Survey, axis: int, rest: list[Tensor | None]) -> Interval:
    """Return bounds on how fast any state can run into the resting ones."""
    if survey.scalar:
        return survey.speeds[axis]
    slowest, fastest = survey.speeds[axis]
    states = survey.states[:, :: max(survey.states.shape[1] // 4096, 1)]
    if rest[0] is not None:
        fan = survey.law.fan_speeds(rest[0][:, None].expand_as(states), states, axis)
        slowest = float(fan[0].min())
    if rest[1] is not None:
        fan = survey.law.fan_speeds(states, rest[1][:, None].expand_as(states), axis)
        fastest = float(fan[1].max())
    return slowest, fastest


def _range_of_influence(
    survey: Survey, axis: int, rest: list[Tensor | None], limits: Interval, drift: float
) -> Interval:
    """Return an interval on ``axis`` that no wave leaves, if it moves at the speed ``drift``."""
    (start, end), x = survey.problem.intervals[axis], survey.points[axis]
    low, high = start, end
    if rest[0] is not None:
        waves = x[_disturbed(survey, survey.samples, rest[0])]
        low = float(waves.min()) if len(waves) else end
    if rest[1] is not None:
        waves = x[_disturbed(survey, survey.samples, rest[1])]
        high = float(waves.max()) if len(waves) else start
    if (low, high) == (end, start):  # nothing happens anywhere
        return start, end
    slowest, fastest = limits
    return (
        low + min(slowest - drift, 0) * survey.duration,
        high + max(fastest - drift, 0) * survey.duration,
    )


def _with_margin(influence: Interval, domain_length: float) -> Interval:
    low, high = influence
    margin = max(0.05 * (high - low), 0.02 * domain_length)
    return low - margin, high + margin
