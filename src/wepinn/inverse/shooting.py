"""Runs a law forward by finite volumes, from many first states, ends and parameters at once."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import torch
from torch import Tensor

from wepinn.inverse.readings import Readings
from wepinn.inverse.unknowns import SOURCE, VISCOSITY
from wepinn.problems.checks import widest_bounds
from wepinn.problems.coefficients import flux_of
from wepinn.problems.domain import Interval, at_time, cell_centres, mesh
from wepinn.problems.ends import End
from wepinn.problems.godunov import godunov, turning_states
from wepinn.problems.laws.base import Law, ScalarLaw
from wepinn.problems.laws.shallow_water import ShallowWater
from wepinn.problems.problem import Problem
from wepinn.reference.sweeps.base import Sweep

COURANT_NUMBER, MOST_STEPS = 0.8, 20_000

Estimate = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Maps t and x of one shape to primitive states (..., m)."""


@dataclass
class Trials:
    """What N runs start from. An end that is not in ``ends`` is the problem's own."""

    first: Tensor  # (m, N, x)
    ends: dict[int, Tensor]  # by side: (m, N, t)
    values: dict[str, Tensor] = field(default_factory=dict)  # of the law: (N, 1) or (N, x)


class Shooting:
    """MUSCL-Hancock over the ``times`` of a 1D problem, recorded at ``rows`` even times.

    The sides in ``free`` take their data from the trials.
    """

    def __init__(
        self, problem: Problem, free: list[int], times: Interval, rows: int, cells: int
    ) -> None:
        self.problem, self.free, (start, end) = problem, free, problem.domain.x
        self.t = torch.linspace(*times, rows, dtype=torch.float64)
        self.x, self.width = cell_centres((start, end), cells), (end - start) / cells
        self.slopes = None
        if problem.bed:
            edges = torch.linspace(start, end, cells + 1, dtype=torch.float64)
            self.slopes = problem.bed(edges[None]).diff() / self.width

    def trial_of(self, estimate: Estimate) -> Trials:
        """The first state and the ends of an estimate."""
        t, x, count = self.t.numpy().copy(), self.x.numpy(), len(self.problem.law.variables)
        t[0] += 1e-9 * np.ptp(t)  # a seam itself belongs to the window before

        def states(t: np.ndarray, x: np.ndarray) -> Tensor:
            return torch.tensor(estimate(*np.broadcast_arrays(t, x)).T[:count, None])

        places = np.array(self.problem.domain.x)
        return Trials(states(t[:1], x), {side: states(t, places[[side]]) for side in self.free})

    def solve(self, trials: Trials) -> Tensor:
        """Primitive states (m, N, t, x). They are NaN where the scheme has broken down."""
        state, era = trials.first, math.nan
        given = torch.cat([trials.first, *trials.ends.values(), self._data_states(trials)], 2)
        recorded, interval = [state], float(self.t[1] - self.t[0])
        viscosity = trials.values.get(VISCOSITY, torch.tensor(self.problem.viscosity))
        for row, start in enumerate(self.t[:-1].tolist()):
            if (now := self.problem.coefficients.era(start + interval / 2)) != era:
                era, sweep = now, self._sweep(trials, start + interval / 2, given)
            speed = sweep.fastest(state) + 2 * float(viscosity.max()) / self.width
            steps = interval * max(speed, sweep.least_speed) / (COURANT_NUMBER * self.width)
            if not steps * len(self.t) < MOST_STEPS:
                return torch.full((*state.shape[:2], len(self.t), len(self.x)), torch.nan).double()
            count = max(math.ceil(steps), 1)
            shares, step = cell_centres((0, 1), count), interval / count
            data = self._data(trials, row, shares)
            ratio = torch.full_like(self.x, step / self.width)
            for index, share in enumerate(shares.tolist()):
                ends = [values[..., index, None] for values in data]
                change = self._change(
                    sweep, trials, state, start + share * interval, ends, viscosity
                )
                state = _changed(sweep.law, state, change, step / 2)
                state = _changed(sweep.law, sweep.advance(state, ratio, ends), change, step / 2)
            recorded.append(state)
        return torch.stack(recorded, 2)

    def sample(self, states: Tensor, readings: Readings) -> Tensor:
        """From states (m, N, t, x), those (m, N, reading) at the readings."""
        rows = (torch.tensor(readings.t) - self.t[0]) / (self.t[1] - self.t[0])
        columns = (torch.tensor(readings.x) - self.x[0]) / self.width
        row = rows.floor().clamp(0, len(self.t) - 2).long()
        column = columns.floor().clamp(0, len(self.x) - 2).long()
        earlier, later = (
            torch.lerp(states[:, :, r, column], states[:, :, r, column + 1], columns - column)
            for r in (row, row + 1)
        )
        return torch.lerp(earlier, later, rows - row)

    def law_with(self, values: dict[str, Tensor], points: Tensor) -> Law:
        """The law at points (2, n), with the trials' ``values`` of it."""
        law = copy.copy(self.problem.law_at(points))
        cells = ((points[1] - self.x[0]) / self.width).round().clamp(0, len(self.x) - 1).long()
        for name, value in values.items():
            if name != SOURCE and (name != VISCOSITY or hasattr(law, name)):
                vars(law)[name] = value if value.shape[1] == 1 else value[:, cells]
        return law

    def _sweep(self, trials: Trials, time: float, given: Tensor) -> "TrialSweep":
        law, ends = self.law_with(trials.values, at_time(time, self.x[None])), None
        if self.problem.ends:
            left, right = (
                End(law, 0, end.side, "data", law.variables) if end.side in self.free else end
                for end in self.problem.ends[0]
            )
            ends = left, right
        kind = ScalarTrialSweep if isinstance(law, ScalarLaw) else TrialSweep
        return kind(law, ends, given, len(self.x))

    def _data_states(self, trials: Trials) -> Tensor:
        """Those (m, N, k) beyond the problem's own ends, so that the steps allow for them."""
        parts = [trials.first[..., :0]]
        for end in self.problem.ends[0] if self.problem.ends else ():
            if end.side not in self.free:
                inside = trials.first[..., -end.side, None]
                parts.append(end.outside(inside, end.values(self.t)[:, None]))
        return torch.cat(parts, 2)

    def _data(self, trials: Trials, row: int, shares: Tensor) -> list[Tensor]:
        """For each end, its values (k, N, step) at ``shares`` of the way to the next row."""
        return [
            trials.ends[end.side][..., [row]].lerp(trials.ends[end.side][..., [row + 1]], shares)
            if end.side in self.free
            else end.values(torch.lerp(self.t[row], self.t[row + 1], shares))[:, None]
            for end in (self.problem.ends[0] if self.problem.ends else ())
        ]

    def _change(
        self,
        sweep: Sweep,
        trials: Trials,
        state: Tensor,
        time: float,
        ends: list[Tensor],
        nu: Tensor,
    ) -> Tensor | None:
        """The rate (m, N, x) at which sources, a bed and viscosity change the densities."""
        law, rates = sweep.law, []
        if self.problem.has_source:
            points = mesh(self.x.new_tensor([time]), self.x).expand(-1, *state.shape[1:])
            rates.append(cast(Tensor, self.problem.source(state, points, law)))
        if SOURCE in trials.values:
            rates.append(torch.cat([trials.values[SOURCE][None], torch.zeros_like(state[1:])]))
        if self.slopes is not None and isinstance(law, ShallowWater):
            rates.append(law.bed_source(state, self.slopes, 0))
        if nu.any():
            before, after = sweep.beyond(state, state, ends)
            before, inside, after = map(law.conserved, (before, state, after))
            if sweep.ends:  # their data lie half a cell away
                before, after = 2 * before - inside[..., :1], 2 * after - inside[..., -1:]
            rates.append(nu * torch.cat([before, inside, after], -1).diff(n=2) / self.width**2)
        return sum(rates[1:], rates[0]) if rates else None


