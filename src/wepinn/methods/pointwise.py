"""What the baselines share: derivatives of the network, and the misfit to the data."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from wepinn.methods.base import Method
from wepinn.methods.batch import Batch
from wepinn.methods.setup import Setup
from wepinn.problems.domain import mesh
from wepinn.scaling.laws import Balance


class Jet(NamedTuple):
    """A state (m, ...) and its derivatives along t and each space axis, (1 + d, m, ...)."""

    state: Tensor
    slopes: Tensor

    def differentiate(self, law: Callable[[Tensor], Balance]) -> tuple[Balance, Tensor, Tensor]:
        """A law's balance at the state, U_t, and div F; the last two have shape (k, ...)."""

        def along(axis: int, rows: Tensor) -> Tensor:
            changes = [_gradient(row, self.state) * self.slopes[axis] for row in rows]
            return torch.stack(changes).sum(1)

        balance = law(self.state)
        divergence = torch.stack([along(1 + axis, f) for axis, f in enumerate(balance.fluxes)])
        return balance, along(0, balance.density), divergence.sum(0)


def _gradient(values: Tensor, inputs: Tensor) -> Tensor:
    return torch.autograd.grad(values.sum(), inputs, create_graph=True)[0]


class PointwiseMethod(Method):
    """A method that treats the network's mean state as an ordinary smooth function."""

    differentiates = True
    end_points: Tensor  # (1 + d, axis, side, ...): both ends of each space axis
    end_states: Tensor

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, mixture=False)
        times, along = (axis.points for axis in setup.grids[0].axes[:2])
        ends = torch.tensor([0.0, 1.0], dtype=torch.float64)
        face = mesh(ends, times, *[along] * (self.problem.dimension - 1))
        # Each space axis in turn takes the row that holds 0 and 1.
        faces = [
            torch.cat([face[1:2], torch.cat([face[:1], face[2:]]).roll(axis, 0)])
            for axis in range(self.problem.dimension)
        ]
        points = torch.stack(faces, 1)
        self.register_buffer("end_points", points, persistent=False)
        self.register_buffer("end_states", self.problem.initial(points[1:]), persistent=False)

    def state_at(self, points: Tensor) -> Tensor:
        return self.network(self.network.encode(points)).mean()

    def jet(self, batch: Batch) -> Jet:
        points = batch.points.detach().requires_grad_()
        state = self.state_at(points)
        return Jet(state, torch.stack([_gradient(row, points) for row in state], 1))

    def data_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Mean squared misfits at t = 0, and at the ends: to their states, or to each other."""
        initial = self.state_at(batch.initial_points) - batch.initial_states
        ends = self.state_at(self.end_points)
        boundary = ends.diff(dim=2) if self.problem.periodic else ends - self.end_states
        return {
            "initial": initial.square().sum(0).mean(),
            "boundary": boundary.square().sum(0).mean(),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return dict.fromkeys(("initial", "boundary"), self.recipe.loss.data)
