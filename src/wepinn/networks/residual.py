"""The paper's network (its Algorithms 2 and 3)."""

import torch
from torch import Tensor, nn

from wepinn.errors import one_of, whole_number
from wepinn.networks.base import Branches, Network

ACTIVATIONS = {"silu": nn.functional.silu, "relu": torch.relu, "tanh": torch.tanh}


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
        hidden = self.activation(self.first(inputs.movedim(0, -1)))
        for inner, outer in zip(self.inner, self.outer, strict=True):
            hidden = hidden + outer(self.activation(inner(hidden)))
        return Branches.single(self.last(hidden).movedim(-1, 0))
