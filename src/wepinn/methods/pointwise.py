"""Blocks for a loss at points: derivatives, the strong residual, and the misfit to the data."""

from collections.abc import Callable
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from wepinn.errors import InputError
from wepinn.marching.setup import Setup
from wepinn.methods.base import Method
from wepinn.problems.domain import column, mesh
from wepinn.scaling.constants import Constants
from wepinn.scaling.laws import Balance, Place, ScaledLaw
from wepinn.weakform.batch import Batch
from wepinn.weakform.faces import Face, make_face, reached_sides
from wepinn.weakform.junctions import Junctions

NUDGE = 1e-7  # of the box
SLOPE_WIDTH = 1e-3  # of the box, across which a coefficient's slope is taken at a lone point


class Jet(NamedTuple):
    """A state (m, ...) and its derivatives along t and each space axis, (1 + d, m, ...)."""

    state: Tensor
    slopes: Tensor

    def along(self, axis: int, rows: Tensor) -> Tensor:
        """Return the derivative along an axis of rows (k, ...) that depend on the state."""
        changes = [_gradient(row, self.state) * self.slopes[axis] for row in rows]
        return torch.stack(changes).sum(1)

    def differentiate(self, law: Callable[[Tensor], Balance]) -> tuple[Balance, Tensor, Tensor]:
        """Return a law's balance at the state, and then U_t - S and div F, each (k, ...)."""
        balance = law(self.state)
        divergence = torch.stack([self.along(1 + a, f) for a, f in enumerate(balance.fluxes)])
        rate = self.along(0, balance.density)
        return balance, rate if balance.source is None else rate - balance.source, divergence.sum(0)


def _gradient(values: Tensor, inputs: Tensor) -> Tensor:
    return torch.autograd.grad(values.sum(), inputs, create_graph=True)[0]


def _at(method: Method, points: Tensor) -> tuple[Tensor, Place]:
    """Return a user's points on the method's device, and what the law must know of them."""
    window, weight = method.problem, next(method.network.parameters())
    if not torch.is_tensor(points) or points.ndim < 2 or len(points) != 1 + window.dimension:
        found = tuple(points.shape) if torch.is_tensor(points) else type(points).__name__
        raise InputError(
            f"StrongForm takes a batch, or a tensor of points with shape ({1 + window.dimension}, "
            f"n), time first, and was given {found}."
        )
    unit = points.detach().cpu().double()
    place = window.place(unit, torch.full_like(unit[1:], SLOPE_WIDTH))
    return points.to(weight), Place(*(part if part is None else part.to(weight) for part in place))


class StrongForm:
    """The strong form differentiates the network once, at a batch or at points (1 + d, ...).

    It is taken ``at`` the points of a batch, or at any points (1 + d, ...) of the unit box, time
    first. Of either, it takes only the ``columns`` of the last axis.
    """

    points: Tensor  # (1 + d, ...)
    state: Tensor  # (m, ...)
    slopes: Tensor  # of the state, along t and each space axis: (1 + d, m, ...)

    def __init__(self, method: Method, at: Batch | Tensor, columns: slice = slice(None)) -> None:
        self.law, self.problem = method.law, method.problem
        points, place = (at.points, at.grid_law.place) if isinstance(at, Batch) else _at(method, at)
        self.place = place.columns(columns)
        self.points = points[..., columns].detach().requires_grad_()
        self.state = method.state_at(self.points)
        """The mean state, (m, ...)."""
        self.slopes = self.gradient(self.state)
        """Its derivatives along t and each space axis, (1 + d, m, ...)."""
        self.jet = Jet(self.state, self.slopes)
        if self.place.coefficients is not None and (slopes := self.place.slopes) is not None:
            # The flux varies with the coefficients too, which so join the state as more rows.
            slopes = slopes * column(self.problem.frame.length, slopes)
            slopes = torch.cat([torch.zeros_like(slopes[:1]), slopes])
            rows = torch.cat([self.state, self.place.coefficients])
            self.jet = Jet(rows, torch.cat([self.slopes, slopes], 1))

    def gradient(self, rows: Tensor) -> Tensor:
        """Return the derivatives (1 + d, k, ...) of rows (k, ...) that depend on ``points``.

        Each row costs a pass back through the network that made it.
        """
        return torch.stack([_gradient(row, self.points) for row in rows], 1)

    def parts(self, entropy: bool = False) -> tuple[Balance, Tensor, Tensor]:
        """Return the balance, U_t - S, and div F, of the conserved densities or the entropies.

        With viscosity, F includes -nu grad U.
        """
        law = self.law.entropy if entropy else self.law.conservation

        def balance_at(rows: Tensor) -> Balance:
            place, count = self.place, len(self.state)
            if len(rows) > count:
                place = Place(place.points, rows[count:], place.edges, place.widths)
            return law(rows[:count], place)

        balance, rate, divergence = self.jet.differentiate(balance_at)
        for axis, viscosity in enumerate(self.problem.viscosity):
            if viscosity:
                diffusion = viscosity * self.jet.along(1 + axis, balance.density)
                balance.fluxes[axis] = balance.fluxes[axis] - diffusion
                divergence = divergence - self.gradient(diffusion)[1 + axis]
        return balance, rate, divergence

    def residual(self, entropy: bool = False) -> Tensor:
        """Return U_t + div F - S, (m, ...); or eta_t + div q - eta' S for each entropy."""
        _, rate, divergence = self.parts(entropy)
        return rate + divergence

    def squared_residual(self) -> Tensor:
        """Return |U_t + div F - S|^2 at each point."""
        return self.residual().square().sum(0)

    def expansion(self) -> Tensor:
        """Return div v at each point. It is negative where the flow is compressed.

        v is the speed f'(u) of a scalar law, or a system's ``velocities``. If it names none, v is
        the wave speed that falls most steeply, and has no gradient.
        """
        frame, axes = self.problem.frame, range(self.problem.dimension)
        law = self.problem.problem.law
        if self.problem.variables == 1:
            density, fluxes, *_ = self.law.conservation(self.state, self.place)
            # A linear flux has a constant speed, which autograd would refuse to differentiate.
            speeds = [_gradient(flux, self.state) + 0 * self.state for flux in fluxes]
            if not law.conserves_its_variables:
                speeds = [speed / _gradient(density, self.state) for speed in speeds]
        elif len(law.velocities) == law.dimension:
            primitive = self.problem.scale.decode(self.state)
            rows = [primitive[law.variables.index(name), None] for name in law.velocities]
            speeds = [frame.duration / frame.length[axis] * rows[axis] for axis in axes]
        else:
            return torch.stack([self._steepest_fall(axis) for axis in axes]).sum(0)
        jet = Jet(self.state, self.slopes)
        return torch.cat([jet.along(1 + axis, speeds[axis]) for axis in axes]).sum(0)

    @torch.no_grad()
    def _steepest_fall(self, axis: int) -> Tensor:
        """Return the least derivative of a wave speed along a space axis, by a difference."""
        window, state = self.problem, self.state.double()
        here, there = (
            self.place.law(window.problem).wave_speeds(window.scale.decode(z), axis)
            for z in (state, state + NUDGE * self.slopes[1 + axis])
        )
        unit = NUDGE * window.frame.length[axis] / window.frame.duration
        return ((there - here).amin(0) / unit).to(self.state)


