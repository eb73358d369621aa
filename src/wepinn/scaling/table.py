"""Values on an even grid, joined by straight lines."""

from collections.abc import Sequence
from itertools import product

import torch
from torch import Tensor

from wepinn.problems.domain import Interval, mesh
from wepinn.problems.initial import Profile
from wepinn.problems.problem import Problem

# Cells along each axis of a table that stands in for a profile, by dimension.
TABLE_CELLS = {1: 4096, 2: 256}


def nodes(intervals: Sequence[Interval], count: int) -> Tensor:
    """``count`` cells' corners along each interval, with shape (d, count + 1, ...)."""
    return mesh(*(torch.linspace(*ends, count + 1, dtype=torch.float64) for ends in intervals))


def interpolate(table: Tensor, points: Tensor) -> Tensor:
    """Read a table (k, n, ...) over the corners of the unit box at points (d, ...).

    Beyond the box it keeps its edge values. The result (k, ...) is differentiable in the points.
    """
    corners = []
    for along, count in zip(points, table.shape[1:], strict=True):
        position = along.clamp(0, 1) * (count - 1)
        lower = position.detach().floor().clamp(max=count - 2)
        share = position - lower
        corners.append([(lower.long(), 1 - share), (lower.long() + 1, share)])
    table, total = table.to(points), points.new_zeros(())
    for corner in product(*corners):
        indices, shares = zip(*corner, strict=True)
        total = total + table[(slice(None), *indices)] * torch.stack(shares).prod(0)
    return total


def evened(x: Tensor, knots: Sequence[float]) -> Tensor:
    """Return where places would lie in [0, 1], if the rising ``knots`` were evenly spaced."""
    exact, places = x.double(), torch.tensor(knots, dtype=torch.float64, device=x.device)
    upper = torch.bucketize(exact.detach().contiguous(), places).clamp(1, len(knots) - 1)
    share = (exact - places[upper - 1]) / (places[upper] - places[upper - 1])
    return ((upper - 1 + share.clamp(0, 1)) / (len(knots) - 1)).to(x)


def unit_points(points: Tensor, intervals: Sequence[Interval]) -> Tensor:
    """Return points (d, ...) as fractions of ``intervals``."""
    fractions = [(x - low) / (high - low) for x, (low, high) in zip(points, intervals, strict=True)]
    return torch.stack(fractions)


def tabulated(profile: Profile, problem: Problem, count: int) -> Profile:
    """Return a quick stand-in for a profile, from its values at the corners of ``count`` cells."""
    corners = nodes(problem.intervals, count)
    table = profile(corners)
    if offset := problem.offset:  # as in `StateScale`, the sum is the smoother
        table[0] += offset(corners)

    def lookup(points: Tensor) -> Tensor:
        unit = unit_points(points, problem.intervals)
        states = interpolate(table, unit if problem.ends else unit % 1)
        if offset:
            states[0] = (states[0] - offset(points)).clamp(min=0)
        return states

    return lookup
