"""A system in scaled variables, with its entropy taken relative to the middle state."""

from collections.abc import Callable

import torch
from torch import Tensor

from wepinn.problems.domain import column
from wepinn.problems.laws.base import SystemLaw, jacobian
from wepinn.problems.problem import Problem
from wepinn.scaling.laws import Balance, ScaledLaw
from wepinn.scaling.maps import Frame, StateScale, expected_spread, middle_state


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
