"""pde=traffic on made-up freeways, at detectors that it is not given.

python -m benchmarks.roads FIRST_SEED [COUNT]

Each road is simulated with the cell transmission model, or with ARZ for odd seeds. It has a
bottleneck, ramps, a rush hour, means over an interval, biased and broken detectors, and positions
that rise or fall.
"""

import sys
import time
import warnings

import wepinn
from benchmarks.common import keep
from benchmarks.made_up_roads import freeway
from wepinn.evaluation.metrics import relative_error
from wepinn.sensors.estimators.blend import interpolated
from wepinn.sensors.estimators.tuning import tuned_smoothing
from wepinn.sensors.readings import Readings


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
