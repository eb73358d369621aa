"""Finite-volume references for any problem: second-order MUSCL-Hancock, and Lax-Friedrichs."""

import math

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.checks import admissible
from wepinn.problems.domain import at_time, cell_centres, mesh
from wepinn.problems.laws.base import ScalarLaw
from wepinn.problems.problem import Problem
from wepinn.reference.fluid_sweeps import WaterSweep, sweep_for
from wepinn.reference.materials import MaterialSweep, differs_by_cell
from wepinn.reference.scheme import MAX_STEPS, AxisMesh, Scheme, too_many_steps
from wepinn.reference.sweeps import Sweep, VaryingSweep

# These are mostly odd multiples of the scoring grid, whose points are then centres of cells.
CELL_COUNTS = {1: (2304, 1792, 1280), 2: (640, 384, 256)}
WORK = {1: 3e7, 2: 1.3e8}  # in updates of one variable in one cell
# Beyond an open end each cell is wider than the last, by this many over the cell count.
GROWTH, MAX_GROWTH = {1: 24, 2: 96}, 1.3


def default_cells(problem: Problem) -> int:
    """Return the finest grid that takes one core about 15 seconds at most, or else the coarsest."""
    dimension, counts = problem.law.dimension, CELL_COUNTS[problem.law.dimension]
    if problem.family:  # many members are solved
        return counts[-1]
    cost = len(problem.law.variables) * _crossings(problem)
    if sweep_for(problem.law) is Sweep or problem.coefficients.has_area:  # autograd, or a source
        cost *= 2
    return next((n for n in counts if cost * n ** (dimension + 1) <= WORK[dimension]), counts[-1])


class MusclHancock(Scheme):
    """Limited linear reconstruction, a half step in time, and an upwind flux."""

    central, starts_gently = False, True

    def __init__(self, problem: Problem, cells: int) -> None:
        law, kind = problem.law, sweep_for(problem.law)
        if cells * _crossings(problem) > MAX_STEPS:
            raise too_many_steps()
        if problem.bed and kind is not WaterSweep:
            raise InputError(
                f"There is no reference over a bed for {law.name}, which has a flux of its own. "
                "Set reference=none."
            )
        meshes = [_mesh(problem, axis, cells) for axis in range(law.dimension)]
        self.start, bed = _initial_averages(problem, meshes)
        sweeps, places = [], mesh(*(along.places for along in meshes))
        has_materials = problem.varies and any(
            differs_by_cell(
                problem.law_at(at_time(0.0, places.movedim(a, -1))), self.start.movedim(a, -1)
            )
            for a in range(1, 1 + law.dimension)
        )
        for axis, along in enumerate(meshes):
            if has_materials:
                there = problem.law_at(at_time(0.0, places.movedim(1 + axis, -1)))
                junctions = {face: j.position for face, j in along.junctions.items()}
                sweep: Sweep = MaterialSweep(problem, there, axis, along.ends, junctions)
            else:
                varies = problem.varies and isinstance(law, ScalarLaw)
                sweep = (VaryingSweep if varies else kind)(problem, law, axis, along.ends)
            sweep.central, sweep.sharpens = self.central, problem.has_straight_pieces
            sweep.keeps_range, sweep.has_inflection = True, problem.has_inflection
            if isinstance(sweep, VaryingSweep):
                sweep.place(along.edges, along.junctions, [other.centres for other in meshes])
            if isinstance(sweep, WaterSweep):
                sweep.bed = bed
            sweeps.append(sweep)
        super().__init__(problem, meshes, sweeps, problem.viscosity)
        # Where more than the waves changes the state, slow waves must not mean long steps.
        if not (problem.conserves and all(end.constant for end in self.data_ends)):
            self.longest_step = problem.domain.t_end / cells

    def solve(self, times: Tensor, axes: list[Tensor]) -> Tensor:
        """Return primitive states (m, t, x[, y]) at rising times, joined linearly in space."""
        state, now, snapshots, self.steps = self.start, 0.0, [], 0
        for time in times.tolist():
            state, now = self.advance(state, now, time), time
            if not admissible(self.law, state).all():
                raise self._breakdown(now)
            snapshots.append(
                self._sample(state, axes) if time else self.problem.profile(mesh(*axes))
            )
        return torch.stack(snapshots, 1)

    def _sample(self, state: Tensor, axes: list[Tensor]) -> Tensor:
        """Interpolate between the cells' centres. A ring gets one more cell at either end."""
        margins, indices = [(int(along.ends is None),) * 2 for along in self.meshes], []
        for along, x, (margin, _) in zip(self.meshes, axes, margins, strict=True):
            indices.append(np.interp(x, along.edges, np.arange(len(along.edges))) + margin - 0.5)
        rows = [np.pad(w, margins, "wrap") for w in state]
        index = np.meshgrid(*indices, indexing="ij")
        values = np.stack([map_coordinates(w, index, order=1, mode="nearest") for w in rows])
        if isinstance(sweep := self.sweeps[0], WaterSweep):
            values[1:] *= values[0] > 100 * sweep.dry  # a film that thin is the scheme's own
        return torch.tensor(values)


class LaxFriedrichs(MusclHancock):
    """The first-order scheme that the paper scores against: no slopes, and a central flux."""

    central, starts_gently = True, False


def _mesh(problem: Problem, axis: int, count: int) -> AxisMesh:
    """Return cells that go on beyond an open end for as far as a wave can get."""
    (start, end), (slowest, fastest) = problem.intervals[axis], problem.speeds[axis]
    is_ring = not problem.ends or problem.ends[axis][0].kind == "joined"
    t_end = problem.domain.t_end
    distance = max(fastest, -slowest) * t_end + 6 * math.sqrt(problem.viscosity * t_end)
    growth = min(1 + GROWTH[problem.law.dimension] / count, MAX_GROWTH)
    extra = 2 + math.ceil(math.log(1 + distance * count / (end - start) * (growth - 1), growth))
    ends, beyond = None if is_ring else problem.ends[axis], [growth**i for i in range(extra)]
    return AxisMesh((start, end), count, ends, problem.coefficients.junctions, beyond)


def _initial_averages(problem: Problem, meshes: list[AxisMesh]) -> tuple[Tensor, Tensor]:
    """Return the states (m, ...) in the cells, and the heights (1, ...) of their bed."""
    shares = cell_centres((0, 1), 8 // len(meshes))

    def average(values: Tensor) -> Tensor:
        for axis in range(1, 1 + len(meshes)):
            values = values.unflatten(axis, (-1, len(shares))).mean(axis + 1)
        return values

    fine = mesh(*((m.edges[:-1, None] + m.widths[:, None] * shares).flatten() for m in meshes))
    samples = problem.profile(fine)
    places = mesh(*(along.places for along in meshes))
    densities = average(problem.law_at(at_time(0.0, fine)).conserved(samples))
    state = problem.law_at(at_time(0.0, places)).primitive(densities)
    if problem.bed is None:
        return state, torch.zeros_like(state[:1])
    # On a shore, the mean depth over the mean bed would stand above the lake.
    shore = average((samples[:1] == 0).double()) > 0
    bed = problem.bed(places).where(shore, average(problem.bed(fine)[None]))
    return problem.profile(places).where(shore, state), bed


def _crossings(problem: Problem) -> float:
    """Return how often the fastest wave in the data could cross the domain."""
    return problem.domain.t_end * max(
        max(fastest, -slowest) / (end - start)
        for (slowest, fastest), (start, end) in zip(problem.speeds, problem.intervals, strict=True)
    )