class DataMisfit(Constants):
    """This block measures how far the mean state is from the window's start and its ends.

    Opposite faces of a periodic box must agree, and a face that no wave reaches keeps its state.
    On any other, the state's own flux must be the one that crosses, so data act where waves enter.
    A jump of the law counts as one more such face.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self.enter_window(setup)

    def enter_window(self, setup: Setup) -> None:
        times, along = (axis.points for axis in setup.grids[0].axes[:2])
        dimension = setup.window.dimension
        face = mesh(
            torch.tensor([0.0, 1.0], dtype=torch.float64), times, *[along] * (dimension - 1)
        )
        # Each space axis in turn takes the row that holds 0 and 1.
        faces = [
            torch.cat([face[1:2], torch.cat([face[:1], face[2:]]).roll(axis, 0)])
            for axis in range(dimension)
        ]
        self.window = window = setup.window
        self.points = torch.stack(faces, 1)  # (1 + d, axis, side, t[, along])
        self.start_states = window.initial(self.points[1:])
        self.reached = nn.ModuleList(
            make_face(window, axis, side, self.points[:, axis, side])
            for axis, side in reached_sides(window)
        )
        self.junctions = Junctions(window, times) if window.survey.junctions else None

    def forward(self, method: Method, batch: Batch) -> dict[str, Tensor]:
        """Return the mean squared misfits ``initial`` and ``boundary``."""
        start, ends = batch.initial_points, self.points
        states = method.state_at(torch.cat([start.flatten(1), ends.flatten(1)], 1))
        at_start, at_ends = states.split([start[0].numel(), ends[0].numel()], 1)
        boundary = self._at_ends(method.law, at_ends.unflatten(1, ends.shape[1:]))
        if self.junctions:
            misfit = self.junctions.of_states(method.law, method.state_at(self.junctions.points))
            boundary = boundary + misfit.square().sum((0, 2, 3)).mean() / self.window.speeds[0] ** 2
        initial = (at_start - batch.initial_states.flatten(1)).square().sum(0).mean()
        return {"initial": initial, "boundary": boundary}

    def _at_ends(self, law: ScaledLaw, states: Tensor) -> Tensor:
        """Return the mean squared misfit of scaled states at `points`."""
        if self.window.periodic:
            return states.diff(dim=2).square().sum(0).mean()
        misfits = [
            (states - self.start_states)[:, axis, side] for axis, side in self.window.resting
        ]
        misfits += [states.diff(dim=2)[:, axis, 0] for axis in self.window.joined_axes]
        for face in cast(list[Face], self.reached):
            misfits.append(face.misfit(law, states[:, face.axis, face.side]))
        return torch.stack(misfits).square().sum(1).mean()


class PointwiseMethod(Method):
    """Such a method treats the network's mean state as an ordinary smooth function."""

    differentiates = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, mixture=False)
        self.end_misfit = DataMisfit(setup)

    def data_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Return the terms of `DataMisfit`, which ``loss.data`` weighs."""
        return self.end_misfit(self, batch)

    def loss_weights(self, progress: float) -> dict[str, float]:
        return dict.fromkeys(("initial", "boundary"), self.recipe.loss.data)
