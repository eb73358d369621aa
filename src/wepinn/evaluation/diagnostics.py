"""What can be judged of a solution without a reference."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from wepinn.evaluation.sensor_report import SENSOR_LIMITS
from wepinn.problems.problem import Problem
from wepinn.scaling.laws import Balance
from wepinn.scaling.problem import ScaledProblem, at_time
from wepinn.scaling.table import tabulated
from wepinn.scaling.window import Window
from wepinn.weakform.families import Family, bumps, cosines, sines_and_cosines
from wepinn.weakform.grids import Grid, cells
from wepinn.weakform.residual import WeakResidual, damping, known_faces
from wepinn.weakform.sites import Sites

# Primes, so that no training grid shares these points.
CELLS = {1: (127, 509), 2: (17, 101, 101)}
SEAM_CELLS = {1: 2048, 2: 128}
LIMITS = {"conservation_drift": 0.02, "weak_residual": 0.02, "entropy_violation": 0.005}
LIMITS |= SENSOR_LIMITS

States = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to primitive states (m, ...), in the user's units."""


class Audit:
    """The balances of a solution over one window, on a grid that it was not trained on."""

    def __init__(self, problem: ScaledProblem, solution: States) -> None:
        self.problem, self.counts = problem, CELLS[problem.dimension]
        self.grid = Grid(tuple(cells(count, periodic=False) for count in self.counts))
        sites = Sites(problem, self.grid)
        self.primitive = solution(problem.user_points(self.grid.points()))
        self.scaled = problem.scale.encode(self.primitive, sites.place.bed)
        only_branch = self.scaled[:, None], torch.ones_like(self.scaled[:1])
        self.laws, self.entropies = sites.balances(problem.law, *only_branch)

    def coefficients(self, families: list[Family], entropy: bool = False) -> Tensor:
        """The whole residual against each product of test functions: (k, modes in t, ...)."""
        balance: Balance = self.entropies if entropy else self.laws
        residual = WeakResidual(families, self.grid)
        known = known_faces(residual, self.grid, self.problem, entropy)
        return residual(balance) + residual.sides(balance) + known

    def conservation_drift(self) -> float:
        """The largest change of a total, net of what crosses the sides and of the source."""
        problem, laws, x = self.problem, self.laws, self.grid.points()[1:, 0]
        start = problem.law.conservation(problem.initial(x), problem.place(at_time(0.0, x)))
        rates = torch.zeros_like(_totals(laws.density))
        if laws.source is not None:
            rates += _totals(laws.source)
        for (_, side), flux in (laws.crossings or {}).items():
            rates += (1 - 2 * side) * _totals(flux[..., None])
        for (axis, side), state in problem.resting.items():
            rates += (1 - 2 * side) * problem.law.conservation(state[:, None]).fluxes[axis]
        steps = rates[:, :-1] / self.counts[0]
        expected = _totals(start.density[:, None]) + steps.cumsum(1) - steps / 2
        return float((_totals(laws.density)[:, :-1] - expected).abs().max())

    def weak_residual(self) -> Tensor:
        """The H^-1 norm of U_t + div F - S, for each conserved density."""
        space = sines_and_cosines(min(self.counts[1] // 8, 32))
        waves: list[Family] = [cosines(self.counts[0] // 4 + 1), *[space] * self.problem.dimension]
        return (damping(waves, 1) * self.coefficients(waves).square()).flatten(1).sum(1).sqrt()

    def entropy_violation(self) -> float:
        """The entropy produced wherever local averages show production."""
        local = bumps([min(count // 4, 32) for count in self.counts], self.problem.periodic)
        production = torch.relu(-self.coefficients(local, entropy=True))
        return float(production.flatten(1).sum(1).max()) / _overlap(len(local))


def _totals(field: Tensor) -> Tensor:
    """The mean over space of a field (k, t, ...), with shape (k, t)."""
    return field.flatten(2).mean(2)


def _overlap(axes: int) -> float:
    """What the bumps add up to."""
    return (1.5 * (2 * torch.pi) ** 0.5) ** axes


def audits(
    problem: Problem, solution: States, seams: Sequence[float], follow_waves: bool
) -> list[Audit]:
    """One for each window between ``seams``, which starts where the solution's last one ended."""
    found = []
    for start, stop in pairwise(seams):
        profile = None
        if start > 0:
            profile = tabulated(
                lambda x, start=start: solution(at_time(start, x)),  # type: ignore[misc]
                problem,
                SEAM_CELLS[problem.law.dimension],
            )
        window = Window(problem, start, stop, profile)
        found.append(Audit(ScaledProblem(window, follow_waves), solution))
    return found


def diagnose(
    problem: Problem,
    solution: States,
    seams: Sequence[float] | None = None,
    follow_waves: bool = True,
) -> dict[str, float]:
    """Each figure in the scaled units of its worst window. Without ``seams`` there is one."""
    windows = audits(problem, solution, seams or [0.0, problem.domain.t_end], follow_waves)
    return {
        "conservation_drift": _worst([audit.conservation_drift() for audit in windows]),
        "weak_residual": _worst([float(audit.weak_residual().norm()) for audit in windows]),
        "entropy_violation": _worst([audit.entropy_violation() for audit in windows]),
    }


def _worst(figures: list[float]) -> float:
    return float(torch.tensor(figures, dtype=torch.float64).max())  # unlike max(), keeps a NaN


def failures(diagnostics: dict[str, float]) -> list[str]:
    """The diagnostics that say the solution is wrong."""
    return [name for name, value in diagnostics.items() if not value <= LIMITS[name]]
