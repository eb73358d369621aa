"""The finite-volume solver: its cells, its loop over time, and its steps for source and viscosity.

States are primitive, with shape (m, x[, y]). In 1D they may have a batch axis: (m, N, x).
"""

import math
import time as clock
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import torch
from scipy.linalg import solve_banded
from torch import Tensor

from wepinn.console import log
from wepinn.errors import InputError
from wepinn.problems.coefficients import Junction
from wepinn.problems.domain import Interval, at_time, mesh
from wepinn.problems.ends import End
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.reference.sweeps import Sweep

COURANT_NUMBER, MAX_STEPS = 0.8, 500_000
BLOCK = 12_000  # cells that are swept at once, so that they stay in the processor's cache
SILENCE = 10  # seconds between two reports of progress
# A source is stiff if its decay rate times the step is above this, and then takes several parts.
STIFF, STIFF_PARTS = 0.5, 8


class AxisMesh:
    """``count`` cells across an interval, which is a ring if it has no ``ends``.

    The nearest face moves to each of the ``junctions``. Beyond an open end lie cells whose widths
    are ``beyond`` times the usual one. Waves that leave carry on there, and so neither reflect nor
    are lost if they turn back.
    """

    def __init__(
        self,
        interval: Interval,
        count: int,
        ends: tuple[End, End] | None,
        junctions: Sequence[Junction] = (),
        beyond: Sequence[float] = (),
    ) -> None:
        (start, end), self.ends = interval, ends
        self.width, faces = (end - start) / count, dict[int, Junction]()
        for junction in junctions:
            face = round((junction.position - start) / self.width)
            if ends is None and face in (0, count):  # the first face of a ring is its last
                faces |= {0: junction, count: junction}
            elif (face := max(face, 1, *(f + 1 for f in faces if f < count))) < count:
                faces[face] = junction
        fixed = {face: j.position for face, j in faces.items()} | {0: start, count: end}
        inner = np.interp(np.arange(count + 1), *np.array(sorted(fixed.items())).T)
        before, after = (
            self.width * np.cumsum(beyond if ends and ends[side].kind == "open" else [])
            for side in (0, 1)
        )
        self.edges = torch.tensor(np.concatenate([start - before[::-1], inner, end + after]))
        self.widths = self.edges.diff()
        self.centres = self.edges[:-1] + self.widths / 2
        self.places = self.centres.clamp(start, end)
        self.junctions = {len(before) + face: junction for face, junction in faces.items()}
        """Each jump of the law, by the number of its face."""


