"""The balances of boxes in space and time, for a network that jumps where its leader changes.

What flows out through the faces of a box equals what its source makes. Each face is parted among
the branches that lead on it, so a jump stays sharp and its place has a gradient.
"""

import math
from functools import cache, cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor
from torch.nn.functional import pad

from wepinn.networks.base import Branches
from wepinn.problems.domain import at_time, cell_centres, column, mesh
from wepinn.scaling.laws import Balance, Place, unchanged
from wepinn.scaling.system import ScaledSystemLaw
from wepinn.scaling.table import interpolate
from wepinn.scaling.window import Window

CELLS = {2: 8, 3: 4}  # along each side of a face, by the number of the box's axes

NODES = {1: 4, 2: 3}  # along each axis of a box, by dimension; viscosity takes one more
DATA_CELLS = {1: 2**18, 2: 2**10}
DATA_SAMPLES = {1: 64, 2: 8}  # along each side of a box at t = 0, in a family
CHORD_POINTS = 33  # between the two states of a jump
# An error counts for as long as it lasts, so the weights of boxes fall with their time.
AT_START, AT_END = 2.0, 0.3


class BoxRule(NamedTuple):
    """Quadrature on the faces of the unit box, which has D axes, for a function that may jump.

    The function is known at P Gauss-Lobatto nodes, on each side of the jump. Every face is cut into
    small cells, and each side's polynomial is integrated over its share of each cell.
    The two faces that are normal to one axis have C cells together, the lower face's first.
    """

    nodes: Tensor
    """The nodes (D, P)."""
    volumes: Tensor
    """The nodes' weights (P,) in an integral over the box."""
    centres: Tensor
    """The centres (D, P) of the parts of the box that have those volumes."""
    widths: Tensor
    """The widths (D, P) of those parts."""
    slopes: Tensor
    """The derivative along each axis at each node, with shape (D, P, P)."""
    means: Tensor
    """The mean over each cell, with shape (D, C, P)."""
    changes: Tensor
    """The change across each cell along each axis of its face, with shape (D - 1, D, C, P)."""
    outflows: Tensor
    """The integral over each cell, negative on the lower face, with shape (D, C, P)."""

    def shares(self, gaps: Tensor) -> Tensor:
        """Return the share (..., D, C) of each cell in which a function (..., P) is positive.

        The function is taken as linear in each cell. The share is then a sum of truncated powers of
        its values at the cell's corners.
        """
        means, changes = (
            torch.tensordot(gaps, matrices, ([-1], [-1])) for matrices in (self.means, self.changes)
        )
        changes = changes.abs().movedim(-3, 0)
        changes = changes + 1e-4 * changes.sum(0) + 1e-12  # or the sum would cancel to nothing
        heights, signs = means[None], means.new_ones(1)
        for change in changes:
            heights = torch.cat([heights + change / 2, heights - change / 2])
            signs = torch.cat([signs, -signs])
        powers = torch.tensordot(signs, heights.relu() ** len(changes), 1)
        shares = powers / (math.factorial(len(changes)) * changes.prod(0))
        return shares.where(means.abs() < changes.sum(0) / 2, (means > 0).to(means))


@cache
def box_rule(axes: int, count: int, inside: bool) -> BoxRule:
    """Return the rule with ``count`` nodes along each axis, and with any ``inside`` the box.

    Only `BoxRule.volumes` and `BoxRule.slopes` need those.
    """
    nodes = np.concatenate([[-1], legendre.Legendre.basis(count - 1).deriv().roots(), [1]])
    lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
    edges = np.linspace(-1, 1, CELLS[axes] + 1)
    at_edges = legendre.legval(edges, lagrange).T
    integrals = np.diff(legendre.legval(edges, legendre.legint(lagrange)).T, axis=0) / 2
    slopes = 2 * legendre.legval(nodes, legendre.legder(lagrange)).T
    ends, rises = np.eye(count)[[0, -1]], np.diff(at_edges, axis=0)
    means, weights = CELLS[axes] * integrals, integrals.sum(0)

    def on_nodes(values: np.ndarray) -> Tensor:
        return mesh(*[torch.tensor(values)] * axes).flatten(1)

    def by_axis(usual: np.ndarray, own: dict[int, np.ndarray]) -> Tensor:
        """Return for each axis the product of matrices, with its ``own`` so many axes on."""
        factors = [[own.get((b - a) % axes, usual) for b in range(axes)] for a in range(axes)]
        return torch.tensor(np.stack([reduce(np.kron, matrices) for matrices in factors]))

    rule = BoxRule(
        on_nodes((nodes + 1) / 2),
        on_nodes(weights).prod(0),
        on_nodes(weights.cumsum() - weights / 2),
        on_nodes(weights),
        by_axis(np.eye(count), {0: slopes}),
        by_axis(means, {0: ends}),
        torch.stack([by_axis(means, {0: ends, along: rises}) for along in range(1, axes)]),
        by_axis(integrals, {0: ends * [[-1], [1]]}),
    )
    is_kept = (rule.nodes % 1 == 0).any(0) | inside
    return BoxRule(*(part[..., is_kept] for part in rule))


