"""A road's estimate in a table, and a small network that corrects it."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from wepinn.errors import InputError, whole_number
from wepinn.networks.base import Branches, Network
from wepinn.networks.field import NETWORKS, Kinds
from wepinn.networks.perceptron import Perceptron, coordinates
from wepinn.scaling.table import interpolate

GAIN = 0.05  # of the perceptron's outputs, so that its first steps do not undo the guess


class GuidedNetwork(Network):
    """z = guess(t, x) + perceptron(t, x, guess, hints).

    ``table`` covers the unit box, with the guess in its first rows and the hints below.
    """

    table: Tensor

    def __init__(
        self,
        dimension: int,
        variables: int,
        width: int,
        depth: int,
        branches: int,
        shape: list[int],
    ) -> None:
        super().__init__()
        if branches != 1:
            raise InputError("A road's network has one branch. Leave network.branches out.")
        hidden = [whole_number("network.width", width, 1, 1024)]
        hidden *= whole_number("network.depth", depth, 1, 64)
        self.variables = variables
        self.perceptron = Perceptron([1 + dimension + shape[0], *hidden, variables])
        self.register_buffer("table", torch.zeros(shape))
        self.restart([])

    @torch.no_grad()
    def restart(self, fronts: list[dict[str, Any]]) -> None:
        self.perceptron.reset()
        self.perceptron.layers[-1].zero_()

    def hold(self, table: Tensor) -> None:
        """Take another ``table``. It may be finer or coarser, if the weights are another run's."""
        if table.shape != self.table.shape:
            size = self.table.shape[1:]
            table = functional.interpolate(table[None], size, mode="bilinear", align_corners=True)[
                0
            ]
        self.table.copy_(table)

    @torch.no_grad()
    def shrink(self, shares: Tensor) -> None:
        """Keep only these shares (m,) of the correction."""
        self.perceptron.layers[-1].mul_(shares.to(self.table)[:, None])

    def encode(self, points: Tensor) -> Tensor:
        return torch.cat([coordinates(points, periodic=False), interpolate(self.table, points)])

    def forward(self, inputs: Tensor) -> Branches:
        place, guide = inputs.split([len(inputs) - len(self.table), len(self.table)])
        correction = self.perceptron(torch.cat([place, 3 * guide]))
        return Branches.single(guide[: self.variables] + GAIN * correction)


KINDS: Kinds = {**NETWORKS, "guided": GuidedNetwork}
