"""The operator's network. It sees neither t nor x, only the data on which a point depends."""

from typing import NamedTuple

import torch
from torch import Tensor

from wepinn.networks.base import Network
from wepinn.networks.perceptron import Perceptron
from wepinn.operator.unit_flux import UnitFlux
from wepinn.problems.domain import column

SPAN = 8
"""The cells in a point's domain of dependence. A ray runs to each of their edges."""
LAYERS = [7, 16, 16, 16, 3]


class Rays(NamedTuple):
    """The branches at some points, each with shape (SPAN + 1, ...)."""

    states: Tensor
    fluxes: Tensor
    actions: Tensor
    weights: Tensor

    def average(self, values: Tensor) -> Tensor:
        return (self.weights * values).sum(-self.weights.ndim)


class RayNetwork(Network):
    """One perceptron, shared by the rays from a point (t, x) back to the data.

    In units where t = 1, the ray of speed c has its foot at y = x - c. It proposes a state v
    between the two averages beside its foot. If v held along the ray, the running integral of the
    solution up to x would exceed that of the data by the ray's action,

        A = int_x^y u0 + c v - f(v).

    The formulas of Lax-Oleinik and of Hopf pick a ray by an extremum of such actions. So a ray's
    gate is a learned multiple of its action, plus a learned offset.
    """

    speeds: Tensor
    table: Tensor | None

    def __init__(self, unit_flux: UnitFlux) -> None:
        super().__init__()
        self.unit_flux, self.perceptron = unit_flux, Perceptron(LAYERS)
        self.perceptron.layers[-1].data *= 0.1
        table = None if unit_flux.table is None else torch.tensor(unit_flux.table)
        self.register_buffer("table", table, persistent=False)
        self.register_buffer("speeds", torch.linspace(0.5, -0.5, SPAN + 1), persistent=False)

    def flux(self, z: Tensor) -> Tensor:
        if self.table is None:
            return z * z / 2
        place = (z + 0.5) * (len(self.table) - 1)
        index = place.long().clamp(0, len(self.table) - 2)
        return torch.lerp(self.table[index], self.table[index + 1], place - index)

    def encode(self, points: Tensor) -> Tensor:
        """The inputs for data at rest, which serve to gauge the memory of a pass."""
        return points.new_zeros(SPAN + 2, *points.shape[1:])

    def forward(self, averages: Tensor, sharpness: float = 1.0) -> Rays:  # type: ignore[override]
        """``averages`` (SPAN + 2, ...) cover the domain of dependence and a cell on each side."""
        averages = averages.to(self.speeds)
        # A hop may overshoot the range a little. That must not cut a plateau's gradient.
        averages = averages + (averages.clamp(-0.5, 0.5) - averages).detach()
        left, right, speeds = averages[:-1], averages[1:], column(self.speeds, averages)
        mean, rise = averages.mean(0), averages[-1] - averages[0]
        sums = left.cumsum(0) / SPAN
        sums = sums - sums[SPAN // 2]
        excess = sums + mean * speeds
        own = [2 * (left + right), 4 * (right - left), 3 * speeds, 16 * (excess - excess.mean(0))]
        shared = [4 * mean, 4 * rise, (20 * rise).tanh()]
        blend, offset, slope = self.perceptron(torch.stack(torch.broadcast_tensors(*own, *shared)))

        states = torch.lerp(left, right, (4 * blend).sigmoid())
        fluxes = self.flux(states)
        actions = sums + speeds * states - fluxes
        gates = sharpness * (10 * offset + 200 * slope * (actions - actions.mean(0)))
        # The floor keeps the weights clear of slow denormal numbers.
        weights = (gates - gates.detach().amax(0)).clamp(min=-30).exp()
        return Rays(states, fluxes, actions, weights / weights.sum(0))