class Leaders(NamedTuple):
    """The branches that lead in n boxes with P nodes each. A jump crosses j of the boxes."""

    states: Tensor
    """The state (m, n, P) of the branch that leads at each node."""
    crossed: Tensor
    """The numbers (j,) of the boxes in which more than one branch leads."""
    rivals: Tensor
    """The states (m, 3, j, P) of the three branches that lead most in those."""
    shares: Tensor
    """Their shares (3, j, 1 + d, cell) of the cells of each face."""
    gaps: Tensor
    """By how much (j, P) the first one's log-weight exceeds the second's."""


class Boxes:
    """Boxes of a window's unit box, with lower corners ``lows`` and sides ``spans`` (1 + d, n).

    A box of no duration lies at t = 0, and compares the network with the starting state. If
    ``sharp``, the solution is the leading branch, and else the mean of the branches. In a family,
    both have more rows, with each box's member in ``lows`` and zeros in ``spans``.
    """

    def __init__(self, window: Window, lows: Tensor, spans: Tensor, sharp: bool) -> None:
        self.window, self.law, self.sharp = window, window.law, sharp
        self.lows, self.spans, problem = lows, spans[: 1 + window.dimension], window.problem
        self.has_source, spans = problem.has_source or bool(problem.offset), self.spans
        count = NODES[window.dimension] + bool(problem.viscosity)
        self.rule = box_rule(len(spans), count, self.has_source or bool(problem.viscosity))
        self.points = self._within(self.rule.nodes)
        """The nodes (1 + d, n, P), at which the methods below need the branches."""
        self.place, self.at_start = self._place(self.points), spans[0] == 0
        areas = torch.stack([spans.roll(-axis, 0)[1:].prod(0) for axis in range(len(spans))], 1)
        is_data = self.at_start[:, None, None] & (self.rule.nodes[0] == 0)
        self.areas = areas[..., None] * ~is_data
        """The areas (n, 1 + d, P) of the faces that each node serves."""
        self.scales: Tensor | None = None

    def part(self, chosen: Tensor) -> "Boxes":
        """Return the ``chosen`` boxes."""
        return Boxes(self.window, self.lows[:, chosen], self.spans[:, chosen], self.sharp)

    def leaders(self, branches: Branches) -> Leaders:
        """Return which branches lead where, from those at the `points`."""
        states, _, logits = branches if self.sharp else branches.merged()
        most, leader = logits.max(0, keepdim=True)
        (crossed,) = (leader[0] != leader[0, :, :1]).any(1).nonzero(as_tuple=True)
        behind = (logits - most)[:, crossed].detach()
        ranked = (behind.amax(2) + (behind == 0).sum(2)).argsort(0, descending=True)
        ranked = ranked[torch.arange(3) % len(ranked), :, None].expand(-1, -1, logits.shape[2])
        rivals = states[:, :, crossed].gather(1, ranked.expand(len(states), -1, -1, -1))
        logits = logits[:, crossed].gather(0, ranked)
        gaps = logits[[0, 0, 1]] - logits[[1, 2, 2]]
        over_second, over_third, second_over_third = self.rule.shares(gaps)
        first = over_second.minimum(over_third) if len(behind) > 2 else over_second
        second = (1 - over_second).minimum(second_over_third)
        shares = torch.stack([first, second, 1 - first - second])
        leading = states.gather(1, leader.expand_as(states[:, :1]))[:, 0]
        return Leaders(leading, crossed, rivals, shares, gaps[0])

    def gains(self, leaders: Leaders) -> Tensor:
        """Return what each box gains that it should not, as errors (m, n) of its scaled state."""
        states, crossed, rivals, shares, _ = leaders
        weights = self.rule.outflows.sum(1) * self.areas
        gains = (self._carried(states, slice(None)) * weights).sum((2, 3))
        weights = torch.einsum("bnac,acp->bnap", shares, self.rule.outflows) * self.areas[crossed]
        if len(crossed):
            parted = (self._carried(rivals, crossed) * weights).sum((1, 3, 4))
            gains = gains.index_copy(1, crossed, parted)
        gains = gains - self._starting_integrals
        if self.has_source and (source := self._source(states)) is not None:
            gains = gains - source @ self.rule.volumes * self.spans.prod(0)
        if len(states) > 1:
            gains = (self._local_scales(states) * gains.T[:, None]).sum(2).T
        gains = gains * self.window.survey.growth(self.lows[0] + self.spans[0] / 2)
        return gains * (1 + (AT_END - 1) * self.lows[0]).where(~self.at_start, AT_START)

    def violations(self, leaders: Leaders) -> Tensor:
        """Return how far (1, n) the jump in each box is from meeting the entropy condition.

        For Burgers' flux, both measures give an expansion shock its size squared, as is its error.
        """
        _, crossed, rivals, shares, gaps = leaders
        none = 0 * leaders.states[:1, :, 0]
        if not len(crossed):
            return none
        # The jump is taken where it crosses the faces, between its first two branches.
        meetings = (shares[0] * shares[1]).detach().flatten(1)
        totals = meetings.sum(1, keepdim=True)
        weights = (meetings + 1e-30) / (totals + 1e-30 * meetings.shape[1])
        weights = weights @ self.rule.means.flatten(0, 1)
        sides = (rivals[:, :2] * weights).sum(3).mT
        points = (self.points[:, crossed] * weights).sum(2, keepdim=True)
        normals = -self.rule.outflows[1:].sum(1) @ gaps.detach().T / self.spans[1:, crossed]
        normals = normals / (normals.norm(dim=0) + 1e-30)
        measure = self._beyond_chord if self.window.problem.has_inflection else self._created
        sizes = self.areas[crossed, 1, -1] * (totals[:, 0] > 0)
        return none.index_copy(1, crossed, sizes * measure(sides, points, normals[..., None]))

    def _within(self, shares: Tensor, chosen: Tensor | slice = slice(None)) -> Tensor:
        """Return the points (1 + d, n, k) that lie at ``shares`` (1 + d, k) of each box."""
        offsets = self.spans[:, chosen, None] * shares[:, None]
        return self.lows[:, chosen, None] + pad(offsets, (0, 0, 0, 0, 0, len(self.window.member)))

    def _place(self, points: Tensor) -> Place:
        """Return what densities and fluxes must know of the points. They need no source."""
        is_needed = self.window.has_coefficients
        return Place(coefficients=self.window.place(points).coefficients if is_needed else None)

    def _carried(self, z: Tensor, chosen: Tensor | slice) -> Tensor:
        """Return the density and the fluxes (m, ..., n, 1 + d, P) in the ``chosen`` boxes."""
        values = self.place.coefficients
        place = Place(coefficients=None if values is None else values[:, chosen])
        density, fluxes, *_ = self.law.conservation(z, place)
        if self.window.problem.viscosity:
            own = self.window.problem.viscosity_of(*self.lows[len(self.spans) :, chosen, None])
            for axis, viscosity in enumerate(self.window.viscosities(own)):
                slopes = density @ self.rule.slopes[1 + axis].T / self.spans[1 + axis, chosen, None]
                fluxes[axis] = fluxes[axis] - viscosity * slopes
        return torch.stack([density, *fluxes], -2)

    def _source(self, z: Tensor) -> Tensor | None:
        return self.law.conservation(z, self._cells).source

    @cached_property
    def _cells(self) -> Place:
        """The parts of the boxes for whose sources the nodes stand."""
        widths = self.spans[1:, :, None] * self.rule.widths[1:, None]
        return self.window.place(self._within(self.rule.centres), widths)

    @cached_property
    def _starting_integrals(self) -> Tensor:
        """The integrals (m, n) of the starting densities over the boxes at t = 0, and else zero."""
        window = self.window
        if window.problem.family:  # each box has other data, so no table serves
            count = DATA_SAMPLES[window.dimension]
            shares = mesh(*[cell_centres((0, 1), count)] * window.dimension).flatten(1)
            integrals = self.lows.new_zeros(window.variables, len(self.at_start))
            if self.at_start.any():
                points = self._within(at_time(0.0, shares), self.at_start)
                start = self.law.conservation(window.initial(points[1:]), self._place(points))
                volumes = self.spans[1:, self.at_start].prod(0)
                integrals[:, self.at_start] = start.density.mean(2) * volumes
            return integrals
        corners = mesh(*[self.lows.new_tensor([0, 1])] * self.window.dimension).flatten(1)
        points = self.lows[1:, :, None] + self.spans[1:, :, None] * corners[:, None]
        signs = (2 * corners - 1).prod(0)
        return interpolate(_running_totals(self.window), points) @ signs * self.at_start

    def _local_scales(self, z: Tensor) -> Tensor:
        """Return the matrices (n, m, m) that turn each box's balance into errors of its state.

        Each is the mean of those at two opposite corners, so the lighter side of a jump counts.
        They are those of the first states that are asked about, so that trial steps compare.
        """
        if self.scales is None:
            window, points = self.window, self.points[..., [0, -1]]
            corners = window.states(z.detach()[..., [0, -1]], points)
            sizes = window.local_sizes(corners) / column(window.scale.spread, corners)
            scales = window.local_scales(corners, points) / sizes.movedim(0, -1)[..., None]
            self.scales = scales.mean(1)
        return self.scales

    def _created(self, sides: Tensor, points: Tensor, normals: Tensor) -> Tensor:
        """Return the entropy (1, j) that jumps between ``sides`` (m, j, 2) create, over their size.

        What comes of breaking the shock condition is left to the `gains`.
        """
        place = self._place(points.expand(-1, -1, 2))
        density, flux, entropy, entropy_flux = (
            rows.diff()[..., 0]
            for balance in self.law.averaged(sides, unchanged, place)
            for rows in (balance.density, _along(normals, balance))
        )
        size = squared = density.square().sum(0) + 1e-12
        speed = (density * flux).sum(0) / size
        production = entropy_flux - speed * entropy
        if isinstance(self.law, ScaledSystemLaw):
            slopes = self.law.entropy_slopes(sides.detach(), place)
            production = production - (slopes.mean(2) * (flux - speed * density)).sum(0)
            # The entropy has its own measure of a jump, which may be far from that of the scales.
            squared = (slopes.diff()[..., 0] * density).sum(0).abs() + 1e-12
        return 12 * production.relu() * (size.sqrt() / squared).detach()

    def _beyond_chord(self, sides: Tensor, points: Tensor, normals: Tensor) -> Tensor:
        """Return by how much (1, j) jumps break Oleinik's condition.

        A falling jump needs the flux below its chord, and a rising one above it. States all along
        the jump are tried, since a violation can hide between Kruzhkov's levels.
        """
        left, right = sides.split(1, dim=2)
        shares = torch.linspace(0, 1, CHORD_POINTS).to(sides)
        place = self._place(points.expand(-1, -1, CHORD_POINTS))
        balance = self.law.conservation(left + shares * (right - left), place)
        flux = _along(normals, balance)
        if not self.window.problem.law.conserves_its_variables:
            rises = (balance.density - balance.density[..., :1]).abs()
            shares = rises / (rises[..., -1:] + 1e-12)
        chord = flux[..., :1] + shares * (flux[..., -1:] - flux[..., :1])
        return 8 * ((chord - flux) * (right - left).sign()).amax(2).relu()


def _along(normals: Tensor, balance: Balance) -> Tensor:
    """Return the flux (k, j, ...) in the directions ``normals`` (d, j, 1)."""
    return (normals[:, None] * torch.stack(balance.fluxes)).sum(0)


@lru_cache(maxsize=1)
def _running_totals(window: Window) -> Tensor:
    """Return the integrals (m, x[, y]) of the starting densities from 0 to even places."""
    count = DATA_CELLS[window.dimension]
    x = mesh(*[cell_centres((0, 1), count)] * window.dimension)
    place = Place(coefficients=window.place(at_time(0.0, x)).coefficients)
    totals = window.law.conservation(window.initial(x), place).density
    for axis in range(1, totals.ndim):
        totals = totals.cumsum(axis) / count
    return pad(totals, (1, 0) * window.dimension)
