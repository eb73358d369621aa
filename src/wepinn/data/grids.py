"""Values on a rectangular grid, gathered from the rows of a table and joined by straight lines."""

import math
from dataclasses import dataclass

import numpy as np

from wepinn.data.columns import Table


@dataclass
class Grid:
    axes: list[np.ndarray]  # each rising
    values: np.ndarray  # (variable, n_0, n_1, ...)

    @classmethod
    def gather(
        cls, table: Table, rows: np.ndarray, coordinates: dict[str, np.ndarray], values: np.ndarray
    ) -> "Grid":
        """From ``rows`` of a table, in any order, given its columns and ``values`` (m, row).

        A line passes over a row with a gap.
        """
        rows = rows[~np.isnan(values[:, rows]).any(0)]
        found = [np.unique(column[rows], return_inverse=True) for column in coordinates.values()]
        axes = [axis for axis, _ in found]
        shape = [len(axis) for axis in axes]
        for name, count in zip(coordinates, shape, strict=True):
            if count < 2:
                raise table.error(f"rows without gaps are needed at two or more values of {name}.")
        points = np.ravel_multi_index([index for _, index in found], shape)
        order = np.argsort(points, kind="stable")
        rows, repeats = rows[order], np.diff(points[order]) == 0
        clashes = repeats & (np.diff(values[:, rows]) != 0).any(0)
        if clashes.any():
            first, second = rows[clashes.argmax() :][:2]
            point = ", ".join(f"{name} = {column[first]:g}" for name, column in coordinates.items())
            raise table.error(
                f"{table.place(first)} and {table.place(second)} give different values at {point}. "
                "Remove one, or for a jump move one x slightly."
            )
        rows = rows[np.concatenate([[True], ~repeats])]
        if len(rows) < math.prod(shape):
            counts = " by ".join(
                f"{n} of {name}" for name, n in zip(coordinates, shape, strict=True)
            )
            raise table.error(
                f"the {len(rows):,} points do not fill a grid of their values, {counts}. "
                "Give a row without gaps for every combination."
            )
        return cls(axes, values[:, rows].reshape(-1, *shape))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Values (m, ...) at ``points`` (axis, ...). Beyond the grid, its edge continues."""
        if len(self.axes) == 1:
            return np.stack([np.interp(points[0], self.axes[0], row) for row in self.values])
        from scipy.interpolate import interpn  # slow to import

        inside = [np.clip(p, axis[0], axis[-1]) for p, axis in zip(points, self.axes, strict=True)]
        found = interpn(self.axes, np.moveaxis(self.values, 0, -1), np.stack(inside, -1))
        return np.moveaxis(found, -1, 0).reshape(-1, *points.shape[1:])
