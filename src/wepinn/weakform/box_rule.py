"""Quadrature on the faces of a box in space and time, for a function that may jump inside it.

The function is known at the box's Gauss-Lobatto nodes, on each side of the jump. Every face is cut
into small cells, and each side's polynomial is integrated over its share of each cell.
"""

import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial import legendre
from torch import Tensor

from wepinn.problems.domain import mesh

CELLS = {2: 8, 3: 4}  # along each side of a face, by the number of the box's axes


class BoxRule(NamedTuple):
    """Matrices that act on the values at the P nodes of the unit box, which has D axes.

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
