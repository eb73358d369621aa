"""pde=traffic beside adaptive smoothing, which is told the direction and tuned on the truth.

python -m benchmarks.roads made_up        # seeds below 2000 served for tuning
python -m benchmarks.roads real TABLE     # a real road that was measured everywhere
python -m benchmarks.roads days           # the cost of one day and of ten, from 30 stations

TABLE is a long table of t [s], x [m], density and speed that fills a grid. The published scores are
for US-101 in Los Angeles, from the US Federal Highway Administration's NGSIM programme, on the grid
of US101_Lane1to5_t1.5s30.pickle in the repository CU-DitecT/PINN-TSE. That is not ours to ship.
"""

import sys
import tempfile
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

import wepinn
from benchmarks.common import keep, timed_run
from benchmarks.made_up_roads import freeway, stop_and_go
from benchmarks.smoothing import AdaptiveSmoothing, search

COLUMNS = ["t [s]", "x [m]", "density [veh/m]", "speed [m/s]"]
ADVISED = AdaptiveSmoothing(-5.0, 20.0, 100.0, 4.0, 15.0, 5.0)  # in m and s


class Trial(NamedTuple):
    """Tables of what an estimator is ``shown``, and of the ``truth`` that scores it."""

    kind: str
    shown: pd.DataFrame
    truth: pd.DataFrame
    heading: int = 1

    def errors(self, states):
        """Relative L1 in per cent of what was measured, from states (n, m) that end with speed."""
        true = self.truth[COLUMNS[-states.shape[1] :]].to_numpy()
        return 100 * abs(states - true).sum(0) / true.sum(0)


def table_of(t, x, states):
    return pd.DataFrame(
        np.column_stack([t.ravel(), x.ravel(), states.reshape(-1, 2)]), None, COLUMNS
    )


def loops(count, t, x, states):
    is_loop = np.isin(range(x.shape[1]), np.linspace(0, x.shape[1] - 1, count).round())
    parts = (table_of(t[:, own], x[:, own], states[:, own]) for own in (is_loop, ~is_loop))
    return Trial(f"{count} loops", *parts)


def probes(t, x, states, reports):
    shown = pd.DataFrame(reports.T, columns=["t [s]", "x [m]", "speed [m/s]", "vehicle"])
    shown, truth = shown.astype({"vehicle": int}), table_of(t, x, states)
    shown = shown[shown["t [s]"].between(0, t.max()) & shown["x [m]"].between(x.min(), x.max())]
    return Trial("probes", shown, truth)


def driven(t, x, states, random):
    """Reports of one vehicle in twenty, at the field's speed times a wandering factor."""
    speed = RegularGridInterpolator((t[:, 0], x[0]), states[..., 1], "linear", False, None)
    count = round(0.05 * states.prod(-1).mean() * (t.max() + 60))
    starts, places = random.uniform(-60, t.max(), count), np.full(count, x.min())
    wander, reports = random.normal(size=count), []
    for now in np.arange(-60, t.max()):
        wander += -wander / 30 + random.normal(size=count) * (2 / 30) ** 0.5
        own = (starts <= now) & (places <= x.max())
        v = speed((max(now, 0), places[own])) * np.exp(0.15 * wander[own])
        reports.append([now + 0 * v, places[own], v, np.flatnonzero(own)])
        places[own] += v
    return np.hstack(reports)


def stations(seed):
    table, hidden, heading = freeway(seed)
    t, x, speed, flow = table.to_numpy().T
    table = table_of(3600 * t, 1000 * x, np.stack([flow / speed / 1000, speed / 3.6], -1))
    kind = "stations, 5 min" if np.unique(t)[1] > 0.05 else "stations, 30 or 60 s"
    return Trial(kind, table[~hidden].dropna(), table[hidden].dropna(), heading)


def best_smoothing(trial):
    """Its errors, with the settings that a search on this road's truth finds best."""
    shown = trial.shown.drop(columns="vehicle", errors="ignore")
    is_stuck = shown.groupby(COLUMNS[1:2] + COLUMNS[-1:])["t [s]"].transform("size") >= 12
    shown, sign = shown[~is_stuck].to_numpy(), [[1], [trial.heading]]

    def errors(smoothing, part=trial):
        points = part.truth[COLUMNS[:2]].to_numpy().T
        return part.errors(smoothing(sign * shown[:, :2].T, shown[:, 2:], sign * points))

    some = trial._replace(truth=trial.truth.sample(min(len(trial.truth), 1000), random_state=0))
    moves = [(name, (1 / 4, 4, 16)) for name in ("sigma", "tau")]
    moves += [
        (name, (factor**-size, factor**size))
        for size in (1, 1, 0.5, 0.25)
        for names, factor in (("sigma tau width", 2.0), ("congested free threshold", 1.25))
        for name in names.split()
    ]
    return errors(search(ADVISED, lambda s: np.log(errors(s, some)).sum(), moves))


