"""The exact Riemann solution for shallow water over a wet bed."""

import numpy as np
from scipy.optimize import brentq


def middle_state(left: np.ndarray, right: np.ndarray, gravity: float) -> tuple[float, float]:
    """Depth and velocity between the two waves, for states (h, u)."""

    def drop(h: float, depth: float) -> float:
        """The loss of velocity across the wave that takes ``h`` to ``depth``."""
        if depth > h:
            return (depth - h) * np.sqrt(gravity * (1 / h + 1 / depth) / 2)
        return 2 * (np.sqrt(gravity * depth) - np.sqrt(gravity * h))

    def mismatch(log_depth: float) -> float:
        depth = np.exp(log_depth)
        return drop(left[0], depth) + drop(right[0], depth) + right[1] - left[1]

    depth = np.exp(brentq(mismatch, -600, np.log(max(left[0], right[0])) + 60, maxiter=500))
    return depth, left[1] - drop(left[0], depth)


def riemann(left: np.ndarray, right: np.ndarray, speed: np.ndarray, gravity: float) -> np.ndarray:
    """(h, u) at x / t = ``speed``, with shape (2, ...)."""
    depth, velocity = middle_state(left, right, gravity)
    on_left = _left_wave(left, depth, velocity, speed, gravity)
    on_right = _left_wave(right * [1, -1], depth, -velocity, -speed, gravity)
    on_right[1] *= -1
    return np.where(speed < velocity, on_left, on_right)


def _left_wave(
    state: np.ndarray, depth: float, velocity: float, speed: np.ndarray, gravity: float
) -> np.ndarray:
    h, u = state
    if depth > h:
        ahead = speed < u - np.sqrt(gravity * depth * (depth + h) / (2 * h))
        return np.stack([np.where(ahead, h, depth), np.where(ahead, u, velocity)])
    c = np.sqrt(gravity * h)
    celerity = np.clip((u + 2 * c - speed) / 3, np.sqrt(gravity * depth), c)
    return np.stack([celerity**2 / gravity, u + 2 * (c - celerity)])
