from typing import ClassVar

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.laws.base import Layer, SystemLaw, dot
from wepinn.problems.laws.terms import Parameter, parameter

BISECTIONS = 10


class Euler(SystemLaw):
    """An ideal gas: U = (rho, rho u, E) with E = p / (gamma - 1) + rho |u|^2 / 2.

    The entropy pair is (-rho s, -rho u s) with s = log(p / rho^gamma).
    """

    name = "euler"
    variables: ClassVar[tuple[str, ...]] = ("rho", "u", "p")
    positive = ("rho", "p")
    velocities: ClassVar[tuple[str, ...]] = ("u",)

    def __init__(self, gamma: Parameter = 1.4) -> None:
        self.gamma = parameter("gamma", gamma, above=1)

    def conserved(self, state: Tensor) -> Tensor:
        rho, *velocity, p = state
        momentum = [rho * u for u in velocity]
        return torch.stack([rho, *momentum, p / (self.gamma - 1) + dot(momentum, velocity) / 2])

    def primitive(self, conserved: Tensor) -> Tensor:
        rho, *momentum, energy = conserved
        velocity = [m / rho for m in momentum]
        p = (self.gamma - 1) * (energy - dot(momentum, velocity) / 2)
        return torch.stack([rho, *velocity, p])

    def flux(self, state: Tensor, axis: int) -> Tensor:
        rho, *velocity, p = state
        mass = rho * velocity[axis]
        momentum = [mass * u for u in velocity]
        enthalpy = self.gamma / (self.gamma - 1) * p * velocity[axis]
        energy = enthalpy + dot(momentum, velocity) / 2
        momentum[axis] = momentum[axis] + p
        return torch.stack([mass, *momentum, energy])

    def sound_speed(self, state: Tensor) -> Tensor:
        return (self.gamma * state[-1] / state[0]).sqrt()

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        u, c = state[1 + axis], self.sound_speed(state)
        return torch.stack([u - c, *[u] * self.dimension, u + c])

    def fan_speeds(self, left: Tensor, right: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        """Return the speeds of shocks up to a pressure just above the one between the waves."""
        sides = torch.stack([left, right], 1)
        relative = self._shock_speeds(sides, self._pressure_between(sides, axis))
        return left[1 + axis] - relative[0], right[1 + axis] + relative[1]

    def shocked_layers(self, left: Tensor, right: Tensor) -> list[Layer]:
        sides, layers = torch.stack([left, right], 1), []
        pressure = self._pressure_between(sides, 0)
        relative = self._shock_speeds(sides, pressure)
        for (rho, u, p), speed, sign in zip(sides.T, relative, (-1, 1), strict=True):
            push = (pressure - p) / (rho * speed)
            state = torch.stack([rho * speed / (speed - push), u + sign * push, pressure])
            if pressure > p:
                slowest, fastest = sorted([float(state[1]), float(u + sign * speed)])
                layers.append(Layer(slowest, fastest, state))
        return layers

    def _pressure_between(self, sides: Tensor, axis: int) -> Tensor:
        """Return a pressure (...) just above the one between the waves from ``sides`` (m, 2, ...).

        A piston that runs into each side at the speed at which they close gives a bound on that
        pressure. Bisection then lowers it, for as long as the waves could take up that speed.
        """
        rho, u, p, c = sides[0], sides[1 + axis], sides[-1], self.sound_speed(sides)
        closing, gamma = (u[0] - u[1]).clamp(min=0), self.gamma
        low, high = p.amin(0), (p + rho * closing * (c + (gamma + 1) / 2 * closing)).amax(0)
        for _ in range(BISECTIONS):
            middle = (low * high).sqrt()
            shocks = (middle - p) / (rho * ((gamma + 1) * middle + (gamma - 1) * p) / 2).sqrt()
            fans = 2 * c / (gamma - 1) * ((middle / p) ** ((gamma - 1) / (2 * gamma)) - 1)
            is_enough = shocks.where(middle > p, fans).sum(0) >= u[0] - u[1]
            low, high = low.where(is_enough, middle), middle.where(is_enough, high)
        return high

    def _shock_speeds(self, states: Tensor, pressure: Tensor) -> Tensor:
        """Return how fast a wave that brings ``pressure`` runs into gas in these ``states``."""
        rise = (pressure / states[-1] - 1).clamp(min=0)
        return self.sound_speed(states) * (1 + (self.gamma + 1) / (2 * self.gamma) * rise).sqrt()

    def behind_piston(self, rest: Tensor, inside: Tensor, velocity: Tensor) -> Tensor:
        """Return the gas (3, ...) that enters at ``velocity``, driving gas that began at ``rest``.

        It has the entropy that a piston's shock would leave, so no contact marks it. Unless it is
        supersonic, it has the pressure of the gas ``inside``.
        """
        rho, u, p = rest
        closing = ((velocity - u) * velocity.sign()).clamp(min=0)
        push = (self.gamma + 1) / 4 * closing
        shock = push + (push**2 + self.gamma * p / rho).sqrt()
        rho, p = rho * shock / (shock - closing), p + rho * shock * closing
        pressure = inside[2].where(rho * velocity**2 < self.gamma * p, p)
        rho = rho * (pressure / p) ** (1 / self.gamma)
        return torch.stack(torch.broadcast_tensors(rho, velocity, pressure))

    def entropy(self, state: Tensor) -> Tensor:
        rho, *_, p = state
        return rho * (self.gamma * rho.log() - p.log())

    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        return state[1 + axis] * self.entropy(state)

    def check_jump(self, left: Tensor, right: Tensor) -> None:
        """Refuse a jump whose sides move apart faster than two rarefactions can follow."""
        limit = 2 * (self.sound_speed(left) + self.sound_speed(right)) / (self.gamma - 1)
        separation = right[1] - left[1]
        if separation >= limit:
            raise InputError(
                f"The initial data open a vacuum: the velocity rises by {separation:.4g} across a "
                f"jump, and must rise by less than {limit:.4g}. Reduce the difference in velocity."
            )


class Euler2D(Euler):
    """An ideal gas in the plane, with velocity (u, v)."""

    name = "euler_2d"
    dimension = 2
    variables = ("rho", "u", "v", "p")
    velocities = ("u", "v")
