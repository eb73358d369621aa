"""What a problem adds to the loss of any method, if its faces do not determine it."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from wepinn.marching.schedule import Moment
from wepinn.networks.base import Network
from wepinn.weakform.batch import Batch

Terms = dict[str, Tensor]


class AddedLoss(nn.Module):
    """It is made from the first `Setup`, and whether the method trains a mixture."""

    def prepare(self, network: Network) -> None:
        """Called before the network's inputs are computed for a window."""

    def start_step(self, network: Network, moment: Moment) -> None:
        """Called before each step, for whatever changes its state."""

    def forward(
        self,
        network: Network,
        batch: Batch,
        moment: Moment,
        own_terms: Callable[[Batch], Terms],
        own_weights: dict[str, float],
    ) -> tuple[Terms, dict[str, Any]]:
        """All the terms and their weights, given those of the method."""
        raise NotImplementedError

    def logged(self) -> Terms:
        """Values to log beside the loss."""
        return {}
