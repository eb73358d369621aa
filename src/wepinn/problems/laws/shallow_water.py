import torch
from torch import Tensor

from wepinn.errors import finite_number
from wepinn.problems.laws.base import SystemLaw, refuse_vacuum


class ShallowWater(SystemLaw):
    """Water of depth h over a flat bed: U = (h, h u), F = (h u, h u^2 + g h^2 / 2).

    The entropy is the energy, h u^2 / 2 + g h^2 / 2.
    """

    name = "shallow_water"
    variables = ("h", "u")
    positive = ("h",)
    velocities = ("u",)

    def __init__(self, gravity: float = 9.81) -> None:
        self.gravity = finite_number("pde.gravity", gravity, above=0)

    def conserved(self, state: Tensor) -> Tensor:
        h, u = state
        return torch.stack([h, h * u])

    def primitive(self, conserved: Tensor) -> Tensor:
        h, discharge = conserved
        return torch.stack([h, discharge / h])

    def flux(self, state: Tensor, axis: int) -> Tensor:
        h, u = state
        return torch.stack([h * u, h * (u**2 + self.gravity / 2 * h)])

    def celerity(self, state: Tensor) -> Tensor:
        return (self.gravity * state[0]).sqrt()

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        u, c = state[1], self.celerity(state)
        return torch.stack([u - c, u + c])

    def speed_limits(self, states: Tensor) -> tuple[float, float]:
        """The Riemann invariants u -+ 2c never pass their initial extremes."""
        u, c = states[1], self.celerity(states)
        return float((u - 2 * c).min()), float((u + 2 * c).max())

    def entropy(self, state: Tensor) -> Tensor:
        h, u = state
        return h * (u**2 + self.gravity * h) / 2

    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        h, u = state
        return h * u * (u**2 / 2 + self.gravity * h)

    def check_jump(self, left: Tensor, right: Tensor) -> None:
        limit = 2 * (self.celerity(left) + self.celerity(right))
        refuse_vacuum("a dry bed (a vacuum)", right[1] - left[1], limit)
