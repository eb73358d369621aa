"""The paper's network (its Algorithms 2 and 3)."""

import torch
from torch import Tensor, nn

from wepinn.errors import one_of, whole_number
from wepinn.networks.base import Branches, Network

ACTIVATIONS = {"silu": nn.functional.silu, "relu": torch.relu_, "tanh": torch.tanh}
# On a CPU, a wide network is quicker on blocks of points whose layers stay in the cache.
WIDE, BLOCK_POINTS = 64, 2048


class ResidualNetwork(Network):
    """A linear layer on raw (x, t), then ``depth`` blocks h + W2 activation(W1 h). One branch."""

    def __init__(
        self, dimension: int, variables: int, width: int, depth: int, activation: str
    ) -> None:
        super().__init__()
        width = whole_number("network.width", width, 1, 2048)
        self.activation = ACTIVATIONS[one_of("network.activation", activation, list(ACTIVATIONS))]
        self.first = nn.Linear(dimension + 1, width)
        blocks = range(whole_number("network.depth", depth, 1, 64))
        self.inner = nn.ModuleList(nn.Linear(width, width) for _ in blocks)
        self.outer = nn.ModuleList(nn.Linear(width, width) for _ in blocks)
        self.last = nn.Linear(width, variables)

    def encode(self, points: Tensor) -> Tensor:
        return points.roll(-1, 0)

    def forward(self, inputs: Tensor) -> Branches:
        points = inputs.flatten(1).T
        in_blocks = points.is_cpu and self.first.out_features >= WIDE
        blocks = points.split(BLOCK_POINTS) if in_blocks else [points]
        states = torch.cat([self._states(block) for block in blocks])
        return Branches.single(states.T.unflatten(1, inputs.shape[1:]))

    def _states(self, points: Tensor) -> Tensor:
        """Map (points, dimension + 1) to (points, variables)."""
        hidden = self.activation(self.first(points))
        for inner, outer in zip(self.inner, self.outer, strict=True):
            hidden = outer(self.activation(inner(hidden))).add_(hidden)
        return self.last(hidden)
