from typing import ClassVar

import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.laws.base import SystemLaw, dot
from wepinn.problems.laws.terms import Parameter, parameter

FILM = 1e-6  # the depth under which friction grows no further


class ShallowWater(SystemLaw):
    """Water of depth h above its bed: U = (h, h u), F = (h u, h u^2 + g h^2 / 2).

    The entropy is the energy over a flat bed, h |u|^2 / 2 + g h^2 / 2. Where h = 0, u = 0.
    Manning's coefficient n adds the friction -g n^2 |u| u / h^(1/3), in SI units.
    """

    name = "shallow_water"
    variables: ClassVar[tuple[str, ...]] = ("h", "u")
    positive = ("h",)
    may_vanish = ("h",)
    velocities: ClassVar[tuple[str, ...]] = ("u",)

    def __init__(self, gravity: Parameter = 9.81, *, manning: Parameter | None = None) -> None:
        self.gravity = parameter("gravity", gravity, above=0)
        if manning is not None:
            self.manning = parameter("manning", manning)
            if isinstance(self.manning, float) and self.manning < 0:
                raise InputError(f"pde.manning must be 0 or more, not {manning!r}.")
            self._has_built_in_source = self.manning != 0

    def conserved(self, state: Tensor) -> Tensor:
        h, *velocity = state
        return torch.stack([h, *(h * u for u in velocity)])

    def primitive(self, conserved: Tensor) -> Tensor:
        h, *discharge = conserved
        divisor = h.where(h > 0, torch.inf)
        return torch.stack([h, *(q / divisor for q in discharge)])

    def flux(self, state: Tensor, axis: int) -> Tensor:
        h, *velocity = state
        discharge = h * velocity[axis]
        momentum = [discharge * u for u in velocity]
        momentum[axis] = torch.addcmul(momentum[axis], h, self.gravity / 2 * h)
        return torch.stack([discharge, *momentum])

    def _built_in_source(self, state: Tensor) -> Tensor:
        h, *velocity = state
        speed = (dot(velocity, velocity) + 1e-24).sqrt()
        drag = self.gravity * self.manning**2 * speed / h.clamp(min=FILM) ** (1 / 3)
        return torch.stack([torch.zeros_like(h), *(-drag * u for u in velocity)])

    def bed_source(self, state: Tensor, slope: Tensor, axis: int) -> Tensor:
        """Return the source -g h slope of momentum, for a bed that rises along ``axis``."""
        force = -self.gravity * state[0] * slope
        rows = [torch.zeros_like(force)] * len(self.variables)
        rows[1 + axis] = force
        return torch.stack(rows)

    def with_discharge(self, state: Tensor, discharge: Tensor, axis: int) -> Tensor:
        """Return ``state``, changed to carry ``discharge`` along ``axis``.

        Water too shallow for that, a dry bed above all, is raised to the critical depth.
        """
        rows = list(state)
        rows[0] = rows[0].maximum((discharge**2 / self.gravity) ** (1 / 3))
        rows[1 + axis] = discharge / rows[0].where(rows[0] > 0, torch.inf)
        return torch.stack(torch.broadcast_tensors(*rows))

    def celerity(self, state: Tensor) -> Tensor:
        return (self.gravity * state[0]).sqrt()

    def wave_speeds(self, state: Tensor, axis: int) -> Tensor:
        u, c = state[1 + axis], self.celerity(state)
        return torch.stack([u - c, *[u] * (self.dimension - 1), u + c])

    def fan_speeds(self, left: Tensor, right: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        """Return the speeds of bores up to the depth that two rarefactions leave, which is greater.

        No wave passes the extremes of the Riemann invariants u -+ 2c, as on a dry bed.
        """
        sides = torch.stack([left, right], 1)
        u, c = sides[1 + axis], self.celerity(sides)
        middle = (c.sum(0) / 2 + (u[0] - u[1]) / 4).clamp(min=0)
        relative = torch.where(middle > c, middle * ((1 + (middle / c) ** 2) / 2).sqrt(), c)
        slowest, fastest = u[0] - relative[0], u[1] + relative[1]
        return slowest.maximum((u - 2 * c).amin(0)), fastest.minimum((u + 2 * c).amax(0))

    def entropy(self, state: Tensor) -> Tensor:
        h, *velocity = state
        return h * (dot(velocity, velocity) + self.gravity * h) / 2

    def entropy_flux(self, state: Tensor, axis: int) -> Tensor:
        h, *velocity = state
        return h * velocity[axis] * (dot(velocity, velocity) / 2 + self.gravity * h)


class ShallowWater2D(ShallowWater):
    """Shallow water in the plane, with velocity (u, v)."""

    name = "shallow_water_2d"
    dimension = 2
    variables = ("h", "u", "v")
    velocities = ("u", "v")
