"""What the data of a window tell before it is trained: how fast things happen, and how finely."""

import math

import numpy as np
import torch
from scipy.signal import find_peaks

from wepinn.scaling.fronts import SMALLEST_RISE
from wepinn.scaling.survey import Survey

LEAST_GAP = 1e-3  # of the run: a jump that is nearer to another, or to an end, gets no seam


def crossing_time(survey: Survey) -> float:
    """That of the fastest wave through the domain. A periodic box travels with the waves."""
    problem, rate = survey.problem, 0.0
    for (slowest, fastest), (start, end) in zip(survey.speeds, problem.intervals, strict=True):
        speed = (
            max(fastest, -slowest) if problem.ends or problem.varies else (fastest - slowest) / 2
        )
        rate = max(rate, speed / (end - start))
    return 1 / rate if rate > 0 else math.inf


def decay_time(survey: Survey) -> float:
    """For a scalar law in 1D: the domain's length over the total variation of the wave speed.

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
    """The times at which the law switches, or an end's data jump by enough to send in a front."""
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


def crests(survey: Survey) -> int:
    """How many the starting state has in 1D, in the variable that has the most."""
    samples = survey.samples.clone()
    samples[0] += survey.offset(survey.points)
    low, high = survey.states.aminmax(dim=1)
    heights = SMALLEST_RISE * (high - low) + 1e-9 * high.abs()
    pairs = zip(samples.numpy(), heights.tolist(), strict=True)
    return max(len(find_peaks(row, prominence=height or None)[0]) for row, height in pairs)
