"""Runs the law on from an estimated state: to check the estimate, and to forecast."""

from itertools import pairwise
from typing import Any

import numpy as np
from torch import Tensor

from wepinn.errors import InputError
from wepinn.inverse.observables import predict
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import Readings
from wepinn.inverse.report import Sheet
from wepinn.inverse.shooting import Estimate, Shooting
from wepinn.problems.checks import MAX_CROSSINGS
from wepinn.problems.domain import Interval
from wepinn.problems.problem import Problem

CELLS, ROWS = 256, 129
ORIGINS, HORIZONS = 6, 4  # from which the record is foretold, and at which that is scored
SAFE = 1.02  # times the error of "nothing changes": the most that a trusted share may ever have


class Onward:
    """``closed`` is the problem that finite volumes solve, on so many ``cells``.

    A forecast keeps one of the ``trusts`` as its share of the law's change, and no state is below
    ``least``.
    """

    cells, least = CELLS, -np.inf
    trusts: tuple[float, ...] = (1.0,)

    def __init__(self, problem: SensorProblem, estimate: Estimate) -> None:
        self.problem, self.estimate = problem, estimate
        self.closed: Problem = problem

    def states(self, times: Interval, persisting: bool) -> tuple[Shooting, Tensor]:
        """Return the states (m, t, x).

        Unknown ends follow the estimate, or keep their first state.
        """
        shooting = Shooting(self.closed, self.problem.unknown_sides, times, ROWS, self.cells)
        start = times[0]
        held = (lambda t, x: self.estimate(0 * t + start, x)) if persisting else self.estimate
        return shooting, shooting.solve(shooting.trial_of(held))[:, 0]

    def resolved(self, readings: Readings) -> np.ndarray | None:
        """Return the states (n, m) at the readings, by the stretches in which they were trained."""
        if self.problem.crossings > MAX_CROSSINGS:
            return None
        found = np.empty((len(readings), len(self.problem.law.variables)))
        for times in pairwise(np.linspace(0, self.problem.last_time, self.problem.windows + 1)):
            own = readings.t >= times[0] if times[0] else np.ones(len(readings), bool)
            shooting, states = self.states(times, persisting=False)
            found[own] = shooting.sample(states[:, None], readings[own])[:, 0].T.numpy()
        return found if np.isfinite(found).all() else None

    def forecast(self) -> tuple[Sheet, dict[str, Any]]:
        """Forecast from the last reading on, and test the same forecast within the record."""
        last, t_end = self.problem.last_time, self.problem.domain.t_end
        errors, trust = self._hindcasts(min(t_end - last, last / 2))
        shooting, change = self._change((last, t_end))
        if not change.isfinite().all():
            raise InputError(
                f"The law cannot be run on from the state at t = {last:g}: finite volumes break "
                "down. Shorten domain.t_end, or train for longer."
            )
        x = np.linspace(*self.problem.domain.x, CELLS + 1)  # or the cells would blur the estimate
        moved = Sheet(shooting.t.tolist(), shooting.x.tolist(), change.tolist())
        later = np.moveaxis(moved.at(shooting.t.numpy()[:, None], x), -1, 0)
        now = self.estimate(np.full_like(x, last), x).T[:, None]
        states = (now + trust * later).clip(self.least)
        sheet = Sheet(shooting.t.tolist(), x.tolist(), states.astype(np.float32).tolist())
        return sheet, {"start": last, "trust": trust, **errors}

    def _change(self, times: Interval) -> tuple[Shooting, Tensor]:
        shooting, states = self.states(times, persisting=True)
        return shooting, states - states[:, :1]

    def _hindcasts(self, length: float) -> tuple[dict[str, Any], float]:
        """Return by horizon the misfits of forecasts and of "nothing changes", and the best trust.

        That is the best of those that never did worse than no change, or else the least.
        """
        trusts = [0.0, *self.trusts]
        problem, readings = self.problem, self.problem.readings.despiked
        sums = np.zeros((len(trusts) + 1, len(readings.names), HORIZONS))
        origins = np.linspace(0, problem.last_time - length, ORIGINS + 1)[1:].tolist()
        is_safe = np.ones(len(trusts), bool)
        for origin in [*origins, problem.last_time - length / 3]:  # the last is most like now
            own = readings[(readings.t > origin) & (readings.t <= origin + length * (1 + 1e-9))]
            shooting, change = self._change((origin, origin + length))
            if not (len(own) and change.isfinite().all()):
                continue
            now = self.estimate(np.full_like(own.x, origin), own.x)
            moved = shooting.sample(change[:, None], own)[:, 0].T.numpy()
            law = problem.law_at(own.points)
            misses = [
                predict(law, (now + s * moved).clip(self.least), own) - own.values for s in trusts
            ]
            sizes = np.bincount(own.kinds, abs(own.values))[own.kinds] + 1e-300
            totals = (abs(np.array(misses)) / sizes).sum(1)
            is_safe &= totals <= SAFE * totals[0]
            horizon = (
                (HORIZONS * (own.t - origin) / length - 1e-6).astype(int).clip(max=HORIZONS - 1)
            )
            for row, values in zip(sums, [*misses, own.values], strict=True):
                np.add.at(row, (own.kinds, horizon), abs(values))
        errors = sums[:-1] / np.where(sums[-1] > 0, sums[-1], np.nan)
        best = 1 + int(np.where(is_safe, np.nansum(errors, (1, 2)), np.inf)[1:].argmin())

        def by_name(table: np.ndarray) -> dict[str, list[float | None]]:
            rows = [[None if np.isnan(e) else e for e in row] for row in table.tolist()]
            return dict(zip(readings.names, rows, strict=True))

        horizons = (length * np.arange(1, HORIZONS + 1) / HORIZONS).tolist()
        found = {"error": by_name(errors[best]), "nothing_changes": by_name(errors[0])}
        return {"horizons": horizons, **found}, float(trusts[best])
