"""Numbers that change smoothly across a family of problems, as quadratics in its parameters.

They tell a network where each member's fronts start and how fast its waves go, so that it has only
the rest to learn. A trend holds the coefficients of 1, of each parameter, and of their products.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

Trends = Sequence[Sequence[float]]


def fitted(members: Tensor, values: Tensor) -> list[list[float]]:
    """Return the trends that fit ``values`` (k, n) at the ``members`` (p, n), by least squares.

    A plane is fitted first, so that what is linear comes out exactly even from few members.
    """
    terms, flat = _terms(members).T, 1 + len(members)
    plane = torch.linalg.pinv(terms[:, :flat]) @ values.T
    trends = torch.linalg.pinv(terms, rtol=1e-6) @ (values.T - terms[:, :flat] @ plane)
    trends[:flat] += plane
    return trends.T.tolist()


def evaluated(trends: Trends, members: Tensor) -> Tensor:
    """Return the values (k, ...) of k trends at the ``members`` (p, ...)."""
    return torch.tensordot(members.new_tensor(trends), _terms(members), 1)


def _terms(members: Tensor) -> Tensor:
    first, second = torch.triu_indices(len(members), len(members))
    return torch.cat([torch.ones_like(members[:1]), members, members[first] * members[second]])


def moved(x: Tensor, old: Tensor, new: Tensor) -> Tensor:
    """Return places x (...) under the broken line that keeps 0 and 1, and takes old places to new.

    ``old`` and ``new`` have shape (k, ...), and rise along their first axis.
    """
    knots = torch.cat([torch.zeros_like(old[:1]), old, torch.ones_like(old[:1])])
    gaps = knots.diff(dim=0).clamp(min=1e-9)
    hats = torch.minimum((x - knots[:-2]) / gaps[:-1], (knots[2:] - x) / gaps[1:]).clamp(min=0)
    return x + (hats * (new - old)).sum(0)
