"""Judges a reconstruction by its readings alone."""

from dataclasses import replace

import numpy as np
import torch

from wepinn.data.binding.binder import is_road
from wepinn.inverse.band import band_by_errors, band_by_law
from wepinn.inverse.observables import predict
from wepinn.inverse.onward import Onward
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import Readings
from wepinn.inverse.report import SensorReport
from wepinn.inverse.shooting import Estimate
from wepinn.traffic.estimators.interpolation import interpolate
from wepinn.traffic.law import Traffic
from wepinn.traffic.leaving_out import LeftOut
from wepinn.traffic.roads import density_and_speed

JUDGED, DRAWN = 50_000, 3000
TOO_WIDE = 0.4  # of a parameter's value: the widest interval that still fixes it

Misfits = dict[str, dict[str, float | None]]


def judge(
    problem: SensorProblem,
    estimate: Estimate,
    foretold: np.ndarray,
    left_out: LeftOut | None = None,
) -> SensorReport:
    """``foretold`` are the held-out readings as training guessed them, or NaN where it did not.

    A real road has instead the detectors that were ``left_out``.
    """
    law, readings, learned = problem.law, problem.readings.despiked, problem.learned
    some, onward = readings[_sample(len(readings), JUDGED)], Onward(problem, estimate)
    moments = some.moments(0.0, problem.last_time)
    states = {"fitted": estimate(moments.t, moments.x), "resolved": onward.resolved(moments)}
    misfits = _misfits(problem, some, states)
    hidden = (
        _at_hidden_detectors(problem, left_out) if left_out else _at_hidden_times(problem, foretold)
    )
    drawn, is_real = readings[_sample(len(readings), DRAWN)], isinstance(law, Traffic)
    bounds = {name: u[1:3] for name, u in problem.unknowns.items() if name in learned.numbers}
    report = SensorReport(
        learned.numbers,
        [n for n, ends in bounds.items() if np.isclose(learned.numbers[n], ends, 2e-3, 0).any()],
        {name: row | hidden[name] for name, row in misfits.items()},
        "adaptive smoothing" if is_real else "interpolation",
        problem.start,
        [drawn.t.tolist(), drawn.x.tolist()],
        _diagram(problem, law) if isinstance(law, Traffic) else None,
        follows_law=not is_real,
        intervals=learned.intervals,
        not_fixed=[
            name
            for name, (low, high) in learned.intervals.items()
            if high - low > TOO_WIDE * abs(learned.numbers[name])
        ],
        asked=list(problem.unknowns),
        fields=learned.fields,
    )
    if is_road(law):
        direction = "rising" if getattr(law, "_heading", 1) > 0 else "falling"
        report = replace(report, direction=direction, direction_is=problem.direction_is)
    if left_out:
        band = band_by_errors(problem, estimate, left_out)
        report = replace(report, shares=left_out.shares, biases=left_out.biases, band=band)
    elif not is_real:
        report = replace(report, band=band_by_law(problem, estimate))
    if problem.last_time < problem.domain.t_end:
        forecast, errors = onward.forecast()
        report = replace(report, forecast=forecast, forecast_errors=errors)
    return report


def _sample(count: int, most: int) -> np.ndarray:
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
    return _distances(readings, values)


def _distances(readings: Readings, guesses: dict[str, np.ndarray | None]) -> Misfits:
    """By quantity, the relative L1 distance of each of the guesses."""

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
    made = made[_sample(len(made), JUDGED)]
    shown, hidden = readings[~problem.held_out], readings[problem.held_out][made]
    period = end - start if problem.boundary == "periodic" else None
    straight = np.full(len(hidden), np.nan)
    for kind, name in enumerate(hidden.names):
        own = hidden.kinds == kind
        if len(shown.of(name)):
            straight[own] = interpolate(shown.of(name), hidden.t[own], hidden.x[own], period)
    return _distances(hidden, {"held_out": foretold[made], "classical": straight})


def _at_hidden_detectors(problem: SensorProblem, left_out: LeftOut) -> Misfits:
    """Of the quantities as they were measured, which may be other than rho and v."""
    readings = problem.readings.despiked
    points, first = np.unique(left_out.readings.t + 1j * left_out.readings.x, return_index=True)
    asked = readings.t + 1j * readings.x
    rows = np.searchsorted(points, asked).clip(max=len(points) - 1)
    own = points[rows] == asked
    states = {name: found[first[rows[own]]] for name, found in left_out.states.items()}
    return _misfits(problem, readings[own], dict(states))


def _diagram(problem: SensorProblem, law: Traffic) -> dict[str, list[float]]:
    columns = density_and_speed(problem.readings.despiked)
    (pairs,) = np.nonzero(~np.isnan(columns["rho"] + columns["v"]))
    t, x, rho, v = (columns[n][pairs[_sample(len(pairs), DRAWN)]] for n in ("t", "x", "rho", "v"))
    assert problem.road
    rho = rho / problem.road.lanes(torch.tensor(np.stack([t, x]))).numpy()
    densities = torch.linspace(0, law.rho_max, 101, dtype=torch.float64)
    curve = densities * law.speed(densities)
    parts = {"density": rho, "flow": rho * v, "densities": densities, "curve": curve}
    return {name: values.tolist() for name, values in parts.items()}
