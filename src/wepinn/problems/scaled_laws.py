"""A law in scaled variables: unit box, unit time, and densities of order one."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from wepinn.problems.laws.base import ScalarLaw, SystemLaw, jacobian
from wepinn.problems.piecewise import PiecewisePolynomial
from wepinn.problems.problem import Problem
from wepinn.problems.scaling import Frame, StateScale, column, expected_spread, middle_state

KRUZHKOV_LEVELS = (-0.4, -0.2, 0.0, 0.2, 0.4)


class Balance(NamedTuple):
    """k densities (k, ...) and their flux along each space axis, each (k, ...)."""

    density: Tensor
    fluxes: list[Tensor]

    def map(self, function: Callable[[Tensor], Tensor]) -> "Balance":
        return Balance(function(self.density), [function(flux) for flux in self.fluxes])


class ScaledLaw(nn.Module):
    """Takes scaled states z of shape (m, ...); every real z is an admissible state."""

    def conservation(self, z: Tensor) -> Balance:
        """The m conserved densities and their fluxes."""
        raise NotImplementedError

    def entropy(self, z: Tensor) -> Balance:
        """The convex entropies that select the physical solution, and their fluxes."""
        raise NotImplementedError

    def averaged(self, z: Tensor, average: Callable[[Tensor], Tensor]) -> tuple[Balance, Balance]:
        """`conservation` and `entropy` of branches (m, B, ...), under a weighted mean over B."""
        return self.conservation(z).map(average), self.entropy(z).map(average)


def curvature_sign(speeds: Tensor) -> int | None:
    """From f' at rising states: 1 for a convex flux, -1 concave, 0 linear, None for the rest."""
    tolerance = 1e-9 * speeds.abs().max()
    rises, falls = (speeds.diff() > tolerance).any(), (speeds.diff() < -tolerance).any()
    return None if rises and falls else int(rises) - int(falls)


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
        fluxes, simple = [], True
        for axis in range(law.dimension):
            flux = law.flux(states, axis)[0].nan_to_num(0, 0, 0)
            flux = (flux - flux[len(z) // 2]) / scale.spread[0] - frame.drift[axis] * z
            flux = (flux * frame.t_end / frame.length[axis]).round(decimals=13)
            fluxes.append(PiecewisePolynomial.through(z.numpy(), flux.numpy()))
            simple &= curvature_sign(law.wave_speeds(states, axis)[0]) is not None
        self.fluxes = nn.ModuleList(fluxes)
        self.entropy_fluxes = nn.ModuleList(flux.integral_of_z_times_slope() for flux in fluxes)
        levels = torch.tensor([] if simple else KRUZHKOV_LEVELS, dtype=torch.float64)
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


class ScaledSystemLaw(ScaledLaw):
    """Each equation is divided by the expected spread of its own density.

    The entropy is taken relative to the middle state: less its tangent there, which is a
    conserved quantity, so that it is quadratic in the deviation as in the scalar case.
    """

    def __init__(self, problem: Problem, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        law = problem.law
        assert isinstance(law, SystemLaw)
        self.law, self.frame, self.scale = law, frame, scale
        middle, spread = middle_state(problem), expected_spread(problem)
        change = jacobian(law.conserved, middle)[0]
        entropy_change = jacobian(lambda w: law.entropy(w)[None], middle)[0]
        self.tangent = torch.linalg.solve(change.T, entropy_change[0])
        self.conserved_unit = (change * spread).norm(dim=1)
        self.middle = self._conservation(middle)
        self.middle_entropy = self._entropy(middle)
        nearby = middle + torch.diag(spread.minimum(_room(law, middle[:, 0]))) / 4
        quadratic = self._entropy(nearby).density - self.middle_entropy.density
        in_data = self._entropy(problem.samples).density - self.middle_entropy.density
        self.entropy_unit = torch.maximum(32 * quadratic.amax(1), 8 * in_data.amax(1))
        # Small waves on a large background cancel too many digits for single precision.
        background = self.middle.density[:, 0].abs()
        self.needs_double = bool((self.conserved_unit < 0.03 * background).any())

    def conservation(self, z: Tensor) -> Balance:
        balance = self._conservation(self._state(z))
        return self._scaled(balance, self.middle, self.conserved_unit, z)

    def entropy(self, z: Tensor) -> Balance:
        return self._scaled(
            self._entropy(self._state(z)), self.middle_entropy, self.entropy_unit, z
        )

    def averaged(self, z: Tensor, average: Callable[[Tensor], Tensor]) -> tuple[Balance, Balance]:
        if self.needs_double:
            return super().averaged(z, average)
        # Scaling is linear, so it can follow the mean, on B times fewer numbers.
        state = self._state(z)
        conservation = self._conservation(state).map(average)
        entropy = self._less_tangent(self._raw_entropy(state).map(average), conservation)
        return (
            self._scaled(conservation, self.middle, self.conserved_unit, z),
            self._scaled(entropy, self.middle_entropy, self.entropy_unit, z),
        )

    def _state(self, z: Tensor) -> Tensor:
        return self.scale.decode(z.double() if self.needs_double else z)

    def _conservation(self, state: Tensor) -> Balance:
        axes = range(self.law.dimension)
        return Balance(self.law.conserved(state), [self.law.flux(state, axis) for axis in axes])

    def _raw_entropy(self, state: Tensor) -> Balance:
        fluxes = [self.law.entropy_flux(state, axis)[None] for axis in range(self.law.dimension)]
        return Balance(self.law.entropy(state)[None], fluxes)

    def _entropy(self, state: Tensor) -> Balance:
        return self._less_tangent(self._raw_entropy(state), self._conservation(state))

    def _less_tangent(self, entropy: Balance, conservation: Balance) -> Balance:
        tangent = column(self.tangent, entropy.density)
        linear = conservation.map(lambda rows: (tangent * rows).sum(0))
        fluxes = [q - f for q, f in zip(entropy.fluxes, linear.fluxes, strict=True)]
        return Balance(entropy.density - linear.density, fluxes)

    def _scaled(self, balance: Balance, origin: Balance, unit: Tensor, z: Tensor) -> Balance:
        like, frame = balance.density, self.frame
        density = (balance.density - column(origin.density, like)) / column(unit, like)
        fluxes = []
        for axis, flux in enumerate(balance.fluxes):
            ratio = frame.t_end / frame.length[axis]
            flux = (flux - column(origin.fluxes[axis], like)) * column(ratio / unit, like)
            fluxes.append(flux - ratio * frame.drift[axis] * density if frame.drift[axis] else flux)
        return Balance(density, fluxes).map(lambda rows: rows.to(z.dtype))


def _room(law: SystemLaw, state: Tensor) -> Tensor:
    """How far each variable can move before its change stops being small."""
    return state.where(torch.tensor([name in law.positive for name in law.variables]), torch.inf)


def scaled_law(problem: Problem, frame: Frame, scale: StateScale) -> ScaledLaw:
    kind = ScaledScalarLaw if isinstance(problem.law, ScalarLaw) else ScaledSystemLaw
    return kind(problem, frame, scale)
