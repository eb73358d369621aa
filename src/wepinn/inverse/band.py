"""Half the width of a band that should hold the true state nine times in ten."""

from itertools import pairwise

import numpy as np
import torch

from wepinn.inverse.calibration import MOST_READINGS, shooting_for
from wepinn.inverse.controls import Controls
from wepinn.inverse.fitting import NUDGE, Fit
from wepinn.inverse.learned import NINETY
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.report import Sheet
from wepinn.inverse.shooting import Estimate
from wepinn.traffic.leaving_out import LeftOut

CELLS, TIMES = 32, 65
CLASSES = 3  # of speed, each with its own errors


def band_by_law(problem: SensorProblem, estimate: Estimate) -> Sheet | None:
    """From the Gauss-Newton matrix of finite volumes, about the estimate's first state and ends."""
    readings, parts = problem.readings.despiked, []
    t = np.linspace(0, problem.last_time, TIMES)
    for start, stop in pairwise(np.linspace(0, problem.last_time, problem.windows + 1).tolist()):
        own = readings[(readings.t >= start) & (readings.t <= stop)]
        own = own[slice(None, None, 1 + len(own) // MOST_READINGS)]
        if not len(own):
            return None
        shooting = shooting_for(problem, (start, stop), own, CELLS)
        fit = Fit(Controls(problem, shooting, estimate), own)
        linear = fit.linearise(torch.zeros(fit.controls.size, dtype=torch.float64))
        if linear is None:
            return None
        rows = np.interp(
            t[(t > start) | (start == 0)], shooting.t, range(len(shooting.t)), right=-1
        )
        states = linear.states[:, :, rows[rows >= 0].round().astype(int)]
        slopes = ((states[:, 1:] - states[:, :1]) / NUDGE).nan_to_num(0, 0, 0).movedim(1, -1)
        parts.append(((slopes @ fit.covariance(linear)) * slopes).sum(-1).clamp(min=0).sqrt())
    half = NINETY * torch.cat(parts, 1)
    return Sheet(t.tolist(), shooting.x.tolist(), half.float().tolist())


def band_by_errors(problem: SensorProblem, estimate: Estimate, left_out: LeftOut) -> Sheet:
    """The errors at detectors that were left out, for traffic of about the same speed.

    They hold a detector's own noise, and are from twice the usual distance, so they err wide.
    """
    readings, guesses = left_out.readings, left_out.states["held_out"]
    t = np.linspace(0, problem.last_time, 4 * TIMES)
    x = np.linspace(*problem.domain.x, CELLS)
    speeds, halves = estimate(*np.meshgrid(t, x, indexing="ij"))[..., 1], []
    for kind in (0, 1):
        own = readings.kinds == kind
        errors, speed = abs(guesses[own, kind] - readings.values[own]), guesses[own, 1]
        classes = [part for part in np.array_split(speed.argsort(), CLASSES) if len(part)]
        sizes = [(speed[part].mean(), np.quantile(errors[part], 0.9)) for part in classes]
        usual, half = np.array(sizes or [(0, np.nan)]).T
        halves.append(np.interp(speeds, usual, half))
    return Sheet(t.tolist(), x.tolist(), np.array(halves, np.float32).tolist())
