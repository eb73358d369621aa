"""The networks with one branch: the paper's residual network, SIREN, and Fourier features."""

import numpy as np
import torch
from torch import Tensor, nn

from wepinn.errors import finite_number, one_of, whole_number
from wepinn.networks.base import Branches, Network
from wepinn.networks.perceptron import Perceptron, coordinates, hidden_sizes
from wepinn.problems.domain import placed

ACTIVATIONS = {"silu": nn.functional.silu, "relu": torch.relu_, "tanh": torch.tanh}
# On a CPU, a wide network is quicker on blocks of points whose layers stay in the cache.
WIDE, BLOCK_POINTS = 64, 2048


class ResidualNetwork(Network):
    """A linear layer on raw (x, t), then ``depth`` blocks h + W2 activation(W1 h). One branch."""

    def __init__(
        self,
        dimension: int,
        variables: int,
        width: int,
        depth: int,
        activation: str,
        parameters: int = 0,
    ) -> None:
        super().__init__()
        width = whole_number("network.width", width, 1, 2048)
        self.activation = ACTIVATIONS[one_of("network.activation", activation, list(ACTIVATIONS))]
        self.first = nn.Linear(dimension + 1 + parameters, width)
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


class SinePerceptron(Perceptron):
    @torch.no_grad()
    def reset(self) -> None:
        """Weights within 1 / n in the first layer, and sqrt(6 / n) in the others, for n inputs.

        The arguments of the sines then have unit variance at any depth.
        """
        for index, layer in enumerate(self.layers):
            inputs = layer.shape[1] - 1
            bound = (6 / inputs) ** 0.5 if index else 1 / inputs
            layer.copy_(torch.empty(layer.shape).uniform_(-bound, bound))
        self.layers[-1].div_(10)  # scaled states are well below one

    def activation(self, hidden: Tensor, differentiated: bool) -> Tensor:
        return hidden.sin()


class SirenNetwork(Network):
    """One branch. ``frequency``, their omega_0, multiplies the coordinates."""

    def __init__(
        self,
        dimension: int,
        variables: int,
        periodic: bool,
        width: int,
        depth: int,
        frequency: float,
        parameters: int = 0,
    ) -> None:
        super().__init__()
        self.periodic, self.member_rows = periodic, parameters
        self.frequency = finite_number("network.frequency", frequency, above=0)
        inputs = 1 + dimension * (1 + periodic) + parameters
        self.perceptron = SinePerceptron([inputs, *hidden_sizes(width, depth), variables])

    def encode(self, points: Tensor) -> Tensor:
        return self.frequency * coordinates(points, self.periodic, self.member_rows)

    def forward(self, inputs: Tensor) -> Branches:
        return Branches.single(self.perceptron(inputs))


class FourierNetwork(Network):
    """One branch, of the coordinates p and of (sin, cos)(2 pi b . p) for ``features`` vectors b.

    The b are normal, with a deviation of ``frequency`` waves to the box. Along a periodic axis they
    are rounded to whole numbers.
    """

    def __init__(
        self,
        dimension: int,
        variables: int,
        periodic: bool,
        width: int,
        depth: int,
        frequency: float,
        features: int,
        parameters: int = 0,
    ) -> None:
        super().__init__()
        self.member_rows = parameters
        self.periodic, features = periodic, whole_number("network.features", features, 1, 1024)
        # Files do not hold them, so they come from the one stream that NumPy never changes.
        waves = np.random.RandomState(0).standard_normal((features, 1 + dimension))
        self.waves = finite_number("network.frequency", frequency, above=0) * torch.tensor(waves)
        if periodic:
            self.waves[:, 1:].round_()
        inputs = 1 + dimension * (1 + periodic) + 2 * features + parameters
        self.perceptron = Perceptron([inputs, *hidden_sizes(width, depth), variables])

    def encode(self, points: Tensor) -> Tensor:
        phases = (
            2
            * torch.pi
            * torch.tensordot(placed(self.waves, points), points[: self.waves.shape[1]], 1)
        )
        return torch.cat(
            [coordinates(points, self.periodic, self.member_rows), phases.sin(), phases.cos()]
        )

    def forward(self, inputs: Tensor) -> Branches:
        return Branches.single(self.perceptron(inputs))
