"""Copies named experiments' rows to ``multirun/published``, and draws the manual's figures."""

import argparse
import sys

import pandas as pd

from benchmarks.common import IMAGES
from benchmarks.paper_cells import NAMED, PUBLISHED
from wepinn import InputError, Solution
from wepinn.report.rows import collect, write_rows
from wepinn.solution.plots import comparison, save

# For an experiment, each picture's name and the jobs in it
FIGURES = {
    "snapshots": {
        "five_methods": "steps > 0",
        "against_diffpinn": "method in ['diffpinn', 'wepinn']",
    },
    "sod": {"sod": "steps > 0"},
    "burgers_2d": {"disk": "case == 'disk'"},
    "entropy_ablation": {f"entropy_{c}": f"case == '{c}'" for c in ("weak_fan", "two_inflections")},
    "entropy_residual": {"entropy_residual": "case == 'fan'"},
}


def with_other_methods(rows, name):
    """A method that has not been run again keeps its rows, and its place in the tables."""
    if not (PUBLISHED / name).exists():
        return rows
    earlier = collect([PUBLISHED / name])
    methods = pd.concat([earlier, rows])["method"].unique()
    sources = [rows if method in set(rows["method"]) else earlier for method in methods]
    return pd.concat(part[part["method"] == m] for part, m in zip(sources, methods, strict=True))


def publish(name):
    rows = collect([PUBLISHED.parent / f"{name}_published"])
    ended = rows[rows["status"] != "interrupted"]
    every = with_other_methods(ended, name)
    write_rows(every.assign(folder=None), PUBLISHED / name / "results.csv")
    for picture, which in FIGURES.get(name, {}).items():
        jobs = rows[rows["status"] == "finished"].query(which)
        if len(jobs) == len(every.query(which)):  # or a method would be missing from it
            solutions = dict(zip(jobs["method"], map(Solution.load, jobs["folder"]), strict=True))
            save(comparison(solutions), IMAGES / f"{picture}.png")
    print(f"{name}: {len(ended)} rows")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=NAMED, metavar="NAME")
    for name in parser.parse_args().names:
        try:
            publish(name)
        except InputError as error:
            sys.exit(f"Error: {error} Run `make {name} ARGS=size=published` first.")


if __name__ == "__main__":
    main()
