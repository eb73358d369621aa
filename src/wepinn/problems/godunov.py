"""The flux between two states of a scalar law, for a flux that may differ from point to point."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import isotonic_regression
from torch import Tensor

from wepinn.problems.domain import Interval, column, placed

Flux = Callable[[Tensor], Tensor]
"""Acts point by point. Its coefficients broadcast against the trailing axes of the states."""

SAMPLES, PASSES = 257, 3


@torch.no_grad()
def turning_states(flux: Flux, limits: Interval, like: Tensor) -> Tensor:
    """Return states (k, ...) that hold all extrema within ``limits``; ``like`` has shape (...)."""
    nodes = column(torch.linspace(-1, 1, SAMPLES), like[None].double()).expand(-1, *like.shape)
    radius = (limits[1] - limits[0]) / 2
    states = limits[0] + radius * (1 + nodes)
    changes = flux(states).diff(dim=0)
    rises = changes > 1e-12 * changes.nan_to_num(0, 0, 0).abs().max()
    is_turn = rises[1:] != rises[:-1]
    index = is_turn.double().topk(max(int(is_turn.sum(0).max()), 1), 0).indices
    turns, sign = states[1:-1].gather(0, index), 2.0 * rises.gather(0, index) - 1
    for _ in range(PASSES - 1):
        radius *= 2 / (SAMPLES - 1)
        states = turns + radius * nodes[:, None]
        turns = states.gather(0, (sign * flux(states)).max(0, keepdim=True).indices)[0]
    return turns.to(like)


def godunov(flux: Flux, left: Tensor, right: Tensor, turns: Tensor) -> Tensor:
    """Return the least flux between the states (...) if left <= right, and else the greatest."""
    low, high = torch.minimum(left, right), torch.maximum(left, right)
    turns = placed(turns, low)  # an estimate on the CPU uses a law that trains on a GPU
    turns = turns.view(len(turns), *[1] * (low.ndim + 1 - turns.ndim), *turns.shape[1:])
    fluxes = flux(torch.cat([low[None], high[None], turns.clamp(low, high)]))
    # Not aminmax, which has no derivative in torch 2.8.
    return torch.where(left <= right, fluxes.amin(0), fluxes.amax(0))


def allowed(flux: Flux, sides: Tensor, turns: Tensor, limits: Interval, convex: bool) -> Tensor:
    """Return what each side (..., 2, n) of a jump in the flux lets through, in the same shape.

    That is the demand on the left and the supply on the right (Daganzo; Lebacque). Each is
    Godunov's flux against one of the ``limits``, which enclose all states.
    """
    low, high = limits[::-1] if convex else limits
    is_left = torch.arange(2, device=sides.device)[:, None] == 0
    return godunov(flux, sides.where(is_left, high), sides.where(~is_left, low), turns)


def crossing(allowed: Tensor, convex: bool) -> Tensor:
    """Return the least (..., 1, n) of the allowed fluxes (..., k, n); if convex, the greatest."""
    return allowed.amax(-2, keepdim=True) if convex else allowed.amin(-2, keepdim=True)


def envelope_slopes(densities: Tensor | np.ndarray, fluxes: Tensor | np.ndarray) -> np.ndarray:
    """Return the wave speeds (n - 1,) between n states that lead from a jump's left to its right.

    They are the slopes of the flux's convex envelope, or of its concave one if the states fall
    (Osher, 1984). That makes them the closest rising fit to the slopes of the flux.
    """
    steps = np.diff(densities)
    return isotonic_regression(np.diff(fluxes) / steps, weights=abs(steps)).x
