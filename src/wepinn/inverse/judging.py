"""Judges a reconstruction by its readings alone, and gives it a band of uncertainty."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from wepinn.data.binding.binder import is_road
from wepinn.inverse.calibration import MOST_READINGS, shooting_for
from wepinn.inverse.controls import Controls
from wepinn.inverse.fitting import NUDGE, Fit, Linearised
from wepinn.inverse.observables import predict
from wepinn.inverse.onward import Onward
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import Readings, interpolate
from wepinn.inverse.report import SensorReport, Sheet
from wepinn.inverse.shooting import Estimate
from wepinn.inverse.unknowns import NINETY

JUDGED, DRAWN = 50_000, 3000
TOO_WIDE = 0.4  # of a parameter's value: the widest interval that still fixes it

Misfits = dict[str, dict[str, float | None]]

CELLS, TIMES = 48, 65
# Of the deviation that Gauss-Newton gives. On generated roads, the allowances for the blur of so
# few cells made it that much too large.
SHARE = 0.6


def judge(problem: SensorProblem, estimate: Estimate, foretold: np.ndarray) -> SensorReport:
    """``foretold`` are the held-out readings as training guessed them, or NaN where it did not."""
    report = report_on(Onward(problem, estimate), _at_hidden_times(problem, foretold))
    return replace(report, band=band_by_law(problem, estimate))


def report_on(onward: Onward, hidden: Misfits) -> SensorReport:
    """Return what is reported for any law, given the misfits to readings that were ``hidden``."""
    problem, estimate = onward.problem, onward.estimate
    readings, learned = problem.readings.despiked, problem.learned
    some, drawn = (readings[some_of(len(readings), most)] for most in (JUDGED, DRAWN))
    moments = some.moments(0.0, problem.last_time)
    states = {"fitted": estimate(moments.t, moments.x), "resolved": onward.resolved(moments)}
    misfits, unknown = _misfits(problem, some, states), dict.fromkeys(("held_out", "classical"))
    bounds = {name: u[1:3] for name, u in problem.unknowns.items() if name in learned.numbers}
    report = SensorReport(
        learned.numbers,
        [n for n, ends in bounds.items() if np.isclose(learned.numbers[n], ends, 2e-3, 0).any()],
        {name: row | hidden.get(name, unknown) for name, row in misfits.items()},
        "interpolation",
        problem.start,
        [drawn.t.tolist(), drawn.x.tolist()],
        intervals=learned.intervals,
        not_fixed=[
            name
            for name, (low, high) in learned.intervals.items()
            if high - low > TOO_WIDE * abs(learned.numbers[name])
        ],
        asked=list(problem.unknowns),
        fields=learned.fields,
    )
    if is_road(problem.law):
        direction = "rising" if getattr(problem.law, "_heading", 1) > 0 else "falling"
        report = replace(report, direction=direction, direction_is=problem.direction_is)
    if problem.last_time < problem.domain.t_end:
        forecast, errors = onward.forecast()
        report = replace(report, forecast=forecast, forecast_errors=errors)
    return report


def some_of(count: int, most: int) -> np.ndarray:
    """Return at ``most`` so many of ``count`` rows, always the same ones, in rising order."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _misfits(
    problem: SensorProblem, readings: Readings, states: dict[str, np.ndarray | None]
) -> Misfits:
    """``states`` are those at the readings' moments."""
    moments = readings.moments(0.0, problem.last_time)
    law, values = problem.law_at(moments.points), dict(states)
    for name, found in states.items():
        if found is not None:
            values[name] = predict(law, found, moments).reshape(-1, len(readings)).mean(0)
    return distances(readings, values)


