"""A window's law on one grid: its densities, fluxes and sources, and what crosses its sides."""

from collections.abc import Callable
from functools import partial
from typing import cast

import torch
from torch import Tensor, nn

from wepinn.problems.domain import mesh, placed
from wepinn.scaling.laws import Balance, ScaledLaw, unchanged
from wepinn.scaling.problem import ScaledProblem
from wepinn.weakform.grids import Grid
from wepinn.weakform.sides import ScalarSide, Side, make_side

Gather = Callable[[Tensor], Tensor]
"""From values (k, B, t, ...) on some rows of a grid, those on all its rows."""


class Sites(nn.Module):
    """The ``rows`` of a grid. A side looks at the first cell, so that no layer hides before it."""

    def __init__(self, problem: ScaledProblem, grid: Grid, rows: slice = slice(None)) -> None:
        super().__init__()
        points, self.space = grid.points(), grid.axes[1:]
        widths = mesh(*(axis.edges.diff() for axis in self.space))[:, None]
        self.place = problem.place(points[:, rows], widths)
        self.viscosity, self.periodic = problem.viscosity, problem.periodic
        self.sides = nn.ModuleList(
            make_side(problem, axis, side, points.select(2 + axis, -side))
            for axis, side, _ in problem.window.ends()
            if (axis, side) not in problem.resting
        )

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
        crossings: list[dict[tuple[int, int], Tensor]] = [{} for _ in balances]
        for side in cast(list[Side], self.sides):
            cell = 3 + side.axis, -side.side
            first = gather(torch.cat([states.select(*cell), weights[None].select(*cell)]))
            excess = side.excess(law, first[:-1], partial(_average, first[-1]))
            if isinstance(side, ScalarSide) and side.held:
                held = law.averaged(side.outside, unchanged)
                for index, balance in enumerate(balances):
                    inside, data = balance.density, held[index].density
                    excess[index] = excess[index] - self._diffusion_across(
                        side, inside, data, gather
                    )
            for found, balance, more in zip(crossings, balances, excess, strict=False):
                own = gather(balance.fluxes[side.axis][:, None].select(*cell))[:, 0]
                found[side.axis, side.side] = own + more
        return [
            balance._replace(fluxes=self._with_diffusion(balance), crossings=found)
            for balance, found in zip(balances, crossings, strict=True)
        ]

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
        self, side: Side, density: Tensor, held: Tensor, gather: Gather
    ) -> Tensor:
        """nu dU/dx from the data on a side to U half a cell inside, between the first two cells."""
        axis = self.space[side.axis]
        cells = (-1, -2) if side.side else (0, 1)
        first, second = (abs(float(axis.points[cell]) - side.side) for cell in cells)
        half = float(axis.edges.diff()[cells[1]]) / 2
        near, far = (density.select(2 + side.axis, cell) for cell in cells)
        inside = gather(torch.lerp(near, far, (half - first) / (second - first))[:, None])[:, 0]
        return self.viscosity[side.axis] * (1 - 2 * side.side) * (inside - held) / half


def _average(weights: Tensor, values: Tensor) -> Tensor:
    return values.squeeze(1) if len(weights) == 1 else (weights * values).sum(1)
