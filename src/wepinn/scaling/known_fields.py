"""What training is told of a source or a flux that changes along x.

The solution changes where they do. Across a narrow source, as at a ramp, its flux jumps by the
source's integral.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from wepinn.problems.domain import at_time, cell_centres, column, mesh
from wepinn.problems.laws.base import some_states
from wepinn.problems.problem import Problem
from wepinn.scaling.table import interpolate, nodes

TIMES, PLACES = 17, 2**14
SAMPLES = 48  # across a cell
SMALLEST_JUMP, MOST_EDGES = 0.05, 16
NOTICEABLE = 0.01  # of the largest flux in the data


@lru_cache(maxsize=1)
def running_source(problem: Problem) -> Tensor | None:
    """Return the integral (m, t, x) of a typical state's source from the left end, at even points.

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
    """Return the source (m, ...) for the mean of the initial data, at points (2, ...)."""
    state = column(problem.samples.mean(1), points).expand(-1, *points.shape[1:])
    return problem.forcing(state, points).nan_to_num(0, 0, 0)


def quadrature_error(problem: Problem, points: Tensor, widths: Tensor) -> Tensor | None:
    """Return by how much (m, ...) the source's cell means exceed its values at the centres."""
    if running_source(problem) is None:
        return None
    across = points[..., None].repeat(*[1] * points.ndim, SAMPLES)
    across[1] += widths[..., None] * cell_centres((-0.5, 0.5), SAMPLES)
    return typical_source(problem, across).mean(-1) - typical_source(problem, points)


def source_input(problem: Problem) -> Tensor | None:
    """Return a table (x,) that steps where the source is, as the solution does."""
    totals = running_source(problem)
    if totals is None:
        return None
    bends = _bends(totals).flatten(0, 1)
    return bends[bends.abs().amax(1).argmax(), ::8]


def source_edges(problem: Problem) -> list[float]:
    """Return where the source jumps, as fractions of the domain."""
    totals = running_source(problem)
    if totals is None:
        return []
    sources = totals.diff().flatten(0, 1)
    is_jump = (sources.diff().abs() > SMALLEST_JUMP * sources.abs().max()).any(0)
    return ((is_jump.nonzero()[:, 0] + 1) / PLACES).tolist()[:MOST_EDGES]


def _bends(totals: Tensor) -> Tensor:
    return totals - totals[..., -1:] * torch.linspace(0, 1, PLACES + 1)


CELLS = {1: 512, 2: 64}  # along each axis of a table
PATTERNS, FAINT = 3, 0.02  # of a varying flux: the most that become inputs, and the least


def known_inputs(problem: Problem) -> dict[str, Any]:
    """Return a `BranchingNetwork`'s ``coefficient`` and ``knots``, if it needs any."""
    table = source_input(problem)
    if problem.offset:
        table = problem.offset(nodes(problem.intervals, CELLS[problem.law.dimension]))
    if problem.varies and problem.law.dimension == 1:
        return _flux_patterns(problem, table)
    return {} if table is None else {"coefficient": _normalised(table)}


def _flux_patterns(problem: Problem, source: Tensor | None) -> dict[str, Any]:
    """Return the principal components along x of the flux at all states and times."""
    coefficients, (start, end) = problem.coefficients, problem.domain.x
    points = coefficients.sample((0.0, problem.domain.t_end), CELLS[1] + 1)
    fluxes = coefficients.fluxes(some_states(problem.attained_states(9), 8), points).flatten(0, 1)
    _, sizes, patterns = torch.linalg.svd(fluxes - fluxes.mean(1, keepdim=True), False)
    least = max(FAINT * sizes[0], 1e-9 * fluxes.norm())
    tables = [row * row[row.abs().argmax()].sign() for row in patterns[sizes > least][:PATTERNS]]
    knots = (points[1, 0] - start) / (end - start)
    if source is not None:
        tables.append(interpolate(source[None], knots[None])[0])
    if not tables:
        return {}
    return {"coefficient": [_normalised(table) for table in tables], "knots": knots.tolist()}


def _normalised(table: Tensor) -> list[Any]:
    low, high = table.aminmax()
    return ((2 * table - low - high) / (high - low + 1e-300)).tolist()
