"""What a real road adds to training: a first guess to stay near, and a diagram to tend to."""

import numpy as np
import torch
from scipy.ndimage import convolve1d, gaussian_filter
from torch import Tensor, nn

from wepinn.networks.base import Network
from wepinn.scaling.table import interpolate
from wepinn.scaling.window import Window
from wepinn.sensors.estimators.carrying import nodes_for
from wepinn.sensors.estimators.tuning import tuned_carrying
from wepinn.sensors.network import GuidedNetwork
from wepinn.sensors.problem import SensorProblem
from wepinn.sensors.roads import completed
from wepinn.sensors.traffic import Traffic

ROWS = (
    6  # of a table: density, speed, platoons, two sums of lost vehicles, and nearness to a sensor
)
OVERLAP = 0.25  # of a window: the readings beyond each of its ends that the guess also uses


def table_shape(problem: SensorProblem, windows: int) -> list[int]:
    return [ROWS, *nodes_for(problem.readings, problem.domain.t_end / windows)]


class RoadGuide(nn.Module):
    """``tables`` holds the guess from all readings, and that from those not held out."""

    tables: Tensor

    def __init__(self, problem: SensorProblem, windows: int) -> None:
        super().__init__()
        assert isinstance(problem.law, Traffic)
        self.law, readings = problem.law, problem.readings.despiked
        self.whole = completed(self.law, readings)
        self.shown = completed(self.law, readings[~problem.held_out])
        self.carrying = tuned_carrying(self.shown)
        self.shape = table_shape(problem, windows)
        self.scaled: Window | None = None

    def lead(self, network: Network, scaled: Window) -> None:
        """Make the tables of a window, and hand them to a network that takes them."""
        if scaled is not self.scaled:
            self.scaled = scaled
            tables = torch.stack([self._table(scaled, hiding) for hiding in (False, True)])
            self.register_buffer("tables", tables, persistent=False)
        if isinstance(network, GuidedNetwork):
            network.guide(*self.tables)

    def terms(self, points: Tensor, z: Tensor, hiding: bool) -> dict[str, Tensor]:
        """For scaled states (2, ...) at points, the mean squared distances from both."""
        assert self.scaled is not None
        guess, platoons = interpolate(self.tables[int(hiding), :3], points).split([2, 1])
        rho, v = self.scaled.scale.decode(z)
        rho = rho / (1 + platoons[0]).clamp(min=0.2)  # a passing platoon does not slow traffic
        off_diagram = (v - self.law.speed(rho)) / self.scaled.scale.spread[1]
        return {"guess": (z - guess).square().sum(0).mean(), "diagram": off_diagram.square().mean()}

    def _table(self, scaled: Window, hiding: bool) -> Tensor:
        frame, (_, times, places) = scaled.frame, self.shape
        extra = round(OVERLAP * times)
        t = frame.start + frame.duration * np.arange(-extra, times + extra) / (times - 1)
        x = frame.origin[0] + frame.length[0] * np.linspace(0, 1, places)
        readings = self.shown if hiding else self.whole
        near = readings[(readings.t >= t[0]) & (readings.t <= t[-1])]
        near = near if len(near.of("rho")) and len(near.of("v")) else readings
        rho, v, platoons = self.carrying.tables(near, t, x)
        rho = np.maximum(rho, 0.01 * scaled.scale.spread[0])

        # The vehicles that the guess makes or loses, summed either way in time and along the road.
        made = np.gradient(rho, t, axis=0) + np.gradient(rho * v, x, axis=1)
        made = gaussian_filter(made, (min(self.carrying.memory / (t[1] - t[0]), times), 1))
        sums = []
        for axis, reach in enumerate((times // 20, places // 5)):
            lags = np.arange(-3 * reach, 3 * reach + 1)
            total = convolve1d(made, np.sign(lags) * np.exp(-abs(lags) / reach), axis)
            sums.append(total / (4 * total.std() + 1e-300))
        gaps = abs(x[:, None] - [station.place for station in near.series()]).min(1)
        remoteness = np.broadcast_to(gaps / (gaps.max() + x[1] - x[0]) - 0.5, rho.shape)
        guess = scaled.scale.encode(torch.tensor(np.stack([rho, v])))
        hints = torch.tensor(np.stack([platoons, *sums, remoteness]))
        return torch.cat([guess, hints])[:, extra : extra + times]
