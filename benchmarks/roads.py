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
    return pd.DataFrame(np.column_stack([t.ravel(), x.ravel(), states.reshape(-1, 2)]), None, COLUMNS)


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
    """Reports of one vehicle in twenty, which drive at the field's speed times a wandering factor."""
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
