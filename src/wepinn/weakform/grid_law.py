"""A window's law on one grid: its densities, fluxes and sources, and what crosses its faces."""

from collections.abc import Callable
from functools import partial
from typing import cast

import torch
from torch import Tensor, nn

from wepinn.problems.domain import mesh
from wepinn.scaling.constants import Constants
from wepinn.scaling.laws import Balance, ScaledLaw, unchanged
from wepinn.scaling.window import Window
from wepinn.weakform.faces import Face, ScalarFace, make_face, reached_sides
from wepinn.weakform.grids import Axis, Grid
from wepinn.weakform.junctions import GridJunctions

Gather = Callable[[Tensor], Tensor]
"""From values (k, B, t, ...) on some rows of a grid, those on all its rows."""


class GridLaw(Constants):
    """The ``rows`` of a grid. A face looks at the first cell, so that no layer hides before it."""

    def __init__(self, window: Window, grid: Grid, rows: slice = slice(None)) -> None:
        super().__init__()
        points, space = grid.points(), grid.axes[1:]
        widths = mesh(*(axis.edges.diff() for axis in space))[:, None]
        self.place = window.place(points[:, rows], widths)
        self.faces = nn.ModuleList(
            make_face(window, axis, side, points.select(2 + axis, -side))
            for axis, side in reached_sides(window)
        )
        self.joined = {axis: points.new_tensor(window.speeds[axis]) for axis in window.joined_axes}
        """The axis that alone is periodic, if any, with how far its fastest wave goes."""
        self.junctions = GridJunctions(window, grid) if window.survey.junctions else None
        viscous = zip(space, window.viscosity, strict=True) if any(window.viscosity) else ()
        self.diffusions = nn.ModuleList(Diffusion(*pair, window.periodic) for pair in viscous)

    def balances(
        self,
        law: ScaledLaw,
        states: Tensor,
        weights: Tensor,
        with_entropy: bool = True,
        gather: Gather = unchanged,
    ) -> list[Balance]:
        """Return the balances of branches (m, B, t, x[, y]) with weights (B, t, x[, y])."""
        balances = law.averaged(states, partial(_average, weights), self.place, with_entropy)
        if self.junctions:
            sides = gather(torch.cat([states, weights[None]])[..., self.junctions.cells])
            misfit = self.junctions.misfit(law, sides[:-1], partial(_average, sides[-1]))
            balances[0] = balances[0]._replace(at_junctions=misfit)
            balances[1:] = [self.junctions.passed_over(entropy) for entropy in balances[1:]]
        crossings: list[dict[tuple[int, int], Tensor]] = [{} for _ in balances]
        for face in cast(list[Face], self.faces):
            cell = 3 + face.axis, -face.side
            first = gather(torch.cat([states.select(*cell), weights[None].select(*cell)]))
            excess = face.excess(law, first[:-1], partial(_average, first[-1]))
            if isinstance(face, ScalarFace) and face.held:
                held = law.averaged(face.outside, unchanged, face.place)
                diffusion = cast(Diffusion, self.diffusions[face.axis])
                for index, balance in enumerate(balances):
                    inside = diffusion.inside(balance.density, face)
                    rise = gather(inside[:, None])[:, 0] - held[index].density
                    excess[index] = excess[index] - diffusion.conductances[face.side] * rise
            for found, balance, more in zip(crossings, balances, excess, strict=False):
                own = gather(balance.fluxes[face.axis][:, None].select(*cell))[:, 0]
                found[face.axis, face.side] = own + more
        for axis, module in enumerate(self.diffusions):  # an entropy diffuses too, and dissipates
            for balance in balances:
                balance.fluxes[axis] = balance.fluxes[axis] - module(balance.density, 2 + axis)
        return [
            balance._replace(crossings=found | self._across_joins(balance, gather))
            for balance, found in zip(balances, crossings, strict=True)
        ]

    def _across_joins(self, balance: Balance, gather: Gather) -> dict[tuple[int, int], Tensor]:
        """Return what leaves one side and enters the other: Rusanov's flux between their cells."""
        found: dict[tuple[int, int], Tensor] = {}
        for axis, speed in self.joined.items():
            both = torch.stack([balance.density, balance.fluxes[axis]], 1)
            first, last = (gather(both.select(3 + axis, cell)) for cell in (0, -1))
            flux = (first + last)[:, 1] / 2 - speed / 2 * (first - last)[:, 0]
            found |= {(axis, 0): flux, (axis, 1): flux}
        return found


class Diffusion(Constants):
    """The viscous flux nu dU/dx along one space axis of a grid, by central differences."""

    def __init__(self, axis: Axis, viscosity: float, periodic: bool) -> None:
        super().__init__()
        self.wraps = periodic and len(axis.points) == axis.resolution
        self.points, self.viscosity = axis.points, axis.points.new_tensor(viscosity)
        # At each end, the slope is taken from the face to half a cell inside.
        ends, first, second = axis.points.new_tensor([0, 1]), [0, -1], [1, -2]
        half = axis.edges.diff()[second] / 2
        near, far = ((axis.points[cells] - ends).abs() for cells in (first, second))
        self.shares = (half - near) / (far - near)
        self.conductances = viscosity * (1 - 2 * ends) / half

    def forward(self, density: Tensor, along: int) -> Tensor:
        if not self.wraps:
            return self.viscosity * torch.gradient(density, spacing=[self.points], dim=along)[0]
        spans = (self.points.roll(-1) - self.points.roll(1)) % 1
        factors = (self.viscosity / spans).view(-1, *[1] * (density.ndim - along - 1))
        return factors * (density.roll(-1, along) - density.roll(1, along))

    def inside(self, density: Tensor, face: Face) -> Tensor:
        """Return ``density`` half a cell inside a face, which is between the first two cells."""
        near, far = (density.select(2 + face.axis, cell) for cell in [(0, 1), (-1, -2)][face.side])
        return torch.lerp(near, far, self.shares[face.side])


def _average(weights: Tensor, values: Tensor) -> Tensor:
    return values.squeeze(1) if len(weights) == 1 else (weights * values).sum(1)
