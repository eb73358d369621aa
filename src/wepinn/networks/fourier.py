"""A perceptron on random Fourier features, as by Tancik, Srinivasan, Mildenhall and others."""

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import finite_number, whole_number
from wepinn.networks.base import Branches, Network
from wepinn.networks.perceptron import Perceptron, coordinates, hidden_sizes
from wepinn.problems.domain import placed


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
    ) -> None:
        super().__init__()
        self.periodic, features = periodic, whole_number("network.features", features, 1, 1024)
        # Files do not hold them, so they come from the one stream that NumPy never changes.
        waves = np.random.RandomState(0).standard_normal((features, 1 + dimension))
        self.waves = finite_number("network.frequency", frequency, above=0) * torch.tensor(waves)
        if periodic:
            self.waves[:, 1:].round_()
        inputs = 1 + dimension * (1 + periodic) + 2 * features
        self.perceptron = Perceptron([inputs, *hidden_sizes(width, depth), variables])

    def encode(self, points: Tensor) -> Tensor:
        phases = 2 * torch.pi * torch.tensordot(placed(self.waves, points), points, 1)
        return torch.cat([coordinates(points, self.periodic), phases.sin(), phases.cos()])

    def forward(self, inputs: Tensor) -> Branches:
        return Branches.single(self.perceptron(inputs))
