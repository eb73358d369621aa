"""WPINN's test-function network, which climbs the objective that the solution descends."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from wepinn.networks.perceptron import Perceptron, coordinates
from wepinn.problems.domain import mesh
from wepinn.seeding import seeded
from wepinn.weakform.batch import Batch

# The best test function is small, and would drown in the jitter of outputs of order one.
OUTPUT_SCALE = 0.1


class Tests(NamedTuple):
    """k test functions in each cell, (k, t, x[, y]), and their slopes along each space axis."""

    values: Tensor
    slopes: list[Tensor]

    def squared_norm(self, with_values: bool) -> Tensor:
        parts = [*self.slopes, self.values] if with_values else self.slopes
        return torch.stack(parts).square().sum(0)


class Adversary:
    """Not a module, so that neither Lightning's step count nor DDP sees it.

    Test functions vanish at fixed ends and are periodic otherwise. They are sampled at cell
    corners and differenced, so summation by parts is exact and a constant flux tests to zero.
    """

    def __init__(
        self,
        sizes: list[int],
        periodic: bool,
        lr: float,
        non_negative: bool = False,
    ) -> None:
        self.sizes, self.periodic, self.lr, self.non_negative = sizes, periodic, lr, non_negative

    def reset(self, seed: int, like: Tensor) -> None:
        """Start afresh, with the device and precision of ``like``."""
        with seeded(seed):
            self.network = Perceptron(self.sizes)
        with torch.no_grad():
            self.network.layers[0] *= 4  # sharp features from the start, to find a shock quickly
        self.network.to(like)
        self.optimizer = torch.optim.Adam(self.network.parameters(), self.lr, betas=(0.9, 0.99))

    def tests(self, batch: Batch) -> Tests:
        times, space = batch.grid.times(), batch.grid.axes[1:]
        corners = mesh(times[batch.rows], *(axis.edges for axis in space)).to(batch.points)
        self.network.to(corners)
        values = OUTPUT_SCALE * self.network(coordinates(corners, self.periodic))
        values = values.square() if self.non_negative else values
        if not self.periodic:
            values = values * (4 * corners[1:] * (1 - corners[1:])).prod(0)
        axes = range(2, values.ndim)
        slopes = [
            _midway(
                values.diff(dim=a) / corners[a - 1 : a].diff(dim=a), [b for b in axes if b != a]
            )
            for a in axes
        ]
        return Tests(_midway(values, list(axes)), slopes)

    def climb(self, objective: Callable[[Tests], Tensor], batch: Batch) -> None:
        parameters = list(self.network.parameters())
        gradients = torch.autograd.grad(-objective(self.tests(batch)), parameters)
        for parameter, gradient in zip(parameters, gradients, strict=True):
            parameter.grad = batch.shard.sum(gradient) / batch.shard.size
        self.optimizer.step()

    def state_dict(self) -> dict[str, Any]:
        return {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])


def _midway(values: Tensor, axes: list[int]) -> Tensor:
    for axis in axes:
        count = values.shape[axis] - 1
        values = (values.narrow(axis, 0, count) + values.narrow(axis, 1, count)) / 2
    return values
