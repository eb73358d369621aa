"""What can be judged of a solution without a reference."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from wepinn.problems.initial.base import Profile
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
SMALLEST_SHARE, FLAT = 0.15, 0.02

States = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to primitive states (m, ...), in the user's units."""


class Audit:
    """The balances of a solution over one window, on a grid that it was not trained on."""

    def __init__(self, problem: ScaledProblem, solution: States) -> None:
        self.problem, self.counts = problem, CELLS[problem.dimension]
        self.grid = Grid(tuple(cells(count, periodic=False) for count in self.counts))
        sites = Sites(problem, self.grid)
        self.scaled = problem.scale.encode(
            solution(problem.user_points(self.grid.points())), sites.place.bed
        )
        # Just after the start, since a seam itself belongs to the window before.
        start = at_time(1e-9, self.grid.points()[1:, :1])
        self.first = problem.scale.encode(
            solution(problem.user_points(start)), problem.place(start).bed
        )
        only_branch = self.scaled[:, None], torch.ones_like(self.scaled[:1])
        self.laws, self.entropies = sites.balances(problem.law, *only_branch)

    def figures(self) -> dict[str, float]:
        """The first three are in scaled units, and the others relative."""
        violation = self.entropy_violation()
        size = float(_amplitudes(self.laws.density).max()) * max(*self.problem.speeds, 1)
        return {
            "conservation_drift": self.conservation_drift(),
            "weak_residual": float(self.weak_residual().norm()),
            "entropy_violation": violation,
            "relative_residual": self.relative_residual(),
            "relative_entropy_violation": violation / size,
            "data_misfit": self.data_misfit(),
            "range_excess": self.range_excess(),
        }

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

    def relative_residual(self) -> float:
        """How much of a density appears or vanishes locally, over that density's amplitude.

        The L1 norm of a residual bounds the L1 error that it causes in a scalar law. Averages over
        bumps keep the quadrature's noise at shocks out of it.
        """
        counts = [min(self.counts[0] // 3, 8), *[32] * self.problem.dimension]
        gains = self.coefficients(bumps(counts, self.problem.periodic)).abs().flatten(1).sum(1)
        return float((gains / _overlap(len(counts)) / _amplitudes(self.laws.density)).max())

    def data_misfit(self) -> float:
        """The mean distance from the starting states and what the ends allow, by amplitude."""
        start = self.problem.initial(self.grid.points()[1:, :1])
        misfits = [(self.first - start).abs().flatten(1).mean(1) / _amplitudes(self.scaled)]
        for (axis, side), crossing in (self.laws.crossings or {}).items():
            if not self.problem.viscosity[axis]:  # else a thin layer lies between the two fluxes
                excess = crossing - self.laws.fluxes[axis].select(2 + axis, -side)
                # As a mean over the box of what has crossed wrongly by the middle of the window.
                misfits.append(excess.abs().flatten(1).mean(1) / 2 / _amplitudes(self.laws.density))
        return float(torch.stack(misfits).max())

    def range_excess(self) -> float:
        """How far a scalar without sources leaves its data's range, as a fraction of that range."""
        if self.problem.limits() is None:
            return 0.0
        low, high = map(float, self.problem.problem.attained_states().aminmax())
        states = self.problem.scale.decode(self.scaled)
        beyond = (states - states.clamp(low, high)).abs().max()
        return float(beyond) / (high - low or self.problem.scale.spread[0])


def _amplitudes(field: Tensor) -> Tensor:
    """The mean distance of each row of a field (k, ...) from its median, with shape (k,).

    A row that hardly varies is judged against the others, and a flat field against its scale.
    """
    rows = field.flatten(1)
    distances = (rows - rows.median(1, keepdim=True).values).abs().mean(1)
    return distances.clamp(min=max(SMALLEST_SHARE * float(distances.max()), FLAT))


def _totals(field: Tensor) -> Tensor:
    """The mean over space of a field (k, t, ...), with shape (k, t)."""
    return field.flatten(2).mean(2)


def _overlap(axes: int) -> float:
    """What the bumps add up to."""
    return (1.5 * (2 * torch.pi) ** 0.5) ** axes


def diagnose(
    problem: Problem,
    solution: States,
    seams: Sequence[float] | None = None,
    follow_waves: bool = True,
) -> dict[str, float]:
    """Each figure for its worst window. Without ``seams`` there is one window."""
    found = []
    for start, stop in pairwise(seams or [0.0, problem.domain.t_end]):
        window = Window(problem, start, stop, _profile_at(start, problem, solution))
        found.append(Audit(ScaledProblem(window, follow_waves), solution).figures())
    # NumPy's maximum, unlike Python's, keeps a NaN.
    return {name: float(np.max([figures[name] for figures in found])) for name in found[0]}


def _profile_at(time: float, problem: Problem, solution: States) -> Profile | None:
    """Where the solution's last window ended. The first starts from the data."""
    if time == 0:
        return None
    cells_along = SEAM_CELLS[problem.law.dimension]
    return tabulated(lambda x: solution(at_time(time, x)), problem, cells_along)
