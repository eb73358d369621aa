"""The one weak residual behind the weak loss, the entropy loss, VPINN and the diagnostics."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from wepinn.problems.domain import mesh
from wepinn.scaling.laws import Balance
from wepinn.weakform.families import Family
from wepinn.weakform.grids import Grid
from wepinn.weakform.projection import projections


class WeakResidual(nn.Module):
    """For each product phi = phi_0(t) phi_1(x) ..., the integral of U phi_t + F . grad phi.

    With `data_term` added, it is zero for a conserved density and not negative for an entropy.
    """

    def __init__(self, families: Sequence[Family], grid: Grid, projection: str = "matrix") -> None:
        super().__init__()
        pairs = [
            projections(f, axis, projection) for f, axis in zip(families, grid.axes, strict=True)
        ]
        self.values = nn.ModuleList(values for values, _ in pairs)
        self.slopes = nn.ModuleList(slopes for _, slopes in pairs)
        self.times = len(grid.axes[0].points)

    def forward(self, balance: Balance, first_row: int = 0) -> Tensor:
        """Map fields (k, t, x[, y]) to coefficients (k, modes in t, modes in x[, modes in y]).

        Fields may cover only the times from ``first_row`` on; the parts' results add up.
        """
        density = self._in_space(balance.density, derivative=0)
        flux = self._in_space(balance.fluxes[0], derivative=1)
        for axis, other in enumerate(balance.fluxes[1:], 2):
            flux = flux + self._in_space(other, derivative=axis)
        density, flux = density.movedim(1, -1), flux.movedim(1, -1)
        missing = self.times - density.shape[-1]
        if missing:
            margins = (first_row, missing - first_row)
            density, flux = nn.functional.pad(density, margins), nn.functional.pad(flux, margins)
        return (self.slopes[0](density) + self.values[0](flux)).movedim(-1, 1)

    def _in_space(self, field: Tensor, derivative: int) -> Tensor:
        for axis in range(len(self.values) - 1, 0, -1):
            project = self.slopes[axis] if axis == derivative else self.values[axis]
            field = project(field.movedim(1 + axis, -1)).movedim(-1, 1 + axis)
        return field


def data_term(
    families: Sequence[Family], grid: Grid, initial: Callable[[Tensor], Balance], periodic: bool
) -> Tensor:
    """int U0 phi(0, x) dx, plus int F(U0(0)) phi(t, 0) - F(U0(1)) phi(t, 1) dt at fixed ends.

    ``initial`` gives the densities and fluxes of the initial data at points (d, ...).
    """
    (time, *space), (time_axis, *space_axes) = families, grid.axes
    density = initial(mesh(*(axis.points for axis in space_axes))).density
    for family, axis in zip(space, space_axes, strict=True):
        density = torch.tensordot(density, axis.integrals(family.values), dims=([1], [1]))
    ends = torch.tensor([0.0, 1.0], dtype=torch.float64)
    term = torch.einsum("j,k...->kj...", time.values(ends)[:, 0], density)
    if periodic:
        return term
    inflow = (initial(ends[None]).fluxes[0] * (1 - 2 * ends)) @ space[0].values(ends).T
    return term + time_axis.integrals(time.values).sum(1)[:, None] * inflow[:, None]


def damping(families: Sequence[Family], power: float) -> Tensor:
    """(1 + |omega|^2)^-power / ||phi||^2 for each phi, with omega = ||grad phi|| / ||phi||.

    For sinusoids omega is the angular frequency, and the squared coefficients so weighted add up
    to a squared Sobolev norm of order -power.
    """
    x = (torch.arange(2048, dtype=torch.float64) + 0.5) / 2048
    sizes = mesh(*(family.values(x).square().mean(1) for family in families))
    slopes = mesh(*(family.slopes(x).square().mean(1) for family in families))
    return (1 + (slopes / sizes).sum(0)) ** -power / sizes.prod(0)
