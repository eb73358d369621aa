"""What a network is told of a law that changes along x: its solution changes there too."""

from typing import Any

import torch
from torch import Tensor

from wepinn.problems.problem import Problem
from wepinn.scaling.sources import source_input
from wepinn.scaling.table import interpolate, nodes

CELLS = {1: 512, 2: 64}  # along each axis of a table
PATTERNS, FAINT = 3, 0.02  # of a varying flux: the most that become inputs, and the least


def known_inputs(problem: Problem) -> dict[str, Any]:
    """The arguments ``coefficient`` and ``knots`` of a `BranchingNetwork`, if it needs any."""
    table = source_input(problem)
    if problem.varies and problem.law.dimension == 1:
        return _flux_patterns(problem, table)
    if problem.offset:
        table = problem.offset(nodes(problem.intervals, CELLS[problem.law.dimension]))
    return {} if table is None else {"coefficient": _normalised(table)}


def _flux_patterns(problem: Problem, source: Tensor | None) -> dict[str, Any]:
    """The principal components along x of the flux at all states and times."""
    coefficients, (start, end) = problem.coefficients, problem.domain.x
    points = coefficients.sample((0.0, problem.domain.t_end), CELLS[1] + 1)
    rows = coefficients.signature(problem.attained_states(9)[0], points)
    fluxes = rows[len(coefficients.parameters) :].flatten(0, 1)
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
