"""Runs a law forward by finite volumes, from many first states, ends and parameters at once."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inverse.readings import Readings
from wepinn.inverse.unknowns import BED, SOURCE, VISCOSITY
from wepinn.problems.domain import Interval, at_time, cell_centres, nodes
from wepinn.problems.ends import End
from wepinn.problems.laws.base import Law
from wepinn.problems.problem import Problem
from wepinn.reference.fluid_sweeps import WaterSweep, sweep_for
from wepinn.reference.materials import MaterialSweep, differs_by_cell
from wepinn.reference.scheme import COURANT_NUMBER, AxisMesh, Scheme

MOST_STEPS = 20_000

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
        self.t, self.x = nodes(times, rows), cell_centres((start, end), cells)
        ends = list(problem.ends[0]) if problem.ends else []
        for side in free:
            ends[side] = End(problem.law, 0, side, "data", problem.law.variables)
        self.mesh = AxisMesh((start, end), cells, (ends[0], ends[1]) if ends else None)
        self.width = self.mesh.width

    def trial_of(self, estimate: Estimate) -> Trials:
        """Return the first state and the ends of an estimate."""
        t, x, count = self.t.numpy().copy(), self.x.numpy(), len(self.problem.law.variables)
        t[0] += 1e-9 * np.ptp(t)  # a seam itself belongs to the window before

        def states(t: np.ndarray, x: np.ndarray) -> Tensor:
            return torch.tensor(estimate(*np.broadcast_arrays(t, x)).T[:count, None])

        places = np.array(self.problem.domain.x)
        return Trials(states(t[:1], x), {side: states(t, places[[side]]) for side in self.free})

    def solve(self, trials: Trials) -> Tensor:
        """Return primitive states (m, N, t, x). They are NaN if the scheme breaks down."""
        states, scheme = [trials.first], None
        try:
            for start, stop in pairwise(self.t.tolist()):
                middle = (start + stop) / 2
                if not (scheme and self.problem.coefficients.is_same_at(scheme.time, middle)):
                    scheme = TrialScheme(self, trials, middle)
                states.append(scheme.advance(states[-1], start, stop))
        except InputError:
            states = [torch.full_like(trials.first, torch.nan)] * len(self.t)
        return torch.stack(states, 2)

    def sample(self, states: Tensor, readings: Readings) -> Tensor:
        """Return the states (m, N, reading) at the readings, from states (m, N, t, x)."""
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
        """Return the law at points (2, n), with the trials' ``values`` of it."""
        law = copy.copy(self.problem.law_at(points))
        cells = ((points[1] - self.x[0]) / self.width).round().clamp(0, len(self.x) - 1).long()
        for name, value in values.items():
            if name not in (SOURCE, BED) and (name != VISCOSITY or hasattr(law, name)):
                vars(law)[name] = value if value.shape[1] == 1 else value[:, cells]
        return law


class TrialScheme(Scheme):
    """The scheme for a batch of trials, with their ends and with their law at one ``time``.

    A fit runs it hundreds of times. So it limits its step only once for each recorded row, and
    takes its source and viscosity to first order in time.
    """

    def __init__(self, shooting: Shooting, trials: Trials, time: float) -> None:
        problem, along, x = shooting.problem, shooting.mesh, shooting.x[None]
        self.trials, self.time, self.rows = trials, time, shooting.t.tolist()
        law = shooting.law_with(trials.values, at_time(time, x))
        kind = MaterialSweep if differs_by_cell(law, trials.first) else sweep_for(law)
        sweep, given = kind(problem, law, 0, along.ends), [trials.first]
        if isinstance(sweep, WaterSweep):
            sweep.bed = trials.values.get(BED, problem.bed(x) if problem.bed else 0 * x)
        viscosity = np.asarray(trials.values.get(VISCOSITY, problem.viscosity))
        super().__init__(problem, [along], [sweep], viscosity)
        for end in along.ends or ():
            values = trials.ends.get(end.side, end.values(shooting.t)[:, None])
            given.append(end.outside(trials.first[..., -end.side, None], values))
        self.least_speed = sweep.speed_bound(torch.cat(given, 2))

    def advance(self, state: Tensor, now: float, time: float) -> Tensor:
        fastest = np.max([self.sweeps[0].fastest(state), self.least_speed, 1e-150])
        self.longest_step = COURANT_NUMBER * self.meshes[0].width / float(fastest)
        if not self.rows[-1] - self.rows[0] < MOST_STEPS * self.longest_step:
            raise self._breakdown(now)
        return super().advance(state, now, time)

    def _stable_step(self, state: Tensor, now: float) -> float:
        return self.longest_step

    def _step(self, state: Tensor, now: float, step: float) -> Tensor:
        middle, rate = now + step / 2, None
        if self.problem.has_source:
            points = at_time(middle, self.places)[:, None].expand(-1, *state.shape[1:])
            rate = self.problem.source(state, points, self.law)
        if SOURCE in self.trials.values:  # it adds to the first conserved quantity
            own = torch.cat([self.trials.values[SOURCE][None], torch.zeros_like(state[1:])])
            rate = own if rate is None else rate + own

        def with_source(state: Tensor) -> Tensor:
            if rate is None:
                return state
            return self.sweeps[0].settle(self.law.conserved(state).add(rate, alpha=step / 2))

        state = with_source(self._sweep(with_source(state), 0, middle, step))
        return self._diffuse(state, now, step)

    def _data(self, end: End, time: float) -> Tensor:
        """Return an end's values (k, N, 1). A free end's are joined by straight lines."""
        if end.side not in self.trials.ends:
            return super()._data(end, time)[:, None]
        values, last = self.trials.ends[end.side], len(self.rows) - 1
        position = last * (time - self.rows[0]) / (self.rows[-1] - self.rows[0])
        row = min(int(position), last - 1)
        return values[..., row, None].lerp(values[..., row + 1, None], position - row)
