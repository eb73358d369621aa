"""What the baselines share: derivatives of the network, and the misfit to the data."""

from collections.abc import Callable
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from wepinn.marching.setup import Setup
from wepinn.methods.base import Method
from wepinn.problems.domain import column, mesh
from wepinn.scaling.laws import Balance, Place, ScaledLaw
from wepinn.weakform.batch import Batch
from wepinn.weakform.faces import Face, make_face


class Jet(NamedTuple):
    """A state (m, ...) and its derivatives along t and each space axis, (1 + d, m, ...)."""

    state: Tensor
    slopes: Tensor

    def along(self, axis: int, rows: Tensor) -> Tensor:
        """The derivative along an axis of rows (k, ...) that were computed from the state."""
        changes = [_gradient(row, self.state) * self.slopes[axis] for row in rows]
        return torch.stack(changes).sum(1)

    def differentiate(self, law: Callable[[Tensor], Balance]) -> tuple[Balance, Tensor, Tensor]:
        """A law's balance at the state, U_t - S, and div F; the last two have shape (k, ...)."""
        balance = law(self.state)
        divergence = torch.stack([self.along(1 + a, f) for a, f in enumerate(balance.fluxes)])
        rate = self.along(0, balance.density)
        return balance, rate if balance.source is None else rate - balance.source, divergence.sum(0)


def _gradient(values: Tensor, inputs: Tensor) -> Tensor:
    return torch.autograd.grad(values.sum(), inputs, create_graph=True)[0]


class StrongForm:
    """The equation at the points of a batch, with the network's derivatives.

    It takes only the ``columns`` of the grid's last axis.
    """

    def __init__(
        self, method: "PointwiseMethod", batch: Batch, columns: slice = slice(None)
    ) -> None:
        self.law, self.problem = method.law, method.problem
        self.place, self.viscosity = batch.grid_law.place.columns(columns), batch.viscosity
        self.points = batch.points[..., columns].detach().requires_grad_()
        self.state = method.state_at(self.points)
        self.jet = Jet(self.state, torch.stack([_gradient(z, self.points) for z in self.state], 1))
        if self.place.coefficient is not None and self.place.slopes is not None:
            # The flux varies with the coefficient too, which so joins the state as one more row.
            slopes = self.place.slopes * column(self.problem.frame.length, self.place.slopes)
            slopes = torch.cat([torch.zeros_like(slopes[:1]), slopes])[:, None]
            rows = torch.cat([self.state, self.place.coefficient[None]])
            self.jet = Jet(rows, torch.cat([self.jet.slopes, slopes], 1))

    def parts(self, entropy: bool = False) -> tuple[Balance, Tensor, Tensor]:
        """`Jet.differentiate` for the conserved densities, or for the entropies, with viscosity."""
        law = self.law.entropy if entropy else self.law.conservation

        def balance_at(rows: Tensor) -> Balance:
            if self.place.coefficient is None:
                return law(rows, self.place)
            return law(rows[:-1], Place(self.place.points, rows[-1], self.place.slopes))

        balance, rate, divergence = self.jet.differentiate(balance_at)
        for axis, viscosity in enumerate(self.viscosity):
            if viscosity:
                diffusion = viscosity * self.jet.along(1 + axis, balance.density)
                balance.fluxes[axis] = balance.fluxes[axis] - diffusion
                curvature = [_gradient(row, self.points)[1 + axis] for row in diffusion]
                divergence = divergence - torch.stack(curvature)
        return balance, rate, divergence

    def squared_residual(self) -> Tensor:
        """|U_t + div F - S|^2, with shape (t, x[, y])."""
        _, rate, divergence = self.parts()
        return (rate + divergence).square().sum(0)


class EndMisfit(nn.Module):
    """How far the states on the faces of the box are from what the ends allow.

    Opposite faces of a periodic box must agree, and a face that no wave reaches keeps its state.
    On any other, the state's own flux must be the one that crosses, so data act where waves enter.
    """

    points: Tensor  # (1 + d, axis, side, t[, along])
    start_states: Tensor  # (m, axis, side, t[, along])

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
        self.faces = torch.stack(faces, 1)
        self.window = window = setup.window
        self.register_buffer("points", self.faces, persistent=False)
        self.register_buffer("start_states", window.initial(self.faces[1:]), persistent=False)
        self.reached = nn.ModuleList(
            make_face(window, axis, side, self.faces[:, axis, side])
            for axis, side, _ in window.survey.ends()
            if (axis, side) not in window.resting
        )

    def forward(self, law: ScaledLaw, states: Tensor) -> Tensor:
        """The mean squared misfit of scaled states at `points`."""
        if self.window.periodic:
            return states.diff(dim=2).square().sum(0).mean()
        misfits = [
            (states - self.start_states)[:, axis, side] for axis, side in self.window.resting
        ]
        for face in cast(list[Face], self.reached):
            misfits.append(face.misfit(law, states[:, face.axis, face.side]))
        return torch.stack(misfits).square().sum(1).mean()


class PointwiseMethod(Method):
    """A method that treats the network's mean state as an ordinary smooth function."""

    differentiates = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, mixture=False)
        self.end_misfit = EndMisfit(setup)

    def state_at(self, points: Tensor) -> Tensor:
        return self.network(self.network.encode(points)).mean()

    def data_terms(self, batch: Batch) -> dict[str, Tensor]:
        """Mean squared misfits at the window's start, and at the ends."""
        start, ends = batch.initial_points, self.end_misfit.points
        states = self.state_at(torch.cat([start.flatten(1), ends.flatten(1)], 1))
        at_start, at_ends = states.split([start[0].numel(), ends[0].numel()], 1)
        return {
            "initial": (at_start - batch.initial_states.flatten(1)).square().sum(0).mean(),
            "boundary": self.end_misfit(self.law, at_ends.unflatten(1, ends.shape[1:])),
        }

    def loss_weights(self, progress: float) -> dict[str, float]:
        return dict.fromkeys(("initial", "boundary"), self.recipe.loss.data)
