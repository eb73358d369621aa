"""The steps for a source and for viscosity, which are taken apart from the waves."""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.linalg import solve_banded
from torch import Tensor

from wepinn.problems.ends import End
from wepinn.reference.cells import Cells

Data = Callable[[End, float], Tensor]
"""The values along an end, at a time."""

STIFF = 0.5  # the decay rate times the step, from which Heun's rule is not trusted
STIFF_PARTS = 8


def apply_source(rate: Callable[[Tensor], Tensor], conserved: Tensor, step: float) -> Tensor:
    """Advance U' = rate(U) by Heun's rule, in several parts if it is stiff."""
    advanced, stiff = _source_step(rate, conserved, step)
    if not stiff:
        return advanced
    for _ in range(STIFF_PARTS):
        conserved, _ = _source_step(rate, conserved, step / STIFF_PARTS)
    return conserved


def _source_step(
    rate: Callable[[Tensor], Tensor], conserved: Tensor, step: float
) -> tuple[Tensor, bool]:
    first = rate(conserved)
    second = rate(conserved + step * first)
    heun = conserved + step / 2 * (first + second)
    decay = ((first - second) * first).sum(0) / (first * first).sum(0).clamp(min=1e-300)
    if decay.max() <= STIFF:
        return heun, False
    # Exact for a linear decay, and stable however fast it is.
    relaxed = conserved - step * first * torch.expm1(-decay) / decay
    return heun.where(decay <= STIFF, relaxed), True


class Diffusion:
    """u_t = viscosity u_xx along the last axis, at any step. An end with data holds them."""

    def __init__(self, cells: Cells, viscosity: float) -> None:
        self.ends = cells.ends
        widths = cells.widths.numpy()
        if self.ends is None:
            angles = np.pi * np.fft.rfftfreq(len(widths))
            self.decay = viscosity * (2 * np.sin(angles) / cells.width) ** 2
            return
        conductance = viscosity / np.diff(np.r_[cells.edges[0], cells.centres, cells.edges[-1]])
        conductance[[0, -1]] *= [end.kind == "data" for end in self.ends]
        self.lower, self.upper = conductance[:-1] / widths, conductance[1:] / widths

    def advance(self, state: Tensor, step: float, time: float, data: Data) -> Tensor:
        u = state.numpy()
        if self.ends is None:
            modes = np.fft.rfft(u) * np.exp(-step * self.decay)
            return torch.tensor(np.fft.irfft(modes, u.shape[-1]))
        # Two implicit stages of equal length: second order, and L-stable (Alexander 1977).
        fraction = 1 - math.sqrt(0.5)
        first = self._implicit(u, fraction * step, time + fraction * step, data)
        start = u + (first - u) * (1 - fraction) / fraction
        return torch.tensor(self._implicit(start, fraction * step, time + step, data))

    def _implicit(self, u: np.ndarray, step: float, time: float, data: Data) -> np.ndarray:
        assert self.ends is not None
        known = u.reshape(-1, u.shape[-1]).T.copy()
        for end, cell, weight in zip(self.ends, (0, -1), (self.lower, self.upper), strict=True):
            if end.kind == "data":
                known[cell] += step * weight[cell] * data(end, time).numpy().ravel()
        diagonal = 1 + step * (self.lower + self.upper)
        bands = np.stack(
            [-step * np.roll(self.upper, 1), diagonal, -step * np.roll(self.lower, -1)]
        )
        return solve_banded((1, 1), bands, known, check_finite=False).T.reshape(u.shape)
