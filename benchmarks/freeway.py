"""pde=traffic against adaptive smoothing, on a real road that was measured everywhere.

python -m benchmarks.freeway TABLE

TABLE is a long table of t, x, density and speed that fills a grid. The published scores are for
US-101 in Los Angeles, from the US Federal Highway Administration's NGSIM programme, on the grid of
US101_Lane1to5_t1.5s30.pickle in the repository CU-DitecT/PINN-TSE. That is not ours to ship.

A few evenly spaced places serve as loops, and the others score. Adaptive smoothing is tuned against
the truth of the first half of the five-minute stretches, and the second half is reported.
"""

import sys
import time
from dataclasses import asdict

import numpy as np

import wepinn
from benchmarks.common import keep
from wepinn.evaluation.metrics import relative_error
from wepinn.sensors.estimators.smoothing import AdaptiveSmoothing
from wepinn.sensors.estimators.tuning import search, tuned_carrying
from wepinn.sensors.readings import Readings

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


def stretches(path, count):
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
            solution = wepinn.solve(
                wepinn.SensorProblem(wepinn.Traffic(), stretch.readings), progress=False
            )
            row = {"loops": count, "stretch": number, "seconds": time.process_time() - start}
            errors = {
                "smoothing": stretch.score(smoothing),
                "guess": stretch.score(tuned_carrying(stretch.readings)),
                "wepinn": stretch.errors(solution(stretch.t, stretch.x)),
            }
            for name, (density, speed) in errors.items():
                row |= {f"{name}_density": density, f"{name}_speed": speed}
            rows.append(row | {"held_out_ratio": solution.diagnostics["held_out_ratio"]})
        keep(rows, "freeway")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
