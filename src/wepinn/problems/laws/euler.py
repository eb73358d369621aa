import torch
from torch import Tensor

from wepinn.errors import finite_number
from wepinn.problems.laws.base import SystemLaw, refuse_vacuum


class Euler(SystemLaw):
    """An ideal gas: U = (rho, rho u, E) with E = p / (gamma - 1) + rho u^2 / 2.

    The entropy pair is (-rho s, -rho u s) with s = log(p / rho^gamma).
    """

    name = "euler"
    variables = ("rho", "u", "p")
    positive = ("rho", "p")
    velocities = ("u",)

    def __init__(self, gamma: float = 1.4) -> None:
        self.gamma = finite_number("pde.gamma", gamma, above=1)

    def conserved(self, state: Tensor) -> Tensor:
        rho, u, p = state
        momentum = rho * u
        return torch.stack([rho, momentum, p / (self.gamma - 1) + momentum * u / 2])

    def primitive(self, conserved: Tensor) -> Tensor:
        rho, momentum, energy = conserved
        u = momentum / rho
        return torch.stack([rho, u, (self.gamma - 1) * (energy - momentum * u / 2)])

    def flux(self, state: Tensor, axis: int) -> Tensor:
        rho, u, p = state
        momentum = rho * u
        ram = momentum * u
        return torch.stack([momentum, ram + p, u * (self.gamma / (self.gamma - 1) * p + ram / 2)])

    def sound_speed(self, state: Tensor) -> Tensor:
        rho, _, p = state
        return (self.gamma * p / rho).sqrt()

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        u, c = state[1], self.sound_speed(state)
        return torch.stack([u - c, u, u + c])

    def entropy(self, state: Tensor) -> Tensor:
        rho, _, p = state
        return rho * (self.gamma * rho.log() - p.log())

    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        return state[1] * self.entropy(state)

    def check_jump(self, left: Tensor, right: Tensor) -> None:
        limit = 2 * (self.sound_speed(left) + self.sound_speed(right)) / (self.gamma - 1)
        refuse_vacuum("a vacuum", right[1] - left[1], limit)
