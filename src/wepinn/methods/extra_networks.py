"""Networks that a method trains beside its solution."""

from copy import deepcopy
from typing import cast

import torch
from torch import Tensor, nn

from wepinn.marching.pieces import facts_of
from wepinn.marching.setup import Setup
from wepinn.networks.base import Network
from wepinn.seeding import seeded


class ExtraNetworks(nn.Module):
    """``count`` copies of ``network``, which follow it from window to window.

    As an attribute of a method they are trained and checkpointed, but are no part of the solution.
    """

    def __init__(self, setup: Setup, network: Network, count: int = 1) -> None:
        super().__init__()
        self.copies = nn.ModuleList(deepcopy(network) for _ in range(count))
        self.times = setup.window.spec.start, setup.window.spec.stop

    def enter_window(self, setup: Setup) -> None:
        times = setup.window.spec.start, setup.window.spec.stop
        if times == self.times:  # only the grid has changed
            return
        self.times = times
        with seeded(setup.recipe.seed):
            for network in self._networks():
                network.restart(facts_of(setup.window)["fronts"])

    def anneal(self, progress: float) -> None:
        for network in self._networks():
            network.anneal(progress)

    def forward(self, points: Tensor) -> Tensor:
        """Each copy's mean output at points (1 + d, ...), with shape (count, m, ...)."""
        return torch.stack(self.separately(points))

    def separately(self, points: Tensor) -> list[Tensor]:
        """The same as a list. A derivative of the stack would pass back through every copy."""
        return [copy(copy.encode(points)).mean() for copy in self._networks()]

    def _networks(self) -> list[Network]:
        return cast(list[Network], self.copies)
