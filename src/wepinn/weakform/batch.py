"""One training grid, as far as this rank holds it, and the cells that it may skip."""

import math
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import maximum_filter, minimum_filter
from torch import Tensor

from wepinn.errors import InputError
from wepinn.networks.base import Branches, Network
from wepinn.problems.domain import at_time, cell_centres, mesh
from wepinn.scaling.constants import Constants
from wepinn.scaling.frame import tolerance
from wepinn.scaling.laws import Balance, Place, ScaledLaw
from wepinn.scaling.window import Window
from wepinn.weakform.faces import reached_sides
from wepinn.weakform.grid_law import GridLaw
from wepinn.weakform.grids import Grid
from wepinn.weakform.sharding import Shard

SAMPLES = 256  # of the starting state, along each axis
MARGIN = 2  # in cells, since a trained shock is about that thick
CHECKED = 8  # one unreached cell in so many is evaluated, which keeps the network right there


def unreached(window: Window, grid: Grid) -> Tensor:
    """Return where (t, x, y) the starting state is constant on all the domain of dependence."""
    lowest, highest = _range_of_data(window)
    wraps = [window.periodic or axis in window.joined_axes for axis in (0, 1)]
    modes = ["nearest", *("wrap" if wrap else "nearest" for wrap in wraps)]
    columns = [(axis.points % 1 * SAMPLES).long().numpy() for axis in grid.axes[1:]]
    speeds, margin, rows = _fastest(window), MARGIN / grid.axes[1].resolution, []
    for time in grid.times().tolist():
        reaches = [min(speed * time + margin, 1) for speed in speeds]
        size = [1, *(2 * math.ceil(reach * SAMPLES) + 1 for reach in reaches)]
        spread = maximum_filter(highest, size, mode=modes) - minimum_filter(
            lowest, size, mode=modes
        )
        rows.append(spread.max(0)[np.ix_(*columns)] <= tolerance(window.survey))
    return torch.tensor(np.stack(rows))


