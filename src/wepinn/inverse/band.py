"""Half the width of a band that should hold the true state nine times in ten."""

from itertools import pairwise

import numpy as np
import torch

from wepinn.inverse.calibration import MOST_READINGS, shooting_for
from wepinn.inverse.controls import Controls
from wepinn.inverse.fitting import NUDGE, Fit, Linearised
from wepinn.inverse.learned import NINETY
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.report import Sheet
from wepinn.inverse.shooting import Estimate

CELLS, TIMES = 48, 65
# Of the deviation that Gauss-Newton gives. On generated roads, the allowances for the blur of so
# few cells made it that much too large.
SHARE = 0.6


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
