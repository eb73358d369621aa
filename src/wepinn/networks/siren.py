"""A perceptron of sines: SIREN, by Sitzmann, Martel, Bergman, Lindell and Wetzstein."""

import torch
from torch import Tensor

from wepinn.errors import finite_number
from wepinn.networks.base import Branches, Network
from wepinn.networks.perceptron import Perceptron, coordinates, hidden_sizes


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
    ) -> None:
        super().__init__()
        self.periodic = periodic
        self.frequency = finite_number("network.frequency", frequency, above=0)
        inputs = 1 + dimension * (1 + periodic)
        self.perceptron = SinePerceptron([inputs, *hidden_sizes(width, depth), variables])

    def encode(self, points: Tensor) -> Tensor:
        return self.frequency * coordinates(points, self.periodic)

    def forward(self, inputs: Tensor) -> Branches:
        return Branches.single(self.perceptron(inputs))
