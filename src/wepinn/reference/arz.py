"""The exact Riemann solution of the Aw-Rascle-Zhang model (Aw and Rascle 2000)."""

import numpy as np

from wepinn.problems.laws.arz import ARZ


def riemann(left: np.ndarray, right: np.ndarray, speed: np.ndarray, law: ARZ) -> np.ndarray:
    """(rho, v) at x / t = ``speed``, with shape (2, ...).

    A shock or a fan keeps w = v + p and reaches the right's speed, at which a contact follows.
    """
    (rho, v), gamma = left, law.gamma
    w = v + law.hesitation(rho)

    def density(p: np.ndarray) -> np.ndarray:
        return law.rho_max * (p / law.v_max) ** (1 / gamma)

    first, last = w - v, w - right[1]  # the hesitation before and after the first wave
    if right[1] < v:
        shock = (density(last) * right[1] - rho * v) / (density(last) - rho)
        p = np.where(speed < shock, first, last)
    else:
        p = np.clip((w - speed) / (1 + gamma), last, first)
    return np.stack([np.where(speed < right[1], density(p), right[0]), w - p])
