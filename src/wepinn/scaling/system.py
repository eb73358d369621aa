"""A system in scaled variables, with its entropy taken relative to a state of rest."""

from typing import NamedTuple

import torch
from torch import Tensor

from wepinn.problems.domain import placed
from wepinn.problems.laws.base import SystemLaw, jacobian
from wepinn.problems.survey import Survey
from wepinn.scaling.constants import aligned
from wepinn.scaling.frame import Frame
from wepinn.scaling.laws import (
    ANYWHERE,
    Average,
    Balance,
    Place,
    ScaledLaw,
    unchanged,
)
from wepinn.scaling.states import StateScale, middle_state


class Origin(NamedTuple):
    """A steady state that is taken off every balance, and d eta / dU there."""

    state: Tensor
    tangent: Tensor
    conservation: Balance
    entropy: Balance


class ScaledSystemLaw(ScaledLaw):
    """The equations are combined so that each moves one variable by its expected spread.

    That holds at the middle state. A faint sound wave then has equations of its own, which a large
    jump in density does not enter.

    Balances are taken relative to the middle state, and the entropy less its tangent there, which
    is a conserved quantity, so that it is quadratic in the deviation as in the scalar case.
    """

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        law = survey.law
        assert isinstance(law, SystemLaw)
        self.problem, self.law, self.scale = survey.problem, law, scale
        self.ratios = torch.tensor(
            [frame.duration / length for length in frame.length] + [frame.duration],
            dtype=torch.float64,
        )
        """The factors of the flux along each axis, and of the source, in the unit box."""
        self.drifts = torch.tensor(frame.drift, dtype=torch.float64) * self.ratios[:-1]
        self.fastest = torch.tensor(survey.speeds, dtype=torch.float64).abs().max()
        self.travels = any(frame.drift)
        self.is_positive = torch.tensor([name in law.positive for name in law.variables])
        middle, spread = middle_state(survey), torch.tensor(scale.spread, dtype=torch.float64)
        self.spread, slopes = spread, jacobian(law.conserved, middle)[0] * spread
        self.middle = origin_at(law, middle[:, 0], entropy_variables(law, middle)[:, 0])
        nearby = (
            middle + torch.diag(spread.minimum(middle[:, 0]).where(self.is_positive, spread)) / 4
        )
        entropy_unit = 32 * self._relative_entropy(nearby).abs().amax(1)
        if not survey.problem.offset:
            in_data = self._relative_entropy(survey.states).abs().amax(1)
            entropy_unit = entropy_unit.maximum(8 * in_data)
        entropy_unit = entropy_unit.where(entropy_unit > 0, 1.0)  # if the law has no entropy

        # Small waves on a large background cancel too many digits for single precision.
        background = slopes.inverse().abs() @ self.middle.conservation.density.abs()
        self.needs_double = bool(0.03 * background.max() > 1)

        # What a source damps does not add up over the window, and must not drown the other terms.
        dampings = (survey.damping * frame.duration).clamp(min=1)
        self.units = spread * dampings
        self.to_scaled = (slopes * dampings).inverse(), 1 / (entropy_unit * dampings.max())[None]
        """The matrices that scale the conserved densities (m, m), and the entropy (1, 1)."""

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        state = self.state(z, place)
        if not self.needs_double:
            # Scaling is linear, so it can follow the mean, on B times fewer numbers.
            return self.balances(state, average, place, with_entropy)
        balances = self.balances(state, unchanged, place, with_entropy)
        return [balance.map(lambda rows: average(rows.to(z.dtype))) for balance in balances]

    def state(self, z: Tensor, place: Place) -> Tensor:
        return self.scale.decode(z.double() if self.needs_double else z, self.offset(place))

    def offset(self, place: Place) -> Tensor | None:
        """Return the offset that `StateScale` takes here, if there is one."""
        return None

    def balances(
        self, state: Tensor, average: Average, place: Place, with_entropy: bool
    ) -> list[Balance]:
        """Return the balances of `averaged`, for primitive states."""
        origin, law = self.origin(place, state), place.law(self.problem)
        source = place.source(self.problem, state)
        conservation = _conservation(law, state)._replace(source=source).map(average)
        entropies = []
        if with_entropy:
            gain = self._entropy_gain(state, source, place)
            entropy = _entropy(law, state)._replace(source=gain).map(average)
            entropy = _less_tangent(entropy, conservation, origin.tangent)
            entropies.append(self._scaled(entropy, origin.entropy, self.to_scaled[1]))
        conservation = self.forced(conservation, average, state, origin, place)
        return [self._scaled(conservation, origin.conservation, self.to_scaled[0]), *entropies]

    def origin(self, place: Place, like: Tensor) -> Origin:
        return self.middle

    def tangent(self, place: Place) -> Tensor:
        """Return d eta / dU at the origin: (m,), or (m, ...) if the origin varies."""
        return self.middle.tangent

    def forced(
        self, conservation: Balance, average: Average, state: Tensor, origin: Origin, place: Place
    ) -> Balance:
        """``conservation``, with the source that the slopes of a coefficient make."""
        return conservation

    def entropy_slopes(self, z: Tensor, place: Place) -> Tensor:
        """Return the derivative (m, ...) of the scaled entropy by the scaled densities."""
        slopes = entropy_variables(place.law(self.problem), self.state(z, place))
        slopes = slopes - aligned(self.tangent(place), z)
        return applied(placed(self.to_scaled[1] * self.to_scaled[0].inverse().T, slopes), slopes)

    def _entropy_gain(self, state: Tensor, source: Tensor | None, place: Place) -> Tensor | None:
        """Return the entropy's source (1, ...), which is v . S with v = d eta / dU.

        Parameters that vary add the slope of q - v . F across each cell, at a fixed state.
        """
        varies = self.problem.varies and place.edges is not None
        if source is None and not varies:
            return None
        slopes = entropy_variables(place.law(self.problem), state)
        gain = 0 * state[0] if source is None else (slopes * source).sum(0)
        for axis in range(self.law.dimension * varies):
            assert place.edges is not None and place.widths is not None
            lower, upper = (
                law.entropy_flux(state, axis) - (slopes * law.flux(state, axis)).sum(0)
                for law in (Place(None, edge).law(self.problem) for edge in place.edges[axis])
            )
            gain = gain + (upper - lower) / place.widths[axis]
        return gain[None]

    def _relative_entropy(self, states: Tensor) -> Tensor:
        middle = self.middle
        balances = _entropy(self.law, states), _conservation(self.law, states)
        entropy = _less_tangent(*balances, middle.tangent)
        return entropy.density - middle.entropy.density

    def _scaled(self, balance: Balance, origin: Balance, matrix: Tensor) -> Balance:
        like = balance.density
        matrix, ratios = placed(matrix, like), placed(self.ratios, like)
        density, fluxes = applied(matrix, like - aligned(origin.density, like)), []
        for axis, flux in enumerate(balance.fluxes):
            flux = applied(ratios[axis] * matrix, flux - aligned(origin.fluxes[axis], like))
            drift = placed(self.drifts[axis], like)
            fluxes.append(flux - drift * density if self.travels else flux)
        source = None if balance.source is None else applied(ratios[-1] * matrix, balance.source)
        return Balance(density, fluxes, source)


