"""wepinn, DeepXDE and Clawpack on the nine 1D cases, one after another on one thread.

DeepXDE gets the time that wepinn trained for.
"""

import torch
from matplotlib.figure import Figure
from scipy.stats import gmean

from benchmarks import peer_solvers
from benchmarks.common import IMAGES, NINE, configure, keep, timed_run
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.metrics import relative_error
from wepinn.evaluation.plots import save
from wepinn.reference.choice import reference_solution


def compare(case, ours):
    problem, _ = configure(f"case={case}")
    times, axes = Layout.of(problem).grid()
    exact, grid = (
        reference_solution(problem, times, axes).values[0].numpy(),
        (times.numpy(), axes[0].numpy()),
    )
    runs = {
        f"Clawpack, {n} cells": peer_solvers.clawpack(problem, *grid, n)
        for n in (64, 256, 1024, 4096)
    }
    runs["DeepXDE"] = peer_solvers.deepxde(problem, *grid, ours["train_seconds"])
    scores = {name: (100 * relative_error(u, exact, 1), spent) for name, (u, spent) in runs.items()}
    scores["wepinn, fast"] = 100 * ours["metrics"]["u"]["rel_l1"], ours["train_seconds"]
    return [
        {"solver": k, "case": case, "rel_l1": e, "train_seconds": s} for k, (e, s) in scores.items()
    ]


def draw(table):
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    colours = {"Clawpack": "C0", "DeepXDE": "C1", "wepinn": "C3"}
    for solver, runs in table.groupby("solver", sort=False):
        colour, mean = colours[solver.split(",")[0]], gmean(runs[["train_seconds", "rel_l1"]])
        axes.loglog(runs["train_seconds"], runs["rel_l1"], ".", color=colour, alpha=0.35)
        axes.loglog(*mean, "o", color=colour, markersize=9)
        axes.annotate(solver, mean, xytext=(8, 5), textcoords="offset points", fontsize="small")
        print(f"{solver}: {mean[1]:.3g}% in {mean[0]:.3g} s (geometric means)")
    axes.set(xlabel="time to solve, without start-up (s)", ylabel="relative L1 (%)")
    axes.set_title("Nine cases (dots) and their geometric means", fontsize="medium")
    axes.margins(x=0.16)
    save(figure, IMAGES / "peers.png")


def main():
    torch.set_num_threads(1)
    ours = {case: timed_run(f"case={case}") for case in NINE}
    draw(keep([row for case in NINE for row in compare(case, ours[case])], "peers"))


if __name__ == "__main__":
    main()
