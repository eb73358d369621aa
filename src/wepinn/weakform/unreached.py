"""The cells of a 2D grid that no wave has reached, where the state is known without the network."""

import math

import numpy as np
import torch
from scipy.ndimage import maximum_filter, minimum_filter
from torch import Tensor, nn

from wepinn.networks.base import Branches
from wepinn.problems.domain import cell_centres, mesh
from wepinn.scaling.box import tolerance
from wepinn.scaling.window import Window
from wepinn.weakform.grids import Grid

SAMPLES = 256  # of the starting state, along each axis
MARGIN = 2  # in cells, since a trained shock is about that thick
CHECKED = 8  # one unreached cell in so many is evaluated, which keeps the network right there


def unreached(window: Window, grid: Grid) -> Tensor:
    """Where (t, x, y) the starting state is constant on all the domain of dependence."""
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
    """Scaled starting states (m, x, y), widened along each side by the states beyond it."""
    unit = mesh(*[cell_centres((0, 1), SAMPLES)] * 2)
    points = window.user_points(torch.cat([0 * unit[:1], unit]))[1:]
    lowest, highest = window.initial(unit), window.initial(unit)
    for axis, side, end in window.survey.ends():
        if (axis, side) not in window.resting and end.kind != "joined":
            edge = points.select(1 + axis, -side)
            beyond = window.survey.beyond(end, window.survey.profile(edge), edge)
            least, greatest = window.scale.encode(beyond).aminmax(dim=1)
            lowest.select(1 + axis, -side).clamp_(max=least)
            highest.select(1 + axis, -side).clamp_(min=greatest)
    return lowest.float().numpy(), highest.float().numpy()


def _fastest(window: Window) -> list[float]:
    """How far a wave may go along each axis. A system's shocks can outrun its data's waves."""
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


class Skipping(nn.Module):
    """The points of a batch at which the network is evaluated, and the states of the others.

    The batch has a row at t = 0, and then the ``rows`` of its grid.
    """

    evaluated: Tensor  # (n,): positions among the batch's points, flattened
    known: Tensor  # (m, x, y)

    def __init__(self, skipped: Tensor, known: Tensor) -> None:
        super().__init__()
        self.shape = skipped.shape
        self.register_buffer("evaluated", (~skipped).flatten().nonzero()[:, 0], persistent=False)
        self.register_buffer("known", known, persistent=False)

    @classmethod
    def of(cls, window: Window, grid: Grid, index: int, rows: slice) -> "Skipping | None":
        """None if every cell may hold a wave. ``index`` shifts the cells that are checked."""
        if window.dimension == 1 or not (window.spec.follow_waves and window.problem.conserves):
            return None
        skipped = unreached(window, grid)
        t, x, y = mesh(*map(torch.arange, skipped.shape))
        skipped &= (t + x + 3 * y + index) % CHECKED != 0
        skipped[-1] = False  # the next window starts from this row
        skipped = torch.cat([torch.zeros_like(skipped[:1]), skipped[rows]])
        return cls(skipped, window.initial(grid.points()[1:, 0])) if skipped.any() else None

    def filled(self, branches: Branches) -> Branches:
        """From the branches at the `evaluated` points, those at all. They agree where skipped."""
        share = self.known.new_full((), 1 / len(branches.weights))
        parts = []
        for part, rest in zip(
            branches, (self.known[:, None, None], share, share.log()), strict=True
        ):
            whole = rest.expand(*part.shape[:-1], *self.shape).contiguous().flatten(-3)
            parts.append(whole.index_copy_(-1, self.evaluated, part).unflatten(-1, self.shape))
        return Branches(*parts)
