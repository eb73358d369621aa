"""A scalar law in scaled variables, with the entropies that its flux calls for."""

from functools import partial
from typing import cast

import numpy as np
import torch
from numpy.polynomial import polynomial
from numpy.polynomial.legendre import leggauss
from torch import Tensor, nn

from wepinn.data.family import with_member
from wepinn.problems.domain import column, placed
from wepinn.problems.godunov import godunov, turning_states
from wepinn.problems.survey import Survey
from wepinn.scaling.constants import Constants, aligned
from wepinn.scaling.frame import Frame
from wepinn.scaling.laws import ANYWHERE, Average, Balance, Place, ScaledLaw
from wepinn.scaling.states import StateScale

KRUZHKOV_LEVELS = (-0.4, -0.2, 0.0, 0.2, 0.4)
TABLE_NODES = 4097  # so many that a kink in the flux, and so a road's capacity, stays sharp
MILD_SOURCE = 3.0  # the rate at which a source damps a change, times the duration of a window
FULL_SOURCE_AT = 0.9  # of training
NEGLIGIBLE = 1e-12  # what a fit leaves of a zero


class PiecewisePolynomial(Constants):
    """Polynomials in z, one on each equal part of [-1/2, 1/2]; the outer two continue beyond it."""

    keeps_precision = True

    def __init__(self, coefficients: np.ndarray) -> None:
        """``coefficients`` has shape (power, piece), in powers of z less the piece's centre."""
        super().__init__()
        self.table = coefficients
        self.pieces = coefficients.shape[1]
        self.centres = (np.arange(self.pieces) + 0.5) / self.pieces - 0.5
        self.coefficients = torch.tensor(coefficients)
        self.is_present = (abs(coefficients[:, 0]) > NEGLIGIBLE).tolist()

    @classmethod
    def through(cls, z: np.ndarray, values: np.ndarray) -> "PiecewisePolynomial":
        """Fit values at evenly spaced ``z``: by one low-degree polynomial if that is exact.

        Otherwise each interval gets a cubic that matches the values and their difference
        quotients, and the outer pieces are straight so that nothing explodes outside the data.
        """
        for degree in (1, 2, 3):
            whole = polynomial.polyfit(z, values, degree)
            if abs(polynomial.polyval(z, whole) - values).max() <= 1e-7 * abs(values).max():
                return cls(whole[:, None])
        h = z[1] - z[0]
        slopes, chords = np.gradient(values, h), np.diff(values) / h
        square = np.diff(slopes) / (2 * h)
        cubic = (slopes[1:] + slopes[:-1] - 2 * chords) / h**2
        square[[0, -1]] = cubic[[0, -1]] = 0
        mean = (values[1:] + values[:-1]) / 2
        return cls(np.stack([mean - square * h**2 / 4, chords - cubic * h**2 / 4, square, cubic]))

    def integral_of_z_times_slope(self) -> "PiecewisePolynomial":
        """Return the continuous q with q'(z) = z p'(z) and q(0) = 0, up to a piece's width."""
        slope = polynomial.polyder(self.table)
        zero = np.zeros((1, self.pieces))
        table = polynomial.polyint(
            np.vstack([zero, slope]) + self.centres * np.vstack([slope, zero])
        )
        starts, ends = (polynomial.polyval(side / self.pieces, table) for side in (-0.5, 0.5))
        constants = np.concatenate([[0], np.cumsum(ends[:-1] - starts[1:])])
        table[0] = constants - constants[self.pieces // 2]
        return PiecewisePolynomial(table)

    def forward(self, z: Tensor) -> Tensor:
        coefficients = placed(self.coefficients, z)
        if self.pieces == 1:  # Horner's rule, without a pass for a coefficient that is zero
            *lower, result = coefficients[:, 0]
            for coefficient, is_present in zip(lower[::-1], self.is_present[-2::-1], strict=True):
                result = torch.addcmul(coefficient, result, z) if is_present else result * z
            return result
        piece = ((z.detach().nan_to_num() + 0.5) * self.pieces).floor().clamp(0, self.pieces - 1)
        chosen = coefficients.index_select(1, piece.long().flatten())
        *lower, result = chosen.view(-1, *z.shape)
        z = z - ((piece + 0.5) / self.pieces - 0.5)
        for coefficient in reversed(lower):
            result = torch.addcmul(coefficient, result, z)
        return result


class ScaledScalarLaw(ScaledLaw):
    """The law D(z)_t + div f(z) = S, where the scaled density D is z unless the law has its own.

    The entropy with d eta / dD = z, as a rule z^2 / 2, singles out the solution of a convex or
    concave flux. Any other flux also gets Kruzhkov's |D(z) - D(c)| / 4 at five levels c. With
    v = d eta / dD, an entropy's flux is q = v f - P, for the potential P, the integral of f dv.
    """

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__()
        self.problem, self.scale = survey.problem, scale
        self.axes = range(survey.law.dimension)
        self.density_unit = torch.tensor(scale.spread, dtype=torch.float64)
        self.own_density: PiecewisePolynomial | None = None
        if not survey.law.conserves_its_variables:
            self._tabulate_density(survey)
        self.units = torch.tensor(scale.spread, dtype=torch.float64)
        self.to_scaled = (1 / self.density_unit[None],)
        self.full_source_factor = frame.duration / self.density_unit
        self.stiffness = float(survey.damping.max()) * frame.duration
        self.source_factor = self.full_source_factor.clone()
        levels = KRUZHKOV_LEVELS if survey.problem.has_inflection else []
        self.levels = torch.tensor(levels, dtype=torch.float64)

    def _tabulate_density(self, survey: Survey) -> None:
        """Scale the law's own density to span 1 over the window's range, as z does."""
        z = torch.linspace(-0.5, 0.5, TABLE_NODES, dtype=torch.float64)
        densities = survey.law.conserved(self.scale.decode(z[None]))[0]
        # About constant data the range is only nominal, and may leave the law's domain.
        densities = (densities - densities[len(z) // 2]).nan_to_num(0, 0, 0)
        self.density_unit = (densities.max() - densities.min())[None]
        table = PiecewisePolynomial.through(z.numpy(), (densities / self.density_unit).numpy())
        self.own_density, self.own_entropy = table, table.integral_of_z_times_slope()

    def anneal(self, progress: float) -> None:
        """Bring a stiff source up to its full strength by continuation.

        At full strength from the start, it would hold each branch at the equilibrium that is
        nearest to its first state, even an unstable one.
        """
        softening = max(self.stiffness / MILD_SOURCE, 1) ** min(progress / FULL_SOURCE_AT - 1, 0)
        self.source_factor.copy_(softening * self.full_source_factor)

    def density(self, z: Tensor) -> Tensor:
        """Return D(z), point by point."""
        return self.own_density(z) if self.own_density else z

    def flux(self, z: Tensor, axis: int, coefficients: Tensor | None) -> Tensor:
        """Return the flux of states whose shape ends in that of the coefficients."""
        raise NotImplementedError

    def square_flux(self, z: Tensor, flux: Tensor, axis: int, place: Place) -> Tensor:
        """Return the flux of the entropy with d eta / dD = z."""
        raise NotImplementedError

    def turns(self, axis: int, place: Place) -> Tensor:
        """Return states (k, ...) that include the flux's extrema. They are slow to find."""
        raise NotImplementedError

    def averaged(
        self, z: Tensor, average: Average, place: Place = ANYWHERE, with_entropy: bool = True
    ) -> list[Balance]:
        fluxes = [self.flux(z, axis, place.coefficients) for axis in self.axes]
        balances = [Balance(self.density(z), fluxes, self._source(z, place))]
        if with_entropy:
            balances.append(self._entropy(z, balances[0], place))
        return [balance.map(average) for balance in balances]

    def crossing(
        self, inside: Tensor, outside: Tensor, axis: int, side: int, place: Place
    ) -> list[Tensor]:
        """Godunov's flux F between a state and data beyond a side, and the entropy fluxes with it.

        With it, the data count only where waves enter (Bardos, le Roux and Nedelec). The entropy
        fluxes are q(data) + eta'(data) (F - f(data)) (Dubois and LeFloch).
        """
        left, right = (inside, outside) if side else (outside, inside)
        own = partial(self.flux, axis=axis, coefficients=place.coefficients)
        flux = godunov(own, left, right, cast(Tensor, place.turns))
        fluxes = [self.flux(outside, a, place.coefficients) for a in self.axes]
        data = Balance(self.density(outside), fluxes)
        excess = self._entropy_slopes(outside) * (flux - data.fluxes[axis])
        return [flux, self._entropy(outside, data, place).fluxes[axis] + excess]

    def _source(self, z: Tensor, place: Place) -> Tensor | None:
        if place.points is None:
            return None
        source = place.source(self.problem, self.scale.decode(z))
        return None if source is None else source * aligned(self.source_factor, source)

    def _entropy_slopes(self, z: Tensor) -> Tensor:
        if len(self.levels) == 0:
            return z
        return torch.cat([z, (z.detach() - column(self.levels, z)).sign() / 4])

    def _at_levels(self, z: Tensor, axis: int, coefficients: Tensor | None) -> Tensor:
        levels = column(self.levels, z)
        if coefficients is not None:
            levels = levels + 0 * coefficients[0]
        return self.flux(levels, axis, coefficients)

    def _entropy(self, z: Tensor, conservation: Balance, place: Place) -> Balance:
        slopes, pairs = self._entropy_slopes(z), list(enumerate(conservation.fluxes))
        density = self.own_entropy(z) if self.own_density else z * z / 2
        fluxes = [self.square_flux(z, flux, axis, place) for axis, flux in pairs]
        if len(self.levels):
            sign, at_levels = slopes[1:], self.density(column(self.levels, z))
            density = torch.cat([density, sign * (conservation.density - at_levels)])
            fluxes = [
                torch.cat([q, sign * (flux - self._at_levels(z, axis, place.coefficients))])
                for q, (axis, flux) in zip(fluxes, pairs, strict=True)
            ]
        source = None if conservation.source is None else slopes * conservation.source
        return Balance(density, fluxes, source)


class TabulatedLaw(ScaledScalarLaw):
    """One flux everywhere, tabulated over the window's range, which only a source can leave."""

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__(survey, frame, scale)
        z = torch.linspace(-0.5, 0.5, TABLE_NODES, dtype=torch.float64)
        law, states = survey.law, scale.decode(z[None])
        fluxes, self.extrema = [], []
        for axis in self.axes:
            flux = law.flux(states, axis)[0].nan_to_num(0, 0, 0)
            flux = (flux - flux[len(z) // 2]) / self.density_unit
            flux = flux - frame.drift[axis] * self.density(z)
            flux = (flux * frame.duration / frame.length[axis]).round(decimals=13)
            fluxes.append(PiecewisePolynomial.through(z.numpy(), flux.numpy()))
            rises = flux.diff() > 0
            self.extrema.append(z[1:-1][rises[1:] != rises[:-1]])
        self.fluxes = nn.ModuleList(fluxes)
        self.square_fluxes = nn.ModuleList(flux.integral_of_z_times_slope() for flux in fluxes)

    def flux(self, z: Tensor, axis: int, coefficients: Tensor | None) -> Tensor:
        return self.fluxes[axis](z)

    def square_flux(self, z: Tensor, flux: Tensor, axis: int, place: Place) -> Tensor:
        return self.square_fluxes[axis](z)

    def turns(self, axis: int, place: Place) -> Tensor:
        return self.extrema[axis]


class VaryingLaw(ScaledScalarLaw):
    """The user's own flux, called each time with the coefficients of each point.

    Their slopes give an entropy the source -div P, taken at a fixed state.
    """

    def __init__(self, survey: Survey, frame: Frame, scale: StateScale) -> None:
        super().__init__(survey, frame, scale)
        self.length = torch.tensor(frame.length, dtype=torch.float64)
        self.flux_factors = frame.duration / self.length / self.density_unit
        self.drifts = [
            speed * frame.duration / size
            for speed, size in zip(frame.drift, frame.length, strict=True)
        ]
        self.roots, self.weights = (torch.tensor(part) / 2 for part in leggauss(4))
        # Small waves on a large background cancel too many digits for single precision.
        self.needs_double = scale.spread[0] < 0.03 * abs(scale.centre[0])
        self.limits = -1.0, 1.0
        """Beyond these the flux is constant. The range is an estimate, so they lie outside it."""
        points = self.problem.coefficients.sample(survey.span)
        members = [with_member(points, member.rows) for member in self.problem.members]
        values = self.problem.coefficients(torch.cat(members or [points], 1))
        ends = column(self.limits, values).expand(-1, *values.shape[1:])
        is_finite = self.flux(ends, 0, values).isfinite().flatten(1).all(1)
        self.limits = -1.0 if is_finite[0] else -0.5, 1.0 if is_finite[1] else 0.5

    def flux(self, z: Tensor, axis: int, coefficients: Tensor | None) -> Tensor:
        states = (z.double() if self.needs_double else z).clamp(*self.limits)
        law = self.problem.coefficients.law_with(coefficients)
        flux = law.flux(self.scale.decode(states[None]), axis)[0]
        flux = (placed(self.flux_factors[axis], flux) * flux).to(z)
        return flux - self.drifts[axis] * self.density(z) if self.drifts[axis] else flux

    def square_flux(self, z: Tensor, flux: Tensor, axis: int, place: Place) -> Tensor:
        return z * flux - self._integral(z, axis, place.coefficients)

    def turns(self, axis: int, place: Place) -> Tensor:
        assert place.coefficients is not None
        flux = partial(self.flux, axis=axis, coefficients=place.coefficients)
        return turning_states(flux, self.limits, place.coefficients[0])

    def _integral(self, z: Tensor, axis: int, coefficients: Tensor | None) -> Tensor:
        """Return the integral of the flux from 0 to z, by Gauss's rule."""
        fluxes = self.flux(column(self.roots + 0.5, z[None]) * z, axis, coefficients)
        return z * (column(self.weights, fluxes) * fluxes).sum(0)

    def _potentials(self, z: Tensor, axis: int, coefficients: Tensor) -> Tensor:
        rows = self._integral(z, axis, coefficients)
        if len(self.levels) == 0:
            return rows
        sign = self._entropy_slopes(z)[1:]
        return torch.cat([rows, sign * self._at_levels(z, axis, coefficients)])

    def _entropy(self, z: Tensor, conservation: Balance, place: Place) -> Balance:
        entropy = super()._entropy(z, conservation, place)
        if place.edges is None or place.widths is None or not self.problem.varies:
            return entropy
        source = entropy.source
        for axis, (edges, width) in enumerate(zip(place.edges, place.widths, strict=True)):
            lower, upper = (self._potentials(z, axis, edge) for edge in edges)
            gain = (lower - upper) * placed(self.length[axis], z) / width
            source = gain if source is None else source + gain
        return entropy._replace(source=source)
