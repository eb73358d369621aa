"""A scalar law in scaled variables, with the entropies that its flux calls for."""

import numpy as np
import torch
from torch import Tensor, nn

from wepinn.problems.domain import column
from wepinn.scaling.frame import Frame
from wepinn.scaling.laws import ANYWHERE, Average, Balance, Place, ScaledLaw
from wepinn.scaling.piecewise import PiecewisePolynomial
from wepinn.scaling.states import StateScale
from wepinn.scaling.survey import Survey

KRUZHKOV_LEVELS = (-0.4, -0.2, 0.0, 0.2, 0.4)


class ScaledScalarLaw(ScaledLaw):
    """The flux is tabulated over the window's range, which only a source can make it leave.

    The entropy z^2 / 2 singles out the solution of a convex or concave flux. Any other flux also
    gets Kruzhkov's |z - c| / 4, with flux sign(z - c) (f(z) - f(c)) / 4, at five levels c.
    """

    levels: Tensor

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        self.problem, self.scale = survey.problem, scale
        self.source_unit = scale.spread[0] / frame.duration
        z = torch.linspace(-0.5, 0.5, 513, dtype=torch.float64)
        law, states = survey.law, scale.decode(z[None])
        fluxes = []
        self.turns: list[list[float]] = []
        """Along each axis, the states at which the flux has an extremum."""
        for axis in range(law.dimension):
            flux = law.flux(states, axis)[0].nan_to_num(0, 0, 0)
            flux = (flux - flux[len(z) // 2]) / scale.spread[0] - frame.drift[axis] * z
            flux = (flux * frame.duration / frame.length[axis]).round(decimals=13)
            fluxes.append(PiecewisePolynomial.through(z.numpy(), flux.numpy()))
            self.turns.append(z[1:-1][np.diff(flux.diff().numpy() > 0)].tolist())
        self.fluxes = nn.ModuleList(fluxes)
        self.entropy_fluxes = nn.ModuleList(flux.integral_of_z_times_slope() for flux in fluxes)
        levels = KRUZHKOV_LEVELS if survey.problem.has_inflection() else []
        self.register_buffer("levels", torch.tensor(levels, dtype=torch.float64), persistent=False)

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        balances = [Balance(z, [flux(z) for flux in self.fluxes], self._source(z, place))]
        if with_entropy:
            balances.append(self._entropy(balances[0]))
        return [balance.map(average) for balance in balances]

    def godunov(self, inside: Tensor, outside: Tensor, axis: int, side: int) -> list[Tensor]:
        """Godunov's flux F between a state and data beyond a side, and the entropy fluxes with it.

        F is the least of f between the two if the lower one is on the left, and else the greatest,
        so the data count only where waves enter (Bardos, le Roux and Nedelec). The entropy
        fluxes are q(data) + eta'(data) (F - f(data)) (Dubois and LeFloch).
        """
        left, right = (inside, outside) if side else (outside, inside)
        low, high = torch.minimum(left, right), torch.maximum(left, right)
        turns = [torch.full_like(low, turn).clamp(low, high) for turn in self.turns[axis]]
        least, greatest = self.fluxes[axis](torch.cat([low, high, *turns])).aminmax(dim=0)
        flux = torch.where(left <= right, least, greatest)
        data = Balance(outside, [f(outside) for f in self.fluxes])
        excess = self._entropy_slopes(outside) * (flux - data.fluxes[axis])
        return [flux, self._entropy(data).fluxes[axis] + excess]

    def _source(self, z: Tensor, place: Place) -> Tensor | None:
        if place.points is None:
            return None
        source = place.source(self.problem, self.scale.decode(z))
        return None if source is None else source / self.source_unit

    def _entropy_slopes(self, z: Tensor) -> Tensor:
        if len(self.levels) == 0:
            return z
        return torch.cat([z, (z.detach() - column(self.levels, z)).sign() / 4])

    def _entropy(self, conservation: Balance) -> Balance:
        z, slopes = conservation.density, self._entropy_slopes(conservation.density)
        density, fluxes = z * z / 2, [flux(z) for flux in self.entropy_fluxes]
        if len(self.levels):
            levels, sign = column(self.levels, z), slopes[1:]
            density = torch.cat([density, sign * (z - levels)])
            fluxes = [
                torch.cat([q, sign * (flux - f(levels))])
                for q, flux, f in zip(fluxes, conservation.fluxes, self.fluxes, strict=True)
            ]
        source = None if conservation.source is None else slopes * conservation.source
        return Balance(density, fluxes, source)
