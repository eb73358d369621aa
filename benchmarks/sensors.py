"""Reconstruction from four detectors on made-up roads, beside its peers.

python -m benchmarks.sensors tune     # the Kalman smoother and Diff-PINN, on other noise
python -m benchmarks.sensors state    # the error of each estimator, for five noise seeds
python -m benchmarks.sensors detectors  # four and eight of them, and the band, on three roads
python -m benchmarks.sensors learn    # v_max and rho_max, from 40% off, for ten noise seeds
"""

import sys
import time
from dataclasses import asdict, astuple, replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import wepinn
from benchmarks.common import IMAGES, RESULTS, configure, keep
from benchmarks.kalman import KalmanSmoother
from benchmarks.sensor_picture import draw
from benchmarks.smoothing import AdaptiveSmoothing, search
from wepinn.inverse.calibration import Care, calibrate
from wepinn.inverse.readings import interpolate
from wepinn.reference.choice import reference_solution
from wepinn.solution.layout import Layout
from wepinn.solution.metrics import relative_error
from wepinn.traffic.smoothing import smooth

CASES = ("ring", "signal")
# An incident beyond the road's end holds up a wavering demand for a while. No tuning saw it.
INCIDENT = [
    *("pde=lwr", "ic=formula", 'ic.formula="0.33-0.1*cos(5*x)"', "domain.t_end=2.5", "bc=sides"),
    *('bc.left="0.28+0.08*cos(4*t)"', 'bc.right="0.25+0.6*(t>0.5)*(t<1.4)"'),
]
SEEDS, TUNING_SEEDS = range(5), (100, 101)
STARTS = ((0.6, 1.4), (1.4, 0.6), (0.6, 0.6), (1.4, 1.4))
CELLS = 1024
DIFFPINN_STEPS = 500
DIFFPINN_TRIALS = [{"misfit": m, "lr": lr} for m in (10.0, 100.0, 1000.0) for lr in (0.01, 0.04)]


@cache
def truth(case):
    """The problem, the axes on which it is scored, and its solution there."""
    problem = configure(*(INCIDENT if case == "incident" else [f"case={case}"]))[0]
    t, (x,) = Layout.of(problem).grid()
    values = reference_solution(problem, t, [x], cells=CELLS).values[0]
    return problem, t.numpy(), x.numpy(), values.numpy()


@cache
def exact_readings(case, count=4):
    options = {"count": count, "noise": 0, "reference": {"cells": CELLS}}
    return wepinn.synthetic_sensors(truth(case)[0], **options).readings


def sensed(case, seed, law=None, learn=None, count=4):
    """As ``sensors=synthetic sensors.seed=...``, without solving the reference each time."""
    exact = exact_readings(case, count)
    readings = replace(exact, values=np.random.default_rng(seed).normal(exact.values, 0.02))
    boundary = "periodic" if case == "ring" else None
    return wepinn.SensorProblem(
        law or wepinn.LWR(), readings, x=(0, 1), boundary=boundary, learn=learn
    )


def error(case, field):
    return 100 * relative_error(field, truth(case)[3], 1)


def interpolated(case, seed):
    t, x = np.meshgrid(*truth(case)[1:3], indexing="ij")
    return interpolate(sensed(case, seed).readings, t, x, 1.0 if case == "ring" else None)


def smoothed(case, seed, settings):
    """Adaptive smoothing, with density in place of speed: the threshold is the critical density."""
    t, x = np.meshgrid(*truth(case)[1:3], indexing="ij")
    readings, widths = sensed(case, seed).readings, (settings.sigma, settings.tau)
    if case == "ring":
        laps = [replace(readings, x=readings.x + lap) for lap in (-1, 0, 1)]
        parts = (np.concatenate([getattr(lap, k) for lap in laps]) for k in ("t", "x", "values"))
        times, places, values = parts
        readings = readings.from_columns(times, places, {"u": values})
    jammed, free = (smooth(readings, t, x, c, *widths) for c in (settings.congested, settings.free))
    weight = (1 + np.tanh((np.maximum(jammed, free) - settings.threshold) / settings.width)) / 2
    return weight * jammed + (1 - weight) * free


def filtered(case, seed, smoother, count=4):
    _, t, x, _ = truth(case)
    columns, period = (
        sensed(case, seed, count=count).readings.columns(),
        1.0 if case == "ring" else None,
    )
    places = np.unique(columns["x"])
    cells, mean = smoother(t, places, columns["u"].reshape(len(t), -1), case == "ring", seed)
    return np.stack([np.interp(x, cells, row, period=period) for row in mean])


def trained(problem, method="wepinn", **options):
    """The solution, and the processor's seconds for it and its verdict."""
    start = time.process_time()
    solution = wepinn.solve(problem, method, progress=False, **options)
    return solution, time.process_time() - start


