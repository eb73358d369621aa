"""Finite-volume schemes for any law: second-order MUSCL-Hancock, and Lax-Friedrichs."""

import numpy as np
import torch
from scipy.ndimage import map_coordinates
from torch import Tensor

from wepinn.errors import InputError
from wepinn.problems.domain import cell_centres, mesh
from wepinn.problems.problem import Problem

COURANT_NUMBER = 0.8
MAX_STEPS = 500_000


class Scheme:
    """Steps cell averages with ``cells`` cells across the domain, one axis at a time."""

    def __init__(self, problem: Problem, cells: int) -> None:
        self.problem, self.law = problem, problem.law
        self.widths = [(end - start) / cells for start, end in problem.intervals]
        self.box, self.counts = list(problem.intervals), [cells] * self.law.dimension
        if not problem.periodic_box:
            # Add whole cells, so that waves which leave the domain carry on undisturbed.
            (start, end), (low, high) = problem.domain.x, problem.reach_of_waves()
            h = self.widths[0]
            before, after = (
                np.ceil([(start - low) / h, (high - end) / h])
                .clip(0, 2 * cells)
                .astype(int)
                .tolist()
            )
            self.box, self.counts = (
                [(start - before * h, end + after * h)],
                [before + cells + after],
            )
        self.nonconvex = problem.has_inflection()
        rate = max(max(-s[0], s[1]) / h for s, h in zip(problem.speeds, self.widths, strict=True))
        if rate * problem.domain.t_end > MAX_STEPS:
            raise InputError(
                f"The finite-volume reference would need over {MAX_STEPS:,} steps. Shorten "
                "domain.t_end, lower reference.cells, or set reference=none."
            )

    def solve(self, times: Tensor, axes: list[Tensor]) -> Tensor:
        """Primitive states (m, t, x[, y]) at rising times, interpolated linearly in space."""
        state, now, snapshots = self._initial_averages(), 0.0, []
        order = list(range(self.law.dimension))
        for time in times.tolist():
            while now < time:
                rate = max(
                    float(torch.stack(self.speed_bounds(state, a)).abs().max()) / self.widths[a]
                    for a in order
                )
                step = min(time - now, COURANT_NUMBER / max(rate, 1e-300))
                for axis in order:
                    ratio = step / self.widths[axis]
                    flux = self.face_flux(
                        self._with_ghosts(state.movedim(1 + axis, -1)), axis, ratio
                    )
                    change = ratio * flux.diff().movedim(-1, 1 + axis)
                    state = self.law.primitive(self.law.conserved(state) - change)
                order.reverse()  # alternating the sweeps keeps second order
                now = time if step == time - now else now + step
            snapshots.append(
                self._sample(state, axes) if time else self.problem.profile(mesh(*axes))
            )
        return torch.stack(snapshots, 1)

    def face_flux(self, state: Tensor, axis: int, ratio: float) -> Tensor:
        """From n + 4 cells on the last axis, the flux at n + 1 faces; ratio = dt / dx."""
        raise NotImplementedError

    def speed_bounds(self, state: Tensor, axis: int) -> tuple[Tensor, Tensor]:
        if self.nonconvex:  # the fastest wave may lie between two states
            slowest, fastest = self.problem.speeds[axis]
            return torch.full_like(state[0], slowest), torch.full_like(state[0], fastest)
        speeds = self.law.wave_speeds(state, axis)
        return speeds[0], speeds[-1]

    def _initial_averages(self) -> Tensor:
        fine = mesh(*(cell_centres(b, 4 * n) for b, n in zip(self.box, self.counts, strict=True)))
        conserved = self.law.conserved(self.problem.profile(fine))
        for axis in range(1, 1 + self.law.dimension):
            conserved = conserved.unflatten(axis, (-1, 4)).mean(axis + 1)
        return self.law.primitive(conserved)

    def _with_ghosts(self, state: Tensor) -> Tensor:
        if self.problem.boundary == "periodic":
            before, after = state[..., -2:], state[..., :2]
        else:
            before, after = state[..., :2].flip(-1), state[..., -2:].flip(-1)
        if self.problem.boundary == "wall":
            for name in self.law.velocities:
                before[self.law.variables.index(name)] *= -1
                after[self.law.variables.index(name)] *= -1
        return torch.cat([before, state, after], -1)

    def _sample(self, state: Tensor, axes: list[Tensor]) -> Tensor:
        places = zip(axes, self.box, self.widths, strict=True)
        index = mesh(*((x - start) / h - 0.5 for x, (start, _), h in places)).numpy()
        mode = "grid-wrap" if self.problem.boundary == "periodic" else "nearest"
        return torch.tensor(
            np.stack([map_coordinates(w, index, order=1, mode=mode) for w in state])
        )


class MusclHancock(Scheme):
    """Limited linear reconstruction, a half step in time, and the HLL flux (Toro, chapter 14)."""

    def face_flux(self, state: Tensor, axis: int, ratio: float) -> Tensor:
        law, centre = self.law, state[..., 1:-1]
        back, forth = centre - state[..., :-2], state[..., 2:] - centre
        # A steepening limiter can pick the wrong solution of a non-convex law: use minmod there.
        limit = (1 if self.nonconvex else 2) * torch.minimum(back.abs(), forth.abs())
        slope = ((back + forth) / 2).clamp(-limit, limit) * (back * forth > 0)
        low, high = centre - slope / 2, centre + slope / 2
        half_step = ratio / 2 * (law.flux(high, axis) - law.flux(low, axis))
        low, high = (law.primitive(law.conserved(side) - half_step) for side in (low, high))
        for row in map(law.variables.index, law.positive):
            admissible = (low[row] > 0) & (high[row] > 0)
            low, high = low.where(admissible, centre), high.where(admissible, centre)
        return self._hll(high[..., :-1], low[..., 1:], axis)

    def _hll(self, left: Tensor, right: Tensor, axis: int) -> Tensor:
        slowest, fastest = self.speed_bounds(torch.stack([left, right], 1), axis)
        slow, fast = slowest.amin(0).clamp(max=-1e-150), fastest.amax(0).clamp(min=1e-150)
        jump = self.law.conserved(right) - self.law.conserved(left)
        upwind = fast * self.law.flux(left, axis) - slow * self.law.flux(right, axis)
        return (upwind + slow * fast * jump) / (fast - slow)


class LaxFriedrichs(Scheme):
    """The first-order scheme that the paper scores against."""

    def face_flux(self, state: Tensor, axis: int, ratio: float) -> Tensor:
        flux = self.law.flux(state[..., 1:-1], axis)
        jump = self.law.conserved(state[..., 1:-1]).diff()
        return (flux[..., 1:] + flux[..., :-1] - jump / ratio) / 2
