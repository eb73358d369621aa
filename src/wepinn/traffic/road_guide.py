"""What a real road adds to training: a first guess to stay near, and a diagram to tend to."""

from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import convolve1d, gaussian_filter
from torch import Tensor, nn

from wepinn.inverse.network import GuidedNetwork
from wepinn.inverse.problem import SensorProblem
from wepinn.inverse.readings import Readings
from wepinn.networks.base import Network
from wepinn.problems.laws.terms import terms_of
from wepinn.scaling.frame import Frame
from wepinn.scaling.states import StateScale
from wepinn.scaling.table import interpolate
from wepinn.scaling.window import Window
from wepinn.traffic.estimators.blend import Blend
from wepinn.traffic.estimators.carrying import nodes_for
from wepinn.traffic.estimators.repairs import unbiased
from wepinn.traffic.law import Traffic
from wepinn.traffic.roads import completed

# Of a table: density, speed, platoons, two sums of lost vehicles, and nearness to a sensor.
ROWS = 6
OVERLAP = 0.25  # of a window: the readings beyond each of its ends that the guess also uses


def table_shape(problem: SensorProblem, windows: int) -> list[int]:
    return [ROWS, *nodes_for(problem.readings, problem.last_time / windows)]


class RoadGuide(nn.Module):
    """The estimators take traffic to run towards greater x, so theirs is x times the heading."""

    table: Tensor

    def __init__(self, problem: SensorProblem, windows: int) -> None:
        super().__init__()
        assert isinstance(problem.law, Traffic) and problem.road
        self.road, self.law = problem.road, problem.law
        self.readings = self.oriented(
            completed(self.law, problem.readings.despiked, self.road.lanes)
        )
        self.blend, self.shape = Blend.tuned(self.readings), table_shape(problem, windows)
        self.scaled: Window | None = None
        if terms_of(self.law).source:  # steps in the flow are then ramps, and no bias
            self.blend = replace(self.blend, levelling=self.blend.levelling * [0, 1])
        factors = self.blend.biases(self.readings)[:, :: self.law._heading]
        places = np.bincount(self.readings.stations, self.readings.x)
        places = np.sort(self.law._heading * places / np.bincount(self.readings.stations))
        self.biases = {"x": places.tolist(), "flow": factors[0].tolist(), "v": factors[1].tolist()}
        """By station, the factors by which its readings are taken to be too high."""
        at_readings = np.stack([np.interp(problem.readings.x, places, row) for row in factors])
        self.unbiased = unbiased(problem.readings, at_readings)
        self.levelled = self.blend.levelled(self.readings)

    def oriented(self, readings: Readings) -> Readings:
        return replace(readings, x=self.law._heading * readings.x)

    def lead(self, network: Network, scaled: Window) -> None:
        """Make the table of a window, and hand it to a network that takes one."""
        if scaled is not self.scaled:
            self.scaled, table = scaled, self.guess(self.levelled, scaled.frame, scaled.scale)
            self.register_buffer("table", table, persistent=False)
        if isinstance(network, GuidedNetwork):
            network.table.copy_(self.table)

    def terms(self, points: Tensor, z: Tensor) -> dict[str, Tensor]:
        """For scaled states (2, ...) at points, the mean squared distances from both."""
        assert self.scaled is not None
        guess, platoons = interpolate(self.table[:3], points).split([2, 1])
        rho, v = self.scaled.scale.decode(z)
        rho = rho / (1 + platoons[0]).clamp(min=0.2)  # a passing platoon does not slow traffic
        lanes = self.road.lanes(self.scaled.user_points(points))
        off_diagram = (v - self.law.speed(rho / lanes)) / self.scaled.scale.spread[1]
        return {"guess": (z - guess).square().sum(0).mean(), "diagram": off_diagram.square().mean()}

    def guess(self, readings: Readings, frame: Frame, scale: StateScale) -> Tensor:
        """The table of a window, from `oriented` readings."""
        (_, times, places), heading = self.shape, self.law._heading
        extra = round(OVERLAP * times)
        t = frame.start + frame.duration * np.arange(-extra, times + extra) / (times - 1)
        x = np.sort(heading * (frame.origin[0] + frame.length[0] * np.linspace(0, 1, places)))
        near = readings[(readings.t >= t[0]) & (readings.t <= t[-1])]
        near = near if len(near.of("rho")) and len(near.of("v")) else readings
        rho, v, platoons = self.blend.tables(near, t, x)
        rho = np.maximum(rho, 0.01 * scale.spread[0])

        # The vehicles that the guess makes or loses, summed either way in time and along the road.
        made = np.gradient(rho, t, axis=0) + np.gradient(rho * v, x, axis=1)
        made = gaussian_filter(made, (min(self.blend.carrying.memory / (t[1] - t[0]), times), 1))
        sums = []
        for axis, reach in enumerate((times // 20, places // 5)):
            lags = np.arange(-3 * reach, 3 * reach + 1)
            total = convolve1d(made, np.sign(lags) * np.exp(-abs(lags) / reach), axis)
            sums.append(total / (4 * total.std() + 1e-300))
        gaps = abs(x[:, None] - [station.place for station in near.series()]).min(1)
        remoteness = np.broadcast_to(gaps / (gaps.max() + x[1] - x[0]) - 0.5, rho.shape)
        guess = scale.encode(torch.tensor(np.stack([rho, v])))
        hints = torch.tensor(np.stack([platoons, *sums, remoteness]))
        table = torch.cat([guess, hints])[:, extra : extra + times]
        return table if heading > 0 else table.flip(2)
