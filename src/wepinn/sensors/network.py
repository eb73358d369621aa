"""A first guess in a table, and a small network that corrects it."""

from typing import Any

import torch
from torch import Tensor

from wepinn.errors import InputError, whole_number
from wepinn.networks.base import Branches, Network
from wepinn.networks.perceptron import Perceptron, coordinates
from wepinn.networks.piece import NETWORKS, Kinds
from wepinn.scaling.table import interpolate

GAIN = 0.05  # of the perceptron's outputs, so that its first steps do not undo the guess


class GuidedNetwork(Network):
    """z = guess(t, x) + perceptron(t, x, guess, hints).

    ``table`` covers the unit box, with the guess in its first rows and the hints below. While
    ``hiding``, a table that was made without the held-out readings takes its place.
    """

    table: Tensor
    early_table: Tensor | None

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
        self.variables, self.hiding = variables, False
        self.perceptron = Perceptron([1 + dimension + shape[0], *hidden, variables])
        self.register_buffer("table", torch.zeros(shape))
        self.register_buffer("early_table", None, persistent=False)
        self.restart([])

    @torch.no_grad()
    def restart(self, fronts: list[dict[str, Any]]) -> None:
        self.perceptron.reset()
        self.perceptron.layers[-1].zero_()

    def guide(self, table: Tensor, early_table: Tensor) -> None:
        self.table.copy_(table)
        self.early_table = early_table.to(self.table)

    def encode(self, points: Tensor) -> Tensor:
        early = self.table if self.early_table is None else self.early_table
        both = interpolate(torch.cat([self.table, early]), points)
        return torch.cat([coordinates(points, periodic=False), both])

    def forward(self, inputs: Tensor) -> Branches:
        rows = len(self.table)
        place, whole, early = inputs.split([len(inputs) - 2 * rows, rows, rows])
        guide = early if self.hiding else whole
        correction = self.perceptron(torch.cat([place, 3 * guide]))
        return Branches.single(guide[: self.variables] + GAIN * correction)


KINDS: Kinds = {**NETWORKS, "guided": GuidedNetwork}
