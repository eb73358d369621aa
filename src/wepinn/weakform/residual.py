"""The one weak residual behind the weak loss, the entropy loss, VPINN and the diagnostics.

It is made of projections: sums of a field against one family of test functions, along one axis. A
projection serves all the shifted grids of a window. Its tensors have one entry for each of them on
their first axis, and a step picks its own by ``shift``, a tensor of shape (1,).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from scipy.sparse import csr_array, hstack
from torch import Tensor, nn
from torch.nn.functional import pad

from wepinn.problems.domain import at_time, mesh
from wepinn.scaling.constants import Constants
from wepinn.scaling.laws import Balance
from wepinn.scaling.window import Window
from wepinn.weakform.grids import Axis, Grid
from wepinn.weakform.test_functions import Basis, Bumps, Sinusoids

MANY_BUMPS = 256  # from here on, a banded product is quicker than a dense one
BLOCK = 32  # functions in one block of a banded product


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
    """Return the coefficients of the first face, and of the faces that no wave reaches."""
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
    """Return (1 + |omega|^2)^-power / ||phi||^2 for each phi, with omega = ||grad phi|| / ||phi||.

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


def of_shift(stacked: Tensor, shift: Tensor | None) -> Tensor:
    """Return one grid's entry of ``stacked``. A single entry serves every grid."""
    if shift is None or len(stacked) == 1:
        return stacked[0]
    return stacked.index_select(0, shift)[0]


class MatrixProjection(Constants):
    """Maps an axis of length n to one of length k, by one product with ``integrals`` (k, n)."""

    def __init__(self, integrals: Sequence[Tensor]) -> None:
        super().__init__()
        self.matrices = torch.stack([matrix.T for matrix in integrals])

    def forward(self, field: Tensor, axis: int, shift: Tensor | None) -> Tensor:
        matrix = of_shift(self.matrices, shift)
        if axis == field.ndim - 1:
            return field @ matrix
        rows = field.reshape(field.shape[:axis].numel(), field.shape[axis], -1)
        sums = torch.bmm(matrix.T.expand(len(rows), -1, -1), rows)
        return sums.view(*field.shape[:axis], -1, *field.shape[axis + 1 :])


class BandedProjection(Constants):
    """The same map for local functions, in time and memory that grow only like the axis's length.

    Each block of neighbouring functions is a small dense matrix on the points that they reach.
    """

    def __init__(self, integrals: Sequence[csr_array]) -> None:
        super().__init__()
        self.count = integrals[0].shape[0]
        firsts = range(0, self.count, BLOCK)
        blocks = [matrix[first : first + BLOCK] for matrix in integrals for first in firsts]
        reached = [np.unique(block.indices) for block in blocks]
        points = np.zeros((len(blocks), max(map(len, reached))), dtype=np.int64)
        matrices = np.zeros((*points.shape, BLOCK))
        for index, (block, own) in enumerate(zip(blocks, reached, strict=True)):
            points[index, : len(own)] = own
            matrices[index, : len(own), : block.shape[0]] = block[:, own].toarray().T
        self.points, self.matrices = (
            torch.tensor(part).unflatten(0, (-1, len(firsts))) for part in (points, matrices)
        )

    def forward(self, field: Tensor, axis: int, shift: Tensor | None) -> Tensor:
        points, matrices = of_shift(self.points, shift), of_shift(self.matrices, shift)
        near = field.movedim(axis, -1).index_select(-1, points.flatten())
        sums = torch.einsum("...bp,bpf->...bf", near.unflatten(-1, points.shape), matrices)
        return sums.flatten(-2)[..., : self.count].movedim(-1, axis)


class FFTProjection(Constants):
    """The same sums for sinusoids in space, by FFT.

    The inner points x_j share one stencil of offsets s_q and weights w_q, so each sees exp(i w x)
    as exp(i w x_j) sum_q w_q exp(i w s_q). For cells that sum is a sinc factor. The two outer
    points are summed directly.
    """

    def __init__(self, family: Sinusoids, axes: Sequence[Axis]) -> None:
        super().__init__()
        self.length, self.modes = family.period * axes[0].resolution, len(family.frequencies)
        phases = [torch.exp(1j * family.frequencies[:, None] * axis.nodes[1]) for axis in axes]
        factors = family.factors * (torch.stack(phases) * axes[0].weights[1]).sum(2)[:, None]
        # Re(c conj(F)) = Re c Re F + Im c Im F, and the FFT gives conj(sum g exp(+i w x)).
        self.mixing = torch.view_as_real(factors).flatten(2).mT.contiguous()
        self.outer = MatrixProjection([a.integrals(family.values)[:, [0, -1]] for a in axes])

    def forward(self, field: Tensor, axis: int, shift: Tensor | None) -> Tensor:
        field = field.movedim(axis, -1)
        spectrum = torch.fft.rfft(field[..., 1:-1], n=self.length)[..., : self.modes]
        sums = torch.view_as_real(spectrum).flatten(-2) @ of_shift(self.mixing, shift)
        ends = torch.stack([field[..., 0], field[..., -1]], -1)
        return (sums + self.outer(ends, ends.ndim - 1, shift)).movedim(-1, axis)


def projections(family: Basis, axes: Sequence[Axis], kind: str) -> tuple[Constants, Constants]:
    """Return the projections on a family in space, and on its derivatives."""
    if kind == "fft" and isinstance(family, Sinusoids) and all(axis.is_even for axis in axes):
        return FFTProjection(family, axes), FFTProjection(family.derivative(), axes)
    values, slopes = zip(*(_integrals(family, axis) for axis in axes), strict=True)
    return _projection(values), _projection(slopes)


def projections_in_time(family: Basis, axes: Sequence[Axis]) -> tuple[Constants, Constants]:
    """Return the same for time, whose axis has one more row, on the face t = 1.

    That row has no volume, and its density leaves through the face.
    """
    values, slopes = zip(*(_integrals(family, axis) for axis in axes), strict=True)
    leaving = -family.values(axes[0].points.new_ones(1))
    return _projection(values, 0 * leaving), _projection(slopes, leaving)


def _integrals(family: Basis, axis: Axis) -> Sequence[Tensor | csr_array]:
    """Return the integrals (k, n) of the functions and of their derivatives over the n cells."""
    if not (isinstance(family, Bumps) and family.count >= MANY_BUMPS):
        return axis.integrals(family.values), axis.integrals(family.slopes)
    cells, nodes = axis.nodes.shape
    places = np.arange(cells * nodes), np.arange(cells).repeat(nodes)
    quadrature = csr_array((axis.weights.flatten().numpy(), places))
    return [at_nodes @ quadrature for at_nodes in family.sparse(axis.nodes.flatten())]


def _projection(integrals: Sequence[Tensor | csr_array], *more_columns: Tensor) -> Constants:
    if isinstance(integrals[0], Tensor):
        return MatrixProjection([torch.cat([matrix, *more_columns], 1) for matrix in integrals])
    more = [csr_array(column.where(column.abs() > 1e-16, 0).numpy()) for column in more_columns]
    return BandedProjection([hstack([matrix, *more], format="csr") for matrix in integrals])