def diffpinn(case, seed, misfit, lr):
    settings = {"loss.misfit": misfit, "optimizer.lr": lr, "grid.windows": 1}
    solution, _ = trained(sensed(case, seed), "diffpinn", steps=DIFFPINN_STEPS, settings=settings)
    return solution.u[..., 0]


def best_diffpinn(case):
    seed = TUNING_SEEDS[0]
    return min(DIFFPINN_TRIALS, key=lambda trial: error(case, diffpinn(case, seed, **trial)))


def tuned(case, estimate, start, names):
    def mean_error(settings):
        return np.mean([error(case, estimate(case, seed, settings)) for seed in TUNING_SEEDS])

    return search(start, mean_error, [(n, (1 / f, f)) for f in (2.0, 1.7, 1.3) for n in names])


def tune():
    rows = []
    for case in (*CASES, "incident"):
        small, large = KalmanSmoother(members=100, cells=96), {"members": 400, "cells": 128}
        names = [name for name in asdict(small) if name not in large]
        smoothing = AdaptiveSmoothing(-0.5, 0.5, 0.1, 0.05, 0.6, 0.1)
        found = {"kalman": asdict(tuned(case, filtered, small, names)) | large}
        if case in CASES:
            found["smoothing"] = asdict(tuned(case, smoothed, smoothing, list(asdict(smoothing))))
            found["diffpinn"] = best_diffpinn(case)
        for peer, settings in found.items():
            rows += [
                {"case": case, "peer": peer, "setting": k, "value": v} for k, v in settings.items()
            ]
    keep(rows, "sensors_settings")


def state():
    table, rows = pd.read_csv(RESULTS / "sensors_settings.csv"), []
    for case in CASES:
        own = table[table["case"] == case].groupby("peer")
        found = {peer: dict(zip(g["setting"], g["value"], strict=True)) for peer, g in own}
        for seed in SEEDS:
            solution, seconds = trained(sensed(case, seed))
            fields = {
                "interpolation": interpolated(case, seed),
                "smoothing": smoothed(case, seed, AdaptiveSmoothing(**found["smoothing"])),
                "kalman": filtered(case, seed, KalmanSmoother(**found["kalman"])),
                "diffpinn": diffpinn(case, seed, **found["diffpinn"]),
                "wepinn": solution.u[..., 0],
            }
            errors = {name: error(case, field) for name, field in fields.items()}
            rows.append({"case": case, "seed": seed, **errors, "seconds": seconds})
            rows[-1] |= solution.diagnostics
            keep(rows, "sensors_state")
            if (case, seed) == ("signal", 0):
                draw(truth(case), exact_readings(case), fields, errors, IMAGES / "sensors.png")


def in_band(case, solution):
    low, high = (edge[..., 0] for edge in solution.band)
    return ((low <= truth(case)[3]) & (truth(case)[3] <= high)).mean()


def detectors():
    """The Kalman smoother is tuned for each road, with four detectors."""
    rows, table = [], pd.read_csv(RESULTS / "sensors_settings.csv").query("peer == 'kalman'")
    for case, count, seed in product((*CASES, "incident"), (4, 8), range(2)):
        smoother = KalmanSmoother(
            **dict(table.loc[table["case"] == case, ["setting", "value"]].values)
        )
        solution, seconds = trained(sensed(case, seed, count=count))
        row = {"case": case, "detectors": count, "seed": seed, "seconds": seconds}
        row["kalman"] = error(case, filtered(case, seed, smoother, count))
        row["wepinn"] = error(case, solution.u[..., 0])
        rows.append(row | {"in_band": 100 * in_band(case, solution)})
        keep(rows, "sensors_detectors")


def learn():
    rows = []
    for case in CASES:
        for seed in range(10):
            start = STARTS[seed % len(STARTS)]
            problem = sensed(case, seed, wepinn.LWR(*start), ["v_max", "rho_max"])
            row = {"case": case, "seed": seed, "start": "{} / {}".format(*start)}
            if seed < 2:
                solution, seconds = trained(problem)
                numbers, intervals = solution.parameters, solution.parameter_intervals
                row |= {"l1": error(case, solution.u[..., 0]), "in_band": in_band(case, solution)}
                row |= {"seconds": seconds, "flagged": bool(solution.failed_checks)}
            else:  # the law is learned before any training
                numbers, intervals, _ = astuple(calibrate(problem, Care()))
            for name, (low, high) in intervals.items():
                row |= {name: numbers[name], f"{name}_low": low, f"{name}_high": high}
            rows.append(row)
        keep(rows, "sensors_learn")


if __name__ == "__main__":
    parts = {"tune": tune, "state": state, "detectors": detectors, "learn": learn}
    if not sys.argv[1:] or set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:]:
        parts[part]()
