"""A scalar law in scaled variables, whose flux follows the parameters that are being learned."""

import numpy as np
import torch
from torch import Tensor, nn

from wepinn.scaling.frame import Frame
from wepinn.scaling.scalar import ScaledScalarLaw
from wepinn.scaling.states import StateScale
from wepinn.scaling.survey import Survey

ROOTS, WEIGHTS = (part.tolist() for part in np.polynomial.legendre.leggauss(2))


class LiveFlux(nn.Module):
    """The scaled flux, from the law as it is now. Beyond the window's range it is constant."""

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        self.law, self.centre, self.spread = survey.law, scale.centre[0], scale.spread[0]
        self.unit = frame.duration / frame.length[0] / self.spread

    def forward(self, z: Tensor) -> Tensor:
        states = self.centre + self.spread * z.clamp(-0.5, 0.5)
        return self.unit * self.law.flux(states[None], 0)[0]


class LiveEntropyFlux(nn.Module):
    """q = z f(z) less the integral of f from 0 to z, by Gauss's rule: exact for a cubic flux."""

    def __init__(self, flux: LiveFlux) -> None:
        super().__init__()
        self.flux = flux

    def forward(self, z: Tensor) -> Tensor:
        z = z.clamp(-0.5, 0.5)
        first, second = (self.flux((1 + root) / 2 * z) for root in ROOTS)
        return z * (self.flux(z) - (first + second) / 2)


class LearnedScalarLaw(ScaledScalarLaw):
    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__(survey, frame, scale)
        flux = LiveFlux(survey, frame, scale)
        self.fluxes = nn.ModuleList([flux])
        self.entropy_fluxes = nn.ModuleList([LiveEntropyFlux(flux)])

    def godunov(self, inside: Tensor, outside: Tensor, axis: int, side: int) -> list[Tensor]:
        z = torch.linspace(-0.5, 0.5, 257).to(inside)
        with torch.no_grad():
            rises = self.fluxes[0](z).diff() > 0
        self.turns = [z[1:-1][rises[1:] != rises[:-1]][:8].tolist()]
        return super().godunov(inside, outside, axis, side)
