"""The exact Riemann solution for shallow water over a level bed, wet or dry."""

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
    left_front = left[1] + 2 * np.sqrt(gravity * left[0])
    right_front = right[1] - 2 * np.sqrt(gravity * right[0])
    if left[0] == 0 or right[0] == 0 or left_front <= right_front:
        # Dry ground lies between the two sides, so each runs out by itself.
        mirrored = ritter(right * [1, -1], -speed, gravity)
        mirrored[1] *= -1
        return ritter(left, speed, gravity) + mirrored
    depth, velocity = middle_state(left, right, gravity)
    on_left = _left_wave(left, depth, velocity, speed, gravity)
    on_right = _left_wave(right * [1, -1], depth, -velocity, -speed, gravity)
    on_right[1] *= -1
    return np.where(speed < velocity, on_left, on_right)


def ritter(state: np.ndarray, speed: np.ndarray, gravity: float) -> np.ndarray:
    """(h, u) at x / t = ``speed``, for water on the left of dry ground (Ritter 1892)."""
    h, u = state
    c = np.sqrt(gravity * h)
    celerity = np.clip((u + 2 * c - speed) / 3, 0, c)
    return np.stack([celerity**2 / gravity, np.where(celerity > 0, u + 2 * (c - celerity), 0)])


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
