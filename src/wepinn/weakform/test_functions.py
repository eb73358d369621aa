"""Families of test functions of one variable on [0, 1]."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

REACH = 13  # in spacings between bumps: further away, a bump is below 1e-16


class Basis(ABC):
    @abstractmethod
    def values(self, x: Tensor) -> Tensor:
        """Return the k functions at n points, with shape (k, n)."""

    @abstractmethod
    def slopes(self, x: Tensor) -> Tensor:
        """Return the derivatives of the k functions at n points, with shape (k, n)."""


@dataclass(frozen=True, eq=False)
class Sinusoids(Basis):
    """phi_k(x) = Re sum_l factors_kl exp(2 pi i l x / period), for complex ``factors`` (k, l)."""

    factors: Tensor
    period: int

    @property
    def frequencies(self) -> Tensor:
        return 2 * math.pi / self.period * torch.arange(self.factors.shape[1], dtype=torch.float64)

    def values(self, x: Tensor) -> Tensor:
        phases = self.frequencies[:, None] * x
        # Each function has few modes, so the product is sparse.
        factors = torch.cat([self.factors.real, self.factors.imag], 1).to_sparse()
        return factors @ torch.cat([phases.cos(), -phases.sin()])

    def slopes(self, x: Tensor) -> Tensor:
        return self.derivative().values(x)

    def derivative(self) -> "Sinusoids":
        return Sinusoids(1j * self.frequencies * self.factors, self.period)


@dataclass(frozen=True)
class Windowed(Basis):
    """The functions of another ``family`` times (1 - x), as the paper has them in time."""

    family: Basis

    def values(self, x: Tensor) -> Tensor:
        return (1 - x) * self.family.values(x)

    def slopes(self, x: Tensor) -> Tensor:
        return (1 - x) * self.family.slopes(x) - self.family.values(x)


@cache
def sines_and_cosines(degree: int, period: int = 1, non_negative: bool = False) -> Sinusoids:
    """1, then sin and cos of 2 pi k x / period for k up to ``degree``.

    The non-negative counterpart is 1, 1 +- sin and 1 +- cos, for k up to half the degree.
    """
    modes = torch.eye(1 + (degree // 2 if non_negative else degree), dtype=torch.complex128)
    rows = torch.cat([modes[:1], -1j * modes[1:], modes[1:]])
    rows = _lifted(rows) if non_negative else rows
    return Sinusoids(rows, period)


@cache
def cosines(count: int) -> Sinusoids:
    """cos(k pi x) for k below ``count``: orthogonal, and not zero on either face."""
    return Sinusoids(torch.eye(count, dtype=torch.complex128), period=2)


class Polynomials(Basis):
    """Chebyshev or Legendre polynomials P_k(2x - 1) up to ``degree``.

    Both lie in [-1, 1], so the non-negative counterpart is 1 and 1 +- P_k, to half the degree.
    """

    def __init__(self, kind: str, degree: int, non_negative: bool = False) -> None:
        series = {"chebyshev": np.polynomial.Chebyshev, "legendre": np.polynomial.Legendre}[kind]
        rows = torch.eye(1 + (degree // 2 if non_negative else degree), dtype=torch.float64)
        rows = _lifted(rows) if non_negative else rows
        self.members = [series(row, domain=[0, 1]) for row in rows.numpy()]

    def values(self, x: Tensor) -> Tensor:
        return torch.tensor(np.stack([member(x.numpy()) for member in self.members]))

    def slopes(self, x: Tensor) -> Tensor:
        return torch.tensor(np.stack([member.deriv()(x.numpy()) for member in self.members]))


def _lifted(rows: Tensor) -> Tensor:
    """Return 1, 1 + g and 1 - g, from 1 and functions g in [-1, 1]."""
    return torch.cat([rows[:1], rows[:1] + rows[1:], rows[:1] - rows[1:]])


class Bumps(Basis):
    """Evenly spaced Gaussians of height 1, whose deviation is 1.5 times their spacing."""

    def __init__(self, count: int, periodic: bool) -> None:
        self.centres = torch.arange(count + (not periodic), dtype=torch.float64)[:, None] / count
        self.count, self.width, self.periodic = count, 1.5 / count, periodic

    def values(self, x: Tensor) -> Tensor:
        return self._bell(self._offsets(x)).sum(0)

    def slopes(self, x: Tensor) -> Tensor:
        offsets = self._offsets(x)
        return (offsets * self._bell(offsets)).sum(0) / -(self.width**2)

    def sparse(self, x: Tensor) -> list[csr_array]:
        """Return `values` and `slopes` with only the bumps that reach each of the points (n,).

        That takes time and memory in proportion to n. It needs more than 2 `REACH` bumps.
        """
        numbers = (x * self.count).round() + torch.arange(-REACH, REACH + 1)[:, None]
        offsets = x - numbers / self.count
        numbers = numbers % self.count if self.periodic else numbers
        exists = (numbers >= 0) & (numbers < len(self.centres))
        places = numbers[exists].long().numpy(), exists.nonzero()[:, 1].numpy()
        values, shape = self._bell(offsets[exists]), (len(self.centres), len(x))
        slopes = values * offsets[exists] / -(self.width**2)
        return [csr_array((part.numpy(), places), shape) for part in (values, slopes)]

    def _offsets(self, x: Tensor) -> Tensor:
        """Return the offsets (image, k, n) from each centre, and from its periodic images."""
        if not self.periodic:
            return (x - self.centres)[None]
        laps = round(9 * self.width)
        images = torch.arange(-laps, laps + 1, dtype=x.dtype)[:, None, None]
        offsets = x - self.centres
        return offsets - offsets.round() + images

    def _bell(self, distance: Tensor) -> Tensor:
        # The floor keeps single-precision products clear of slow denormal numbers.
        return (-((distance / self.width) ** 2) / 2).clamp(min=-40).exp()


_shared_bumps = cache(Bumps)


def bumps(counts: list[int], periodic: bool) -> list[Basis]:
    """Non-negative local test functions along time and each space axis."""
    return [_shared_bumps(count, periodic and axis > 0) for axis, count in enumerate(counts)]
