"""Values on a rectangular grid, joined by straight lines."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Grid:
    axes: list[np.ndarray]  # each rising
    values: np.ndarray  # (variable, n_0, n_1, ...)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the values (m, ...) at ``points`` (axis, ...). Beyond it, its edge continues."""
        if len(self.axes) == 1:
            return np.stack([np.interp(points[0], self.axes[0], row) for row in self.values])
        from scipy.interpolate import interpn  # slow to import

        inside = [np.clip(p, axis[0], axis[-1]) for p, axis in zip(points, self.axes, strict=True)]
        found = interpn(self.axes, np.moveaxis(self.values, 0, -1), np.stack(inside, -1))
        return np.moveaxis(found, -1, 0).reshape(-1, *points.shape[1:])
