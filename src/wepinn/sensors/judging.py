"""Judges a reconstruction by its readings alone."""

import numpy as np
import torch

from wepinn.problems.laws.base import Law
from wepinn.sensors.estimators.interpolation import interpolate
from wepinn.sensors.estimators.tuning import tuned_smoothing
from wepinn.sensors.observables import predict
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.readings import Readings
from wepinn.sensors.report import SensorReport
from wepinn.sensors.resolving import Estimate, resolved_states
from wepinn.sensors.roads import completed, density_and_speed
from wepinn.sensors.traffic import Traffic
from wepinn.sensors.unknowns import with_parameters

JUDGED, DRAWN = 50_000, 3000


def judge(
    problem: SensorProblem, estimate: Estimate, parameters: dict[str, float], forecasts: np.ndarray
) -> SensorReport:
    """``forecasts`` are of the held-out readings, and NaN where training did not get that far."""
    law, readings = with_parameters(problem.law, parameters), problem.readings.despiked
    some = readings[_sample(len(readings), JUDGED)]
    there = with_parameters(problem.law_at(some.points), parameters)
    fitted = predict(there, estimate(some.t, some.x), some)
    states = resolved_states(problem, parameters, estimate, some)
    resolved = None if states is None else predict(there, states, some)

    (made,) = np.nonzero(~np.isnan(forecasts))
    made = made[_sample(len(made), JUDGED)]
    hidden = readings[problem.held_out][made]
    classical = _classical(problem, law, readings[~problem.held_out], hidden)
    misfits = {
        name: {
            "fitted": _distance(fitted, some, kind),
            "resolved": _distance(resolved, some, kind),
            "held_out": _distance(forecasts[made], hidden, kind),
            "classical": _distance(classical, hidden, kind),
        }
        for kind, name in enumerate(readings.names)
    }
    at_bounds = [
        name
        for name, (_, low, high) in problem.unknowns.items()
        if np.isclose(parameters[name], [low, high], rtol=2e-3, atol=0).any()
    ]
    drawn, is_road = readings[_sample(len(readings), DRAWN)], isinstance(law, Traffic)
    return SensorReport(
        parameters,
        [] if is_road else at_bounds,
        misfits,
        "adaptive smoothing" if is_road else "interpolation",
        problem.start,
        [drawn.t.tolist(), drawn.x.tolist()],
        _diagram(law, readings) if isinstance(law, Traffic) else None,
        follows_law=not is_road,
    )


def _sample(count: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _distance(values: np.ndarray | None, readings: Readings, kind: int) -> float | None:
    own = readings.kinds == kind
    size = abs(readings.values[own]).sum()
    if values is None or size == 0 or np.isnan(values[own]).any():
        return None
    return float(abs(values[own] - readings.values[own]).sum() / size)


def _classical(
    problem: SensorProblem, law: Law, shown: Readings, hidden: Readings
) -> np.ndarray | None:
    """What a user without a network would make of the hidden readings."""
    if not len(hidden):
        return None
    if isinstance(law, Traffic):
        shown = completed(law, shown)
        return predict(law, tuned_smoothing(shown)(shown, hidden.t, hidden.x), hidden)
    period = problem.domain.x[1] - problem.domain.x[0] if problem.boundary == "periodic" else None
    values = np.full(len(hidden), np.nan)
    for kind, name in enumerate(hidden.names):
        own = hidden.kinds == kind
        if len(shown.of(name)):
            values[own] = interpolate(shown.of(name), hidden.t[own], hidden.x[own], period)
    return values


def _diagram(law: Traffic, readings: Readings) -> dict[str, list[float]]:
    columns = density_and_speed(readings)
    (pairs,) = np.nonzero(~np.isnan(columns["rho"] + columns["v"]))
    rho, v = (columns[name][pairs[_sample(len(pairs), DRAWN)]] for name in ("rho", "v"))
    densities = torch.linspace(0, law.rho_max, 101, dtype=torch.float64)
    curve = densities * law.speed(densities)
    parts = {"density": rho, "flow": rho * v, "densities": densities, "curve": curve}
    return {name: values.tolist() for name, values in parts.items()}
