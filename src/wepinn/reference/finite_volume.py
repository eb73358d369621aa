"""Finite-volume schemes for any problem: second-order MUSCL-Hancock, and Lax-Friedrichs."""

import math
import time as clock

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.problems.checks import admissible
from wepinn.problems.domain import mesh
from wepinn.problems.ends import End
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.euler import Euler
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.problem import Problem
from wepinn.reference.cells import Cells
from wepinn.reference.splitting import Diffusion, apply_source
from wepinn.reference.sweeps.base import Sweep
from wepinn.reference.sweeps.gas import GasSweep
from wepinn.reference.sweeps.scalar import ScalarSweep
from wepinn.reference.sweeps.varying import VaryingSweep
from wepinn.reference.sweeps.water import WaterSweep

COURANT_NUMBER = 0.8
MAX_STEPS = 500_000
# Mostly odd multiples of the scoring grid, whose points are then centres of cells.
CELL_COUNTS = {1: (2304, 1792, 1280), 2: (640, 384, 256)}
WORK = {1: 3e7, 2: 1.3e8}  # in updates of one variable in one cell
OWN_SYSTEM_COST = 2
BLOCK = 12_000  # cells that are swept at once, so that they stay in the processor's cache
SILENCE = 10  # seconds
DRY = 1e-8  # of the greatest depth


def default_cells(problem: Problem) -> int:
    """The finest grid that takes one core about 15 seconds at most, or else the coarsest."""
    dimension, variables = problem.law.dimension, len(problem.law.variables)
    *finer, coarsest = CELL_COUNTS[dimension]
    if sweep_for(problem.law) is Sweep:  # its wave speeds come from autograd
        variables *= OWN_SYSTEM_COST
    for cells in finer:
        if variables * cells ** (dimension + 1) * _crossings(problem) <= WORK[dimension]:
            return cells
    return coarsest


class _Progress:
    """Says every so often how far a slow scheme has come."""

    def __init__(self, t_end: Tensor) -> None:
        self.t_end, self.due = float(t_end), clock.monotonic() + SILENCE

    def report(self, now: float) -> None:
        if clock.monotonic() > self.due:
            log.info("The finite-volume reference is at t = %.3g of %.3g.", now, self.t_end)
            self.due = clock.monotonic() + SILENCE


