"""Varies what the paper leaves open, one thing at a time, on a shortened form of its recipe.

From new weights, that recipe needs 20,000 steps to find the shocks. So a small network first finds
them with our loss, and each reading then trains it on. Rows go to ``results/paper_readings.csv``.
"""

import argparse

import numpy as np
import torch

import wepinn
from benchmarks.common import Table, configure
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.metrics import relative_error
from wepinn.reference.choice import reference_solution

SMALL = {"network": "residual", "network.width": 48, "network.depth": 4, "optimizer": "soap"}
READINGS = {
    "ours": {},
    "squares": {"weighting": "squared"},
    "degree_16": {"basis.degree": 16},
    "grid_256": {"grid.x": 256},
    "cells": {"quadrature": "cells"},
    "light_initial": {"loss.initial": 0.1},  # as smaller states would make it
}
NODES = torch.linspace(0, 1, 129, dtype=torch.float64)  # in t and x, which both span [0, 1] here
REFERENCES = {"exact": ("auto",), "lax_friedrichs": ("lax_friedrichs", 2048)}
TABLE = Table("paper_readings", keys=["seed", "reading"])


def errors(problem, field):
    """Relative L2 (%) of ``field(t, x)``, at our points and at the nodes, by reference."""
    grids = {"our_points": Layout.of(problem).grid(), "nodes": (NODES, [NODES[:-1]])}
    scores = {}
    for points, (times, (x,)) in grids.items():
        u = field(times[:, None], x).reshape(len(times), len(x))
        for name, kind in REFERENCES.items():
            truth = reference_solution(problem, times, [x], *kind).values[0].numpy()
            scores[f"{name}_at_{points}"] = 100 * relative_error(u, truth, 2)
    return scores


def measure(seed):
    problem, _ = configure("ic=fourier", f"ic.seed={seed}")

    def store(reading, field):
        TABLE.store([{"seed": seed, "reading": reading, **errors(problem, field)}])

    def interpolant(t, x):
        at_nodes = reference_solution(problem, t[:, 0], [NODES[:-1]]).values[0]
        return np.array([np.interp(x, NODES[:-1], row, period=1) for row in at_nodes])

    store("interpolant", interpolant)
    settings = SMALL | {"optimizer.lr": 0.01, "grid.follow_waves": False}
    start = wepinn.solve(problem, steps=2000, settings=settings)
    store("start", start)
    for reading, changes in READINGS.items():
        settings = SMALL | {"optimizer.lr": 1e-3} | changes
        solution = wepinn.solve(
            problem, recipe="paper", steps=400, init_from=start, settings=settings
        )
        store(reading, solution)


def means():
    return TABLE.read().drop(columns="seed").groupby("reading", sort=False).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="of the initial data, such as 7000")
    for seed in parser.parse_args().seeds:
        measure(seed)
    print(means().round(2).to_string())


if __name__ == "__main__":
    main()
