"""pde=traffic on made-up freeways. Seeds below 2000 served for tuning.

python -m benchmarks.roads hidden      # the error at detectors that it is not given
python -m benchmarks.roads forecast    # half an hour on from the rush's start, peak and end
python -m benchmarks.roads day         # the cost of a day of five-minute readings at 30 stations
"""

import sys
import tempfile
import time
import warnings

import numpy as np

import wepinn
from benchmarks.common import keep, timed_run
from benchmarks.made_up_roads import freeway
from wepinn.inverse.readings import Readings
from wepinn.solution.metrics import relative_error
from wepinn.traffic.estimators.blend import interpolated
from wepinn.traffic.estimators.repairs import stuck
from wepinn.traffic.estimators.tuning import tuned_smoothing

SEEDS, HORIZONS = range(2000, 2012), (5, 15, 30)  # minutes


def states_of(table):
    t, x, speed, flow = table.dropna().to_numpy().T
    return t, x, np.stack([flow / speed, speed], -1)


def errors_of(guesses, true):
    return {
        f"{name}_{variable}": 100 * relative_error(states[:, index], true[:, index], 1)
        for index, variable in enumerate(("density", "speed"))
        for name, states in guesses.items()
    }


def at_hidden_detectors(seed):
    """The peers are told the direction, and are spared the stuck detectors too."""
    table, hidden, heading = freeway(seed)
    start = time.process_time()
    problem = wepinn.SensorProblem(wepinn.Traffic(), table[~hidden])
    solution = wepinn.solve(problem, progress=False)
    row = {"seed": seed, "interval": round(3600 * problem.readings.interval)}
    row |= {"seconds": time.process_time() - start, "flagged": bool(solution.failed_checks)}
    row["direction_right"] = (solution.sensors.direction == "rising") == (heading > 0)

    t, x, states = states_of(table[~hidden])
    shown = Readings.from_columns(t, heading * x, {"rho": states[:, 0], "v": states[:, 1]})
    shown, (t, x, true) = shown[~stuck(shown)], states_of(table[hidden])
    guesses = {"wepinn": solution(t, x), "interpolation": interpolated(shown, t, heading * x)}
    guesses["smoothing"] = tuned_smoothing(shown)(shown, t, heading * x)
    inside = (abs(guesses["wepinn"] - true) <= solution.sensors.band.at(t, x)).mean(0)
    return (
        row | errors_of(guesses, true) | {"in_band_density": inside[0], "in_band_speed": inside[1]}
    )


def hidden():
    keep([at_hidden_detectors(seed) for seed in SEEDS], "roads")


def forecast():
    rows = []
    for seed in SEEDS[:6]:
        table = freeway(seed, hours=5, interval=300)[0]
        times = table["t [h]"]
        last = times[times <= (2, 2.5, 3)[seed % 3] + 1e-9].max()
        problem = wepinn.SensorProblem(wepinn.Traffic(), table[times <= last], t_end=last + 0.5)
        solution = wepinn.solve(problem, progress=False)
        for minutes in HORIZONS:
            t, x, true = states_of(table[abs(times - last - minutes / 60) < 1e-6])
            guesses = {"wepinn": solution(t, x), "nothing_changes": solution(last, x)}
            trust = solution.sensors.forecast_errors["trust"]
            rows.append({"seed": seed, "minutes": minutes, "trust": trust})
            rows[-1] |= errors_of(guesses, true)
    keep(rows, "roads_forecast")


def day():
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        freeway(SEEDS[0], hours=24, interval=300, stations=30)[0].to_csv(file.name, index=False)
        run = timed_run("pde=traffic", "sensors=file", f"sensors.path={file.name}", "logger=csv")
    keep([{name: run[name] for name in ("seconds", "cpu_seconds", "megabytes")}], "roads_day")


if __name__ == "__main__":
    parts = {"hidden": hidden, "forecast": forecast, "day": day}
    if not sys.argv[1:] or set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    for part in sys.argv[1:]:
        parts[part]()