class Scheme:
    """Steps cell averages with ``cells`` cells across the domain, one axis at a time.

    A source and viscosity take half a step before the waves and half a step after (Strang).
    """

    central = False

    def __init__(self, problem: Problem, cells: int) -> None:
        self.problem, self.law = problem, problem.law
        self.cells = [Cells(problem, axis, cells) for axis in range(self.law.dimension)]
        if cells * _crossings(problem) > MAX_STEPS:
            raise _too_many_steps()
        kind = sweep_for(self.law)
        if problem.bed and kind is not WaterSweep:
            raise InputError(
                f"There is no reference over a bed for {self.law.name}, which has a flux of its "
                "own. Set reference=none."
            )
        self.sweeps = [
            VaryingSweep(problem, axis, self.cells, self.central)
            if problem.varies
            else kind(self.law, axis, along.ends, self.central)
            for axis, along in enumerate(self.cells)
        ]
        self.diffusions = [Diffusion(c, problem.viscosity) for c in self.cells if problem.viscosity]
        self.data_ends = [end for pair in problem.ends for end in pair if end.kind == "data"]
        self.places = mesh(*(c.centres.clamp(*c.interval) for c in self.cells))
        self.start, self.bed = self._initial_averages()
        self.dry = DRY * float(problem.attained_states()[0].max())
        for sweep in self.sweeps:
            sweep.sharpens = problem.has_straight_pieces
            if isinstance(sweep, WaterSweep):
                sweep.dry = self.dry
                if problem.bed and self.law.dimension == 1:
                    first, last = problem.bed(torch.tensor(np.array([problem.domain.x]))).tolist()
                    sweep.end_beds = first, last
        # Where more than the waves changes the state, slow waves must not mean long steps.
        driven = not problem.conserves or any(not end.constant for end in self.data_ends)
        self.longest_step = problem.domain.t_end / cells if driven else math.inf

    def solve(self, times: Tensor, axes: list[Tensor]) -> Tensor:
        """Primitive states (m, t, x[, y]) at rising times, interpolated linearly in space."""
        state, now, steps, snapshots = self.start, 0.0, 0, []
        jumps = [jump for end in self.data_ends for jump in end.jumps]
        jumps, progress = sorted(jumps + self.problem.coefficients.switches), _Progress(times[-1])
        order = list(range(self.law.dimension))
        for time in times.tolist():
            while now < time:
                stop = next((jump for jump in jumps if now < jump < time), time)
                # The waves from a jump are faster than its two states show.
                caution = 1 if self.central else min(0.4 + 0.2 * steps, 1)
                step = caution * self._stable_step(state, now)
                parts = math.ceil((stop - now) / step) or 1
                step = (stop - now) / parts
                state = self._advance(state, now, step, order)
                order.reverse()  # alternating the sweeps keeps second order
                now, steps = stop if parts == 1 else now + step, steps + 1
                progress.report(now)
                if steps > 2 * MAX_STEPS:
                    raise _too_many_steps()
            self._check_sound(state, now)
            snapshots.append(
                self._sample(state, axes) if time else self.problem.profile(mesh(*axes))
            )
        return torch.stack(snapshots, 1)

    def _stable_step(self, state: Tensor, now: float) -> float:
        step = self.longest_step
        for axis, (cells, sweep) in enumerate(zip(self.cells, self.sweeps, strict=True)):
            states = [state]
            for end in self.data_ends:
                if end.axis == axis:
                    inside = state.narrow(1 + axis, -end.side, 1)
                    values = self._data(end, now).movedim(-1, 1 + axis)
                    states.append(end.outside(inside, values))
            fastest = sweep.fastest(torch.cat(states, 1 + axis) if states[1:] else state)
            if not fastest < 1e150:
                raise self._breakdown(now)
            step = min(step, COURANT_NUMBER * float(cells.widths.min()) / max(fastest, 1e-150))
        return step

    def _advance(self, state: Tensor, now: float, step: float, order: list[int]) -> Tensor:
        half = step / 2
        state = self._diffuse(self._add_source(state, now, half), now, half)
        for axis in order:
            state = self._sweep(state, axis, now + half, step)
        return self._add_source(self._diffuse(state, now + half, half), now + half, half)

    def _sweep(self, state: Tensor, axis: int, middle: float, step: float) -> Tensor:
        cells, sweep = self.cells[axis], self.sweeps[axis]
        data = [self._data(end, middle) for end in cells.ends or ()]
        sweep.move_to(middle)
        ratio = step / cells.widths
        if self.bed is not None:
            state = torch.cat([state, self.bed])
        if self.law.dimension == 1:
            return sweep.advance(state, ratio, data)
        lines, varies = state.movedim(1 + axis, -1), self.problem.varies
        size = lines.shape[1] if varies else max(BLOCK // len(ratio), 1)
        undisturbed = all(end.kind == "open" for end in cells.ends or ()) and not varies
        advanced = []
        for block, *data_of_block in zip(
            *(part.split(size, 1) for part in (lines, *data)), strict=True
        ):
            block = block.contiguous()
            if undisturbed and torch.equal(block[..., 1:], block[..., :-1]):
                advanced.append(block[: len(self.law.variables)])  # no wave has come here yet
            else:
                advanced.append(sweep.advance(block, ratio, data_of_block))
        return torch.cat(advanced, 1).movedim(-1, 1 + axis)

    def _data(self, end: End, time: float) -> Tensor:
        """An end's given quantities, (k, 1) in 1D and (k, along, 1) in 2D."""
        places = self.places.select(1 + end.axis, -end.side)[..., None]
        return end.values(torch.full_like(places[0], time), places)

    def _add_source(self, state: Tensor, now: float, step: float) -> Tensor:
        if not self.problem.has_source:
            return state
        settle = self.sweeps[0].settle
        points = torch.cat([torch.full_like(self.places[:1], now + step / 2), self.places])

        def rate(conserved: Tensor) -> Tensor:
            source = self.problem.source(settle(conserved), points)
            assert source is not None
            return source

        return settle(apply_source(rate, self.law.conserved(state), step))

    def _diffuse(self, state: Tensor, now: float, step: float) -> Tensor:
        def data(end: End, time: float) -> Tensor:
            return self.law.conserved(self._data(end, time))

        for axis, diffusion in enumerate(self.diffusions, 1):
            lines = self.law.conserved(state).movedim(axis, -1)
            state = self.law.primitive(diffusion.advance(lines, step, now, data).movedim(-1, axis))
        return state

    def _initial_averages(self) -> tuple[Tensor, Tensor | None]:
        """The states, and for shallow water the bed's heights (1, ...)."""
        problem, parts = self.problem, 8 // self.law.dimension

        def average(values: Tensor) -> Tensor:
            for axis in range(1, 1 + self.law.dimension):
                values = values.unflatten(axis, (-1, parts)).mean(axis + 1)
            return values

        fine = mesh(*(cells.subdivided(parts) for cells in self.cells))
        samples = problem.profile(fine)
        state = self.law.primitive(average(self.law.conserved(samples)))
        if problem.bed is None:
            is_water = isinstance(self.sweeps[0], WaterSweep)
            return state, torch.zeros_like(state[:1]) if is_water else None
        # On a shore, the mean depth over the mean bed would stand above the lake.
        shore = average((samples[:1] == 0).double()) > 0
        bed = problem.bed(self.places).where(shore, average(problem.bed(fine)[None]))
        return problem.profile(self.places).where(shore, state), bed

    def _sample(self, state: Tensor, axes: list[Tensor]) -> Tensor:
        index = mesh(*(cells.index(x) for cells, x in zip(self.cells, axes, strict=True))).numpy()
        margins = [(int(cells.ends is None),) * 2 for cells in self.cells]
        index = index + np.reshape([low for low, _ in margins], (-1, *[1] * len(margins)))
        wrapped = (np.pad(w, margins, "wrap") for w in state.numpy())
        values = np.stack([map_coordinates(w, index, order=1, mode="nearest") for w in wrapped])
        if self.bed is not None:
            values[1:] *= values[0] > 100 * self.dry  # a film that thin is the scheme's own
        return torch.tensor(values)

    def _check_sound(self, state: Tensor, now: float) -> None:
        if not admissible(self.law, state).all():
            raise self._breakdown(now)

    def _breakdown(self, now: float) -> InputError:
        cause = "the source" if self.problem.has_source else "the data"
        return InputError(
            f"The finite-volume reference stops being finite and physical near t = {now:.3g}, so "
            f"the solution may not exist that long. Check {cause}, shorten domain.t_end, or set "
            "reference=none."
        )


class MusclHancock(Scheme):
    """Limited linear reconstruction, a half step in time, and an upwind flux."""


class LaxFriedrichs(Scheme):
    """The first-order scheme that the paper scores against."""

    central = True


def sweep_for(law: Law) -> type[Sweep]:
    if isinstance(law, ScalarLaw):
        return ScalarSweep
    for known, sweep in ((Euler, GasSweep), (ShallowWater, WaterSweep)):
        if type(law).flux is known.flux and type(law).conserved is known.conserved:
            return sweep
    return Sweep


def _crossings(problem: Problem) -> float:
    """How often the fastest wave in the data could cross the domain."""
    return problem.domain.t_end * max(
        max(fastest, -slowest) / (end - start)
        for (slowest, fastest), (start, end) in zip(problem.speeds, problem.intervals, strict=True)
    )


def _too_many_steps() -> InputError:
    return InputError(
        f"The finite-volume reference would need over {MAX_STEPS:,} steps. Shorten "
        "domain.t_end, lower reference.cells, or set reference=none."
    )
