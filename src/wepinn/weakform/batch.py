"""One training grid, as far as this rank holds it."""

from copy import copy
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from wepinn.networks.base import Branches, Network
from wepinn.problems.domain import mesh
from wepinn.scaling.laws import Balance, ScaledLaw
from wepinn.scaling.window import Window
from wepinn.weakform.grid_law import GridLaw
from wepinn.weakform.grids import Grid
from wepinn.weakform.sharding import Shard
from wepinn.weakform.unreached import Skipping


class Evaluation(NamedTuple):
    initial: Branches  # at t = 0: (..., x[, y])
    interior: Branches  # on this rank's rows: (..., t, x[, y])


class Batch(nn.Module):
    """Its last row is the face t = 1, and has no volume.

    It is a module only so that its tensors follow the method to its device.
    """

    points: Tensor  # (1 + d, t, x[, y])
    volumes: Tensor  # (t, x[, y])
    stretch: Tensor  # (x,): the cells' widths, in those of an even grid
    box_volumes: Tensor  # (t - 1, x - 1[, y - 1]): between neighbouring points, on all rows
    inverse_gaps: Tensor  # (1 + d, t - 1, x - 1[, y - 1]): one over those boxes' sides
    initial_points: Tensor  # (1 + d, x[, y])
    initial_states: Tensor  # (m, x[, y])
    inputs: Tensor  # the features of the initial points, then of the rows, less any skipped

    def __init__(
        self, window: Window, even: Grid, index: int, shard: Shard, network: Network
    ) -> None:
        """``even`` is the window's grid number ``index``, before its cells are crowded."""
        super().__init__()
        self.index, self.shard = index, shard
        self.grid = even.crowded(window.crowding).touching(_walls(window))
        self.is_crowded = window.crowding is not None
        self.rows = self.shard.rows(len(self.grid.times()))
        self.grid_law, self.smooth = GridLaw(window, self.grid, self.rows), window.spec.smooth
        self.first_face: list[Tensor] = []
        """The densities and the entropies at t = 0, if they are not those of the window's data."""
        points = self.grid.points()[:, self.rows]
        start = torch.cat([torch.zeros_like(points[:1, 0]), points[1:, 0]])
        lines = [self.grid.times(), *(axis.points for axis in self.grid.axes[1:])]
        gaps = mesh(*(line.diff() for line in lines))
        self.skipping = Skipping.of(window, self.grid, index, self.rows)
        evaluated = torch.cat([start[:, None], points], 1)
        if self.skipping:
            evaluated = evaluated.flatten(1)[:, self.skipping.evaluated]
        tensors = {
            "points": points,
            "stretch": self.grid.stretch(even),
            "volumes": self.grid.volumes()[self.rows],
            "box_volumes": gaps.prod(0),
            "inverse_gaps": torch.where(gaps > 0, 1 / gaps, 0),
            "initial_points": start,
            "initial_states": window.initial(start[1:]),
            "inputs": network.encode(evaluated),
        }
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor, persistent=False)

    def with_first_face(self, first_face: list[Tensor]) -> "Batch":
        """The same points, for a problem whose starting state is unknown."""
        batch = copy(self)
        batch.first_face = first_face
        return batch

    def evaluate(self, network: Network) -> Evaluation:
        """The branches at t = 0 and on the grid, from one pass through the network."""
        branches, time_axis = network(self.inputs), -self.volumes.ndim
        if self.skipping:
            branches = self.skipping.filled(branches)
        halves = (part.split([1, len(self.volumes)], time_axis) for part in branches)
        starts, rows = zip(*halves, strict=True)
        return Evaluation(Branches(*(part.squeeze(time_axis) for part in starts)), Branches(*rows))

    def balances(
        self, law: ScaledLaw, branches: Branches, with_entropy: bool = True
    ) -> list[Balance]:
        """Those of the conserved densities and of the entropies, with what crosses the faces."""
        states, weights, _ = branches.merged() if self.smooth else branches
        gather = partial(self.shard.gather, count=len(self.grid.times()))
        return self.grid_law.balances(law, states, weights, with_entropy, gather)

    def whole(self, values: Tensor) -> Tensor:
        """Values (k, t, x[, y]) on all rows, from each rank's own."""
        if self.shard.size == 1:
            return values
        return self.shard.gather(values[:, None], len(self.grid.times()))[:, 0]

    def mean(self, values: Tensor) -> Tensor:
        """The mean over the whole box, across ranks, of values (..., t, x[, y]); shape (...)."""
        return self.shard.sum((values * self.volumes).flatten(-self.volumes.ndim).sum(-1))


def _walls(window: Window) -> list[tuple[int, int]]:
    """As (axis, side). A source or a bed needs the centre of each cell."""
    ends = window.survey.ends() if window.problem.conserves else []
    return [(axis, side) for axis, side, end in ends if end.kind == "wall"]
