"""What the data of a window tell before it is trained: how fast things happen, and how finely."""

import math

import numpy as np
import torch
from scipy.signal import find_peaks
from torch import Tensor

from wepinn.problems.coefficients import flux_of
from wepinn.problems.survey import Survey
from wepinn.scaling.fronts import SMALLEST_RISE

LEAST_GAP = 1e-3  # of the run: a jump that is nearer to another, or to an end, gets no seam
OVERFLOW = 0.05  # of the most by which a junction can be overfilled: enough to start a front
SOON = 0.05  # of the time of crossing: a queue that is born so early gets no seam


def crossing_time(survey: Survey) -> float:
    """Return the time that the fastest wave takes to cross the box, which may travel with it."""
    problem, rate = survey.problem, 0.0
    for (slowest, fastest), (start, end) in zip(survey.speeds, problem.intervals, strict=True):
        speed = (
            max(fastest, -slowest) if problem.ends or problem.varies else (fastest - slowest) / 2
        )
        rate = max(rate, speed / (end - start))
    return 1 / rate if rate > 0 else math.inf


def decay_time(survey: Survey) -> float:
    """Return the domain's length over the total variation of a 1D scalar law's wave speed.

    Within a few such times, waves have broken and met. The variation is that of the starting
    state and of the data that enter while a wave crosses, and at least that of one wave.
    """
    law = survey.first_law(survey.points[:, :1])
    speeds = law.wave_speeds(survey.states, 0)[0].clamp(*survey.speeds[0])
    # Counted from the lowest state on, so that a jump has all the speeds that it spans.
    so_far = np.append(0, speeds.diff().abs().cumsum(0))

    def variation(values: torch.Tensor) -> float:
        return float(abs(np.diff(np.interp(values, survey.states[0], so_far))).sum())

    inside, share = survey.samples[0], min(crossing_time(survey) / survey.duration, 1)
    ends = [survey.beyond(end, inside[None, [-side]])[0, :, 0] for _, side, end in survey.ends()]
    first = torch.cat([ends[0][:1], inside, ends[1][:1]] if ends else [inside, inside[:1]])
    total = max(variation(first) + share * sum(map(variation, ends)), so_far[-1])
    start, end = survey.problem.intervals[0]
    return (end - start) / total if total > 0 else math.inf


def data_jumps(survey: Survey) -> list[float]:
    """Return when the law switches, or an end's data jump by enough to send in a front."""
    low, high = survey.states.aminmax(dim=1)
    times = set(survey.problem.coefficients.switches)
    nudge = 1e-6 * survey.duration * torch.tensor([-1, 1])
    for axis, side, end in survey.ends():
        inside = survey.profile(survey.edge_points(axis, side)[:, :1]).expand(-1, 2)
        for time in end.jumps:
            rise = end.outside(inside, end.values(time + nudge.double())).diff()[:, 0].abs()
            if (rise > SMALLEST_RISE * (high - low)).any():
                times.add(time)
    gap, kept = LEAST_GAP * survey.duration, [0.0]
    for time in sorted(times):
        if kept[-1] + gap < time < survey.duration - gap:
            kept.append(time)
    return kept[1:]


def first_overflow(survey: Survey) -> float:
    """Return when waves first bring a junction more than it can pass, so that a queue is born.

    The time is infinite if they never do, or if that queue is there from the start.
    """
    soon = survey.start + SOON * crossing_time(survey)
    times = [_overflow(survey, *junction) for junction in survey.junctions * survey.scalar]
    return min((time for time in times if time > soon), default=math.inf)


def _overflow(survey: Survey, position: float, before: float, after: float) -> float:
    """Follow the data along their characteristics, under the law on the near side of a junction."""
    assert survey.attainable is not None
    sign = -1 if survey.attainable.convex else 1  # a convex flux is a road's, seen in a mirror
    places = [survey.points.new_tensor([[place]]) for place in (before, after)[::sign]]
    near, far = (survey.first_law(place) for place in places)
    most, capacity = ((sign * flux_of(law)(survey.states[0])).max() for law in (near, far))
    t, x, u = _all_data(survey)
    start, end = survey.problem.intervals[0]
    ways, speeds = sign * (position - x), sign * near.wave_speeds(u[None], 0)[0]
    ways = ways if survey.problem.ends else ways % (end - start)
    if most <= capacity or speeds[ways.where(ways > 0, torch.inf).argmin()] <= 0:
        return math.inf
    is_too_much = sign * flux_of(near)(u) > torch.lerp(capacity, most, OVERFLOW)
    arrives = is_too_much & (ways > 0) & (speeds > 0)
    return float((t + ways / speeds).where(arrives, torch.inf).min())


def _all_data(survey: Survey) -> Tensor:
    """Return rows t, x and u along a scalar's left end, start and right end, with jumps filled."""
    x, u = survey.points[0], survey.samples[0]
    parts = [torch.stack([torch.full_like(x, survey.start), x, u])]
    for _, side, end in survey.ends():
        place = survey.edge_points(0, side)[0].expand_as(survey.times)
        rows = torch.stack([survey.times, place, survey.beyond(end, u[None, [-side]])[0, :, 0]])
        parts = [*parts, rows] if side else [rows.flip(1), *parts]
    data = torch.cat(parts, 1)[..., None]
    return torch.lerp(data[:, :-1], data[:, 1:], torch.linspace(0, 1, 33).double()).flatten(1)


def crests(survey: Survey) -> int:
    """Return the number of crests of a 1D starting state, in the variable that has the most."""
    samples = survey.samples.clone()
    samples[0] += survey.offset(survey.points)
    low, high = survey.states.aminmax(dim=1)
    heights = SMALLEST_RISE * (high - low) + 1e-9 * high.abs()
    pairs = zip(samples.numpy(), heights.tolist(), strict=True)
    return max(len(find_peaks(row, prominence=height or None)[0]) for row, height in pairs)
