"""The exact Riemann solution for an ideal gas, after Toro (2009), chapter 4."""

import numpy as np
from scipy.optimize import brentq


def star_state(left: np.ndarray, right: np.ndarray, gamma: float) -> tuple[float, float]:
    """Pressure and velocity between the two outer waves, for states (rho, u, p)."""

    def drop(state: np.ndarray, pressure: float) -> float:
        """The loss of velocity across the wave that takes ``state`` to ``pressure``."""
        rho, _, p = state
        if pressure > p:
            return (pressure - p) / np.sqrt(rho * ((gamma + 1) * pressure + (gamma - 1) * p) / 2)
        c = np.sqrt(gamma * p / rho)
        return 2 * c / (gamma - 1) * ((pressure / p) ** ((gamma - 1) / (2 * gamma)) - 1)

    def mismatch(log_pressure: float) -> float:
        pressure = np.exp(log_pressure)
        return drop(left, pressure) + drop(right, pressure) + right[1] - left[1]

    pressure = np.exp(brentq(mismatch, -600, np.log(max(left[2], right[2])) + 60, maxiter=500))
    return pressure, left[1] - drop(left, pressure)


def riemann(left: np.ndarray, right: np.ndarray, speed: np.ndarray, gamma: float) -> np.ndarray:
    """(rho, u, p) at x / t = ``speed``, with shape (3, ...)."""
    pressure, velocity = star_state(left, right, gamma)
    on_left = _left_of_contact(left, pressure, velocity, speed, gamma)
    on_right = _left_of_contact(right * [1, -1, 1], pressure, -velocity, -speed, gamma)
    on_right[1] *= -1
    return np.where(speed < velocity, on_left, on_right)


def _left_of_contact(
    state: np.ndarray, pressure: float, velocity: float, speed: np.ndarray, gamma: float
) -> np.ndarray:
    rho, u, p = state
    c, ratio, mu = np.sqrt(gamma * p / rho), pressure / p, (gamma - 1) / (gamma + 1)
    if ratio > 1:
        ahead = speed < u - c * np.sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
        behind = rho * (ratio + mu) / (mu * ratio + 1), velocity, pressure
        return np.stack([np.where(ahead, a, b) for a, b in zip(state, behind, strict=True)])
    c_star = c * ratio ** ((gamma - 1) / (2 * gamma))
    sound = np.clip((1 - mu) * c + mu * (u - speed), c_star, c)
    expansion = (sound / c) ** (2 / (gamma - 1))
    return np.stack([rho * expansion, u + 2 * (c - sound) / (gamma - 1), p * expansion**gamma])