def _changed(law: Law, state: Tensor, rate: Tensor | None, step: float) -> Tensor:
    return state if rate is None else law.primitive(law.conserved(state) + step * rate)


class TrialSweep(Sweep):
    """The law's parameters may differ from trial to trial. ``given`` are states (m, N, k)."""

    def __init__(self, law: Law, ends: tuple[End, End] | None, given: Tensor, cells: int) -> None:
        super().__init__(law, 0, ends, central=False)
        self.least_speed = self._least_speed(given, cells)

    def _least_speed(self, given: Tensor, cells: int) -> float:
        return 1.2 * self.fastest(given)  # the waves of a jump outrun its states


class ScalarTrialSweep(TrialSweep):
    """They may also differ from cell to cell, so each face carries demand or supply."""

    def _least_speed(self, given: Tensor, cells: int) -> float:
        low, high = (float(extreme) for extreme in given.aminmax())
        margin = high - low + 1e-9 * abs(high)
        least, most, _ = widest_bounds(self.law).get(self.law.variables[0], (-np.inf, np.inf, ""))
        limits = (
            low - margin if np.isinf(least) else min(least, low),
            high + margin if np.isinf(most) else max(most, high),
        )
        self.flux = flux_of(self.law)
        like = self.flux(given.new_full((1, 1), low))
        self.turns = turning_states(self.flux, limits, like)
        self.turns_twice = len(self.turns) > 1 and like.shape[1] == 1
        states = torch.cat([self.turns, *(torch.full_like(like, end)[None] for end in limits)])
        fluxes = self.flux(states).nan_to_num()
        self.sign = -1 if (fluxes[0] < fluxes[-2:].amin(0)).any() else 1
        self.crest = states.gather(0, (self.sign * fluxes).argmax(0, keepdim=True))
        spanned = torch.linspace(low, high, 17).double()[:, None, None].expand(-1, *like.shape)
        return 1.1 * float(self.law.wave_speeds(spanned[None], 0).abs().nan_to_num().max())

    def traces(self, padded: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        centre, half = padded[..., 1:-1], self.slope(padded.diff()).mul_(0.5)
        low, high = centre - half, centre + half
        half_step = (self.flux(high) - self.flux(low)).mul_(ratio / 2)
        return self.less(low, half_step), self.less(high, half_step)

    def riemann_flux(self, left: Tensor, right: Tensor) -> Tensor:
        if self.turns_twice:
            return godunov(self.flux, left, right, self.turns)
        sending, taking = (torch.minimum, torch.maximum)[:: self.sign]
        if self.crest.shape[-1] == 1:
            return sending(
                self.flux(sending(left, self.crest)), self.flux(taking(right, self.crest))
            )
        # What each cell can send and take, and then the same of what lies beyond the ends.
        demand = self.flux(sending(left[..., 1:], self.crest))
        supply = self.flux(taking(right[..., :-1], self.crest))
        before, after = demand[..., -1:], supply[..., :1]
        if self.ends:
            before = self.flux(sending(left[..., :1], self.crest))[..., :1]
            after = self.flux(taking(right[..., -1:], self.crest))[..., -1:]
        return sending(torch.cat([before, demand], -1), torch.cat([supply, after], -1))
