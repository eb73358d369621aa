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

CELLS, TIMES = 32, 65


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
