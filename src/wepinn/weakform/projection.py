"""Sums of a field against one family of test functions, along one axis of a grid."""

import torch
from torch import Tensor, nn

from wepinn.weakform.families import Family, Sinusoids
from wepinn.weakform.grids import Axis

PROJECTIONS = ("matrix", "fft")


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
    """Projections on the family and on its derivatives. Only sinusoids have an FFT."""
    if kind == "fft" and isinstance(family, Sinusoids) and axis.is_even:
        return FFTProjection(family, axis), FFTProjection(family.derivative(), axis)
    values, slopes = axis.integrals(family.values), axis.integrals(family.slopes)
    return MatrixProjection(values), MatrixProjection(slopes)
