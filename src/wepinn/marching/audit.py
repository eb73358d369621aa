"""What can be judged of a solution without a reference, window by window."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from wepinn.problems.domain import at_time, cell_centres, mesh
from wepinn.problems.initial import Profile
from wepinn.problems.problem import Problem
from wepinn.scaling.laws import Balance
from wepinn.scaling.table import tabulated
from wepinn.scaling.window import Window, WindowSpec
from wepinn.weakform.grid_law import GridLaw
from wepinn.weakform.grids import Grid, cells, data_grid
from wepinn.weakform.junctions import junction_places
from wepinn.weakform.residual import WeakResidual, damping, known_faces
from wepinn.weakform.test_functions import Family, bumps, cosines, sines_and_cosines

# Primes, so that no training grid shares these points.
CELLS = {1: (127, 509), 2: (17, 101, 101)}
# A cell whose scaled state differs by more than STEP from a neighbour's is sampled more finely.
SAMPLES, STEP, ROWS_AT_ONCE = 12, 0.03, 8
QUICK = 31  # rows
THIN = 1e-4  # the cell beside a side, whose state decides what crosses
SIDE_TIMES, SIDE_PARTS = 256, 128  # a search of the sides for jumps, and a finer one at each
PLACES = 96  # at which the residual along x is given
SMALLEST_SHARE, FLAT = 0.15, 0.02

States = Callable[[Tensor], Tensor]
"""Maps points (1 + d, ...) to primitive states (m, ...), in the user's units."""