def _range_of_data(window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Return scaled starting states (m, x, y), widened along each side by the states beyond it."""
    unit = mesh(*[cell_centres((0, 1), SAMPLES)] * 2)
    points = window.user_points(torch.cat([0 * unit[:1], unit]))[1:]
    lowest, highest = window.initial(unit), window.initial(unit)
    for axis, side in reached_sides(window):
        edge, end = points.select(1 + axis, -side), window.problem.ends[axis][side]
        beyond = window.survey.beyond(end, window.survey.profile(edge), edge)
        least, greatest = window.scale.encode(beyond).aminmax(dim=1)
        lowest.select(1 + axis, -side).clamp_(max=least)
        highest.select(1 + axis, -side).clamp_(min=greatest)
    return lowest.float().numpy(), highest.float().numpy()


def _fastest(window: Window) -> list[float]:
    """Return how far a wave may go along each axis.

    A system's shocks can outrun its data's waves.
    """
    survey = window.survey
    if survey.scalar:
        return window.speeds
    extremes = survey.states[:, torch.cat([survey.states.argmin(1), survey.states.argmax(1)])]
    left, right = torch.broadcast_tensors(extremes[:, :, None], extremes[:, None])
    bounds = [torch.stack(survey.law.fan_speeds(left, right, axis)) for axis in (0, 1)]
    return [
        max(abs(window.frame.unit_speed(float(speed), axis)) for speed in along.aminmax())
        for axis, along in enumerate(bounds)
    ]


def evaluated_points(window: Window, grids: list[Grid], rows: slice) -> list[Tensor] | None:
    """Return, for each grid, the flat positions of the points at which the network is needed.

    They count a row at t = 0 and then the ``rows``, and every grid has equally many. The result is
    None if every cell may hold a wave.
    """
    may_skip = window.spec.follow_waves and window.problem.conserves and not window.problem.family
    if window.dimension == 1 or not may_skip:
        return None
    masks = []
    for index, grid in enumerate(grids):
        skipped = unreached(window, grid)
        t, x, y = mesh(*map(torch.arange, skipped.shape))
        skipped &= (t + x + 3 * y + index) % CHECKED != 0
        skipped[-1] = False  # the next window starts from this row
        masks.append(torch.cat([torch.zeros_like(skipped[:1]), skipped[rows]]).flatten())
    count = max(int((~mask).sum()) for mask in masks)
    if count == len(masks[0]):
        return None
    return [mask.byte().argsort(stable=True)[:count].sort().values for mask in masks]


class Evaluation(NamedTuple):
    initial: Branches  # at t = 0: (..., x[, y])
    interior: Branches  # on this rank's rows: (..., t, x[, y])


class Batch(Constants):
    """A batch is one step's grid of ``points``. Its last row is t = 1, and has no volume.

    The batches of a window's stage have the same shapes, so one traced step serves them all.
    """

    def __init__(
        self,
        window: Window,
        even: Grid,
        index: int,
        shard: Shard,
        network: Network,
        evaluated: Tensor | None = None,
    ) -> None:
        """``even`` is the window's grid number ``index``, before its cells are crowded."""
        super().__init__()
        self.index, self.shift, self.shard = index, torch.tensor([index]), shard
        self.member = window.member
        self.grid = grid = _placed_grid(window, even)
        self.all_rows, self.smooth = len(grid.times()), window.spec.smooth
        self.rows = shard.rows(self.all_rows)
        self.grid_law = GridLaw(window, grid, self.rows)
        self.first_face: list[Tensor] = []
        """The densities and the entropies at t = 0, if they are not those of the window's data."""
        self.points = grid.points()[:, self.rows]  # (1 + d, t, x[, y])
        self.volumes = grid.volumes()[self.rows]  # (t, x[, y])
        self.stretch = grid.stretch(even) if window.spec.crowding else None
        """The cells' widths (x,) over those of the even grid."""
        gaps = mesh(*(line.diff() for line in [grid.times(), *(a.points for a in grid.axes[1:])]))
        self.box_volumes, self.inverse_gaps = gaps.prod(0), torch.where(gaps > 0, 1 / gaps, 0)
        """For the boxes between neighbouring points on all rows: volumes, and 1 over each side."""
        self.initial_points = at_time(0.0, self.points[1:, 0])  # (1 + d, x[, y])
        self.initial_states = window.initial(self.initial_points[1:])  # (m, x[, y])
        self.evaluated = evaluated
        points = torch.cat([self.initial_points[:, None], self.points], 1)
        points = points if evaluated is None else points.flatten(1)[:, evaluated]
        self.inputs = network.encode(window.with_member(points))

    @property
    def first_place(self) -> Place:
        """What the law must know to give the densities at `initial_points`."""
        values = self.grid_law.place.coefficients
        return Place(coefficients=None if values is None else values[:, 0])

    def with_first_face(self, first_face: list[Tensor]) -> "Batch":
        """Return the same points, for a problem whose starting state is unknown."""
        batch = copy(self)
        batch.first_face = first_face
        return batch

    def evaluate(self, network: Network) -> Evaluation:
        """Return the branches at t = 0 as ``initial``, and on the grid as ``interior``."""
        branches, time_axis = network(self.inputs), -self.volumes.ndim
        if self.evaluated is not None:
            branches = self._with_skipped_cells(branches, self.evaluated)
        halves = (part.split([1, len(self.volumes)], time_axis) for part in branches)
        starts, rows = zip(*halves, strict=True)
        return Evaluation(Branches(*(part.squeeze(time_axis) for part in starts)), Branches(*rows))

    def balances(
        self, law: ScaledLaw, branches: Branches, with_entropy: bool = True
    ) -> list[Balance]:
        """Return the ``density``, ``fluxes`` and ``source`` of U, and those of the entropies."""
        states, weights, _ = branches.merged() if self.smooth else branches
        gather = partial(self.shard.gather, count=self.all_rows)
        return self.grid_law.balances(law, states, weights, with_entropy, gather)

    def whole(self, values: Tensor) -> Tensor:
        """Return values (k, t, x[, y]) on all rows, from each device's own."""
        if self.shard.size == 1:
            return values
        return self.shard.gather(values[:, None], self.all_rows)[:, 0]

    def mean(self, values: Tensor) -> Tensor:
        """Return the mean of values (..., t, x[, y]) over the whole box, across devices."""
        return self.shard.sum((values * self.volumes).flatten(-self.volumes.ndim).sum(-1))

    def _with_skipped_cells(self, branches: Branches, evaluated: Tensor) -> Branches:
        """Return the branches at all points. In a skipped cell, each has the starting state."""
        share = self.volumes.new_full((), 1 / len(branches.weights))
        rests, parts = (self.initial_states[:, None, None], share, share.log()), []
        shape = len(self.volumes) + 1, *self.volumes.shape[1:]
        for part, rest in zip(branches, rests, strict=True):
            whole = rest.expand(*part.shape[:-1], *shape).contiguous().flatten(-3)
            parts.append(whole.index_copy_(-1, evaluated, part).unflatten(-1, shape))
        return Branches(*parts)


def discretise(window: Window, grids: list[Grid], shard: Shard, network: Network) -> list[Batch]:
    """Return this rank's batch for each of the ``grids``."""
    if shard.size > (rows := len(grids[0].axes[0].points)):
        raise InputError(f"{rows} rows are too few for {shard.size} devices. Raise grid.t.")
    placed = [_placed_grid(window, grid) for grid in grids]
    evaluated = evaluated_points(window, placed, shard.rows(rows + 1))
    return [
        Batch(window, grid, index, shard, network, evaluated[index] if evaluated else None)
        for index, grid in enumerate(grids)
    ]


def _placed_grid(window: Window, even: Grid) -> Grid:
    """Return the grid with its cells crowded, and with points close to any walls.

    A source or a bed needs the centre of each cell, so the points then stay.
    """
    ends = window.survey.ends() if window.problem.conserves else []
    walls = [(axis, side) for axis, side, end in ends if end.kind == "wall"]
    return even.crowded(window.spec.crowding, window.periodic).touching(walls)
