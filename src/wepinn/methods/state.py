"""What a method may keep beside its solution: more networks, and numbers at each point."""

from copy import deepcopy
from typing import cast

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.marching.pieces import facts_of
from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.seeding import seeded
from wepinn.weakform.batch import Batch


class ExtraNetworks(nn.Module):
    """These copies of ``network`` train with it. They are in checkpoints, but in no solution.

    As an attribute of a method they are trained and checkpointed, but are no part of the solution.
    """

    def __init__(self, setup: Setup, network: Network, count: int = 1) -> None:
        super().__init__()
        self.copies = nn.ModuleList(deepcopy(network) for _ in range(count))
        self.window, self.attempt = setup.window, _attempt_of(setup)

    def enter_window(self, setup: Setup) -> None:
        self.window, attempt = setup.window, _attempt_of(setup)
        if attempt == self.attempt:  # only the grid has changed
            return
        self.attempt = attempt
        with seeded(setup.recipe.seed):
            for network in self._networks():
                network.restart(facts_of(setup.window)["fronts"])

    def anneal(self, progress: float) -> None:
        for network in self._networks():
            network.anneal(progress)

    def forward(self, points: Tensor) -> Tensor:
        """Return each copy's mean output at points (1 + d, ...), with shape (count, m, ...)."""
        return torch.stack(self.separately(points))

    def separately(self, points: Tensor) -> list[Tensor]:
        """Return the same as a list, which is cheaper to differentiate."""
        points = self.window.with_member(points)
        return [copy(copy.encode(points)).mean() for copy in self._networks()]

    def _networks(self) -> list[Network]:
        return cast(list[Network], self.copies)


class PointState(nn.Module):
    """This block keeps a number at each point of a ``grid.fixed``, afresh in each window.

    As an attribute of a method, it follows the method to its device and into its checkpoints. It
    starts from ``initial`` in each window of time. It needs ``grid.fixed=true``.
    """

    values: Tensor  # (t, x[, y]), with the rows of all ranks, so that any rank can save them

    def __init__(self, setup: Setup, initial: float = 0.0) -> None:
        super().__init__()
        if not setup.recipe.grid.fixed:
            raise InputError(
                "This method keeps state at each point of the grid, and by default the grid shifts "
                "and grows during training. Set grid.fixed=true."
            )
        self.initial = initial
        self.window: tuple[object, torch.Size] | None = None
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        """Start afresh, unless the window and its grid are those of the present values."""
        volumes = setup.grids[0].volumes()
        if self.window != (window := (_attempt_of(setup), volumes.shape)):
            self.window = window
            self.register_buffer("values", torch.full_like(volumes, self.initial))

    def forward(self, batch: Batch) -> Tensor:
        """Return the values (t, x[, y]) at the points of ``batch``."""
        return self.values[batch.rows]

    def update(self, batch: Batch, values: Tensor) -> None:
        """Replace the values at the points of ``batch``. No gradient passes through them."""
        self.values = batch.whole(values.detach()[None])[0]


def _attempt_of(setup: Setup) -> tuple[float, float, int]:
    """Return what tells one start of training from the next."""
    spec = setup.window.spec
    return spec.start, spec.stop, spec.attempt