class Scheme:
    """Advances cell averages one axis at a time, with a mesh and a sweep for each axis.

    A source and viscosity take half a step before the waves and half a step after (Strang).
    ``viscosity`` is a number, or one for each member of a batch, with shape (N, 1).
    """

    longest_step = math.inf
    source_law: Law | None = None
    starts_gently = False
    """Whether the first steps are short, since a jump's waves are faster than its states show."""

    def __init__(
        self,
        problem: Problem,
        meshes: list[AxisMesh],
        sweeps: list[Sweep],
        viscosity: float | np.ndarray,
    ) -> None:
        self.problem, self.meshes, self.sweeps, self.law = problem, meshes, sweeps, sweeps[-1].law
        self.diffusions = [Diffusion(along, viscosity) for along in meshes if np.any(viscosity)]
        self.places = mesh(*(along.places for along in meshes))
        self.data_ends = problem.ends_of_kind("data")
        jumps = [time for end in self.data_ends for time in end.jumps]
        self.jumps = sorted(jumps + problem.coefficients.switches)
        self.steps, self.report_due = 0, clock.monotonic() + SILENCE

    def advance(self, state: Tensor, now: float, time: float) -> Tensor:
        """Return the states at ``time``. No step passes a jump of the law or of an end's data."""
        while now < time:
            stop = next((jump for jump in self.jumps if now < jump < time), time)
            share = min(0.4 + 0.2 * self.steps, 1) if self.starts_gently else 1
            parts = math.ceil((stop - now) / (share * self._stable_step(state, now))) or 1
            if self.steps > 2 * MAX_STEPS:
                raise too_many_steps()
            step = (stop - now) / parts
            state = self._step(state, now, step)
            now, self.steps = stop if parts == 1 else now + step, self.steps + 1
            if clock.monotonic() > self.report_due:
                log.info("Finite volumes are at t = %.3g of %.3g.", now, self.problem.domain.t_end)
                self.report_due = clock.monotonic() + SILENCE
        return state

    def _step(self, state: Tensor, now: float, step: float) -> Tensor:
        half = step / 2
        state = self._diffuse(self._add_source(state, now, half), now, half)
        # Reversing the order of the axes at each step keeps second order.
        for axis in range(len(self.meshes))[:: (-1) ** self.steps]:
            state = self._sweep(state, axis, now + half, step)
        return self._add_source(self._diffuse(state, now + half, half), now + half, half)

    def _data(self, end: End, time: float) -> Tensor:
        """Return an end's given quantities, (k, 1) in 1D and (k, along, 1) in 2D."""
        places = self.places.select(1 + end.axis, -end.side)[..., None]
        return end.values(torch.full_like(places[0], time), places)

    def _stable_step(self, state: Tensor, now: float) -> float:
        step = self.longest_step
        for axis, (along, sweep) in enumerate(zip(self.meshes, self.sweeps, strict=True)):
            states = [lines := state.movedim(axis - len(self.meshes), -1)]
            for end in (end for end in self.data_ends if end.axis == axis):
                states.append(end.outside(lines[..., -end.side, None], self._data(end, now)))
            fastest = sweep.fastest(torch.cat(states, -1) if states[1:] else lines)
            if not fastest < 1e150:
                raise self._breakdown(now)
            step = min(step, COURANT_NUMBER * float(along.widths.min()) / max(fastest, 1e-150))
        return step

    def _sweep(self, state: Tensor, axis: int, middle: float, step: float) -> Tensor:
        sweep, ratio = self.sweeps[axis], step / self.meshes[axis].widths
        data = [self._data(end, middle) for end in sweep.ends or ()]
        sweep.move_to(middle)
        if sweep.bed is not None:
            state = torch.cat([state, sweep.bed.expand_as(state[:1])])
        if len(self.meshes) == 1:
            return sweep.advance(state, ratio, data)
        lines, varies = state.movedim(1 + axis, -1), self.problem.varies
        size = lines.shape[1] if varies else max(BLOCK // len(ratio), 1)
        may_rest = all(end.kind == "open" for end in sweep.ends or ()) and not varies
        advanced = []
        for block, *own in zip(*(part.split(size, 1) for part in (lines, *data)), strict=True):
            block = block.contiguous()
            if may_rest and torch.equal(block[..., 1:], block[..., :-1]):
                advanced.append(block[: len(self.law.variables)])  # no wave has come here yet
            else:
                advanced.append(sweep.advance(block, ratio, own))
        return torch.cat(advanced, 1).movedim(-1, 1 + axis)

    def _add_source(self, state: Tensor, now: float, step: float) -> Tensor:
        if not self.problem.has_source:
            return state
        points, settle = at_time(now + step / 2, self.places), self.sweeps[-1].settle
        if self.source_law is None or not self.problem.coefficients.is_steady:
            self.source_law = self.problem.law_at(points)
        law, start = self.source_law, self.law.conserved(state)

        def rate(conserved: Tensor) -> Tensor:
            return cast(Tensor, self.problem.source(settle(conserved), points, law))

        advanced, is_stiff = _heun(rate, start, step)
        if is_stiff:
            advanced = start
            for _ in range(STIFF_PARTS):
                advanced, _ = _heun(rate, advanced, step / STIFF_PARTS)
        return settle(advanced)

    def _diffuse(self, state: Tensor, now: float, step: float) -> Tensor:
        def data(end: End, time: float) -> Tensor:
            return self.law.conserved(self._data(end, time))

        for axis, diffusion in enumerate(self.diffusions, -len(self.diffusions)):
            lines = self.law.conserved(state).movedim(axis, -1).numpy()
            lines = diffusion.advance(lines, step, now, data)
            state = self.law.primitive(torch.from_numpy(lines).movedim(-1, axis))
        return state

    def _breakdown(self, now: float) -> InputError:
        cause = "the source" if self.problem.has_source else "the data"
        return InputError(
            f"The finite-volume reference stops being finite and physical near t = {now:.3g}, so "
            f"the solution may not exist that long. Check {cause}, shorten domain.t_end, or set "
            "reference=none."
        )


def too_many_steps() -> InputError:
    return InputError(
        f"The finite-volume reference would need over {MAX_STEPS:,} steps. Shorten "
        "domain.t_end, lower reference.cells, or set reference=none."
    )


def _heun(rate: Callable[[Tensor], Tensor], start: Tensor, step: float) -> tuple[Tensor, bool]:
    """Return U after one step of U' = rate(U), and whether that equation is stiff anywhere."""
    first = rate(start)
    second = rate(start + step * first)
    heun = start + step / 2 * (first + second)
    decay = ((first - second) * first).sum(0) / (first * first).sum(0).clamp(min=1e-300)
    if decay.max() <= STIFF:
        return heun, False
    # This is exact for a linear decay, and stable however fast that is.
    return heun.where(decay <= STIFF, start - step * first * torch.expm1(-decay) / decay), True


class Diffusion:
    """Solves u_t = viscosity u_xx along the last axis, at any step. An end holds its data."""

    def __init__(self, along: AxisMesh, viscosity: float | np.ndarray) -> None:
        self.ends, widths = along.ends, along.widths.numpy()
        angles = np.pi * np.fft.rfftfreq(len(widths))
        self.decay = viscosity * (2 * np.sin(angles) / along.width) ** 2  # of each mode of a ring
        conductance = viscosity / np.diff(np.r_[along.edges[0], along.centres, along.edges[-1]])
        if self.ends:
            conductance[..., [0, -1]] *= [end.kind == "data" for end in self.ends]
        self.lower, self.upper = conductance[..., :-1] / widths, conductance[..., 1:] / widths

    def advance(
        self, u: np.ndarray, step: float, time: float, data: Callable[[End, float], Tensor]
    ) -> np.ndarray:
        """Return u a step after ``time``, where ``data`` gives an end's values at a time."""
        if self.ends is None:
            return np.fft.irfft(np.fft.rfft(u) * np.exp(-step * self.decay), u.shape[-1])
        # Two implicit stages of equal length are of second order, and L-stable (Alexander 1977).
        fraction = 1 - math.sqrt(0.5)
        lower, upper = fraction * step * self.lower, fraction * step * self.upper
        bands = np.stack([-np.roll(upper, 1, -1), 1 + lower + upper, -np.roll(lower, -1, -1)])
        bands[0, ..., 0] = bands[2, ..., -1] = 0  # so that a batch makes one long system

        def stage(known: np.ndarray, time: float) -> np.ndarray:
            for end, weights in zip(
                self.ends or (), (lower[..., :1], upper[..., -1:]), strict=True
            ):
                if end.kind == "data":
                    known[..., -end.side, None] += weights * data(end, time).numpy()
            columns = known.reshape(-1, lower.size).T
            solved = solve_banded((1, 1), bands.reshape(3, -1), columns, check_finite=False)
            return solved.T.reshape(u.shape)

        first = stage(u.copy(), time + fraction * step)
        return stage(u + (first - u) * (1 - fraction) / fraction, time + step)
