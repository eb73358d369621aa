"""What every network returns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn


class Branches(NamedTuple):
    """Branches are B scaled states at each point, with weights that sum to one."""

    states: Tensor  # (m, B, ...)
    weights: Tensor  # (B, ...)
    log_weights: Tensor  # (B, ...)

    def average(self, values: Tensor) -> Tensor:
        """Return the weighted mean of values (k, B, ...), with shape (k, ...)."""
        return (self.weights * values).sum(1)

    def mean(self) -> Tensor:
        """Return the weighted mean state (m, ...)."""
        return self.average(self.states)

    def of(self, branch: Tensor) -> Tensor:
        """Return the states (m, ...) of the branches whose numbers broadcast to (...)."""
        return self.states.gather(1, branch.expand_as(self.states[:, :1]))[:, 0]

    def merged(self) -> "Branches":
        """Return the mean as the only branch."""
        return Branches.single(self.mean())

    @classmethod
    def single(cls, state: Tensor) -> "Branches":
        """Return a state (m, ...) as the only branch."""
        return cls(state[:, None], torch.ones_like(state[:1]), torch.zeros_like(state[:1]))

    def distance_squared(self, state: Tensor) -> Tensor:
        """sum_b w_b |v_b - state|^2 for a state (m, ...), with shape (...)."""
        return self.average((self.states - state[:, None]).square()).sum(0)


class Network(nn.Module):
    """A network gives `Branches` at points (1 + d, ...), as ``network(network.encode(points))``.

    `encode` has no weights, so a fixed grid needs it only once.
    """

    def encode(self, points: Tensor) -> Tensor:
        """Fixed features of the points, with shape (features, ...)."""
        raise NotImplementedError

    def forward(self, inputs: Tensor) -> Branches:
        raise NotImplementedError

    def anneal(self, progress: float) -> None:
        """Called before each step with the fraction of training that is done."""

    def restart(self, fronts: list[dict[str, Any]]) -> None:
        """Called when a new window of time begins. Unless this resets them, the weights stay."""

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Switch off dropout and the like for a while."""
        modes = {module: module.training for module in self.modules()}
        self.eval()
        try:
            yield
        finally:
            for module, mode in modes.items():
                module.training = mode
