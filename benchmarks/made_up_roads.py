"""Roads to tune and to test on, none of which follows the law that is fitted to it.

`freeway` has kilometres of the cell transmission model, or of ARZ for odd seeds, with a bottleneck,
ramps, a rush hour, means over an interval, biased and broken detectors, and positions that rise or
fall. `stop_and_go` has 600 m of single vehicles, seen everywhere.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

WIDTH, STEP = 0.1, 2.5 / 3600  # km and hours


def simulate(random, length, hours, second_order):
    """Density and flow (t, x), with demand and supply for each class of drivers (Lebacque)."""
    x, steps = np.arange(WIDTH / 2, length, WIDTH), round(hours / STEP)
    free, wave = random.uniform(95, 120), random.uniform(16, 22)
    lanes = np.where(x < random.uniform(0.6, 1.1) * length, 4, 3)  # it may drop beyond the end
    lanes[-2:] = 3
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
        newcomers = np.minimum(STEP * crossing[:-1] / WIDTH / rho, 1)
        drivers += newcomers * (arriving - drivers)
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
    hidden = (np.arange(stations) % 3 == 1) & (cells < cells[-1])
    stuck, short = random.choice(np.flatnonzero(~hidden), 2, replace=False)
    if random.random() < 0.4:
        speed[since:, stuck], flow[since:, stuck] = speed[since, stuck], flow[since, stuck]
    if random.random() < 0.4:
        flow[:, short] *= 0.7  # a dead lane
    heading = int(random.choice([1, -1]))
    t, places = np.meshgrid(
        interval / 3600 * np.arange(len(rho)), 50 + heading * x[cells], indexing="ij"
    )
    columns = {"t [h]": t, "x [km]": places, "speed [km/h]": speed, "flow [veh/h]": flow}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table, np.tile(hidden, len(rho)), heading


def stop_and_go(seed, seconds=300.0, places=21, width=30.0, interval=1.5):
    """t, x (t, x) and density and speed (t, x, 2), in m and s, upstream of a wavering bottleneck.

    Lanes of Treiber's intelligent drivers, whose time gaps wander. The means are Edie's. The
    fourth result has t, x, speed and number (4, n) of one vehicle in twenty, once a second.
    """
    random, step, warm_up = np.random.default_rng(seed), 0.25, 240.0
    lanes, steps = int(random.integers(3, 6)), round((warm_up + seconds) / step)
    shape = lanes, round(0.6 * (warm_up + seconds)) + 80
    usual, eager = random.uniform(1.0, 1.4), random.uniform(0.9, 1.6)
    own_gap, wander = usual * random.lognormal(0, 0.3, shape), random.normal(size=shape)
    size = np.where(random.random(shape) < 0.04, 15.0, 4.6)
    noise = gaussian_filter1d(random.normal(size=(lanes + 1, steps)), random.uniform(8, 20) / step)
    noise /= noise.std()
    level = random.uniform(7, 13) + random.normal(0, 1, (lanes, 1))
    limits = (level * (1 + 0.35 * noise[-1] + 0.2 * noise[:-1])).clip(min=1)
    end = places * width
    x, v = end + 300 - np.cumsum(size + 2 + 11 * own_gap, 1), np.full(shape, 10.0)
    sums = np.zeros((2, round(seconds / interval), places))
    is_probe, reports = np.random.default_rng(seed + 1).random(shape) < 0.05, []
    for now in range(steps):
        wander += -wander * step / 25 + (2 * step / 25) ** 0.5 * random.normal(size=shape)
        room = np.pad(x[:, :-1] - x[:, 1:] - size[:, :-1], ((0, 0), (1, 0)), constant_values=1e4)
        closing = np.diff(v, prepend=v[:, :1])
        wanted = v * (own_gap * np.exp(0.3 * wander) + closing / (2 * (2 * eager) ** 0.5))
        free = np.where(abs(x - end - 200) < 100, limits[:, now, None], 28.0)
        push = 1 - ((v / free) ** 4).clip(max=3) - ((2 + wanted.clip(min=0)) / room) ** 2
        v = (v + step * eager * push).clip(min=0)
        x = x + step * v
        if (row := int((now * step - warm_up) // interval)) >= 0:
            seen = (x >= 0) & (x < end)
            cells = (x[seen] // width).astype(int)
            sums[:, row] += [np.bincount(cells, w, places) for w in (None, v[seen])]
            if now % 4 == 0:  # a cell's values stand at its first corner
                own, t = seen & is_probe, now * step - warm_up - interval / 2
                reports.append([t + 0 * x[own], x[own] - width / 2, v[own], np.flatnonzero(own)])
    times, speeds = sums[0], sums[1] / sums[0].clip(min=1)
    around = gaussian_filter1d(sums, 2, axis=1)
    speeds = np.where(times > 0, speeds, around[1] / around[0].clip(min=1e-9))  # of an empty cell
    axes = interval * np.arange(len(times)), width * np.arange(places)
    states = np.stack([times * step / interval / width, speeds], -1)
    return *np.meshgrid(*axes, indexing="ij"), states, np.hstack(reports)
