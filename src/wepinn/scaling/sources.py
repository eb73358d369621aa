"""A source that changes sharply along x, as a ramp does. The flux jumps by its integral."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import pad

from wepinn.problems.domain import at_time, cell_centres, column, mesh
from wepinn.problems.problem import Problem

TIMES, PLACES = 17, 2**14
SAMPLES = 48  # across a cell
SMALLEST_JUMP, MOST_EDGES = 0.05, 16
NOTICEABLE = 0.01  # of the largest flux in the data


@lru_cache(maxsize=1)
def running_source(problem: Problem) -> Tensor | None:
    """The integral (m, t, x) of a typical state's source from the left end, at even points.

    It is None unless that is noticeably far from a straight line in x.
    """
    if not problem.has_source or problem.law.dimension > 1:
        return None
    start, end = problem.domain.x
    times = torch.linspace(0, problem.domain.t_end, TIMES, dtype=torch.float64)
    points = mesh(times, cell_centres((start, end), PLACES))
    totals = pad(typical_source(problem, points).cumsum(2), (1, 0)) * (end - start) / PLACES
    places = points[1:, 0]
    fluxes = problem.law_at(at_time(0.0, places)).flux(problem.profile(places), 0).abs().amax(1)
    limits = NOTICEABLE * fluxes + 1e-12 * totals.abs().max()
    return totals if (_bends(totals).abs().amax((1, 2)) > limits).any() else None


def typical_source(problem: Problem, points: Tensor) -> Tensor:
    """That (m, ...) of the mean of the initial data, at points (2, ...)."""
    state = column(problem.samples.mean(1), points).expand(-1, *points.shape[1:])
    source = problem.source(state, points)
    assert source is not None
    return source.nan_to_num(0, 0, 0)


def surplus(problem: Problem, points: Tensor, widths: Tensor) -> Tensor | None:
    """By how much (m, ...) the source's mean over cells exceeds its value at their centres."""
    if running_source(problem) is None:
        return None
    across = torch.stack([torch.zeros_like(widths), widths])[..., None] * cell_centres(
        (-0.5, 0.5), SAMPLES
    )
    return typical_source(problem, points[..., None] + across).mean(-1) - typical_source(
        problem, points
    )


def source_input(problem: Problem) -> Tensor | None:
    """A table (x,) that steps where the source is, as the solution does."""
    totals = running_source(problem)
    if totals is None:
        return None
    bends = _bends(totals).flatten(0, 1)
    return bends[bends.abs().amax(1).argmax(), ::8]


def source_edges(problem: Problem) -> list[float]:
    """Where the source jumps, as fractions of the domain."""
    totals = running_source(problem)
    if totals is None:
        return []
    sources = totals.diff().flatten(0, 1)
    is_jump = (sources.diff().abs() > SMALLEST_JUMP * sources.abs().max()).any(0)
    return ((is_jump.nonzero()[:, 0] + 1) / PLACES).tolist()[:MOST_EDGES]


def _bends(totals: Tensor) -> Tensor:
    return totals - totals[..., -1:] * torch.linspace(0, 1, PLACES + 1)
