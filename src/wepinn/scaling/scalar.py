"""A scalar law in scaled variables, with the entropies that its flux calls for."""

import torch
from torch import Tensor, nn

from wepinn.problems.domain import column
from wepinn.problems.problem import Problem
from wepinn.scaling.laws import Balance, ScaledLaw
from wepinn.scaling.maps import Frame, StateScale
from wepinn.scaling.piecewise import PiecewisePolynomial

KRUZHKOV_LEVELS = (-0.4, -0.2, 0.0, 0.2, 0.4)


class ScaledScalarLaw(ScaledLaw):
    """The flux is tabulated over the data's range, which the solution never leaves.

    The entropy z^2 / 2 singles out the solution of a convex or concave flux. Any other flux also
    gets Kruzhkov's |z - c| / 4, with flux sign(z - c) (f(z) - f(c)) / 4, at five levels c.
    """

    levels: Tensor

    def __init__(self, problem: Problem, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        z = torch.linspace(-0.5, 0.5, 513, dtype=torch.float64)
        law, states = problem.law, scale.decode(z[None])
        fluxes = []
        for axis in range(law.dimension):
            flux = law.flux(states, axis)[0].nan_to_num(0, 0, 0)
            flux = (flux - flux[len(z) // 2]) / scale.spread[0] - frame.drift[axis] * z
            flux = (flux * frame.t_end / frame.length[axis]).round(decimals=13)
            fluxes.append(PiecewisePolynomial.through(z.numpy(), flux.numpy()))
        self.fluxes = nn.ModuleList(fluxes)
        self.entropy_fluxes = nn.ModuleList(flux.integral_of_z_times_slope() for flux in fluxes)
        levels = torch.tensor(
            KRUZHKOV_LEVELS if problem.has_inflection() else [], dtype=torch.float64
        )
        self.register_buffer("levels", levels, persistent=False)

    def conservation(self, z: Tensor) -> Balance:
        return Balance(z, [flux(z) for flux in self.fluxes])

    def entropy(self, z: Tensor) -> Balance:
        square = Balance(z * z / 2, [flux(z) for flux in self.entropy_fluxes])
        if len(self.levels) == 0:
            return square
        levels = column(self.levels, z)
        sign = (z.detach() - levels).sign() / 4
        fluxes = [
            torch.cat([q, sign * (f(z) - f(levels))])
            for q, f in zip(square.fluxes, self.fluxes, strict=True)
        ]
        return Balance(torch.cat([square.density, sign * (z - levels)]), fluxes)
