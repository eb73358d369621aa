"""Sums of a field against one family of test functions, along one axis of a grid.

A projection serves all the shifted grids of a window. Its tensors have one entry for each of them
on their first axis, and a step picks its own by ``shift``, a tensor of shape (1,).
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.sparse import csr_array, hstack
from torch import Tensor

from wepinn.scaling.constants import Constants
from wepinn.weakform.grids import Axis
from wepinn.weakform.test_functions import Basis, Bumps, Sinusoids

MANY_BUMPS = 256  # from here on, a banded product is quicker than a dense one
BLOCK = 32  # functions in one block of a banded product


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
