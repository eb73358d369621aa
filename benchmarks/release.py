"""This checkout against a release: ratios of whole-process time and of error.

The two run each command in turn, alone, and take turns to go first.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import time

import pandas as pd
from scipy.stats import gmean

from benchmarks.common import NINE, ROOT, fresh_problems, keep, run_process, timed_run

RELEASE = "150405f"
SWEEP = "-m pde=burgers,lwr method=wepinn,vpinn basis.degree=4,8,16,32"
# The greatest ratios of time and of L1 error that pass.
TARGETS = {"cases": (0.65, 1.0), "fresh": (0.65, 1.0), "sweep": (0.5, float("inf"))}


def export(commit):
    """The files of ``commit``, in a folder of their own."""
    folder = ROOT / "outputs" / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE)
        if archive.returncode:
            sys.exit(f"This needs a clone whose history holds the commit {commit}.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def commands(part, first_seed):
    if part == "sweep":
        return [SWEEP]
    if part == "cases":
        return [f"case={case}" for case in [*NINE, "sod", "dam"]]
    return fresh_problems(first_seed)


def measure(command, checkout):
    """Errors in per cent: geometric means over a system's variables, or over a sweep's jobs."""
    if command == SWEEP:
        folder = ROOT / "multirun" / f"benchmark-{time.time_ns()}"
        costs = run_process([*command.split(), f"hydra.sweep.dir={folder}"], checkout)
        scores = pd.read_csv(folder / "results.csv")
    else:
        costs = timed_run(*command.split(), checkout=checkout)
        scores = pd.DataFrame(costs["metrics"].values(), dtype=float)
    errors = {name: 100 * gmean(scores[name]) for name in ("rel_l1", "rel_l2")}
    return {"seconds": costs["seconds"], **errors, "s_acc": 100 * scores["s_acc"].mean()}


def compare(part, checkouts, first_seed):
    rows = []
    for index, command in enumerate(commands(part, first_seed)):
        row = {"command": command}
        for name in sorted(checkouts, reverse=index % 2 == 1):
            row |= {f"{name}_{k}": v for k, v in measure(command, checkouts[name]).items()}
        rows.append(row)
    table = keep(rows, f"release_{part}")
    ratios = {
        name: gmean(table[f"now_{name}"] / table[f"release_{name}"])
        for name in ("seconds", "rel_l1", "rel_l2")
    }
    print(f"{part}, over the release:", ", ".join(f"{k} {v:.2f}" for k, v in ratios.items()))
    most_time, most_error = TARGETS[part]
    return ratios["seconds"] <= most_time and ratios["rel_l1"] <= most_error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--first-seed", type=int, default=3000, help="of the fresh problems")
    arguments = parser.parse_args()
    checkouts = {"release": export(arguments.commit), "now": ROOT}
    for checkout in checkouts.values():  # so that no timed run compiles or reads a cold disk
        timed_run("recipe=smoke", checkout=checkout)
    missed = [p for p in arguments.parts if not compare(p, checkouts, arguments.first_seed)]
    if missed:
        sys.exit(f"Short of the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
