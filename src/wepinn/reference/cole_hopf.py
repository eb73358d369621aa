"""The exact solution of viscous Burgers on the whole line (Hopf 1950; Cole 1951)."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.problem import Problem
from wepinn.reference.scalar import Function
from wepinn.reference.whole_line import ends_of, state_beyond

TAIL = 8  # standard deviations of the heat kernel that count
MAX_FEET = 2**15


def solver(
    problem: Problem, times: Tensor, axes: list[Tensor]
) -> Callable[[float], np.ndarray] | None:
    """The solution at a time, if the flux is quadratic: its wave speed then solves Burgers.

    An end that is held where waves stand still is a mirror that reverses their speed. No other
    data at an end fit the whole line.
    """
    law = problem.law
    if law.dimension > 1 or not law.conserves_its_variables or not problem.curvature(0):
        return None
    states, viscosity = problem.attained_states(), problem.viscosity
    u, speeds = states[0], problem.law.wave_speeds(states, 0)[0]
    gain = float((speeds[-1] - speeds[0]) / (u[-1] - u[0]))
    at_rest = float(u[0] - speeds[0] / gain)
    (slowest, fastest), mirrors = problem.speeds[0], ends_of(problem, "data")
    misfits = [
        speeds - gain * (u - at_rest),
        *(gain * (state_beyond(e) - at_rest) for e in mirrors),
    ]
    if torch.cat(misfits).abs().max() > 1e-9 * (fastest - slowest):
        return None
    if mirrors:
        slowest, fastest = min(slowest, -fastest), max(fastest, -slowest)
    start, length = problem.domain.x[0], problem.domain.x[1] - problem.domain.x[0]

    def initial(y: np.ndarray) -> np.ndarray:
        if len(mirrors) == 2:
            y = start + (y - start) % (2 * length)
        sign = np.ones_like(y)
        for end in mirrors:
            edge = problem.domain.x[end.side]
            mirrored = end.inward * (y - edge) < 0
            y, sign = np.where(mirrored, 2 * edge - y, y), np.where(mirrored, -sign, sign)
        return sign * gain * (problem.profile(torch.tensor(y[None]))[0].numpy() - at_rest)

    def step(t: float) -> float:
        """A spacing that resolves the heat kernel, the viscous layers and the data."""
        layer = viscosity / (fastest - slowest)
        return min(math.sqrt(2 * viscosity * t) / 4, layer / 2, length / 1024)

    def snapshot(t: float) -> np.ndarray:
        x = axes[0].numpy()
        return (
            at_rest + viscous_burgers(initial, (slowest, fastest), viscosity, t, x, step(t)) / gain
        )

    for t in times[times > 0].tolist():
        reach = (fastest - slowest) * t + 2 * TAIL * math.sqrt(2 * viscosity * t)
        if (length + reach) / step(t) > MAX_FEET:
            return None
    return snapshot


def viscous_burgers(
    initial: Function,
    extremes: tuple[float, float],
    viscosity: float,
    t: float,
    x: np.ndarray,
    step: float,
) -> np.ndarray:
    """u at time t > 0 and rising points x, for initial data that lie between ``extremes``.

    It is the mean of (x - y) / t over y, with the weight exp(-G / (2 viscosity)), where
    G = int^y u0 + (x - y)^2 / (2 t).
    """
    tail = TAIL * math.sqrt(2 * viscosity * t)
    before, after = -extremes[1] * t - tail, -extremes[0] * t + tail
    y = np.arange(x[0] + before, x[-1] + after + 2 * step, step)
    means = initial(y[:-1, None] + step * (np.arange(16) + 0.5) / 16).mean(1)
    mass = np.concatenate([[0], step * means.cumsum()])

    # Only feet within the reach of the waves and the kernel matter to a point.
    first = ((x - x[0]) / step).astype(int)
    window = (first[:, None] + np.arange(math.ceil((after - before) / step))).clip(max=len(y) - 1)
    offset = x[:, None] - y[window]
    exponent = -(mass[window] + offset**2 / (2 * t)) / (2 * viscosity)
    weight = np.exp((exponent - exponent.max(1, keepdims=True)).clip(min=-100))
    return (weight * offset).sum(1) / (t * weight.sum(1))
