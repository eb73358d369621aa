"""Exact solutions of scalar laws, as plain functions of NumPy arrays."""

import math
from collections.abc import Callable

import numpy as np

from wepinn.problems.godunov import envelope_slopes

TAIL = 8  # standard deviations of the heat kernel that count

Function = Callable[[np.ndarray], np.ndarray]


def hopf_lax(
    initial: Function,
    table: tuple[np.ndarray, np.ndarray, np.ndarray],
    t: float,
    x: np.ndarray,
    feet: int = 2**14,
) -> np.ndarray:
    """Return the solution at time t > 0 and rising points x, for a convex or a concave flux.

    ``table`` holds rising states u over the data's range, f(u) and f'(u). Several characteristics
    x = y + t f'(u0(y)) may reach one point. The Hopf-Lax formula picks the one of least action,
    int^y u0 + t (u f'(u) - f(u)), if the flux is convex, and of greatest action if it is concave.
    """
    states, flux, speeds = table
    margin = 0.01 * (x[-1] - x[0] + t * np.ptp(speeds))
    y = np.linspace(x[0] - t * speeds.max() - margin, x[-1] - t * speeds.min() + margin, feet)
    y, u = _fill_jumps(initial, y, np.ptp(states))
    reached = y + t * np.interp(u, states, speeds)
    mass = np.concatenate([[0], np.cumsum(np.diff(y) * (u[1:] + u[:-1]) / 2)])
    action = mass + t * np.interp(u, states, states * speeds - flux)

    # Each pair of neighbouring characteristics offers a value to the points between them.
    first = np.searchsorted(x, reached)
    counts = np.diff(first).clip(0)
    pair = np.repeat(np.arange(len(counts)), counts)
    point = first[pair] + np.arange(len(pair)) - (counts.cumsum() - counts)[pair]
    offset = x[point] - reached[pair]
    offered = u[pair] + offset * np.diff(u)[pair] / np.diff(reached)[pair]
    cost = np.sign(speeds[-1] - speeds[0]) * (action[pair] + offset * (u[pair] + offered) / 2)
    order = np.lexsort((cost, point))
    return offered[order][np.unique(point[order], return_index=True)[1]]


def _fill_jumps(initial: Function, y: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Sample the data, finely at each jump, and pass through every state between its sides."""
    u = initial(y)
    for last in (False, True):
        parts = np.where(abs(np.diff(u)) > 0.01 * spread, 256, 1)
        index = np.concatenate([[0], np.repeat(1 / parts, parts).cumsum()])
        u, y = (np.interp(index, np.arange(len(v)), v) for v in (u, y))
        if not last:
            u = initial(y)
    return y, u


def osher(
    flux: Function, left: float, right: float, speed: np.ndarray, density: Function = np.asarray
) -> np.ndarray:
    """Return the Riemann solution at x / t = ``speed``, for any flux (Osher, 1984).

    It is the state between the two that minimises f(u) - speed U(u) if left < right, and maximises
    it otherwise: the point where the convex, or concave, envelope of f over the ``density`` U has
    that slope.
    """
    states = np.linspace(left, right, 2**16 + 1)
    return states[np.searchsorted(envelope_slopes(density(states), flux(states)), speed, "right")]


def viscous_burgers(
    initial: Function,
    extremes: tuple[float, float],
    viscosity: float,
    t: float,
    x: np.ndarray,
    step: float,
) -> np.ndarray:
    """Return u at time t > 0 and rising points x, for initial data between the ``extremes``.

    It is the mean of (x - y) / t over y, with the weight exp(-G / (2 viscosity)), where
    G = int^y u0 + (x - y)^2 / (2 t) (Hopf 1950; Cole 1951).
    """
    tail = TAIL * math.sqrt(2 * viscosity * t)
    before, after = -extremes[1] * t - tail, -extremes[0] * t + tail
    y = np.arange(x[0] + before, x[-1] + after + 2 * step, step)
    means = initial(y[:-1, None] + step * (np.arange(16) + 0.5) / 16).mean(1)
    mass = np.concatenate([[0], step * means.cumsum()])

    # Only feet in a point's domain of dependence, widened by the kernel, matter to it.
    first = ((x - x[0]) / step).astype(int)
    window = (first[:, None] + np.arange(math.ceil((after - before) / step))).clip(max=len(y) - 1)
    offset = x[:, None] - y[window]
    exponent = -(mass[window] + offset**2 / (2 * t)) / (2 * viscosity)
    weight = np.exp((exponent - exponent.max(1, keepdims=True)).clip(min=-100))
    return (weight * offset).sum(1) / (t * weight.sum(1))