def distances(readings: Readings, guesses: dict[str, np.ndarray | None]) -> Misfits:
    """Return the relative L1 distance of each of the guesses, by quantity."""

    def distance(values: np.ndarray | None, own: np.ndarray) -> float | None:
        size = abs(readings.values[own]).sum()
        if values is None or size == 0 or np.isnan(values[own]).any():
            return None
        return float(abs(values[own] - readings.values[own]).sum() / size)

    return {
        name: {key: distance(values, readings.kinds == kind) for key, values in guesses.items()}
        for kind, name in enumerate(readings.names)
    }


def _at_hidden_times(problem: SensorProblem, foretold: np.ndarray) -> Misfits:
    readings, (start, end) = problem.readings.despiked, problem.domain.x
    (made,) = np.nonzero(~np.isnan(foretold))
    made = made[some_of(len(made), JUDGED)]
    shown, hidden = readings[~problem.held_out], readings[problem.held_out][made]
    period = end - start if problem.boundary == "periodic" else None
    straight = np.full(len(hidden), np.nan)
    for kind, name in enumerate(hidden.names):
        own = hidden.kinds == kind
        if len(shown.of(name)):
            straight[own] = interpolate(shown.of(name), hidden.t[own], hidden.x[own], period)
    return distances(hidden, {"held_out": foretold[made], "classical": straight})


def band_by_law(problem: SensorProblem, estimate: Estimate) -> Sheet | None:
    """Return the half width from a fit by finite volumes, which starts from the estimate.

    It joins that fit's own doubt with its distance from the estimate. If detectors that are left
    out are missed by more than the fit expects, it is widened.
    """
    readings, parts, misses = problem.readings.despiked, [], []
    t = np.linspace(0, problem.last_time, TIMES)
    for start, stop in pairwise(np.linspace(0, problem.last_time, problem.windows + 1).tolist()):
        own = readings[(readings.t >= start) & (readings.t <= stop)]
        own = own[slice(None, None, 1 + len(own) // MOST_READINGS)]
        if not len(own):
            return None
        shooting = shooting_for(problem, (start, stop), own, CELLS)
        fit = Fit(Controls(problem, shooting, estimate), own)
        if not fit.controls.size:  # the data and the law leave nothing in doubt
            return None
        vector = fit.improved(torch.zeros(fit.controls.size, dtype=torch.float64), 2)
        if (linear := fit.linearise(vector)) is None:
            return None
        rows = np.interp(
            t[(t > start) | (start == 0)], shooting.t, range(len(shooting.t)), right=-1
        )
        rows = rows[rows >= 0].round().astype(int)
        states = linear.states[:, :, rows]
        slopes = ((states[:, 1:] - states[:, :1]) / NUDGE).nan_to_num(0, 0, 0).movedim(1, -1)
        variance = ((slopes @ fit.covariance(linear)) * slopes).sum(-1).clamp(min=0)
        ours = estimate(*np.meshgrid(shooting.t[rows], shooting.x, indexing="ij"))
        distance = states[:, 0] - torch.tensor(ours).movedim(-1, 0)
        parts.append(NINETY * (SHARE * variance.sqrt()).hypot(distance))
        misses += [_left_out(linear, own.stations == each) for each in np.unique(own.stations)]
    excess = max(float(torch.cat(misses).quantile(0.9)) / NINETY, 1)
    half = torch.cat(parts, 1) * excess**0.5  # the distance already holds a part of it
    return Sheet(t.tolist(), shooting.x.tolist(), half.float().tolist())


def _left_out(linear: Linearised, is_hidden: np.ndarray) -> torch.Tensor:
    """Return the misses, in their own deviations, of a fit that is not shown these readings."""
    rows = torch.tensor(np.flatnonzero(is_hidden))
    slopes, curvature = linear.jacobian[rows], linear.jacobian.T @ linear.jacobian
    gains = torch.linalg.solve(curvature - slopes.T @ slopes, slopes.T)
    misses = linear.residuals[rows] + slopes @ (gains @ linear.residuals[rows])
    return misses.abs() / (1 + (slopes * gains.T).sum(1)).sqrt()
