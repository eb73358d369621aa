"""Sums of a field against one family of test functions, along one axis of a grid."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.sparse import csr_array, hstack
from torch import Tensor, nn

from wepinn.weakform.grids import Axis
from wepinn.weakform.test_functions import Bumps, Family, Sinusoids

PROJECTIONS = ("matrix", "fft")
MANY_BUMPS = 256  # from here on, a banded product is quicker than a dense one
BLOCK = 32  # functions in one block of a banded product


class MatrixProjection(nn.Module):
    """Maps an axis of length n to one of length k, by one product with the quadrature weights."""

    matrix: Tensor

    def __init__(self, integrals: Tensor) -> None:
        super().__init__()
        self.register_buffer("matrix", integrals.T.contiguous(), persistent=False)

    def forward(self, field: Tensor, axis: int) -> Tensor:
        if axis == field.ndim - 1:
            return field @ self.matrix
        rows = field.reshape(field.shape[:axis].numel(), field.shape[axis], -1)
        sums = torch.bmm(self.matrix.T.expand(len(rows), -1, -1), rows)
        return sums.view(*field.shape[:axis], -1, *field.shape[axis + 1 :])


class BandedProjection(nn.Module):
    """The same map for local functions, in time and memory that grow only like the axis's length.

    Each block of neighbouring functions is a small dense matrix on the points that they reach.
    """

    points: Tensor  # (block, point)
    matrices: Tensor  # (block, point, function)

    def __init__(self, integrals: csr_array) -> None:
        super().__init__()
        self.count = integrals.shape[0]
        blocks = [integrals[first : first + BLOCK] for first in range(0, self.count, BLOCK)]
        reached = [np.unique(block.indices) for block in blocks]
        points = np.zeros((len(blocks), max(map(len, reached))), dtype=np.int64)
        matrices = np.zeros((*points.shape, BLOCK))
        for index, (block, own) in enumerate(zip(blocks, reached, strict=True)):
            points[index, : len(own)] = own
            matrices[index, : len(own), : block.shape[0]] = block[:, own].toarray().T
        self.register_buffer("points", torch.tensor(points), persistent=False)
        self.register_buffer("matrices", torch.tensor(matrices), persistent=False)

    def forward(self, field: Tensor, axis: int) -> Tensor:
        near = field.movedim(axis, -1).index_select(-1, self.points.flatten())
        sums = torch.einsum(
            "...bp,bpf->...bf", near.unflatten(-1, self.points.shape), self.matrices
        )
        return sums.flatten(-2)[..., : self.count].movedim(-1, axis)


class FFTProjection(nn.Module):
    """The same sums for sinusoids, by FFT.

    The inner points x_j share one stencil of offsets s_q and weights w_q, so each sees
    (a + b x) exp(i w x) as exp(i w x_j) ((a + b x_j) S0 + b S1), with
    S_p = sum_q w_q s_q^p exp(i w s_q). For cells S0 is a sinc factor.
    The two outer points are summed directly.
    """

    inner: Tensor
    mixing: Tensor
    outer: Tensor

    def __init__(self, family: Sinusoids, axis: Axis) -> None:
        super().__init__()
        self.length, self.modes = family.period * axis.resolution, len(family.frequencies)
        self.windowed = bool(family.linear.any())
        waves = torch.exp(1j * family.frequencies[:, None] * axis.nodes[1]) * axis.weights[1]
        s0, s1 = waves.sum(1), (waves * (axis.nodes[1] - axis.points[1])).sum(1)
        factors = family.constant * s0 + family.linear * s1
        if self.windowed:
            factors = torch.cat([factors, family.linear * s0], 1)
        # Re(c conj(F)) = Re c Re F + Im c Im F, and the FFT gives conj(sum g exp(+i w x)).
        mixing = torch.view_as_real(factors).flatten(1).T
        outer = axis.integrals(family.values)[:, [0, -1]].T
        for name, tensor in (("inner", axis.points[1:-1]), ("mixing", mixing), ("outer", outer)):
            self.register_buffer(name, tensor.contiguous(), persistent=False)

    def forward(self, field: Tensor, axis: int) -> Tensor:
        field = field.movedim(axis, -1)
        inner = field[..., 1:-1]
        parts = (
            torch.stack([inner, inner * self.inner], -2) if self.windowed else inner[..., None, :]
        )
        spectrum = torch.fft.rfft(parts, n=self.length)[..., : self.modes]
        ends = torch.stack([field[..., 0], field[..., -1]], -1)
        sums = torch.view_as_real(spectrum).flatten(-3) @ self.mixing + ends @ self.outer
        return sums.movedim(-1, axis)


def projections(family: Family, axis: Axis, kind: str) -> tuple[nn.Module, nn.Module]:
    """Return the projections on a family in space, and on its derivatives."""
    if kind == "fft" and isinstance(family, Sinusoids) and axis.is_even:
        return FFTProjection(family, axis), FFTProjection(family.derivative(), axis)
    values, slopes = _integrals(family, axis)
    return _projection(values), _projection(slopes)


def projections_in_time(family: Family, axis: Axis) -> tuple[nn.Module, nn.Module]:
    """Return the same for time, whose axis has one more row, on the face t = 1.

    That row has no volume, and its density leaves through the face.
    """
    values, slopes = _integrals(family, axis)
    leaving = -family.values(axis.points.new_ones(1))
    return _projection(values, 0 * leaving), _projection(slopes, leaving)


def _integrals(family: Family, axis: Axis) -> Sequence[Tensor | csr_array]:
    """Return the integrals (k, n) of the functions and of their derivatives over the n cells."""
    if not (isinstance(family, Bumps) and family.count >= MANY_BUMPS):
        return axis.integrals(family.values), axis.integrals(family.slopes)
    cells, nodes = axis.nodes.shape
    places = np.arange(cells * nodes), np.arange(cells).repeat(nodes)
    quadrature = csr_array((axis.weights.flatten().numpy(), places))
    return [at_nodes @ quadrature for at_nodes in family.sparse(axis.nodes.flatten())]


def _projection(integrals: Tensor | csr_array, *more_columns: Tensor) -> nn.Module:
    if isinstance(integrals, Tensor):
        return MatrixProjection(torch.cat([integrals, *more_columns], 1))
    columns = (csr_array(column.where(column.abs() > 1e-16, 0).numpy()) for column in more_columns)
    return BandedProjection(hstack([integrals, *columns], format="csr"))
