"""The exact solution of viscous Burgers on the whole line (Hopf 1950; Cole 1951)."""

import math

import numpy as np

from wepinn.reference.scalar import Function

TAIL = 8  # standard deviations of the heat kernel that count


def spacing(viscosity: float, t: float, spread: float, length: float) -> float:
    """The step of a quadrature that resolves the heat kernel, the viscous layers and the data."""
    return min(math.sqrt(2 * viscosity * t) / 4, viscosity / max(2 * spread, 1e-300), length / 1024)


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
