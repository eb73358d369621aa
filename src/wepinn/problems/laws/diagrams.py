"""Fundamental diagrams: the speed V of traffic at density rho, whose flow is rho V.

``wave_speed`` is how fast waves run upstream through a jam.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

EMPTY = 1e-6  # of the jam density


def greenshields(rho: Tensor, v_max: Any, rho_max: Any, wave_speed: Any = None) -> Tensor:
    """V = v_max (1 - rho / rho_max)."""
    return v_max * (1 - rho / rho_max)


def triangular(rho: Tensor, v_max: Any, rho_max: Any, wave_speed: Any) -> Tensor:
    """rho V = min(v_max rho, wave_speed (rho_max - rho))."""
    return (wave_speed * (rho_max / rho.clamp(min=EMPTY * rho_max) - 1)).clamp(max=v_max)


def newell(rho: Tensor, v_max: Any, rho_max: Any, wave_speed: Any) -> Tensor:
    """V = v_max (1 - exp(wave_speed / v_max (1 - rho_max / rho)))."""
    spacing = rho_max / rho.clamp(min=EMPTY * rho_max)
    return -v_max * torch.expm1((wave_speed / v_max * (1 - spacing)).clamp(min=-30))


DIAGRAMS: dict[str, Callable[..., Tensor]] = {
    speed.__name__: speed for speed in (greenshields, triangular, newell)
}
