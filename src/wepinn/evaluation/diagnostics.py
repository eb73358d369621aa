"""What can be judged of a solution without a reference."""

from collections.abc import Callable

import torch
from torch import Tensor

from wepinn.problems.domain import mesh
from wepinn.scaling.laws import Balance
from wepinn.scaling.problem import ScaledProblem
from wepinn.weakform.families import Family, bumps, quarter_cosines, sines_and_cosines
from wepinn.weakform.grids import Grid, cells, data_grid
from wepinn.weakform.residual import WeakResidual, damping, data_term

# Primes, so that no training grid shares these points.
CELLS = {1: (127, 1021), 2: (23, 101, 101)}
LIMITS = {"conservation_drift": 0.02, "weak_residual": 0.02, "entropy_violation": 0.005}


def diagnose(problem: ScaledProblem, solution: Callable[[Tensor], Tensor]) -> dict[str, float]:
    """Three figures in scaled units, for a map from unit points (1 + d, ...) to scaled states.

    - ``conservation_drift``: the largest change of a total, net of what crosses the ends.
    - ``weak_residual``: the H^-1 norm of U_t + div F.
    - ``entropy_violation``: the entropy produced wherever local averages show production.
    """
    counts, periodic, law = CELLS[problem.dimension], problem.periodic, problem.law
    grid = Grid(tuple(cells(count, periodic=False) for count in counts))
    fine, state = data_grid(problem.dimension), solution(grid.points())

    def coefficients(families: list[Family], balance: Callable[[Tensor], Balance]) -> Tensor:
        data = data_term(families, fine, lambda x: balance(problem.initial(x)), periodic)
        return WeakResidual(families, grid)(balance(state)) + data

    waves: list[Family] = [quarter_cosines(counts[0] // 4)]
    waves += [sines_and_cosines(min(count // 8, 32)) for count in counts[1:]]
    weak = (damping(waves, 1) * coefficients(waves, law.conservation).square()).sum(0).sum().sqrt()
    local = bumps([min(count // 4, 32) for count in counts], periodic)
    overlap = (1.5 * (2 * torch.pi) ** 0.5) ** len(counts)  # what the bumps add up to
    production = torch.relu(-coefficients(local, law.entropy)).flatten(1).sum(1).max() / overlap
    return {
        "conservation_drift": _drift(problem, state, grid, fine),
        "weak_residual": float(weak),
        "entropy_violation": float(production),
    }


def _drift(problem: ScaledProblem, state: Tensor, grid: Grid, fine: Grid) -> float:
    conservation = problem.law.conservation
    start = conservation(problem.initial(mesh(*(axis.points for axis in fine.axes[1:]))))
    expected = start.density.flatten(1).mean(1, keepdim=True)
    if not problem.periodic:
        expected = (
            expected + (start.fluxes[0][:, :1] - start.fluxes[0][:, -1:]) * grid.axes[0].points
        )
    return float((conservation(state).density.flatten(2).mean(2) - expected).abs().max())


def failures(diagnostics: dict[str, float]) -> list[str]:
    """The diagnostics that say the solution is wrong."""
    return [name for name, value in diagnostics.items() if not value <= LIMITS[name]]
