"""A window's law on one grid: its densities, fluxes and sources, and what crosses its faces."""

from collections.abc import Callable
from functools import partial
from typing import cast

import torch
from torch import Tensor, nn

from wepinn.problems.domain import mesh, placed
from wepinn.scaling.laws import Balance, ScaledLaw, unchanged
from wepinn.scaling.window import Window
from wepinn.weakform.faces import Face, ScalarFace, make_face
from wepinn.weakform.grids import Grid
from wepinn.weakform.junctions import Junctions, cells_beside, passed_over

Gather = Callable[[Tensor], Tensor]
"""From values (k, B, t, ...) on some rows of a grid, those on all its rows."""


class GridLaw(nn.Module):
    """The ``rows`` of a grid. A face looks at the first cell, so that no layer hides before it."""

    cells: Tensor  # beside each junction: (2, n)
    centres: Tensor

    def __init__(self, window: Window, grid: Grid, rows: slice = slice(None)) -> None:
        super().__init__()
        points, self.space = grid.points(), grid.axes[1:]
        widths = mesh(*(axis.edges.diff() for axis in self.space))[:, None]
        self.place = window.place(points[:, rows], widths)
        self.viscosity, self.periodic = window.viscosity, window.periodic
        self.faces = nn.ModuleList(
            make_face(window, axis, side, points.select(2 + axis, -side))
            for axis, side, end in window.survey.ends()
            if (axis, side) not in window.resting and end.kind != "joined"
        )
        self.joined = {axis: window.speeds[axis] for axis in window.joined_axes}
        """The axis that alone is periodic, if any, with how far its fastest wave goes."""
        self.junctions: Junctions | None = None
        if window.survey.junctions:
            cells = cells_beside(window, self.space[0].points)
            self.junctions = Junctions(window, grid.times(), points[1, 0, cells])
            self.register_buffer("cells", cells, persistent=False)
            self.register_buffer("centres", self.space[0].points, persistent=False)

    def balances(
        self,
        law: ScaledLaw,
        states: Tensor,
        weights: Tensor,
        with_entropy: bool = True,
        gather: Gather = unchanged,
    ) -> list[Balance]:
        """`ScaledLaw.averaged` of branches (m, B, t, x[, y]) with ``weights`` (B, t, x[, y])."""
        balances = law.averaged(states, partial(_average, weights), self.place, with_entropy)
        if self.junctions:
            sides = gather(torch.cat([states, weights[None]])[..., self.cells])
            misfit = self.junctions.misfit(law, sides[:-1], partial(_average, sides[-1]))
            balances[0] = balances[0]._replace(at_junctions=misfit)
            balances[1:] = [self.passed_over(entropy) for entropy in balances[1:]]
        crossings: list[dict[tuple[int, int], Tensor]] = [{} for _ in balances]
        for face in cast(list[Face], self.faces):
            cell = 3 + face.axis, -face.side
            first = gather(torch.cat([states.select(*cell), weights[None].select(*cell)]))
            excess = face.excess(law, first[:-1], partial(_average, first[-1]))
            if isinstance(face, ScalarFace) and face.held:
                held = law.averaged(face.outside, unchanged, face.place)
                for index, balance in enumerate(balances):
                    inside, data = balance.density, held[index].density
                    excess[index] = excess[index] - self._diffusion_across(
                        face, inside, data, gather
                    )
            for found, balance, more in zip(crossings, balances, excess, strict=False):
                own = gather(balance.fluxes[face.axis][:, None].select(*cell))[:, 0]
                found[face.axis, face.side] = own + more
        balances = [b._replace(fluxes=self._with_diffusion(b)) for b in balances]
        return [
            balance._replace(crossings=found | self._across_joins(balance, gather))
            for balance, found in zip(balances, crossings, strict=True)
        ]

    def passed_over(self, entropy: Balance) -> Balance:
        """An entropy's balance, but for what the junctions add to it."""
        if self.junctions is None:
            return entropy
        return passed_over(entropy, self.cells, self.centres, self.periodic)

    def _across_joins(self, balance: Balance, gather: Gather) -> dict[tuple[int, int], Tensor]:
        """What leaves one side enters the other: Rusanov's flux between their cells."""
        found: dict[tuple[int, int], Tensor] = {}
        for axis, speed in self.joined.items():
            both = torch.stack([balance.density, balance.fluxes[axis]], 1)
            first, last = (gather(both.select(3 + axis, cell)) for cell in (0, -1))
            flux = (first + last)[:, 1] / 2 - speed / 2 * (first - last)[:, 0]
            found |= {(axis, 0): flux, (axis, 1): flux}
        return found

    def _with_diffusion(self, balance: Balance) -> list[Tensor]:
        """F - nu grad U, by central differences. An entropy diffuses likewise, and dissipates."""
        if not any(self.viscosity):
            return balance.fluxes
        fluxes, density = [], balance.density
        for index, (flux, axis) in enumerate(zip(balance.fluxes, self.space, strict=True)):
            along = 2 + index
            if self.periodic and len(axis.points) == axis.resolution:
                spans = placed(axis.points.roll(-1) - axis.points.roll(1), density) % 1
                spans = spans.view(-1, *[1] * (density.ndim - along - 1))
                slope = (density.roll(-1, along) - density.roll(1, along)) / spans
            else:
                points = placed(axis.points, density)
                (slope,) = torch.gradient(density, spacing=[points], dim=along)
            fluxes.append(flux - self.viscosity[index] * slope)
        return fluxes

    def _diffusion_across(
        self, face: Face, density: Tensor, held: Tensor, gather: Gather
    ) -> Tensor:
        """nu dU/dx from the data on a face to U half a cell inside, between the first two cells."""
        axis = self.space[face.axis]
        cells = (-1, -2) if face.side else (0, 1)
        first, second = (abs(float(axis.points[cell]) - face.side) for cell in cells)
        half = float(axis.edges.diff()[cells[1]]) / 2
        near, far = (density.select(2 + face.axis, cell) for cell in cells)
        inside = gather(torch.lerp(near, far, (half - first) / (second - first))[:, None])[:, 0]
        return self.viscosity[face.axis] * (1 - 2 * face.side) * (inside - held) / half


def _average(weights: Tensor, values: Tensor) -> Tensor:
    return values.squeeze(1) if len(weights) == 1 else (weights * values).sum(1)
