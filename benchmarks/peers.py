"""WEPINN, our VPINN, DeepXDE and Clawpack on twelve problems that no tuning saw, in turn.

Each has one thread. DeepXDE gets the time that WEPINN trained for.
"""

import torch
from matplotlib.figure import Figure
from scipy.stats import gmean

from benchmarks import peer_solvers
from benchmarks.common import IMAGES, configure, fresh_problems, keep, timed_run
from wepinn.evaluation.layout import Layout
from wepinn.evaluation.metrics import relative_error
from wepinn.evaluation.plots import save
from wepinn.reference.choice import reference_solution

FIRST_SEED = 5000
METHODS = {"WEPINN": "wepinn", "VPINN": "vpinn"}


def compare(command, ours):
    problem, _ = configure(*command.split())
    times, axes = Layout.of(problem).grid()
    exact, grid = (
        reference_solution(problem, times, axes).values[0].numpy(),
        (times.numpy(), axes[0].numpy()),
    )
    runs = {
        f"Clawpack, {n} cells": peer_solvers.clawpack(problem, *grid, n)
        for n in (64, 256, 1024, 4096)
    }
    runs["DeepXDE"] = peer_solvers.deepxde(problem, *grid, ours["WEPINN"]["train_seconds"])
    scores = {name: (100 * relative_error(u, exact, 1), spent) for name, (u, spent) in runs.items()}
    for name, record in ours.items():
        scores[name] = 100 * record["metrics"]["u"]["rel_l1"], record["train_seconds"]
    return [
        {"solver": name, "command": command, "rel_l1": error, "train_seconds": spent}
        for name, (error, spent) in scores.items()
    ]


def draw(table):
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    colours = {"Clawpack": "C0", "DeepXDE": "C1", "VPINN": "C2", "WEPINN": "C3"}
    for solver, runs in table.groupby("solver", sort=False):
        colour, mean = colours[solver.split(",")[0]], gmean(runs[["train_seconds", "rel_l1"]])
        axes.loglog(runs["train_seconds"], runs["rel_l1"], ".", color=colour, alpha=0.35)
        axes.loglog(*mean, "o", color=colour, markersize=9)
        axes.annotate(solver, mean, xytext=(8, 5), textcoords="offset points", fontsize="small")
        print(f"{solver}: {mean[1]:.3g}% in {mean[0]:.3g} s (geometric means)")
    axes.set(xlabel="time to solve, without start-up (s)", ylabel="relative L1 (%)")
    axes.set_title("Twelve fresh problems (dots) and their geometric means", fontsize="medium")
    axes.margins(x=0.16)
    save(figure, IMAGES / "peers.png")


def main():
    torch.set_num_threads(1)
    ours = {
        command: {name: timed_run(*command.split(), f"method={m}") for name, m in METHODS.items()}
        for command in fresh_problems(FIRST_SEED)
    }
    draw(keep([row for command, runs in ours.items() for row in compare(command, runs)], "peers"))


if __name__ == "__main__":
    main()
