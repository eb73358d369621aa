"""The one weak residual behind the weak loss, the entropy loss, VPINN and the diagnostics."""

from collections.abc import Sequence
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from wepinn.problems.domain import at_time, mesh
from wepinn.scaling.laws import Balance
from wepinn.scaling.window import Window
from wepinn.weakform.grids import Grid
from wepinn.weakform.projection import MatrixProjection, projections, projections_in_time
from wepinn.weakform.test_functions import Basis


class WeakResidual(nn.Module):
    """For each product phi = phi_0(t) phi_1(x) ..., the integral of U phi_t + F . grad phi + S phi.

    Every face of the box adds what crosses it, times phi there. With all of them, the sum is zero
    for a conserved density and not negative for an entropy.
    """

    def __init__(
        self, families: Sequence[Basis], grids: Sequence[Grid], projection: str = "matrix"
    ) -> None:
        """The ``grids`` have one shape, and the ``shift`` of a call picks one of them."""
        super().__init__()
        ends = torch.tensor([0.0, 1.0], dtype=torch.float64)
        inward = [family.values(ends) * (1 - 2 * ends) for family in families]
        self.faces = nn.ModuleList(MatrixProjection([at[:, [s]]]) for at in inward for s in (0, 1))
        time, *space = zip(*(grid.axes for grid in grids), strict=True)
        pairs = [projections_in_time(families[0], time)]
        pairs += [projections(*pair, projection) for pair in zip(families[1:], space, strict=True)]
        self.values, self.slopes = (nn.ModuleList(kind) for kind in zip(*pairs, strict=True))
        self.rows = len(grids[0].times())

    def forward(self, balance: Balance, shift: Tensor | None = None, first_row: int = 0) -> Tensor:
        """Map fields (k, t, x[, y]) to coefficients (k, modes in t, modes in x[, modes in y]).

        This is the inside of the box and its last face, which is the fields' last row. They may
        cover only the rows from ``first_row`` on; the parts' results add up.
        """
        density = self._in_space(balance.density, shift, derivative=0)
        flux = self._in_space(balance.fluxes[0], shift, derivative=1)
        for axis, other in enumerate(balance.fluxes[1:], 2):
            flux = flux + self._in_space(other, shift, derivative=axis)
        if balance.source is not None:
            flux = flux + self._in_space(balance.source, shift, derivative=0)
        if missing := self.rows - density.shape[1]:
            margins = [0, 0] * (density.ndim - 2) + [first_row, missing - first_row]
            density, flux = pad(density, margins), pad(flux, margins)
        return self.slopes[0](density, 1, shift) + self.values[0](flux, 1, shift)

    def across(self, crossing: Tensor, axis: int, side: int, shift: Tensor | None = None) -> Tensor:
        """Return the coefficients of what crosses one face. Time is axis 0, the lower side is 0.

        ``crossing`` is a field without that axis: a density for time, and else a flux on all rows.
        """
        field = crossing.unsqueeze(1 + axis)
        for other in range(len(self.values)):
            field = field if other == axis else self.values[other](field, 1 + other, shift)
        return self.faces[2 * axis + side](field, 1 + axis, None)

    def crossings(self, balance: Balance, shift: Tensor | None = None) -> Tensor | int:
        """Return the coefficients of the ``crossings`` of a balance, which cover all rows."""
        crossings = (balance.crossings or {}).items()
        return sum(self.across(flux, 1 + axis, side, shift) for (axis, side), flux in crossings)

    def _in_space(self, field: Tensor, shift: Tensor | None, derivative: int) -> Tensor:
        for axis in range(len(self.values) - 1, 0, -1):
            project = self.slopes[axis] if axis == derivative else self.values[axis]
            field = project(field, 1 + axis, shift)
        return field


# On the fine grid of the data it is slow to build, and every stage asks for it again.
_shared_residual = lru_cache(maxsize=16)(WeakResidual)


def known_faces(families: Sequence[Basis], grid: Grid, window: Window, entropy: bool) -> Tensor:
    """The coefficients of the first face, and of the faces that no wave reaches, in float64."""
    residual = _shared_residual(tuple(families), (grid,))
    law = window.law.entropy if entropy else window.law.conservation
    cells = grid.crowded(window.spec.crowding, window.periodic)
    x = mesh(*(axis.points for axis in cells.axes[1:]))
    start = law(window.initial(x), window.place(at_time(0.0, x))).density
    total = residual.across(start * cells.stretch(grid), 0, 0)
    for (axis, side), state in window.resting.items():
        others = [len(along.points) for index, along in enumerate(grid.axes[1:]) if index != axis]
        shape = [len(grid.times()), *others]
        flux = law(state[:, None]).fluxes[axis].view(-1, *[1] * len(shape)).expand(-1, *shape)
        total = total + residual.across(flux, 1 + axis, side)
    return total


def damping(families: Sequence[Basis], power: float, speed: float = 1.0) -> Tensor:
    """(1 + |omega|^2)^-power / ||phi||^2 for each phi, with omega = ||grad phi|| / ||phi||.

    The derivative in time is divided by ``speed``.
    For sinusoids omega is the angular frequency, and the squared coefficients so weighted add up
    to a squared Sobolev norm of order -power.
    """
    sizes, slopes = (mesh(*squares) for squares in zip(*map(_mean_squares, families), strict=True))
    slopes[0] /= speed**2
    return (1 + (slopes / sizes).sum(0)) ** -power / sizes.prod(0)


def frequency_ranks(families: Sequence[Basis]) -> Tensor:
    """Rank each family's functions by omega, from 0 to 1. A product has its highest factor's."""
    omegas = (slopes / sizes for sizes, slopes in map(_mean_squares, families))
    ranks = (row.argsort().argsort().double() / max(len(row) - 1, 1) for row in omegas)
    return mesh(*ranks).amax(0)


@lru_cache(maxsize=16)
def _mean_squares(family: Basis) -> tuple[Tensor, Tensor]:
    """Return the means (k,) over [0, 1] of the squared functions, and of their squared slopes."""
    x = (torch.arange(2048, dtype=torch.float64) + 0.5) / 2048
    return family.values(x).square().mean(1), family.slopes(x).square().mean(1)
