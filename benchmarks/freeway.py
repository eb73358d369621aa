"""pde=traffic against adaptive smoothing, on a real road that was measured everywhere.

python -m benchmarks.freeway TABLE
python -m benchmarks.freeway made_up    # single vehicles, simulated: the road to tune on

TABLE is a long table of t, x, density and speed that fills a grid. The published scores are for
US-101 in Los Angeles, from the US Federal Highway Administration's NGSIM programme, on the grid of
US101_Lane1to5_t1.5s30.pickle in the repository CU-DitecT/PINN-TSE. That is not ours to ship.

A few evenly spaced places serve as loops, and the others score. Adaptive smoothing is tuned against
the truth of the first half of the five-minute stretches, and the second half is reported.
"""

import sys
import time
from dataclasses import asdict, replace

import numpy as np

import wepinn
from benchmarks.common import keep
from benchmarks.made_up_roads import stop_and_go
from wepinn.data.grids import Grid
from wepinn.inverse.readings import Readings
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import relative_error
from wepinn.traffic.answers import TrafficState
from wepinn.traffic.direction import shown_heading
from wepinn.traffic.estimators.smoothing import AdaptiveSmoothing
from wepinn.traffic.estimators.tuning import search

LOOPS, STRETCH = (3, 4, 6), 300.0
ADVISED = AdaptiveSmoothing(-5.0, 17.0, 80.0, 2.0, 14.0, 5.0)  # in m and s


class Stretch:
    def __init__(self, t, x, states, count):
        self.t, self.x, self.states = t - t.min(), x, states
        self.loops = np.linspace(0, x.shape[1] - 1, count).round().astype(int)
        t, x, rho, v = (a[:, self.loops].ravel() for a in (self.t, x, *np.moveaxis(states, -1, 0)))
        self.readings = Readings.from_columns(t, x, {"rho": rho, "v": v})

    def errors(self, estimate):
        """Relative L2 of density and of speed, in per cent, away from the loops."""
        ours, true = (np.delete(a, self.loops, 1) for a in (estimate, self.states))
        return [100 * relative_error(ours[..., k], true[..., k], 2) for k in range(2)]

    def score(self, estimator):
        return self.errors(estimator(self.readings, self.t, self.x))

    def travel_times(self, states, layout):
        """Through a field on this grid, over the whole road, for a departure every five seconds."""
        grid = Grid([self.t[:, 0], self.x[0]], np.moveaxis(states, -1, 0))
        road = TrafficState(layout, lambda *points: np.moveaxis(grid(np.stack(points)), 0, -1))
        return road.travel_time(np.arange(0, self.t.max(), 5), None, None)


def stretches(path, count):
    if path == "made_up":
        return [Stretch(*stop_and_go(seed), count) for seed in range(8)]
    columns = wepinn.SensorFile(path, time_unit="s").read(wepinn.Traffic()).columns()
    places = len(np.unique(columns["x"]))
    t, x, rho, v = (columns[name].reshape(-1, places) for name in ("t", "x", "rho", "v"))
    length, states = round(STRETCH / np.median(np.diff(t[:, 0]))), np.stack([rho, v], -1)
    cuts = [slice(first, first + length) for first in range(0, len(t) - length + 1, length)]
    return [Stretch(t[cut], x[cut], states[cut], count) for cut in cuts]


def tuned_on(first_half):
    def error(smoothing):
        return np.log(np.mean([stretch.score(smoothing) for stretch in first_half], 0)).sum()

    small, large = ("congested", "free", "threshold"), ("sigma", "tau", "width")
    moves = [
        (name, (factor**-size, factor**size))
        for size in (1, 1, 0.5, 0.25)
        for names, factor in ((large, 2.0), (small, 1.15))
        for name in names
    ]
    return search(ADVISED, error, moves)


def main(path):
    rows = []
    for count in LOOPS:
        record = stretches(path, count)
        half = len(record) // 2
        smoothing = tuned_on(record[:half])
        print(count, "loops:", asdict(smoothing), flush=True)
        for number, stretch in enumerate(record[half:], half + 1):
            start = time.process_time()
            problem = wepinn.SensorProblem(wepinn.Traffic(), stretch.readings)
            solution = wepinn.solve(problem, progress=False)
            row = {"loops": count, "stretch": number, "seconds": time.process_time() - start}
            fields = {
                "smoothing": smoothing(stretch.readings, stretch.t, stretch.x),
                "wepinn": solution(stretch.t, stretch.x),
            }
            true = stretch.travel_times(stretch.states, Layout.of(problem))
            for name, field in fields.items():
                density, speed = stretch.errors(field)
                misses = 100 * abs(stretch.travel_times(field, Layout.of(problem)) / true - 1)
                row |= {f"{name}_density": density, f"{name}_speed": speed}
                row |= {f"{name}_trip": np.nanmean(misses), f"{name}_worst_trip": np.nanmax(misses)}
            mirrored = replace(stretch.readings, x=-stretch.readings.x)
            row["heading_if_mirrored"] = shown_heading(mirrored)
            half = solution.sensors.band.at(stretch.t, stretch.x)
            inside = np.delete(abs(fields["wepinn"] - stretch.states) <= half, stretch.loops, 1)
            rows.append(row | {"in_band": inside.mean(), "flagged": bool(solution.failed_checks)})
    keep(rows, "freeway_made_up" if path == "made_up" else "freeway")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
