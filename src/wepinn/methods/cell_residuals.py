"""The integral form of the law, on each cell of a batch's grid."""

import math

import torch
from torch import Tensor

from wepinn.methods.base import Method
from wepinn.networks.base import Branches
from wepinn.problems.domain import placed
from wepinn.scaling.laws import Balance
from wepinn.weakform.batch import Batch
from wepinn.weakform.grids import Axis


def cell_residuals(
    method: Method, batch: Batch, branches: Branches, with_entropy: bool = True
) -> list[Tensor]:
    """Return each cell's outflow less its source, for the conserved quantities and the entropies.

    There is one tensor (k, t, x[, y]) for the conserved densities, which is 0 for a solution, and
    one for the entropies, which is at most 0. They cover the whole grid on every rank, and add up
    to the balance of any union of cells. The window's start and ends enter through the outer edges.
    """
    law, first_place = method.law, batch.first_place
    balances = batch.balances(law, branches, with_entropy)
    starts = batch.first_face or [
        start.density
        for start in law.averaged(batch.initial_states, lambda z: z, first_place, with_entropy)
    ]
    residuals = []
    for balance, start, kind in zip(
        balances, starts, (law.conservation, law.entropy), strict=False
    ):
        crossings = dict(balance.crossings or {})
        for (axis, side), state in method.problem.resting.items():
            flux = kind(placed(state, start)[:, None]).fluxes[axis]
            crossings[axis, side] = flux.view(-1, *[1] * (start.ndim - 1))
        whole = balance.map(batch.whole)._replace(crossings=crossings)
        residuals.append(_outflow(whole, start, batch.grid.axes))
    return residuals


def _outflow(balance: Balance, start: Tensor, axes: tuple[Axis, ...]) -> Tensor:
    """``balance`` has every row and then the last face, and no crossings if the box is periodic."""
    density, end = balance.density[:, :-1], balance.density[:, -1:]
    widths = [_along(index, axis.edges.diff(), density) for index, axis in enumerate(axes)]
    changes = [_change(density, 0, axes[0], start[:, None], end)]
    for index, flux in enumerate(balance.fluxes, 1):
        first, last = flux.narrow(1 + index, 0, 1), flux.narrow(1 + index, -1, 1)
        if balance.crossings:
            sides = (balance.crossings[index - 1, side].unsqueeze(1 + index) for side in (0, 1))
            low, high = (side.expand_as(first) for side in sides)
        else:
            low = high = (first + last) / 2
        changes.append(_change(flux, index, axes[index], low, high)[:, :-1])
    means = torch.stack([change / width for change, width in zip(changes, widths, strict=True)])
    source = 0 if balance.source is None else balance.source[:, :-1]
    return (means.sum(0) - source) * math.prod(widths)


def _change(values: Tensor, index: int, axis: Axis, low: Tensor, high: Tensor) -> Tensor:
    """Return the change of ``values`` across each cell, interpolated on the inner edges."""
    share = _along(index, (axis.edges[1:-1] - axis.points[:-1]) / axis.points.diff(), values)
    before, after = (values.narrow(1 + index, at, len(axis.points) - 1) for at in (0, 1))
    return torch.cat([low, torch.lerp(before, after, share), high], 1 + index).diff(dim=1 + index)


def _along(index: int, numbers: Tensor, like: Tensor) -> Tensor:
    """Return numbers (n,) shaped to broadcast along the grid's axis ``index`` of (k, t, x[, y])."""
    return placed(numbers, like).view(-1, *[1] * (like.ndim - 2 - index))
