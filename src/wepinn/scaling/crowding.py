"""Crowds the cells of a 1D grid, and so the test functions, where they are wanted."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from wepinn.scaling.table import interpolate

SAMPLES = 2048


class Crowding:
    """A rising map of [0, 1] onto itself, from evenly spaced places to crowded ones.

    ``densities`` of cells are given at even places from 0 to 1. In a periodic box, 1 is left out.
    """

    def __init__(self, densities: Sequence[float], periodic: bool) -> None:
        values = np.array([*densities, densities[0]] if periodic else densities)
        middles = (np.arange(SAMPLES) + 0.5) / SAMPLES
        density = np.interp(middles, np.linspace(0, 1, len(values)), values)
        even, places = (
            np.append(0, density.cumsum()) / density.sum(),
            np.linspace(0, 1, SAMPLES + 1),
        )
        self.table = torch.tensor(np.interp(np.linspace(0, 1, 4 * SAMPLES + 1), even, places))[None]

    def __call__(self, even: Tensor) -> Tensor:
        """Places past 1, in the last cell of a periodic grid, continue the map."""
        laps = (even > 1).double()
        return laps + interpolate(self.table, (even - laps)[None])[0]

    def undone(self, places: Sequence[float]) -> list[float]:
        """The even places that are moved to these."""
        table = self.table[0].numpy()
        return np.interp(places, table, np.linspace(0, 1, len(table))).tolist()
