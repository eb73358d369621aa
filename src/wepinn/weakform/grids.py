"""Tensor-product quadrature on the unit box. Axis 0 is time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from wepinn.problems.domain import mesh

SHIFTS = 12  # of each training grid
GRADING = (-0.5, -0.125, 0.0, 0.125, 0.5)  # the edges around a cut, in cells
CELLS_AT_ONCE = 256  # so that the test functions' values at their nodes stay in the cache
CROWDING_SAMPLES = 2048
NEAR_SIDE = 0.1  # of the way to the cell's centre

_gauss = cache(np.polynomial.legendre.leggauss)


class Sampling(NamedTuple):
    """The cells for each degree of the test functions: in a default grid, and at the least."""

    time: int
    space: int
    least_in_time: int
    least_in_space: int


# Cells integrate the test functions exactly. The trapezoid rule samples them, and on fewer points
# they alias, so that a wrong solution has a smaller loss than the true one.
CELLS_PER_DEGREE = {"cells": Sampling(1, 2, 1, 2), "trapezoid": Sampling(4, 4, 3, 3)}


@dataclass(frozen=True)
class Axis:
    """int g phi ~ sum_j g(points_j) sum_q weights_jq phi(nodes_jq), with phi a test function.

    All points but the first and the last lie 1 / ``resolution`` apart and share one stencil.
    """

    points: Tensor  # (n,)
    edges: Tensor  # (n + 1,)
    nodes: Tensor  # (n, q)
    weights: Tensor  # (n, q)
    resolution: int
    is_even: bool = True
    """False if edges have been added, so that the points no longer do."""

    def integrals(self, functions: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the weight of each point for each of k functions, with shape (k, n)."""
        parts = zip(self.nodes.split(CELLS_AT_ONCE), self.weights.split(CELLS_AT_ONCE), strict=True)
        sums = [(functions(x.flatten()).unflatten(1, x.shape) * w).sum(2) for x, w in parts]
        return torch.cat(sums, 1)

    def with_edges(self, more: Tensor) -> "Axis":
        """Return the same cells, but parted at these places."""
        if not len(more):
            return self
        edges = torch.cat([self.edges, more]).unique()
        return replace(_between(edges, self.resolution, self.nodes.shape[1]), is_even=False)

    def halved_to(self, count: int) -> "Axis":
        """Return the same cells, with the widest ones halved so that there are ``count``."""
        widest = self.edges.diff().argsort(descending=True, stable=True)
        return self.with_edges(self.points[widest[: count - len(self.points)]])


def cells(count: int, periodic: bool, offset: float = 0.0, order: int = 8) -> Axis:
    """Return an axis of cells, with a constant field and integrated test functions in each.

    A constant state then has no residual. ``offset`` shifts the edges by that part of a cell,
    which on a bounded axis leaves a cut cell at each end.
    """
    if periodic or offset == 0:
        edges = (torch.arange(count + 1, dtype=torch.float64) + offset) / count
    else:
        edges = ((torch.arange(-1, count + 1, dtype=torch.float64) + offset) / count).clamp(0, 1)
    return _between(edges, count, order)


def _between(edges: Tensor, count: int, order: int) -> Axis:
    centres, halves = (edges[1:] + edges[:-1]) / 2, edges.diff()[:, None] / 2
    roots, weights = map(torch.tensor, _gauss(order))
    return Axis(centres, edges, centres[:, None] + halves * roots, halves * weights, count)