def score(trial, **labels):
    """One road's row. If the direction is asked for, it is given, as a user would."""
    start, way = time.process_time(), {1: "rising", -1: "falling"}[trial.heading]
    span = trial.truth["x [m]"].agg(["min", "max"]).tolist()
    box = {"x": span} if trial.kind == "probes" else {}
    box |= {"start": 0, "t_end": max(part["t [s]"].max() for part in trial[1:3])}
    try:
        problem = wepinn.SensorProblem(wepinn.Traffic(), trial.shown, **box)
        direction = "right" if problem.law._heading == trial.heading else "wrong"
    except wepinn.InputError as error:
        if "sensors.direction" not in str(error):
            raise
        table, direction = wepinn.SensorFile(trial.shown, direction=way), "asked"
        problem = wepinn.SensorProblem(wepinn.Traffic(), table, **box)
    solution = wepinn.solve(problem, progress=False)
    row = {"kind": trial.kind, **labels, "seconds": time.process_time() - start}
    row |= {"direction": direction, "flagged": bool(solution.failed_checks)}
    names = ["density", "speed"][trial.kind == "probes" :]
    t, x = trial.truth[COLUMNS[:2]].to_numpy().T
    states, half = (own(t, x)[:, -len(names) :] for own in (solution, solution.sensors.band.at))
    inside = abs(states - trial.truth[COLUMNS[-len(names) :]].to_numpy()) <= half
    figures = {"wepinn": trial.errors(states), "smoothing": best_smoothing(trial)}
    for figure, values in (figures | {"in_band": 100 * inside.mean(0)}).items():
        row |= {f"{figure}_{name}": value for name, value in zip(names, values, strict=True)}
    row["held_out_speed"] = 100 * solution.sensors.misfits["v"]["held_out"]
    return row | {f"share_{n}": own["network"] for n, own in solution.sensors.shares.items()}


def made_up():
    rows = [score(stations(seed), road=seed) for seed in range(2000, 2012)]
    for seed, count in enumerate((3, 4, 6, 4), 2000):
        *field, reports = stop_and_go(seed)
        rows += [score(own, road=seed) for own in (loops(count, *field), probes(*field, reports))]
    keep(rows, "roads")


def real(path):
    """Each five minutes of the record's second half are a road of their own."""
    columns = wepinn.SensorFile(path, time_unit="s").read(wepinn.Traffic()).columns()
    places = len(np.unique(columns["x"]))
    t, x, rho, v = (columns[name].reshape(-1, places) for name in ("t", "x", "rho", "v"))
    length, rows = round(300 / np.median(np.diff(t[:, 0]))), []
    count = len(t) // length
    for stretch in range(count // 2, count):
        cut = slice(stretch * length, (stretch + 1) * length)
        field = t[cut] - t[cut].min(), x[cut], np.stack([rho, v], -1)[cut]
        reports = driven(*field, np.random.default_rng(stretch))
        trials = [*(loops(number, *field) for number in (3, 4, 6)), probes(*field, reports)]
        rows += [score(trial, road=stretch + 1) for trial in trials]
    keep(rows, "roads_real")


def days():
    """The ten days repeat the one, which changes nothing in the cost."""
    day, rows = freeway(2000, hours=24, interval=300, stations=30)[0], []
    for count in (1, 10):
        parts = [day.assign(**{"t [h]": day["t [h]"] + 24 * n}) for n in range(count)]
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            pd.concat(parts).to_csv(file.name, index=False)
            run = timed_run("pde=traffic", "sensors=file", f"sensors.path={file.name}")
        rows.append({"days": count} | {key: run[key] for key in ("cpu_seconds", "megabytes")})
    keep(rows, "roads_days")


if __name__ == "__main__":
    warnings.simplefilter("ignore", wepinn.TrainingWarning)
    part = {"made_up": made_up, "real": real, "days": days}.get("".join(sys.argv[1:2]))
    part(*sys.argv[2:]) if part else sys.exit(__doc__)
