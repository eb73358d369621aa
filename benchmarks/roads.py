"""pde=traffic on made-up freeways, at detectors that it is not given.

python -m benchmarks.roads FIRST_SEED [COUNT]

Each road is simulated with the cell transmission model, or with ARZ for odd seeds. It has a
bottleneck, ramps, a rush hour, means over an interval, biased and broken detectors, and positions
that rise or fall.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import wepinn
from benchmarks.common import keep
from wepinn.evaluation.metrics import relative_error
from wepinn.sensors.estimators.blend import interpolated
from wepinn.sensors.estimators.tuning import tuned_smoothing
from wepinn.sensors.readings import Readings

WIDTH, STEP = 0.1, 2.5 / 3600  # km and hours


def simulate(random, length, hours, second_order):
    """Density and flow (t, x), with demand and supply for each class of drivers (Lebacque)."""
    x, steps = np.arange(WIDTH / 2, length, WIDTH), round(hours / STEP)
    free, wave = random.uniform(95, 120), random.uniform(16, 22)
    lanes = np.where(x < random.uniform(0.7, 0.9) * length, 4, 3)
    jam, t = random.uniform(110, 140) * lanes, STEP * np.arange(steps)
    capacity = free * wave * jam / (free + wave)

    def noise(minutes, *shape):
        values = gaussian_filter1d(random.normal(size=(*shape, steps)), minutes / 60 / STEP)
        return values / values.std()

    rush = np.exp(-(((t / hours - random.uniform(0.35, 0.55)) / 0.22) ** 2))
    demand = capacity[-1] * (0.6 + random.uniform(0.45, 0.6) * rush) * (1 + 0.08 * noise(0.7))
    ramps = random.choice(np.arange(3, len(x) - 3), max(round(length / 4), 2), replace=False)
    shares = random.uniform(0.03, 0.1, len(ramps)) * (-1) ** ramps.argsort().argsort()
    throat, pace = 1 + 0.12 * noise(1.2), 1 + 0.06 * second_order * noise(0.5)
    rho, drivers = np.full(len(x), demand[0] / free), np.ones(len(x))
    densities, flows = np.empty((2, steps, len(x)))
    for step in range(steps):
        speed = drivers * free * (1 - 0.15 * np.minimum(rho * free / capacity, 1))
        sends = np.append(demand[step], np.minimum(speed * rho, capacity * drivers))
        takes = np.append(np.minimum(wave * (jam - rho), capacity) * drivers, np.inf)
        takes[(lanes == 4).sum()] *= min(throat[step], 1)
        crossing = np.minimum(sends, takes.clip(min=0))
        arriving = np.append(pace[step], drivers[:-1])
        drivers += STEP * crossing[:-1] / WIDTH / rho * (arriving - drivers)
        rho = rho - STEP * np.diff(crossing) / WIDTH
        rho[ramps] += STEP * shares * crossing[ramps] / WIDTH
        densities[step], flows[step] = rho, (crossing[1:] + crossing[:-1]) / 2
    return x, densities, flows


def freeway(seed, hours=None, interval=None, stations=None):
    """A table of readings, which of its rows are hidden, and the heading of the traffic."""
    random = np.random.default_rng(seed)
    interval = interval or random.choice([30, 60, 300])
    hours, stations = hours or (2 if interval < 300 else 5), stations or int(random.integers(9, 18))
    gaps = random.uniform(0.3, 0.7, stations)
    x, densities, flows = simulate(random, gaps.sum() + 0.3, hours, seed % 2)
    cells, count = np.searchsorted(x, gaps.cumsum()), round(interval / 3600 / STEP)
    rho, flow = (a[:, cells].reshape(-1, count, stations).mean(1) for a in (densities, flows))
    scatter = random.normal(size=(2, *rho.shape)) * (30 / interval) ** 0.5
    bias = random.normal(size=(2, stations))
    speed = flow / rho * (1 + 0.04 * scatter[0] + 0.04 * bias[0])
    flow = flow * (1 + 0.08 * scatter[1] + 0.03 * bias[1])
    broken, since = random.integers(1, stations - 1), random.integers(len(rho))
    speed[since : since + len(rho) // 3, broken] = np.nan
    heading = int(random.choice([1, -1]))
    t, places = np.meshgrid(
        interval / 3600 * np.arange(len(rho)), 50 + heading * x[cells], indexing="ij"
    )
    columns = {"t [h]": t, "x [km]": places, "speed [km/h]": speed, "flow [veh/h]": flow}
    hidden = np.broadcast_to((np.arange(stations) % 3 == 1) & (cells < cells[-1]), rho.shape)
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table, hidden.ravel(), heading


def score(seed):
    table, hidden, heading = freeway(seed)
    start = time.process_time()
    problem = wepinn.SensorProblem(wepinn.Traffic(), table[~hidden])
    solution = wepinn.solve(problem, progress=False)
    row = {"seed": seed, "interval": round(3600 * problem.readings.interval)}
    row |= {"seconds": time.process_time() - start, "flagged": bool(solution.failed_checks)}
    row["direction_right"] = (solution.sensors.direction == "rising") == (heading > 0)

    t, x, speed, flow = table[~hidden].to_numpy().T
    shown = Readings.from_columns(t, heading * x, {"rho": flow / speed, "v": speed})
    t, x, speed, flow = table[hidden].dropna().to_numpy().T
    guesses = {"wepinn": solution(t, x), "interpolation": interpolated(shown, t, heading * x)}
    guesses["smoothing"] = tuned_smoothing(shown)(shown, t, heading * x)
    for index, (variable, true) in enumerate({"density": flow / speed, "speed": speed}.items()):
        for name, states in guesses.items():
            row[f"{name}_{variable}"] = 100 * relative_error(states[:, index], true, 1)
        half = solution.sensors.band.at(t, x)[:, index]
        row[f"in_band_{variable}"] = (abs(guesses["wepinn"][:, index] - true) <= half).mean()
    return row


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    first, count = int(sys.argv[1]), int([*sys.argv, 8][2])
    keep([score(seed) for seed in range(first, first + count)], "roads")
