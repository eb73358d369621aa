"""Crowds the cells of a 1D grid, and so the test functions, where a window's solution is steep."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from wepinn.problems.domain import Interval
from wepinn.scaling.table import interpolate

SAMPLES = 2048
SHARE = 0.5  # of the cells; the rest stay evenly spread
MARGIN = 0.01


class Crowding:
    """A rising map of [0, 1] onto itself, from evenly spaced places to ones crowded in ``spans``.

    A narrow span gets finer cells than a wide one, but fewer.
    """

    def __init__(self, spans: list[Interval], periodic: bool) -> None:
        x, wanted = (np.arange(SAMPLES) + 0.5) / SAMPLES, np.zeros(SAMPLES)
        for low, high in spans:
            half, offset = (high - low) / 2 + MARGIN, x - (low + high) / 2
            inside = abs((offset + 0.5) % 1 - 0.5 if periodic else offset) < half
            wanted = np.maximum(wanted, inside / half**0.5)
        wanted = gaussian_filter1d(wanted, MARGIN * SAMPLES, mode="wrap" if periodic else "nearest")
        density = 1 - SHARE + SHARE * wanted / (wanted.mean() or 1)
        even, places = (
            np.append(0, density.cumsum()) / density.sum(),
            np.linspace(0, 1, SAMPLES + 1),
        )
        self.table = torch.tensor(np.interp(np.linspace(0, 1, 4 * SAMPLES + 1), even, places))[None]

    def __call__(self, even: Tensor) -> Tensor:
        """Places past 1, in the last cell of a periodic grid, continue the map."""
        laps = (even > 1).double()
        return laps + interpolate(self.table, (even - laps)[None])[0]


def slopes_of(heights: Tensor) -> list[Interval]:
    """The spans of [0, 1] in which evenly spaced ``heights`` are not nearly level."""
    rises = heights.diff().abs().numpy()
    sloping = gaussian_filter1d(rises, MARGIN * len(rises)) > 0.05 * rises.max()
    ends = np.flatnonzero(np.diff(sloping, prepend=False, append=False)) / len(rises)
    return list(zip(ends[::2].tolist(), ends[1::2].tolist(), strict=True))
