"""The flux between two states of a scalar law, for a flux that may differ from point to point."""

from collections.abc import Callable

import torch
from torch import Tensor

from wepinn.problems.domain import Interval, column, placed

Flux = Callable[[Tensor], Tensor]
"""Acts point by point. Its coefficients broadcast against the trailing axes of the states."""

SAMPLES, PASSES = 257, 3


@torch.no_grad()
def turning_states(flux: Flux, limits: Interval, like: Tensor) -> Tensor:
    """States (k, ...) that include every extremum within ``limits``, for points shaped ``like``."""
    nodes = column(torch.linspace(-1, 1, SAMPLES), like[None].double()).expand(-1, *like.shape)
    reach = (limits[1] - limits[0]) / 2
    states = limits[0] + reach * (1 + nodes)
    changes = flux(states).diff(dim=0)
    rises = changes > 1e-12 * changes.nan_to_num(0, 0, 0).abs().max()
    is_turn = rises[1:] != rises[:-1]
    index = is_turn.double().topk(max(int(is_turn.sum(0).max()), 1), 0).indices
    turns, sign = states[1:-1].gather(0, index), 2.0 * rises.gather(0, index) - 1
    for _ in range(PASSES - 1):
        reach *= 2 / (SAMPLES - 1)
        states = turns + reach * nodes[:, None]
        turns = states.gather(0, (sign * flux(states)).max(0, keepdim=True).indices)[0]
    return turns.to(like)


def godunov(flux: Flux, left: Tensor, right: Tensor, turns: Tensor) -> Tensor:
    """The least of the flux between the states (...) if left <= right, and else the greatest."""
    low, high = torch.minimum(left, right), torch.maximum(left, right)
    turns = placed(turns, low)  # an audit on the CPU uses a law that trains on a GPU
    turns = turns.view(len(turns), *[1] * (low.ndim + 1 - turns.ndim), *turns.shape[1:])
    fluxes = flux(torch.cat([low[None], high[None], turns.clamp(low, high)]))
    # Not aminmax, which has no derivative in torch 2.8.
    return torch.where(left <= right, fluxes.amin(0), fluxes.amax(0))


def allowed(flux: Flux, sides: Tensor, turns: Tensor, limits: Interval, convex: bool) -> Tensor:
    """What each side (..., 2, n) of a jump in the flux lets through it, with the same shape.

    That is the demand on the left and the supply on the right (Daganzo; Lebacque). Each is
    Godunov's flux against one of the ``limits``, which enclose all states.
    """
    low, high = limits[::-1] if convex else limits
    is_left = torch.arange(2, device=sides.device)[:, None] == 0
    return godunov(flux, sides.where(is_left, high), sides.where(~is_left, low), turns)


def crossing(allowed: Tensor, convex: bool) -> Tensor:
    """The least (..., 1, n) of the fluxes (..., k, n) that are allowed; if convex, the greatest."""
    return allowed.amax(-2, keepdim=True) if convex else allowed.amin(-2, keepdim=True)
