"""The exact solutions of the built-in systems' Riemann problems (Toro 2009, chapter 4).

Each maps the primitive states (m,) on either side of a jump to those (m, ...) at x / t = ``speed``.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from scipy.optimize import brentq

from wepinn.problems.laws.arz import ARZ


def gas(left: ndarray, right: ndarray, speed: ndarray, gamma: float) -> ndarray:
    """Return (rho, u, p) of an ideal gas."""
    mu, power = (gamma - 1) / (gamma + 1), (gamma - 1) / (2 * gamma)

    def drop(state: ndarray, pressure: float) -> float:
        rho, _, p = state
        if pressure > p:
            return (pressure - p) / np.sqrt(rho * ((gamma + 1) * pressure + (gamma - 1) * p) / 2)
        return 2 * np.sqrt(gamma * p / rho) / (gamma - 1) * ((pressure / p) ** power - 1)

    def wave(state: ndarray, pressure: float, speed: ndarray) -> ndarray:
        rho, u, p = state
        c, ratio = np.sqrt(gamma * p / rho), pressure / p
        if ratio > 1:
            ahead = speed < u - c * np.sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
            behind = rho * (ratio + mu) / (mu * ratio + 1), u - drop(state, pressure), pressure
            return np.stack([np.where(ahead, a, b) for a, b in zip(state, behind, strict=True)])
        sound = np.clip((1 - mu) * c + mu * (u - speed), c * ratio**power, c)
        expansion = (sound / c) ** (2 / (gamma - 1))
        return np.stack([rho * expansion, u + 2 * (c - sound) / (gamma - 1), p * expansion**gamma])

    return _joined(left, right, speed, 2, drop, wave)


def water(left: ndarray, right: ndarray, speed: ndarray, gravity: float) -> ndarray:
    """Return (h, u) of shallow water over a level bed, wet or dry."""

    def drop(state: ndarray, depth: float) -> float:
        if depth > (h := state[0]):
            return (depth - h) * np.sqrt(gravity * (1 / h + 1 / depth) / 2)
        return 2 * (np.sqrt(gravity * depth) - np.sqrt(gravity * h))

    def wave(state: ndarray, depth: float, speed: ndarray) -> ndarray:
        h, u = state
        if depth > h:
            ahead = speed < u - np.sqrt(gravity * depth * (depth + h) / (2 * h))
            return np.stack([np.where(ahead, h, depth), u - np.where(ahead, 0, drop(state, depth))])
        c = np.sqrt(gravity * h)
        celerity = np.clip((u + 2 * c - speed) / 3, np.sqrt(gravity * depth), c)
        return np.stack([celerity**2 / gravity, np.where(celerity > 0, u + 2 * (c - celerity), 0)])

    if min(left[0], right[0]) == 0 or left[1] - drop(left, 0) <= right[1] + drop(right, 0):
        # Dry ground lies between the two sides, so each runs out by itself (Ritter 1892).
        return wave(left, 0, speed) + _mirrored(wave(_mirrored(right), 0, -speed))
    return _joined(left, right, speed, 0, drop, wave)


def traffic(left: ndarray, right: ndarray, speed: ndarray, law: ARZ) -> ndarray:
    """Return (rho, v) in the model of Aw and Rascle (2000).

    A shock or a fan keeps w = v + p and reaches the right's speed, at which a contact follows.
    """
    (rho, v), gamma = left, law.gamma
    w = v + law.hesitation(rho)

    def density(p: ndarray) -> ndarray:
        return law.rho_max * (p / law.v_max) ** (1 / gamma)

    first, last = w - v, w - right[1]  # the hesitation before and after the first wave
    if right[1] < v:
        shock = (density(last) * right[1] - rho * v) / (density(last) - rho)
        p = np.where(speed < shock, first, last)
    else:
        p = np.clip((w - speed) / (1 + gamma), last, first)
    return np.stack([np.where(speed < right[1], density(p), right[0]), w - p])


def _joined(
    left: ndarray,
    right: ndarray,
    speed: ndarray,
    row: int,
    drop: Callable[[ndarray, float], float],
    wave: Callable[[ndarray, float, ndarray], ndarray],
) -> ndarray:
    """Return the two outer waves of a fluid, which share the velocity and ``row`` between them.

    Given that row's value in the middle, ``drop`` is the loss of velocity across the wave that runs
    left into a state, and ``wave`` gives its states. The other wave is such a one in a mirror.
    """

    def mismatch(logarithm: float) -> float:
        return drop(left, np.exp(logarithm)) + drop(right, np.exp(logarithm)) + right[1] - left[1]

    middle = np.exp(brentq(mismatch, -600, np.log(max(left[row], right[row])) + 60, maxiter=500))
    on_right = _mirrored(wave(_mirrored(right), middle, -speed))
    return np.where(speed < left[1] - drop(left, middle), wave(left, middle, speed), on_right)


def _mirrored(states: ndarray) -> ndarray:
    return np.stack([states[0], -states[1], *states[2:]])