class Audit:
    """The balances of a solution over one window, on a grid that it was not trained on."""

    def __init__(self, window: Window, solution: States, rows: int | None = None) -> None:
        """Fewer ``rows`` than usual give a quick look."""
        window = window.respecified(replace(window.spec, crowding=()))
        usual_rows, *space = CELLS[window.dimension]
        self.window, self.solution, self.counts = window, solution, (rows or usual_rows, *space)
        time, *axes = (cells(count, periodic=False) for count in self.counts)
        if not (window.periodic or window.problem.viscosity):
            thin = torch.tensor([THIN, 1 - THIN], dtype=torch.float64)
            axes = [axis.with_edges(thin) for axis in axes]
            time = time.with_edges(self._arrivals()) if window.dimension == 1 else time
        grid = Grid((time, *axes))
        self.grid = grid.cut(junction_places(window)[0].tolist())
        self.scaled = self._scaled(self.grid.points())
        # Just after the start, since a seam itself belongs to the window before.
        self.first = self._scaled(at_time(1e-9, self.grid.points()[1:, :1]))
        samples = self._samples() if window.dimension == 1 else self.scaled[:, None]
        weights = torch.full_like(samples[0], 1 / samples.shape[1])
        self.laws, self.entropies = GridLaw(window, self.grid).balances(
            window.law, samples, weights
        )

    def _scaled(self, unit: Tensor) -> Tensor:
        points = self.window.user_points(unit)
        return self.window.scale.encode(
            self.solution(points), self.window.survey.offset(points[1:])
        )

    def _arrivals(self) -> Tensor:
        """When jumps meet a side of a 1D box. The flux through it jumps then, so a row must end."""
        times = torch.linspace(1e-9, 1, SIDE_TIMES + 1, dtype=torch.float64)
        is_steep = self._changes_at_sides(times[None])[0] > STEP
        if not is_steep.any():
            return times[:0]
        parts = torch.linspace(0, 1 / SIDE_TIMES, SIDE_PARTS + 1, dtype=torch.float64)
        finer = times[:-1][is_steep, None] + parts
        changes, part = self._changes_at_sides(finer).max(1)
        return (finer[:, 0] + parts[part] + parts[1] / 2)[changes > STEP]

    def _changes_at_sides(self, times: Tensor) -> Tensor:
        """The greatest (n, k) at either side, between the times (n, k + 1) of each row."""
        sides = self._scaled(mesh(times.flatten(), times.new_tensor([THIN / 2, 1 - THIN / 2])))
        return sides.unflatten(1, times.shape).diff(dim=2).abs().amax((0, 3))

    def _samples(self) -> Tensor:
        """States (m, `SAMPLES`, t, x) across each cell, which differ only where a jump may lie.

        With one state to a cell, the error of quadrature would hide that of a good solution.
        """
        steps = self.scaled.diff().abs().amax(0) > STEP
        is_steep = pad(steps, (0, 1), value=True) | pad(steps, (1, 0), value=True)
        offsets = cell_centres((-0.5, 0.5), SAMPLES) * self.grid.axes[1].edges.diff()[:, None]
        samples, times = self.scaled[:, None].repeat(1, SAMPLES, 1, 1), self.grid.times()
        for first in range(0, len(times), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            columns = is_steep[rows].any(0)
            x = (self.grid.axes[1].points[columns, None] + offsets[columns]).flatten()
            finer = self._scaled(mesh(times[rows], x)).unflatten(2, (-1, SAMPLES))
            samples[:, :, rows, columns] = finer.movedim(-1, 1)
        return samples

    def figures(self) -> dict[str, float]:
        """The first three are in scaled units, and the others relative."""
        return {
            "conservation_drift": self.conservation_drift(),
            "weak_residual": float(self.weak_residual().norm()),
            "entropy_violation": self.entropy_violation(),
            "relative_residual": self.relative_residual(),
            "relative_entropy_violation": self.relative_entropy_violation(),
            "data_misfit": self.data_misfit(),
            "range_excess": self.range_excess(),
        }

    def coefficients(self, families: list[Family], entropy: bool = False) -> Tensor:
        """The whole residual against each product of test functions: (k, modes in t, ...)."""
        balance: Balance = self.entropies if entropy else self.laws
        residual = WeakResidual(families, [self.grid])
        # In 1D the cells are sampled finely at jumps, and so the data must be.
        data = data_grid(1) if self.window.dimension == 1 else self.grid
        known = known_faces(families, data, self.window, entropy)
        return residual(balance) + residual.crossings(balance) + known

    def conservation_drift(self) -> float:
        """The largest change of a total, net of what crosses the faces and of the source."""
        window, laws, x = self.window, self.laws, self.grid.points()[1:, 0]
        start = window.law.conservation(window.initial(x), window.place(at_time(0.0, x)))
        widths = mesh(*(axis.edges.diff() for axis in self.grid.axes[1:])).prod(0)
        shares = widths * widths.numel()
        rates = torch.zeros_like(_totals(laws.density))
        if laws.source is not None:
            rates += _totals(laws.source * shares)
        for (_, side), flux in (laws.crossings or {}).items():
            rates += (1 - 2 * side) * _totals(flux[..., None])
        for (axis, side), state in window.resting.items():
            rates += (1 - 2 * side) * window.law.conservation(state[:, None]).fluxes[axis]
        steps = rates[:, :-1] * self.grid.axes[0].edges.diff()
        expected = _totals(start.density[:, None] * shares) + steps.cumsum(1) - steps / 2
        return float((_totals(laws.density * shares)[:, :-1] - expected).abs().max())

    def weak_residual(self) -> Tensor:
        """The H^-1 norm of U_t + div F - S, for each conserved density."""
        space = sines_and_cosines(min(self.counts[1] // 8, 32))
        waves: list[Family] = [cosines(self.counts[0] // 4 + 1), *[space] * self.window.dimension]
        return (damping(waves, 1) * self.coefficients(waves).square()).flatten(1).sum(1).sqrt()

    def entropy_violation(self) -> float:
        """The entropy produced wherever local averages show production."""
        local = bumps([min(count // 4, 32) for count in self.counts], self.window.periodic)
        production = torch.relu(-self.coefficients(local, entropy=True))
        return float(production.flatten(1).sum(1).max()) / _overlap(len(local))

    def relative_residual(self) -> float:
        """How much of a density appears or vanishes locally, over that density's amplitude.

        The L1 norm of a residual bounds the L1 error that it causes in a scalar law. Averages over
        bumps keep the quadrature's noise at shocks out of it.
        """
        counts = [min(self.counts[0] // 3, 8), *[32] * self.window.dimension]
        gains = self.coefficients(bumps(counts, self.window.periodic)).abs().flatten(1).sum(1)
        gains = gains / _overlap(len(counts)) + self._at_junctions()
        return float((gains / _amplitudes(self.laws.density)).max())

    def _at_junctions(self) -> float:
        """How much crosses junctions that should not, or should and does not.

        That shows on both sides. On one alone it is a thin layer, or else the bumps see it.
        """
        misfit = self.laws.at_junctions
        return 0.0 if misfit is None else float(misfit.abs().amin(2).mean(1).sum())

    def relative_entropy_violation(self) -> float:
        size = float(_amplitudes(self.laws.density).max()) * max(*self.window.speeds, 1)
        return self.entropy_violation() / size

    def residual_along_x(self) -> Tensor:
        """The size of the local residual at even places of a 1D box, summed over time."""
        local = bumps([self.counts[0] // 3, PLACES], self.window.periodic)
        gains = self.coefficients(local).abs().sum(1) / _amplitudes(self.laws.density)[:, None]
        return gains.sum(0)

    def data_misfit(self) -> float:
        """The mean distance from the starting states and what the ends allow, by amplitude."""
        start = self.window.initial(self.grid.points()[1:, :1])
        misfits = [(self.first - start).abs().flatten(1).mean(1) / _amplitudes(self.scaled)]
        for (axis, side), crossing in (self.laws.crossings or {}).items():
            if not self.window.viscosity[axis]:  # else a thin layer lies between the two fluxes
                excess = crossing - self.laws.fluxes[axis].select(2 + axis, -side)
                # As a mean over the box of what has crossed wrongly by the middle of the window.
                misfits.append(excess.abs().flatten(1).mean(1) / 2 / _amplitudes(self.laws.density))
        return float(torch.stack(misfits).max())

    def range_excess(self) -> float:
        """How far a scalar without sources leaves its data's range, as a fraction of that range."""
        if self.window.limits() is None:
            return 0.0
        low, high = map(float, self.window.problem.attained_states().aminmax())
        states = self.window.scale.decode(self.scaled)
        beyond = (states - states.clamp(low, high)).abs().max()
        return float(beyond) / (high - low or self.window.scale.spread[0])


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


SEAM_CELLS = {1: 2048, 2: 128}


def diagnose(
    problem: Problem,
    solution: States,
    seams: Sequence[float] | None = None,
    follow_waves: bool = True,
) -> dict[str, float]:
    """Each figure for its worst window. Without ``seams`` there is one window."""
    found = []
    for start, stop in pairwise(seams or [0.0, problem.domain.t_end]):
        spec, profile = WindowSpec(start, stop, follow_waves), _profile_at(start, problem, solution)
        found.append(Audit(Window(problem, spec, profile), solution).figures())
    # NumPy's maximum, unlike Python's, keeps a NaN.
    return {name: float(np.max([figures[name] for figures in found])) for name in found[0]}


def _profile_at(time: float, problem: Problem, solution: States) -> Profile | None:
    """Where the solution's last window ended. The first starts from the data."""
    if time == 0:
        return None
    cells_along = SEAM_CELLS[problem.law.dimension]
    return tabulated(lambda x: solution(at_time(time, x)), problem, cells_along)
