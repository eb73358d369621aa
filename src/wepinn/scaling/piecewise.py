"""Piecewise polynomials that torch can evaluate and differentiate."""

from typing import cast

import numpy as np
import torch
from numpy.polynomial import polynomial
from torch import Tensor, nn

NEGLIGIBLE = 1e-12  # what a fit leaves of a zero


class PiecewisePolynomial(nn.Module):
    """Polynomials in z, one on each equal part of [-1/2, 1/2]; the outer two continue beyond it."""

    coefficients: Tensor

    def __init__(self, coefficients: np.ndarray) -> None:
        """``coefficients`` has shape (power, piece), in powers of z less the piece's centre."""
        super().__init__()
        self.table = coefficients
        self.pieces = coefficients.shape[1]
        self.centres = (np.arange(self.pieces) + 0.5) / self.pieces - 0.5
        self.register_buffer("coefficients", torch.tensor(coefficients), persistent=False)

    @classmethod
    def through(cls, z: np.ndarray, values: np.ndarray) -> "PiecewisePolynomial":
        """Fit values at evenly spaced ``z``: by one low-degree polynomial if that is exact.

        Otherwise each interval gets a cubic that matches the values and their difference
        quotients, and the outer pieces are straight so that nothing explodes outside the data.
        """
        for degree in (1, 2, 3):
            whole = polynomial.polyfit(z, values, degree)
            if abs(polynomial.polyval(z, whole) - values).max() <= 1e-7 * abs(values).max():
                return cls(whole[:, None])
        h = z[1] - z[0]
        slopes, chords = np.gradient(values, h), np.diff(values) / h
        square = np.diff(slopes) / (2 * h)
        cubic = (slopes[1:] + slopes[:-1] - 2 * chords) / h**2
        square[[0, -1]] = cubic[[0, -1]] = 0
        mean = (values[1:] + values[:-1]) / 2
        return cls(np.stack([mean - square * h**2 / 4, chords - cubic * h**2 / 4, square, cubic]))

    def integral_of_z_times_slope(self) -> "PiecewisePolynomial":
        """The continuous q with q'(z) = z p'(z) and q(0) = 0, up to a piece's width."""
        slope = polynomial.polyder(self.table)
        zero = np.zeros((1, self.pieces))
        table = polynomial.polyint(
            np.vstack([zero, slope]) + self.centres * np.vstack([slope, zero])
        )
        starts, ends = (polynomial.polyval(side / self.pieces, table) for side in (-0.5, 0.5))
        constants = np.concatenate([[0], np.cumsum(ends[:-1] - starts[1:])])
        table[0] = constants - constants[self.pieces // 2]
        return PiecewisePolynomial(table)

    def forward(self, z: Tensor) -> Tensor:
        if self.pieces == 1:
            return _horner(self.table[:, 0].tolist(), z)
        piece = ((z.detach().nan_to_num() + 0.5) * self.pieces).floor().clamp(0, self.pieces - 1)
        chosen = self.coefficients.to(z).index_select(1, piece.long().flatten())
        *lower, result = chosen.view(-1, *z.shape)
        z = z - ((piece + 0.5) / self.pieces - 0.5)
        for coefficient in reversed(lower):
            result = torch.addcmul(coefficient, result, z)
        return result


def _horner(coefficients: list[float], z: Tensor) -> Tensor:
    """The same polynomial everywhere, without a pass for any coefficient that is zero."""
    *lower, highest = coefficients
    result: Tensor | float = highest
    for coefficient in reversed(lower):
        result = z * result + coefficient if abs(coefficient) > NEGLIGIBLE else z * result
    return cast(Tensor, result)