def entropy_variables(law: SystemLaw, state: Tensor) -> Tensor:
    """Return d eta / dU, with shape (m, ...) and no gradient."""
    slopes = jacobian(lambda u: law.entropy(law.primitive(u))[None], law.conserved(state))
    return slopes[..., 0, :].movedim(-1, 0)


def origin_at(law: SystemLaw, state: Tensor, tangent: Tensor) -> Origin:
    """Return the origin at a ``state`` (m,), or at one (m, ...) for each point."""
    is_one = state.ndim == 1  # a law expects an axis of points
    balances = (f(law, state[:, None] if is_one else state) for f in (_conservation, _entropy))
    conservation, entropy = (b.map(lambda rows: rows[:, 0]) if is_one else b for b in balances)
    return Origin(state, tangent, conservation, _less_tangent(entropy, conservation, tangent))


def _conservation(law: SystemLaw, state: Tensor) -> Balance:
    return Balance(law.conserved(state), [law.flux(state, axis) for axis in range(law.dimension)])


def _entropy(law: SystemLaw, state: Tensor) -> Balance:
    fluxes = [law.entropy_flux(state, axis)[None] for axis in range(law.dimension)]
    return Balance(law.entropy(state)[None], fluxes)


def applied(matrix: Tensor, rows: Tensor) -> Tensor:
    """Return the product of a ``matrix`` (k, m) with each point's column of ``rows`` (m, ...)."""
    return (matrix @ rows.flatten(1)).unflatten(1, rows.shape[1:])


def _less_tangent(entropy: Balance, conservation: Balance, tangent: Tensor) -> Balance:
    tangent = aligned(tangent, entropy.density)
    linear = conservation.map(lambda rows: (tangent * rows).sum(0))
    fluxes = [q - f for q, f in zip(entropy.fluxes, linear.fluxes, strict=True)]
    if entropy.source is None or linear.source is None:
        return Balance(entropy.density - linear.density, fluxes, entropy.source)
    return Balance(entropy.density - linear.density, fluxes, entropy.source - linear.source)
