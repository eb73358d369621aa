"""The finite-volume solution that is likeliest by the readings, for a network to be drawn to.

More training alone only fits more noise. This fit obeys the law exactly, and the readings choose
how smooth its first state is.
"""

import numpy as np
import torch

from wepinn.inverse.calibration import (
    FIRST_SHARPNESS,
    MOST_CROSSINGS,
    MOST_READINGS,
    first_guess,
    shooting_for,
)
from wepinn.inverse.controls import Controls
from wepinn.inverse.fitting import Fit
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import MAD_TO_DEVIATION, Readings
from wepinn.inverse.report import Sheet

SMOOTHNESSES = (None, 0.1, 0.2, 0.4)
ROUGH_CELLS, FINE_CELLS = 96, 256
CREDIBLE = 1.4  # times the readings' own scatter: the largest misfit of a fit that is used


def best_fit(problem: SensorProblem) -> Sheet | None:
    """None if the problem does not suit, or the fit misses the readings by more than noise."""
    readings, times = problem.readings.despiked, (0.0, problem.last_time)
    # An unknown end's nodes cannot time a jump as the network can, so queues would go wrong.
    if problem.unknown_sides or problem.crossings > MOST_CROSSINGS or len(readings) > MOST_READINGS:
        return None
    rough, fine = (shooting_for(problem, times, readings, n) for n in (ROUGH_CELLS, FINE_CELLS))
    guess, vector, tried = first_guess(problem), None, []
    for smoothness in SMOOTHNESSES[: 1 if problem.knows_initial else None]:
        fit = Fit(Controls(problem, rough, guess, smoothness, learns=False), readings)
        if not fit.controls.size:  # the data and the law leave nothing to fit
            return None
        if vector is None:
            start = torch.zeros(fit.controls.size, dtype=torch.float64)
            vector = fit.improved(start, 8, FIRST_SHARPNESS)
        found = fit.improved(vector, 4)
        tried.append((fit.evidence(found), fit.controls, found))
    _, controls, vector = max(tried, key=lambda entry: entry[0])
    fit = Fit(controls, readings, fine)
    (misfits,), states = fit.misfits(fit.improved(vector, 4)[None], fine)
    is_credible = fit.noise(misfits).numpy() <= CREDIBLE * _scatter(readings)[readings.kinds]
    sheet = Sheet(fine.t.tolist(), fine.x.tolist(), states[:, 0].tolist())
    return sheet if is_credible.all() else None


def _scatter(readings: Readings) -> np.ndarray:
    """The deviation of each quantity's noise, from second differences in time."""
    bends = [
        np.concatenate([[0], *(np.diff(own.values, 2) for own in readings.of(name).series())])
        for name in readings.names
    ]
    return np.array([MAD_TO_DEVIATION * np.median(abs(own)) / 6**0.5 for own in bends])