def trapezoid(count: int) -> Axis:
    """Return the paper's rule on ``count`` intervals, which samples the test functions."""
    points = torch.linspace(0, 1, count + 1, dtype=torch.float64)
    edges = cells(count, periodic=False, offset=0.5).edges
    return Axis(points, edges, points[:, None], edges.diff()[:, None], count)


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of all axes and, after their times, one row of no volume on the face t = 1."""

    axes: tuple[Axis, ...]

    def times(self) -> Tensor:
        return pad(self.axes[0].points, (0, 1), value=1)

    def points(self) -> Tensor:
        """Return the points (1 + d, t, x[, y]).

        The last cell of a periodic axis may wrap around.
        """
        points = mesh(self.times(), *(axis.points for axis in self.axes[1:]))
        return points.where(points <= 1, points - 1)

    def crowded(self, densities: Sequence[float], periodic: bool) -> "Grid":
        """Return the same cells, moved along x to these ``densities``, as for `crowding`.

        Test functions move with the cells, and keep their nodes.
        """
        if not densities:
            return self
        time, axis = self.axes
        laps = (axis.edges > 1).double()  # the last cell of a periodic grid wraps around
        edges = laps + torch.tensor(np.interp(axis.edges - laps, *crowding(densities, periodic)))
        return Grid((time, replace(axis, points=(edges[1:] + edges[:-1]) / 2, edges=edges)))

    def cut(self, places: Sequence[float]) -> "Grid":
        """Return the grid with an edge at each of the places, and ever thinner cells towards it.

        No layer can then hide between such a place and the first point beside it.
        """
        if not len(places) or self.axes[1].nodes.shape[1] == 1:  # the trapezoid rule has no cells
            return self
        time, axis = self.axes
        first, width = axis.edges[0], 1 / axis.resolution
        cuts = axis.edges.new_tensor(places)[:, None]
        added = first + (cuts + width * cuts.new_tensor(GRADING) - first).flatten() % 1
        is_clear = ((axis.edges[1:-1, None] - added).abs() > width / 3).all(1)
        added = added[(added > first + 1e-9) & (added < axis.edges[-1] - 1e-9)]
        edges = torch.cat([axis.edges[[0, -1]], axis.edges[1:-1][is_clear], added]).unique()
        graded = _between(edges, axis.resolution, axis.nodes.shape[1])
        return Grid((time, replace(graded, is_even=False)))

    def touching(self, sides: Iterable[tuple[int, int]]) -> "Grid":
        """Return the grid in which each cell beside a (space axis, side) has its point near it.

        The flux through the side comes of that state. From the cell's centre it would be of first
        order, as if the side lay half a cell further in.
        """
        axes = list(self.axes)
        for axis, side in sides:
            points = axes[1 + axis].points.clone()
            points[-side] = side + NEAR_SIDE * (points[-side] - side)
            axes[1 + axis] = replace(axes[1 + axis], points=points)
        return Grid(tuple(axes))

    def stretch(self, even: "Grid") -> Tensor:
        """Return how much wider each cell along x is than in the ``even`` grid."""
        return self.axes[-1].edges.diff() / even.axes[-1].edges.diff()

    def volumes(self) -> Tensor:
        """Return the cells' volumes (t, x[, y]), which add up to one."""
        durations, *widths = (axis.edges.diff() for axis in self.axes)
        return mesh(pad(durations, (0, 1)), *widths).prod(0)


def crowding(densities: Sequence[float], periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a table of the rising map of [0, 1] from evenly spaced places to crowded ones.

    The ``densities`` of cells are given at even places from 0 to 1, where a periodic box omits 1.
    """
    values = np.array([*densities, densities[0]] if periodic else densities)
    places = np.linspace(0, 1, CROWDING_SAMPLES + 1)
    density = np.interp((places[1:] + places[:-1]) / 2, np.linspace(0, 1, len(values)), values)
    return np.append(0, density.cumsum()) / density.sum(), places


def shifted_grid(counts: list[int], periodic: bool, index: int) -> Grid:
    """Return one of many grids whose offsets spread evenly, so that no shock stays hidden.

    The offsets are Roberts's generalisation of the golden-ratio sequence to several axes.
    """
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (len(counts) + 1))
    offsets = [(0.5 + index / ratio ** (axis + 1)) % 1 for axis in range(len(counts))]
    return Grid(tuple(cells(n, periodic and a > 0, offsets[a]) for a, n in enumerate(counts)))


@lru_cache(maxsize=8)
def training_grids(
    counts: tuple[int, ...],
    periodic: bool,
    rule: str,
    cuts: tuple[float, ...] = (),
    fixed: bool = False,
) -> list[Grid]:
    """Return the paper's one grid, or grids of cells with an edge at each of the ``cuts``.

    There are `SHIFTS` of those, all of one shape, or one that is not shifted if it is ``fixed``.
    """
    if rule == "trapezoid":
        return [Grid(tuple(map(trapezoid, counts)))]
    if fixed:
        return [Grid(tuple(cells(count, periodic=False) for count in counts)).cut(cuts)]
    grids = [shifted_grid(list(counts), periodic, shift).cut(cuts) for shift in range(SHIFTS)]
    columns = max(len(grid.axes[1].points) for grid in grids)
    return [Grid((g.axes[0], g.axes[1].halved_to(columns), *g.axes[2:])) for g in grids]


@cache
def data_grid(dimension: int, rows: int = 0) -> Grid:
    """Return a fine grid for the faces whose flux is known, which are summed once a window.

    It has at least the ``rows`` of the grid whose test functions it must resolve.
    """
    space = cells(8192 if dimension == 1 else 512, periodic=False, order=2)
    return Grid((cells(max(rows, 256), periodic=False), *[space] * dimension))
